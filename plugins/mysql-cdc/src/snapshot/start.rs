//! Starts a consistent read, and finds out exactly which transactions it sees, without any lock.
//!
//! MariaDB tells that. MySQL does not, so its GTIDs are read at a moment when no commit is under way. A busy server has
//! no such moment, and there [`super::in_flight`] decides. Locking the tables would be simpler, but a lock for reading
//! never comes while writers overlap, and one on several tables ends their transactions with deadlocks.

use std::collections::BTreeMap;

use cdc::Table;
use mysql_wire::{Client, error_number, quoted_text, unreadable};
use stepwell_sdk::{Result, log, now_ms};

use super::{Snapshot, in_flight};
use crate::gtid::GtidSet;
use crate::readiness::{existing, followable};
use crate::schema::Shape;
use crate::server::{Server, gtids_in, quoted_table};

const START: &str = "START TRANSACTION WITH CONSISTENT SNAPSHOT, READ ONLY";
const EXECUTED: &str = "SELECT @@GLOBAL.gtid_executed";
const QUIET_TRIES: usize = 20;
const LONGEST_PAUSE_MS: u64 = 30_000;

/// Pauses after a failed attempt, for which the server may have read a whole file of its binlog.
#[derive(Default)]
pub struct Starter {
    failures: u32,
    not_before_ms: u64,
}

impl Starter {
    /// `None` means not yet.
    pub fn start(&mut self, server: &mut Server, tables: &[Table]) -> Result<Option<Snapshot>> {
        if now_ms() < self.not_before_ms {
            return Ok(None);
        }
        let snapshot = try_to_start(server, tables)?;
        if snapshot.is_some() {
            self.failures = 0;
        } else {
            log::warn("the snapshot is started again, since an ALTER or a large or XA transaction has met its start");
            self.not_before_ms = now_ms() + LONGEST_PAUSE_MS.min(100 << self.failures.min(10));
            self.failures += 1;
        }
        Ok(snapshot)
    }
}

fn try_to_start(server: &mut Server, tables: &[Table]) -> Result<Option<Snapshot>> {
    let mut described = BTreeMap::new();
    for table in tables {
        described.insert(table.id.clone(), followable(server, table)?);
    }
    let mut client = server.connect()?;
    let (seen, is_exact) =
        if client.is_mariadb() { (start_on_mariadb(&mut client)?, true) } else { start_on_mysql(&mut client)? };
    let log_end = if is_exact { None } else { Some(server.log_end()?) };
    client.query("SAVEPOINT unlocked")?;
    // Columns that are the same before and after are those that the snapshot has.
    for table in tables {
        if described.get(&table.id) != Some(&existing(server, table)?) {
            return Ok(None);
        }
    }
    let mut snapshot = Snapshot { client, seen, described, chunk: None, last_key: Vec::new() };
    let Some(log_end) = log_end else { return Ok(Some(snapshot)) };
    Ok(in_flight::seen_by(&mut snapshot, server, tables, &log_end)?.map(|seen| Snapshot { seen, ..snapshot }))
}

fn start_on_mariadb(client: &mut Client) -> Result<GtidSet> {
    // Only then does going back to a savepoint free a metadata lock. Most users may not set it, and do without.
    if let Err(failure) = client.query("SET SESSION sql_log_bin = 0")
        && error_number(&failure).is_none()
    {
        return Err(failure);
    }
    let status = client.query(&format!("{START}; SHOW SESSION STATUS LIKE 'binlog_snapshot_%'"))?;
    let values: Vec<_> = status.rows.iter().filter_map(|row| row.get(1)?.as_deref()).map(quoted_text).collect();
    let [file, offset] = &values[..] else { return Err(unreadable("a snapshot has no place in the binlog")) };
    gtids_in(&client.query(&format!("SELECT BINLOG_GTID_POS({file}, {offset})"))?)
}

/// Gives the transactions that the snapshot is sure to see. Also says whether those are all.
///
/// A transaction owns its GTID from before it is visible until that is among the executed. So if none is owned after
/// the start, and none has been added around it, the snapshot sees just the executed ones.
fn start_on_mysql(client: &mut Client) -> Result<(GtidSet, bool)> {
    let mut executed = GtidSet::default();
    for _ in 0..QUIET_TRIES {
        let answers = client.query_each(&format!("{EXECUTED}; {START}; SELECT @@GLOBAL.gtid_owned; {EXECUTED}"))?;
        let [before, _, owned, after] = &answers[..] else { return Err(unreadable("a result is missing")) };
        executed = gtids_in(before)?;
        if owned.value() == Some("") && before.value() == after.value() {
            return Ok((executed, true));
        }
    }
    Ok((executed, false))
}

/// A table's columns, and the transactions that have made them so. Having read from it keeps an ALTER from ending.
pub fn shape_of_now(server: &mut Server, table: &Table) -> Result<(Shape, GtidSet)> {
    followable(server, table)?;
    let mut holder = server.connect()?;
    holder.query(&format!("START TRANSACTION READ ONLY; SELECT 1 FROM {} LIMIT 0", quoted_table(table)))?;
    let found = (existing(server, table)?.shape, server.logged()?);
    holder.query("COMMIT")?;
    Ok(found)
}
