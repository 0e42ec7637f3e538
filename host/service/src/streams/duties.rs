//! Which of the hosts that share a database runs each connection, pipeline and trigger on a stream.

use std::collections::{BTreeSet, HashMap};

use stepwell_store::tables::hosts;

use crate::Result;
use crate::work::Work;

/// The tasks of one connection are shared out among themselves, so that they spread.
fn group_of(duty: &str) -> Option<&str> {
    duty.split_once('/').map(|(connection, _)| connection)
}

impl Work<'_> {
    /// Keeps the duties that this host has tasks for, and takes free ones up to its share. Gives its grip on each, or
    /// nothing for a host that is alone on SQLite.
    pub(super) fn share_duties(
        &self,
        wanted: &BTreeSet<String>,
        running: &HashMap<String, String>,
    ) -> Result<Option<HashMap<String, String>>> {
        let Some(cluster) = &self.service.cluster else { return Ok(None) };
        let (mut own, mut free) = (HashMap::new(), wanted.clone());
        for (id, grip) in hosts::duties(self.sql)? {
            if !wanted.contains(&id) {
                // Its lanes may be another duty's now, so its holder must commit no more.
                hosts::drop_duty(self.sql, &id)?;
            } else if running.get(&id) == Some(&grip) {
                own.insert(id.clone(), grip);
            } else if hosts::give_up_duty(self.sql, &id, &cluster.host_id)? {
                continue;
            }
            free.remove(&id);
        }
        let hosts = hosts::count(self.sql)?.max(1) as usize;
        // A task that has lost its grip must end before its duty is taken again.
        for id in free.into_iter().filter(|id| !running.contains_key(id)) {
            let is_alike = |other: &&String| group_of(other) == group_of(&id);
            if own.keys().filter(is_alike).count() >= wanted.iter().filter(is_alike).count().div_ceil(hosts) {
                continue;
            }
            let grip = uuid::Uuid::new_v4().to_string();
            hosts::take_duty(self.sql, &id, &cluster.host_id, &grip)?;
            own.insert(id, grip);
        }
        Ok(Some(own))
    }
}
