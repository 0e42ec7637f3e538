//! The rule that a connector's roles carry the prefix of its direction.

use serde::{Deserialize, Serialize};

use crate::expr::SyntaxError;

#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "lowercase")]
pub enum Direction {
    Publish,
    Derive,
    Bidirectional,
}

#[derive(Clone, Debug)]
pub struct RolePrefixes {
    pub publish: String,
    pub derive: String,
}

impl RolePrefixes {
    pub const PUBLISH: &str = "SpatialDataManagementContentPublisher-";
    pub const DERIVE: &str = "SpatialDataManagementContentDerivation-";

    /// The direction that a role's name stands for.
    pub(super) fn direction_of(&self, role_arn: &str) -> Option<Direction> {
        let name = role_name(role_arn)?;
        let directions = [(&self.derive, Direction::Derive), (&self.publish, Direction::Publish)];
        directions.into_iter().find(|(prefix, _)| name.starts_with(*prefix)).map(|(_, direction)| direction)
    }
}

impl Default for RolePrefixes {
    fn default() -> Self {
        Self { publish: Self::PUBLISH.into(), derive: Self::DERIVE.into() }
    }
}

#[derive(Clone)]
pub(super) struct RoleRule {
    pub prefixes: RolePrefixes,
    /// As the connector declares it.
    pub direction: Option<Direction>,
}

impl RoleRule {
    pub fn check(&self, role_arn: &str) -> Result<(), SyntaxError> {
        let name = role_name(role_arn).ok_or_else(|| {
            SyntaxError::new(
                format!("`{role_arn:.200}` is not a role's ARN"),
                "write it as `arn:aws:iam::ACCOUNT:role/NAME`",
            )
        })?;
        let RolePrefixes { publish, derive } = &self.prefixes;
        let (whose, allowed) = match self.direction {
            Some(Direction::Publish) => ("a publish connector", vec![publish.as_str()]),
            Some(Direction::Derive) => ("a derive connector", vec![derive.as_str()]),
            Some(Direction::Bidirectional) | None => ("a connector", vec![publish.as_str(), derive.as_str()]),
        };
        if allowed.iter().any(|prefix| name.starts_with(prefix)) {
            return Ok(());
        }
        Err(SyntaxError::new(
            format!("{whose} may not use the role `{name}`"),
            format!("use a role whose name starts with `{}`", allowed.join("` or `")),
        ))
    }
}

/// The name after any path.
fn role_name(role_arn: &str) -> Option<&str> {
    let (account, path) = role_arn.strip_prefix("arn:")?.split_once(":role/")?;
    account.contains(":iam:").then(|| path.rsplit('/').next()).flatten().filter(|name| !name.is_empty())
}
