//! When each schedule is next due.

use stepwell_store::{Result, Sql, table_row, update_row, values};

table_row! {
    ScheduleRow in "schedules" {
        connector_id: String,
        /// Which of the connector's schedules it is, from 0.
        number: i64,
        /// Its times, as text. They are worked out anew when this changes.
        timing: String,
        next_at: Option<i64>,
        last_run_seq: Option<i64>,
    }
}

impl ScheduleRow {
    pub fn all(sql: &dyn Sql) -> Result<Vec<Self>> {
        Self::select(sql, "ORDER BY seq", &[])
    }

    pub fn of_connector(sql: &dyn Sql, connector_id: &str) -> Result<Vec<Self>> {
        Self::select(sql, "WHERE connector_id = $1 ORDER BY number", values![connector_id])
    }

    pub fn save(&self, sql: &dyn Sql) -> Result<()> {
        update_row!(sql, "schedules", self; timing, next_at, last_run_seq)
    }

    pub fn delete(&self, sql: &dyn Sql) -> Result<()> {
        sql.run("DELETE FROM schedules WHERE seq = $1", values![self.seq])
    }
}
