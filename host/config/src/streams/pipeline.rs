//! The `spec` of a `kind: pipeline`. Its SQL is the engine's to check.

use serde_json::Value;

use super::StartPosition;
use crate::expr::text_of;
use crate::source::{Node, Problems};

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
        Some("JAVA" | "PYTHON") if has("sql") => {
            problems.error(span, "a custom pipeline has no `sql`", "remove it, or make the type SQL")
        }
        Some("JAVA" | "PYTHON") => check_custom(spec, problems),
        None | Some("SQL") => {}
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
}

fn check_custom(spec: &Node, problems: &mut Problems) {
    if let Some(node) = spec.get("job_arguments").filter(|node| node.as_str().and_then(split_arguments).is_none()) {
        problems.error(node.span.clone(), "a quote is not closed", "close it");
    }
    let mut names = Vec::new();
    for node in spec.list("config_files").iter().filter_map(|file| file.get("name")) {
        let name = node.as_str().unwrap_or_default();
        if matches!(name, "" | "." | "..") || name.contains(['/', '\\', '\0']) || names.contains(&name) {
            problems.error(
                node.span.clone(),
                "a config file cannot have this name",
                "give each its own, with no folder",
            );
        }
        names.push(name);
    }
    for key in ["secrets", "additional_metrics"] {
        let is_wrong = |node: &&Node| {
            node.to_value() != Value::Null
                && node.to_value().as_array().is_none_or(|all| !all.iter().all(Value::is_string))
        };
        if let Some(node) = spec.get("properties").and_then(|all| all.get(key)).filter(is_wrong) {
            problems.error(node.span.clone(), format!("`{key}` must be a list of names"), "write [first, second]");
        }
    }
}

/// The names or ids of a custom pipeline's secrets.
pub fn pipeline_secrets(spec: &Value) -> impl Iterator<Item = &str> {
    spec["properties"]["secrets"].as_array().into_iter().flatten().filter_map(Value::as_str)
}

/// At spaces, but not inside quotes. Nothing else is special. Absent if a quote is not closed.
pub fn split_arguments(text: &str) -> Option<Vec<String>> {
    let (mut arguments, mut current, mut quote) = (Vec::new(), None::<String>, None);
    for each in text.chars() {
        match quote {
            Some(open) if open == each => quote = None,
            None if each.is_whitespace() => arguments.extend(current.take()),
            None if matches!(each, '"' | '\'') => (quote, current) = (Some(each), current.or(Some(String::new()))),
            _ => current.get_or_insert_default().push(each),
        }
    }
    arguments.extend(current);
    quote.is_none().then_some(arguments)
}
