//! The resources that `apply` manages.

mod apply;
mod definitions;
mod references;

use std::sync::Arc;

use async_trait::async_trait;
use serde::{Deserialize, Serialize};
use serde_json::{Map, Value, json};
use stepwell_config::{EventName, ResourceKind};
use stepwell_contract::{Failure, composed};
use stepwell_egress::NamedSecrets;
use stepwell_store::tables::resources::ResourceRow;
use stepwell_store::tables::{Window, connectors, invocations};
use stepwell_store::{Log, Sql, Store};

use crate::keys::Keys;
use crate::record::{Metadata, set_attributes};
use crate::runs::Undelivered;
use crate::streams::{refuse_if_active, status_of};
use crate::work::Work;
use crate::{Error, ErrorCode, Page, Paging, Result, Service, timestamp};

pub use apply::{Applied, ApplyResult, Change, Saving};
pub(crate) use definitions::{Definition, Definitions, Plan, Plans, first_error};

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
    /// For a connector: `READY`, `DISABLED` or `FAILURE_COUNT_EXCEEDED`, and how many events it has missed.
    pub state: Option<(String, i64)>,
    /// For a connector: what in its config most likely gives a wrong result.
    #[serde(default)]
    pub warnings: Vec<String>,
    #[serde(default)]
    pub undelivered: Undelivered,
    pub has_value: bool,
    /// What streams and their readers and writers add to a `status`.
    #[serde(default)]
    progress: Value,
}

impl Resource {
    fn of(sql: &dyn Sql, log: &dyn Log, definitions: &Definitions, max_backlog: i64, row: ResourceRow) -> Result<Self> {
        let kind: ResourceKind = row.kind.parse().map_err(Error::internal)?;
        let (progress, spec) = (status_of(sql, log, kind, &row)?, row.spec.0);
        let state = if kind == ResourceKind::Connector {
            let is_enabled = spec["enabled"].as_bool().or(spec["connectorConfig"]["enabled"].as_bool()).unwrap_or(true);
            let usual = if is_enabled { "READY" } else { "DISABLED" };
            let status = if connectors::tripped(sql)?.contains(&row.id) { "FAILURE_COUNT_EXCEEDED" } else { usual };
            Some((status.to_owned(), invocations::count_missed(sql, &row.id)?))
        } else {
            None
        };
        let connector = definitions.connectors.get(&row.id);
        Ok(Self {
            undelivered: connector
                .map(|known| Undelivered::of(sql, known, max_backlog))
                .transpose()?
                .unwrap_or_default(),
            created_at: timestamp(row.created_at),
            updated_at: timestamp(row.updated_at),
            metadata: Metadata::of(&row.facts.0),
            warnings: connector.map(|known| known.plan.warnings.clone()).unwrap_or_default(),
            has_value: row.sealed.is_some(),
            id: row.id,
            name: row.name,
            version: row.version,
            described: row.metadata.0,
            kind,
            spec,
            state,
            progress,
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
            (status["state"], status["missed"]) = (state.into(), missed.into());
            (status["health"], status["failed"]) = (json!(self.undelivered.health), self.undelivered.failed.into());
        }
        if !self.warnings.is_empty() {
            status["warnings"] = self.warnings.into();
        }
        self.progress.as_object().into_iter().flatten().for_each(|(key, value)| status[key] = value.clone());
        document["status"] = status;
        document
    }
}

pub(crate) fn require(sql: &dyn Sql, kind: ResourceKind, id_or_name: &str) -> Result<ResourceRow> {
    ResourceRow::find(sql, kind.name(), id_or_name)?.ok_or_else(|| Error::not_found(kind.name(), id_or_name))
}

impl Service {
    pub async fn resource(&self, kind: ResourceKind, id_or_name: String) -> Result<Resource> {
        let (log, definitions, max_backlog) = (self.streams.log.clone(), self.definitions(), self.settings.max_backlog);
        self.store
            .read(move |sql| Resource::of(sql, &*log, &definitions, max_backlog, require(sql, kind, &id_or_name)?))
            .await
    }

    pub async fn list_resources(
        &self,
        kind: Option<ResourceKind>,
        name_glob: Option<String>,
        paging: Paging,
    ) -> Result<Page<Resource>> {
        let compile = |glob: String| {
            let set =
                globset::Glob::new(&composed(&glob)).and_then(|glob| globset::GlobSetBuilder::new().add(glob).build());
            set.map_err(|error| Error::invalid(format!("`{glob:.200}` is not a valid glob: {}", error.kind())))
        };
        if name_glob.as_ref().is_some_and(|glob| glob.len() > 256) {
            return Err(Error::new(ErrorCode::Invalid, "a name's glob may have at most 256 bytes"));
        }
        let (names, log) = (name_glob.map(compile).transpose()?, self.streams.log.clone());
        let (definitions, max_backlog) = (self.definitions(), self.settings.max_backlog);
        let read = move |sql: &dyn Sql| {
            let fetch = |window: Window| {
                let limit = if names.is_some() { i64::MAX } else { window.limit };
                let rows =
                    ResourceRow::list(sql, kind.map(ResourceKind::name), Window { limit, ..window })?.into_iter();
                Ok(rows
                    .filter(|row| names.as_ref().is_none_or(|names| names.is_match(composed(&row.name))))
                    .take(window.limit as usize)
                    .collect())
            };
            paging
                .page(|row: &ResourceRow| row.seq, fetch)?
                .try_map(|row| Resource::of(sql, &*log, &definitions, max_backlog, row))
        };
        self.store.read(read).await
    }

    pub async fn delete_resource(self: &Arc<Self>, kind: ResourceKind, id_or_name: String) -> Result<()> {
        self.write(move |work| {
            let mut row = require(work.sql, kind, &id_or_name)?;
            if let Some(user) = work.user_of(kind, &row)? {
                return Err(Error::conflict(format!(
                    "the {} `{}` is in use by {user}; change or delete that first",
                    row.kind, row.name
                )));
            }
            match kind {
                ResourceKind::Project => work.raise_on_project(&row, EventName::Delete)?,
                ResourceKind::Connector => work.drop_runs_of(&row.id)?,
                ResourceKind::Stream => work.drop_records(&row.id)?,
                _ if kind.has_execution() => refuse_if_active(&row, "it cannot be deleted")
                    .and_then(|()| work.refuse_if_on_flink(&row))
                    .and_then(|()| work.drop_pipeline(&row.id))?,
                _ => {}
            }
            (row.deleted_at, row.sealed) = (Some(work.now), None);
            row.save(work.sql)?;
            let before = work.definitions.clone();
            work.redefine()?;
            let in_use = |cause| Error::conflict(format!("without the {} `{}`, {cause}", row.kind, row.name));
            work.definitions.newly_flawed(&before).map(in_use).map_or(Ok(()), Err)
        })
        .await
    }

    /// Merges attributes into a project's. Null removes one.
    pub async fn update_project(self: &Arc<Self>, project: String, attributes: Map<String, Value>) -> Result<Resource> {
        self.write(move |work| {
            let mut row = require(work.sql, ResourceKind::Project, &project)?;
            set_attributes(&mut row.facts.0, &attributes)?;
            work.save_project(&mut row)?;
            work.resource(row)
        })
        .await
    }
}

impl Work<'_> {
    pub(crate) fn resource(&self, row: ResourceRow) -> Result<Resource> {
        Resource::of(self.sql, &*self.service.streams.log, &self.definitions, self.service.settings.max_backlog, row)
    }

    /// Stores a user's change to a project's attributes.
    pub(crate) fn save_project(&mut self, project: &mut ResourceRow) -> Result<()> {
        project.updated_at = self.now;
        project.save(self.sql)?;
        self.raise_on_project(project, EventName::Update)
    }
}

pub(crate) struct StoredSecrets {
    pub store: Store,
    pub keys: Arc<Keys>,
}

#[async_trait]
impl NamedSecrets for StoredSecrets {
    async fn value_of(&self, name: &str) -> stepwell_contract::Result<String> {
        let wanted = name.to_owned();
        let row = self.store.read(move |sql| ResourceRow::find(sql, ResourceKind::Secret.name(), &wanted)).await?;
        row.and_then(|row| self.keys.unseal(&row.id, row.sealed.as_ref()?)).ok_or_else(|| {
            Failure::invalid_config(
                "SecretNotFound",
                format!("the secret `{name}` has no value; apply a `kind: secret` of that name with one"),
            )
        })
    }
}
