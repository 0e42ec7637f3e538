//! The `streamPublish` step.

use stepwell_sdk::prelude::*;

stepwell_sdk::plugin!(
    Step::new("streamPublish", publish)
        .implied_by("streamConfig")
        .example(r#"{"streamName": "scans", "body": {"asset": "${asset.assetName}"}}"#),
);

/// Adds the mapped payload to a stream as one record, or else `body`. The records are stored with the step's outcome,
/// so exactly once. The response has `count`.
#[derive(Deserialize, JsonSchema)]
#[serde(rename_all = "camelCase")]
struct Config {
    /// The stream. The step may publish to this one only.
    stream_name: field::Stream,
    /// A record, or a list of them, in place of the mapped payload, with `${}` in its strings.
    body: Option<Value>,
}

fn publish(config: Config) -> Result<Outcome> {
    let records = match config.body {
        Some(Value::Array(records)) => records.iter().map(Value::to_string).collect(),
        Some(record) => vec![record.to_string()],
        None => vec![call::payload()?],
    };
    call::publish(&config.stream_name, &records)?;
    Outcome::respond(&json!({ "count": records.len() }))
}
