//! Drives one claimed run: a try, then its commit, until the run ends or has to wait.
//!
//! Each commit checks the run's `claim`, its fencing token. A worker whose run has been cancelled, or given to another
//! host, thus stores nothing.

use std::panic::AssertUnwindSafe;
use std::sync::Arc;
use std::time::Duration;

use futures::FutureExt;
use opentelemetry::trace::{SpanContext, SpanId, TraceContextExt, TraceFlags, TraceId, TraceState};
use parking_lot::Mutex;
use serde_json::Value;
use stepwell_contract::{Failure, FailureKind};
use stepwell_engine::{Driver, Job, Next, Plugins, Progress, RetryLimits, Runner, Sleep};
use tracing::Instrument;
use tracing_opentelemetry::OpenTelemetrySpanExt;

use stepwell_base::{Error, ErrorCode, Result};
use stepwell_record::current_trace;
use stepwell_resources::Plan;

use crate::fan_out::Children;
use crate::gates::ConnectorGates;
use crate::library::RunLibrary;
use crate::outcome::{GoingOn, Outcome, store_outcome};
use crate::parts::RunParts;
use crate::queue::Queue;
use crate::run::{Role, progress_of};
use crate::scheduler::Permit;
use crate::tables::due::Prefetched;
use crate::tables::invocations::{InvocationRow, Phase};
use crate::tables::reporting::ReportingRun;

/// Between tries to reach the store.
const STORE_PAUSE: Duration = Duration::from_millis(500);

pub(crate) struct Worker {
    pub queue: Arc<Queue>,
    pub row: InvocationRow,
    pub prefetched: Prefetched,
    pub connector_name: String,
    /// Absent if the run is pinned to an older version or to older plugins.
    pub plan: Option<Arc<Plan>>,
    /// As they are now. Their limits hold for a run on older ones too.
    pub plugins: Arc<Plugins>,
    /// The worker's last write releases it, so that the same commit can claim another run.
    pub permit: Arc<Mutex<Option<Permit>>>,
}

impl Worker {
    pub async fn run(self) {
        let next = match AssertUnwindSafe(self.drive()).catch_unwind().await {
            Ok(Ok(())) => return,
            Ok(Err(error)) if matches!(error.code, ErrorCode::Unavailable | ErrorCode::DiskFull) => {
                tracing::warn!(invocation = self.row.id, "this run is put off: {error}");
                Next::Wait(Sleep { delay: Some(10 * STORE_PAUSE), ..Sleep::default() })
            }
            Ok(Err(error)) if error.code == ErrorCode::Invalid => {
                Next::Failed(Failure::permanent("InvalidOutput", error.message))
            }
            Ok(Err(error)) => Next::Failed(Failure::other("InternalFault", error.message)),
            Err(_) => Next::Failed(Failure::other(
                "InternalFault",
                "the run stopped on a fault in Stepwell; the log has the details",
            )),
        };
        if let Err(error) = self.commit(Outcome::without_a_try(next)).await {
            tracing::error!(invocation = self.row.id, "this run is left until the next start: {error}");
        }
    }

    async fn drive(&self) -> Result<()> {
        let queue = &self.queue;
        let row = &self.row;
        let plan = match self.plan.clone() {
            Some(plan) => plan,
            None => {
                queue
                    .registry
                    .pinned_plan(&row.connector_id, row.connector_version, row.plugin_set.unwrap_or_default())
                    .await?
            }
        };
        if let Some(flaw) = &plan.flaw {
            let failure = Failure::invalid_config("InvalidConfig", format!("the connector is no longer valid: {flaw}"));
            return self.commit(Outcome::without_a_try(Next::Failed(failure))).await.map(drop);
        }
        let mut library = RunLibrary::new(queue.clone(), &row.connector_id, &row.lifecycle_id, &plan.connector);
        library.connector_name.clone_from(&self.connector_name);
        let (mut snapshot, progress) = (library.snapshot(row, &self.prefetched).await?, progress_of(row)?);
        if let Some(failure) = snapshot.unbound.take().filter(|_| !progress.is_at_on_failure()) {
            return self.commit(Outcome::without_a_try(Next::Failed(failure))).await.map(drop);
        }
        let fan_out =
            plan.connector.triggers.get(row.trigger_index as usize).and_then(|trigger| trigger.fan_out.as_ref());
        if let (Some(fan_out), Some(Role::Child { file_ids, .. })) = (fan_out, Role::of(row)) {
            let files = library.files(row, file_ids).await?;
            if files.is_empty() {
                let mut outcome = Outcome::without_a_try(Next::Succeeded);
                outcome
                    .advance
                    .warnings
                    .push("its file was deleted before its turn came, so no more steps ran".to_owned());
                return self.commit(outcome).await.map(drop);
            }
            fan_out.bind(&mut snapshot.record, files);
        }
        let mut plugins = plan.plugins.clone();
        if self.plan.is_none() {
            Arc::make_mut(&mut plugins).limits = self.plugins.limits.clone();
        }
        let (change_of, (session, session_began)) = (snapshot.change_of(), queue.scheduler.take_session(row.seq));
        let job = Job {
            id: row.id.as_str().into(),
            lifecycle_id: row.lifecycle_id.as_str().into(),
            connector: plan.connector.clone(),
            trigger_index: row.trigger_index as usize,
            event: row.event.parse().map_err(Error::internal)?,
            parameters: row.parameters.0.clone().into(),
            record: snapshot.record.into(),
            plugins,
            egress: queue.egress.clone(),
            rehearsal: None,
            library: Arc::new(library),
            session,
        };
        if row.parent_seq.is_none()
            && !progress.is_at_on_failure()
            && let Some(children) = Children::of(&job, change_of).await?
        {
            return self
                .commit(Outcome { children: Some(children), ..Outcome::without_a_try(Next::Continue) })
                .await
                .map(drop);
        }
        let span =
            tracing::info_span!("invocation", invocation = row.id, connector = self.connector_name, event = row.event);
        if let Some((trace, parent)) =
            snapshot.trace.and_then(|(trace, span)| TraceId::from_hex(&trace).ok().zip(SpanId::from_hex(&span).ok()))
        {
            let parent = SpanContext::new(trace, parent, TraceFlags::SAMPLED, true, TraceState::default());
            let _ = span.set_parent(opentelemetry::Context::new().with_remote_span_context(parent));
        }
        self.run_steps(job, progress, session_began).instrument(span).await
    }

    async fn run_steps(&self, job: Job, progress: Progress, session_began: i64) -> Result<()> {
        let (queue, session) = (&self.queue, job.session.clone());
        let state =
            if job.connector.has_state { queue.state(&self.row.connector_id).await?.into() } else { Value::Null };
        let driver = Driver {
            parts: Arc::new(RunParts {
                store: queue.store.clone(),
                cache: queue.part_cache.clone(),
                seq: self.row.seq,
            }),
            gates: Some(Arc::new(ConnectorGates { queue: queue.clone(), connector_id: self.row.connector_id.clone() })),
            limits: RetryLimits { usual: queue.settings.default_retry, longest: None },
            state,
        };
        let mut runner = Runner::new(job, progress, driver);
        loop {
            let advance = runner.advance().await.map_err(|failure| match failure.code.as_str() {
                "InternalFault" if failure.kind != FailureKind::Retryable => Error::internal(failure),
                _ => Error::from(failure),
            })?;
            for (step_type, duration_ms) in &advance.timings {
                queue
                    .metrics
                    .step_duration
                    .with_label_values(&[&self.connector_name, step_type])
                    .observe(duration_ms / 1000.0);
            }
            // A suspension may last for days, and a secret may be changed meanwhile.
            if matches!(advance.next, Next::Wait(_)) && !advance.has_suspended {
                queue.scheduler.keep_session(self.row.seq, (session.clone(), session_began));
            }
            let outcome = Outcome::of_try(advance, runner.progress().clone(), current_trace());
            let Some(going_on) = self.commit(outcome).await? else { return Ok(()) };
            for signal in &going_on.signals {
                runner.wake(signal);
            }
            // A loop could outlast any time that the host is given to stop.
            if going_on.is_paused || runner.progress().is_in_loop() && queue.scheduler.is_draining() {
                runner.stop();
            }
        }
    }

    /// Gives nothing if the worker is to end. While the disk is full or the database away it keeps trying, so that a step
    /// that has finished is not run again.
    async fn commit(&self, outcome: Outcome) -> Result<Option<GoingOn>> {
        if outcome.is_plain_success()
            && let Some(permit) = self.permit.lock().as_mut()
        {
            permit.leave_connector();
        }
        let outcome = Arc::new(Mutex::new(outcome));
        let seq = self.row.seq;
        let claim = self.row.claim;
        loop {
            let outcome = outcome.clone();
            let (permit, intent) = (self.permit.clone(), || ReportingRun::intent(&self.row));
            let committed = self.queue.write_concurrently(intent, move |work| {
                let goes_on = match ReportingRun::with_seq(work.sql, seq)? {
                    Some(run) if run.row.claim == claim && run.row.phase == Phase::Running => {
                        store_outcome(work, run, &outcome.lock())?
                    }
                    _ => None,
                };
                if goes_on.is_none()
                    && let Some(permit) = permit.lock().take()
                {
                    permit.release_in_write();
                }
                Ok(goes_on)
            });
            match committed.await {
                Err(error) if matches!(error.code, ErrorCode::DiskFull | ErrorCode::Unavailable) => {
                    tracing::warn!(invocation = self.row.id, "a step's outcome waits to be stored: {error}");
                    self.queue.clock.sleep(STORE_PAUSE).await;
                }
                committed => return committed,
            }
        }
    }
}
