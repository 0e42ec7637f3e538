//! One resource for people to read, as `get` prints it.

use serde_json::Value;

use crate::show::cell;

fn items(list: &Value) -> impl Iterator<Item = &Value> {
    list.as_array().into_iter().flatten()
}

fn has_key(spec: &Value) -> bool {
    let declares_one = |field: &Value| cell(&field["type"]).to_ascii_uppercase().ends_with("PRIMARY KEY");
    items(&spec["schema_v2"]["constraints"]["primary_key"]).next().is_some()
        || items(&spec["schema_v2"]["fields"]).any(declares_one)
}

#[derive(Default)]
struct Lines(String);

impl Lines {
    fn add(&mut self, indent: usize, label: &str, value: &str) {
        self.0 += format!("{:indent$}{label:width$} {value}", "", width = 26 - indent).trim_end();
        self.0.push('\n');
    }

    fn value(&mut self, label: &str, value: &Value) {
        self.add(2, label, &if value.is_null() { String::new() } else { cell(value) });
    }

    fn group(&mut self, label: &str, entries: impl Iterator<Item = (String, String)>) {
        let mut entries = entries.peekable();
        self.add(2, label, if entries.peek().is_some() { "" } else { "-" });
        entries.for_each(|(key, value)| self.add(4, &key, &value));
    }

    fn map(&mut self, label: &str, map: &Value) {
        self.group(label, map.as_object().into_iter().flatten().map(|(key, value)| (key.clone(), cell(value))));
    }

    fn names(&mut self, label: &str, list: &Value) {
        let names: Vec<String> =
            list.as_str().map_or_else(|| items(list).map(cell).collect(), |one| vec![one.to_owned()]);
        self.add(2, label, &if names.is_empty() { "-".to_owned() } else { names.join(", ") });
    }

    fn fields(&mut self, label: &str, schema: &Value) {
        let declared = |field: &Value| match (field["expression"].as_str(), field["key"].as_str()) {
            (Some(expression), _) => format!("AS {expression}"),
            (_, Some(key)) => format!("{} METADATA FROM '{key}'", cell(&field["type"])),
            _ => cell(&field["type"]),
        };
        self.group(
            label,
            items(&schema["fields"])
                .enumerate()
                .map(|(index, field)| (format!("{index}  {}", cell(&field["name"])), declared(field))),
        );
    }

    fn stream(&mut self, spec: &Value, status: &Value) {
        let (schema, usual) = (&spec["schema_v2"], if has_key(spec) { "CHANGE" } else { "APPEND" });
        self.add(2, "type", &spec["type"].as_str().unwrap_or(usual).to_ascii_uppercase());
        self.fields("fields", schema);
        self.names("partition key fields", &spec["partition_key"]);
        self.names("primary key fields", &schema["constraints"]["primary_key"]);
        self.group(
            "watermarks",
            items(&schema["watermarks"]).map(|each| (cell(&each["name"]), cell(&each["expression"]))),
        );
        self.map("properties", &spec["properties"]);
        ["records", "set_aside", "bytes"].into_iter().for_each(|key| self.value(&key.replace('_', " "), &status[key]));
    }

    fn connection(&mut self, spec: &Value) {
        self.value("connector", &spec["connector"]);
        self.value("type", &spec["type"]);
        let mapped = items(&spec["stream_mappings"]).chain([spec]).filter_map(|each| each.get("stream_name").cloned());
        self.names("stream", &mapped.collect());
        self.fields("schema", &spec["schema_v2"]);
        self.map("properties", &spec["properties"]);
    }

    fn execution(&mut self, status: &Value) {
        for key in ["target_state", "actual_state", "requested_tasks", "actual_tasks"] {
            self.value(&key.replace('_', " "), &status[key]);
        }
        let error = &status["last_runtime_error"];
        let when = error["time"].as_str().map(|time| format!(" ({time})")).unwrap_or_default();
        let told = error["message"].as_str().map(|message| format!("{}: {message}{when}", cell(&error["code"])));
        self.add(2, "last runtime error", told.as_deref().unwrap_or("<none>"));
        if status["failing_since"].is_string() {
            self.value("failing since", &status["failing_since"]);
        }
        self.map("metrics", &status["metrics"]);
    }
}

pub fn text(document: &Value) -> String {
    let (metadata, spec, status) = (&document["metadata"], &document["spec"], &document["status"]);
    let mut lines = Lines(format!("{}\n", cell(&metadata["name"])));
    lines.value("id", &status["id"]);
    lines.value("description", &metadata["description"]);
    lines.map("tags", &metadata["tags"]);
    match document["kind"].as_str() {
        Some("stream") => lines.stream(spec, status),
        Some("connection") => lines.connection(spec),
        Some("pipeline") => lines.group(
            "sql",
            spec["sql"].as_str().unwrap_or_default().lines().map(|line| (line.to_owned(), String::new())),
        ),
        _ => lines.value("has value", &status["has_value"]),
    }
    if status.get("latest_version").is_some() {
        lines.value("latest version", &status["latest_version"]);
        lines.value("active version", &status["active_version"]);
    }
    if status.get("target_state").is_some() {
        lines.execution(status);
    }
    lines.value("create time", &status["create_time"]);
    lines.value("update time", &status["update_time"]);
    lines.0
}
