//! Retries, cancellations and back-fills of many runs, and how far each has come.

use serde::{Deserialize, Serialize};
use serde_json::{Map, Value};
use stepwell_config::Event;
use stepwell_contract::Status;
use utoipa::ToSchema;

use stepwell_store::{Json, Result, Sql, SqlValue, ToSql, Window, table_row, update_row, values};

#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize, ToSchema)]
#[serde(rename_all = "SCREAMING_SNAKE_CASE")]
pub enum BatchStatus {
    Running,
    Succeeded,
    Stopped,
    Failed,
}

#[derive(Clone, Debug, Serialize, Deserialize)]
#[serde(rename_all = "camelCase", rename_all_fields = "camelCase")]
pub enum Task {
    Retry { runs: RunFilter, latest: bool, force: bool },
    Cancel { runs: RunFilter },
    Backfill(Backfill),
}

#[derive(Clone, Copy, Debug, Serialize, Deserialize)]
#[serde(rename_all = "camelCase")]
pub struct RunFilter {
    /// Those that a replay looks at, or else those that have not ended.
    pub is_of_undelivered: bool,
    pub status: Option<Status>,
    /// When it ended, or if it has not, when its event was.
    pub since: Option<i64>,
}

#[derive(Clone, Debug, Serialize, Deserialize)]
#[serde(rename_all = "camelCase")]
pub struct Backfill {
    pub project_id: String,
    pub event: Option<Event>,
    pub conditions: Map<String, Value>,
    pub skips_succeeded: bool,
    pub is_dry_run: bool,
}

/// What has become of the runs or the assets that it has come to.
#[derive(Clone, Debug, Default, Serialize, Deserialize, ToSchema)]
#[serde(rename_all = "camelCase")]
pub struct BatchCounts {
    /// How many runs or assets there were for it when it began.
    pub total: u64,
    pub done: u64,
    /// Runs that it has queued, or in a dry run would have.
    pub queued: u64,
    pub cancelled: u64,
    /// Runs that later ones have overtaken.
    pub overtaken: u64,
    /// Runs that their trigger's filter no longer passes. Or assets that `where`, their template or the triggers rule out.
    pub filtered_out: u64,
    /// Assets that `skipSucceeded` has left out.
    pub skipped: u64,
    /// Runs that cannot move to the latest version, or are behind one that cannot.
    pub kept: u64,
    /// The first of those, and why.
    pub kept_because: Option<String>,
    /// The names of the first twenty assets that a back-fill has queued runs on.
    pub assets: Vec<String>,
}

table_row! {
    BatchRow in "batch_operations" {
        id: String,
        connector_id: String,
        task: Json<Task>,
        status: Json<BatchStatus>,
        /// The `seq` of the last run or asset that it has done, and of the last that there was when it began.
        done_seq: i64,
        last_seq: i64,
        counts: Json<BatchCounts>,
        error: Option<String>,
        created_at: i64,
        ended_at: Option<i64>,
    }
}

impl BatchRow {
    pub fn with_id(sql: &dyn Sql, id: &str) -> Result<Option<Self>> {
        Ok(Self::select(sql, "WHERE id = $1", values![id])?.pop())
    }

    pub fn running(sql: &dyn Sql) -> Result<Vec<Self>> {
        Self::select(sql, "WHERE ended_at IS NULL ORDER BY seq", &[])
    }

    /// Newest first.
    pub fn list(sql: &dyn Sql, connector_id: Option<&str>, window: Window) -> Result<Vec<Self>> {
        let clauses = "WHERE seq < $1 AND $2 IN ('', connector_id) ORDER BY seq DESC LIMIT $3";
        Self::select(
            sql,
            clauses,
            values![window.after.unwrap_or(i64::MAX), connector_id.unwrap_or_default(), window.limit],
        )
    }

    pub fn save(&self, sql: &dyn Sql) -> Result<()> {
        update_row!(sql, "batch_operations", self; status, done_seq, counts, error, ended_at)
    }
}

pub fn expire(sql: &dyn Sql, cutoff: i64) -> Result<u64> {
    sql.execute("DELETE FROM batch_operations WHERE ended_at < $1", values![cutoff])
}

impl RunFilter {
    /// Gives the rows of a query that starts with `select`, and has `clauses` after the filter's own.
    fn query<T: stepwell_store::FromRow>(
        &self,
        sql: &dyn Sql,
        (select, clauses): (&str, &str),
        connector_id: &str,
        further: &[SqlValue],
    ) -> Result<Vec<T>> {
        let which =
            if self.is_of_undelivered { "recovery = 'owed'" } else { "ended_at IS NULL AND parent_seq IS NULL" };
        let statement = format!(
            "SELECT {select} FROM invocations WHERE connector_id = $1 AND {which} AND $2 IN ('', status) \
             AND COALESCE(ended_at, created_at) >= $3 {clauses}"
        );
        let (status, since) = (self.status.map_or("", Status::name), self.since.unwrap_or(0));
        sql.all(&statement, &[&[connector_id.to_sql(), status.to_sql(), since.to_sql()], further].concat())
    }

    /// How many runs match, and the `seq` of the last.
    pub fn extent(&self, sql: &dyn Sql, connector_id: &str) -> Result<(i64, i64)> {
        Ok(self.query(sql, ("COUNT(*), COALESCE(MAX(seq), 0)", ""), connector_id, &[])?.pop().unwrap_or_default())
    }

    /// The `seq` of the next runs that match, oldest first.
    pub fn next(&self, sql: &dyn Sql, batch: &BatchRow, limit: i64) -> Result<Vec<i64>> {
        let clauses = "AND seq > $4 AND seq <= $5 ORDER BY seq LIMIT $6";
        self.query(sql, ("seq", clauses), &batch.connector_id, values![batch.done_seq, batch.last_seq, limit])
    }
}
