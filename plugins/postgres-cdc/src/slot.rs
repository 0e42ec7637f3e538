//! The replication slot, which keeps the server's log from the stored position on.
//!
//! Asked for an earlier position than the slot's, the server starts at the slot's without a word. So the two are
//! compared whenever the log is opened.

use std::fmt;

use postgres_wire::{Client, has_sqlstate, quoted_text, unreadable};
use serde::{Deserialize, Serialize};
use stepwell_sdk::{Failure, Problem, Result};

use crate::server::{Server, pause, select, select_one};

pub const RESET: &str = "deactivate the connection, run `stepwell connection reset-state`, and activate it to read the \
                         tables again";
/// The first version whose standbys keep a copy of a slot.
const FAILOVER_VERSION: u32 = 170_000;
pub const IN_USE: &str = "55006";
/// How often to try for a slot that an earlier session has not let go of yet.
pub const TRIES: u32 = 50;
pub const TRY_MS: u32 = 100;

/// A place in the server's log.
#[derive(Clone, Copy, Debug, Default, Deserialize, PartialEq, Eq, PartialOrd, Ord, Serialize)]
pub struct Lsn(pub u64);

impl fmt::Display for Lsn {
    fn fmt(&self, out: &mut fmt::Formatter) -> fmt::Result {
        write!(out, "{:X}/{:X}", self.0 >> 32, self.0 as u32)
    }
}

#[derive(Clone, Default, Deserialize, Serialize)]
pub struct Position {
    /// Every transaction that has committed before it is read.
    pub lsn: Lsn,
    /// The server's identifier, which its standbys share.
    pub system: String,
    pub slot: String,
    /// Its OID.
    pub publication: u32,
}

/// The server, and the end of its log.
pub struct Identity {
    pub system: String,
    end: Lsn,
}

#[derive(Deserialize)]
struct Slot {
    /// Absent while it is being created.
    confirmed: Option<Lsn>,
    is_lost: bool,
    is_usable: bool,
}

/// It logs in as for the log, and so also shows that the user may do that.
pub fn identify(server: &Server) -> Result<Identity> {
    let answer = server.connect_to_log()?.execute("IDENTIFY_SYSTEM")?;
    let read = || {
        let [Some(system), _, Some(end), ..] = answer.rows.first()?.as_slice() else { return None };
        let (high, low) = end.split_once('/')?;
        let end = u64::from_str_radix(high, 16).ok()? << 32 | u64::from_str_radix(low, 16).ok()?;
        Some(Identity { system: system.clone(), end: Lsn(end) })
    };
    read().ok_or_else(|| unreadable("it does not say which server it is"))
}

fn find(client: &mut Client, name: &str) -> Result<Option<Slot>> {
    let query = format!(
        "SELECT confirmed_flush_lsn - '0/0' AS confirmed,
           COALESCE(wal_status = 'lost', false) OR to_jsonb(s) ->> 'invalidation_reason' IS NOT NULL AS is_lost,
           COALESCE(plugin = 'pgoutput' AND database = current_database(), false) AS is_usable
         FROM pg_replication_slots s WHERE slot_name = {}",
        quoted_text(name)
    );
    Ok(select(client, &query)?.pop())
}

/// Why the slot cannot give the changes that follow the position.
pub fn gap(client: &mut Client, Position { slot: name, lsn, .. }: &Position) -> Result<Option<Problem>> {
    let cause = match find(client, name)? {
        None => format!("the slot {name} is gone, as after a restore, an upgrade or a failover of the server"),
        Some(slot) if slot.is_lost => {
            format!("the server has given up the slot {name}, which held more log than `max_slot_wal_keep_size`")
        }
        Some(Slot { confirmed: Some(confirmed), is_usable: true, .. }) if confirmed <= *lsn => return Ok(None),
        Some(_) => format!(
            "the slot {name} is past the stored position, as after another reader has used it, or after Stepwell was \
             restored from a backup"
        ),
    };
    Ok(Some(Problem::new("", format!("{cause}, so the changes after {lsn} cannot be read"), RESET)))
}

pub fn problem(
    client: &mut Client,
    server: &Server,
    identity: &Identity,
    stored: Option<&Position>,
) -> Result<Option<Problem>> {
    let Some(stored) = stored else {
        let cause = format!("the slot {} is lost, is of another database, or is not for `pgoutput`", server.slot);
        let unusable = find(client, &server.slot)?.filter(|slot| !slot.is_usable || slot.is_lost);
        return Ok(unusable.map(|_| Problem::new("slot.name", cause, "drop it, or give another name")));
    };
    let (property, cause) = if stored.system != identity.system {
        ("hostname", "this is not the server that the source has read".to_owned())
    } else if stored.slot != server.slot {
        ("slot.name", format!("the source has read the slot {}", stored.slot))
    } else if stored.lsn > identity.end {
        ("hostname", format!("the server's log ends at {}, and the source has read up to {}", identity.end, stored.lsn))
    } else {
        return gap(client, stored);
    };
    Ok(Some(Problem::new(property, cause, format!("correct `{property}`, or {RESET}"))))
}

pub fn lost(problem: &Problem) -> Failure {
    Failure::permanent("LogLost", format!("{}; {}", problem.cause, problem.fix))
}

/// Takes over one that is there, which an instance may have made before it could store that. Creating one waits for
/// every open transaction that has written anything.
pub fn create(client: &mut Client, server: &Server, version: u32) -> Result<Lsn> {
    let name = quoted_text(&server.slot);
    if find(client, &server.slot)?.is_none() {
        let failover = if version >= FAILOVER_VERSION { ", failover => true" } else { "" };
        client.execute(&format!("SELECT pg_create_logical_replication_slot({name}, 'pgoutput'{failover})"))?;
    } else if server.owns_publication() && server.slot != server.own_name {
        // It may be older than the publication.
        client.execute(&format!("SELECT pg_replication_slot_advance({name}, pg_current_wal_flush_lsn())"))?;
    }
    find(client, &server.slot)?.and_then(|slot| slot.confirmed).ok_or_else(|| {
        let cause = format!("the slot {} is still being created", server.slot);
        Failure::retryable("DatabaseNotReady", format!("{cause}; end the transactions that have been open for long"))
    })
}

/// As far as it is on disk, and so can be read.
pub fn end_of_log(client: &mut Client) -> Result<Lsn> {
    #[derive(Deserialize)]
    struct End {
        lsn: Lsn,
    }
    Ok(select_one::<End>(client, "SELECT pg_current_wal_flush_lsn() - '0/0' AS lsn")?.lsn)
}

pub fn remove(client: &mut Client, name: &str) -> Result<()> {
    let from = format!("FROM pg_replication_slots WHERE slot_name = {}", quoted_text(name));
    // A session whose host has died would hold it for a minute. It may be another user's, which cannot be ended.
    let _ = client.execute(&format!("SELECT pg_terminate_backend(active_pid) {from}"));
    let mut tries = 0;
    loop {
        match client.execute(&format!("SELECT pg_drop_replication_slot(slot_name) {from}")) {
            Err(failure) if has_sqlstate(&failure, IN_USE) && tries < TRIES => pause(client, TRY_MS)?,
            dropped => return dropped.map(drop),
        }
        tries += 1;
    }
}
