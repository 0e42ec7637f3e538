//! The `spec` of a `kind: pipeline`. Its SQL is the engine's to check.

use serde_json::Value;

use super::StartPosition;
use crate::expr::text_of;
use crate::source::{Node, Problems};

pub const CUSTOM_PIPELINE: &str = "a Java or Python pipeline is stored, and does not run";
const TIME_TO_LIVE: &str = "table.exec.state.ttl";

/// Of a spec that has been checked. Flink takes 0 for no limit.
pub fn time_to_live_ms(spec: &Value) -> Option<i64> {
    milliseconds(&spec["properties"][TIME_TO_LIVE]).filter(|time| *time > 0)
}

pub fn memory_budget(spec: &Value) -> usize {
    let sizes = [("S", 256), ("L", 2048), ("LM2", 4096), ("LM4", 8192)];
    sizes.into_iter().find(|(size, _)| spec["execution"]["task_size"] == *size).map_or(1024, |(_, mebibytes)| mebibytes)
        << 20
}

/// As Flink writes it. A bare number is milliseconds.
fn milliseconds(written: &Value) -> Option<i64> {
    let text = text_of(written).to_ascii_lowercase();
    let (digits, unit) =
        text.trim().split_at(text.trim().find(|each: char| !each.is_ascii_digit()).unwrap_or(text.trim().len()));
    let length = match unit.trim() {
        "" | "ms" => 1,
        "s" | "sec" | "second" | "seconds" => 1000,
        "m" | "min" | "minute" | "minutes" => 60_000,
        "h" | "hour" | "hours" => 3_600_000,
        "d" | "day" | "days" => 86_400_000,
        _ => return None,
    };
    digits.parse::<u32>().ok().map(|count| i64::from(count) * length)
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
    if let Some(written) = spec
        .get("properties")
        .and_then(|all| all.get(TIME_TO_LIVE))
        .filter(|node| milliseconds(&node.to_value()).is_none())
    {
        problems.error(
            written.span.clone(),
            "this is not a duration",
            "write a whole number and a unit, such as 30 min or 7 d",
        );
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
    if let Some(active) = execution.get("active").filter(|_| execution.flag("active") == Some(true) && !has("sql")) {
        problems.warning(active.span.clone(), CUSTOM_PIPELINE, "write its output stream in some other way");
    }
}
