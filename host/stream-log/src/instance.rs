//! A source's or a sink's running plugin.

use std::sync::Arc;

use parking_lot::Mutex;
use stepwell_engine::Opened;
use tokio::sync::OwnedSemaphorePermit;

use stepwell_resources::{Binding, Definitions};

use crate::gaps::Gaps;

pub(crate) struct Instance {
    pub opened: Opened,
    /// For a sink to fill as it reads.
    pub gaps: Arc<Mutex<Gaps>>,
    pub _permit: OwnedSemaphorePermit,
}

/// Empty until the source has had a request. Its lock lets one request at a time call the instance.
type Kept = Arc<tokio::sync::Mutex<Option<Instance>>>;

/// The instances of sources that take requests, which have no task to keep them.
#[derive(Default)]
pub(crate) struct Receivers(Mutex<Vec<(Arc<Binding>, Kept)>>);

impl Receivers {
    pub fn of(&self, binding: &Arc<Binding>) -> Kept {
        let mut all = self.0.lock();
        if let Some((_, kept)) = all.iter().find(|(known, _)| Arc::ptr_eq(known, binding)) {
            return kept.clone();
        }
        let kept = Kept::default();
        all.push((binding.clone(), kept.clone()));
        kept
    }

    /// Ends those of sources that have been changed, deactivated or deleted, and so frees their permits.
    pub fn drop_outdated(&self, definitions: &Definitions) {
        self.0.lock().retain(|(known, _)| definitions.topology.bindings().any(|binding| Arc::ptr_eq(known, binding)));
    }
}
