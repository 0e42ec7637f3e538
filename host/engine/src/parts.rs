//! What a run keeps that is too large for its [`Progress`](crate::Progress), which is stored after every try.
//!
//! That is a loop's items and answers, a large value of `$temp`, and the bytes that a suspended step has kept. Each is a
//! numbered list of parts. A run never uses a number twice, so a part that is read as a value may be cached.

use std::collections::BTreeMap;
use std::sync::Arc;

use async_trait::async_trait;
use bytes::Bytes;
use parking_lot::Mutex;
use serde_json::Value;
use stepwell_contract::{Failure, Result};

/// To be committed together with the progress that refers to it.
#[derive(Clone, Debug)]
pub enum PartChange {
    Put { list: u32, position: usize, bytes: Bytes },
    Drop { list: u32 },
}

#[async_trait]
pub trait Parts: Send + Sync {
    /// One part, which is JSON.
    async fn value(&self, list: u32, position: usize) -> Result<Arc<Value>>;
    /// In the order of their positions, which may have gaps.
    async fn all(&self, list: u32) -> Result<Vec<(usize, Bytes)>>;
}

pub fn parse_part(bytes: Option<&[u8]>) -> Result<Arc<Value>> {
    let mut parser = serde_json::Deserializer::from_slice(bytes.unwrap_or_default());
    // An answer that was within the parser's limit on its own is deeper in a list.
    parser.disable_recursion_limit();
    serde::Deserialize::deserialize(&mut parser).map(Arc::new).map_err(|error| {
        Failure::other("InternalFault", format!("a value that the run has stored cannot be read: {error}"))
    })
}

/// For a run that nothing stores.
#[derive(Default)]
pub(crate) struct PartsInMemory(Mutex<BTreeMap<u32, BTreeMap<usize, Bytes>>>);

impl PartsInMemory {
    pub fn apply(&self, changes: Vec<PartChange>) {
        let mut lists = self.0.lock();
        for change in changes {
            match change {
                PartChange::Put { list, position, bytes } => {
                    drop(lists.entry(list).or_default().insert(position, bytes))
                }
                PartChange::Drop { list } => drop(lists.remove(&list)),
            }
        }
    }
}

#[async_trait]
impl Parts for PartsInMemory {
    async fn value(&self, list: u32, position: usize) -> Result<Arc<Value>> {
        let bytes = self.0.lock().get(&list).and_then(|parts| parts.get(&position).cloned());
        parse_part(bytes.as_deref())
    }

    async fn all(&self, list: u32) -> Result<Vec<(usize, Bytes)>> {
        Ok(self.0.lock().get(&list).cloned().unwrap_or_default().into_iter().collect())
    }
}
