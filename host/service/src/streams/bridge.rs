//! From the record and its runs to streams: the service's own sources, and what steps publish.

use indexmap::IndexMap;
use serde_json::{Value, json};
use stepwell_config::Event;
use stepwell_config::streams::EventSource;
use stepwell_contract::{Failure, Status};
use stepwell_store::now_ms;
use stepwell_store::tables::assets::FileRow;
use stepwell_store::tables::invocations::InvocationRow;
use stepwell_streams::{Intake, Taken};

use crate::runs::subject_of;
use crate::work::Work;
use crate::{Error, Result, Service, timestamp};

/// Well within what one intake takes.
const REPORTS_AT_ONCE: usize = 4096;

/// A write's events as JSON text, by source and hops. They are stored last, as few batches.
pub(crate) type Reports = IndexMap<(EventSource, i64), Vec<String>>;

fn take(mut intake: Intake, records: &[String]) -> Result<Taken, Failure> {
    for (record, number) in records.iter().zip(1..) {
        intake.add(record.as_bytes(), None, || format!("record {number}"))?;
    }
    intake.finish()
}

fn as_texts<'a>(attributes: impl Iterator<Item = (&'a String, &'a Value)>) -> Value {
    attributes.map(|(name, value)| (name, value.as_str().map_or_else(|| value.to_string(), str::to_owned))).collect()
}

impl Work<'_> {
    pub(crate) fn reports_to(&self, source: EventSource) -> bool {
        self.definitions.topology.reporters.iter().any(|(listening, _)| *listening == source)
    }

    fn report(&mut self, source: EventSource, hops: i64, record: impl FnOnce() -> Value) {
        if self.reports_to(source) {
            let (mut record, time) = (record(), timestamp(self.now));
            (record["date"], record["time"]) = (time.split('T').next().into(), time.as_str().into());
            self.agenda.reports.entry((source, hops)).or_default().push(record.to_string());
        }
    }

    /// `record` has the project and the asset, as connectors see them.
    pub(crate) fn report_event(
        &mut self,
        event: Event,
        record: &Value,
        file: Option<&FileRow>,
        lifecycle_id: &str,
        hops: i64,
    ) {
        let (project, asset) = (&record["project"], &record["asset"]);
        self.report(EventSource::Assets, hops, || {
            json!({
                "event": event, "lifecycle_id": lifecycle_id,
                "project_id": project["projectId"], "project_name": project["projectName"],
                "asset_id": asset["assetId"], "asset_name": asset["assetName"],
                "attributes": as_texts(asset["metadataAttributes"].as_object().into_iter().flatten()),
                "file_path": file.map(|file| &file.path), "file_size": file.map(|file| file.size), "file_hash": file.map(|file| &file.hash),
                "file_attributes": file.map(|file| as_texts(file.facts.0.attributes.iter().map(|(name, each)| (name, &each.value)))),
            })
        });
    }

    pub(crate) fn report_end(&mut self, run: &InvocationRow, connector: &str) {
        if run.status == Status::NotApplicable {
            return;
        }
        let (error, (project_id, asset_id)) = (run.error.0.as_ref(), subject_of(run));
        self.report(EventSource::Invocations, run.hops + 1, || {
            json!({
                "invocation_id": run.id, "connector": connector, "status": run.status, "event": run.event,
                "lifecycle_id": run.lifecycle_id, "duration_ms": run.ended_at.zip(run.started_at).map(|(end, start)| end - start),
                "project_id": project_id, "asset_id": asset_id, "file_path": run.file_path,
                "error_code": error.map(|error| &error.code), "error_message": error.map(|error| &error.message),
            })
        });
    }

    pub(crate) fn store_reports(&mut self) -> Result<()> {
        for ((source, hops), records) in std::mem::take(&mut self.agenda.reports) {
            for (_, link) in self.definitions.topology.reporters.iter().filter(|(listening, _)| *listening == source) {
                let mut lane = self.active_lane(link)?;
                for some in records.chunks(REPORTS_AT_ONCE) {
                    self.append_by(link, &mut lane, take(link.intake(self.now), some)?, hops)?;
                }
            }
        }
        Ok(())
    }

    /// Stores a step's records with its outcome.
    pub(crate) fn publish(&self, run: &InvocationRow, published: &[(String, Vec<String>)]) -> Result<()> {
        for (name, records) in published {
            let stream = self.definitions.topology.stream(name).map_err(|error| Error::invalid(error.message))?;
            let taken = take(stream.intake(self.now), records).map_err(|failure| Error::invalid(failure.message))?;
            self.append(stream, taken, run.hops + 1, Some(&run.id))?;
        }
        Ok(())
    }
}

impl Service {
    /// Lets a step fail at once, under its own `onError`, on records that its outcome could not be stored with.
    pub(crate) fn check_records(&self, stream: &str, records: &[String]) -> Result<(), Failure> {
        let definitions = self.definitions();
        let found = definitions
            .topology
            .stream(stream)
            .map_err(|error| Failure::invalid_config("NoSuchStream", error.message))?;
        take(found.intake(now_ms()), records).map(drop)
    }
}
