//! The sources that the service is itself. They write in the transaction of what they report, so they are no plugins.

use std::sync::{Arc, LazyLock};

use serde_json::json;

use crate::{PluginDescription, StepType};

#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub enum EventSource {
    Assets,
    Invocations,
}

impl EventSource {
    pub fn of(connector: &Arc<StepType>) -> Option<Self> {
        let all = [Self::Assets, Self::Invocations].into_iter();
        all.zip(Self::connectors()).find(|(_, own)| Arc::ptr_eq(own, connector)).map(|(source, _)| source)
    }

    pub(crate) fn connectors() -> &'static [Arc<StepType>] {
        &CONNECTORS
    }
}

#[expect(clippy::expect_used, reason = "a constant, which every test reads")]
static CONNECTORS: LazyLock<Vec<Arc<StepType>>> = LazyLock::new(|| {
    let (text, always) = ("STRING", "STRING NOT NULL");
    let (time, date) = ("TIMESTAMP_LTZ(3) NOT NULL", "DATE NOT NULL");
    let description = json!({ "name": "stepwell", "version": "", "sources": [
        {
            "type": "asset-events",
            "schema": { "description": "One record for each event on an asset or one of its files." },
            "gives": {
                "event": always, "time": time, "date": date, "lifecycle_id": always,
                "project_id": always, "project_name": always, "asset_id": always, "asset_name": always,
                "attributes": "MAP<STRING, STRING> NOT NULL",
                "file_path": text, "file_size": "BIGINT", "file_hash": text, "file_attributes": "MAP<STRING, STRING>",
            },
        },
        {
            "type": "invocation-events",
            "schema": { "description": "One record for each invocation that ends, except those that did not apply." },
            "gives": {
                "invocation_id": always, "connector": always, "status": always, "event": always,
                "time": time, "date": date, "lifecycle_id": always, "duration_ms": "BIGINT",
                "project_id": text, "asset_id": text, "file_path": text, "error_code": text, "error_message": text,
            },
        },
    ] });
    let parsed = PluginDescription::parse(&description.to_string()).expect("the description is valid");
    parsed.into_types().map(Arc::new).collect()
});
