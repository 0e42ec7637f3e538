//! What operators do to runs: start them by hand, and cancel them.

use std::sync::Arc;

use serde::{Deserialize, Serialize};
use serde_json::{Map, Value};
use stepwell_config::{Event, EventName, Resource, ResourceKind};
use utoipa::ToSchema;

use stepwell_base::{Error, IdempotencyKey, Result};
use stepwell_record::{AssetPath, Cause, Events, FileRow, find_file, permitted_on};
use stepwell_resources::{Write, require};
use stepwell_store::Window;

use crate::ending::{cancel, drop_owed};
use crate::failures::{cancelled, still_tripped};
use crate::history::Invocation;
use crate::matching::raise_on_demand;
use crate::queue::Queue;
use crate::run::require_run;
use crate::schedules::run_now;
use crate::tables::invocations::Recovery;
use crate::work::Work;

#[derive(Deserialize, ToSchema)]
#[serde(deny_unknown_fields)]
pub struct TriggerRequest {
    /// Without it, the connector's schedules run now.
    project: Option<String>,
    /// Only this one of its schedules, counted from 1.
    #[serde(default, deserialize_with = "stepwell_base::whole_number::read")]
    #[schema(minimum = 1, maximum = 256)]
    schedule: Option<i64>,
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

fn trigger(work: &mut Work, connector: &str, request: TriggerRequest, cause: Cause) -> Result<Started> {
    let sql = work.sql;
    let connector = work.write.definitions.require_connector(connector)?;
    let name = connector.name.clone();
    let require_ready = || match connector.plan.connector.enabled {
        _ if connector.is_tripped => Err(still_tripped(&connector)),
        true => Ok(()),
        false => Err(Error::invalid(format!("`{name}` is disabled; apply it with `enabled: true`"))),
    };
    let is_bare = request.asset.is_none() && request.file.is_none() && request.parameters.is_empty();
    let project = match request.project {
        Some(project) if request.schedule.is_none() => project,
        None if is_bare => {
            require_ready()?;
            return Ok(Started { invocation_ids: run_now(work, &connector, request.schedule)? });
        }
        Some(_) => return Err(Error::invalid("a schedule's run takes its project from `bind`; leave out `project`")),
        None => return Err(Error::invalid("say which `project`; only a schedule runs without one")),
    };
    let (project, asset) = match request.asset {
        Some(asset) => AssetPath { project, asset }.find(sql).map(|(project, asset)| (project, Some(asset)))?,
        None if request.file.is_some() => return Err(Error::invalid("say which `asset` the `file` is in")),
        None => (require(sql, ResourceKind::Project, &project)?, None),
    };
    require_ready()?;
    if !permitted_on(&work.write.definitions, &project, asset.as_ref())
        .iter()
        .any(|permitted| permitted.id == connector.id)
    {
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
    let events = Events::new(cause, &project, asset.as_ref());
    let events = match files {
        Some(files) => events.on_files(files.into_iter().map(|file| (file, &[EventName::OnDemand][..])).collect()),
        None => events.on_subject(EventName::OnDemand),
    };
    let invocation_ids = raise_on_demand(work, events, connector, request.parameters)?;
    if invocation_ids.is_empty() {
        return Err(Error::invalid(format!(
            "no trigger of `{name}` matches: it needs `onDemand` for this resource, and a `filter` that passes"
        )));
    }
    Ok(Started { invocation_ids })
}

impl Queue {
    pub async fn trigger(
        self: &Arc<Self>,
        connector: String,
        request: TriggerRequest,
        once: Option<IdempotencyKey>,
    ) -> Result<Started> {
        let cause = Cause::of_user();
        let queue = self.clone();
        let start = move |write: &mut Write| queue.work_in(write, |work| trigger(work, &connector, request, cause));
        self.registry.write(move |write| write.once(once, start)).await
    }

    /// A request that is on its way may still arrive. A run that has failed or was missed is kept out of replays.
    pub async fn cancel(self: &Arc<Self>, id: String) -> Result<Invocation> {
        self.write(move |work| {
            let mut row = require_run(work.sql, &id)?;
            if row.recovery == Some(Recovery::Owed) {
                drop_owed(work, &mut row, cancelled())?;
            } else if row.status.has_ended() {
                return Err(Error::conflict(format!("this invocation has ended already, as {}", row.status.name())));
            } else {
                cancel(work, &mut row)?;
            }
            Invocation::of(work.sql, row)
        })
        .await
    }
}
