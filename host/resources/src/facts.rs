//! What is known of a project, an asset or a file, and who said so.

use indexmap::IndexMap;
use serde::{Deserialize, Serialize};
use serde_json::{Map, Value};

#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize)]
#[serde(rename_all = "camelCase", default)]
pub struct Facts {
    #[serde(skip_serializing_if = "IndexMap::is_empty")]
    pub attributes: IndexMap<String, Attribute>,
    /// For each connector, the ids that it has captured.
    #[serde(skip_serializing_if = "IndexMap::is_empty")]
    pub connected: IndexMap<String, Map<String, Value>>,
    /// For each of those ids, the request that it came from.
    #[serde(skip_serializing_if = "IndexMap::is_empty")]
    pub id_sources: IndexMap<String, Map<String, Value>>,
    /// For each connector that a user has linked it through, the attributes that the link has stored.
    #[serde(skip_serializing_if = "IndexMap::is_empty")]
    pub links: IndexMap<String, Vec<String>>,
    /// Attributes that wait for a user to accept or reject them.
    #[serde(skip_serializing_if = "IndexMap::is_empty")]
    pub suggestions: IndexMap<String, Attribute>,
    /// Where an asset that a connector has made came from.
    #[serde(skip_serializing_if = "Vec::is_empty")]
    pub lineage: Vec<Value>,
    #[serde(skip_serializing_if = "Option::is_none")]
    pub geo_location: Option<Value>,
}

#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub struct Attribute {
    pub value: Value,
    /// One of the six type names.
    #[serde(rename = "type")]
    pub type_name: String,
    /// Absent if a user set it.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub writer: Option<Writer>,
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub origin: Option<stepwell_contract::Origin>,
}

impl Attribute {
    pub fn by_user(value: Value, type_name: &str) -> Self {
        Self { value, type_name: type_name.to_owned(), writer: None, origin: None }
    }
}

#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
#[serde(rename_all = "camelCase")]
pub struct Writer {
    pub connector_id: String,
    pub invocation_id: String,
}
