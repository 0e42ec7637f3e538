//! What users and operators do, and what they see. Assets are in the project `harbour`, and go by their names.

use serde::de::DeserializeOwned;
use serde_json::{Value, json};
use stepwell_config::ResourceKind;
use stepwell_contract::Content;
use stepwell_service::{Asset, AssetPath, Invocation, Result, Service};
use stepwell_store::Sql;

use super::{World, document};

/// Requests are made as the API makes them.
pub fn from_json<T: DeserializeOwned>(value: Value) -> T {
    serde_json::from_value(value).unwrap()
}

pub fn asset_path(name: &str) -> AssetPath {
    AssetPath { project: "harbour".to_owned(), asset: name.to_owned() }
}

impl World {
    pub fn request<T>(&self, request: impl AsyncFnOnce(&Service) -> T) -> T {
        let answer = self.look(request);
        self.settle();
        answer
    }

    pub fn look<T>(&self, request: impl AsyncFnOnce(&Service) -> T) -> T {
        let host = self.host();
        host.block_on(async {
            host.service.catch_up().await.unwrap();
            request(&host.service).await
        })
    }

    pub fn apply(&self, documents: Vec<Value>) {
        self.request(async |service| service.resources.apply(documents, false, false).await).unwrap();
    }

    /// Applies connectors, a template that permits them, and the project.
    pub fn install<const N: usize>(&self, connectors: [(&str, Value); N]) {
        let names: Vec<&str> = connectors.iter().map(|(name, _)| *name).collect();
        let mut documents = Vec::from(connectors.map(|(name, spec)| document("connector", name, spec)));
        documents.push(document("template", "scans", json!({ "permittedConnectorIds": names })));
        documents.push(document("project", "harbour", json!({ "permittedTemplateIds": ["scans"] })));
        self.apply(documents);
    }

    pub fn create(&self, name: &str) {
        self.create_with(name, json!({}), &[]);
    }

    /// Each file's content is its own path.
    pub fn create_with(&self, name: &str, attributes: Value, paths: &[&str]) {
        let create = async |service: &Service| {
            let mut files = Vec::new();
            for path in paths {
                let stored = service.contents.put(Content::from_bytes(path.to_string())).await?;
                files.push(json!({ "path": path, "hash": stored.hash }));
            }
            let new = json!({ "assetName": name, "metadataAttributes": attributes, "files": files });
            service.record.create_asset("harbour".to_owned(), from_json(new), None).await
        };
        self.request(create).unwrap();
    }

    pub fn update(&self, name: &str, changes: Value) {
        self.request(async |service| service.record.update_asset(asset_path(name), from_json(changes)).await).unwrap();
    }

    pub fn rename(&self, name: &str, to: &str) {
        self.update(name, json!({ "assetName": to }));
    }

    pub fn delete(&self, name: &str) {
        self.request(async |service| service.record.delete_asset(asset_path(name)).await).unwrap();
    }

    pub fn upload(&self, asset: &str, path: &str, content: &str) {
        let content = Content::from_bytes(content.to_owned());
        self.request(async |service| {
            service.record.upload_file(asset_path(asset), path.to_owned(), content, false).await
        })
        .unwrap();
    }

    pub fn delete_file(&self, asset: &str, path: &str) {
        self.request(async |service| service.record.delete_file(asset_path(asset), path.to_owned()).await).unwrap();
    }

    pub fn asset(&self, name: &str) -> Result<Asset> {
        self.look(async |service| service.record.asset(asset_path(name)).await)
    }

    pub fn attributes(&self, name: &str) -> Value {
        self.asset(name).unwrap().summary.metadata.metadata_attributes.into()
    }

    /// Oldest first.
    pub fn search(&self, search: Value) -> Vec<Invocation> {
        let all = json!({ "limit": 1000 });
        let page = self.look(async |service| service.queue.list(from_json(search), from_json(all)).await).unwrap();
        assert_eq!(page.next_token, None);
        page.items.into_iter().rev().collect()
    }

    pub fn runs(&self, connector: &str) -> Vec<Invocation> {
        self.search(json!({ "connector": connector }))
    }

    /// Without the notes that no trigger has matched a write.
    pub fn matched_runs(&self, connector: &str) -> Vec<Invocation> {
        let mut runs = self.runs(connector);
        runs.retain(|run| run.status.name() != "NOT_APPLICABLE" || run.error.is_some());
        runs
    }

    pub fn failed_runs(&self) -> Vec<Invocation> {
        self.search(json!({ "status": "FAILED" }))
    }

    /// Of each matched run: its error's code, or without one its status.
    pub fn outcomes(&self, connector: &str) -> Vec<String> {
        let outcome = |run: Invocation| run.error.map_or(run.status.name().to_owned(), |error| error.code);
        self.matched_runs(connector).into_iter().map(outcome).collect()
    }

    pub fn statuses(&self, connector: &str) -> Vec<&'static str> {
        self.matched_runs(connector).iter().map(|run| run.status.name()).collect()
    }

    /// With its steps.
    pub fn show(&self, run: &Invocation) -> Invocation {
        self.look(async |service| service.queue.get(run.invocation_id.clone()).await).unwrap()
    }

    /// A connector's status, and how many runs it has failed and missed.
    pub fn state(&self, connector: &str) -> (String, i64, i64) {
        let found =
            self.look(async |service| service.resources.get(ResourceKind::Connector, connector.to_owned()).await);
        let found = found.unwrap();
        let (status, missed) = found.state.unwrap();
        (status, found.undelivered.failed, missed)
    }

    pub fn retry(&self, run: &Invocation, how: Value) -> Result<()> {
        self.request(async |service| service.queue.retry(run.invocation_id.clone(), from_json(how)).await).map(drop)
    }

    pub fn cancel(&self, run: &Invocation) -> Result<Invocation> {
        self.request(async |service| service.queue.cancel(run.invocation_id.clone()).await)
    }

    pub fn set_paused(&self, connector: &str, is_paused: bool) {
        self.request(async |service| service.queue.set_paused(connector.to_owned(), is_paused).await).unwrap();
    }

    pub fn count_rows(&self, table: &'static str) -> i64 {
        let count = move |sql: &dyn Sql| sql.one(&format!("SELECT COUNT(*) FROM {table}"), &[]);
        self.look(async |service| service.registry.store.read(count).await).unwrap()
    }

    pub fn enable(&self, connector: &str) {
        self.request(async |service| service.queue.enable(connector.to_owned(), false, false).await).unwrap();
    }

    /// Gives the counts, as the API shows them.
    pub fn enable_and_replay(&self, connector: &str) -> Value {
        json!(self.request(async |service| service.queue.enable(connector.to_owned(), true, false).await).unwrap())
    }

    pub fn replay(&self, connector: &str, force: bool) -> Result<Value> {
        self.request(async |service| service.queue.replay(connector.to_owned(), force).await)
            .map(|counts| json!(counts))
    }
}
