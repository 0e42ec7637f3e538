//! Removes what has grown old, a little at a time, so that no write waits long behind it.

use stepwell_record::purge_asset;
use stepwell_store::{Result, Sql, values};

use crate::tables::undelivered::HAS_RUNS_BEHIND;
use crate::tables::{batch_operations, deliveries, gates, parts, traces, unmatched, wakes};

const BATCH: i64 = 100;
/// Senders repeat a webhook for days, however soon runs expire here.
const SHORTEST_DELIVERY_RETENTION_MS: i64 = 7 * 86_400_000;

/// Removes some of the traces and of the ended runs from before these times, and says how many rows that was. A deleted
/// asset goes with the last of its runs.
pub fn expire_runs(sql: &dyn Sql, now: i64, trace_cutoff: i64, run_cutoff: i64) -> Result<u64> {
    let traces = sql.execute(
        "DELETE FROM traces WHERE (invocation_seq, step) IN (SELECT invocation_seq, step FROM traces WHERE written_at < $1 \
         AND NOT EXISTS (SELECT 1 FROM invocations WHERE seq = invocation_seq AND ended_at IS NULL) LIMIT $2)",
        values![trace_cutoff, BATCH],
    )?;
    let delivery_cutoff = run_cutoff.min(now - SHORTEST_DELIVERY_RETENTION_MS);
    let others = gates::expire(sql, now)?
        + deliveries::expire(sql, delivery_cutoff)?
        + batch_operations::expire(sql, run_cutoff)?
        + unmatched::expire(sql, run_cutoff, BATCH)?;
    Ok(traces + others + remove_invocations(sql, run_cutoff)? + remove_deleted_assets(sql, run_cutoff)?)
}

/// One that was missed stays until it is replayed, since it is the only trace of its event. So do the failed ones of a
/// connector that has tripped, and one that later runs are held behind. A child stays as long as its parent, whose retry needs it.
fn remove_invocations(sql: &dyn Sql, cutoff: i64) -> Result<u64> {
    let old: Vec<(i64, i64)> = sql.all(
        &format!("SELECT seq, event_seq FROM invocations AS run WHERE phase = 'ended' AND ended_at < $1 \
         AND NOT EXISTS (SELECT 1 FROM invocations WHERE seq = run.parent_seq) \
         AND NOT (COALESCE(recovery, '') = 'owed' AND overtaken_by IS NULL \
           AND (connector_id IN (SELECT connector_id FROM connector_states WHERE is_tripped = 1) OR {HAS_RUNS_BEHIND})) LIMIT $2"),
        values![cutoff, BATCH],
    )?;
    for (seq, event_seq) in &old {
        traces::clear(sql, *seq)?;
        wakes::clear(sql, *seq)?;
        parts::clear(sql, *seq)?;
        sql.run("DELETE FROM invocations WHERE seq = $1", values![seq])?;
        sql.run(
            "DELETE FROM events WHERE seq = $1 AND NOT EXISTS (SELECT 1 FROM invocations WHERE event_seq = $1)",
            values![event_seq],
        )?;
    }
    Ok(old.len() as u64)
}

fn remove_deleted_assets(sql: &dyn Sql, cutoff: i64) -> Result<u64> {
    let unused: Vec<String> = sql.all(
        "SELECT id FROM assets WHERE deleted_at < $1 AND NOT EXISTS (SELECT 1 FROM invocations WHERE subject_id = assets.id) \
         AND NOT EXISTS (SELECT 1 FROM unmatched_events WHERE subject_id = assets.id) LIMIT 50",
        values![cutoff],
    )?;
    for id in &unused {
        purge_asset(sql, id)?;
    }
    Ok(unused.len() as u64)
}
