//! Gives a run its stored parts, from memory where it has read them lately.
//!
//! A loop under a rate limit sleeps between items. Without the cache, each item would read again every large value that
//! its steps use.

use std::collections::VecDeque;
use std::sync::Arc;

use async_trait::async_trait;
use bytes::Bytes;
use parking_lot::Mutex;
use serde_json::Value;
use stepwell_contract::Result;
use stepwell_engine::{Parts, parse_part};

use stepwell_store::Store;

use crate::tables::parts;

/// As JSON text. The part that was read last is kept whatever its size.
const MOST_CACHED_BYTES: usize = 16 * 1024 * 1024;
const MOST_CACHED: usize = 1024;

/// A run's `seq`, a list and a position.
type Key = (i64, u32, usize);

/// The one that was used last is at the back.
#[derive(Default)]
pub(crate) struct PartCache(Mutex<VecDeque<(Key, usize, Arc<Value>)>>);

impl PartCache {
    fn get(&self, wanted: Key) -> Option<Arc<Value>> {
        let mut cached = self.0.lock();
        let position = cached.iter().rposition(|(key, ..)| *key == wanted)?;
        let entry = cached.remove(position)?;
        cached.push_back(entry.clone());
        Some(entry.2)
    }

    fn add(&self, (seq, list, position): Key, size: usize, value: Arc<Value>) {
        let mut cached = self.0.lock();
        // A loop reads its items in order.
        cached.retain(|(key, ..)| (key.0, key.1) != (seq, list) || key.2 + 1 >= position);
        while cached.len() >= MOST_CACHED || cached.iter().map(|(_, size, _)| size).sum::<usize>() > MOST_CACHED_BYTES {
            cached.pop_front();
        }
        cached.push_back(((seq, list, position), size, value));
    }

    pub fn forget(&self, seq: i64) {
        self.0.lock().retain(|(key, ..)| key.0 != seq);
    }
}

pub(crate) struct RunParts {
    pub store: Store,
    pub cache: Arc<PartCache>,
    pub seq: i64,
}

#[async_trait]
impl Parts for RunParts {
    async fn value(&self, list: u32, position: usize) -> Result<Arc<Value>> {
        let seq = self.seq;
        if let Some(value) = self.cache.get((seq, list, position)) {
            return Ok(value);
        }
        let bytes = self.store.read(move |sql| parts::one(sql, seq, list, position)).await?;
        let value = parse_part(bytes.as_deref())?;
        self.cache.add((seq, list, position), bytes.map_or(0, |bytes| bytes.len()), value.clone());
        Ok(value)
    }

    async fn all(&self, list: u32) -> Result<Vec<(usize, Bytes)>> {
        let seq = self.seq;
        let all = self.store.read(move |sql| parts::all(sql, seq, list)).await?;
        Ok(all.into_iter().map(|(position, bytes)| (position as usize, bytes.into())).collect())
    }
}
