//! Hosts that share a PostgreSQL database: each one's lease, and the notices that they send each other.
//!
//! A host is a member for as long as its row in `hosts` has not expired. Whatever a host holds, a run or a task, names
//! that row, and is free for others once the row is gone.

use std::path::Path;
use std::time::Duration;

use serde::{Deserialize, Serialize};
use stepwell_store::Result;

use stepwell_contract::Clock;
use stepwell_store::{Postgres, SideConnection, Sql, tell_hosts, values};

use crate::keys::write_private;

/// Leases go by the database's clock, so that no host's matters. `$1` is null unless a test moves the clock.
pub(crate) const NOW: &str = "COALESCE($1, (extract(epoch FROM clock_timestamp()) * 1000)::bigint)";

pub struct Cluster {
    /// Kept in the data folder, so that a host that restarts takes up its work at once.
    pub host_id: String,
    pub server: Postgres,
    pub lease: Duration,
    clock: Clock,
    side: SideConnection,
}

/// None is needed for correctness: each renewal of a lease looks again.
#[derive(Serialize, Deserialize)]
pub enum Notice {
    Definitions,
    /// A connection or a pipeline may have lost its host.
    #[serde(rename = "Duties")]
    TasksReleased,
    /// A stream's id.
    Appended(String),
    /// The id of a connector whose runs are due, and find no free worker where they are.
    Due(String),
    /// A run's `seq` and claim.
    Cancelled(i64, i64),
}

impl Cluster {
    pub fn new(mut server: Postgres, data: &Path, lease: Duration, clock: Clock) -> Result<Self> {
        // The others' leases must outlast a wait for one that has frozen.
        server.longest_pause = lease / 3;
        let path = data.join("host.id");
        if !path.exists() {
            write_private(&path, &format!("host-{}", uuid::Uuid::now_v7().simple()))?;
        }
        let host_id = std::fs::read_to_string(path)?.trim().to_owned();
        Ok(Self { side: SideConnection::open(server.clone())?, host_id, server, lease, clock })
    }

    /// Takes a new lease. The host must have none.
    pub fn join(&self, sql: &dyn Sql) -> Result<()> {
        let statement = format!("INSERT INTO hosts (id, expires_at) VALUES ($2, {NOW} + $3)");
        sql.run(&statement, values![self.clock.manual_ms(), self.host_id, self.lease.as_millis() as i64])
    }

    /// A lease is ended only by an exclusive write, so this holds until the transaction ends.
    pub fn has_lease(&self, sql: &dyn Sql) -> Result<bool> {
        let query = format!("SELECT 1 FROM hosts WHERE id = $2 AND expires_at > {NOW}");
        sql.exists(&query, values![self.clock.manual_ms(), self.host_id])
    }

    /// Waits for no write. Says whether every host has its lease; this one gets none back that has expired.
    pub async fn renew(&self) -> Result<bool> {
        let (now, host_id, lease_ms) = (self.clock.manual_ms(), self.host_id.clone(), self.lease.as_millis() as i64);
        let renew = self.side.run(move |sql| {
            let has_any_expired =
                sql.exists(&format!("SELECT 1 FROM hosts WHERE expires_at <= {NOW}"), values![now])?;
            let statement = format!("UPDATE hosts SET expires_at = {NOW} + $3 WHERE id = $2 AND expires_at > {NOW}");
            Ok(sql.execute(&statement, values![now, host_id, lease_ms])? > 0 && !has_any_expired)
        });
        renew.await
    }

    /// Ends this host's lease, and those that have expired.
    pub fn leave(&self, sql: &dyn Sql) -> Result<()> {
        let statement = format!("DELETE FROM hosts WHERE expires_at <= {NOW} OR id = $2");
        sql.run(&statement, values![self.clock.manual_ms(), self.host_id])
    }

    /// Gives the ids of the hosts whose leases it has ended.
    pub fn remove_expired(&self, sql: &dyn Sql) -> Result<Vec<String>> {
        sql.all(&format!("DELETE FROM hosts WHERE expires_at <= {NOW} RETURNING id"), values![self.clock.manual_ms()])
    }

    pub fn host_count(&self, sql: &dyn Sql) -> Result<i64> {
        sql.one("SELECT COUNT(*) FROM hosts", &[])
    }

    /// It is sent if the write commits.
    pub fn notify(&self, sql: &dyn Sql, notice: &Notice) -> Result<()> {
        tell_hosts(sql, &self.text_of(notice))
    }

    /// For one that most commits would send. Call it after the commit.
    pub fn notify_soon(&self, notice: &Notice) {
        self.side.tell_hosts(self.text_of(notice));
    }

    fn text_of(&self, notice: &Notice) -> String {
        serde_json::to_string(&(&self.host_id, notice)).unwrap_or_default()
    }

    /// Calls `hear` until that gives false: with each notice of another host, and with none if some may have been missed.
    pub fn listen(&self, mut hear: impl FnMut(Option<Notice>) -> bool + Send + 'static) -> Result<()> {
        let own_id = self.host_id.clone();
        self.server.listen(move |text| {
            match text.and_then(|text| serde_json::from_str::<(String, Notice)>(text).ok()) {
                Some((sender, _)) if sender == own_id => true,
                Some((_, notice)) => hear(Some(notice)),
                None => hear(None),
            }
        })
    }
}
