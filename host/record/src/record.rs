//! Writes to the record.

use std::sync::Arc;

use stepwell_base::Result;
use stepwell_resources::{Registry, Write};
use stepwell_store::{Intent, Store};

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
        self.registry.write(move |write| with_events(write, &*listener, change)).await
    }

    /// For a change to one asset, which it makes, or else finds with `AssetPath::lock`. `keys` are locked first.
    pub(crate) async fn write_to_asset<T: Send + 'static>(
        &self,
        keys: Vec<String>,
        change: impl FnOnce(&mut Write, &mut Vec<Events>) -> Result<T> + Clone + Send + 'static,
    ) -> Result<T> {
        let (listener, intent) = (self.listener.clone(), || Intent { keys, query: None });
        self.registry.write_concurrently(intent, move |write| with_events(write, &*listener, change)).await
    }
}

fn with_events<T>(
    write: &mut Write,
    listener: &dyn Listener,
    change: impl FnOnce(&mut Write, &mut Vec<Events>) -> Result<T>,
) -> Result<T> {
    let mut raised = Vec::new();
    let changed = change(write, &mut raised)?;
    listener.on_events(write, raised)?;
    Ok(changed)
}
