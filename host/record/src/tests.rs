//! The record on its own, with a listener that only notes what it hears.

use std::sync::Arc;

use parking_lot::Mutex;
use serde_json::{Value, json};
use stepwell_base::{Error, ErrorCode, Keys, Result};
use stepwell_contract::{Clock, Content};
use stepwell_egress::Egress;
use stepwell_engine::Plugins;
use stepwell_resources::{Environment, Registry, Resources, Write};
use stepwell_sandbox::{Sandbox, SandboxSettings};
use stepwell_store::{FolderContent, Location, Pool, Store};
use tokio::sync::Semaphore;

use crate::events::{Events, Listener, Raised};
use crate::{AssetPath, Contents, Record};

#[derive(Default)]
struct Notes {
    heard: Mutex<Vec<String>>,
    refuses: Mutex<bool>,
}

impl Notes {
    fn take(&self) -> Vec<String> {
        std::mem::take(&mut self.heard.lock())
    }
}

impl Listener for Notes {
    fn on_events(&self, _: &Write, all: Vec<Events>) -> Result<()> {
        if *self.refuses.lock() {
            return Err(Error::new(ErrorCode::Overloaded, "the backlog is full"));
        }
        let mut heard = self.heard.lock();
        for raised in all.iter().flat_map(|events| &events.list) {
            match raised {
                Raised::OnSubject(name) => heard.push(name.name().to_owned()),
                Raised::OnFiles(files) => {
                    for (file, names) in files {
                        heard.extend(names.iter().map(|name| format!("{} {}", name.name(), file.path)));
                    }
                }
            }
        }
        Ok(())
    }
}

/// With the project `harbour`.
async fn open(folder: &std::path::Path, notes: Arc<Notes>) -> Arc<Record> {
    let store = Store { database: Arc::new(Pool::open(&Location::File(folder.join("db"))).unwrap()) };
    let keys = Arc::new(Keys::open(None, &folder.join("key"), &store).await.unwrap());
    let settings = SandboxSettings { limits: Default::default(), cache_dir: None, instances: 1, compiler: None };
    let plugins = Arc::new(Plugins::empty(Sandbox::new(settings).unwrap()));
    let environment = Environment {
        prefixes: Default::default(),
        sql_engine: None,
        has_flink: false,
        tripped_connectors: |_| Ok(Vec::new()),
        paused_connectors: |_| Ok(Vec::new()),
        topic_of: |_, _| Ok(None),
        active_version_of: |_, _| Ok(None),
    };
    let registry = Registry::open(store, Clock::default(), keys.clone(), None, plugins, environment).await.unwrap();
    let content = Arc::new(FolderContent::open(&folder.join("content")).unwrap());
    let record = Record::new(registry.clone(), Contents::new(content, keys, Clock::default(), String::new()), notes);
    let egress = Egress::new(Default::default(), Arc::new(registry.secrets()));
    let resources = Resources::new(registry, egress, Arc::new(Semaphore::new(1)), vec![record.clone()]);
    let project = json!({ "kind": "project", "metadata": { "name": "harbour" }, "spec_version": "v1", "spec": {} });
    resources.apply(vec![project], false, false).await.unwrap();
    record
}

fn pier() -> AssetPath {
    AssetPath { project: "harbour".to_owned(), asset: "pier".to_owned() }
}

async fn create(record: &Record, files: Value) -> Result<()> {
    let new = serde_json::from_value(json!({ "assetName": "pier", "files": files })).unwrap();
    record.create_asset("harbour".to_owned(), new, None).await.map(drop)
}

#[tokio::test]
async fn each_change_raises_its_events_in_order() {
    let folder = tempfile::tempdir().unwrap();
    let notes = Arc::new(Notes::default());
    let record = open(folder.path(), notes.clone()).await;
    assert_eq!(notes.take(), ["create"]);

    let stored = record.contents.put(Content::from_bytes("old")).await.unwrap();
    create(&record, json!([{ "path": "a.laz", "hash": stored.hash }])).await.unwrap();
    assert_eq!(notes.take(), ["create", "upload a.laz", "create a.laz", "uploadComplete"]);

    record.upload_file(pier(), "a.laz".to_owned(), Content::from_bytes("old"), false).await.unwrap();
    assert!(notes.take().is_empty());
    record.upload_file(pier(), "a.laz".to_owned(), Content::from_bytes("new"), true).await.unwrap();
    assert_eq!(notes.take(), ["upload a.laz", "update a.laz", "update", "uploadComplete"]);

    record.delete_file(pier(), "a.laz".to_owned()).await.unwrap();
    record.delete_asset(pier()).await.unwrap();
    assert_eq!(notes.take(), ["delete a.laz", "delete"]);
}

#[tokio::test]
async fn a_change_whose_events_are_refused_is_not_stored() {
    let folder = tempfile::tempdir().unwrap();
    let notes = Arc::new(Notes::default());
    let record = open(folder.path(), notes.clone()).await;
    *notes.refuses.lock() = true;
    assert_eq!(create(&record, json!([])).await.unwrap_err().code, ErrorCode::Overloaded);
    assert_eq!(record.asset(pier()).await.err().unwrap().code, ErrorCode::NotFound);
}
