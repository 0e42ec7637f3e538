//! Runs a pipeline. Its inputs' positions, its state and its output commit in one transaction, so each record has its
//! effect exactly once.

use std::sync::Arc;
use std::time::{Duration, Instant};

use futures::FutureExt;
use stepwell_contract::{FailureKind, Result};
use stepwell_streams::Taken;
use stepwell_streams::query::{STEP_TOO_LARGE, STOPPED, Stop};

use tokio_util::task::AbortOnDropHandle;

use stepwell_base::{Error, as_failure};
use stepwell_contract::Clock;
use stepwell_resources::{Runnable, Stream};
use stepwell_store::{Json, Store};
use stepwell_stream_log::{Task, blocking};

use crate::feed::{Feed, RECORDS_IN_A_STEP, StopOnDrop, cursor_of, stopped};
use crate::origin::{Origin, state_does_not_fit, state_mismatch};
use crate::tables::pipelines;
use crate::tables::pipelines::PipelineRow;
use crate::tasks::PipelineTasks;

/// While it works through a backlog, it commits after this long or this much.
const BETWEEN_COMMITS: Duration = Duration::from_secs(1);
const MOST_UNSAVED_BYTES: usize = 8 << 20;
/// How often windows in processing time are looked at.
const TICK: Duration = Duration::from_millis(100);
/// Lets records that trickle in make one step.
const LINGER: Duration = Duration::from_millis(10);
/// How long a step may hold up a stop. It is then cut short, and done again from the last commit.
const LAST_STEP: Duration = Duration::from_secs(5);

impl PipelineTasks {
    pub async fn run(&self, task: &Arc<Task>, runnable: &Arc<Runnable>) {
        task.persist(|| run_until_stopped(self, task, runnable)).await
    }
}

async fn run_until_stopped(tasks: &PipelineTasks, task: &Arc<Task>, runnable: &Arc<Runnable>) -> Result<()> {
    let stop = StopOnDrop::default();
    let mut running = std::pin::pin!(run_in_steps(tasks, task, runnable, &stop.0));
    tokio::select! {
        ended = &mut running => return ended,
        () = task.closing.cancelled().then(|()| tasks.clock.sleep(LAST_STEP)) => stop.0.request(),
    }
    running.await
}

async fn run_in_steps(tasks: &PipelineTasks, task: &Arc<Task>, runnable: &Arc<Runnable>, stop: &Stop) -> Result<()> {
    let mut records_in_a_step = RECORDS_IN_A_STEP;
    while !task.closing.is_cancelled() {
        match async { Runner::open(tasks, task, runnable, stop.clone()).await?.run(records_in_a_step).await }.await {
            Err(failure) if failure.code == STOPPED => break,
            Err(failure) if failure.code == STEP_TOO_LARGE && records_in_a_step > 1 => {
                records_in_a_step = records_in_a_step.div_ceil(16)
            }
            // The same records would only fail in the same way, at the cost of loading all its state again.
            Err(failure) if failure.kind == FailureKind::Permanent => {
                task.back_off(failure).await;
                task.closing.cancelled().await;
            }
            ended => return ended,
        }
    }
    Ok(())
}

struct Runner {
    store: Store,
    clock: Clock,
    task: Arc<Task>,
    runnable: Arc<Runnable>,
    feed: Feed,
    /// The last commit, which the next steps need not wait for.
    committing: Option<AbortOnDropHandle<Result<()>>>,
    committed_at: Instant,
    /// Until its first commit has stored it.
    origin: Option<Origin>,
}

impl Runner {
    async fn open(tasks: &PipelineTasks, task: &Arc<Task>, runnable: &Arc<Runnable>, stop: Stop) -> Result<Self> {
        let id = runnable.pipeline_id.clone();
        let own = runnable.clone();
        let engine = tasks.registry.environment().require_sql_engine().map_err(as_failure)?;
        let read = task.update_all(move |write, assignments| {
            Ok((assignments.to_vec(), PipelineRow::with_id(write.sql, &id)?, Origin::load(write.sql, &id)?))
        });
        let (assignments, stored, origin) = read.await?;
        let start = move || {
            if let Some(PipelineRow { flink: Json(flink), shape, .. }) = stored {
                if flink.job_id.is_some() || flink.resume_from.is_some() && !shape.is_empty() {
                    return Err(state_does_not_fit("its state is on Flink, and it no longer runs there"));
                } else if let Some(cause) = state_mismatch(&own, &shape, origin.as_ref(), &*engine) {
                    return Err(state_does_not_fit(&cause));
                }
            }
            own.query.start(own.limits, stop)
        };
        let run = blocking(start).await?;
        let position = |stream: &Arc<Stream>| (stream.clone(), cursor_of(&assignments, stream));
        let mut feed = Feed::new(tasks.log.clone(), tasks.clock.clone(), run, runnable.inputs.iter().map(position));
        let mut after = 0;
        loop {
            let id = runnable.pipeline_id.clone();
            let read = tasks.store.read_payloads(move |sql, segments| {
                let parts = pipelines::parts_after(sql, &id, after)?.into_iter();
                parts.map(|part| Ok((part.seq, segments.load(sql, part.sealed)?))).collect::<Result<Vec<_>>>()
            });
            let parts = read.await?;
            let Some((last, _)) = parts.last() else { break };
            after = *last;
            feed.work(move |run| {
                for (_, part) in &parts {
                    run.restore(part)?;
                }
                Ok(())
            })
            .await?;
        }
        feed.tick().await?;
        task.mark_open().await?;
        Ok(Self {
            store: tasks.store.clone(),
            clock: tasks.clock.clone(),
            task: task.clone(),
            runnable: runnable.clone(),
            feed,
            committing: None,
            committed_at: tasks.clock.instant(),
            origin: Some(Origin::of(runnable)),
        })
    }

    async fn run(mut self, records_in_a_step: usize) -> Result<()> {
        let task = self.task.clone();
        let limits = self.runnable.limits;
        let mut appended: Vec<_> =
            self.runnable.inputs.iter().map(|stream| task.log.appends.watch(&stream.id)).collect();
        let sweep =
            limits.time_to_live_ms.map_or(Duration::MAX, |time| Duration::from_millis(time as u64 / 4).max(TICK));
        let pause = if self.runnable.query.outline().uses_clock { TICK } else { sweep };
        let mut has_moved = false;
        while !task.closing.is_cancelled() {
            for each in &mut appended {
                each.mark_unchanged();
            }
            let reached = |feed: &Feed| feed.inputs.iter().flat_map(|input| input.cursor.values()).sum::<u64>();
            let before = reached(&self.feed);
            let is_caught_up = self.feed.step(records_in_a_step).await? == 0;
            has_moved |= reached(&self.feed) != before;
            let unsaved = self.feed.run()?.unsaved_bytes();
            if (has_moved || unsaved > 0)
                && (is_caught_up
                    || unsaved > MOST_UNSAVED_BYTES
                    || self.clock.instant() >= self.committed_at + BETWEEN_COMMITS)
            {
                self.commit().await?;
                has_moved = false;
            }
            if is_caught_up {
                self.finish_commit().await?;
                task.recover().await?;
                tokio::select! {
                    _ = futures::future::select_all(appended.iter_mut().map(|each| Box::pin(each.changed()))) => self.clock.sleep(LINGER).await,
                    () = self.clock.sleep(pause) => self.feed.tick().await?,
                    () = task.closing.cancelled() => {}
                }
            }
        }
        // One that has never had a record must not be tied to its query by an empty state.
        if has_moved || self.feed.run()?.unsaved_bytes() > 0 {
            self.commit().await?;
        }
        self.finish_commit().await
    }

    async fn finish_commit(&mut self) -> Result<()> {
        let Some(committing) = self.committing.take() else { return Ok(()) };
        committing.await.map_err(stopped)?
    }

    async fn commit(&mut self) -> Result<()> {
        let progress = self.feed.work(|run| run.progress()).await?;
        let positions: Vec<_> = self
            .feed
            .inputs
            .iter_mut()
            .map(|input| (input.stream.id.clone(), input.cursor.clone(), std::mem::take(&mut input.taken)))
            .collect();
        let run = self.feed.run()?;
        let watermark =
            (0..positions.len()).map(|input| run.watermark(input)).filter(|watermark| *watermark > i64::MIN).min();
        // Not in the task below. That may outlive this runner, so its write must be queued before the next one reads.
        let output = self.task.log.stage(Taken { batches: progress.output, ..Taken::default() }).await?;
        let state_parts = self.store.stage(progress.state_parts).await?;
        // If that one has failed, this one's parts would rest on ones that are not there.
        self.finish_commit().await?;
        let runnable = self.runnable.clone();
        let hops = std::mem::take(&mut self.feed.hops);
        let origin = self.origin.take();
        let log = self.task.log.clone();
        let write = self.task.update_all(move |write, assignments| {
            for (stream_id, cursor, mut taken) in positions {
                for assignment in assignments.iter_mut().filter(|assignment| assignment.stream_id == stream_id) {
                    let position = cursor
                        .get(&(assignment.part as usize))
                        .map_or(assignment.position, |position| *position as i64);
                    assignment.advance(position, std::mem::take(&mut taken));
                }
            }
            let id = &runnable.pipeline_id;
            if let Some(origin) = origin {
                origin.save(write.sql, id)?;
            }
            if progress.is_whole {
                pipelines::remove_parts(write.sql, id)?;
            }
            for part in state_parts {
                pipelines::add_part(write.sql, id, part)?;
            }
            let written = log.append(write, &runnable.output, output, hops, None)?;
            let stored = PipelineRow::with_id(write.sql, id)?
                .ok_or_else(|| Error::internal("an active pipeline has no version"))?;
            let now = PipelineRow {
                shape: runnable.query.outline().shape.clone(),
                records_out: stored.records_out + written.count as i64,
                late_records: stored.late_records + progress.late_records as i64,
                state_bytes: progress.state_bytes as i64,
                watermark: watermark.or(stored.watermark),
                flink: Json::default(),
                ..stored
            };
            Ok(now.save(write.sql)?)
        });
        self.committing = Some(AbortOnDropHandle::new(tokio::spawn(write)));
        self.committed_at = self.clock.instant();
        Ok(())
    }
}
