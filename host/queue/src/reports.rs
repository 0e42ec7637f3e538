//! The records of the service's own sources, `asset-events` and `invocation-events`.

use serde_json::{Value, json};
use stepwell_config::Event;

use stepwell_record::FileRow;

use crate::run::subject_of;
use crate::tables::invocations::InvocationRow;

fn as_texts<'a>(attributes: impl Iterator<Item = (&'a String, &'a Value)>) -> Value {
    attributes.map(|(name, value)| (name, value.as_str().map_or_else(|| value.to_string(), str::to_owned))).collect()
}

/// `record` has the project and the asset, as connectors see them.
pub(crate) fn asset_event_report(event: Event, record: &Value, file: Option<&FileRow>, lifecycle_id: &str) -> Value {
    let project = &record["project"];
    let asset = &record["asset"];
    json!({
        "event": event, "lifecycle_id": lifecycle_id,
        "project_id": project["projectId"], "project_name": project["projectName"],
        "asset_id": asset["assetId"], "asset_name": asset["assetName"],
        "attributes": as_texts(asset["metadataAttributes"].as_object().into_iter().flatten()),
        "file_path": file.map(|file| &file.path), "file_size": file.map(|file| file.size), "file_hash": file.map(|file| &file.hash),
        "file_attributes": file.map(|file| as_texts(file.facts.0.attributes.iter().map(|(name, each)| (name, &each.value)))),
    })
}

pub(crate) fn run_end_report(run: &InvocationRow, connector: &str) -> Value {
    let error = run.error.0.as_ref();
    let (project_id, asset_id) = subject_of(run);
    json!({
        "invocation_id": run.id, "connector": connector, "status": run.status, "event": run.event,
        "lifecycle_id": run.lifecycle_id, "duration_ms": run.ended_at.zip(run.started_at).map(|(end, start)| end - start),
        "project_id": project_id, "asset_id": asset_id, "file_path": run.file_path,
        "error_code": error.map(|error| &error.code), "error_message": error.map(|error| &error.message),
    })
}
