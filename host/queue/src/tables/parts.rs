//! What runs keep that is too large for their progress. The engine's `parts` module says what that is.

use stepwell_engine::PartChange;
use stepwell_store::{Result, Sql, values};

pub fn apply(sql: &dyn Sql, invocation_seq: i64, change: &PartChange) -> Result<()> {
    match change {
        PartChange::Put { list, position, bytes } => sql.run(
            "INSERT INTO run_parts (invocation_seq, list, number, bytes) VALUES ($1, $2, $3, $4) \
             ON CONFLICT (invocation_seq, list, number) DO UPDATE SET bytes = $4",
            values![invocation_seq, i64::from(*list), *position as i64, &bytes[..]],
        ),
        PartChange::Drop { list } => sql.run(
            "DELETE FROM run_parts WHERE invocation_seq = $1 AND list = $2",
            values![invocation_seq, i64::from(*list)],
        ),
    }
}

pub fn one(sql: &dyn Sql, invocation_seq: i64, list: u32, position: usize) -> Result<Option<Vec<u8>>> {
    sql.first(
        "SELECT bytes FROM run_parts WHERE invocation_seq = $1 AND list = $2 AND number = $3",
        values![invocation_seq, i64::from(list), position as i64],
    )
}

pub fn all(sql: &dyn Sql, invocation_seq: i64, list: u32) -> Result<Vec<(i64, Vec<u8>)>> {
    sql.all(
        "SELECT number, bytes FROM run_parts WHERE invocation_seq = $1 AND list = $2 ORDER BY number",
        values![invocation_seq, i64::from(list)],
    )
}

pub fn clear(sql: &dyn Sql, invocation_seq: i64) -> Result<()> {
    sql.run("DELETE FROM run_parts WHERE invocation_seq = $1", values![invocation_seq])
}
