//! Removes what has grown old, a little at a time, so that no write waits long behind it.

use crate::sql::values;
use crate::{Result, Sql};

const BATCH: i64 = 100;

/// Whatever is older than each of these times goes.
#[derive(Clone, Copy)]
pub struct Cutoffs {
    pub traces: i64,
    pub invocations: i64,
    pub replies: i64,
    pub unused_components: i64,
}

/// Says whether there may be more to remove.
pub fn remove_batch(sql: &dyn Sql, cutoffs: Cutoffs) -> Result<bool> {
    let traces = sql.execute(
        "DELETE FROM traces WHERE (invocation_seq, step) IN (SELECT invocation_seq, step FROM traces WHERE written_at < $1 \
         AND NOT EXISTS (SELECT 1 FROM invocations WHERE seq = invocation_seq AND ended_at IS NULL) LIMIT $2)",
        values![cutoffs.traces, BATCH],
    )?;
    let replies = sql.execute(
        "DELETE FROM replies WHERE key IN (SELECT key FROM replies WHERE created_at < $1 LIMIT $2)",
        values![cutoffs.replies, BATCH],
    )?;
    let removed = [
        traces,
        replies,
        remove_invocations(sql, cutoffs.invocations)?,
        remove_deleted_assets(sql, cutoffs.invocations)?,
        super::plugins::remove_unused(sql, cutoffs.unused_components)?,
    ];
    Ok(removed.iter().any(|count| *count > 0))
}

/// One that was missed stays until it is replayed, since it is the only trace of its event. So do the failed ones of a
/// connector that has tripped. A child stays as long as its parent, whose retry needs it.
fn remove_invocations(sql: &dyn Sql, cutoff: i64) -> Result<u64> {
    let old: Vec<(i64, i64)> = sql.all(
        "SELECT seq, event_seq FROM invocations AS run WHERE phase = 'ended' AND ended_at < $1 \
         AND NOT EXISTS (SELECT 1 FROM invocations WHERE seq = run.parent_seq) \
         AND NOT (COALESCE(recovery, '') = 'owed' AND overtaken_by IS NULL \
           AND connector_id IN (SELECT connector_id FROM connector_states WHERE is_tripped = 1)) LIMIT $2",
        values![cutoff, BATCH],
    )?;
    for (seq, event_seq) in &old {
        super::traces::clear(sql, *seq)?;
        super::wakes::clear(sql, *seq)?;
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
        "SELECT id FROM assets WHERE deleted_at < $1 AND NOT EXISTS (SELECT 1 FROM invocations WHERE subject_id = assets.id) LIMIT 50",
        values![cutoff],
    )?;
    for id in &unused {
        sql.run("DELETE FROM files WHERE asset_id = $1", values![id])?;
        sql.run("DELETE FROM assets WHERE id = $1", values![id])?;
    }
    Ok(unused.len() as u64)
}
