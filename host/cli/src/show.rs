//! Steps and their results, for a person at a terminal.

use serde_json::Value;
use stepwell_egress::Exchange;
use stepwell_engine::{StepReport, StepStatus};

use crate::exit::printable;

fn lines(lines: impl IntoIterator<Item = String>) -> String {
    lines.into_iter().map(|line| printable(&line) + "\n").collect()
}

pub fn steps(steps: &[StepReport], in_full: bool) -> String {
    lines(steps.iter().flat_map(|report| step(report, in_full)))
}

pub fn warnings(warnings: &[String]) -> String {
    lines(warnings.iter().map(|warning| format!("  warning: {warning}")))
}

fn step(step: &StepReport, in_full: bool) -> Vec<String> {
    let tries = if step.tries > 1 { format!(", {} tries", step.tries) } else { String::new() };
    let result = match step.status {
        StepStatus::Succeeded => format!("ok, {:.0} ms{tries}", step.duration_ms),
        StepStatus::Failed => format!("FAILED, {:.0} ms{tries}", step.duration_ms),
        StepStatus::Waiting => format!("waiting{tries}"),
        StepStatus::Skipped => "not run".to_owned(),
    };
    let description = step.description.as_ref().map(|text| format!(": {text}")).unwrap_or_default();
    let mut details: Vec<String> = step.requests.iter().flat_map(|exchange| request(exchange, in_full)).collect();
    let logs = step.logs.iter().map(|line| format!("log: {}", line.message));
    details.extend(logs.skip(if in_full { 0 } else { step.logs.len().saturating_sub(5) }));
    details.extend(step.error.iter().map(|error| format!("error {}: {}", error.code, error.message)));
    let indented = details.iter().flat_map(|detail| detail.lines()).map(|line| format!("       {line}"));
    [format!("  {}. {}{description} ({result})", step.number, step.step_type)].into_iter().chain(indented).collect()
}

fn request(exchange: &Exchange, in_full: bool) -> Vec<String> {
    let status = exchange.status.map(|status| format!(" -> {status}")).unwrap_or_default();
    let mut lines = vec![format!("{} {}{status}", exchange.method, exchange.url)];
    if in_full {
        lines.extend(
            exchange.headers.iter().map(|(name, value)| format!("  {name}: {}", value.as_str().unwrap_or_default())),
        );
        lines.extend(exchange.body.iter().map(|body| format!("  {body}")));
        lines.extend(exchange.response_body.iter().map(|body| format!("  answer: {body}")));
    }
    lines
}

/// The attributes and files that `after` has and `before` has not.
pub fn record_changes(before: &Value, after: &Value) -> String {
    let mut changes = Vec::new();
    for owner in ["project", "asset"] {
        changes.extend(attribute_changes(owner, &before[owner], &after[owner]));
    }
    for list in ["files", "derivedFiles"] {
        // A run adds to the end of a list or replaces in place, so positions hold.
        for (index, file) in after["asset"][list].as_array().into_iter().flatten().enumerate() {
            let (earlier, path) = (&before["asset"][list][index], file["path"].as_str().unwrap_or_default());
            if earlier.is_null() || earlier["hash"] != file["hash"] {
                changes.push(format!("  {list}: {path} ({} bytes)", file["size"]));
            }
            changes.extend(attribute_changes(path, earlier, file));
        }
    }
    if changes.is_empty() { String::new() } else { format!("Written to the record:\n{}", lines(changes)) }
}

fn attribute_changes(owner: &str, before: &Value, after: &Value) -> Vec<String> {
    let attributes = after["metadataAttributes"].as_object().into_iter().flatten();
    let changed = attributes.filter(|(name, value)| before["metadataAttributes"][name] != **value);
    changed.map(|(name, value)| format!("  {owner}: {name} = {value}")).collect()
}
