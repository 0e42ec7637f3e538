//! A resource as the API shows it. The parts that run it fill in its status.

use serde::{Deserialize, Serialize};
use serde_json::{Map, Value, json};
use stepwell_config::ResourceKind;
use utoipa::ToSchema;

use stepwell_base::{Error, Result, timestamp};

use crate::definitions::all::Definitions;
use crate::metadata::Metadata;
use crate::tables::resources::ResourceRow;

#[derive(Clone, Copy, Default, Serialize, Deserialize, ToSchema)]
#[serde(rename_all = "SCREAMING_SNAKE_CASE")]
pub enum Health {
    #[default]
    Ok,
    /// It has failed or missed runs that a replay would send, or runs that wait for a destination which is down.
    Failing,
    BacklogFull,
    /// Its config no longer fits the service's plugins or settings.
    Invalid,
}

/// What a connector has yet to deliver.
#[derive(Default, Serialize, Deserialize, ToSchema)]
pub struct Undelivered {
    pub health: Health,
    /// Runs that have failed or were blocked, and have not been retried, overtaken or cancelled since.
    pub failed: i64,
    /// Runs that have not ended.
    pub backlog: i64,
    /// What is wrong, each with its fix.
    pub problems: Vec<String>,
}

/// A resource of any kind. It never holds a secret's value.
#[derive(Serialize, Deserialize)]
pub struct Resource {
    pub kind: ResourceKind,
    pub id: String,
    pub name: String,
    pub version: i64,
    /// Its `description` and `tags`.
    pub described: Value,
    pub spec: Value,
    pub created_at: String,
    pub updated_at: String,
    /// A project's attributes as they are now, which connectors may have added to.
    pub metadata: Metadata,
    /// For a connector: `READY`, `PAUSED`, `DISABLED` or `FAILURE_COUNT_EXCEEDED`, and how many events it has missed.
    pub state: Option<(String, i64)>,
    /// For a connector: what in its config most likely gives a wrong result.
    #[serde(default)]
    pub warnings: Vec<String>,
    #[serde(default)]
    pub undelivered: Undelivered,
    pub has_value: bool,
    /// What streams and their readers and writers add to a `status`.
    #[serde(default)]
    pub progress: Value,
}

impl Resource {
    /// With no status yet.
    pub fn of(definitions: &Definitions, row: ResourceRow) -> Result<Self> {
        let connector = definitions.connectors.get(&row.id);
        Ok(Self {
            kind: row.kind.parse().map_err(Error::internal)?,
            created_at: timestamp(row.created_at),
            updated_at: timestamp(row.updated_at),
            metadata: Metadata::of(&row.facts.0),
            warnings: connector.map(|known| known.plan.warnings.clone()).unwrap_or_default(),
            has_value: row.sealed.is_some(),
            id: row.id,
            name: row.name,
            version: row.version,
            described: row.metadata.0,
            spec: row.spec.0,
            state: None,
            undelivered: Undelivered::default(),
            progress: Value::Null,
        })
    }

    /// The document that `apply` would take as unchanged, with a `status` that it ignores.
    pub fn into_document(self) -> Value {
        let mut metadata = Map::from_iter([("name".to_owned(), self.name.into())]);
        metadata.extend(self.described.as_object().cloned().unwrap_or_default());
        let version = if self.kind.has_execution() { "v2" } else { "v1" };
        let mut document = json!({ "kind": self.kind, "metadata": metadata, "spec_version": version });
        let mut status = json!({ "id": self.id, "version": self.version, "create_time": self.created_at, "update_time": self.updated_at });
        match self.kind {
            ResourceKind::Secret => status["has_value"] = self.has_value.into(),
            _ => document["spec"] = self.spec,
        }
        if let Some((state, missed)) = self.state {
            status["state"] = state.into();
            status["missed"] = missed.into();
            status["health"] = json!(self.undelivered.health);
            status["failed"] = self.undelivered.failed.into();
        }
        if !self.warnings.is_empty() {
            status["warnings"] = self.warnings.into();
        }
        if let Value::Object(progress) = self.progress {
            for (key, value) in progress {
                status[key] = value;
            }
        }
        document["status"] = status;
        document
    }
}
