//! Pipelines' state, and snapshots of it.

use std::collections::BTreeMap;

use serde::{Deserialize, Serialize};
use serde_json::Value;

use stepwell_store::{
    FromRow, Json, Payload, Result, Row, Sql, StoredPayload, Window, count_segment_uses, settings, table_row,
    update_row, values,
};

table_row! {
    PipelineRow in "pipelines" {
        id: String,
        /// The one that runs, or last ran.
        active_version: i64,
        /// Of the query that its state is of, which is its [`origin`]. Empty if it has none.
        shape: String,
        records_out: i64,
        late_records: i64,
        state_bytes: i64,
        watermark: Option<i64>,
        flink: Json<FlinkRun>,
    }
}

/// What a pipeline has on a Flink cluster.
#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize)]
#[serde(default)]
pub struct FlinkRun {
    /// Stored before the job is sent, so that no job is ever sent under two ids.
    pub job_id: Option<String>,
    /// As Flink last gave it. Absent until Flink has been seen to have the job.
    pub state: Option<String>,
    /// Of the definition that the job was made from.
    pub fingerprint: String,
    /// The latest checkpoint or savepoint.
    pub resume_from: Option<String>,
    pub metrics: BTreeMap<String, Value>,
}

impl PipelineRow {
    /// Absent until it is first activated.
    pub fn with_id(sql: &dyn Sql, id: &str) -> Result<Option<Self>> {
        Ok(Self::select(sql, "WHERE id = $1", values![id])?.pop())
    }

    pub fn save(&self, sql: &dyn Sql) -> Result<()> {
        update_row!(sql, "pipelines", self; active_version, shape, records_out, late_records, state_bytes, watermark, flink)
    }
}

table_row! {
    SnapshotRow in "snapshots" {
        id: String,
        pipeline_id: String,
        version: i64,
        description: Option<String>,
        shape: String,
        /// By each assignment's `partition_key`.
        positions: Json<BTreeMap<String, i64>>,
        /// Where Flink keeps it.
        savepoint: Option<String>,
        created_at: i64,
    }
}

impl SnapshotRow {
    pub fn with_id(sql: &dyn Sql, id: &str) -> Result<Option<Self>> {
        Ok(Self::select(sql, "WHERE id = $1", values![id])?.pop())
    }

    pub fn list(sql: &dyn Sql, pipeline_id: &str, window: Window) -> Result<Vec<Self>> {
        Self::select(
            sql,
            "WHERE pipeline_id = $1 AND seq > $2 ORDER BY seq LIMIT $3",
            values![pipeline_id, window.after.unwrap_or(0), window.limit],
        )
    }

    pub fn delete(&self, sql: &dyn Sql) -> Result<()> {
        remove_state(sql, &self.id)?;
        sql.run("DELETE FROM snapshots WHERE seq = $1", values![self.seq])
    }
}

const PARTS_OF_OWNER: &str = "state_parts WHERE owner_id = $1";

pub struct Part {
    pub seq: i64,
    pub sealed: StoredPayload,
}

impl FromRow for Part {
    fn from_row(row: &mut Row) -> Result<Self> {
        Ok(Self { seq: row.take()?, sealed: StoredPayload::from_row(row)? })
    }
}

/// A part's owner is a pipeline or a snapshot.
pub fn add_part(sql: &dyn Sql, owner_id: &str, sealed: Payload) -> Result<()> {
    let StoredPayload { inline, segment, start, size } = sealed.keep(sql)?;
    let insert = format!("INSERT INTO state_parts (owner_id, {}) VALUES ($1, $2, $3, $4, $5)", StoredPayload::COLUMNS);
    sql.run(&insert, values![owner_id, inline, segment, start, size])
}

/// A few.
pub fn parts_after(sql: &dyn Sql, owner_id: &str, seq: i64) -> Result<Vec<Part>> {
    let query =
        format!("SELECT seq, {} FROM {PARTS_OF_OWNER} AND seq > $2 ORDER BY seq LIMIT 8", StoredPayload::COLUMNS);
    sql.all(&query, values![owner_id, seq])
}

/// Its parts and its origin.
pub fn copy_state(sql: &dyn Sql, from_id: &str, to_id: &str) -> Result<()> {
    if let Some(origin) = origin(sql, from_id)? {
        set_origin(sql, to_id, &origin)?;
    }
    let payload = StoredPayload::COLUMNS;
    let copy = format!(
        "INSERT INTO state_parts (owner_id, {payload}) SELECT $2, {payload} FROM {PARTS_OF_OWNER} ORDER BY seq"
    );
    sql.run(&copy, values![from_id, to_id])?;
    count_segment_uses(sql, PARTS_OF_OWNER, values![from_id], 1)
}

pub fn remove_state(sql: &dyn Sql, owner_id: &str) -> Result<()> {
    settings::remove(sql, &format!("{ORIGIN}{owner_id}"))?;
    remove_parts(sql, owner_id)
}

/// Starts the name of a setting. A pipeline's own row is written at each commit, and an origin may be long.
const ORIGIN: &str = "origin of ";

/// The query that made a pipeline's or a snapshot's state, in JSON.
pub fn origin(sql: &dyn Sql, owner_id: &str) -> Result<Option<String>> {
    settings::get(sql, &format!("{ORIGIN}{owner_id}"))
}

pub fn set_origin(sql: &dyn Sql, owner_id: &str, origin: &str) -> Result<()> {
    settings::set(sql, &format!("{ORIGIN}{owner_id}"), origin)
}

/// Each owner's id, with the pipeline and the version that made its state.
pub fn states_without_origin(sql: &dyn Sql) -> Result<Vec<(String, String, i64)>> {
    let lacking = format!("WHERE shape <> '' AND '{ORIGIN}' || id NOT IN (SELECT name FROM settings)");
    let running =
        PipelineRow::select(sql, &lacking, &[])?.into_iter().map(|run| (run.id.clone(), run.id, run.active_version));
    let saved = SnapshotRow::select(sql, &lacking, &[])?.into_iter().map(|row| (row.id, row.pipeline_id, row.version));
    Ok(running.chain(saved).collect())
}

pub fn remove_parts(sql: &dyn Sql, owner_id: &str) -> Result<()> {
    count_segment_uses(sql, PARTS_OF_OWNER, values![owner_id], -1)?;
    sql.run("DELETE FROM state_parts WHERE owner_id = $1", values![owner_id])
}

/// Absent until it is first activated.
pub fn active_version(sql: &dyn Sql, pipeline_id: &str) -> Result<Option<i64>> {
    Ok(PipelineRow::with_id(sql, pipeline_id)?.map(|run| run.active_version))
}

#[cfg(test)]
mod tests {
    use super::*;

    fn all_parts(sql: &dyn Sql, owner_id: &str) -> Vec<u8> {
        let mut found = Vec::new();
        let mut after = 0;
        loop {
            let parts = parts_after(sql, owner_id, after).unwrap();
            let Some(last) = parts.last() else { return found };
            after = last.seq;
            found.extend(parts.into_iter().flat_map(|part| part.sealed.inline));
        }
    }

    #[test]
    fn a_snapshot_keeps_its_parts_in_order_and_its_origin_when_the_pipeline_is_reset() {
        let sql = &*stepwell_store::in_memory().unwrap();
        for part in 0..20 {
            add_part(sql, "pipeline", vec![part].into()).unwrap();
        }
        set_origin(sql, "pipeline", "SELECT 1").unwrap();
        copy_state(sql, "pipeline", "snapshot").unwrap();
        remove_state(sql, "pipeline").unwrap();

        assert_eq!((all_parts(sql, "pipeline"), origin(sql, "pipeline").unwrap()), (vec![], None));
        assert_eq!(all_parts(sql, "snapshot"), Vec::from_iter(0..20));
        assert_eq!(origin(sql, "snapshot").unwrap().unwrap(), "SELECT 1");
    }
}
