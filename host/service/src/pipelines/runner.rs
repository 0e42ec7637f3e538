//! Runs a pipeline. Its inputs' positions, its state and its output commit in one transaction, so each record has its
//! effect exactly once.

use std::sync::Arc;
use std::time::Duration;

use futures::FutureExt;
use stepwell_contract::{Failure, FailureKind, Result};
use stepwell_store::tables::lanes::LaneRow;
use stepwell_store::tables::pipelines::{self, PipelineRow};
use stepwell_store::{Json, now_ms};
use stepwell_streams::Taken;
use stepwell_streams::query::{STEP_TOO_LARGE, STOPPED, Stop};
use tokio::time::Instant;
use tokio_util::task::AbortOnDropHandle;

use super::Runnable;
use super::feed::{Feed, RECORDS_IN_A_STEP, StopOnDrop, stopped};
use super::origin::Origin;
use crate::Error;
use crate::streams::{Cursor, Hold, Stream, as_failure, blocking};

/// While it works through a backlog, it commits after this long or this much.
const BETWEEN_COMMITS: Duration = Duration::from_secs(1);
const MOST_UNSAVED_BYTES: usize = 8 << 20;
/// How often windows in processing time are looked at.
const TICK: Duration = Duration::from_millis(100);
/// Lets records that trickle in make one step.
const LINGER: Duration = Duration::from_millis(10);
/// How long a step may hold up a stop. It is then cut short, and done again from the last commit.
const LAST_STEP: Duration = Duration::from_secs(5);

pub(crate) async fn run(hold: &Arc<Hold>, runnable: &Arc<Runnable>) -> Result<()> {
    let stop = StopOnDrop::default();
    let mut running = std::pin::pin!(run_in_steps(hold, runnable, &stop.0));
    tokio::select! {
        ended = &mut running => return ended,
        () = hold.closing.cancelled().then(|()| tokio::time::sleep(LAST_STEP)) => stop.0.request(),
    }
    running.await
}

async fn run_in_steps(hold: &Arc<Hold>, runnable: &Arc<Runnable>, stop: &Stop) -> Result<()> {
    let mut records_in_a_step = RECORDS_IN_A_STEP;
    while !hold.closing.is_cancelled() {
        match async { Runner::open(hold, runnable, stop.clone()).await?.run(records_in_a_step).await }.await {
            Err(failure) if failure.code == STOPPED => break,
            Err(failure) if failure.code == STEP_TOO_LARGE && records_in_a_step > 1 => {
                records_in_a_step = records_in_a_step.div_ceil(16)
            }
            // The same records would only fail in the same way, at the cost of loading all its state again.
            Err(failure) if failure.kind == FailureKind::Permanent => {
                hold.back_off(failure).await;
                hold.closing.cancelled().await;
            }
            ended => return ended,
        }
    }
    Ok(())
}

pub(super) fn state_misfit(cause: &str) -> Failure {
    Failure::permanent("StateDoesNotFit", format!("{cause}; deactivate it, and reset its state"))
}

pub(super) fn cursor_of(lanes: &[LaneRow], stream: &Stream) -> Cursor {
    lanes
        .iter()
        .filter(|lane| lane.stream_id == stream.id)
        .map(|lane| (lane.part as usize, lane.position as u64))
        .collect()
}

struct Runner {
    hold: Arc<Hold>,
    runnable: Arc<Runnable>,
    feed: Feed,
    /// The last commit, which the next steps need not wait for.
    committing: Option<AbortOnDropHandle<Result<()>>>,
    committed_at: Instant,
    /// Until its first commit has stored it.
    origin: Option<Origin>,
}

impl Runner {
    async fn open(hold: &Arc<Hold>, runnable: &Arc<Runnable>, stop: Stop) -> Result<Self> {
        let (id, own, engine) =
            (runnable.pipeline_id.clone(), runnable.clone(), hold.service.sql_engine().map_err(as_failure)?);
        let read = hold.update_all(move |work, lanes| {
            Ok((lanes.to_vec(), PipelineRow::with_id(work.sql, &id)?, Origin::load(work.sql, &id)?))
        });
        let (lanes, stored, origin) = read.await?;
        let start = move || {
            if let Some(PipelineRow { flink: Json(flink), shape, .. }) = stored {
                if flink.job_id.is_some() || flink.resume_from.is_some() && !shape.is_empty() {
                    return Err(state_misfit("its state is on Flink, and it no longer runs there"));
                } else if let Some(cause) = own.misfit(&shape, origin.as_ref(), &*engine) {
                    return Err(state_misfit(&cause));
                }
            }
            own.query.start(own.limits, stop)
        };
        let run = blocking(start).await?;
        let position = |stream: &Arc<Stream>| (stream.clone(), cursor_of(&lanes, stream));
        let (mut feed, mut after) = (Feed::new(hold.service.clone(), run, runnable.inputs.iter().map(position)), 0);
        loop {
            let id = runnable.pipeline_id.clone();
            let parts = hold.service.store.read(move |sql| pipelines::parts_after(sql, &id, after)).await?;
            let Some((last, _)) = parts.last() else { break };
            after = *last;
            feed.work(move |run| parts.iter().try_for_each(|(_, part)| run.restore(part))).await?;
        }
        feed.work(|run| run.step(None, now_ms())).await?;
        hold.mark_open().await?;
        Ok(Self {
            hold: hold.clone(),
            runnable: runnable.clone(),
            feed,
            committing: None,
            committed_at: Instant::now(),
            origin: Some(Origin::of(runnable)),
        })
    }

    async fn run(mut self, records_in_a_step: usize) -> Result<()> {
        let (hold, limits) = (self.hold.clone(), self.runnable.limits);
        let mut appended: Vec<_> =
            self.runnable.inputs.iter().map(|stream| hold.service.streams.watch(&stream.id)).collect();
        let sweep =
            limits.time_to_live_ms.map_or(Duration::MAX, |time| Duration::from_millis(time as u64 / 4).max(TICK));
        let (pause, mut has_moved) = (if self.runnable.query.outline().uses_clock { TICK } else { sweep }, false);
        while !hold.closing.is_cancelled() {
            appended.iter_mut().for_each(|each| each.mark_unchanged());
            let reached = |feed: &Feed| feed.inputs.iter().flat_map(|input| input.cursor.values()).sum::<u64>();
            let before = reached(&self.feed);
            let is_caught_up = self.feed.step(records_in_a_step).await? == 0;
            has_moved |= reached(&self.feed) != before;
            let unsaved = self.feed.run()?.unsaved_bytes();
            if (has_moved || unsaved > 0)
                && (is_caught_up || unsaved > MOST_UNSAVED_BYTES || self.committed_at.elapsed() >= BETWEEN_COMMITS)
            {
                self.commit().await?;
                has_moved = false;
            }
            if is_caught_up {
                self.finish_commit().await?;
                hold.recover().await?;
                tokio::select! {
                    _ = futures::future::select_all(appended.iter_mut().map(|each| Box::pin(each.changed()))) => tokio::time::sleep(LINGER).await,
                    () = tokio::time::sleep(pause) => self.feed.work(|run| run.step(None, now_ms())).await?,
                    () = hold.closing.cancelled() => {}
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
        // If that one has failed, this one's parts would rest on ones that are not there.
        self.finish_commit().await?;
        let (runnable, hops) = (self.runnable.clone(), std::mem::take(&mut self.feed.hops));
        let origin = self.origin.take();
        let write = self.hold.update_all(move |work, lanes| {
            for (stream_id, cursor, mut taken) in positions {
                for lane in lanes.iter_mut().filter(|lane| lane.stream_id == stream_id) {
                    let position = cursor.get(&(lane.part as usize)).map_or(lane.position, |position| *position as i64);
                    lane.advance(position, std::mem::take(&mut taken));
                }
            }
            let id = &runnable.pipeline_id;
            if let Some(origin) = origin {
                origin.save(work.sql, id)?;
            }
            progress.is_whole.then(|| pipelines::remove_parts(work.sql, id)).transpose()?;
            progress.state_parts.into_iter().try_for_each(|part| pipelines::add_part(work.sql, id, part))?;
            let written =
                work.append(&runnable.output, Taken { batches: progress.output, ..Taken::default() }, hops, None)?;
            let stored = PipelineRow::with_id(work.sql, id)?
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
            Ok(now.save(work.sql)?)
        });
        (self.committing, self.committed_at) = (Some(AbortOnDropHandle::new(tokio::spawn(write))), Instant::now());
        Ok(())
    }
}
