//! One try of one step, from filling in its config to deciding what comes next.

use std::sync::Arc;
use std::time::Instant;

use futures::FutureExt;
use serde_json::Value;
use stepwell_config::{OnError, Response, Step, Verdict};
use stepwell_contract::{Failure, Headers, Result, SecretToken, Security};
use stepwell_egress::{Access, StepEgress};
use stepwell_sandbox::{CallReport, Ending, LogLevel, Suspension, Wake};

use crate::input::Input;
use crate::job::Job;
use crate::route::{Found, Routed};
use crate::{Changes, Progress, StepReport, StepStatus, external_id, retry, route};

pub struct Advance {
    pub report: StepReport,
    pub warnings: Vec<String>,
    /// To be committed together with the new progress.
    pub changes: Changes,
    pub next: Next,
}

#[derive(Debug)]
pub enum Next {
    Continue,
    /// Until the first of these happens.
    Wait(Vec<Wake>),
    Succeeded,
    Failed(Failure),
}

/// What [`Job::ask`] has come to. There may be a response even if the step has failed.
pub struct Answer {
    pub result: Result<()>,
    /// JSON text.
    pub response: Option<String>,
    pub head: Option<(u16, Headers)>,
}

impl Answer {
    pub fn into_response(self) -> Result<Response> {
        self.result.and_then(|()| parse_response(self.response, self.head))
    }
}

enum Tried {
    Done(Box<Routed>),
    Suspended(Suspension),
}

impl Tried {
    fn done(routed: Routed) -> Self {
        Self::Done(Box::new(routed))
    }
}

/// What a try leaves behind, however it ends.
struct Notes {
    report: StepReport,
    warnings: Vec<String>,
    is_fatal: bool,
}

impl Job {
    /// Tries the step that `progress` points at, and moves `progress` and the job's own record on.
    pub async fn advance(&mut self, progress: &mut Progress) -> Advance {
        let connector = self.connector.clone();
        let steps = &connector.triggers[self.trigger_index].steps;
        let (index, step, started) = (progress.step, &steps[progress.step], Instant::now());
        let mut notes = Notes { report: StepReport::not_run(index, step), warnings: Vec::new(), is_fatal: false };
        notes.report.tries = u32::from(progress.resumption().is_none() || progress.failed_tries > 0);
        self.renew_key_if_changed(progress);
        let tried = self.try_step(progress, &mut notes).await;
        let Notes { mut report, mut warnings, is_fatal } = notes;
        report.duration_ms = started.elapsed().as_micros() as f64 / 1000.0;
        report.error = tried.as_ref().err().cloned();

        let place = format!("step {} ({})", index + 1, step.step_type.name);
        let go_on = |progress: &mut Progress| {
            progress.finish_step();
            if progress.step < steps.len() { Next::Continue } else { Next::Succeeded }
        };
        let mut changes = Changes::default();
        let (status, next) = match tried {
            Ok(Tried::Done(routed)) => {
                progress.has_external_id |= !routed.changes.connected.is_empty();
                (progress.temp, changes, report.lookup) = (routed.temp, routed.changes, routed.lookup);
                (StepStatus::Succeeded, go_on(progress))
            }
            Ok(Tried::Suspended(suspension)) => {
                progress.suspend(&suspension.state);
                (StepStatus::Waiting, Next::Wait(suspension.wake_on))
            }
            Err(failure) => {
                progress.failed_tries += 1;
                self.note_sent(progress, &failure);
                match retry::delay(&failure, progress.failed_tries, step.retry_count, step.sleep_time) {
                    Some(delay) => (StepStatus::Waiting, Next::Wait(vec![Wake::After(delay)])),
                    None if step.on_error == OnError::RecordAndContinue && !is_fatal => {
                        warnings.push(format!("failed, and the run went on: {failure}"));
                        (StepStatus::Failed, go_on(progress))
                    }
                    None => (StepStatus::Failed, Next::Failed(failure.at(&place))),
                }
            }
        };
        report.status = status;
        if !changes.is_empty() && matches!(next, Next::Continue) {
            changes.apply_to(Arc::make_mut(&mut self.record));
        }
        let mut seen = std::collections::HashSet::new();
        warnings.retain(|warning| seen.insert(warning.clone()));
        let warnings = warnings.into_iter().map(|warning| format!("{place}: {warning}")).collect();
        Advance { report, warnings, changes, next }
    }

    /// Runs the trigger's one step once, and routes nothing. `payload` takes the place of the config's own.
    pub async fn ask(&self, payload: Option<Value>) -> Answer {
        match self.call(&mut Progress::default(), payload).await {
            Ok((input, call)) => {
                let suspended = || Failure::other("CannotWait", "the step has suspended, and its caller cannot wait");
                let result = call
                    .result
                    .and_then(|ending| if matches!(ending, Ending::Done) { Ok(()) } else { Err(suspended()) });
                Answer {
                    result: result.map_err(|failure| input.egress.hide_in(failure)),
                    response: call.response,
                    head: call.head,
                }
            }
            Err(failure) => Answer { result: Err(failure), response: None, head: None },
        }
    }

    async fn call(&self, progress: &mut Progress, payload: Option<Value>) -> Result<(Arc<Input>, CallReport)> {
        let step = &self.trigger().steps[progress.step];
        let new_token = |field: &String| SecretToken {
            field: field.clone(),
            token: format!("secret{}", uuid::Uuid::new_v4().simple()),
        };
        let tokens: Vec<SecretToken> = step.secret_fields.iter().map(new_token).collect();
        let run = self.variables(progress, &tokens);
        let name = &step.step_type.name;
        let (provider, limits) = (self.plugins.providing(&step.step_type)?, self.plugins.limits_of(&step.step_type));
        let mut prepared = step.prepare(self.scope(&run))?;
        let security = self.with_inherited_role(prepared.security, progress.step);
        let access = Access { grants: prepared.grants, security, tokens };
        let egress = Arc::new(StepEgress::new(self.egress.clone(), self.session.clone(), access));
        let resumption = progress.resumption();
        let input = Arc::new(Input {
            job: self.clone(),
            step_index: progress.step,
            key_generation: progress.key_generation,
            run,
            payload,
            resumption,
            egress: egress.clone(),
            found_assets: Default::default(),
        });
        self.rehearsal.iter().for_each(|rehearsal| rehearsal.before_call(&mut prepared.config));
        let config = prepared.config.to_string();
        let call =
            self.plugins.sandbox.run_step(&provider.plugin, &limits, name.clone(), config, input.clone(), egress).await;
        self.rehearsal.iter().for_each(|rehearsal| rehearsal.after_call(input.resumption.is_some(), &call));
        Ok((input, call))
    }

    /// A step with no security of its own reads stored output as the step that has asked for that output.
    fn with_inherited_role(&self, own: Security, step_index: usize) -> Security {
        let steps = &self.trigger().steps;
        if steps[step_index].security.is_some() || steps[step_index].output.stored().next().is_none() {
            return own;
        }
        let earlier = steps[..step_index]
            .iter()
            .rev()
            .filter_map(|step| step.security.as_ref())
            .find(|plan| plan.fixed_role.is_some());
        let Some(Security { role_arn, external_id, region, .. }) = earlier.map(|plan| plan.written.clone()) else {
            return own;
        };
        Security { role_arn, external_id, region, ..own }
    }

    async fn try_step(&self, progress: &mut Progress, notes: &mut Notes) -> Result<Tried> {
        let (input, mut call) = self.call(progress, None).await?;
        notes.is_fatal = call.is_fatal;
        notes.report.logs = std::mem::take(&mut call.logs);
        let details = std::mem::take(&mut call.details).into_iter();
        notes.report.details = details
            .map(|(name, value)| (input.egress.hide_secrets(&name), input.egress.hide_secrets(&value)))
            .collect();
        let mut tried = conclude(&input, call, progress, &mut notes.warnings).await;

        let egress = &input.egress;
        notes.report.requests = egress.take_exchanges();
        if let Ok(Tried::Done(routed)) = &mut tried {
            external_id::keep(&input, routed, notes.report.requests.last()).await?;
        }
        notes.report.logs.iter_mut().for_each(|line| line.message = egress.hide_secrets(&line.message));
        notes.warnings.extend(
            notes
                .report
                .logs
                .iter()
                .filter(|line| line.level == LogLevel::Warn)
                .take(10)
                .map(|line| line.message.clone()),
        );
        notes.warnings.extend(egress.take_warnings());
        tried.map_err(|failure| egress.hide_in(failure))
    }
}

/// Judges a finished call, and routes its output if it has succeeded.
async fn conclude(
    input: &Input,
    mut call: CallReport,
    progress: &Progress,
    warnings: &mut Vec<String>,
) -> Result<Tried> {
    let (step, is_dry_run) = (input.step(), input.job.egress.is_dry_run());
    let failure = match std::mem::replace(&mut call.result, Ok(Ending::Done)) {
        Ok(Ending::Suspended(suspension)) if !is_dry_run => return Ok(Tried::Suspended(suspension)),
        Ok(_) if is_dry_run => return route::stand_ins(input, progress).map(Tried::done),
        Ok(_) if let Some(lookup) = &step.lookup => {
            return route::lookup::route(input, lookup, Found::read(call.response.as_deref())?, progress, warnings)
                .map(Tried::done);
        }
        Ok(_) => None,
        Err(failure) if step.success.is_none() => return Err(failure),
        Err(failure) => Some(failure),
    };
    let response = read_response(step, &mut call)?;
    match (step.success.as_ref().map(|conditions| conditions.judge(failure.is_none(), &response)), failure) {
        (Some(Verdict::NotYet(cause)), _) => {
            let message =
                format!("`successConditions` are not met: {cause}; raise `retryCount` or `sleepTime` to wait longer");
            Err(Failure::permanent(retry::CONDITIONS_NOT_MET, message))
        }
        (Some(Verdict::Failed), Some(failure)) => Err(failure),
        _ => route::route(input, response, call, progress, warnings).boxed().await.map(Tried::done),
    }
}

/// Parses the response only if something will look at it.
fn read_response(step: &Step, call: &mut CallReport) -> Result<Response> {
    let is_read = step.success.is_some() || !step.captures.is_empty() || !step.output.is_empty();
    if is_read { parse_response(call.response.take(), call.head.take()) } else { Ok(Response::default()) }
}

fn parse_response(text: Option<String>, head: Option<(u16, Headers)>) -> Result<Response> {
    let body = serde_json::from_str(text.as_deref().unwrap_or("null")).map_err(|error| {
        Failure::permanent("InvalidResponse", format!("the step's response cannot be read as JSON: {error}"))
    })?;
    let (status, headers) = head.unzip();
    let headers = headers.into_iter().flatten().map(|(name, value)| (name.to_ascii_lowercase(), value)).collect();
    Ok(Response { body, status, headers })
}
