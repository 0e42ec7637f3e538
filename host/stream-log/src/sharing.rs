//! Shares out tasks among the hosts that use one database.

use std::collections::{BTreeSet, HashMap};

use stepwell_base::{Cluster, Result};
use stepwell_store::Sql;

use crate::tables::task_leases;

/// The tasks of one connection are shared out among themselves, so that they spread.
fn group_of(task_id: &str) -> Option<&str> {
    task_id.split_once('/').map(|(connection, _)| connection)
}

/// Keeps the leases of the tasks that this host runs, and takes free ones up to its share. `running` and the result have
/// a fencing token for each task's id.
pub(crate) fn take_leases(
    sql: &dyn Sql,
    cluster: &Cluster,
    wanted: &BTreeSet<String>,
    running: &HashMap<String, String>,
) -> Result<HashMap<String, String>> {
    let mut own = HashMap::new();
    let mut free = wanted.clone();
    for (id, token) in task_leases::all(sql)? {
        if !wanted.contains(&id) {
            // Its assignments may be another task's now, so its holder must commit no more.
            task_leases::revoke(sql, &id)?;
        } else if running.get(&id) == Some(&token) {
            own.insert(id.clone(), token);
        } else if task_leases::release(sql, &id, &cluster.host_id)? {
            continue;
        }
        free.remove(&id);
    }
    let hosts = cluster.host_count(sql)?.max(1) as usize;
    // A task that has lost its lease must end before that is taken again.
    for id in free.into_iter().filter(|id| !running.contains_key(id)) {
        let is_alike = |other: &&String| group_of(other) == group_of(&id);
        if own.keys().filter(is_alike).count() >= wanted.iter().filter(is_alike).count().div_ceil(hosts) {
            continue;
        }
        let token = uuid::Uuid::new_v4().to_string();
        task_leases::take(sql, &id, &cluster.host_id, &token)?;
        own.insert(id, token);
    }
    Ok(own)
}
