//! Appends records inside another part's write, so that they commit with their cause.

use indexmap::IndexMap;
use serde::{Deserialize, Serialize};
use stepwell_config::streams::EventSource;
use stepwell_contract::{Failure, excerpt, shorten};
use stepwell_streams::{Intake, Misfit, Taken};
use utoipa::ToSchema;

use stepwell_base::{Error, ErrorCode, Result};
use stepwell_resources::{Binding, Stream, Write};
use stepwell_store::{Payload, Sql, StoreError};

use crate::log::StreamLog;
use crate::tables::assignments::AssignmentRow;
use crate::tables::batches;
use crate::tables::dead_letters::DeadLetterRow;

/// Well within what one intake takes.
const REPORTS_AT_ONCE: usize = 4096;

/// Records for the service's own sources, as JSON text, by source and hops.
pub type Reports = IndexMap<(EventSource, i64), Vec<String>>;

#[derive(Default, Serialize, Deserialize, ToSchema)]
#[serde(rename_all = "camelCase")]
pub struct Appended {
    /// How many records are on the stream now.
    pub count: u64,
    /// How many did not fit, under `parse-error-policy: IGNORE`.
    #[serde(default, skip_serializing_if = "is_zero")]
    pub set_aside: u64,
    /// Some of the keys that the schema lacks, whose values were left out.
    #[serde(default, skip_serializing_if = "Vec::is_empty")]
    pub ignored_fields: Vec<String>,
}

/// Records that are ready for a write. Any but a few come from [`StreamLog::stage`].
pub struct Staged {
    /// Each with its number of records.
    batches: Vec<(u32, Payload)>,
    /// Without its batches.
    rest: Taken,
}

impl From<Taken> for Staged {
    fn from(mut rest: Taken) -> Self {
        Self { batches: rest.batches.drain(..).map(|batch| (batch.count, batch.bytes.into())).collect(), rest }
    }
}

fn is_zero(count: &u64) -> bool {
    *count == 0
}

fn take(mut intake: Intake, records: &[String]) -> Result<Taken, Failure> {
    for (record, number) in records.iter().zip(1..) {
        intake.add(record.as_bytes(), None, || format!("record {number}"))?;
    }
    intake.finish()
}

/// A failure of an intake, or of a source over a request.
pub(crate) fn refusal(failure: Failure) -> Error {
    let code = match failure.code.as_str() {
        "RecordDoesNotFit" => ErrorCode::Invalid,
        "TooLarge" => ErrorCode::TooLarge,
        _ if failure.kind == stepwell_contract::FailureKind::Permanent => ErrorCode::InvalidRequest,
        _ => ErrorCode::ConnectorFailed,
    };
    Error::new(code, failure.message)
}

impl StreamLog {
    /// Does the slow part of storing records, so that their write holds up no other.
    pub async fn stage(&self, mut rest: Taken) -> Result<Staged, StoreError> {
        let (counts, sealed): (Vec<_>, _) = rest.batches.drain(..).map(|batch| (batch.count, batch.bytes)).unzip();
        Ok(Staged { batches: counts.into_iter().zip(self.store.stage(sealed).await?).collect(), rest })
    }

    /// `stream` is as it was when the records were checked.
    pub fn append(
        &self,
        write: &Write,
        stream: &Stream,
        Staged { batches, rest: taken }: Staged,
        hops: i64,
        source: Option<&str>,
    ) -> Result<Appended> {
        if **write.definitions.topology.stream(&stream.id)? != *stream {
            let message = "the stream has just been changed, so nothing was stored; send the records again";
            return Err(Error::new(ErrorCode::Overloaded, message));
        }
        let count = batches.iter().map(|(count, _)| u64::from(*count)).sum();
        let set_aside = taken.set_aside.len() as u64;
        for (count, sealed) in batches {
            batches::append(write.sql, &stream.id, count, sealed, write.now, hops)?;
        }
        for Misfit { place, field, cause, record } in taken.set_aside {
            let stream_id = stream.id.clone();
            let source = source.map(str::to_owned);
            let field = field.map(|field| excerpt(&field).into_owned());
            let cause = shorten(&cause).into_owned();
            DeadLetterRow { seq: 0, created_at: write.now, stream_id, source, place, field, cause, record }
                .insert(write.sql)?;
        }
        if count > 0 {
            self.announce(write, &stream.id)?;
        }
        Ok(Appended { count, set_aside, ignored_fields: taken.ignored.into_iter().collect() })
    }

    /// Also counts them for the connection.
    pub(crate) fn append_by(
        &self,
        write: &Write,
        binding: &Binding,
        assignment: &mut AssignmentRow,
        staged: Staged,
        hops: i64,
    ) -> Result<Appended> {
        let stored = self.append(write, &binding.stream, staged, hops, Some(&binding.attachment.name))?;
        assignment.records += stored.count as i64;
        assignment.set_aside += stored.set_aside as i64;
        assignment.save(write.sql)?;
        Ok(stored)
    }

    pub fn append_reports(&self, write: &Write, reports: Reports) -> Result<()> {
        for ((source, hops), records) in reports {
            for (_, binding) in
                write.definitions.topology.reporters.iter().filter(|(listening, _)| *listening == source)
            {
                let mut assignment = active_assignment(write.sql, binding)?;
                for some in records.chunks(REPORTS_AT_ONCE) {
                    self.append_by(
                        write,
                        binding,
                        &mut assignment,
                        take(binding.intake(write.now), some)?.into(),
                        hops,
                    )?;
                }
            }
        }
        Ok(())
    }

    /// Stores the records, in JSON, that a run's step has published.
    pub fn publish(&self, write: &Write, stream: &str, records: &[String], hops: i64, run_id: &str) -> Result<()> {
        let stream = write.definitions.topology.stream(stream).map_err(|error| Error::invalid(error.message))?;
        let taken = take(stream.intake(write.now), records).map_err(|failure| Error::invalid(failure.message))?;
        self.append(write, stream, taken.into(), hops, Some(run_id)).map(drop)
    }

    /// Lets a step fail at once, under its own `onError`, on records that its outcome could not be stored with.
    pub fn check_records(&self, stream: &str, records: &[String]) -> Result<(), Failure> {
        let definitions = self.registry.definitions();
        let found = definitions
            .topology
            .stream(stream)
            .map_err(|error| Failure::invalid_config("NoSuchStream", error.message))?;
        take(found.intake(self.clock.now_ms()), records).map(drop)
    }
}

pub(crate) fn active_assignment(sql: &dyn Sql, binding: &Binding) -> Result<AssignmentRow> {
    let assignments = AssignmentRow::of_owner(sql, &binding.connection_id)?;
    assignments
        .into_iter()
        .find(|assignment| assignment.belongs_to(binding) && assignment.phase.is_active())
        .ok_or_else(|| inactive(&binding.attachment.name))
}

pub(crate) fn inactive(name: &str) -> Error {
    Error::conflict(format!("the connection `{name}` is not active; run `stepwell connection activate {name}`"))
}
