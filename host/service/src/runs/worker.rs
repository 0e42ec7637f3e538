//! Drives one claimed run: a try, then its commit, until the run ends or has to wait.

use std::panic::AssertUnwindSafe;
use std::sync::Arc;
use std::time::Duration;

use futures::FutureExt;
use opentelemetry::trace::{SpanContext, SpanId, TraceContextExt, TraceFlags, TraceId, TraceState};
use parking_lot::Mutex;
use stepwell_contract::{Failure, Status, shorten};
use stepwell_engine::{Changes, Job, Next, Plugins, Progress, StepReport};
use stepwell_sandbox::Wake;
use stepwell_store::Json;
use stepwell_store::tables::invocations::{InvocationRow, Phase};
use stepwell_store::tables::{traces, wakes};
use tracing::Instrument;
use tracing_opentelemetry::OpenTelemetrySpanExt;

use super::cause::current_trace;
use super::fan_out::{Role, Spread};
use super::library::RunLibrary;
use super::scheduler::Slot;
use super::waking::{progress_of, set_progress};
use crate::resources::Plan;
use crate::work::Work;
use crate::{Error, ErrorCode, Result, Service};

const MAX_STEP_TRACE_BYTES: usize = 256 * 1024;
const MAX_WARNINGS: usize = 50;
/// Between tries to reach the store.
const STORE_PAUSE: Duration = Duration::from_millis(500);

pub(super) struct Claim {
    pub service: Arc<Service>,
    pub row: InvocationRow,
    pub connector_name: String,
    /// Absent if the run is pinned to an older version or to older plugins.
    pub plan: Option<Arc<Plan>>,
    /// As they are now. Their limits hold for a run on older ones too.
    pub plugins: Arc<Plugins>,
    /// Shared with the write that ends the worker's turn, which frees it in time for that same commit to fill it.
    pub slot: Arc<Mutex<Option<Slot>>>,
}

/// What one try has come to.
struct Outcome {
    report: Option<StepReport>,
    warnings: Vec<String>,
    changes: Changes,
    next: Next,
    /// Absent if it stays as it is stored.
    progress: Option<Progress>,
    /// The step has suspended, and is not merely waiting to be tried again.
    is_suspended: bool,
    /// The step had suspended before this try.
    was_resumed: bool,
    trace: Option<(String, String)>,
    /// In place of a try, for a fan-out's parent.
    spread: Option<Spread>,
}

impl Outcome {
    fn without_a_try(next: Next) -> Self {
        Self {
            report: None,
            warnings: Vec::new(),
            changes: Changes::default(),
            next,
            progress: None,
            is_suspended: false,
            was_resumed: false,
            trace: None,
            spread: None,
        }
    }
}

impl Claim {
    pub async fn run(self) {
        let next = match AssertUnwindSafe(self.drive()).catch_unwind().await {
            Ok(Ok(())) => return,
            Ok(Err(error)) if matches!(error.code, ErrorCode::Unavailable | ErrorCode::DiskFull) => {
                tracing::warn!(invocation = self.row.id, "this run is put off: {error}");
                Next::Wait(vec![Wake::After(10 * STORE_PAUSE)])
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
        let (service, row) = (&self.service, &self.row);
        let plan = match self.plan.clone() {
            Some(plan) => plan,
            None => {
                service
                    .plans
                    .pinned(
                        &service.store,
                        &row.connector_id,
                        row.connector_version,
                        row.plugin_set.unwrap_or_default(),
                    )
                    .await?
            }
        };
        if let Some(flaw) = &plan.flaw {
            let failure = Failure::invalid_config("InvalidConfig", format!("the connector is no longer valid: {flaw}"));
            return self.commit(Outcome::without_a_try(Next::Failed(failure))).await.map(drop);
        }
        let library = Arc::new(RunLibrary::new(service.clone(), &row.connector_id, &row.lifecycle_id, &plan.connector));
        let mut snapshot = library.snapshot(row).await?;
        let fan_out =
            plan.connector.triggers.get(row.trigger_index as usize).and_then(|trigger| trigger.fan_out.as_ref());
        if let (Some(fan_out), Some(Role::Child { file_ids, .. })) = (fan_out, Role::of(row)) {
            let files = library.files(row, file_ids).await?;
            if files.is_empty() {
                let warnings = vec!["its file was deleted before its turn came, so no more steps ran".to_owned()];
                return self.commit(Outcome { warnings, ..Outcome::without_a_try(Next::Succeeded) }).await.map(drop);
            }
            fan_out.bind(&mut snapshot.record, files);
        }
        let mut plugins = plan.plugins.clone();
        if self.plan.is_none() {
            Arc::make_mut(&mut plugins).limits = self.plugins.limits.clone();
        }
        let job = Job {
            id: row.id.as_str().into(),
            lifecycle_id: row.lifecycle_id.as_str().into(),
            connector: plan.connector.clone(),
            trigger_index: row.trigger_index as usize,
            event: row.event.parse().map_err(Error::internal)?,
            parameters: row.parameters.0.clone().into(),
            record: snapshot.record.into(),
            plugins,
            egress: service.egress.clone(),
            session: service.scheduler.take_session(row.seq),
            rehearsal: None,
            library,
        };
        if row.parent_seq.is_none()
            && let Some(spread) = Spread::of(&job).await?
        {
            return self
                .commit(Outcome { spread: Some(spread), ..Outcome::without_a_try(Next::Continue) })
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
        self.run_steps(job).instrument(span).await
    }

    async fn run_steps(&self, mut job: Job) -> Result<()> {
        let mut progress = progress_of(&self.row)?;
        loop {
            let was_resumed = progress.is_suspended();
            let step_type = job.trigger().steps[progress.step].step_type.name.clone();
            let span = tracing::info_span!(
                "step",
                number = progress.step + 1,
                step_type,
                otel.status_code = tracing::field::Empty
            );
            let advance = Box::pin(job.advance(&mut progress)).instrument(span.clone()).await;
            if advance.report.error.is_some() {
                span.record("otel.status_code", "ERROR");
            }
            drop(span);
            self.service
                .metrics
                .step_duration
                .with_label_values(&[&self.connector_name, &step_type])
                .observe(advance.report.duration_ms / 1000.0);

            let is_suspended = advance.report.has_suspended();
            // A suspension may last for days, and a secret may be changed meanwhile.
            if matches!(advance.next, Next::Wait(_)) && !is_suspended {
                self.service.scheduler.keep_session(self.row.seq, job.session.clone());
            }
            let (report, progress, trace) = (Some(advance.report), Some(progress.clone()), current_trace());
            let outcome = Outcome {
                report,
                warnings: advance.warnings,
                changes: advance.changes,
                next: advance.next,
                progress,
                is_suspended,
                was_resumed,
                trace,
                spread: None,
            };
            if !self.commit(outcome).await? {
                return Ok(());
            }
        }
    }

    /// Says whether the worker is to go on. While the disk is full or the database away it keeps trying, so that a step that has
    /// finished is not run again.
    async fn commit(&self, outcome: Outcome) -> Result<bool> {
        let (outcome, seq, claim) = (Arc::new(Mutex::new(outcome)), self.row.seq, self.row.claim);
        loop {
            let (outcome, slot) = (outcome.clone(), self.slot.clone());
            let committed = self.service.write(move |work| {
                let row = InvocationRow::with_seq(work.sql, seq)?
                    .filter(|row| row.claim == claim && row.phase == Phase::Running);
                let goes_on = row.map_or(Ok(false), |row| work.record(row, &outcome.lock()))?;
                slot.lock().take_if(|_| !goes_on).into_iter().for_each(Slot::hand_back);
                Ok(goes_on)
            });
            match committed.await {
                Err(error) if matches!(error.code, ErrorCode::DiskFull | ErrorCode::Unavailable) => {
                    tracing::warn!(invocation = self.row.id, "a step's outcome waits to be stored: {error}");
                    tokio::time::sleep(STORE_PAUSE).await;
                }
                committed => return committed,
            }
        }
    }
}

impl Work<'_> {
    /// Says whether the run goes straight on to its next step.
    fn record(&mut self, mut row: InvocationRow, outcome: &Outcome) -> Result<bool> {
        if let Some(spread) = &outcome.spread {
            return self.spread(row, spread).map(|()| false);
        }
        if let Some(report) = &outcome.report {
            let step = report.number as i64;
            let mut whole = report.clone();
            if let Some(mut earlier) = traces::of_step::<StepReport>(self.sql, row.seq, step)? {
                earlier.absorb(whole);
                whole = earlier;
            }
            whole.trim_to(MAX_STEP_TRACE_BYTES);
            traces::put(self.sql, row.seq, step, self.now, &whole)?;
        }
        let cut_short = self.write_back(&row, &outcome.changes, outcome.trace.clone())?;
        for warning in outcome.warnings.iter().map(|warning| shorten(warning).into_owned()).chain(cut_short) {
            if row.warnings.0.len() < MAX_WARNINGS && !row.warnings.0.contains(&warning) {
                row.warnings.0.push(warning);
            }
        }
        if let Some(progress) = &outcome.progress {
            set_progress(&mut row, progress)?;
        }
        let reported = if outcome.was_resumed { wakes::forget_jobs(self.sql, row.seq)? } else { Vec::new() };
        match &outcome.next {
            Next::Continue => {
                row.save(self.sql)?;
                self.overtake(&row, row.steps_done)?;
            }
            Next::Wait(wake_on) => {
                if outcome.is_suspended && !outcome.was_resumed {
                    self.end_trial(&row.connector_id)?;
                }
                if outcome.is_suspended && row.file_id.is_some() && row.parent_seq.is_none() && !row.lets_others_pass {
                    row.lets_others_pass = true;
                    self.look_at_line(&row);
                }
                self.put_to_sleep(&mut row, wake_on, &reported)?;
            }
            Next::Succeeded => {
                // `$temp` is of no more use, and may be large.
                row.progress = Json::default();
                self.end(&mut row, Status::Succeeded, None)?;
            }
            Next::Failed(failure) => self.fail(&mut row, failure.clone())?,
        }
        Ok(matches!(outcome.next, Next::Continue))
    }
}
