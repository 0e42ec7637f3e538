//! Starts a consistent read, and finds out exactly which transactions it sees, without a global lock.
//!
//! MariaDB tells that. MySQL does not, so its GTIDs are read at a moment when none of the tables has a commit under way:
//! either the whole server is seen to be quiet, or a second session locks the tables for reading.

use std::collections::BTreeMap;

use cdc::Table;
use mysql_wire::{Client, error_number, quoted_text, unreadable};
use stepwell_sdk::now_ms;
use stepwell_sdk::{Result, log};

use super::Snapshot;
use crate::gtid::GtidSet;
use crate::readiness::{existing, followable};
use crate::schema::Shape;
use crate::server::{Server, gtids_in, quoted_table};

const START: &str = "START TRANSACTION WITH CONSISTENT SNAPSHOT, READ ONLY";
const EXECUTED: &str = "SELECT @@GLOBAL.gtid_executed";
const QUIET_TRIES: usize = 200;
const QUIET_MS: u64 = 1_000;
const LOCK_WAIT_TIMEOUT: u16 = 1205;
const DEADLOCK: u16 = 1213;
const PAUSE_MS: u64 = 3_000;

/// Pauses after a lock was not to be had, since writers may have waited for that attempt.
#[derive(Default)]
pub struct Starter {
    not_before_ms: u64,
}

impl Starter {
    /// `None` means not yet.
    pub fn start(&mut self, server: &mut Server, tables: &[&Table]) -> Result<Option<Snapshot>> {
        if now_ms() < self.not_before_ms {
            return Ok(None);
        }
        let mut described = BTreeMap::new();
        for table in tables {
            described.insert(table.id.clone(), followable(server, table)?);
        }
        let mut client = server.connect()?;
        let seen =
            if client.is_mariadb() { Some(start_on_mariadb(&mut client)?) } else { start_if_quiet(&mut client)? };
        let seen = if seen.is_some() { seen } else { start_under_lock(&mut client, server, tables)? };
        let Some(seen) = seen else {
            log::warn("the snapshot waits for a moment in which no open transaction has written to its tables");
            self.not_before_ms = now_ms() + PAUSE_MS;
            return Ok(None);
        };
        client.query("SAVEPOINT unlocked")?;
        // Columns that are the same before and after are those that the snapshot has.
        for table in tables {
            if described.get(&table.id) != Some(&existing(server, table)?) {
                return Ok(None);
            }
        }
        Ok(Some(Snapshot { client, seen, described, chunk: None, last_key: Vec::new() }))
    }
}

fn start_on_mariadb(client: &mut Client) -> Result<GtidSet> {
    let status = client.query(&format!("{START}; SHOW SESSION STATUS LIKE 'binlog_snapshot_%'"))?;
    let values: Vec<_> = status.rows.iter().filter_map(|row| row.get(1)?.as_deref()).map(quoted_text).collect();
    let [file, offset] = &values[..] else { return Err(unreadable("a snapshot has no place in the binlog")) };
    gtids_in(&client.query(&format!("SELECT BINLOG_GTID_POS({file}, {offset})"))?)
}

/// A transaction owns its GTID from before it is visible until that is among the executed. So if none is owned after the
/// start, and none has been added around it, the snapshot sees just the executed ones.
fn start_if_quiet(client: &mut Client) -> Result<Option<GtidSet>> {
    let until = now_ms() + QUIET_MS;
    for _ in (0..QUIET_TRIES).take_while(|_| now_ms() < until) {
        let answers = client.query_each(&format!("{EXECUTED}; {START}; SELECT @@GLOBAL.gtid_owned; {EXECUTED}"))?;
        if let [before, _, owned, after] = &answers[..]
            && owned.value() == Some("")
            && before.value() == after.value()
        {
            return gtids_in(after).map(Some);
        }
    }
    Ok(None)
}

fn start_under_lock(client: &mut Client, server: &Server, tables: &[&Table]) -> Result<Option<GtidSet>> {
    let mut locks: Vec<_> = tables.iter().map(|table| format!("{} READ", quoted_table(table))).collect();
    locks.sort();
    locks.dedup();
    // The locks end with its session.
    let mut locker = server.connect()?;
    match locker.query(&format!("SET SESSION lock_wait_timeout = 1; LOCK TABLES {}", locks.join(", "))) {
        Ok(_) => gtids_in(&client.query(&format!("{START}; {EXECUTED}"))?).map(Some),
        Err(failure) if matches!(error_number(&failure), Some(LOCK_WAIT_TIMEOUT | DEADLOCK)) => Ok(None),
        Err(failure) => Err(failure.with_fix("`connection check` names the privilege that the snapshot needs")),
    }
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
