//! What a job is given: its template, its attachments and its parameters.

use stepwell_sdk::deadline::{self, Queue};
use stepwell_sdk::prelude::*;

use crate::config::Config;
use crate::manifest::{self, File};
use crate::template::{MAX_TEMPLATE_CHARS, Template};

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

#[derive(Clone, Default, Deserialize)]
#[serde(rename_all = "camelCase", default)]
struct Asset {
    asset_id: String,
    files: Vec<File>,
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

fn find_asset(code: &str, asset: &str, project: &str) -> Result<Asset> {
    record::find_asset(project, asset).map_err(|failure| match failure.code.as_str() {
        "NoSuchAsset" => Failure { code: code.to_owned(), ..failure },
        _ => failure,
    })
}

fn template_asset(config: &Config, own_project: &str) -> Result<Asset> {
    let in_bundle = config.template_asset.as_ref().map(|asset| (&*asset.asset_id, asset.project_id.as_deref()));
    let in_simple = config.template_asset_id.as_deref().map(|id| (id, config.template_project_id.as_deref()));
    let unnamed =
        || Failure::invalid_config("add `templateAsset`, with the `assetId` of the asset that holds the template");
    let (asset, project) = in_bundle.or(in_simple).ok_or_else(unnamed)?;
    find_asset("TemplateAssetNotFound", asset, project.unwrap_or(own_project))
}

fn read_template(config: &Config, asset: &Asset) -> Result<Template> {
    check_has_template(config, asset)?;
    let path = config.template.trim_start_matches("./");
    let content = record::open_file(Some(&asset.asset_id), path)?;
    let mut bytes = Vec::new();
    // No more is read than could be within the limit.
    while let Some(chunk) = content.next_chunk()?.filter(|_| bytes.len() <= 4 * MAX_TEMPLATE_CHARS) {
        bytes.extend(chunk);
    }
    Template::read(path, &bytes)
}

fn check_has_template(config: &Config, asset: &Asset) -> Result<()> {
    if asset.files.iter().any(|file| file.path == config.template.trim_start_matches("./")) {
        return Ok(());
    }
    let is_candidate = |path: &&str| [".yaml", ".yml", ".json"].iter().any(|extension| path.ends_with(extension));
    let candidates: Vec<&str> =
        asset.files.iter().map(|file| file.path.as_str()).filter(is_candidate).take(10).collect();
    let hint = if candidates.is_empty() {
        "upload it there".to_owned()
    } else {
        format!("set `template` to one of: {}", candidates.join(", "))
    };
    Err(Failure::permanent(
        "TemplateNotFound",
        format!("the template asset `{}` has no file `{}`; {hint}", asset.asset_id, &*config.template),
    ))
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
fn others(config: &Config, bundle: Asset, own_root: &str, project_id: &str) -> Result<Vec<(Asset, String)>> {
    let mut others = Vec::from_iter(config.template_asset.is_some().then(|| (bundle.clone(), root_of(&bundle))));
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
        let bundle = template_asset(config, &record.project.project_id)?;
        let template = read_template(config, &bundle)?;
        template.check_declares(&INJECTED)?;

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
            if config.template_asset.is_some() { root_of(&bundle) } else { root.clone() },
            call::invocation_id(),
            call::lifecycle_id(),
            input.map(|file| file.path.clone()).unwrap_or_default(),
            input.map(content_key).unwrap_or_default(),
        ];
        let written: Vec<_> = config.parameters.0.iter().map(|(name, value)| (name, value.split())).collect();
        let given = INJECTED.iter().zip(&injected).map(|(name, value)| (*name, value.as_str(), "string"));
        let given: Vec<_> =
            given.chain(written.iter().map(|(name, (text, suffix))| (name.as_str(), &**text, *suffix))).collect();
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
        let (template, mut request) =
            (read_template(config, &template_asset(config, &self.project_id)?)?, self.request.clone());
        (request["template"], request["templateType"]) = (template.text.into(), template.format.into());
        deadline::create_job(queue, &request.to_string())
    }
}
