//! The stored record as one run sees it.

use std::sync::Arc;

use async_trait::async_trait;
use serde_json::Value;
use stepwell_config::Connector;
use stepwell_contract::{Clock, Content, Failure, Ranges, Result};
use stepwell_engine::{Holder, IdSource, Library};

use stepwell_base::{Error, ErrorCode};
use stepwell_record::{AssetPath, AssetRow, Contents, FileRow, asset_value, file_at, file_value};
use stepwell_resources::{Facts, ResourceRow};
use stepwell_store::{Json, Sql, Store, StoreError, Window};

use crate::queue::Queue;
use crate::run::Snapshot;
use crate::tables::due::Prefetched;
use crate::tables::invocations;
use crate::tables::invocations::InvocationRow;

/// A larger file in a remote store is fetched only where it is read.
const SMALL_FILE_BYTES: u64 = 64 * 1024;

/// What a run needs of the queue besides the record. As a trait object it spares the compiler from proving the whole
/// queue `Sync` anew in each `async_trait` method below, which took two thirds of this crate's build.
trait Surroundings: Send + Sync {
    fn check_records(&self, stream: &str, records: &[String]) -> Result<()>;
    fn callback_url(&self, invocation_id: &str, number: u32) -> String;
}

impl Surroundings for Queue {
    fn check_records(&self, stream: &str, records: &[String]) -> Result<()> {
        self.log.check_records(stream, records)
    }

    fn callback_url(&self, invocation_id: &str, number: u32) -> String {
        Queue::callback_url(self, invocation_id, number)
    }
}

pub struct RunLibrary {
    store: Store,
    contents: Arc<Contents>,
    clock: Clock,
    queue: Arc<dyn Surroundings>,
    connector_id: String,
    pub(crate) connector_name: String,
    lifecycle_id: String,
    /// Signing a URL for each file is done only for a config that asks for one.
    presigns: bool,
    reads_file_lists: bool,
}

/// Adds what connectors have written since the event, and the ids that this one has captured.
fn catch_up(seen: &mut Value, facts: &Facts, connector_id: &str) {
    for (name, attribute) in facts.attributes.iter().filter(|(_, attribute)| attribute.writer.is_some()) {
        seen["metadataAttributes"][name] = attribute.value.clone();
    }
    if let Some(connected) = facts.connected.get(connector_id) {
        seen["connectedResource"] = connected.clone().into();
    }
}

fn facts_now(sql: &dyn Sql, resource: &str, seen: &Value) -> Result<Option<Facts>, StoreError> {
    let id = |key: &str| seen[key].as_str().unwrap_or_default();
    Ok(match resource {
        "project" => ResourceRow::with_id(sql, id("projectId"))?.map(|row| row.facts.0),
        "asset" => AssetRow::with_id(sql, id("assetId"))?.map(|row| row.facts.0),
        "file" | "derivedFile" => FileRow::with_id(sql, id("fileId"))?.map(|row| row.facts.0),
        _ => None,
    })
}

/// Absent if that has not all it takes.
fn snapshot_from(prefetched: &Prefetched, run: &InvocationRow) -> Option<Snapshot> {
    let Json::<Snapshot>(mut snapshot) = Json::parse(prefetched.snapshot.as_ref()?).ok()?;
    for (resource, seen) in snapshot.record.as_object_mut().into_iter().flatten() {
        let (key, id, facts) = match resource.as_str() {
            "project" => ("projectId", &run.project_id, &prefetched.project_facts),
            "asset" => ("assetId", &run.subject_id, &prefetched.asset_facts),
            "file" | "derivedFile" => ("fileId", run.file_id.as_ref()?, &prefetched.file_facts),
            _ => continue,
        };
        let facts = facts.as_ref().filter(|_| seen[key] == *id)?;
        // Most have nothing that a connector has written, and need not be parsed.
        if facts.contains(r#""writer":"#) || facts.contains(r#""connected":"#) {
            catch_up(seen, &Json::parse(facts).ok()?.0, &run.connector_id);
        }
    }
    Some(snapshot)
}

impl RunLibrary {
    pub fn new(queue: Arc<Queue>, connector_id: &str, lifecycle_id: &str, connector: &Connector) -> Self {
        Self {
            store: queue.store.clone(),
            contents: queue.contents.clone(),
            clock: queue.clock.clone(),
            queue,
            connector_id: connector_id.to_owned(),
            connector_name: "dry-run".to_owned(),
            lifecycle_id: lifecycle_id.to_owned(),
            presigns: connector.mentions("presignedUrl"),
            reads_file_lists: connector.reads_file_lists(),
        }
    }

    async fn read_snapshot(&self, run: &InvocationRow) -> Result<Snapshot, StoreError> {
        let event_seq = run.event_seq;
        let connector_id = self.connector_id.clone();
        let read = self.store.read(move |sql| {
            let mut snapshot: Snapshot = invocations::snapshot(sql, event_seq)?;
            for (resource, seen) in snapshot.record.as_object_mut().into_iter().flatten() {
                if let Some(facts) = facts_now(sql, resource, seen)? {
                    catch_up(seen, &facts, &connector_id);
                }
            }
            Ok(snapshot)
        });
        read.await
    }

    pub(crate) async fn snapshot(
        &self,
        run: &InvocationRow,
        prefetched: &Prefetched,
    ) -> stepwell_base::Result<Snapshot> {
        let mut snapshot = match snapshot_from(prefetched, run) {
            Some(snapshot) => snapshot,
            None => self.read_snapshot(run).await?,
        };
        if let Some(ids) = snapshot.file_ids.swap_remove(&self.connector_id) {
            let key = if snapshot.record["derivedFile"].is_object() { "derivedFile" } else { "file" };
            snapshot.record[key]["connectedResource"] = ids.into();
        }
        for key in ["file", "derivedFile"] {
            if let Some(file) = snapshot.record.get_mut(key) {
                self.add_urls(file, &run.project_id, &run.subject_id).await?;
            }
        }
        if self.reads_file_lists
            && let Some(asset) = snapshot.record.get_mut("asset")
        {
            *asset = self.with_files(asset.take()).await?;
        }
        Ok(snapshot)
    }

    /// A child's files as they are now. Those that have been deleted meanwhile are left out.
    pub(crate) async fn files(&self, run: &InvocationRow, ids: Vec<String>) -> stepwell_base::Result<Vec<Value>> {
        let rows = self.store.read(move |sql| {
            ids.iter().filter_map(|id| FileRow::with_id(sql, id).transpose()).collect::<Result<_, StoreError>>()
        });
        let rows: Vec<FileRow> = rows.await?;
        Ok(self.values_of(&rows, &run.project_id).await?)
    }

    async fn values_of(&self, rows: &[FileRow], project_id: &str) -> Result<Vec<Value>> {
        let mut files = Vec::new();
        for row in rows {
            let mut file = file_value(row, &self.lifecycle_id);
            catch_up(&mut file, &row.facts.0, &self.connector_id);
            self.add_urls(&mut file, project_id, &row.asset_id).await?;
            files.push(file);
        }
        Ok(files)
    }

    async fn add_urls(&self, file: &mut Value, project_id: &str, asset_id: &str) -> Result<()> {
        let hash = file["hash"].as_str().unwrap_or_default().to_owned();
        file["contentUrl"] =
            self.contents.content_url(project_id, asset_id, file["fileId"].as_str().unwrap_or_default()).into();
        let uri = self.contents.store.s3_uri(&hash);
        file["objectKey"] = uri.splitn(4, '/').last().into();
        file["s3Uri"] = uri.as_str().into();
        if self.presigns {
            file["presignedUrl"] = self.contents.presigned_url(&hash).await?.into();
        }
        Ok(())
    }
}

#[async_trait]
impl Library for RunLibrary {
    async fn asset(&self, project: Option<&str>, asset: &str) -> Result<Value> {
        let project = project.map(str::to_owned);
        let asset = asset.to_owned();
        let find = move |sql: &dyn Sql| match project {
            Some(project) => {
                AssetPath { project: project.clone(), asset }.find(sql).map(|(_, row)| row).map_err(|error| Error {
                    message: format!("looking in the project `{project:.140}`: {}", error.message),
                    ..error
                })
            }
            None => AssetRow::with_id(sql, &asset)?
                .filter(|row| row.deleted_at.is_none())
                .ok_or_else(|| Error::not_found("asset", &asset)),
        };
        let row = self.store.read(find).await.map_err(|error| match error.code {
            ErrorCode::NotFound | ErrorCode::Conflict => Failure::permanent("NoSuchAsset", error.message),
            _ => Failure::retryable("StoreFailed", error.message),
        })?;
        self.with_files(asset_value(&row)).await
    }

    async fn with_files(&self, mut asset: Value) -> Result<Value> {
        let id = |key: &str| asset[key].as_str().unwrap_or_default().to_owned();
        let project_id = id("projectId");
        let asset_id = id("assetId");
        let rows = self.store.read(move |sql| FileRow::list(sql, &asset_id, Window::ALL)).await?;
        let (derived, own): (Vec<_>, Vec<_>) = rows.into_iter().partition(|row| row.is_derived);
        asset["files"] = self.values_of(&own, &project_id).await?.into();
        asset["derivedFiles"] = self.values_of(&derived, &project_id).await?.into();
        Ok(asset)
    }

    async fn own_file(&self, asset: &Value, path: &str) -> Result<Option<Value>> {
        let id = |key: &str| asset[key].as_str().unwrap_or_default().to_owned();
        let (asset_id, path) = (id("assetId"), path.to_owned());
        let row = self
            .store
            .read(move |sql| file_at(sql, &asset_id, false, None, &path))
            .await
            .map_err(stepwell_base::as_failure)?;
        Ok(self.values_of(row.as_slice(), &id("projectId")).await?.pop())
    }

    async fn open(&self, file: &Value) -> Result<Content> {
        let (store, hash) = (self.contents.store.clone(), file["hash"].as_str().unwrap_or_default().to_owned());
        let Some(size) = file["size"].as_u64().filter(|size| store.is_remote() && *size > SMALL_FILE_BYTES) else {
            return store.open(&hash, None).await;
        };
        Ok(Content::from_ranges(Ranges::new(size, move |range| {
            let (store, hash) = (store.clone(), hash.clone());
            async move { store.open(&hash, Some(range)).await }
        })))
    }

    async fn keep(&self, content: Content) -> Result<(String, u64)> {
        self.contents.store.put(content).await
    }

    async fn size_of(&self, hash: &str) -> Result<Option<u64>> {
        self.contents.store.size_of(hash).await
    }

    async fn check_records(&self, stream: &str, records: &[String]) -> Result<()> {
        self.queue.check_records(stream, records)
    }

    async fn id_source(&self, record: &Value, holder: &Holder, name: &str) -> Result<Option<IdSource>> {
        let (resource, seen) = match holder {
            Holder::Project => ("project", record["project"].clone()),
            Holder::Asset => ("asset", serde_json::json!({ "assetId": record["asset"]["assetId"] })),
            Holder::File(id) => ("file", serde_json::json!({ "fileId": id })),
        };
        let facts = self.store.read(move |sql| facts_now(sql, resource, &seen)).await?.unwrap_or_default();
        let stored = facts.id_sources.get(&self.connector_id).and_then(|sources| sources.get(name));
        Ok(stored.and_then(|source| serde_json::from_value(source.clone()).ok()))
    }

    fn clock(&self) -> Clock {
        self.clock.clone()
    }

    fn connector_id(&self) -> Option<&str> {
        Some(&self.connector_id)
    }

    fn connector_name(&self) -> &str {
        &self.connector_name
    }

    fn callback_url(&self, invocation_id: &str, number: u32) -> Option<String> {
        Some(self.queue.callback_url(invocation_id, number))
    }
}
