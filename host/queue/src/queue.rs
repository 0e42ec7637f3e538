//! The queue's state on one host. The runs themselves are in the database.

use std::collections::HashMap;
use std::sync::Arc;
use std::time::Duration;

use parking_lot::Mutex;
use stepwell_egress::Egress;
use tokio::sync::Notify;

use stepwell_base::{Error, Result};
use stepwell_contract::Clock;
use stepwell_record::Contents;
use stepwell_resources::Registry;
use stepwell_store::Store;
use stepwell_stream_log::StreamLog;

use crate::metrics::QueueMetrics;
use crate::parts::PartCache;
use crate::scheduler::Scheduler;
use crate::throttles::Throttles;

pub struct QueueSettings {
    /// How many runs have a worker at once.
    pub concurrency: usize,
    /// The same, for one connector.
    pub connector_concurrency: usize,
    /// For one connector.
    pub max_backlog: i64,
    /// How others reach this service, for callbacks.
    pub public_url: String,
    /// How long a step that sets neither `retry` nor `retryCount` is tried again.
    pub default_retry: Option<Duration>,
}

pub struct Queue {
    pub scheduler: Arc<Scheduler>,
    pub metrics: Arc<QueueMetrics>,
    pub(crate) settings: QueueSettings,
    pub(crate) registry: Arc<Registry>,
    pub(crate) store: Store,
    pub(crate) clock: Clock,
    pub(crate) contents: Arc<Contents>,
    pub(crate) log: Arc<StreamLog>,
    pub(crate) egress: Arc<Egress>,
    pub(crate) throttles: Throttles,
    pub(crate) part_cache: Arc<PartCache>,
    pub(crate) batch_started: Notify,
    /// When the log last said that a connector's backlog is past its limit.
    pub(crate) spills_logged: Mutex<HashMap<String, i64>>,
}

impl Queue {
    pub fn new(
        registry: Arc<Registry>,
        contents: Arc<Contents>,
        log: Arc<StreamLog>,
        egress: Arc<Egress>,
        settings: QueueSettings,
    ) -> Result<Arc<Self>> {
        let clock = registry.clock.clone();
        Ok(Arc::new(Self {
            scheduler: Arc::new(Scheduler::new(settings.concurrency, settings.connector_concurrency, clock.clone())),
            metrics: Arc::new(QueueMetrics::new().map_err(Error::internal)?),
            store: registry.store.clone(),
            spills_logged: Mutex::default(),
            throttles: Throttles::default(),
            part_cache: Arc::default(),
            batch_started: Notify::new(),
            settings,
            registry,
            clock,
            contents,
            log,
            egress,
        }))
    }
}
