//! What the server, the user and the tables must have, and the statement that mends each lack.

mod settings;
mod tables;

use cdc::{Table, failure_of};
use mysql_wire::{error_number, quoted_name};
pub use settings::server_problems;
use stepwell_sdk::{Failure, Problem, Result};
pub use tables::{existing, followable};

use crate::binlog::Dump;
use crate::gtid::GtidSet;
use crate::server::Server;

pub const READ_AGAIN: &str =
    "read the table again, by taking its mapping out and adding it back, or by resetting the connection's state";
const ACCESS_DENIED: [u16; 2] = [1045, 1227];

/// For `connection check`.
pub fn check(server: &mut Server, tables: &[Table], stored: Option<&GtidSet>) -> Result<Vec<Problem>> {
    let mut problems = server_problems(server, tables)?;
    if problems.is_empty() {
        let position = match stored {
            Some(stored) => stored.clone(),
            None => server.logged()?,
        };
        if let Err(failure) = try_log(server, &position) {
            let is_lack = matches!(failure.code.as_str(), "LogLost" | "DatabaseNotReady");
            let Some((cause, fix)) = failure.message.rsplit_once("; ").filter(|_| is_lack) else { return Err(failure) };
            problems.push(Problem::new("", cause, fix));
        }
    }
    for table in tables.iter().filter(|table| !table.name.is_empty()) {
        problems.extend(tables::check(server, table)?);
    }
    Ok(problems)
}

/// Fails unless the server would send its log from this position on.
pub fn try_log(server: &mut Server, position: &GtidSet) -> Result<()> {
    // A server that lacks some of them would send its own from the start, as if they followed.
    let logged = server.logged()?.to_string();
    if !logged.parse::<GtidSet>().is_ok_and(|logged| logged.includes(position)) {
        let message = format!(
            "the server lacks transactions that were read from it: it has {logged:.300}, and {:.300} were read; \
             if it is a replica let it catch up, and if it was restored or reset, reset the connection's state",
            position.to_string()
        );
        return Err(Failure::permanent("LogLost", message));
    }
    match Dump::open(server.connect()?, position, None) {
        Err(failure) if is_denied(&failure) => Err(failure_of(&lacks(server, "REPLICATION SLAVE", "*.*")?)),
        opened => opened.map(drop),
    }
}

fn is_denied(failure: &Failure) -> bool {
    error_number(failure).is_some_and(|number| ACCESS_DENIED.contains(&number))
}

fn lacks(server: &mut Server, privilege: &str, on: &str) -> Result<Problem> {
    let cause = format!("the user lacks the privilege {privilege}");
    Ok(Problem::new("username", cause, format!("run {}", grant(server, privilege, on)?)))
}

fn grant(server: &mut Server, privilege: &str, on: &str) -> Result<String> {
    let answer = server.query("SELECT CURRENT_USER()")?;
    let (user, host) = answer.value().unwrap_or_default().rsplit_once('@').unwrap_or_default();
    Ok(format!("GRANT {privilege} ON {on} TO {}@{}", quoted_name(user), quoted_name(host)))
}
