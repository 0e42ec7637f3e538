//! The settings without which a server's binlog lacks changes.

use std::collections::BTreeMap;

use cdc::Table;
use mysql_wire::{Answer, quoted_text};
use stepwell_sdk::{Problem, Result};

use super::{is_denied, lacks};
use crate::server::{LOG_STATUS, Server};

/// Each variable, and the value that it must have if the server knows it.
const NEEDED: [(&str, &str); 5] = [
    ("log_bin", "ON"),
    ("binlog_format", "ROW"),
    ("binlog_row_image", "FULL"),
    ("binlog_row_value_options", ""),
    ("gtid_mode", "ON"),
];
const GTID_FIX: &str = "run SET PERSIST enforce_gtid_consistency = ON, and then SET PERSIST gtid_mode to OFF_PERMISSIVE, \
    ON_PERMISSIVE and ON in turn";

pub fn server_problems(server: &mut Server, tables: &[Table]) -> Result<Vec<Problem>> {
    let names =
        NEEDED.iter().map(|(name, _)| *name).chain(["log_slave_updates", "log_replica_updates", "gtid_slave_pos"]);
    let names: Vec<_> = names.map(quoted_text).collect();
    let answer = server.query(&format!("SHOW GLOBAL VARIABLES WHERE Variable_name IN ({})", names.join(", ")))?;
    let variables: BTreeMap<&str, &str> =
        answer.rows.iter().filter_map(|row| Some((row.first()?.as_deref()?, row.get(1)?.as_deref()?))).collect();
    let (is_mariadb, mut problems) = (server.is_mariadb()?, Vec::new());
    for (name, needed) in NEEDED {
        let Some(found) = variables.get(name).filter(|found| **found != needed) else { continue };
        let fix = match name {
            "log_bin" => "start the server with --log-bin and a --server-id".to_owned(),
            "gtid_mode" => GTID_FIX.to_owned(),
            _ if is_mariadb => format!(
                "run SET GLOBAL {name} = '{needed}', put that in its option file, and have writers connect again"
            ),
            _ => format!("run SET PERSIST {name} = '{needed}', and have writers connect again"),
        };
        problems.push(Problem::new("", format!("the server's {name} is {found}"), fix));
    }
    let Some(status) = show(server, LOG_STATUS)? else {
        problems.push(lacks(server, "REPLICATION CLIENT", "*.*")?);
        return Ok(problems);
    };
    problems.extend(filter_problems(&status, tables, server.folds_names()?));
    if variables.get("log_replica_updates").or(variables.get("log_slave_updates")) == Some(&"OFF") {
        let is_replica = match variables.get("gtid_slave_pos") {
            Some(replicated) => !replicated.is_empty() && is_replicating(server)?,
            None => show(server, ["REPLICA STATUS", "SLAVE STATUS"])?.is_some_and(|status| status.count > 0),
        };
        if is_replica {
            let cause = "the server is a replica, and does not log what it replicates";
            problems.push(Problem::new("", cause, "start it with --log-slave-updates, or connect to its primary"));
        }
    }
    Ok(problems)
}

/// MariaDB's `SHOW SLAVE STATUS` would need one more privilege.
fn is_replicating(server: &mut Server) -> Result<bool> {
    let status = server.query("SHOW GLOBAL STATUS LIKE 'Slaves_running'")?;
    Ok(status.rows.first().and_then(|row| row.get(1)?.as_deref()).is_some_and(|count| count != "0"))
}

/// `None` if the user may not see it.
fn show(server: &mut Server, names: [&str; 2]) -> Result<Option<Answer>> {
    let shown = server.show(names);
    if shown.as_ref().is_err_and(is_denied) { Ok(None) } else { shown.map(Some) }
}

fn filter_problems(status: &Answer, tables: &[Table], folds_names: bool) -> Option<Problem> {
    let [_, _, Some(only), Some(ignored), ..] = &status.rows.first()?[..] else { return None };
    let has = |list: &str, name: &str| {
        list.split(',').any(|each| each == name || folds_names && each.eq_ignore_ascii_case(name))
    };
    let is_left_out = |name: &str| if only.is_empty() { has(ignored, name) } else { !has(only, name) };
    let database = tables.iter().map(|table| &table.schema).find(|name| !name.is_empty() && is_left_out(name))?;
    let cause = format!("the server leaves the database {database} out of its binlog");
    Some(Problem::new("database-name", cause, "start it without --binlog-do-db and --binlog-ignore-db"))
}
