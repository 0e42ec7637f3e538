//! Putting records on a stream, and reading them.

use std::sync::Arc;

use serde::{Deserialize, Serialize};
use serde_json::value::RawValue;

use stepwell_streams::JsonStyle;
use utoipa::{IntoParams, ToSchema};

use stepwell_base::{Error, ErrorCode, IdempotencyKey, Page, Paging, Result, timestamp};
use stepwell_resources::Stream;

use crate::append::{Appended, refusal};
use crate::extent::StreamExtent;
use crate::log::StreamLog;
use crate::reading::Cursor;
use crate::tables::dead_letters::DeadLetterRow;

const MOST_READ: u32 = 10_000;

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

impl StreamLog {
    /// Stores all the JSON lines, or none.
    pub async fn put_records(
        self: &Arc<Self>,
        stream: &str,
        lines: Vec<u8>,
        numbering: Numbering,
        once: Option<IdempotencyKey>,
    ) -> Result<Appended> {
        let stream = self.registry.definitions().topology.stream(stream)?.clone();
        let mut intake = stream.intake(self.clock.now_ms());
        let unit = if numbering.records == Some(true) { "record" } else { "line" };
        let check =
            move || intake.add_lines(&lines, unit, numbering.first.unwrap_or(1).into()).and_then(|()| intake.finish());
        let taken = tokio::task::spawn_blocking(check).await.map_err(Error::internal)?.map_err(refusal)?;
        let (log, staged) = (self.clone(), self.stage(taken).await?);
        self.registry.write(move |write| write.once(once, |write| log.append(write, &stream, staged, 0, None))).await
    }

    pub async fn read_records(&self, stream: &str, range: RecordRange) -> Result<RecordPage> {
        let limit = range.limit.unwrap_or(100);
        if !(1..=MOST_READ).contains(&limit) {
            return Err(Error::new(ErrorCode::InvalidRequest, "`limit` must be from 1 to 10000"));
        }
        let stream = self.registry.definitions().topology.stream(stream)?.clone();
        self.wait_for_relays(|id| id == stream.id).await?;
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
        let id = stream.id.clone();
        let from = range.from.unwrap_or(0);
        if stream.partitions() == 1 {
            return Ok([(0, from)].into());
        }
        let extent = self.store.read(move |sql| StreamExtent::of(sql, &id)).await?;
        let back = (extent.offsets().end as u64).saturating_sub(from);
        Ok(extent.partitions.iter().map(|held| held.end.saturating_sub(back)).enumerate().collect())
    }

    /// Oldest first.
    pub async fn records_set_aside(&self, stream: &str, paging: Paging) -> Result<Page<SetAside>> {
        let stream_id = self.registry.definitions().topology.stream(stream)?.id.clone();
        let read = move |sql: &dyn stepwell_store::Sql| {
            paging.page(|row: &DeadLetterRow| row.seq, |window| DeadLetterRow::list(sql, &stream_id, window))
        };
        Ok(self.store.read(read).await?.map(
            |DeadLetterRow { source, place, field, cause, created_at, record, .. }| SetAside {
                created_at: timestamp(created_at),
                source,
                place,
                field,
                cause,
                record,
            },
        ))
    }
}
