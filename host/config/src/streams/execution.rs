//! The `execution` of a connection or a pipeline.

use serde::{Deserialize, Serialize};
use serde_json::{Value, json};

use crate::source::{Node, Problems};

#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Serialize, Deserialize, utoipa::ToSchema)]
#[serde(rename_all = "lowercase")]
pub enum StartPosition {
    Earliest,
    #[default]
    Latest,
}

impl StartPosition {
    pub(crate) fn read(node: Option<&Node>, problems: &mut Problems) -> Self {
        let Some((node, text)) = node.and_then(|node| Some((node, node.as_str()?))) else { return Self::Latest };
        text.parse().unwrap_or_else(|fix| {
            problems.error(node.span.clone(), format!("`{text:.40}` is not a start position"), fix);
            Self::Latest
        })
    }
}

impl std::str::FromStr for StartPosition {
    type Err = &'static str;

    fn from_str(text: &str) -> Result<Self, Self::Err> {
        serde_json::from_value(text.to_ascii_lowercase().into()).map_err(|_| "write earliest or latest")
    }
}

pub fn is_active(spec: &Value) -> bool {
    spec["execution"]["active"] == true
}

/// The spec as it is stored: always `v2`, with the defaults written out. `kept` is the execution that a `v1`
/// document, which has none, leaves as it is.
pub fn with_execution(mut spec: Value, kept: Option<&Value>) -> Value {
    let mut execution = json!({ "active": false, "task_size": "M", "task_count": 1 });
    for (key, value) in kept.unwrap_or(&spec["execution"]).as_object().into_iter().flatten() {
        execution[key] = value.clone();
    }
    spec["execution"] = execution;
    spec
}

pub fn without_execution(spec: &Value) -> Value {
    spec.as_object()
        .into_iter()
        .flatten()
        .filter(|(key, _)| *key != "execution")
        .map(|(key, value)| (key, value.clone()))
        .collect()
}

pub fn task_count(spec: &Value) -> usize {
    spec["execution"]["task_count"].as_u64().map_or(1, |count| count.max(1) as usize)
}
