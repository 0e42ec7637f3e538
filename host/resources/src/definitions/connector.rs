//! A connector, compiled from its stored config.

use std::sync::Arc;

use serde_json::Value;
use stepwell_config::source::{Node, Problems, Severity};
use stepwell_config::{Connector, RolePrefixes};
use stepwell_engine::Plugins;

use stepwell_base::{Error, Result};

use crate::definitions::flaws::{first_error, in_one_line};

const MOST_WARNINGS: usize = 10;

pub struct Plan {
    pub connector: Arc<Connector>,
    /// Why it cannot run: it was saved under other plugins or role prefixes than the service has now.
    pub flaw: Option<String>,
    /// What it runs in spite of, most likely to a wrong result. An earlier release may have saved it so.
    pub warnings: Vec<String>,
    /// Why it could not be saved now, though it may run.
    pub(crate) refusal: Option<String>,
    pub plugins: Arc<Plugins>,
}

impl Plan {
    pub fn compile(spec: &Value, plugins: Arc<Plugins>, prefixes: &RolePrefixes) -> Arc<Self> {
        let mut problems = Problems::default();
        let node = Node::from_value(spec, &mut problems);
        let connector = Arc::new(Connector::read_despite_errors(&node, plugins.catalog(), prefixes, &mut problems));
        let refusal = problems.iter().find(|problem| problem.severity == Severity::Error).map(in_one_line);
        let warnings = problems.hazards().take(MOST_WARNINGS).map(in_one_line).collect();
        Arc::new(Self { connector, flaw: first_error(&problems), warnings, refusal, plugins })
    }
}

/// A connector's latest version.
pub struct Definition {
    pub id: String,
    pub name: String,
    pub version: i64,
    pub plan: Arc<Plan>,
    pub is_tripped: bool,
    pub is_paused: bool,
    pub(crate) spec: Value,
}

impl Definition {
    pub fn require_valid(&self) -> Result<()> {
        match &self.plan.flaw {
            Some(flaw) => Err(Error::conflict(format!("`{}` is no longer valid: {flaw}", self.name))),
            None => Ok(()),
        }
    }
}
