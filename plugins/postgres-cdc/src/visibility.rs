//! Which transactions a snapshot sees.

use postgres_wire::Client;
use serde::{Deserialize, Serialize};
use stepwell_sdk::{Failure, Result};

use crate::server::{Server, pause, select_one};
use crate::slot::{Lsn, end_of_log};

const FLUSH_TRIES: u32 = 1_500;
const FLUSH_TRY_MS: u32 = 20;

/// The snapshot is taken as the statement starts, and so before the end of the log is read.
pub const SNAPSHOT: &str = "
SELECT txid_snapshot_xmax(s) % 4294967296 AS next_id, pg_current_wal_insert_lsn() - '0/0' AS horizon,
  ARRAY(SELECT txid_snapshot_xip(s) % 4294967296) AS running
FROM txid_current_snapshot() s";

#[derive(Clone, Copy, Debug, Deserialize, PartialEq, Serialize)]
pub struct Transaction {
    pub id: u32,
    /// Of its commit.
    pub lsn: Lsn,
}

/// The order of commits in the log is not the order in which they become visible, so no position alone can say this.
#[derive(Clone, Deserialize, Serialize)]
pub struct Snapshot {
    /// From this one on, no transaction had ended.
    next_id: u32,
    running: Vec<u32>,
    /// It sees no commit from here on.
    pub horizon: Lsn,
}

impl Snapshot {
    pub fn take(client: &mut Client) -> Result<Self> {
        select_one(client, SNAPSHOT)
    }

    /// A crash of the server could otherwise lose a commit that it has seen, or give an id that it counts as ended to a
    /// new transaction.
    pub fn wait_until_durable(&self, client: &mut Client, server: &Server) -> Result<()> {
        for tries in 0..FLUSH_TRIES {
            if end_of_log(client)? >= self.horizon {
                return Ok(());
            }
            if tries == 1 {
                // An idle server flushes its log only for a commit, and this session's transaction is the snapshot's.
                server.connect()?.execute("SELECT txid_current()")?;
            }
            pause(client, FLUSH_TRY_MS)?;
        }
        Err(Failure::retryable("Timeout", "the server has not written its log to disk for 30 s; check its disk"))
    }

    pub fn sees(&self, transaction: &Transaction) -> bool {
        // Ids wrap around, and a slot keeps those in its log within half the circle.
        let is_earlier = (transaction.id.wrapping_sub(self.next_id) as i32) < 0;
        transaction.lsn < self.horizon && is_earlier && !self.running.contains(&transaction.id)
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn it_sees_what_had_ended_also_where_ids_wrap_around() {
        let snapshot = Snapshot { next_id: 5, running: vec![u32::MAX - 1, 4], horizon: Lsn(100) };
        let sees = |id, lsn| snapshot.sees(&Transaction { id, lsn: Lsn(lsn) });
        assert_eq!(
            [u32::MAX - 1, u32::MAX, 3, 4, 5, 6].map(|id| sees(id, 99)),
            [false, true, true, false, false, false]
        );
        assert!(!sees(3, 100));
    }
}
