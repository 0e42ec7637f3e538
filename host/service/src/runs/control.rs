//! What operators do to runs: start them, cancel them, and delete their connector.

use std::sync::Arc;

use serde::{Deserialize, Serialize};
use serde_json::{Map, Value};
use stepwell_config::{Event, EventName, Resource, ResourceKind};
use stepwell_contract::{Failure, Status};
use stepwell_store::Json;
use stepwell_store::tables::Window;
use stepwell_store::tables::assets::FileRow;
use stepwell_store::tables::invocations::{self, InvocationRow, Phase, Recovery, undelivered};
use utoipa::ToSchema;

use super::events::Demand;
use super::history::require_run;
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

pub(super) fn connector_deleted() -> Failure {
    Failure::other("ConnectorDeleted", "its connector was deleted before the run had ended, so no more steps ran")
}

fn cancelled() -> Failure {
    Failure::other("Cancelled", "the run was cancelled; retry it to go on from where it was")
}

pub(super) fn still_tripped(connector: &Definition) -> Error {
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
            Some(files) => {
                let demanded: Vec<_> = files.into_iter().map(|file| (file, &[EventName::OnDemand][..])).collect();
                events.on_files(&demanded)?
            }
            None => events.on_subject(EventName::OnDemand)?,
        }
        if events.started.is_empty() {
            return Err(Error::invalid(format!(
                "no trigger of `{name}` matches: it needs `onDemand` for this resource, and a `filter` that passes"
            )));
        }
        Ok(Started { invocation_ids: events.started })
    }

    pub(super) fn cancel(&mut self, row: &mut InvocationRow) -> Result<()> {
        self.give_up(row, cancelled())
    }

    /// Ends a run, and keeps it out of replays.
    pub(super) fn give_up(&mut self, row: &mut InvocationRow, reason: Failure) -> Result<()> {
        let (seq, claim) = (row.seq, row.claim);
        row.claim += 1;
        if row.started_at.is_some() {
            self.after_commit(move |service| service.scheduler.cancel(seq, claim));
            self.tell_others(&Notice::Cancelled(seq, claim))?;
        }
        self.end(row, Status::Failed, Some(reason))?;
        row.recovery = row.recovery.and(Some(Recovery::Dropped));
        Ok(row.save(self.sql)?)
    }

    /// Keeps a run that has ended undelivered out of replays. One that was missed then expires as others do.
    pub(super) fn drop_owed(&mut self, row: &mut InvocationRow, reason: Failure) -> Result<()> {
        if row.status == Status::NotApplicable {
            (row.phase, row.ended_at, row.error) = (Phase::Ended, Some(self.now), Json(Some(reason)));
        }
        row.recovery = Some(Recovery::Dropped);
        Ok(row.save(self.sql)?)
    }

    /// For a connector that has just been deleted.
    pub(crate) fn drop_runs_of(&mut self, connector_id: &str) -> Result<()> {
        for seq in invocations::unended(self.sql, connector_id)? {
            if let Some(mut row) = InvocationRow::with_seq(self.sql, seq)? {
                self.give_up(&mut row, connector_deleted())?;
            }
        }
        Ok(undelivered::forget(self.sql, connector_id)?)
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

    /// A request that is on its way may still arrive. A run that has failed or was missed is kept out of replays.
    pub async fn cancel(self: &Arc<Self>, id: String) -> Result<Invocation> {
        self.write(move |work| {
            let mut row = require_run(work.sql, &id)?;
            if row.recovery == Some(Recovery::Owed) {
                work.drop_owed(&mut row, cancelled())?;
            } else if row.status.has_ended() {
                return Err(Error::conflict(format!("this invocation has ended already, as {}", row.status.name())));
            } else {
                work.cancel(&mut row)?;
            }
            Invocation::of(work.sql, row)
        })
        .await
    }
}
