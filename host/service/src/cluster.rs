//! Hosts that share a database: each one's lease, and what they tell each other.
//!
//! Every commit begins by renewing its host's lease. If that has expired, the host first gives up all that it held, just
//! as another would have done for it, so nothing that it began under the old lease can commit.

use std::sync::Arc;
use std::time::Duration;

use serde::{Deserialize, Serialize};
use stepwell_store::tables::{hosts, invocations};
use stepwell_store::{Postgres, Sql, StoreError, Transaction, tell_hosts};
use tokio::sync::Notify;

use crate::keys::write_private;
use crate::work::Work;
use crate::{Error, Result, Service, Settings};

const BEATS_IN_A_LEASE: u32 = 4;

pub(crate) struct Cluster {
    /// Kept in the data folder, so that a host that restarts takes up its work at once.
    pub host_id: String,
    pub server: Postgres,
    /// A connection or a pipeline may have lost its host.
    pub duties_changed: Notify,
    lease: Duration,
}

/// None is needed for correctness: each beat of a lease looks again.
#[derive(Serialize, Deserialize)]
pub(crate) enum Notice {
    Definitions,
    Duties,
    /// A stream's id.
    Appended(String),
    /// The id of a connector whose runs are due, and find no room where they are.
    Due(String),
    /// A run's `seq` and claim.
    Cancelled(i64, i64),
}

impl Cluster {
    pub fn of(settings: &Settings) -> Result<Option<Self>> {
        let Some(mut server) = settings.database.clone() else { return Ok(None) };
        // The others' leases must outlast a wait for one that has frozen.
        server.longest_pause = settings.lease / 3;
        let path = settings.data.join("host.id");
        if !path.exists() {
            write_private(&path, &stepwell_engine::new_id("host"))?;
        }
        let host_id = std::fs::read_to_string(path).map_err(StoreError::from)?.trim().to_owned();
        Ok(Some(Self { host_id, server, duties_changed: Notify::new(), lease: settings.lease }))
    }

    /// Gives up whatever it has held, and takes a new lease. Gives how many runs were released.
    pub fn join(&self, sql: &dyn Sql) -> Result<u64, StoreError> {
        let released = self.leave(sql)?;
        hosts::join(sql, &self.host_id, self.lease.as_millis() as i64).map(|()| released)
    }

    pub fn leave(&self, sql: &dyn Sql) -> Result<u64, StoreError> {
        hosts::remove_expired(sql, Some(&self.host_id))?;
        self.tell(sql, &Notice::Duties)?;
        invocations::release_running(sql)
    }

    pub fn tell(&self, sql: &dyn Sql, notice: &Notice) -> Result<(), StoreError> {
        tell_hosts(sql, &serde_json::to_string(&(&self.host_id, notice)).unwrap_or_default())
    }
}

impl Work<'_> {
    pub(crate) fn tell_others(&self, notice: &Notice) -> Result<()> {
        Ok(self.service.cluster.as_ref().map_or(Ok(()), |cluster| cluster.tell(self.sql, notice))?)
    }
}

impl Service {
    pub(crate) fn keep_lease(self: &Arc<Self>, transaction: &Transaction) -> Result<()> {
        let Some(cluster) = self.cluster.as_ref().filter(|_| !self.closing.is_cancelled()) else { return Ok(()) };
        (!transaction.has_turn).then(|| self.plans.hold(transaction.sql)).transpose()?;
        let has_lease = hosts::renew(transaction.sql, &cluster.host_id, cluster.lease.as_millis() as i64)?;
        if !has_lease && !transaction.has_turn {
            return Err(Error::conflict("the lease has expired, and only a write can take a new one"));
        }
        (!has_lease).then(|| cluster.join(transaction.sql)).transpose()?;
        let (service, definitions) = (self.clone(), self.plans.definitions(transaction.sql)?);
        let fenced = if has_lease { Vec::new() } else { self.scheduler.workers_now() };
        transaction.after_commit(move || {
            service
                .committed
                .send_if_modified(|known| !Arc::ptr_eq(&std::mem::replace(known, definitions.clone()), &definitions));
            if !has_lease {
                tracing::warn!("this host's lease had expired, so it has given up its work and taken a new one");
                fenced.iter().for_each(|worker| worker.cancel());
                service.look_again();
            }
        });
        Ok(())
    }

    fn look_again(&self) {
        self.scheduler.look_again();
        self.streams.announce_all();
        self.cluster.iter().for_each(|cluster| cluster.duties_changed.notify_one());
    }

    fn hear(self: &Arc<Self>, cluster: &Cluster, text: Option<&str>) {
        match text.and_then(|text| serde_json::from_str::<(String, Notice)>(text).ok()) {
            Some((sender, _)) if sender == cluster.host_id => {}
            Some((_, Notice::Appended(stream_id))) => self.streams.announce(&stream_id),
            Some((_, Notice::Due(connector_id))) => self.scheduler.help_with(&connector_id),
            Some((_, Notice::Cancelled(seq, claim))) => self.scheduler.cancel(seq, claim),
            // Its commit brings the definitions too.
            Some((_, Notice::Definitions | Notice::Duties)) | None => self.look_again(),
        }
    }

    pub(crate) fn start_cluster(self: &Arc<Self>) -> Result<()> {
        let Some(cluster) = &self.cluster else { return Ok(()) };
        let weak = Arc::downgrade(self);
        cluster.server.listen(move |text| {
            weak.upgrade()
                .is_some_and(|service| service.cluster.as_ref().map(|cluster| service.hear(cluster, text)).is_some())
        })?;
        tokio::spawn(
            self.closing
                .clone()
                .run_until_cancelled_owned(self.clone().beat_for_ever(cluster.lease / BEATS_IN_A_LEASE)),
        );
        Ok(())
    }

    async fn beat_for_ever(self: Arc<Self>, pause: Duration) {
        loop {
            tokio::time::sleep(pause).await;
            let taken_over = self.write(|work| {
                let gone = hosts::remove_expired(work.sql, None)?;
                (!gone.is_empty())
                    .then(|| {
                        invocations::release_running(work.sql)
                            .map_err(Error::from)
                            .and(work.tell_others(&Notice::Duties))
                    })
                    .transpose()?;
                Ok(gone)
            });
            match taken_over.await {
                Ok(gone) => gone
                    .iter()
                    .for_each(|host| tracing::warn!(host, "a host's lease has expired, and its work is taken over")),
                Err(error) => tracing::warn!("this host's lease could not be renewed: {error}"),
            }
            self.look_again();
        }
    }

    /// Makes what another host has just saved hold for the request that follows: resources and tokens.
    pub async fn catch_up(self: &Arc<Self>) -> Result<()> {
        if self.cluster.is_none() {
            return Ok(());
        }
        let service = self.clone();
        let is_current = self
            .store
            .read(move |sql| service.tokens.catch_up(sql).and_then(|()| service.definitions().is_current(sql)));
        if is_current.await? { Ok(()) } else { self.write(|_| Ok(())).await }
    }
}
