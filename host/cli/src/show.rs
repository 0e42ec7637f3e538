//! Results, for a person at a terminal.

use serde_json::Value;
use stepwell_contract::shorten;
use stepwell_egress::Exchange;
use stepwell_engine::{StepReport, StepStatus};

use crate::exit::{print, print_json, printable};

fn lines(lines: impl IntoIterator<Item = String>) -> String {
    lines.into_iter().map(|line| printable(&line) + "\n").collect()
}

pub fn steps(steps: &[StepReport], in_full: bool) -> String {
    lines(steps.iter().flat_map(|report| step(report, in_full)))
}

pub fn warnings(warnings: &[String]) -> String {
    lines(warnings.iter().map(|warning| format!("  warning: {}", shorten(warning))))
}

fn step(step: &StepReport, in_full: bool) -> Vec<String> {
    let tries = if step.tries > 1 && step.items.is_none() { format!(", {} tries", step.tries) } else { String::new() };
    let result = match step.status {
        StepStatus::Succeeded => format!("ok, {:.0} ms{tries}", step.duration_ms),
        StepStatus::Failed => format!("FAILED, {:.0} ms{tries}", step.duration_ms),
        StepStatus::Waiting => format!("waiting{tries}"),
        StepStatus::Skipped if step.skipped_because.is_some() => "skipped".to_owned(),
        StepStatus::Skipped => "not run".to_owned(),
    };
    let role = if step.on_failure { "on failure: " } else { "" };
    let description = step.description.as_ref().map(|text| format!(": {text}")).unwrap_or_default();
    let mut details: Vec<String> = step.requests.iter().flat_map(|exchange| request(exchange, in_full)).collect();
    let logs = step.logs.iter().map(|line| format!("log: {}", line.message));
    details.extend(logs.skip(if in_full { 0 } else { step.logs.len().saturating_sub(5) }));
    details.extend(step.details.iter().map(|(name, value)| format!("{name}: {value}")));
    if let Some(lookup) = &step.lookup {
        details.push(format!(
            "{} of {} matched, from {} records",
            lookup.matched,
            lookup.matched + lookup.unmatched,
            lookup.records_read
        ));
        let more = if lookup.unmatched > lookup.unmatched_examples.len() { ", ..." } else { "" };
        details.extend(
            (lookup.unmatched > 0).then(|| format!("not matched: {}{more}", lookup.unmatched_examples.join(", "))),
        );
    }
    details.extend(step.skipped_because.clone());
    let mut errors: Vec<_> = step.error.iter().collect();
    if let Some(items) = step.items.as_ref().filter(|items| items.total > 0) {
        let others = [(items.skipped, "skipped"), (items.failed, "failed")].into_iter().filter(|(count, _)| *count > 0);
        let others: String = others.map(|(count, what)| format!(", {count} {what}")).collect();
        details.push(format!("items: {} of {} succeeded{others}", items.succeeded, items.total));
        // Those have the item's index in them.
        errors.retain(|error| !items.failures.iter().any(|listed| listed.message.ends_with(&error.message)));
        errors.splice(0..0, &items.failures);
    }
    details.extend(errors.iter().map(|error| format!("error {}: {}", error.code, shorten(&error.message))));
    let indented = details.iter().flat_map(|detail| detail.lines()).map(|line| format!("       {line}"));
    [format!("  {}. {role}{}{description} ({result})", step.number, step.step_type)]
        .into_iter()
        .chain(indented)
        .collect()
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
    let made = after["createdAssets"].as_array().into_iter().flatten();
    changes.extend(made.map(|asset| format!("  new asset: {}", cell(&asset["assetName"]))));
    let state =
        after["state"].as_object().into_iter().flatten().filter(|(name, value)| before["state"][name] != **value);
    changes.extend(state.map(|(name, value)| format!("  $state: {name} = {value}")));
    if changes.is_empty() { String::new() } else { format!("Written to the record:\n{}", lines(changes)) }
}

fn attribute_changes(owner: &str, before: &Value, after: &Value) -> Vec<String> {
    let attributes = after["metadataAttributes"].as_object().into_iter().flatten();
    let changed = attributes.filter(|(name, value)| before["metadataAttributes"][name] != **value);
    let changed = changed.map(|(name, value)| format!("{name} = {value}")).chain(suggestions(after));
    changed.map(|change| format!("  {owner}: {change}")).collect()
}

fn suggestions(owner: &Value) -> impl Iterator<Item = String> {
    owner["suggestions"].as_object().into_iter().flatten().map(|(name, value)| format!("{name} = {value}  (suggested)"))
}

pub fn cell(value: &Value) -> String {
    match value {
        Value::Null => "-".to_owned(),
        Value::String(text) => text.replace('\n', "\\n"),
        other => other.to_string(),
    }
}

pub fn one_a_line(values: &[Value]) -> String {
    lines(values.iter().map(cell))
}

/// Prints items as JSON, or as a table whose columns are each a heading and a JSON Pointer.
pub fn list(items: &[Value], as_json: bool, columns: &[(&str, &str)]) {
    if as_json {
        return print_json(&items);
    }
    let row_of = |item: &Value| {
        columns.iter().map(|(_, pointer)| printable(&cell(item.pointer(pointer).unwrap_or(&Value::Null)))).collect()
    };
    let rows: Vec<Vec<String>> = [columns.iter().map(|(heading, _)| (*heading).to_owned()).collect()]
        .into_iter()
        .chain(items.iter().map(row_of))
        .collect();
    let widths: Vec<usize> = (0..columns.len())
        .map(|column| rows.iter().map(|row| row[column].chars().count()).max().unwrap_or(0))
        .collect();
    let padded = |row: &Vec<String>| {
        row.iter()
            .zip(&widths)
            .map(|(text, width)| format!("{text:width$}  "))
            .collect::<String>()
            .trim_end()
            .to_owned()
    };
    print(&lines(rows.iter().map(padded)));
}

pub fn invocation(invocation: &Value, in_full: bool) -> String {
    let field = |key: &str| cell(&invocation[key]);
    let file = invocation["filePath"].as_str().map(|path| format!(" {path}")).unwrap_or_default();
    let mut head = vec![
        format!("{}  {}", field("invocationId"), field("status")),
        format!(
            "{} (version {}) on {}{file}, at {}",
            field("connectorName"),
            field("connectorVersion"),
            field("event"),
            field("createdAt")
        ),
    ];
    head.extend(
        invocation["error"]["message"]
            .as_str()
            .map(|message| format!("error {}: {message}", cell(&invocation["error"]["code"]))),
    );
    head.extend(invocation["waitingFor"].as_str().map(|cause| format!("waiting for {cause}")));
    head.extend(invocation["nextTryAt"].as_str().map(|time| format!("next try at {time}")));
    if let Some(later_id) = invocation["overtakenBy"].as_str() {
        head.push(format!("overtaken by {later_id}"));
    }
    head.extend(
        invocation["context"].as_object().into_iter().flatten().map(|(name, value)| format!("{name}: {}", cell(value))),
    );
    let reports: Vec<StepReport> = serde_json::from_str(&invocation["steps"].to_string()).unwrap_or_default();
    lines(head)
        + &steps(&reports, in_full)
        + &warnings(&serde_json::from_value::<Vec<String>>(invocation["warnings"].clone()).unwrap_or_default())
}

pub fn asset(asset: &Value) -> String {
    let attributes = |owner: &Value, indent: &str| -> Vec<String> {
        let writer = |name: &str| {
            let provenance = &owner["provenance"][name];
            let row = provenance["source"]
                .as_str()
                .map(|source| format!("{source}, row {}, by ", cell(&provenance["row"])))
                .unwrap_or_default();
            provenance["invocationId"].as_str().map(|id| format!("  (from {row}{id})")).unwrap_or_default()
        };
        owner["metadataAttributes"]
            .as_object()
            .into_iter()
            .flatten()
            .map(|(name, value)| format!("{indent}{name} = {value}{}", writer(name)))
            .chain(suggestions(owner).map(|suggestion| format!("{indent}{suggestion}")))
            .collect()
    };
    let mut shown = vec![format!("{}  {}", cell(&asset["assetId"]), cell(&asset["assetName"]))];
    shown.extend(attributes(asset, "  "));
    for file in ["files", "derivedFiles"].into_iter().filter_map(|list| asset[list].as_array()).flatten() {
        let origin = file
            .get("preview")
            .map(|_| format!(", derived from {}", file["derivedFrom"].as_str().unwrap_or("the asset")));
        shown.push(format!("  {} ({} bytes{})", cell(&file["path"]), file["size"], origin.unwrap_or_default()));
        shown.extend(attributes(file, "    "));
    }
    lines(shown)
}
