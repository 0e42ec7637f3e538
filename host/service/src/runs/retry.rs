//! An operator's retry of one run.

use std::sync::Arc;

use serde::Deserialize;
use stepwell_contract::Status;
use stepwell_store::tables::invocations::{InvocationRow, Recovery};
use stepwell_store::tables::resources::ResourceRow;
use utoipa::ToSchema;

use super::Invocation;
use super::control::still_tripped;
use super::fan_out::Role;
use super::history::require_run;
use super::latest::Versions;
use super::overtaking::overtaken;
use crate::resources::Definition;
use crate::work::Work;
use crate::{Error, Result, Service};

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
    #[serde(default, deserialize_with = "crate::whole_number::read")]
    #[schema(minimum = 1, maximum = 256)]
    from_step: Option<i64>,
}

pub(super) fn require_enabled(connector: &Definition) -> Result<()> {
    if connector.plan.connector.enabled {
        return Ok(());
    }
    let name = &connector.name;
    Err(Error::conflict(format!("`{name}` is disabled by its own config; apply it with `enabled: true` first")))
}

impl Work<'_> {
    fn retry(&mut self, row: &mut InvocationRow, request: &RetryRequest) -> Result<()> {
        let Some(connector) = self.definitions.connectors.get(&row.connector_id).cloned() else {
            let name = ResourceRow::name_of(self.sql, &row.connector_id)?;
            return Err(Error::conflict(format!(
                "the connector `{name}` has been deleted, so its runs cannot be retried; trigger a run of another"
            )));
        };
        if let Some(Role::Child { parent_id, .. }) = Role::of(row) {
            return Err(Error::conflict(format!(
                "this invocation is part of a fan-out; retry its parent, {parent_id}"
            )));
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
            && let Some(later_id) = self.overtaker_of(row)?
        {
            return Err(Error::conflict(overtaken(&later_id).message));
        }
        let from_step = request.from_step.map(|number| usize::try_from(number).unwrap_or(0));
        let mut versions = Versions::new(connector.clone());
        if request.latest {
            connector.require_valid()?;
            if let Err(obstacle) = self.move_to_latest(row, &mut versions, from_step)? {
                return Err(Error::conflict(obstacle.explain(row)));
            }
        }
        if let Some(number) = from_step {
            self.move_to_step(row, &mut versions, number)?;
        }
        row.recovery = Some(if request.force { Recovery::Forced } else { Recovery::Retried });
        self.requeue(row)
    }
}

impl Service {
    pub async fn retry(self: &Arc<Self>, id: String, request: RetryRequest) -> Result<Invocation> {
        self.write(move |work| {
            let mut row = require_run(work.sql, &id)?;
            work.retry(&mut row, &request)?;
            Invocation::of(work.sql, row)
        })
        .await
    }
}
