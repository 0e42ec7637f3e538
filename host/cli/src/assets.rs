//! `stepwell asset`.

use std::path::{Path, PathBuf};

use clap::{Args, Subcommand};
use futures::{StreamExt, TryStreamExt};
use indicatif::{ProgressBar, ProgressStyle};
use reqwest::Method;
use serde_json::{Value, json};
use stepwell_contract::{Content, spellings};
use stepwell_engine::local::{LocalFile, files_in, folder_name};
use stepwell_service::ErrorCode;

use crate::client::{Client, route};
use crate::exit::{Outcome, Stop, print, print_json, printable};
use crate::run::warn_of_skipped;
use crate::{files, show};

const UPLOADS_AT_ONCE: usize = 8;
/// Well within the limit on a request's size, even with long paths.
const FILES_IN_A_REQUEST: usize = 20_000;
/// Each file's event carries the project and the asset. This is well within the service's limit on those copies.
const COPIED_BYTES_IN_A_REQUEST: usize = 256 << 20;

/// Upload and look at assets
#[derive(Subcommand)]
#[command(after_help = "Example:\n  stepwell asset upload scans/pier-4 --project harbour --template scans")]
pub enum Command {
    Upload(Upload),
    /// List a project's assets
    #[command(after_help = "Example:\n  stepwell asset list --project harbour")]
    List {
        #[arg(long)]
        project: String,
        #[arg(long)]
        json: bool,
    },
    /// Show an asset, with its attributes and files
    #[command(after_help = "Example:\n  stepwell asset show pier-4 --project harbour")]
    Show {
        /// Its name or id
        asset: String,
        #[arg(long)]
        project: String,
        #[arg(long)]
        json: bool,
    },
    /// Give a template to an asset that has none, so that the template's connectors run on it as on a new one
    #[command(after_help = "Example:\n  stepwell asset update pier-4 --project harbour --template scans")]
    Update {
        /// Its name or id
        asset: String,
        #[arg(long)]
        project: String,
        #[arg(long)]
        template: String,
        /// Print the asset as JSON
        #[arg(long)]
        json: bool,
    },
    /// Make attributes of the values that a job has suggested
    #[command(after_help = "Example:\n  stepwell asset accept pier-4 resolution --project harbour --file deck.tif")]
    Accept(Suggested),
    /// Drop values that a job has suggested
    #[command(after_help = "Example:\n  stepwell asset reject pier-4 --project harbour --file deck.tif")]
    Reject(Suggested),
}

#[derive(Args)]
pub struct Suggested {
    /// Its name or id
    asset: String,
    /// Which suggestions [default: all]
    names: Vec<String>,
    #[arg(long)]
    project: String,
    /// The path or id of the file that has them [default: the asset's own]
    #[arg(long)]
    file: Option<String>,
    /// Print the asset as JSON
    #[arg(long)]
    json: bool,
}

impl Suggested {
    async fn judge(mut self, client: &Client, verdict: &str) -> Outcome {
        let asset = route(&["projects", &self.project, "assets", &self.asset]);
        if self.names.is_empty() {
            let asset = client.get(&asset).await?;
            let files = ["files", "derivedFiles"].into_iter().filter_map(|list| asset[list].as_array()).flatten();
            let is_named = |file: &Value, name: &str| file["fileId"] == name || file["path"] == name;
            let find =
                |name: &String| spellings(name).iter().find_map(|name| files.clone().find(|file| is_named(file, name)));
            let holder = self.file.as_ref().map_or(Some(&asset), find);
            self.names.extend(
                holder
                    .and_then(|holder| holder["suggestions"].as_object())
                    .into_iter()
                    .flatten()
                    .map(|(name, _)| name.clone()),
            );
        }
        if self.names.is_empty() {
            return Err(Stop::invalid(
                "nothing is suggested there; `stepwell asset show` lists suggestions, and --file names a file's",
            ));
        }
        print_asset(
            &client.post(&format!("{asset}/suggestions"), &json!({ "file": self.file, verdict: self.names })).await?,
            self.json,
        );
        Ok(())
    }
}

fn print_asset(asset: &Value, as_json: bool) {
    if as_json {
        print_json(asset)
    } else {
        print(&show::asset(asset))
    }
    warn_of(asset);
}

fn warn_of(asset: &Value) {
    for warning in asset["warnings"].as_array().into_iter().flatten().filter_map(Value::as_str) {
        tell!("warning: {}", printable(warning));
    }
}

async fn set_template(client: &Client, asset: &str, template: &str) -> Outcome<Value> {
    Ok(client.send(client.request(Method::PATCH, asset).json(&json!({ "template": template }))).await?)
}

/// Make an asset of a folder, or give an asset of that name the folder's new and changed files
#[derive(Args)]
#[command(after_help = "Example:\n  stepwell asset upload scans/pier-4 --project harbour --template scans")]
pub struct Upload {
    folder: PathBuf,
    #[arg(long)]
    project: String,
    /// Decides which connectors run. An asset that exists and has none gets it. [default: the one that the project permits]
    #[arg(long)]
    template: Option<String>,
    /// [default: the folder's name]
    #[arg(long)]
    name: Option<String>,
    /// Print the asset as JSON
    #[arg(long)]
    json: bool,
}

impl Command {
    pub async fn execute(self) -> Outcome {
        let client = Client::from_environment()?;
        match self {
            Self::Upload(upload) => upload.execute(&client).await?,
            Self::List { project, json } => {
                let assets = client.list(&route(&["projects", &project, "assets"]), &[], usize::MAX).await?;
                show::list(&assets, json, &[("ID", "/assetId"), ("NAME", "/assetName"), ("UPDATED", "/updatedAt")]);
            }
            Self::Show { asset, project, json } => {
                print_asset(&client.get(&route(&["projects", &project, "assets", &asset])).await?, json);
            }
            Self::Update { asset, project, template, json } => {
                let asset = route(&["projects", &project, "assets", &asset]);
                print_asset(&set_template(&client, &asset, &template).await?, json);
            }
            Self::Accept(suggested) => suggested.judge(&client, "accept").await?,
            Self::Reject(suggested) => suggested.judge(&client, "reject").await?,
        }
        Ok(())
    }
}

impl Upload {
    async fn execute(self, client: &Client) -> Outcome {
        let files = files_in(&self.folder, warn_of_skipped).map_err(Stop::invalid)?;
        let name = self.name.clone().unwrap_or_else(|| folder_name(&self.folder));
        let project = client.get(&route(&["projects", &self.project])).await?;
        let existing = self.existing(client, &project, &name).await?;

        let style = ProgressStyle::with_template("{bar:30} {bytes}/{total_bytes} {bytes_per_sec} {eta}")
            .map_err(Stop::failed)?;
        let bar = ProgressBar::new(files.iter().map(|file| file.size).sum()).with_style(style);
        let uploads = futures::stream::iter(&files).map(|file| upload(client, file, &bar));
        let entries: Vec<Value> = uploads.buffered(UPLOADS_AT_ONCE).try_collect().await?;
        bar.finish();

        // Nothing shows in the record before this, so an upload that is cut off leaves no half of an asset.
        let mut batches: Vec<&[Value]> = entries.chunks(files_in_a_request(&project, existing.as_ref())).collect();
        let mut stored = match existing {
            Some(asset) => asset,
            None => {
                let first = if batches.len() == 1 { batches.remove(0) } else { &[] };
                let request = json!({ "assetName": name, "template": self.template, "files": first });
                client.post(&route(&["projects", &self.project, "assets"]), &request).await?
            }
        };
        let asset_id = stored["assetId"].as_str().unwrap_or_default().to_owned();
        let asset = route(&["projects", &self.project, "assets", &asset_id]);
        for (number, batch) in batches.iter().enumerate() {
            client
                .post(&format!("{asset}/files"), &json!({ "files": batch, "complete": number + 1 == batches.len() }))
                .await?;
        }
        // After the files, so that the template's connectors see the asset once, and whole.
        if let Some(template) = self.template.as_ref().filter(|_| stored["templateId"].is_null()) {
            stored = set_template(client, &asset, template).await?;
        }
        warn_of(&stored);
        if self.json {
            print_json(&client.get(&asset).await?);
        } else {
            print(&printable(&format!("{asset_id}  {name}  {} files, {} bytes\n", files.len(), bar.position())));
        }
        Ok(())
    }

    /// The asset of that name, if there is one. Also finds a wrong template before any upload.
    async fn existing(&self, client: &Client, project: &Value, name: &str) -> Outcome<Option<Value>> {
        let template = match &self.template {
            Some(template) => Some(client.get(&route(&["templates", template])).await?),
            None => None,
        };
        let has_another = |asset: &Value, template: &Value| {
            !asset["templateId"].is_null() && asset["templateId"] != template["templateId"]
        };
        match client.get(&route(&["projects", &self.project, "assets", name])).await {
            Err(error) if error.code == ErrorCode::NotFound => Ok(None),
            Err(error) => Err(error.into()),
            Ok(asset) if template.as_ref().is_some_and(|template| has_another(&asset, template)) => {
                Err(Stop::invalid(format!(
                    "the asset `{name}` exists with another template; leave out --template, or choose another --name"
                )))
            }
            Ok(asset)
                if asset["templateId"].is_null() && template.is_some_and(|template| !permits(project, &template)) =>
            {
                Err(Stop::invalid(format!(
                    "the project `{}` does not permit that template; add it to the project's `permittedTemplateIds`",
                    self.project
                )))
            }
            Ok(asset) => Ok(Some(asset)),
        }
    }
}

fn files_in_a_request(project: &Value, asset: Option<&Value>) -> usize {
    let fields = [project].into_iter().chain(asset).filter_map(Value::as_object).flatten();
    let copied = fields.filter(|(name, _)| !matches!(name.as_str(), "files" | "derivedFiles"));
    let bytes: usize = copied.map(|(_, value)| value.to_string().len()).sum();
    COPIED_BYTES_IN_A_REQUEST.div_ceil(bytes.max(1)).min(FILES_IN_A_REQUEST)
}

fn permits(project: &Value, template: &Value) -> bool {
    let Some(permitted) = project["permittedTemplateIds"].as_array() else { return true };
    let mut names = permitted.iter().filter_map(Value::as_str).flat_map(spellings);
    names.any(|name| template["templateId"] == name || template["templateName"] == name)
}

/// Stores a file's content, and gives its entry for the asset.
async fn upload(client: &Client, file: &LocalFile, bar: &ProgressBar) -> Outcome<Value> {
    let open = |path: &Path| {
        std::fs::File::open(path)
            .and_then(Content::from_file)
            .map_err(|error| Stop::invalid(files::unreadable(path, &error)))
    };
    let (content, bar) = (open(&file.on_disk)?, bar.clone());
    let request =
        client.request(Method::POST, &route(&["content"])).header("content-length", content.size().unwrap_or(0));
    let body = reqwest::Body::wrap_stream(content.into_chunks().inspect_ok(move |chunk| bar.inc(chunk.len() as u64)));
    let stored = client
        .send(request.body(body))
        .await
        .map_err(|error| Stop::failed(format!("{}: {error}", file.on_disk.display())))?;
    Ok(json!({ "path": file.path, "hash": stored["hash"], "mtime": file.mtime }))
}
