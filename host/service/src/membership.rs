//! What a host's lease means for the runs and the tasks that it holds.
//!
//! A lease is renewed on a connection of its own, so that no write holds that up. Every commit begins by checking it.
//! If it has expired, the host first gives up all that it held, just as another would have done for it, so nothing that
//! it began under the old lease can commit. A host that is alone on SQLite has no lease, and what it held is freed at
//! its next start.

use std::sync::Arc;

use tokio_util::sync::CancellationToken;
use tokio_util::task::AbortOnDropHandle;

use stepwell_base::{Cluster, Notice, Result};
use stepwell_queue::{Queue, fold_backlog_changes, release_abandoned_runs};
use stepwell_resources::Registry;
use stepwell_store::{Sql, Transaction};
use stepwell_stream_log::{StreamLog, release_abandoned_tasks};

const RENEWALS_IN_A_LEASE: u32 = 4;

pub(crate) struct Membership {
    registry: Arc<Registry>,
    queue: Arc<Queue>,
    log: Arc<StreamLog>,
    closing: CancellationToken,
}

/// Frees the runs and the tasks of hosts that have gone. Gives how many runs those were.
fn release_abandoned(sql: &dyn Sql, cluster: &Cluster) -> Result<u64> {
    release_abandoned_tasks(sql)?;
    fold_backlog_changes(sql)?;
    cluster.notify(sql, &Notice::TasksReleased)?;
    Ok(release_abandoned_runs(sql)?)
}

impl Membership {
    pub fn new(
        registry: Arc<Registry>,
        queue: Arc<Queue>,
        log: Arc<StreamLog>,
        closing: CancellationToken,
    ) -> Arc<Self> {
        Arc::new(Self { registry, queue, log, closing })
    }

    /// Gives up whatever the host has held, and takes a new lease. Gives how many runs were released.
    pub fn join(&self, sql: &dyn Sql) -> Result<u64> {
        let Some(cluster) = &self.registry.cluster else { return Ok(release_abandoned_runs(sql)?) };
        cluster.leave(sql)?;
        let released = release_abandoned(sql, cluster)?;
        cluster.join(sql)?;
        Ok(released)
    }

    pub fn leave(&self, sql: &dyn Sql) -> Result<()> {
        if let Some(cluster) = &self.registry.cluster {
            cluster.leave(sql)?;
            release_abandoned(sql, cluster)?;
        }
        Ok(())
    }

    /// For the start of every transaction.
    pub fn check_lease(self: &Arc<Self>, transaction: &Transaction) -> Result<()> {
        let Some(cluster) = &self.registry.cluster else { return Ok(()) };
        if self.closing.is_cancelled() {
            return Ok(());
        }
        self.registry.catch_up(transaction)?;
        if cluster.has_lease(transaction.sql)? {
            return Ok(());
        }
        transaction.sql.require_exclusive()?;
        self.join(transaction.sql)?;
        let fenced = self.queue.scheduler.workers_now();
        let membership = self.clone();
        transaction.after_commit(move || {
            tracing::warn!("this host's lease had expired, so it has given up its work and taken a new one");
            for worker in fenced {
                worker.cancel();
            }
            membership.look_again();
        });
        Ok(())
    }

    /// Also takes over from the hosts that have not renewed theirs.
    pub async fn renew_for_ever(self: Arc<Self>) {
        let Some(cluster) = &self.registry.cluster else { return };
        let mut taking_over: Option<AbortOnDropHandle<()>> = None;
        loop {
            self.registry.clock.sleep(cluster.lease / RENEWALS_IN_A_LEASE).await;
            match cluster.renew().await {
                // That waits for other writes, which the next renewal must not.
                Ok(false) if taking_over.as_ref().is_none_or(AbortOnDropHandle::is_finished) => {
                    taking_over = Some(AbortOnDropHandle::new(tokio::spawn(self.clone().take_over_and_tell())));
                }
                Ok(_) => {}
                Err(error) => tracing::warn!("this host's lease could not be renewed: {error}"),
            }
            self.look_again();
        }
    }

    async fn take_over_and_tell(self: Arc<Self>) {
        let membership = self.clone();
        match self.registry.write(move |write| membership.take_over(write.sql)).await {
            Ok(gone) => {
                for host in gone {
                    tracing::warn!(host, "a host's lease has expired, and its work is taken over");
                }
            }
            Err(error) => tracing::warn!("the work of a host whose lease has expired waits: {error}"),
        }
        self.look_again();
    }

    /// Gives the ids of the hosts whose leases had expired.
    fn take_over(&self, sql: &dyn Sql) -> Result<Vec<String>> {
        let Some(cluster) = &self.registry.cluster else { return Ok(Vec::new()) };
        let gone = cluster.remove_expired(sql)?;
        if !gone.is_empty() {
            release_abandoned(sql, cluster)?;
        }
        Ok(gone)
    }

    fn look_again(&self) {
        self.queue.scheduler.look_again();
        self.log.look_again();
    }

    /// Passes on other hosts' notices, for as long as this host is open.
    pub fn listen(self: &Arc<Self>) -> Result<()> {
        let Some(cluster) = &self.registry.cluster else { return Ok(()) };
        let weak = Arc::downgrade(self);
        Ok(cluster.listen(move |notice| {
            let Some(membership) = weak.upgrade() else { return false };
            match notice {
                Some(Notice::Appended(stream_id)) => membership.log.appends.announce(&stream_id),
                Some(Notice::Due(connector_id)) => membership.queue.scheduler.look_at(&connector_id),
                Some(Notice::Cancelled(seq, claim)) => membership.queue.scheduler.cancel(seq, claim),
                // The commit that this leads to brings the definitions too.
                Some(Notice::Definitions | Notice::TasksReleased) | None => membership.look_again(),
            }
            true
        })?)
    }
}
