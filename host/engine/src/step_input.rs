//! What a guest may learn of its call and its record.

use std::collections::HashMap;
use std::time::Duration;

use async_trait::async_trait;
use parking_lot::Mutex;
use serde_json::Value;
use stepwell_config::Reply;
use stepwell_contract::{Content, Destination, Failure, Result};
use stepwell_sandbox::{Resumption, StepInput};

use crate::input::Input;

impl Input {
    fn event_file(&self) -> Result<&Value> {
        self.job.event_file().ok_or_else(|| {
            let message = format!(
                "`{}` is not about one file, so there is none to send; use a trigger on `file` or `derivedFile`",
                self.job.event
            );
            Failure::invalid_config("NoEventFile", message)
        })
    }

    /// A request may have to be sent again, after a redirect or with a new token, and content in S3 can be read only once.
    async fn open_for_rereading(&self, file: &Value) -> Result<Content> {
        let content = self.job.library.open(file).await?;
        let Some(size) = content.size().filter(|_| content.try_clone().is_none()) else { return Ok(content) };
        let (first, file, library) = (Mutex::new(Some(content)), file.clone(), self.job.library.clone());
        Ok(Content::on_demand(size, move || {
            let (first, file, library) = (first.lock().take(), file.clone(), library.clone());
            async move {
                match first {
                    Some(content) => Ok(content),
                    None => library.open(&file).await,
                }
            }
        }))
    }

    fn own_asset_id(&self) -> Option<&str> {
        self.job.record["asset"]["assetId"].as_str()
    }

    async fn readable_file(&self, asset_id: Option<&str>, path: &str) -> Result<Value> {
        if self.own_asset_id().is_some_and(|own| asset_id.is_none_or(|id| id == own))
            && let Some(file) = self.job.library.own_file(&self.job.record["asset"], path).await?
        {
            return Ok(file);
        }
        file_at(&self.readable_asset(asset_id).await?, path).cloned()
    }

    /// An asset with its files: the one that the step was started on, or one that its config names.
    async fn readable_asset(&self, asset_id: Option<&str>) -> Result<Value> {
        let own = &self.job.record["asset"];
        match asset_id.filter(|id| Some(*id) != self.own_asset_id()) {
            Some(other) => {
                if !self.found_assets.lock().iter().any(|found| found == other) {
                    self.egress.grants().require(&Destination::Asset, other)?;
                }
                self.job.library.asset(None, other).await
            }
            None if own.is_object() => self.job.library.with_files(own.clone()).await,
            None => {
                Err(Failure::invalid_config("NoAsset", "this event has no asset; use a trigger on an asset or a file"))
            }
        }
    }
}

#[async_trait]
impl StepInput for Input {
    fn payload(&self) -> Result<String> {
        if let Some(payload) = &self.payload {
            return Ok(payload.to_string());
        }
        for gap in self.step().payload_gaps(self.scope()) {
            self.egress.warn(gap);
        }
        self.step().payload(self.scope()).map(|payload| payload.to_string())
    }

    fn shared_setting(&self, name: &str) -> Option<String> {
        if name == "connectorId" {
            return self.job.library.connector_id().map(|id| Value::from(id).to_string());
        }
        self.step().visible_setting(name).map(str::to_owned)
    }

    fn invocation_id(&self) -> String {
        self.job.id.to_string()
    }

    fn lifecycle_id(&self) -> String {
        self.job.lifecycle_id.to_string()
    }

    fn idempotency_key(&self) -> String {
        crate::idempotency::key(&self.job.id, &self.frame.key_scope, self.step_index, self.key_generation)
    }

    fn is_dry_run(&self) -> bool {
        self.job.egress.is_dry_run()
    }

    fn resumed(&self) -> Option<Resumption> {
        self.resumption.clone()
    }

    async fn kept(&self) -> Result<Content> {
        self.kept_content().await
    }

    fn reads_response_fields(&self) -> bool {
        let step = self.step();
        let mut sources = step.captures.body_sources();
        sources.extend(step.output.attributes.iter().flat_map(|route| route.mappings.body_sources()));
        let mut discoveries = self.job.connector.connections.iter().filter_map(|each| each.discover.as_ref());
        sources.iter().any(|source| *source != "response")
            || discoveries.any(|each| each.trigger_index == self.job.trigger_index && each.reply == Reply::Choices)
    }

    fn now(&self) -> Duration {
        self.job.now()
    }

    fn rehearsed_time(&self) -> Option<Duration> {
        self.job.rehearsal.as_ref().map(|rehearsal| rehearsal.now())
    }

    async fn record(&self) -> Result<String> {
        let mut record = Value::clone(&self.job.record);
        if let Some(asset) = record.get_mut("asset") {
            *asset = self.job.library.with_files(asset.take()).await?;
        }
        Ok(record.to_string())
    }

    async fn asset(&self, asset_id: &str) -> Result<String> {
        self.readable_asset(Some(asset_id)).await.map(|asset| asset.to_string())
    }

    async fn find_asset(&self, project: &str, asset: &str) -> Result<String> {
        let own = &self.job.record["project"];
        let is_own_project = own["projectId"] == project || own["projectName"] == project;
        if is_own_project && Some(asset) == self.own_asset_id() {
            return self.asset(asset).await;
        }
        for name in [asset].into_iter().chain((!is_own_project).then_some(project)) {
            self.egress.grants().require(&Destination::Asset, name)?;
        }
        let found = self.job.library.asset(Some(project), asset).await?;
        self.found_assets.lock().extend(found["assetId"].as_str().map(str::to_owned));
        Ok(found.to_string())
    }

    async fn describe_file(&self, path: Option<&str>) -> Result<String> {
        match path {
            Some(path) => Ok(self.readable_file(None, path).await?.to_string()),
            None => self.event_file().map(Value::to_string),
        }
    }

    async fn open_event_file(&self) -> Result<Content> {
        self.open_for_rereading(self.event_file()?).await
    }

    async fn open_file(&self, asset_id: Option<&str>, path: &str) -> Result<Content> {
        self.open_for_rereading(&self.readable_file(asset_id, path).await?).await
    }

    async fn has_stored_output(&self) -> Result<bool> {
        crate::route::has_stored_output(self).await
    }

    async fn check_records(&self, stream: &str, records: &[String]) -> Result<()> {
        self.egress.grants().require(&Destination::Stream, stream)?;
        let is_object = |record: &String| serde_json::from_str::<Value>(record).is_ok_and(|value| value.is_object());
        let tokens = self.run["secret"].as_object().into_iter().flatten().filter_map(|(_, token)| token.as_str());
        if !records.iter().all(is_object) {
            return Err(Failure::permanent(
                "RecordDoesNotFit",
                "a record must be a JSON object; put its fields in { }",
            ));
        } else if tokens.into_iter().any(|token| records.iter().any(|record| record.contains(token))) {
            return Err(Failure::invalid_config(
                "SecretInRecord",
                "a record cannot hold a secret; remove the `${secret}`",
            ));
        }
        self.egress.note_published(stream, records);
        self.job.library.check_records(stream, records).await
    }

    async fn contents(&self, asset_id: Option<&str>, hashes: Vec<String>) -> Result<Vec<(String, Content)>> {
        let asset = self.readable_asset(asset_id).await?;
        let listed = ["files", "derivedFiles"].into_iter().filter_map(|list| asset[list].as_array()).flatten();
        // The event's file may have been replaced since.
        let files: HashMap<&str, &Value> =
            listed.chain(self.job.event_file()).filter_map(|file| Some((file["hash"].as_str()?, file))).collect();
        let unopened = |hash: String| {
            let changed =
                || Failure::retryable("NoSuchFile", format!("no file of the asset has the hash `{hash:.64}` any more"));
            let (file, library) = (Value::clone(files.get(&*hash).ok_or_else(changed)?), self.job.library.clone());
            let content = Content::on_demand(file["size"].as_u64().unwrap_or_default(), move || {
                let (file, library) = (file.clone(), library.clone());
                async move { library.open(&file).await }
            });
            Ok((hash, content))
        };
        hashes.into_iter().map(unopened).collect()
    }
}

fn file_at<'a>(asset: &'a Value, path: &str) -> Result<&'a Value> {
    ["files", "derivedFiles"]
        .into_iter()
        .filter_map(|list| asset[list].as_array())
        .flatten()
        .find(|file| file["path"] == path)
        .ok_or_else(|| Failure::permanent("NoSuchFile", format!("the asset has no file `{path:.200}`; check the path")))
}
