//! Queues again all that a connector has not delivered: its failed and blocked runs, and the events that it missed.

use std::collections::HashSet;
use std::sync::Arc;

use serde::{Deserialize, Serialize};
use stepwell_contract::Failure;
use utoipa::ToSchema;

use stepwell_base::Result;
use stepwell_resources::Definition;
use stepwell_store::Json;

use crate::ending::drop_owed;
use crate::failures::{overtaken, require_enabled, still_tripped};
use crate::half_open::half_open_breaker;
use crate::latest::{Obstacle, Versions, move_to_latest};
use crate::queue::Queue;
use crate::tables::invocations::{InvocationRow, Phase, Recovery};
use crate::tables::{connector_states, undelivered};
use crate::work::Work;

#[derive(Default, Serialize, Deserialize, ToSchema)]
#[serde(rename_all = "camelCase", default)]
pub struct Replayed {
    /// How many runs are queued again.
    #[schema(required = true)]
    pub replayed: u64,
    /// How many are not, since later runs have overtaken them. Absent if none, as are the fields below.
    #[serde(skip_serializing_if = "is_zero")]
    pub overtaken: u64,
    /// How many are given up, since their trigger's filter no longer passes them.
    #[serde(skip_serializing_if = "is_zero")]
    pub filtered_out: u64,
    /// How many cannot run on the connector as it is now, or are behind one that cannot. They stay for a later replay.
    #[serde(skip_serializing_if = "is_zero")]
    pub kept: u64,
    /// The first of those, and why.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub kept_because: Option<String>,
}

fn is_zero(count: &u64) -> bool {
    *count == 0
}

pub(crate) enum Requeued {
    Yes,
    Overtaken,
    FilteredOut,
    Kept(Obstacle),
}

/// Queues one undelivered run again, on the connector's latest version if `versions` are given.
pub(crate) fn requeue_owed(
    work: &mut Work,
    row: &mut InvocationRow,
    versions: Option<&mut Versions>,
    force: bool,
) -> Result<Requeued> {
    if !force && let Some(later_id) = row.overtaken_by.as_ref() {
        if row.phase == Phase::Missed {
            row.phase = Phase::Ended;
            row.ended_at = Some(work.now);
            row.error = Json(Some(overtaken(later_id)));
            row.save(work.sql)?;
        }
        return Ok(Requeued::Overtaken);
    }
    match versions.map(|versions| move_to_latest(work, row, versions, None)).transpose()? {
        Some(Ok(())) | None => {
            // It starts afresh, so that another trip leaves it unsent.
            row.started_at = None;
            row.recovery = Some(if force { Recovery::Forced } else { Recovery::Replayed });
            work.requeue(row)?;
            Ok(Requeued::Yes)
        }
        Some(Err(Obstacle::FilteredOut)) => {
            let reason = Failure::permanent("FilteredOut", Obstacle::FilteredOut.explain(row));
            drop_owed(work, row, reason)?;
            Ok(Requeued::FilteredOut)
        }
        Some(Err(obstacle)) => Ok(Requeued::Kept(obstacle)),
    }
}

fn replay(work: &mut Work, connector: Arc<Definition>, force: bool) -> Result<Replayed> {
    connector.require_valid()?;
    if connector.plan.connector.failure_policy.is_some() {
        half_open_breaker(work, &connector.id)?;
    }
    let mut done = Replayed::default();
    let mut versions = Versions::new(connector.clone());
    // Assets and files with a run that is kept, which a later one would overtake.
    let mut blocked = HashSet::new();
    for seq in undelivered::owed(work.sql, &connector.id)? {
        let Some(mut row) = InvocationRow::with_seq(work.sql, seq)? else { continue };
        let target = (row.subject_id.clone(), row.file_id.clone());
        if blocked.contains(&target) && (force || row.overtaken_by.is_none()) {
            done.kept += 1;
            continue;
        }
        match requeue_owed(work, &mut row, Some(&mut versions), force)? {
            Requeued::Yes => done.replayed += 1,
            Requeued::Overtaken => done.overtaken += 1,
            Requeued::FilteredOut => done.filtered_out += 1,
            Requeued::Kept(obstacle) => {
                done.kept += 1;
                done.kept_because.get_or_insert_with(|| format!("{}: {}", row.id, obstacle.explain(&row)));
                if obstacle != Obstacle::NoTrigger {
                    blocked.insert(target);
                }
            }
        }
    }
    Ok(done)
}

impl Queue {
    /// Undoes a failure policy's trip. Replaying in the same write keeps an asset's old events ahead of its new ones.
    pub async fn enable(self: &Arc<Self>, connector: String, then_replay: bool, force: bool) -> Result<Replayed> {
        self.write(move |work| {
            let connector = work.write.definitions.require_connector(&connector)?;
            require_enabled(&connector)?;
            connector_states::set_tripped(work.sql, &connector.id, false)?;
            work.write.redefine()?;
            work.queue.scheduler.expect_alarm(work.now);
            if then_replay { replay(work, connector, force) } else { Ok(Replayed::default()) }
        })
        .await
    }

    pub async fn replay(self: &Arc<Self>, connector: String, force: bool) -> Result<Replayed> {
        self.write(move |work| {
            let connector = work.write.definitions.require_connector(&connector)?;
            require_enabled(&connector)?;
            if connector.is_tripped { Err(still_tripped(&connector)) } else { replay(work, connector, force) }
        })
        .await
    }
}
