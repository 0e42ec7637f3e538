//! Putting records on a stream, and reading them.

use std::sync::Arc;

use serde::{Deserialize, Serialize};
use serde_json::value::RawValue;
use stepwell_contract::{Failure, excerpt, shorten};
use stepwell_store::now_ms;
use stepwell_store::tables::lanes::LaneRow;
use stepwell_store::tables::misfits::MisfitRow;
use stepwell_streams::{JsonStyle, Misfit, Taken};
use utoipa::{IntoParams, ToSchema};

use super::{Cursor, Holding, Link, Stream};
use crate::cluster::Notice;
use crate::work::Work;
use crate::{Error, ErrorCode, Once, Page, Paging, Result, Service, timestamp};

const MOST_READ: u32 = 10_000;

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

fn is_zero(count: &u64) -> bool {
    *count == 0
}

#[derive(Deserialize, IntoParams)]
#[into_params(parameter_in = Query)]
pub struct Numbering {
    /// The number of the body's first line, for a file that is sent in parts.
    #[param(default = 1, nullable = false)]
    first: Option<u32>,
    /// Errors say `record 3` and not `line 3`.
    #[param(nullable = false)]
    records: Option<bool>,
}

#[derive(Deserialize, IntoParams)]
#[into_params(parameter_in = Query)]
pub struct RecordRange {
    /// An offset. The default, and the least that counts, is that of the oldest record. With several partitions, each is
    /// read from as far before its end as this is before `endOffset`.
    #[param(nullable = false)]
    from: Option<u64>,
    /// In place of that, the `cursor` of the page before.
    #[param(nullable = false)]
    cursor: Option<String>,
    #[param(minimum = 1, maximum = 10_000, default = 100, nullable = false)]
    limit: Option<u32>,
}

#[derive(Serialize, ToSchema)]
#[serde(rename_all = "camelCase")]
pub struct RecordPage {
    #[schema(value_type = Vec<Object>)]
    records: Vec<Box<RawValue>>,
    /// Where this page starts. With several partitions, each offset here is the sum of theirs.
    offset: u64,
    /// Where the next page starts.
    next_offset: u64,
    /// For the next page.
    cursor: String,
    /// That which the stream's next record will have.
    end_offset: u64,
}

#[derive(Serialize, ToSchema)]
#[serde(rename_all = "camelCase")]
pub struct SetAside {
    /// The connection that brought it.
    source: Option<String>,
    place: String,
    field: Option<String>,
    cause: String,
    created_at: String,
    /// As it came.
    record: String,
}

/// A failure of an intake, or of a source over a request.
pub(super) fn refusal(failure: Failure) -> Error {
    let code = match failure.code.as_str() {
        "RecordDoesNotFit" => ErrorCode::Invalid,
        "TooLarge" => ErrorCode::TooLarge,
        _ if failure.kind == stepwell_contract::FailureKind::Permanent => ErrorCode::InvalidRequest,
        _ => ErrorCode::ConnectorFailed,
    };
    Error::new(code, failure.message)
}

impl Work<'_> {
    /// `stream` is as it was when the records were checked.
    pub(crate) fn append(&self, stream: &Stream, taken: Taken, hops: i64, source: Option<&str>) -> Result<Appended> {
        if **self.definitions.topology.stream(&stream.id)? != *stream {
            let message = "the stream has just been changed, so nothing was stored; send the records again";
            return Err(Error::new(ErrorCode::Overloaded, message));
        }
        let (count, set_aside, stream_id) = (taken.count(), taken.set_aside.len() as u64, stream.id.clone());
        for batch in taken.batches {
            self.service.streams.log.append(self.sql, &stream.id, batch.count, batch.bytes, self.now, hops)?;
        }
        for Misfit { place, field, cause, record } in taken.set_aside {
            let (stream_id, source) = (stream.id.clone(), source.map(str::to_owned));
            let (field, cause) = (field.map(|field| excerpt(&field).into_owned()), shorten(&cause).into_owned());
            MisfitRow { seq: 0, created_at: self.now, stream_id, source, place, field, cause, record }
                .insert(self.sql)?;
        }
        if count > 0 {
            self.tell_others(&Notice::Appended(stream_id.clone()))?;
            self.after_commit(move |service| service.streams.announce(&stream_id));
        }
        Ok(Appended { count, set_aside, ignored_fields: taken.ignored.into_iter().collect() })
    }

    /// Also counts them for the connection.
    pub(super) fn append_by(&self, link: &Link, lane: &mut LaneRow, taken: Taken, hops: i64) -> Result<Appended> {
        let stored = self.append(&link.stream, taken, hops, Some(&link.attachment.name))?;
        (lane.records, lane.set_aside) = (lane.records + stored.count as i64, lane.set_aside + stored.set_aside as i64);
        lane.save(self.sql)?;
        Ok(stored)
    }

    pub(super) fn active_lane(&self, link: &Link) -> Result<LaneRow> {
        let lanes = LaneRow::of_owner(self.sql, &link.connection_id)?;
        lanes
            .into_iter()
            .find(|lane| link.owns(lane) && lane.phase.is_active())
            .ok_or_else(|| inactive(&link.attachment.name))
    }
}

pub(super) fn inactive(name: &str) -> Error {
    Error::conflict(format!("the connection `{name}` is not active; run `stepwell connection activate {name}`"))
}

impl Service {
    /// Stores all the JSON lines, or none.
    pub async fn put_records(
        self: &Arc<Self>,
        stream: &str,
        lines: Vec<u8>,
        numbering: Numbering,
        once: Option<Once>,
    ) -> Result<Appended> {
        let stream = self.definitions().topology.stream(stream)?.clone();
        let (mut intake, unit) =
            (stream.intake(now_ms()), if numbering.records == Some(true) { "record" } else { "line" });
        let check =
            move || intake.add_lines(&lines, unit, numbering.first.unwrap_or(1).into()).and_then(|()| intake.finish());
        let taken = tokio::task::spawn_blocking(check).await.map_err(Error::internal)?.map_err(refusal)?;
        self.write(move |work| work.once(once, |work| work.append(&stream, taken, 0, None))).await
    }

    pub async fn read_records(&self, stream: &str, range: RecordRange) -> Result<RecordPage> {
        let limit = Some(range.limit.unwrap_or(100)).filter(|limit| (1..=MOST_READ).contains(limit));
        let limit = limit.ok_or_else(|| Error::new(ErrorCode::InvalidRequest, "`limit` must be from 1 to 10000"))?;
        let stream = self.definitions().topology.stream(stream)?.clone();
        self.settle_topics(|id| id == stream.id).await?;
        let mut cursor = self.cursor_of(&stream, &range).await?;
        let mut reading = self.read_log(&stream, &stream.record_columns(), &cursor, limit.into(), false).await?;
        if reading.is_outdated {
            return Err(Error::new(ErrorCode::Overloaded, "the stream has just been changed; read it again"));
        }
        cursor.clone_from(&reading.from);
        let taken = reading.take(limit as usize, &mut cursor);
        let write = move || {
            taken
                .iter()
                .flat_map(|records| records.json(JsonStyle::PLAIN, usize::MAX))
                .map(RawValue::from_string)
                .collect()
        };
        let records: Result<_, _> = tokio::task::spawn_blocking(write).await.map_err(Error::internal)?;
        let [offset, next_offset, end_offset] = [&reading.from, &cursor, &reading.end].map(|each| each.values().sum());
        let cursor = cursor.values().map(u64::to_string).collect::<Vec<_>>().join(".");
        Ok(RecordPage { records: records.map_err(Error::internal)?, offset, next_offset, end_offset, cursor })
    }

    async fn cursor_of(&self, stream: &Stream, range: &RecordRange) -> Result<Cursor> {
        if let Some(written) = &range.cursor {
            let offsets = written.split('.').map(|offset| offset.parse().ok()).collect::<Option<Vec<u64>>>();
            let offsets = offsets.filter(|all| all.len() == stream.partitions());
            let wrong = || Error::invalid("this is no `cursor` of this stream; give that of the page before");
            return Ok(offsets.ok_or_else(wrong)?.into_iter().enumerate().collect());
        }
        let (log, id, from) = (self.streams.log.clone(), stream.id.clone(), range.from.unwrap_or(0));
        if stream.partitions() == 1 {
            return Ok([(0, from)].into());
        }
        let holding = self.store.read(move |sql| Holding::of(sql, &*log, &id)).await?;
        let back = (holding.offsets().end as u64).saturating_sub(from);
        Ok(holding.partitions.iter().map(|held| held.end.saturating_sub(back)).enumerate().collect())
    }

    /// Oldest first.
    pub async fn records_set_aside(&self, stream: &str, paging: Paging) -> Result<Page<SetAside>> {
        let stream_id = self.definitions().topology.stream(stream)?.id.clone();
        let read = move |sql: &dyn stepwell_store::Sql| {
            paging.page(|row: &MisfitRow| row.seq, |window| MisfitRow::list(sql, &stream_id, window))
        };
        Ok(self.store.read(read).await?.map(|MisfitRow { source, place, field, cause, created_at, record, .. }| {
            SetAside { created_at: timestamp(created_at), source, place, field, cause, record }
        }))
    }
}
