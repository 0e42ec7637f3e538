//! What operators do to runs: start, retry, cancel and replay.

use std::sync::Arc;

use serde::{Deserialize, Serialize};
use serde_json::{Map, Value};
use stepwell_config::{Event, EventName, Resource, ResourceKind};
use stepwell_contract::{Failure, Status};
use stepwell_store::Json;
use stepwell_store::tables::assets::FileRow;
use stepwell_store::tables::invocations::InvocationRow;
use stepwell_store::tables::{Window, connectors, traces, wakes};
use utoipa::ToSchema;

use super::events::{Demand, upstream_ids};
use super::fan_out::Role;
use super::history::require_run;
use super::waking::{progress_of, set_progress};
use super::{Cause, Events, Invocation};
use crate::cluster::Notice;
use crate::record::{AssetPath, find_file};
use crate::resources::{Definition, require};
use crate::work::Work;
use crate::{Error, Once, Result, Service};

#[derive(Deserialize, ToSchema)]
#[serde(deny_unknown_fields)]
pub struct TriggerRequest {
    project: String,
    /// Without it, the run is on the project. With it, on the asset, or on each file if the trigger is for files.
    asset: Option<String>,
    /// A path, or a file's id.
    file: Option<String>,
    #[serde(default)]
    #[schema(value_type = Object)]
    parameters: Map<String, Value>,
}

#[derive(Serialize, Deserialize, ToSchema)]
#[serde(rename_all = "camelCase")]
pub struct Started {
    pub invocation_ids: Vec<String>,
}

#[derive(Serialize, Deserialize, ToSchema)]
pub struct Replayed {
    /// How many missed events are queued again.
    pub replayed: u64,
}

fn still_tripped(connector: &Definition) -> Error {
    Error::conflict(format!(
        "its failure policy has disabled `{0}`; run `stepwell connector enable {0}` first",
        connector.name
    ))
}

impl Work<'_> {
    pub(crate) fn connector(&self, id_or_name: &str) -> Result<Arc<Definition>> {
        self.definitions.connector(id_or_name).cloned().ok_or_else(|| Error::not_found("connector", id_or_name))
    }

    fn trigger(&mut self, connector: &str, request: TriggerRequest, cause: Cause) -> Result<Started> {
        let (sql, connector) = (self.sql, self.connector(connector)?);
        let (project, asset) = match request.asset {
            Some(asset) => AssetPath { project: request.project, asset }
                .find(sql)
                .map(|(project, asset)| (project, Some(asset)))?,
            None if request.file.is_some() => return Err(Error::invalid("say which `asset` the `file` is in")),
            None => (require(sql, ResourceKind::Project, &request.project)?, None),
        };
        let name = connector.name.clone();
        if connector.is_tripped {
            return Err(still_tripped(&connector));
        } else if !connector.plan.connector.enabled {
            return Err(Error::invalid(format!("`{name}` is disabled; apply it with `enabled: true`")));
        } else if !self.permitted_on(&project, asset.as_ref()).iter().any(|permitted| permitted.id == connector.id) {
            return Err(Error::invalid(format!(
                "no template permits `{name}` here; add it to the template's `permittedConnectorIds`"
            )));
        }

        let is_for = |resource| {
            connector
                .plan
                .connector
                .triggers
                .iter()
                .any(|trigger| trigger.listens_to(Event::new(resource, EventName::OnDemand)))
        };
        let files = match (&asset, request.file) {
            (Some(asset), Some(file)) => Some(vec![find_file(sql, asset, &file)?]),
            (Some(asset), None) if !is_for(Resource::Asset) => Some(FileRow::list(sql, &asset.id, Window::ALL)?),
            _ => None,
        };
        let demand = Demand { connector, parameters: request.parameters };
        let mut events = Events::new(self, cause, &project, asset.as_ref()).demanded(demand);
        match files {
            Some(files) => files.iter().try_for_each(|file| events.on_file(file, &[EventName::OnDemand]))?,
            None => events.on_subject(EventName::OnDemand)?,
        }
        if events.started.is_empty() {
            return Err(Error::invalid(format!(
                "no trigger of `{name}` matches: it needs `onDemand` for this resource, and a `filter` that passes"
            )));
        }
        Ok(Started { invocation_ids: events.started })
    }

    /// Points a run at the same trigger of the connector as it is now. Says whether that trigger is still for its event.
    fn move_to_latest(&self, row: &mut InvocationRow, connector: &Definition) -> Result<bool> {
        let event: Event = row.event.parse().map_err(Error::internal)?;
        let triggers = &connector.plan.connector.triggers;
        let mut listening = (0..triggers.len()).filter(|index| triggers[*index].listens_to(event));
        let same_place = listening.clone().find(|index| *index as i64 == row.trigger_index);
        let Some(index) = same_place.or_else(|| listening.next().filter(|_| listening.next().is_none())) else {
            return Ok(false);
        };
        (row.connector_version, row.trigger_index, row.plugin_set) = (connector.version, index as i64, None);
        row.depends_on = Json(upstream_ids(&self.definitions, &triggers[index]));
        row.save_trigger(self.sql)?;
        Ok(true)
    }

    fn replay(&mut self, connector: &Definition) -> Result<Replayed> {
        let (mut replayed, mut after) = (0, None);
        loop {
            let rows = InvocationRow::missed(self.sql, &connector.id, Window { after, limit: 1000 })?;
            let Some(last) = rows.last() else { return Ok(Replayed { replayed }) };
            after = Some(last.seq);
            for mut row in rows {
                if self.move_to_latest(&mut row, connector)? {
                    self.requeue(&mut row)?;
                    replayed += 1;
                }
            }
        }
    }

    pub(super) fn cancel(&mut self, row: &mut InvocationRow) -> Result<()> {
        let (seq, claim) = (row.seq, row.claim);
        row.claim += 1;
        self.after_commit(move |service| service.scheduler.cancel(seq, claim));
        self.tell_others(&Notice::Cancelled(seq, claim))?;
        self.end(
            row,
            Status::Failed,
            Some(Failure::other("Cancelled", "the run was cancelled; retry it to go on from where it was")),
        )
    }

    pub(super) fn retry(&mut self, row: &mut InvocationRow, on_latest: bool) -> Result<()> {
        if !matches!(row.status, Status::Failed | Status::DependencyBlocked) {
            return Err(Error::conflict(format!(
                "this invocation is {}; only a FAILED or DEPENDENCY_BLOCKED one can be retried",
                row.status.name()
            )));
        }
        wakes::forget_jobs(self.sql, row.seq)?;
        let mut progress = progress_of(row)?;
        progress.restart_step();
        if on_latest {
            let connector = self.connector(&row.connector_id)?;
            if !self.move_to_latest(row, &connector)? {
                return Err(Error::conflict(format!(
                    "`{}` no longer has one trigger for `{}`; retry on the old version",
                    connector.name, row.event
                )));
            }
            let fans_out = connector.plan.connector.triggers[row.trigger_index as usize].fan_out.is_some();
            if fans_out != Role::of(row).is_some() && (progress.step > 0 || !fans_out) {
                return Err(Error::conflict(
                    "the trigger's `applyTo` has come or gone, so the run cannot go on; trigger a new run",
                ));
            }
            // What the earlier steps have done still counts only if they are still the same steps.
            let steps = &connector.plan.connector.triggers[row.trigger_index as usize].steps;
            let done: Vec<stepwell_engine::StepReport> = traces::of_invocation(self.sql, row.seq)?;
            let is_unmoved = |report: &stepwell_engine::StepReport| {
                steps.get(report.number - 1).is_some_and(|step| step.step_type.name == report.step_type)
            };
            if progress.step >= steps.len()
                || !done.iter().filter(|report| report.number <= progress.step).all(is_unmoved)
            {
                return Err(Error::conflict(
                    "the steps before the failed one have changed, so the run cannot go on from there; trigger a new run",
                ));
            }
        }
        set_progress(row, &progress)?;
        self.requeue(row)
    }
}

impl Service {
    pub async fn trigger(
        self: &Arc<Self>,
        connector: String,
        request: TriggerRequest,
        once: Option<Once>,
    ) -> Result<Started> {
        let cause = Cause::of_user();
        self.write(move |work| work.once(once, |work| work.trigger(&connector, request, cause))).await
    }

    /// Undoes a failure policy's trip. Replaying in the same write keeps the missed events ahead of new ones.
    pub async fn enable(self: &Arc<Self>, connector: String, replay: bool) -> Result<Replayed> {
        self.write(move |work| {
            let connector = work.connector(&connector)?;
            connectors::set_tripped(work.sql, &connector.id, false)?;
            work.redefine()?;
            if replay { work.replay(&connector) } else { Ok(Replayed { replayed: 0 }) }
        })
        .await
    }

    pub async fn replay(self: &Arc<Self>, connector: String) -> Result<Replayed> {
        self.write(move |work| match work.connector(&connector)? {
            connector if connector.is_tripped => Err(still_tripped(&connector)),
            connector => work.replay(&connector),
        })
        .await
    }

    pub async fn retry(self: &Arc<Self>, id: String, on_latest: bool) -> Result<Invocation> {
        self.write(move |work| {
            let mut row = require_run(work.sql, &id)?;
            if let Some(Role::Child { parent_id, .. }) = Role::of(&row) {
                return Err(Error::conflict(format!(
                    "this invocation is part of a fan-out; retry its parent, {parent_id}"
                )));
            }
            work.retry(&mut row, on_latest)?;
            Invocation::of(work.sql, row)
        })
        .await
    }

    /// A request that is on its way may still arrive.
    pub async fn cancel(self: &Arc<Self>, id: String) -> Result<Invocation> {
        self.write(move |work| {
            let mut row = require_run(work.sql, &id)?;
            if row.status.has_ended() {
                return Err(Error::conflict(format!("this invocation has ended already, as {}", row.status.name())));
            }
            work.cancel(&mut row)?;
            Invocation::of(work.sql, row)
        })
        .await
    }
}
