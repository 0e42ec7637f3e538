//! Retries, cancels or back-fills many runs, a few in each write, so that other writes never wait long behind it.
//!
//! An operation is a row with a position. Any host may do its next piece, and the position commits with that piece, so it
//! goes on after a restart and does nothing twice. It covers what was there when it began.

mod backfill;
mod requests;
mod runs;

use std::sync::Arc;
use std::time::Duration;

use serde::{Deserialize, Serialize};
use stepwell_config::ResourceKind;
use stepwell_engine::new_id;
use utoipa::ToSchema;

use stepwell_base::{Error, ErrorCode, IdempotencyKey, Page, Paging, Result, timestamp};
use stepwell_record::AssetRow;
use stepwell_resources::{Definition, ResourceRow, require};
use stepwell_store::{Json, Sql, Window};

use self::backfill::{IN_A_WRITE, MOST_QUEUED};
pub use self::requests::{BackfillRequest, BatchRequest, CancelManyRequest, RetryManyRequest};
use crate::failures::{require_enabled, still_tripped};
use crate::queue::Queue;
use crate::tables::batch_operations::{BatchCounts, BatchRow, BatchStatus, Task};
use crate::tables::connector_states;
use crate::work::Work;

const BUSY_PAUSE: Duration = Duration::from_millis(200);
/// How soon an operation is taken up whose host has gone.
const IDLE_PAUSE: Duration = Duration::from_secs(10);

#[derive(Serialize, Deserialize, ToSchema)]
#[serde(rename_all = "camelCase")]
pub struct BatchOperation {
    pub batch_operation_id: String,
    /// `retry`, `cancel` or `backfill`.
    pub kind: String,
    pub connector_name: String,
    pub dry_run: bool,
    pub status: BatchStatus,
    pub counts: BatchCounts,
    /// Why it has failed. What it had done by then stays done.
    pub error: Option<String>,
    pub created_at: String,
    pub ended_at: Option<String>,
}

impl BatchOperation {
    fn of(sql: &dyn Sql, row: BatchRow) -> Result<Self> {
        let (kind, dry_run) = match &row.task.0 {
            Task::Retry { .. } => ("retry", false),
            Task::Cancel { .. } => ("cancel", false),
            Task::Backfill(backfill) => ("backfill", backfill.is_dry_run),
        };
        Ok(Self {
            connector_name: ResourceRow::name_of(sql, &row.connector_id)?,
            batch_operation_id: row.id,
            kind: kind.to_owned(),
            status: row.status.0,
            counts: row.counts.0,
            error: row.error,
            created_at: timestamp(row.created_at),
            ended_at: row.ended_at.map(timestamp),
            dry_run,
        })
    }
}

fn require_row(sql: &dyn Sql, id: &str) -> Result<BatchRow> {
    BatchRow::with_id(sql, id)?.ok_or_else(|| Error::not_found("batch operation", id))
}

fn require_fit(connector: &Definition, task: &Task) -> Result<()> {
    if matches!(task, Task::Cancel { .. }) {
        return Ok(());
    }
    require_enabled(connector)?;
    connector.require_valid()?;
    if connector.is_tripped { Err(still_tripped(connector)) } else { Ok(()) }
}

fn end(work: &Work, row: &mut BatchRow, status: BatchStatus) -> Result<()> {
    (row.status, row.ended_at) = (Json(status), Some(work.now));
    Ok(row.save(work.sql)?)
}

/// `seqs` are the runs that were next when `read` was. It does nothing if another host has moved the operation on since.
fn do_piece(work: &mut Work, read: &BatchRow, seqs: &[i64]) -> Result<()> {
    let mut row = require_row(work.sql, &read.id)?;
    if row.ended_at.is_some() || row.done_seq != read.done_seq {
        return Ok(());
    }
    let connector = work.write.definitions.require_connector(&row.connector_id)?;
    require_fit(&connector, &read.task.0)?;
    let is_over = match &read.task.0 {
        Task::Backfill(task) => backfill::do_piece(work, &connector, task, &mut row)?,
        task => {
            runs::do_piece(work, &connector, task, seqs, &mut row)?;
            seqs.len() < IN_A_WRITE as usize
        }
    };
    if is_over { end(work, &mut row, BatchStatus::Succeeded) } else { Ok(row.save(work.sql)?) }
}

impl Queue {
    pub async fn start_batch(
        self: &Arc<Self>,
        connector: &str,
        request: BatchRequest,
        once: Option<IdempotencyKey>,
    ) -> Result<BatchOperation> {
        let (connector, now) = (self.registry.definitions().require_connector(connector)?, self.clock.now_ms());
        let counted = self.store.read(move |sql| {
            let task = request.into_task(sql, &connector, now)?;
            require_fit(&connector, &task)?;
            let (total, last_seq) = match &task {
                Task::Retry { runs, .. } | Task::Cancel { runs } => runs.extent(sql, &connector.id)?,
                Task::Backfill(backfill) => AssetRow::extent(sql, &backfill.project_id)?,
            };
            Ok::<_, Error>(BatchRow {
                seq: 0,
                id: new_id("batch"),
                connector_id: connector.id.clone(),
                task: Json(task),
                status: Json(BatchStatus::Running),
                done_seq: 0,
                last_seq,
                counts: Json(BatchCounts { total: total as u64, ..BatchCounts::default() }),
                error: None,
                created_at: now,
                ended_at: None,
            })
        });
        let mut row = counted.await?;
        let queue = self.clone();
        let started = self.registry.write(move |write| {
            write.after_commit(move || queue.batch_started.notify_one());
            write.once(once, |write| {
                row.insert(write.sql)?;
                BatchOperation::of(write.sql, row)
            })
        });
        started.await
    }

    pub async fn batch(&self, id: String) -> Result<BatchOperation> {
        self.store.read(move |sql| BatchOperation::of(sql, require_row(sql, &id)?)).await
    }

    /// Newest first.
    pub async fn batches(&self, connector: Option<String>, paging: Paging) -> Result<Page<BatchOperation>> {
        let read = self.store.read(move |sql| {
            let connector = connector.map(|name| require(sql, ResourceKind::Connector, &name)).transpose()?;
            let list = |window: Window| BatchRow::list(sql, connector.as_ref().map(|row| row.id.as_str()), window);
            paging.page(|row: &BatchRow| row.seq, list)?.try_map(|row| BatchOperation::of(sql, row))
        });
        read.await
    }

    /// The runs that it has queued stay queued.
    pub async fn stop_batch(self: &Arc<Self>, id: String) -> Result<BatchOperation> {
        self.write(move |work| {
            let mut row = require_row(work.sql, &id)?;
            if row.ended_at.is_none() {
                end(work, &mut row, BatchStatus::Stopped)?;
            }
            BatchOperation::of(work.sql, row)
        })
        .await
    }

    pub async fn run_batches_for_ever(self: Arc<Self>) {
        loop {
            let pause = self.do_pieces().await.unwrap_or_else(|error| {
                tracing::warn!("batch operations have to wait: {error}");
                IDLE_PAUSE
            });
            if !pause.is_zero() {
                let _ = self.clock.timeout(pause, self.batch_started.notified()).await;
            }
        }
    }

    /// Does a piece of each operation that can go on. Gives how long to wait before the next.
    async fn do_pieces(self: &Arc<Self>) -> Result<Duration> {
        let most_queued = MOST_QUEUED.min(self.settings.max_backlog / 2).max(1);
        let next_pieces = self.store.read(move |sql| {
            let mut pieces = Vec::new();
            for row in BatchRow::running(sql)? {
                let seqs = match &row.task.0 {
                    Task::Retry { runs, .. } | Task::Cancel { runs } => Some(runs.next(sql, &row, IN_A_WRITE)?),
                    Task::Backfill(task) if task.is_dry_run => Some(Vec::new()),
                    Task::Backfill(_) => {
                        (connector_states::backlog(sql, &row.connector_id)? < most_queued).then(Vec::new)
                    }
                };
                pieces.push((row, seqs));
            }
            Ok::<_, Error>(pieces)
        });
        let mut pause = IDLE_PAUSE;
        for (row, seqs) in next_pieces.await? {
            pause = pause.min(if seqs.is_some() { Duration::ZERO } else { BUSY_PAUSE });
            let (id, Some(seqs)) = (row.id.clone(), seqs) else { continue };
            match self.write(move |work| do_piece(work, &row, &seqs)).await {
                Ok(()) => {}
                Err(error) if matches!(error.code, ErrorCode::Unavailable | ErrorCode::DiskFull) => return Err(error),
                Err(error) => {
                    let fail = move |work: &mut Work| {
                        let mut row = BatchRow { error: Some(error.message), ..require_row(work.sql, &id)? };
                        end(work, &mut row, BatchStatus::Failed)
                    };
                    self.write(fail).await?;
                }
            }
        }
        Ok(pause)
    }
}
