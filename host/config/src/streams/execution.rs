//! The `execution` of a connection or a pipeline, and the rest of a pipeline's `spec`.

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

/// For a node that fits the schema.
pub fn check_pipeline(spec: &Node, problems: &mut Problems) {
    let (span, has) = (spec.get("type").unwrap_or(spec).span.clone(), |key: &str| spec.get(key).is_some());
    match spec.text("type").map(str::to_ascii_uppercase).as_deref() {
        None | Some("SQL") if spec.text("sql").is_none_or(|sql| sql.trim().is_empty()) => {
            problems.error(span, "a SQL pipeline needs `sql`", "write INSERT INTO ... SELECT ... FROM ...")
        }
        Some("JAVA" | "PYTHON") if has("job_file_path") == has("job_file_sha") => {
            problems.error(span, "a custom pipeline has one job file", "give `job_file_path` or `job_file_sha`")
        }
        None | Some("SQL" | "JAVA" | "PYTHON") => {}
        Some(_) => problems.error(span, "there is no such type of pipeline", "write SQL, JAVA or PYTHON"),
    }
    let Some(execution) = spec.get("execution") else { return };
    let positions = execution.get("initial_start_positions").map_or(&[][..], Node::members);
    for position in positions {
        StartPosition::read(Some(&position.value), problems);
    }
    if let Some(snapshot) = execution.member("initial_snapshot_id").filter(|_| !positions.is_empty()) {
        let fix = "keep `initial_snapshot_id` or `initial_start_positions`";
        problems.error(snapshot.key_span.clone(), "a pipeline starts from one place", fix);
    }
    if let Some(active) = execution.get("active").filter(|_| execution.flag("active") == Some(true)) {
        let message = "this pipeline is stored, and does not run: this version of Stepwell has no pipeline engine";
        problems.warning(active.span.clone(), message, "write its output stream in some other way");
    }
}
