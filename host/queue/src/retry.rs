//! An operator's retry of one run.

use std::sync::Arc;

use serde::Deserialize;
use stepwell_contract::Status;
use utoipa::ToSchema;

use stepwell_base::{Error, Result};
use stepwell_resources::ResourceRow;

use crate::failures::{overtaken, require_enabled, still_tripped};
use crate::history::Invocation;
use crate::latest::{Versions, move_to_latest, move_to_step};
use crate::overtaking::overtaker_of;
use crate::queue::Queue;
use crate::run::{Role, require_run};
use crate::tables::invocations::{InvocationRow, Recovery};
use crate::work::Work;

#[derive(Deserialize, ToSchema)]
#[serde(rename_all = "camelCase", deny_unknown_fields)]
pub struct RetryRequest {
    /// Use the connector as it is now, not the version that the run started with.
    #[serde(default)]
    latest: bool,
    /// Send it even if a later run on the same asset or file has overtaken it.
    #[serde(default)]
    force: bool,
    /// Go on from this step, counted from 1, and not from the one that failed.
    #[serde(default, deserialize_with = "stepwell_base::whole_number::read")]
    #[schema(minimum = 1, maximum = 256)]
    from_step: Option<i64>,
}

fn retry(work: &mut Work, row: &mut InvocationRow, request: &RetryRequest) -> Result<()> {
    let Some(connector) = work.write.definitions.connectors.get(&row.connector_id).cloned() else {
        let name = ResourceRow::name_of(work.sql, &row.connector_id)?;
        return Err(Error::conflict(format!(
            "the connector `{name}` has been deleted, so its runs cannot be retried; trigger a run of another"
        )));
    };
    if let Some(Role::Child { parent_id, .. }) = Role::of(row) {
        return Err(Error::conflict(format!("this invocation is part of a fan-out; retry its parent, {parent_id}")));
    } else if !matches!(row.recovery, Some(Recovery::Owed | Recovery::Dropped)) {
        return Err(Error::conflict(format!(
            "this invocation is {}; only one that is FAILED or DEPENDENCY_BLOCKED, or was missed, can be retried",
            row.status.name()
        )));
    } else if row.status == Status::NotApplicable && connector.is_tripped {
        return Err(still_tripped(&connector));
    }
    require_enabled(&connector)?;
    if !request.force
        && let Some(later_id) = overtaker_of(work.sql, row)?
    {
        return Err(Error::conflict(overtaken(&later_id).message));
    }
    let from_step = request.from_step.map(|number| usize::try_from(number).unwrap_or(0));
    let mut versions = Versions::new(connector.clone());
    if request.latest {
        connector.require_valid()?;
        if let Err(obstacle) = move_to_latest(work, row, &mut versions, from_step)? {
            return Err(Error::conflict(obstacle.explain(row)));
        }
    }
    if let Some(number) = from_step {
        move_to_step(work, row, &mut versions, number)?;
    }
    row.recovery = Some(if request.force { Recovery::Forced } else { Recovery::Retried });
    work.requeue(row)
}

impl Queue {
    pub async fn retry(self: &Arc<Self>, id: String, request: RetryRequest) -> Result<Invocation> {
        self.write(move |work| {
            let mut row = require_run(work.sql, &id)?;
            retry(work, &mut row, &request)?;
            Invocation::of(work.sql, row)
        })
        .await
    }
}
