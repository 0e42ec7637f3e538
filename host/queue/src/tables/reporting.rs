//! A run as the write that stores a try's outcome first reads it, with what spares that write other queries.

use std::sync::LazyLock;

use stepwell_store::{FromRow, Intent, Result, Row, Sql, SqlValue, values};

use crate::tables::invocations::InvocationRow;

static QUERY: LazyLock<String> = LazyLock::new(|| {
    let any = |condition: &str| format!("EXISTS (SELECT 1 FROM invocations WHERE {condition})");
    let same_key = "subject_id = run.subject_id AND connector_id = run.connector_id";
    let company = [
        any(&format!("{same_key} AND ended_at IS NULL AND lets_others_pass = 0 AND seq <> run.seq")),
        any(&format!("{same_key} AND recovery IS NOT NULL AND overtaken_by IS NULL")),
        any("lifecycle_id = run.lifecycle_id AND phase = 'depending'"),
    ];
    format!(
        "SELECT {}, CASE WHEN {} THEN 0 ELSE 1 END, (SELECT MAX(step) FROM traces WHERE invocation_seq = run.seq) \
         FROM invocations AS run WHERE seq = $1",
        InvocationRow::columns(),
        company.join(" OR ")
    )
});

pub struct ReportingRun {
    pub row: InvocationRow,
    /// No other run waits for it, or could be overtaken by it.
    pub is_alone: bool,
    pub last_traced_step: Option<i64>,
}

impl FromRow for ReportingRun {
    fn from_row(row: &mut Row) -> Result<Self> {
        Ok(Self { row: InvocationRow::from_row(row)?, is_alone: row.take()?, last_traced_step: row.take()? })
    }
}

impl ReportingRun {
    pub fn intent(run: &InvocationRow) -> Intent {
        let keys = vec![run.subject_id.clone(), run.lifecycle_id.clone()];
        Intent { keys, query: Some((QUERY.clone(), vec![SqlValue::Integer(run.seq)])) }
    }

    pub fn with_seq(sql: &dyn Sql, seq: i64) -> Result<Option<Self>> {
        sql.first(&QUERY, values![seq])
    }
}
