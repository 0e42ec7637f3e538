//! Streams, and the connections and triggers that write and read them.
//!
//! A connection, a pipeline or a connector has one lane for each of its streams, or for each partition that it reads. The lanes' rows say what should run; the
//! supervisor runs it. Every position commits in the transaction of its effect.

mod bridge;
mod changes;
mod control;
mod crash_guard;
mod duties;
mod gaps;
mod kafka_connector;
mod lane;
mod reading;
mod records;
mod relay;
mod retention;
mod sink;
mod source;
mod status;
mod supervisor;
mod survey;
mod topics;
mod topology;
mod triggers;

use std::collections::HashMap;
use std::path::PathBuf;
use std::sync::Arc;

use parking_lot::Mutex;
use stepwell_store::{EmbeddedLog, Log};
use tokio::sync::{Semaphore, watch};
use tokio_util::sync::CancellationToken;
use tokio_util::task::TaskTracker;

pub(crate) use bridge::Reports;
pub use control::Activation;
pub(crate) use control::refuse_if_active;
pub(crate) use crash_guard::Working;
pub(crate) use lane::{Hold, as_failure, blocking};
pub(crate) use reading::{Cursor, Reading};
pub use records::{Appended, Numbering, RecordPage, RecordRange, SetAside};
pub use source::Receiver;
pub(crate) use status::{gauges, status_of};
pub use topics::KafkaBacking;
pub(crate) use topics::{Holding, Topic};
pub(crate) use topology::{Link, Stream, Topology};

use crate::Settings;

const PREVIEWS_AT_ONCE: usize = 4;

pub(crate) struct Streams {
    pub log: Arc<dyn Log>,
    /// For sinks' open files, which have no names there and so go with the process.
    scratch: PathBuf,
    /// One for each instance that a source or a sink keeps.
    places: Arc<Semaphore>,
    pub previews: Semaphore,
    /// By stream id.
    appended: Mutex<HashMap<String, watch::Sender<()>>>,
    pub draining: CancellationToken,
    /// Held by a task that was working when the last process ended, while it starts.
    suspects_turn: tokio::sync::Mutex<()>,
    supervisor: TaskTracker,
}

impl Streams {
    pub fn new(settings: &Settings) -> Self {
        Self {
            log: Arc::new(EmbeddedLog),
            scratch: settings.data.clone(),
            places: Arc::new(Semaphore::new(settings.connection_tasks)),
            previews: Semaphore::new(PREVIEWS_AT_ONCE),
            appended: Mutex::default(),
            draining: CancellationToken::new(),
            suspects_turn: tokio::sync::Mutex::default(),
            supervisor: TaskTracker::new(),
        }
    }

    /// Changes whenever records have been committed to the stream.
    pub fn watch(&self, stream_id: &str) -> watch::Receiver<()> {
        let mut appended = self.appended.lock();
        appended.retain(|_, sender| sender.receiver_count() > 0);
        appended.entry(stream_id.to_owned()).or_default().subscribe()
    }

    pub fn announce_all(&self) {
        self.appended.lock().values().for_each(|sender| sender.send_replace(()));
    }

    pub fn announce(&self, stream_id: &str) {
        self.appended.lock().get(stream_id).into_iter().for_each(|sender| sender.send_replace(()));
    }

    /// Has the sinks deliver what they hold, until `deadline`. What they have not is rebuilt at the next start.
    pub async fn drain(&self, deadline: tokio::time::Instant) {
        self.draining.cancel();
        self.supervisor.close();
        let _ = tokio::time::timeout_at(deadline, self.supervisor.wait()).await;
    }
}
