//! A trigger's `bind`, which gives a message's run a project and an asset.

use stepwell_config::{AssetKey, Bind, Event};
use stepwell_contract::Failure;

use stepwell_base::{Error, ErrorCode, Result};
use stepwell_record::{asset_value, find_bound, permitted_on, project_value};
use stepwell_resources::{Definitions, Registry};
use stepwell_store::Sql;

use crate::run::{Snapshot, plan_of};
use crate::tables::invocations;
use crate::tables::invocations::InvocationRow;

/// Makes the run one on its project or asset. If there is none, the snapshot says why, and the run will fail with that.
pub(crate) fn bind(
    sql: &dyn Sql,
    definitions: &Definitions,
    plan: &Bind,
    row: &mut InvocationRow,
    snapshot: &mut Snapshot,
) -> Result<()> {
    let find = |(project, asset): (String, Option<AssetKey>)| {
        let (project, asset) = find_bound(sql, &project, asset.as_ref(), &row.connector_id)?;
        let permitted = permitted_on(definitions, &project, asset.as_ref());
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
pub(crate) fn bind_again(
    sql: &dyn Sql,
    registry: &Registry,
    definitions: &Definitions,
    row: &mut InvocationRow,
) -> Result<()> {
    if row.event.parse::<Event>().is_ok_and(|event| event.resource.is_of_the_record()) {
        return Ok(());
    }
    let mut snapshot: Snapshot = invocations::snapshot(sql, row.event_seq)?;
    if snapshot.unbound.take().is_none() {
        return Ok(());
    }
    let plan = plan_of(sql, registry, definitions, row)?;
    if let Some(plan) =
        plan.connector.triggers.get(row.trigger_index as usize).and_then(|trigger| trigger.bind.as_ref())
    {
        bind(sql, definitions, plan, row, &mut snapshot)?;
    }
    invocations::replace_snapshot(sql, row.event_seq, &snapshot)?;
    Ok(row.save_subject(sql)?)
}
