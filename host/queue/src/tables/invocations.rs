//! Invocations: the queue, and the history that it turns into.

use serde::Serialize;
use serde::de::DeserializeOwned;
use serde_json::{Map, Value};
use stepwell_contract::{Failure, Status};

use stepwell_store::{Json, Result, Sql, SqlValue, ToSql, Window, stored_by_name, table_row, update_row, values};

/// Where an invocation stands in the queue. Its status is what users are told of that.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Phase {
    /// An earlier run of its connector on its subject has not ended.
    Behind,
    /// A connector that it depends on has not ended.
    Depending,
    /// Replayed, and waiting until one run has shown that the destination is back.
    Held,
    /// To be run at `ready_at`, or without one when something wakes it.
    Due,
    Running,
    /// Ended undelivered because its connector had tripped. It can be replayed.
    Missed,
    Ended,
}

impl Phase {
    pub(crate) fn name(self) -> &'static str {
        match self {
            Self::Behind => "behind",
            Self::Depending => "depending",
            Self::Held => "held",
            Self::Due => "due",
            Self::Running => "running",
            Self::Missed => "missed",
            Self::Ended => "ended",
        }
    }

    pub(crate) fn named(name: &str) -> Option<Self> {
        [Self::Behind, Self::Depending, Self::Held, Self::Due, Self::Running, Self::Missed, Self::Ended]
            .into_iter()
            .find(|phase| phase.name() == name)
    }
}

/// What has become of a run that has ended undelivered. Its success clears it.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Recovery {
    /// A replay will take it.
    Owed,
    /// It was cancelled, so only a retry of its own will.
    Dropped,
    Retried,
    Replayed,
    /// Retried or replayed, and to be sent even if it has been overtaken.
    Forced,
}

impl Recovery {
    pub(crate) fn name(self) -> &'static str {
        match self {
            Self::Owed => "owed",
            Self::Dropped => "dropped",
            Self::Retried => "retried",
            Self::Replayed => "replayed",
            Self::Forced => "forced",
        }
    }

    pub(crate) fn named(name: &str) -> Option<Self> {
        [Self::Owed, Self::Dropped, Self::Retried, Self::Replayed, Self::Forced]
            .into_iter()
            .find(|recovery| recovery.name() == name)
    }
}

stored_by_name!(Phase);
stored_by_name!(Recovery);

table_row! {
    InvocationRow in "invocations" {
        id: String,
        connector_id: String,
        connector_version: i64,
        trigger_index: i64,
        /// `RESOURCE.EVENT`.
        event: String,
        /// The snapshot of the record at the event.
        event_seq: i64,
        /// Shared by all the work that one write by a user leads to.
        lifecycle_id: String,
        /// How many connectors' outputs lie between that write and the event.
        hops: i64,
        project_id: String,
        /// The asset, or else the project. Runs of one connector on one subject keep their order.
        subject_id: String,
        file_id: Option<String>,
        file_path: Option<String>,
        parameters: Json<Map<String, Value>>,
        /// Connector ids.
        depends_on: Json<Vec<String>>,
        /// The asset's `derivationComplete` waits for it.
        is_derive_run: bool,
        /// A `derivationComplete` lies between the user's write and the event.
        follows_derivation: bool,
        status: Status,
        phase: Phase,
        ready_at: Option<i64>,
        /// Its fencing token. It rises whenever the run is handed to a worker or taken from one.
        claim: i64,
        /// It has suspended while working on one file, so runs on other files need not wait for it.
        is_non_blocking as "lets_others_pass": bool,
        /// The plugins that it started with.
        plugin_set: Option<i64>,
        progress: Json<Value>,
        error: Json<Option<Failure>>,
        warnings: Json<Vec<String>>,
        created_at: i64,
        started_at: Option<i64>,
        ended_at: Option<i64>,
        /// The fan-out that it is a child of, which decides when it starts.
        parent_seq: Option<i64>,
        /// A parent's tally, or a child's files.
        fan_out: Json<Value>,
        /// Of those that share a database, the one that last claimed it.
        host_id: Option<String>,
        /// Absent for a fan-out's child, which goes with its parent.
        recovery: Option<Recovery>,
        /// As in `progress`.
        steps_done: i64,
        /// The id of a later run that has sent what this one would undo.
        overtaken_by: Option<String>,
        /// The gate that it sleeps at, and its place there before `seq`.
        gate: Option<String>,
        gate_rank: i64,
    }
}

#[derive(Default)]
pub struct Search {
    pub status: Option<Status>,
    pub connector_id: Option<String>,
    pub project_id: Option<String>,
    pub subject_id: Option<String>,
    /// The spellings of an asset's name. It finds the runs on every asset that has one, deleted or not.
    pub asset_names: Option<Vec<String>>,
    pub lifecycle_id: Option<String>,
    pub parent_seq: Option<i64>,
}

impl Search {
    /// Whether an index finds the few runs that can pass it.
    pub(super) fn is_narrow(&self) -> bool {
        self.parent_seq.is_some()
            || self.lifecycle_id.is_some()
            || self.subject_id.is_some()
            || self.asset_names.is_some()
    }
}

const SAME_KEY: &str = "subject_id = $1 AND connector_id = $2 AND ended_at IS NULL";

impl InvocationRow {
    /// A new one, with no id, connector, event or subject yet.
    pub fn blank(now: i64) -> Self {
        Self {
            seq: 0,
            id: String::new(),
            connector_id: String::new(),
            connector_version: 0,
            trigger_index: 0,
            event: String::new(),
            event_seq: 0,
            lifecycle_id: String::new(),
            hops: 0,
            project_id: String::new(),
            subject_id: String::new(),
            file_id: None,
            file_path: None,
            parameters: Json::default(),
            depends_on: Json::default(),
            is_derive_run: false,
            follows_derivation: false,
            status: Status::Queued,
            phase: Phase::Behind,
            ready_at: None,
            claim: 0,
            is_non_blocking: false,
            plugin_set: None,
            progress: Json::default(),
            error: Json(None),
            warnings: Json::default(),
            created_at: now,
            started_at: None,
            ended_at: None,
            parent_seq: None,
            fan_out: Json::default(),
            host_id: None,
            recovery: None,
            steps_done: 0,
            overtaken_by: None,
            gate: None,
            gate_rank: 0,
        }
    }

    /// For rows that may be due, which another host could claim before they are saved.
    fn select_to_change(sql: &dyn Sql, clauses: &str, parameters: &[SqlValue]) -> Result<Vec<Self>> {
        Self::select(sql, &format!("{clauses}{}", sql.locking(" FOR UPDATE")), parameters)
    }

    pub fn with_id(sql: &dyn Sql, id: &str) -> Result<Option<Self>> {
        Ok(Self::select_to_change(sql, "WHERE id = $1", values![id])?.pop())
    }

    pub fn with_seq(sql: &dyn Sql, seq: i64) -> Result<Option<Self>> {
        Ok(Self::select_to_change(sql, "WHERE seq = $1", values![seq])?.pop())
    }

    /// Writes back what changes as a run goes on.
    pub fn save(&self, sql: &dyn Sql) -> Result<()> {
        sql.require_lock(&self.subject_id)?;
        update_row!(sql, "invocations", self;
            status, phase, ready_at, claim, is_non_blocking, plugin_set, progress, error, warnings, started_at, ended_at, fan_out, host_id,
            recovery, steps_done, gate, gate_rank)
    }

    /// Writes back what changes when it is handed to a worker.
    pub fn save_claim(&self, sql: &dyn Sql) -> Result<()> {
        update_row!(sql, "invocations", self; status, phase, ready_at, claim, plugin_set, started_at, host_id, gate)
    }

    /// Writes back what a `bind` has found.
    pub fn save_subject(&self, sql: &dyn Sql) -> Result<()> {
        update_row!(sql, "invocations", self; project_id, subject_id)
    }

    /// The later runs with its ordering key that have not started, up to `last_seq`.
    pub fn behind_it(&self, sql: &dyn Sql, last_seq: i64) -> Result<Vec<Self>> {
        let clauses = format!(
            "WHERE {SAME_KEY} AND lets_others_pass = 0 AND seq > $3 AND seq <= $4 AND phase = 'behind' AND parent_seq IS NULL \
             ORDER BY seq LIMIT 1000"
        );
        Self::select(sql, &clauses, values![self.subject_id, self.connector_id, self.seq, last_seq])
    }

    /// Writes back which trigger of which version it runs.
    pub fn save_trigger(&self, sql: &dyn Sql) -> Result<()> {
        update_row!(sql, "invocations", self; connector_version, trigger_index, depends_on)
    }

    /// Newest first.
    pub fn search(sql: &dyn Sql, search: &Search, window: Window) -> Result<Vec<Self>> {
        let before = window.after.unwrap_or(i64::MAX);
        let mut clauses = "WHERE seq < $1".to_owned();
        let mut parameters = vec![before.to_sql(), window.limit.to_sql()];
        let is_narrow = search.is_narrow();
        let conditions = [
            ("parent_seq", search.parent_seq.to_sql()),
            ("lifecycle_id", search.lifecycle_id.to_sql()),
            ("subject_id", search.subject_id.to_sql()),
            ("project_id", search.project_id.to_sql()),
            ("status", search.status.to_sql()),
            ("connector_id", search.connector_id.to_sql()),
        ];
        for (column, value) in conditions.into_iter().filter(|(_, value)| *value != SqlValue::Null) {
            parameters.push(value);
            // An index on one of the last two would be far less selective, and the planner cannot know that.
            let is_unindexed = is_narrow && matches!(column, "status" | "connector_id");
            clauses += &format!(" AND {column}{} = ${}", if is_unindexed { " || ''" } else { "" }, parameters.len());
        }
        if let Some(names) = &search.asset_names {
            clauses += &format!(" AND subject_id IN ({})", assets_named(parameters.len() + 1, names.len()));
            parameters.extend(names.iter().map(ToSql::to_sql));
        }
        Self::select(sql, &(clauses + " ORDER BY seq DESC LIMIT $2"), &parameters)
    }

    /// Whether a run with its ordering key has not ended.
    pub fn is_key_taken(&self, sql: &dyn Sql) -> Result<bool> {
        let any = |is_non_blocking| {
            format!("SELECT 1 FROM invocations WHERE {SAME_KEY} AND lets_others_pass = {is_non_blocking}")
        };
        sql.exists(&format!("{} UNION ALL {} LIMIT 1", any(0), any(1)), values![self.subject_id, self.connector_id])
    }

    /// The earliest run of a connector on a subject that holds up later ones.
    pub fn first_blocking(sql: &dyn Sql, subject_id: &str, connector_id: &str) -> Result<Option<Self>> {
        let clauses = format!("WHERE {SAME_KEY} AND lets_others_pass = 0 ORDER BY seq LIMIT 1");
        Ok(Self::select(sql, &clauses, values![subject_id, connector_id])?.pop())
    }

    /// Whether a run other than the first keeps this one from starting all the same: a suspended one on the
    /// same file, or on any file if this is about the whole asset; or, if this is a retry, a later one under way.
    pub fn must_wait(&self, sql: &dyn Sql) -> Result<bool> {
        let subject = &self.subject_id;
        let connector = &self.connector_id;
        let any = |condition: &str, parameters| {
            sql.exists(&format!("SELECT 1 FROM invocations WHERE {SAME_KEY} AND {condition} LIMIT 1"), parameters)
        };
        let on_asset = values![subject, connector];
        let on_file = values![subject, connector, self.file_id];
        let later = values![subject, connector, self.seq];
        let is_suspended = if self.file_id.is_some() {
            any("lets_others_pass = 1 AND file_id = $3", on_file)
        } else {
            any("lets_others_pass = 1", on_asset)
        };
        let was_ended = self.claim > 0;
        Ok(is_suspended? || was_ended && any("lets_others_pass = 0 AND seq > $3 AND phase <> 'behind'", later)?)
    }

    pub fn children(sql: &dyn Sql, parent_seq: i64) -> Result<Vec<Self>> {
        Self::select_to_change(sql, "WHERE parent_seq = $1 ORDER BY seq", values![parent_seq])
    }

    pub fn unstarted_children(sql: &dyn Sql, parent_seq: i64, limit: i64) -> Result<Vec<Self>> {
        Self::select(
            sql,
            "WHERE parent_seq = $1 AND phase = 'behind' ORDER BY seq LIMIT $2",
            values![parent_seq, limit],
        )
    }

    pub fn depending_in(sql: &dyn Sql, lifecycle_id: &str) -> Result<Vec<Self>> {
        Self::select(sql, "WHERE lifecycle_id = $1 AND phase = 'depending'", values![lifecycle_id])
    }
}

/// A query for the ids of the assets that have one of `count` names, which are the parameters from `first` on.
pub(super) fn assets_named(first: usize, count: usize) -> String {
    let parameters: Vec<String> = (first..first + count).map(|number| format!("${number}")).collect();
    let is_named = format!("name IN ({})", parameters.join(", "));
    format!(
        "SELECT id FROM assets WHERE project_id IN (SELECT id FROM resources WHERE kind = 'project') AND {is_named} \
         AND deleted_at IS NULL UNION ALL SELECT id FROM assets WHERE deleted_at IS NOT NULL AND {is_named}"
    )
}

pub fn is_asset_name(sql: &dyn Sql, names: &[String]) -> Result<bool> {
    let parameters: Vec<_> = names.iter().map(ToSql::to_sql).collect();
    sql.exists(&format!("{} LIMIT 1", assets_named(1, names.len())), &parameters)
}

pub fn has_runs(sql: &dyn Sql, subject_id: &str) -> Result<bool> {
    sql.exists(
        "SELECT 1 FROM invocations WHERE subject_id = $1 UNION ALL SELECT 1 FROM unmatched_events WHERE subject_id = $1 LIMIT 1",
        values![subject_id],
    )
}

/// Whether the connector has a run on the asset that has succeeded or is still to end, for this event or for any.
pub fn has_delivered(sql: &dyn Sql, subject_id: &str, connector_id: &str, event: Option<&str>) -> Result<bool> {
    sql.exists(
        "SELECT 1 FROM invocations WHERE subject_id = $1 AND connector_id || '' = $2 AND $3 IN ('', event) \
         AND parent_seq IS NULL AND (status || '' = 'SUCCEEDED' OR ended_at IS NULL) LIMIT 1",
        values![subject_id, connector_id, event.unwrap_or_default()],
    )
}

/// By `seq`, without fan-outs' children.
pub fn unended(sql: &dyn Sql, connector_id: &str) -> Result<Vec<i64>> {
    sql.all(
        "SELECT seq FROM invocations WHERE status IN ('QUEUED', 'IN_PROGRESS', 'WAITING') AND connector_id || '' = $1 \
         AND parent_seq IS NULL",
        values![connector_id],
    )
}

pub fn count_missed(sql: &dyn Sql, connector_id: &str) -> Result<i64> {
    sql.one("SELECT COUNT(*) FROM invocations WHERE connector_id = $1 AND phase = 'missed'", values![connector_id])
}

/// How a connector's runs in one lifecycle stand.
#[derive(PartialEq, Eq)]
pub enum Upstream {
    Done,
    Pending,
    Failed,
}

pub fn upstream(sql: &dyn Sql, lifecycle_id: &str, connector_id: &str) -> Result<Upstream> {
    let any = |condition: &str| {
        let statement =
            format!("SELECT 1 FROM invocations WHERE lifecycle_id = $1 AND connector_id = $2 AND {condition} LIMIT 1");
        sql.exists(&statement, values![lifecycle_id, connector_id])
    };
    Ok(
        if any("status IN ('FAILED', 'DEPENDENCY_BLOCKED')")?
            || any("status = 'NOT_APPLICABLE' AND recovery IS NOT NULL")?
        {
            Upstream::Failed
        } else if any("status IN ('QUEUED', 'IN_PROGRESS', 'WAITING')")? {
            Upstream::Pending
        } else {
            Upstream::Done
        },
    )
}

pub fn is_deriving(sql: &dyn Sql, subject_id: &str) -> Result<bool> {
    sql.exists(
        "SELECT 1 FROM invocations WHERE subject_id = $1 AND ended_at IS NULL AND is_derive_run = 1 LIMIT 1",
        values![subject_id],
    )
}

/// Makes the runs that no live host holds due again, and fences off whoever did. Gives how many there were.
pub fn release_abandoned_runs(sql: &dyn Sql) -> Result<u64> {
    sql.execute(
        "UPDATE invocations SET phase = 'due', ready_at = 0, claim = claim + 1 WHERE status = 'IN_PROGRESS' AND phase = 'running' \
         AND NOT EXISTS (SELECT 1 FROM hosts WHERE hosts.id = host_id)",
        &[],
    )
}

pub fn add_snapshot(sql: &dyn Sql, snapshot: &impl Serialize) -> Result<i64> {
    sql.insert("INSERT INTO events (snapshot) VALUES ($1)", values![Json(snapshot)])
}

pub fn replace_snapshot(sql: &dyn Sql, event_seq: i64, snapshot: &impl Serialize) -> Result<()> {
    sql.run("UPDATE events SET snapshot = $2 WHERE seq = $1", values![event_seq, Json(snapshot)])
}

pub fn snapshot<T: DeserializeOwned>(sql: &dyn Sql, event_seq: i64) -> Result<T> {
    sql.one("SELECT snapshot FROM events WHERE seq = $1", values![event_seq]).map(|Json(snapshot)| snapshot)
}
