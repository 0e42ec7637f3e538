//! What queries find, as it is cached.

use std::sync::Arc;

use serde::{Deserialize, Serialize};
use serde_json::{Map, Value};
use utoipa::ToSchema;

/// Each distinct combination: the field's value, and then those of the fields that it depends on.
pub(crate) type Combinations = Arc<Vec<Vec<Option<Value>>>>;

#[derive(Clone, Serialize, Deserialize, ToSchema)]
#[serde(rename_all = "camelCase")]
pub struct Discovered {
    pub label: String,
    pub value: String,
    /// What linking to it would store.
    #[schema(value_type = Object)]
    pub metadata_attributes: Map<String, Value>,
}

#[derive(Clone, Serialize, Deserialize, ToSchema)]
pub struct Discovery {
    pub items: Vec<Discovered>,
    /// `maxPages` were read, and the last was full.
    pub truncated: bool,
}
