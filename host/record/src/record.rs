//! Writes to the record.

use std::sync::Arc;

use stepwell_base::Result;
use stepwell_resources::{Registry, Write};
use stepwell_store::Store;

use crate::contents::Contents;
use crate::events::{Events, Listener};

pub struct Record {
    pub(crate) registry: Arc<Registry>,
    pub(crate) store: Store,
    pub(crate) contents: Arc<Contents>,
    pub(crate) listener: Arc<dyn Listener>,
}

impl Record {
    pub fn new(registry: Arc<Registry>, contents: Arc<Contents>, listener: Arc<dyn Listener>) -> Arc<Self> {
        Arc::new(Self { store: registry.store.clone(), registry, contents, listener })
    }

    /// `change` adds the events that it raises to the list.
    pub(crate) async fn write<T: Send + 'static>(
        &self,
        change: impl FnOnce(&mut Write, &mut Vec<Events>) -> Result<T> + Send + 'static,
    ) -> Result<T> {
        let listener = self.listener.clone();
        let with_events = move |write: &mut Write| {
            let mut raised = Vec::new();
            let changed = change(write, &mut raised)?;
            listener.on_events(write, raised)?;
            Ok(changed)
        };
        self.registry.write(with_events).await
    }
}
