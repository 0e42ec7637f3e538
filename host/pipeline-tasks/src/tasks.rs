//! What pipelines' tasks and requests share.

use std::sync::Arc;

use stepwell_flink::Flink;
use tokio::sync::Semaphore;

use stepwell_contract::Clock;
use stepwell_resources::Registry;
use stepwell_store::{ContentStore, Store};
use stepwell_stream_log::StreamLog;

const PREVIEWS_AT_ONCE: usize = 4;

pub struct PipelineTasks {
    /// Where custom pipelines run, and those whose streams are all in Kafka.
    pub flink: Option<Flink>,
    pub(crate) registry: Arc<Registry>,
    pub(crate) store: Store,
    pub(crate) clock: Clock,
    pub(crate) log: Arc<StreamLog>,
    /// For the files of custom pipelines.
    pub(crate) content: Arc<dyn ContentStore>,
    pub(crate) upload_permits: Arc<Semaphore>,
    pub(crate) preview_permits: Semaphore,
}

impl PipelineTasks {
    pub fn new(
        registry: Arc<Registry>,
        log: Arc<StreamLog>,
        content: Arc<dyn ContentStore>,
        upload_permits: Arc<Semaphore>,
        flink: Option<Flink>,
    ) -> Arc<Self> {
        Arc::new(Self {
            store: registry.store.clone(),
            clock: registry.clock.clone(),
            preview_permits: Semaphore::new(PREVIEWS_AT_ONCE),
            flink,
            registry,
            log,
            content,
            upload_permits,
        })
    }
}
