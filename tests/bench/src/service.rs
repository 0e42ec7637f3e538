//! A `stepwell serve` of the benchmark's own.

use std::ffi::OsStr;
use std::io::{BufRead, BufReader};
use std::path::Path;
use std::process::{Command, Stdio};

use anyhow::{Context, Result, ensure};
use serde_json::{Value, json};
use tempfile::TempDir;

use crate::process::Process;

pub const TOKEN: &str = "benchmark";

pub struct Service {
    pub process: Process,
    pub url: String,
    pub client: reqwest::Client,
    pub folder: TempDir,
}

pub fn document(kind: &str, name: &str, spec: Value) -> Value {
    json!({ "kind": kind, "metadata": { "name": name }, "spec_version": "v1", "spec": spec })
}

/// Beside the binary, since a temporary folder may be in memory, where a sync costs nothing.
pub fn scratch_folder(binary: &Path) -> Result<TempDir> {
    Ok(tempfile::tempdir_in(binary.parent().context("the binary has no folder")?)?)
}

/// The binary, with its own cache and no way to a real AWS account.
pub fn command(binary: &Path, folder: &Path) -> Result<Command> {
    let mut command = Command::new(binary.canonicalize()?);
    command.env_clear().current_dir(folder).env("STEPWELL_CACHE_DIR", "cache").env("AWS_EC2_METADATA_DISABLED", "true");
    command.env("AWS_ACCESS_KEY_ID", "dummy").env("AWS_SECRET_ACCESS_KEY", "dummy");
    Ok(command)
}

/// Gives its URL, too.
fn spawn<S: AsRef<OsStr>>(binary: &Path, folder: &Path, flags: &[S]) -> Result<(Process, String)> {
    let mut command = command(binary, folder)?;
    command.args(["serve", "--data", "data", "--listen", "127.0.0.1:0"]).args(flags).env("STEPWELL_TOKEN", TOKEN);
    command.env("STEPWELL_MASTER_KEY", "5".repeat(64));
    let mut process = command.stdout(Stdio::piped()).stderr(std::fs::File::create(folder.join("log"))?).spawn()?;
    let mut lines = BufReader::new(process.stdout.take().context("no output")?).lines();
    Ok((
        Process(process),
        lines.next().context("the service did not start")??.trim_start_matches("listening on ").to_owned(),
    ))
}

impl Service {
    pub fn start<S: AsRef<OsStr>>(binary: &Path, flags: &[S]) -> Result<Self> {
        let folder = scratch_folder(binary)?;
        let (process, url) = spawn(binary, folder.path(), flags)?;
        Ok(Self { process, url, client: reqwest::Client::builder().no_proxy().build()?, folder })
    }

    /// On the same data, so that the peak of its memory starts anew.
    pub fn restart<S: AsRef<OsStr>>(&mut self, binary: &Path, flags: &[S]) -> Result<()> {
        self.process.end();
        (self.process, self.url) = spawn(binary, self.folder.path(), flags)?;
        Ok(())
    }

    async fn send(&self, request: reqwest::RequestBuilder) -> Result<String> {
        let response = request.bearer_auth(TOKEN).send().await?;
        let (status, text) = (response.status(), response.text().await?);
        ensure!(status.is_success(), "the service answered {status}: {text}");
        Ok(text)
    }

    pub async fn get(&self, path: &str) -> Result<String> {
        self.send(self.client.get(format!("{}{path}", self.url))).await
    }

    pub async fn post(&self, path: &str, body: String) -> Result<String> {
        self.send(self.client.post(format!("{}{path}", self.url)).body(body)).await
    }

    pub async fn patch(&self, path: String, body: Value) -> Result<()> {
        self.send(self.client.patch(format!("{}{path}", self.url)).json(&body)).await.map(drop)
    }

    /// Saves the connector, for every asset of the project `bench`.
    pub async fn apply(&self, config: Value) -> Result<()> {
        let connector = document("connector", "bench", json!({ "default": true, "connectorConfig": config }));
        self.apply_documents(vec![connector, document("project", "bench", json!({}))]).await
    }

    pub async fn apply_documents(&self, documents: Vec<Value>) -> Result<()> {
        self.post("/v1/apply", json!({ "documents": documents }).to_string()).await.map(drop)
    }

    /// Waits until no run has a worker.
    pub async fn settle(&self) -> Result<()> {
        while self.metric("stepwell_running").await? > 0.0 {
            tokio::time::sleep(std::time::Duration::from_millis(50)).await;
        }
        Ok(())
    }

    /// The first sample of a metric.
    pub async fn metric(&self, name: &str) -> Result<f64> {
        let text = self.get("/metrics").await?;
        Ok(text
            .lines()
            .find(|line| line.starts_with(name))
            .and_then(|line| line.rsplit(' ').next())
            .context("no such metric")?
            .parse()?)
    }
}
