//! A piece of a retry or a cancellation by filter.

use std::sync::Arc;

use stepwell_base::Result;
use stepwell_resources::Definition;

use crate::ending::{cancel, drop_owed};
use crate::failures::cancelled;
use crate::half_open::half_open_breaker;
use crate::latest::Versions;
use crate::replay::{Requeued, requeue_owed};
use crate::tables::batch_operations::{BatchRow, Task};
use crate::tables::invocations::{InvocationRow, Recovery};
use crate::work::Work;

/// A run may have changed since it was found, so each is looked at again.
pub(super) fn do_piece(
    work: &mut Work,
    connector: &Arc<Definition>,
    task: &Task,
    seqs: &[i64],
    batch: &mut BatchRow,
) -> Result<()> {
    let is_retry = matches!(task, Task::Retry { .. });
    if is_retry && batch.done_seq == 0 && !seqs.is_empty() && connector.plan.connector.failure_policy.is_some() {
        half_open_breaker(work, &connector.id)?;
    }
    let (mut versions, counts) = (Versions::new(connector.clone()), &mut batch.counts.0);
    for seq in seqs {
        (batch.done_seq, counts.done) = (*seq, counts.done + 1);
        let Some(mut run) = InvocationRow::with_seq(work.sql, *seq)? else { continue };
        let is_owed = run.recovery == Some(Recovery::Owed);
        match task {
            Task::Retry { .. } if !is_owed => {}
            // It would overtake the one that was kept.
            Task::Retry { .. } if counts.kept > 0 && run.has_owed_before(work.sql)? => counts.kept += 1,
            Task::Retry { latest, force, .. } => {
                match requeue_owed(work, &mut run, latest.then_some(&mut versions), *force)? {
                    Requeued::Yes => counts.queued += 1,
                    Requeued::Overtaken => counts.overtaken += 1,
                    Requeued::FilteredOut => counts.filtered_out += 1,
                    Requeued::Kept(obstacle) => {
                        counts.kept += 1;
                        counts.kept_because.get_or_insert_with(|| format!("{}: {}", run.id, obstacle.explain(&run)));
                    }
                }
            }
            Task::Cancel { runs } if runs.is_of_undelivered && is_owed => {
                drop_owed(work, &mut run, cancelled())?;
                counts.cancelled += 1;
            }
            Task::Cancel { runs } if !runs.is_of_undelivered && !run.status.has_ended() => {
                cancel(work, &mut run)?;
                counts.cancelled += 1;
                // Otherwise the next on its asset would start, and send a request before its own piece came.
                for mut later in run.behind_it(work.sql, batch.last_seq)? {
                    if runs.status.is_none_or(|status| status == later.status) && !seqs.contains(&later.seq) {
                        cancel(work, &mut later)?;
                        (counts.done, counts.cancelled) = (counts.done + 1, counts.cancelled + 1);
                    }
                }
            }
            Task::Cancel { .. } | Task::Backfill(_) => {}
        }
    }
    Ok(())
}
