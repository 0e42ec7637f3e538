//! Keeps a pipeline's job on Flink as its document says. The job does not stop with this host: whoever has its lease
//! next goes on watching it.

use std::collections::BTreeMap;
use std::time::Duration;

use stepwell_contract::{Failure, Result};
use stepwell_flink::{Flink, JobView};

use stepwell_base::Error;
use stepwell_resources::{FlinkJob, NO_FLINK};
use stepwell_store::Json;
use stepwell_stream_log::{AssignmentRow, StreamExtent, Task, TopicGaps};

use crate::flink_submission::{Submitter, group_of};
use crate::origin::{Origin, state_does_not_fit};
use crate::snapshots::add_snapshot;
use crate::tables::pipelines;
use crate::tables::pipelines::{FlinkRun, PipelineRow};
use crate::tasks::PipelineTasks;

const POLL: Duration = Duration::from_secs(1);
const FINISHED: &str = "FINISHED";

impl PipelineTasks {
    pub async fn run_on_flink(&self, task: &Task, job: &FlinkJob) {
        // Each step is stored before it is taken, so it can end anywhere.
        self.log.draining.run_until_cancelled(watch(self, task, job)).await;
    }
}

async fn watch(tasks: &PipelineTasks, task: &Task, job: &FlinkJob) {
    loop {
        match step(tasks, task, job).await {
            Ok(Next::End) => return task.finish().await,
            Ok(Next::Now) => continue,
            Ok(Next::Later) => {}
            Err(failure) => task.back_off(Submitter { tasks, job }.hide_secrets(failure).await).await,
        }
        if task.closing.is_cancelled() {
            tasks.clock.sleep(POLL).await;
        } else {
            let _ = tasks.clock.timeout(POLL, task.closing.cancelled()).await;
        }
    }
}

enum Next {
    Now,
    Later,
    End,
}

struct Watcher<'a> {
    tasks: &'a PipelineTasks,
    task: &'a Task,
    job: &'a FlinkJob,
    flink: &'a Flink,
    assignments: Vec<AssignmentRow>,
    /// As it is stored.
    run: FlinkRun,
}

async fn step(tasks: &PipelineTasks, task: &Task, job: &FlinkJob) -> Result<Next> {
    let flink = tasks.flink.as_ref().ok_or_else(|| Failure::invalid_config("NoFlink", NO_FLINK))?;
    let id = job.pipeline_id.clone();
    let is_closing = task.closing.is_cancelled();
    let read =
        task.update_all(move |write, assignments| Ok((assignments.to_vec(), PipelineRow::with_id(write.sql, &id)?)));
    let (assignments, stored) = read.await?;
    let is_wanted = assignments.iter().any(|assignment| assignment.phase.is_active());
    let run = stored.map(|stored| stored.flink.0).unwrap_or_default();
    let is_current = is_wanted && run.fingerprint == job.fingerprint;
    let watcher = Watcher { tasks, task, job, flink, assignments, run };
    let Some(job_id) = watcher.run.job_id.clone().filter(|_| !(is_wanted && is_closing)) else {
        return if is_wanted && !is_closing { watcher.begin().await } else { Ok(Next::End) };
    };
    // A job whose input has ended is not run again, even once Flink has forgotten it.
    if is_current && watcher.run.state.as_deref() == Some(FINISHED) {
        return Ok(Next::Later);
    }
    match flink.job(&job_id).await? {
        None if is_current && watcher.run.state.is_none() => watcher.submit(&job_id).await,
        None => {
            let lost = "Flink no longer has its job, which starts again from the last checkpoint that was seen; give Flink high availability";
            watcher.end(None, false).await?;
            if is_current { Err(Failure::retryable("FlinkJobLost", lost)) } else { Ok(Next::Now) }
        }
        Some(view) if is_current && (!view.has_ended || view.state == FINISHED && !view.is_saved_by_request) => {
            watcher.observe(&job_id, view).await
        }
        Some(view) if view.has_ended => {
            watcher.end(view.saved.clone().map(|(location, _)| location), view.is_saved_by_request).await?;
            if is_current && view.state != FINISHED { Err(failure_of(&view)) } else { Ok(Next::Now) }
        }
        Some(view) => watcher.stop(&job_id, &view).await,
    }
}

fn failure_of(view: &JobView) -> Failure {
    let cause = view.failure.as_ref().map_or_else(|| format!("its job is {}", view.state), |(cause, _)| cause.clone());
    Failure::retryable("FlinkJobFailed", format!("on Flink: {cause}"))
}

/// No checkpoint has been begun and completed since its latest failure.
fn is_failing(view: &JobView) -> bool {
    view.failure
        .as_ref()
        .is_some_and(|(_, failed_at)| view.saved.as_ref().is_none_or(|(_, saved_at)| saved_at < failed_at))
}

impl Watcher<'_> {
    fn submitter(&self) -> Submitter<'_> {
        Submitter { tasks: self.tasks, job: self.job }
    }
    /// `positions` are by assignment id.
    async fn store(&self, run: FlinkRun, positions: BTreeMap<String, i64>, snapshot: Option<String>) -> Result<()> {
        let id = self.job.pipeline_id.clone();
        let running = self.job.sql.clone().filter(|_| run.job_id.is_some() && run.fingerprint == self.job.fingerprint);
        let is_new_job = run.job_id != self.run.job_id;
        let write = self.task.update_all(move |write, assignments| {
            for (position, assignment) in
                assignments.iter_mut().filter_map(|assignment| Some((*positions.get(&assignment.id)?, assignment)))
            {
                let gaps = TopicGaps { sql: write.sql, stream_id: &assignment.stream_id, part: assignment.part };
                assignment.advance(position, gaps.records_in(assignment.position..position)?);
                assignment.save(write.sql)?;
            }
            let stored = PipelineRow::with_id(write.sql, &id)?
                .ok_or_else(|| Error::internal("an active pipeline has no version"))?;
            if is_new_job && let Some(running) = running.as_ref() {
                Origin::of(running).save(write.sql, &id)?;
            }
            let shape = running.map_or(stored.shape.clone(), |running| running.query.outline().shape.clone());
            PipelineRow { flink: Json(run), shape, ..stored }.save(write.sql)?;
            if let Some(location) = snapshot {
                add_snapshot(write, &id, Some("Taken as it stopped".into()), Some(location))?;
            }
            Ok(())
        });
        write.await
    }

    async fn begin(self) -> Result<Next> {
        let id = self.job.pipeline_id.clone();
        if !self.tasks.store.read(move |sql| pipelines::parts_after(sql, &id, 0)).await?.is_empty() {
            return Err(state_does_not_fit("its state is of the embedded engine, and it now runs on Flink"));
        }
        let job_id = Some(uuid::Uuid::new_v4().simple().to_string());
        let run = FlinkRun {
            job_id,
            fingerprint: self.job.fingerprint.clone(),
            resume_from: self.run.resume_from.clone(),
            ..FlinkRun::default()
        };
        self.store(run, BTreeMap::new(), None).await?;
        Ok(Next::Now)
    }

    async fn submit(self, job_id: &str) -> Result<Next> {
        // Flink would fail on a topic that its relay has yet to make, or have the brokers make a wrong one.
        let topics: Vec<String> = self
            .job
            .sql
            .iter()
            .flat_map(|sql| sql.streams())
            .filter_map(|stream| Some(stream.topic.clone()?.name))
            .collect();
        if !topics.is_empty() {
            let now = self.tasks.clock.now_ms();
            match self.tasks.log.kafka().await?.partitions(&topics).await {
                Err(failure)
                    if failure.code == "NoSuchTopic"
                        && self.assignments.iter().all(|assignment| now - assignment.activated_at < 30_000) =>
                {
                    return Ok(Next::Later);
                }
                found => found?,
            };
        }
        let submission =
            self.submitter().submission(self.flink, &self.assignments, job_id, self.run.resume_from.clone()).await?;
        let sent = self.flink.submit(submission).await;
        // A `main` that waits for its job fails after it has started it.
        let Some(view) = self.flink.job(job_id).await? else {
            sent?;
            return Ok(Next::Later);
        };
        let state = if view.has_ended { None } else { Some(view.state) };
        self.store(FlinkRun { state, ..self.run.clone() }, BTreeMap::new(), None).await?;
        Ok(Next::Now)
    }

    async fn observe(self, job_id: &str, view: JobView) -> Result<Next> {
        let now = FlinkRun {
            state: Some(view.state.clone()),
            resume_from: view.saved.clone().map(|(location, _)| location).or(self.run.resume_from.clone()),
            metrics: self.flink.metrics(job_id, &view, &self.job.metric_names()).await?,
            ..self.run.clone()
        };
        let positions = self.positions(job_id).await?;
        if now != self.run || !positions.is_empty() {
            self.store(now, positions, None).await?;
        }
        if is_failing(&view) && !view.has_ended {
            self.task.record(self.submitter().hide_secrets(failure_of(&view)).await).await;
        } else if view.saved.is_some() || view.has_ended {
            // Only a checkpoint shows that all its tasks have started.
            self.task.recover().await?;
            self.task.mark_open().await?;
        }
        Ok(Next::Later)
    }

    /// Of the assignments that have moved, from the offsets that Flink commits with each checkpoint.
    async fn positions(&self, job_id: &str) -> Result<BTreeMap<String, i64>> {
        let mut moved = BTreeMap::new();
        let Some(sql) = &self.job.sql else { return Ok(moved) };
        let kafka = self.tasks.log.kafka().await?;
        let committed = kafka.group_offsets(&group_of(job_id)).await?;
        for (stream, topic) in sql.inputs.iter().filter_map(|stream| Some((stream, stream.topic.as_ref()?))) {
            let id = stream.id.clone();
            let extent = self.tasks.store.read(move |sql| StreamExtent::of(sql, &id)).await?;
            for assignment in self.assignments.iter().filter(|assignment| assignment.stream_id == stream.id) {
                let partition = topic.partition(assignment.part as usize);
                let held = extent.partition(assignment.part);
                let mut position =
                    committed.get(&partition).map_or(0, |offset| *offset as i64).max(assignment.position).min(held.end);
                // Flink stops short of a transaction's marker, which is no record to wait for.
                if held.contains(&position) && held.end - position < 100 {
                    let next = kafka.fetch(&partition, position as u64..held.end as u64, 1).await?;
                    position = next.messages.first().map_or(held.end, |message| message.offset);
                }
                if position > assignment.position {
                    moved.insert(assignment.id.clone(), position);
                }
            }
        }
        Ok(moved)
    }

    /// With a savepoint, unless it is in no state to make one. Its last checkpoint is kept all the same.
    async fn stop(self, job_id: &str, view: &JobView) -> Result<Next> {
        if view.state == "RUNNING" && !is_failing(view) {
            match self.flink.savepoint(job_id, true).await {
                Ok(location) => {
                    self.end(Some(location), true).await?;
                    return Ok(Next::Now);
                }
                Err(failure) => self.task.record(self.submitter().hide_secrets(failure).await).await,
            }
        }
        self.flink.cancel(job_id).await?;
        Ok(Next::Later)
    }

    async fn end(self, saved: Option<String>, is_snapshot: bool) -> Result<()> {
        let positions = self.positions(self.run.job_id.as_deref().unwrap_or_default()).await.unwrap_or_default();
        let run = FlinkRun {
            job_id: None,
            state: None,
            resume_from: saved.clone().or(self.run.resume_from.clone()),
            ..self.run.clone()
        };
        self.store(run, positions, saved.filter(|_| is_snapshot)).await
    }
}
