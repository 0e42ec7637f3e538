//! What a step sees of the loops that it is in, and of the steps before it.

use std::collections::BTreeMap;
use std::sync::Arc;

use serde_json::Value;

use crate::parts::Parts;
use crate::temp::Large;

#[derive(Clone, Default)]
pub(crate) struct Frame {
    /// The objects that make up `$temp`, innermost first. A large value is here only if the step may touch it.
    pub temp: Vec<Arc<Value>>,
    /// How many of those are its own, which it may change.
    pub own_temp: usize,
    pub own_large: BTreeMap<String, Large>,
    pub item: Option<Arc<Value>>,
    /// Its index in each loop around it, outermost first.
    pub item_indexes: Vec<usize>,
    pub state: Arc<Value>,
    pub failure: Option<Value>,
    /// Sets its idempotency key apart from those of the same step for other items, and for other failures.
    pub key_scope: String,
    /// Its answer is its item's entry in `collect`.
    pub is_collected: bool,
    pub parts: Option<Arc<dyn Parts>>,
}
