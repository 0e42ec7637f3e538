//! Assignments: how far a connection, a pipeline or a connector has come with one partition of one of its streams.

use stepwell_contract::Failure;

use stepwell_resources::Binding;
use stepwell_store::{Json, Result, Sql, stored_by_name, table_row, update_row, values};

use super::{entries, splits};

/// From the least to the most in need of attention.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub enum TaskState {
    Stopped,
    Running,
    Stopping,
    Starting,
    /// And about to be tried again.
    Failed,
}

impl TaskState {
    pub fn name(self) -> &'static str {
        match self {
            Self::Stopped => "STOPPED",
            Self::Running => "RUNNING",
            Self::Stopping => "STOPPING",
            Self::Starting => "STARTING",
            Self::Failed => "FAILED",
        }
    }

    pub(crate) fn named(name: &str) -> Option<Self> {
        [Self::Stopped, Self::Running, Self::Stopping, Self::Starting, Self::Failed]
            .into_iter()
            .find(|phase| phase.name() == name)
    }

    pub fn is_active(self) -> bool {
        !matches!(self, Self::Stopped | Self::Stopping)
    }
}

stored_by_name!(TaskState);

table_row! {
    AssignmentRow in "lanes" {
        /// A UUID. Resetting the state makes a new row, which fences off whoever worked on the old one.
        id: String,
        owner_id: String,
        stream_id: String,
        /// Tells a source's mappings to one stream apart.
        specifier: String,
        /// The partition that it reads.
        part: i64,
        is_reader: bool,
        phase: TaskState,
        /// Where a reader reads from after a restart.
        position: i64,
        /// Its records before this offset have had their effect.
        delivered: i64,
        records: i64,
        set_aside: i64,
        error: Json<Option<Failure>>,
        error_at: Option<i64>,
        /// The first failure since it last got anywhere, or was activated. A restart does not clear it.
        failing_since: Option<i64>,
        activated_at: i64,
        /// How far a source says that it is behind.
        lag_records: Option<i64>,
        lag_ms: Option<i64>,
        lag_bytes: Option<i64>,
    }
}

impl AssignmentRow {
    /// Names its stream and its partition.
    pub fn partition_key(&self) -> String {
        if self.part == 0 { self.stream_id.clone() } else { format!("{}/{}", self.stream_id, self.part) }
    }

    /// It is on no stream. That of a source whose streams share an instance holds their one state.
    pub fn is_owners_own(&self) -> bool {
        self.stream_id == self.owner_id
    }

    pub fn belongs_to(&self, binding: &Binding) -> bool {
        self.owner_id == binding.connection_id
            && self.stream_id == binding.stream.id
            && self.specifier == binding.specifier
    }

    /// For a reader whose records have had their effect.
    pub fn advance(&mut self, position: i64, records: i64) {
        self.position = position;
        self.delivered = position;
        self.records += records;
    }

    /// One that is not meant to run only keeps the error.
    pub fn fail(&mut self, failure: Failure, now: i64) {
        if self.phase.is_active() {
            self.phase = TaskState::Failed;
            self.failing_since.get_or_insert(now);
        }
        self.error = Json(Some(failure));
        self.error_at = Some(now);
    }

    /// When its failures began, if it is failing now.
    pub fn failed_from(&self) -> Option<i64> {
        self.failing_since.filter(|_| self.phase == TaskState::Failed)
    }

    pub fn with_id(sql: &dyn Sql, id: &str) -> Result<Option<Self>> {
        Ok(Self::select(sql, "WHERE id = $1", values![id])?.pop())
    }

    pub fn all(sql: &dyn Sql) -> Result<Vec<Self>> {
        Self::select(sql, "ORDER BY seq", &[])
    }

    pub fn of_owner(sql: &dyn Sql, owner_id: &str) -> Result<Vec<Self>> {
        Self::select(sql, "WHERE owner_id = $1 ORDER BY seq", values![owner_id])
    }

    pub fn reading(sql: &dyn Sql, stream_id: &str) -> Result<Vec<Self>> {
        Self::select(sql, "WHERE stream_id = $1 AND is_reader = 1", values![stream_id])
    }

    pub fn save(&self, sql: &dyn Sql) -> Result<()> {
        update_row!(sql, "lanes", self; phase, position, delivered, records, set_aside, error, error_at, failing_since, activated_at, lag_records, lag_ms, lag_bytes)
    }

    /// What its plugin last stored.
    pub fn state(&self, sql: &dyn Sql) -> Result<Option<Vec<u8>>> {
        sql.first("SELECT state FROM lane_states WHERE lane_id = $1", values![self.id])
    }

    pub fn set_state(&self, sql: &dyn Sql, state: &[u8]) -> Result<()> {
        let statement =
            "INSERT INTO lane_states (lane_id, state) VALUES ($1, $2) ON CONFLICT (lane_id) DO UPDATE SET state = $2";
        sql.run(statement, values![self.id, state])
    }

    pub fn delete(&self, sql: &dyn Sql) -> Result<()> {
        splits::delete_all(sql, &self.id)?;
        entries::delete_all(sql, &self.id)?;
        sql.run("DELETE FROM lane_states WHERE lane_id = $1", values![self.id])?;
        sql.run("DELETE FROM lanes WHERE seq = $1", values![self.seq])
    }
}
