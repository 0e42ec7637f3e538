//! Runs that have ended without delivering their event, and their way back into the queue.

use stepwell_store::{Result, Sql, ToSql, update_row, values};

use crate::tables::invocations::{InvocationRow, Recovery};

/// Which of a connector's runs on a subject.
#[derive(Clone, Copy)]
pub enum Target<'a> {
    /// Those on the subject itself, and none on its files.
    Subject,
    File(&'a str),
    All,
}

const OWED: &str = "connector_id = $1 AND recovery IS NOT NULL AND recovery = 'owed'";
/// For a row named `run`.
pub const HAS_RUNS_BEHIND: &str = "EXISTS (SELECT 1 FROM invocations WHERE subject_id = run.subject_id \
    AND connector_id = run.connector_id AND ended_at IS NULL AND lets_others_pass = 0 AND seq > run.seq AND phase = 'behind')";
const FAILED: &str = "overtaken_by IS NULL AND status || '' <> 'NOT_APPLICABLE'";

impl InvocationRow {
    /// The undelivered runs before this one that nothing has overtaken yet, and that have done fewer steps.
    pub fn undelivered_before(&self, sql: &dyn Sql, target: Target, steps_done: i64) -> Result<Vec<Self>> {
        let mut parameters = values![self.connector_id, self.subject_id, self.seq, steps_done].to_vec();
        let on_target = match target {
            Target::Subject => "AND file_id IS NULL",
            Target::File(id) => {
                parameters.push(id.to_sql());
                "AND file_id = $5"
            }
            Target::All => "",
        };
        // The sum keeps the planner from the indexes that list every run in order.
        let clauses = format!(
            "WHERE recovery IS NOT NULL AND connector_id = $1 AND overtaken_by IS NULL AND subject_id = $2 {on_target} \
             AND seq + 0 < $3 AND steps_done < $4"
        );
        Self::select(sql, &clauses, &parameters)
    }

    /// The id of the first undelivered run before this one on its subject, which `ordering: hold` makes it wait for.
    pub fn held_by(&self, sql: &dyn Sql) -> Result<Option<String>> {
        let statement = format!(
            "SELECT id FROM invocations WHERE {OWED} AND overtaken_by IS NULL AND subject_id = $2 AND seq + 0 < $3 ORDER BY seq + 0 LIMIT 1"
        );
        sql.first(&statement, values![self.connector_id, self.subject_id, self.seq])
    }

    /// Whether there is such a run on the same file, or on the subject itself if this one is.
    pub fn has_owed_before(&self, sql: &dyn Sql) -> Result<bool> {
        let target = self.file_id.as_deref().map_or(Target::Subject, Target::File);
        Ok(self
            .undelivered_before(sql, target, i64::MAX)?
            .iter()
            .any(|earlier| earlier.recovery == Some(Recovery::Owed)))
    }

    pub fn save_overtaken_by(&self, sql: &dyn Sql) -> Result<()> {
        sql.require_lock(&self.subject_id)?;
        update_row!(sql, "invocations", self; overtaken_by)
    }

    /// The connector's later runs on the subject that have started and not ended.
    pub fn under_way_after(&self, sql: &dyn Sql) -> Result<Vec<Self>> {
        let clauses = "WHERE subject_id = $1 AND connector_id = $2 AND seq > $3 AND ended_at IS NULL \
                       AND started_at IS NOT NULL AND parent_seq IS NULL";
        Self::select(sql, clauses, values![self.subject_id, self.connector_id, self.seq])
    }

    /// Puts the later runs with its ordering key that have not started behind it again.
    pub fn go_first(&self, sql: &dyn Sql) -> Result<()> {
        sql.run(
            "UPDATE invocations SET status = 'QUEUED', phase = 'behind', ready_at = NULL, gate = NULL \
             WHERE subject_id = $1 AND connector_id = $2 AND ended_at IS NULL AND lets_others_pass = 0 AND seq > $3 \
             AND phase <> 'behind' AND started_at IS NULL AND parent_seq IS NULL",
            values![self.subject_id, self.connector_id, self.seq],
        )
    }

    pub fn oldest_held(sql: &dyn Sql, connector_id: &str) -> Result<Option<Self>> {
        let clauses = "WHERE connector_id = $1 AND phase = 'held' ORDER BY seq LIMIT 1";
        Ok(Self::select(sql, clauses, values![connector_id])?.pop())
    }

    /// The newest of those that [`count_failed`] counts.
    pub fn last_failed(sql: &dyn Sql, connector_id: &str) -> Result<Option<Self>> {
        let clauses = format!("WHERE seq = (SELECT MAX(seq + 0) FROM invocations WHERE {OWED} AND {FAILED})");
        Ok(Self::select(sql, &clauses, values![connector_id])?.pop())
    }
}

/// The runs that a replay looks at, by `seq`, oldest first.
pub fn owed(sql: &dyn Sql, connector_id: &str) -> Result<Vec<i64>> {
    sql.all(&format!("SELECT seq FROM invocations WHERE {OWED} ORDER BY seq + 0"), values![connector_id])
}

/// The subjects on which a run waits behind an undelivered one.
pub fn held_subjects(sql: &dyn Sql, connector_id: &str) -> Result<Vec<String>> {
    sql.all(
        &format!("SELECT DISTINCT subject_id FROM invocations AS run WHERE {OWED} AND {HAS_RUNS_BEHIND}"),
        values![connector_id],
    )
}

/// The failed and blocked runs that a replay would send.
pub fn count_failed(sql: &dyn Sql, connector_id: &str) -> Result<i64> {
    sql.one(&format!("SELECT COUNT(*) FROM invocations WHERE {OWED} AND {FAILED}"), values![connector_id])
}

/// Takes back the replayed runs that are due and have not started.
pub fn hold_replayed(sql: &dyn Sql, connector_id: &str) -> Result<()> {
    sql.run(
        "UPDATE invocations SET phase = 'held', ready_at = NULL \
         WHERE connector_id = $1 AND ready_at IS NOT NULL AND started_at IS NULL AND recovery = 'replayed'",
        values![connector_id],
    )
}

pub fn release_held(sql: &dyn Sql, connector_id: &str) -> Result<()> {
    sql.run(
        "UPDATE invocations SET phase = 'due', ready_at = created_at WHERE connector_id = $1 AND phase = 'held'",
        values![connector_id],
    )
}

/// Gives up all of a connector's undelivered runs, and lets those that it missed expire.
pub fn forget(sql: &dyn Sql, connector_id: &str) -> Result<()> {
    sql.run(
        "UPDATE invocations SET recovery = NULL, phase = 'ended' WHERE connector_id = $1 AND recovery IS NOT NULL",
        values![connector_id],
    )
}
