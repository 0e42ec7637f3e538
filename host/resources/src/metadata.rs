//! Attributes as the API shows them.

use indexmap::IndexMap;
use serde::{Deserialize, Serialize};
use serde_json::{Map, Value};
use utoipa::ToSchema;

use crate::facts::Facts;

#[derive(Serialize, Deserialize, ToSchema)]
#[serde(rename_all = "camelCase")]
pub struct Provenance {
    /// `string`, `number`, `boolean`, `date`, `stringList` or `numberList`.
    #[serde(rename = "type")]
    pub type_name: String,
    /// The run that wrote the value. Absent if a user did.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub invocation_id: Option<String>,
    #[serde(skip_serializing_if = "Option::is_none")]
    pub connector_id: Option<String>,
    /// The table or API in which a lookup found it.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub source: Option<String>,
    /// Its row there as a spreadsheet numbers it, its place in a list from 1, or its item's key.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub row: Option<Value>,
}

#[derive(Serialize, Deserialize, ToSchema)]
#[serde(rename_all = "camelCase")]
pub struct Metadata {
    #[schema(value_type = Object)]
    pub metadata_attributes: Map<String, Value>,
    /// For each attribute, its type and who wrote it.
    #[schema(value_type = std::collections::HashMap<String, Provenance>)]
    pub provenance: IndexMap<String, Provenance>,
    /// For each connector's id, the ids that it has captured from other systems.
    #[schema(value_type = Object)]
    pub connected_resources: IndexMap<String, Map<String, Value>>,
    /// Values that a job has suggested, which are no attributes until a user accepts them.
    #[serde(default, skip_serializing_if = "Map::is_empty")]
    #[schema(value_type = Object)]
    pub suggestions: Map<String, Value>,
    /// On an asset that a connector has made: the run, the asset and the file that it came from.
    #[serde(default, skip_serializing_if = "Vec::is_empty")]
    #[schema(value_type = Vec<Object>)]
    pub lineage: Vec<Value>,
    #[serde(skip_serializing_if = "Option::is_none")]
    #[schema(value_type = Option<Object>)]
    pub geo_location: Option<Value>,
}

pub fn attribute_values(facts: &Facts) -> Map<String, Value> {
    facts.attributes.iter().map(|(name, attribute)| (name.clone(), attribute.value.clone())).collect()
}

impl Metadata {
    pub fn of(facts: &Facts) -> Self {
        let provenance = facts.attributes.iter().map(|(name, attribute)| {
            let (invocation_id, connector_id) =
                attribute.writer.clone().map(|writer| (writer.invocation_id, writer.connector_id)).unzip();
            let (source, row) = attribute.origin.clone().map(|origin| (origin.source, origin.row)).unzip();
            (
                name.clone(),
                Provenance { type_name: attribute.type_name.clone(), invocation_id, connector_id, source, row },
            )
        });
        Self {
            metadata_attributes: attribute_values(facts),
            provenance: provenance.collect(),
            connected_resources: facts.connected.clone(),
            suggestions: facts
                .suggestions
                .iter()
                .map(|(name, suggested)| (name.clone(), suggested.value.clone()))
                .collect(),
            lineage: facts.lineage.clone(),
            geo_location: facts.geo_location.clone(),
        }
    }
}
