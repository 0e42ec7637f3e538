//! Queues again all that a connector has not delivered: its failed and blocked runs, and the events that it missed.

use std::collections::HashSet;
use std::sync::Arc;

use serde::{Deserialize, Serialize};
use stepwell_contract::Failure;
use stepwell_store::Json;
use stepwell_store::tables::connectors;
use stepwell_store::tables::invocations::{InvocationRow, Phase, Recovery, undelivered};
use utoipa::ToSchema;

use super::control::still_tripped;
use super::latest::{Obstacle, Versions};
use super::overtaking::overtaken;
use super::retry::require_enabled;
use crate::resources::Definition;
use crate::work::Work;
use crate::{Result, Service};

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

impl Work<'_> {
    fn replay(&mut self, connector: Arc<Definition>, force: bool) -> Result<Replayed> {
        connector.require_valid()?;
        if connector.plan.connector.failure_policy.is_some() {
            self.begin_trial(&connector.id)?;
        }
        let (mut done, mut versions) = (Replayed::default(), Versions::new(connector.clone()));
        // Assets and files with a run that is kept, which a later one would overtake.
        let mut blocked = HashSet::new();
        for seq in undelivered::owed(self.sql, &connector.id)? {
            let Some(mut row) = InvocationRow::with_seq(self.sql, seq)? else { continue };
            let target = (row.subject_id.clone(), row.file_id.clone());
            if let Some(later_id) = row.overtaken_by.as_ref().filter(|_| !force) {
                if row.phase == Phase::Missed {
                    (row.phase, row.ended_at, row.error) =
                        (Phase::Ended, Some(self.now), Json(Some(overtaken(later_id))));
                    row.save(self.sql)?;
                }
                done.overtaken += 1;
                continue;
            } else if blocked.contains(&target) {
                done.kept += 1;
                continue;
            }
            match self.move_to_latest(&mut row, &mut versions, None)? {
                Ok(()) => {
                    // It starts afresh, so that another trip leaves it unsent.
                    row.started_at = None;
                    row.recovery = Some(if force { Recovery::Forced } else { Recovery::Replayed });
                    self.requeue(&mut row)?;
                    done.replayed += 1;
                }
                Err(Obstacle::FilteredOut) => {
                    let reason = Failure::permanent("FilteredOut", Obstacle::FilteredOut.explain(&row));
                    self.drop_owed(&mut row, reason)?;
                    done.filtered_out += 1;
                }
                Err(obstacle) => {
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
}

impl Service {
    /// Undoes a failure policy's trip. Replaying in the same write keeps an asset's old events ahead of its new ones.
    pub async fn enable(self: &Arc<Self>, connector: String, replay: bool, force: bool) -> Result<Replayed> {
        self.write(move |work| {
            let connector = work.connector(&connector)?;
            require_enabled(&connector)?;
            connectors::set_tripped(work.sql, &connector.id, false)?;
            work.redefine()?;
            if replay { work.replay(connector, force) } else { Ok(Replayed::default()) }
        })
        .await
    }

    pub async fn replay(self: &Arc<Self>, connector: String, force: bool) -> Result<Replayed> {
        self.write(move |work| {
            let connector = work.connector(&connector)?;
            require_enabled(&connector)?;
            if connector.is_tripped { Err(still_tripped(&connector)) } else { work.replay(connector, force) }
        })
        .await
    }
}
