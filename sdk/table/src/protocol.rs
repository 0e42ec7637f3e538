//! What the host asks of a lookup step, as its payload, and what it expects as its response.

use serde::{Deserialize, Serialize};
use serde_json::{Map, Value};

#[derive(Debug, Default, Deserialize)]
#[serde(rename_all = "camelCase")]
pub struct Query {
    /// Without it, the host wants each distinct combination of the fields.
    #[serde(rename = "match")]
    pub matching: Option<Match>,
    pub fields: Vec<Field>,
    /// Every field whose name starts with this is wanted too.
    pub copy_prefix: Option<String>,
}

#[derive(Debug, Deserialize)]
#[serde(rename_all = "camelCase")]
pub struct Match {
    /// The field that holds a record's key.
    pub field: String,
    /// Trimmed and in NFC; in lower case if `ignore_case`.
    pub keys: Vec<String>,
    pub ignore_case: bool,
}

#[derive(Debug, Deserialize)]
pub struct Field {
    pub name: String,
    /// The type suffix that the value will be given, if any.
    #[serde(rename = "type")]
    pub type_name: Option<String>,
    /// The name with its functions, as in `Bound | upper`. A field that is called that is read in this one's place, and
    /// answered under that name.
    #[serde(rename = "wholeName")]
    pub whole_name: Option<String>,
}

#[derive(Debug, Serialize)]
#[serde(rename_all = "camelCase")]
pub struct Answer {
    /// Where the records are from, for provenance.
    pub source: String,
    pub records_read: u64,
    pub records: Vec<Record>,
    pub warnings: Vec<String>,
}

#[derive(Debug, Serialize)]
pub struct Record {
    /// The one of the query's keys that it has.
    pub key: String,
    /// The key as the source spells it.
    pub id: String,
    /// Its row as a spreadsheet shows it, its place in a list from 1, or its key in a database.
    pub row: Value,
    /// By [`Field::answer_name`]. An empty one is left out.
    pub fields: Map<String, Value>,
    /// By what follows the `copy_prefix`.
    #[serde(skip_serializing_if = "Map::is_empty")]
    pub copied: Map<String, Value>,
}

impl Field {
    /// One column may be wanted both as text and with a type, so a typed one is answered as `name:type`.
    pub fn answer_name(&self) -> String {
        self.type_name.as_ref().map_or_else(|| self.name.clone(), |type_name| format!("{}:{type_name}", self.name))
    }
}
