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

#[derive(Clone)]
pub enum DiscoveryReply {
    Choices(Discovery),
    PassedOn(PassedOn),
}

/// Another system's answer, in place of a list of choices.
#[derive(Clone)]
pub struct PassedOn {
    pub media_type: String,
    pub bytes: Vec<u8>,
    /// The work is not done yet.
    pub is_pending: bool,
}

impl PassedOn {
    /// Marks such an answer in the API, since its JSON may look like a list of choices.
    pub const HEADER: &str = "stepwell-passed-on";

    pub(crate) fn json(value: &Value, is_pending: bool) -> Self {
        Self { media_type: "application/json".to_owned(), bytes: value.to_string().into(), is_pending }
    }
}
