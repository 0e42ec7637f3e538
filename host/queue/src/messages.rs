//! Runs that no change to the record starts: those of a stream's record, a webhook's delivery and a schedule.
//!
//! Without a `bind`, such a run's row has its stream or nothing in place of a project, and its ordering key in place of an
//! asset. With one, it is a run on that project or asset like any other.

use serde_json::Value;
use stepwell_config::{AssetKey, Bind, Event};
use stepwell_contract::Failure;

use stepwell_base::{Error, ErrorCode, Result};
use stepwell_record::{asset_value, find_bound, permitted_on, project_value};
use stepwell_resources::Definition;
use stepwell_store::Json;

use crate::cause::{MAX_HOPS, new_run};
use crate::failures::{chain_too_deep, disabled};
use crate::run::{Snapshot, plan_of};
use crate::tables::invocations;
use crate::tables::invocations::{InvocationRow, Phase};
use crate::work::Work;
use stepwell_record::Cause;

pub(crate) struct Message {
    event: Event,
    /// What its steps see of it.
    record: Value,
    /// The same for messages whose runs must keep their order.
    ordering_key: String,
    cause: Cause,
    pub stream_id: Option<String>,
    /// The snapshot that its unbound runs share.
    event_seq: Option<i64>,
}

impl Message {
    pub fn new(event: Event, record: Value, ordering_key: String, cause: Cause) -> Self {
        Self { event, record, ordering_key, cause, stream_id: None, event_seq: None }
    }
}

/// Gives no run if the trigger's filter does not pass the message.
pub(crate) fn start_run(
    work: &mut Work,
    connector: &Definition,
    index: usize,
    message: &mut Message,
) -> Result<Option<InvocationRow>> {
    let trigger = &connector.plan.connector.triggers[index];
    if !trigger.filter.passes_message(&message.record) {
        return Ok(None);
    }
    let mut row = InvocationRow {
        trigger_index: index as i64,
        parameters: Json(trigger.parameters.defaults()),
        project_id: message.stream_id.clone().unwrap_or_default(),
        subject_id: message.ordering_key.clone(),
        ..new_run(&message.cause, connector, message.event, work.now)
    };
    let mut snapshot = Snapshot::of(message.record.clone(), message.cause.trace.clone());
    if let Some(plan) = &trigger.bind {
        bind(work, plan, &mut row, &mut snapshot)?;
    }
    if snapshot.unbound.is_none() && !trigger.filter.matches(&snapshot.record, &|_| None) {
        return Ok(None);
    }
    row.event_seq = match message.event_seq.filter(|_| trigger.bind.is_none()) {
        Some(shared) => shared,
        None => invocations::add_snapshot(work.sql, &snapshot)?,
    };
    if trigger.bind.is_none() {
        message.event_seq = Some(row.event_seq);
    }
    if message.cause.hops > MAX_HOPS {
        work.add_not_applicable(row.clone(), Phase::Ended, Some(chain_too_deep()))?;
    } else if connector.is_tripped && message.event == Event::WEBHOOK {
        work.add_not_applicable(row.clone(), Phase::Missed, Some(disabled()))?;
    } else {
        work.enqueue(&mut row)?;
    }
    Ok(Some(row))
}

/// Makes the run one on its project or asset. If there is none, the snapshot says why, and the run will fail with that.
fn bind(work: &Work, plan: &Bind, row: &mut InvocationRow, snapshot: &mut Snapshot) -> Result<()> {
    let find = |(project, asset): (String, Option<AssetKey>)| {
        let (project, asset) = find_bound(work.sql, &project, asset.as_ref(), &row.connector_id)?;
        let permitted = permitted_on(&work.write.definitions, &project, asset.as_ref());
        if permitted.iter().any(|connector| connector.id == row.connector_id) {
            return Ok((project, asset));
        }
        let name = asset.as_ref().map_or(&project.name, |asset| &asset.name);
        let fix = "add it to the template's `permittedConnectorIds`";
        Err(Error::invalid(format!("no template permits this connector on `{name}`; {fix}")))
    };
    let failure = match plan.resolve(&snapshot.record).map(find) {
        Ok(Ok((project, asset))) => {
            snapshot.record["project"] = project_value(&project);
            if let Some(asset) = &asset {
                snapshot.record["asset"] = asset_value(asset);
            }
            row.subject_id = asset.map_or_else(|| project.id.clone(), |asset| asset.id);
            (row.project_id, snapshot.unbound) = (project.id, None);
            return Ok(());
        }
        Ok(Err(error)) if matches!(error.code, ErrorCode::NotFound | ErrorCode::Conflict | ErrorCode::Invalid) => {
            Failure::permanent("BindFailed", error.message)
        }
        Ok(Err(error)) => return Err(error),
        Err(failure) => failure,
    };
    snapshot.unbound = Some(failure.at("in `bind`"));
    Ok(())
}

/// For a run that is queued again: its asset may be there by now.
pub(crate) fn bind_again(work: &Work, row: &mut InvocationRow) -> Result<()> {
    if row.event.parse::<Event>().is_ok_and(|event| event.resource.is_of_the_record()) {
        return Ok(());
    }
    let mut snapshot: Snapshot = invocations::snapshot(work.sql, row.event_seq)?;
    if snapshot.unbound.take().is_none() {
        return Ok(());
    }
    let plan = plan_of(work, row)?;
    if let Some(plan) =
        plan.connector.triggers.get(row.trigger_index as usize).and_then(|trigger| trigger.bind.as_ref())
    {
        bind(work, plan, row, &mut snapshot)?;
    }
    invocations::replace_snapshot(work.sql, row.event_seq, &snapshot)?;
    Ok(row.save_subject(work.sql)?)
}
