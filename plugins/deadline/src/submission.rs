//! What a job is given: its template, its attachments and its parameters.

use stepwell_sdk::deadline::{self, Queue};
use stepwell_sdk::prelude::*;

use crate::config::Config;
use crate::manifest::{self, File};
use crate::source::{Asset, find_asset, load_template};

/// A config may set only the first.
pub const INJECTED: [&str; 7] = [
    "InputFile",
    "WorkspacePath",
    "BundlePath",
    "SdmaConnectorInvocationId",
    "SdmaEventCorrelationId",
    "OriginalFilePath",
    "InputObjectKey",
];

#[derive(Deserialize)]
#[serde(rename_all = "camelCase")]
struct Record {
    project: Project,
    asset: Option<Asset>,
    file: Option<File>,
    derived_file: Option<File>,
}

#[derive(Default, Deserialize)]
#[serde(rename_all = "camelCase", default)]
struct Project {
    project_id: String,
}

/// A request for `CreateJob`, without the template, which may be larger than a step's state.
#[derive(Serialize, Deserialize)]
pub struct Submission {
    request: Value,
    project_id: String,
    /// The folder in which the job's output is, from the root that it is in.
    pub workspace: String,
    pub region: String,
}

/// Puts the event's file among the asset's as it was at the event, and gives its path there.
fn place_input(files: &mut Vec<File>, input: &File, is_derived: bool) -> String {
    let mut input = input.clone();
    while is_derived && files.iter().any(|file| file.path == input.path) {
        input.path = format!("derived/{}", input.path);
    }
    files.retain(|file| file.path != input.path);
    files.push(input.clone());
    input.path
}

fn free_folder(files: &[File]) -> String {
    let is_free = |name: &String| !files.iter().any(|file| file.path.split('/').next() == Some(name));
    let numbered = (1..=files.len()).map(|number| format!("workspace-{number}"));
    ["workspace".to_owned()].into_iter().chain(numbered).find(is_free).unwrap_or_default()
}

/// Gives the entry for `attachments.manifests`.
fn attach(queue: &Queue, asset: &Asset, root: &str) -> Result<Value> {
    let mut entry = json!({ "rootPath": root, "rootPathFormat": "posix" });
    if !asset.files.is_empty() {
        let hashes: Vec<String> = asset.files.iter().map(|file| file.hash.clone()).collect();
        deadline::attach_content(queue, Some(&asset.asset_id), &hashes)?;
        let stored = deadline::put_manifest(queue, manifest::encode(&asset.files).as_bytes())?;
        (entry["inputManifestPath"], entry["inputManifestHash"]) = (stored.path.into(), stored.hash.into());
    }
    Ok(entry)
}

fn root_of(asset: &Asset) -> String {
    format!("/sdma/assets/{}", asset.asset_id)
}

/// The assets to attach beside the event's own, each with its root.
fn others(config: &Config, bundle: Option<Asset>, own_root: &str, project_id: &str) -> Result<Vec<(Asset, String)>> {
    let mut others = Vec::from_iter(bundle.map(|bundle| (bundle.clone(), root_of(&bundle))));
    for wanted in &config.additional_assets {
        let asset = find_asset("NoSuchAsset", &wanted.asset_id, wanted.project_id.as_deref().unwrap_or(project_id))?;
        let root =
            wanted.root_path.as_deref().map_or_else(|| root_of(&asset), |root| root.trim_end_matches('/').to_owned());
        let is_taken = root == own_root || others.iter().any(|(_, other)| *other == root);
        if !root.starts_with('/')
            || root.split('/').any(|segment| segment == "..")
            || is_taken && root != root_of(&asset)
        {
            return Err(Failure::invalid_config(format!(
                "`{root:.200}` cannot be a `rootPath`; use an absolute path that no other asset has"
            )));
        }
        others.extend((!is_taken).then_some((asset, root)));
    }
    others.retain(|(asset, root)| root != own_root && !asset.files.is_empty());
    Ok(others)
}

impl Submission {
    /// Checks all that can be checked, and then stores the job's input.
    pub fn prepare(config: &Config, queue: &Queue) -> Result<Self> {
        let record: Record =
            record::current().map_err(|failure| failure.with_fix("each file of the record needs `hash` and `size`"))?;
        let (template, holder) = load_template(config, &record.project.project_id)?;
        let is_from_s3 = holder.is_none();
        if !is_from_s3 {
            template.check_declares(&INJECTED)?;
        }
        let bundle = holder.filter(|_| config.template_asset.is_some());

        let root =
            record.asset.as_ref().map_or_else(|| format!("/sdma/projects/{}", record.project.project_id), root_of);
        let (mut own, input) =
            (record.asset.unwrap_or_default(), record.derived_file.as_ref().or(record.file.as_ref()));
        let input_path =
            input.map(|input| format!("{root}/{}", place_input(&mut own.files, input, record.derived_file.is_some())));
        let workspace = free_folder(&own.files);
        let settings: Value = serde_json::from_str(&deadline::get_queue(queue)?)?;
        let content_key =
            |file: &File| format!("{}/Data/{}.xxh128", settings["rootPrefix"].as_str().unwrap_or_default(), file.hash);
        let injected = [
            input_path.unwrap_or_else(|| root.clone()),
            format!("{root}/{workspace}"),
            bundle.as_ref().map_or_else(|| root.clone(), root_of),
            call::invocation_id(),
            call::lifecycle_id(),
            input.map(|file| file.path.clone()).unwrap_or_default(),
            input.map(content_key).unwrap_or_default(),
        ];
        let written: Vec<_> = config.parameters.0.iter().map(|(name, value)| (name, value.split())).collect();
        let mut given: Vec<_> =
            INJECTED.iter().zip(&injected).map(|(name, value)| (*name, value.as_str(), "string")).collect();
        let connector_id = call::shared_setting("connectorId").unwrap_or_default();
        // Published templates in S3 declare only some of the seven, and these ids beside them.
        if is_from_s3 {
            given.push(("AssetId", &own.asset_id, "string"));
            given.push(("ProjectId", &record.project.project_id, "string"));
            given.push(("ConnectorId", connector_id.as_str().unwrap_or_default(), "string"));
            given.retain(|(name, ..)| template.declares(name));
        }
        given.extend(written.iter().map(|(name, (text, suffix))| (name.as_str(), &**text, *suffix)));
        let parameters = template.bind(&given)?;

        let others = others(config, bundle, &root, &record.project.project_id)?;
        // A queue without attachments is refused even if there is no file to store.
        if settings["rootPrefix"].is_null() {
            deadline::put_manifest(queue, &[])?;
        }
        let mut manifests = vec![attach(queue, &own, &root)?];
        manifests[0]["outputRelativeDirectories"] = json!([workspace]);
        for (asset, root) in &others {
            manifests.push(attach(queue, asset, root)?);
        }
        let request = json!({
            // With the time in it, a retry of the whole step is a new job.
            "clientToken": format!("{}-{}", call::idempotency_key(), call::now_ms()),
            "priority": config.priority.unwrap_or(50),
            "maxRetriesPerTask": config.max_retries_per_task.unwrap_or(1),
            "maxFailedTasksCount": config.max_failed_tasks_count,
            "parameters": parameters,
            "attachments": { "manifests": manifests },
        });
        Ok(Self {
            request,
            project_id: record.project.project_id,
            workspace,
            region: settings["region"].as_str().unwrap_or_default().to_owned(),
        })
    }

    /// Gives the job's id, which is the same however often this is called.
    pub fn send(&self, config: &Config, queue: &Queue) -> Result<String> {
        let ((template, _), mut request) = (load_template(config, &self.project_id)?, self.request.clone());
        (request["template"], request["templateType"]) = (template.text.into(), template.format.into());
        deadline::create_job(queue, &request.to_string())
    }
}
