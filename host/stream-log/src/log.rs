//! The state that streams' readers and writers share on one host.

use std::collections::HashMap;
use std::path::PathBuf;
use std::sync::Arc;
use std::time::Duration;

use parking_lot::Mutex;
use stepwell_config::streams::KafkaAccess;
use stepwell_egress::Egress;
use stepwell_kafka::Cluster;
use tokio::sync::{Notify, OnceCell, Semaphore, watch};
use tokio_util::sync::CancellationToken;
use tokio_util::task::TaskTracker;

use stepwell_base::{Notice, Result};
use stepwell_contract::Clock;
use stepwell_resources::{Registry, Write};
use stepwell_store::Store;

use crate::failed_readers::FailedReaders;
use crate::instance::Receivers;

/// The operator's own cluster.
pub struct KafkaBacking {
    pub access: KafkaAccess,
    /// For a stream that has a key, and no `partition.count`.
    pub(crate) partitions: usize,
    pub(crate) connected: OnceCell<Cluster>,
}

impl KafkaBacking {
    pub fn new(access: KafkaAccess, partitions: usize) -> Self {
        Self { access, partitions, connected: OnceCell::new() }
    }
}

pub struct LogSettings {
    /// For tasks' markers, and for sinks' open files, which have no names there and so go with the process.
    pub data: PathBuf,
    /// For a stream that sets none.
    pub retention: Duration,
    /// How long a reader that keeps failing holds records past their retention.
    pub failed_reader_hold: Duration,
    /// How many instances sources and sinks may keep.
    pub connection_tasks: usize,
    /// Where new streams are kept, if not in the database.
    pub kafka: Option<KafkaBacking>,
}

/// Wakes the readers of a stream.
#[derive(Default)]
pub struct Appends(Mutex<HashMap<String, watch::Sender<()>>>);

impl Appends {
    /// Changes whenever records have been committed to the stream.
    pub fn watch(&self, stream_id: &str) -> watch::Receiver<()> {
        let mut by_stream = self.0.lock();
        by_stream.retain(|_, sender| sender.receiver_count() > 0);
        by_stream.entry(stream_id.to_owned()).or_default().subscribe()
    }

    pub fn announce(&self, stream_id: &str) {
        if let Some(sender) = self.0.lock().get(stream_id) {
            sender.send_replace(());
        }
    }

    fn announce_all(&self) {
        for sender in self.0.lock().values() {
            sender.send_replace(());
        }
    }
}

pub struct StreamLog {
    pub settings: LogSettings,
    pub appends: Arc<Appends>,
    /// The host is stopping.
    pub draining: CancellationToken,
    /// Retention has left room in the database to give back.
    pub trimmed: Notify,
    pub(crate) registry: Arc<Registry>,
    pub(crate) store: Store,
    pub(crate) clock: Clock,
    pub(crate) egress: Arc<Egress>,
    /// One for each instance that a source or a sink keeps.
    pub(crate) instance_permits: Arc<Semaphore>,
    pub(crate) receivers: Receivers,
    /// A task may have lost its host.
    pub(crate) leases_changed: Notify,
    /// Held by a task that was working when the last process ended, while it starts.
    pub(crate) probation: tokio::sync::Mutex<()>,
    pub(crate) supervisor: TaskTracker,
    pub(crate) failed_readers: FailedReaders,
}

impl StreamLog {
    pub fn new(registry: Arc<Registry>, egress: Arc<Egress>, settings: LogSettings) -> Arc<Self> {
        Arc::new(Self {
            appends: Arc::default(),
            draining: CancellationToken::new(),
            trimmed: Notify::new(),
            store: registry.store.clone(),
            clock: registry.clock.clone(),
            instance_permits: Arc::new(Semaphore::new(settings.connection_tasks)),
            receivers: Receivers::default(),
            leases_changed: Notify::new(),
            probation: tokio::sync::Mutex::default(),
            supervisor: TaskTracker::new(),
            failed_readers: FailedReaders::new(settings.failed_reader_hold, registry.clock.now_ms()),
            registry,
            egress,
            settings,
        })
    }

    /// Wakes the stream's readers, on every host, once the write commits.
    pub(crate) fn announce(&self, write: &Write, stream_id: &str) -> Result<()> {
        write.notify_other_hosts(&Notice::Appended(stream_id.to_owned()))?;
        let appends = self.appends.clone();
        let stream_id = stream_id.to_owned();
        write.after_commit(move || appends.announce(&stream_id));
        Ok(())
    }

    /// For when another host may have appended records, or given up tasks.
    pub fn look_again(&self) {
        self.appends.announce_all();
        self.leases_changed.notify_one();
    }

    /// Has the sinks deliver what they hold, until `deadline`. What they have not is rebuilt at the next start.
    pub async fn drain(&self, deadline: std::time::Instant) {
        self.draining.cancel();
        self.supervisor.close();
        let _ = self.clock.timeout_at(deadline, self.supervisor.wait()).await;
    }
}
