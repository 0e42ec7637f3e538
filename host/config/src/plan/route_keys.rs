//! The keys that all entries of `output` have in common.

use stepwell_contract::Result;

use super::reader::Reader;
use super::roles::RoleRule;
use super::{FileFilter, SecurityPlan};
use crate::expr::{Mode, Phase, Scope, Template};
use crate::source::Node;

/// Text whose `${}` may read the response, and may not be blank.
pub struct Text(Template);

impl Text {
    pub fn render(&self, scope: Scope) -> Result<String> {
        self.0.render(scope, Mode::Required)
    }
}

pub(super) fn text(holder: &Node, key: &str, reader: &mut Reader) -> Option<Text> {
    reader.template(holder.get(key)?, holder.text(key)?, Phase::Response).map(Text)
}

pub(super) fn uri(holder: &Node, key: &str, reader: &mut Reader) -> Option<Text> {
    let written = holder.text(key)?;
    if !written.starts_with("s3://") && !written.starts_with("${") {
        reader.problems.error(
            holder.get(key)?.span.clone(),
            format!("`{key}` must be in S3"),
            "write it as `s3://bucket/key`",
        );
    }
    text(holder, key, reader)
}

pub(super) fn filter(holder: &Node, reader: &mut Reader) -> Option<FileFilter> {
    holder.get("filter").map(|node| FileFilter::read(node, reader.problems))
}

pub(super) fn security(holder: &Node, roles: &RoleRule, reader: &mut Reader) -> Option<SecurityPlan> {
    holder.get("securityConfig").map(|node| SecurityPlan::read(node, roles, reader))
}
