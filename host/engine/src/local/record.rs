//! Makes a record from a JSON file or from a folder of files.

use std::path::{Path, PathBuf};
use std::time::SystemTime;

use serde_json::{Value, json};
use stepwell_config::source::{self, Problems, Shape};
use stepwell_contract::{Content, composed};

use super::files::hash_of;
use crate::{check_file_path, media_type};

pub const MAX_RECORD_BYTES: usize = 64 * 1024 * 1024;

/// Other fields are the user's own, and pass through.
pub fn record_schema() -> Value {
    let open = |properties: Value| json!({ "type": "object", "properties": properties, "additionalProperties": {} });
    let owner = |mut properties: Value| {
        (properties["metadataAttributes"], properties["connectedResource"]) =
            (json!({ "type": "object" }), json!({ "type": "object" }));
        properties["provenance"] = json!({ "type": "object", "additionalProperties": { "type": "object" } });
        open(properties)
    };
    let mut file =
        owner(json!({ "path": { "type": "string", "minLength": 1 }, "size": { "type": "integer", "minimum": 0 } }));
    file["required"] = json!(["path"]);
    let files = json!({ "type": "array", "items": file });
    json!({
        "type": "object",
        "properties": { "project": owner(json!({})), "asset": owner(json!({ "files": files, "derivedFiles": files })),
            "stream": open(json!({})), "record": open(json!({})), "state": open(json!({})),
            "schedule": { "type": "object", "properties": { "time": { "type": "string" } } },
            "webhook": { "type": "object", "properties": { "body": {}, "headers": { "type": "object" }, "query": { "type": "object" }, "id": { "type": "string" } } } },
    })
}

/// Gives the decoded text too, which `problems` point into.
pub fn read_record(bytes: &[u8], problems: &mut Problems) -> (String, Option<Value>) {
    let text = source::decode(bytes, MAX_RECORD_BYTES, problems);
    let node = if problems.has_errors() { None } else { source::parse_json(&text, problems) };
    let Some(node) = node else { return (text, None) };
    let schema = record_schema();
    Shape::new(&schema).iter().for_each(|shape| shape.check(&node, "a record", problems));
    source::warn_of_unknown_keys(&node, &schema, &schema, problems);
    if node.is_object()
        && ["project", "asset", "record", "state", "schedule", "webhook"].into_iter().all(|key| node.get(key).is_none())
    {
        problems.error(
            node.span.clone(),
            "a record needs `project` or `asset`, or for a stream `record`, or for a webhook `webhook`",
            "wrap it as {\"asset\": { ... }}",
        );
    }
    (text, (!problems.has_errors()).then(|| node.to_value()))
}

pub struct LocalFile {
    /// Its path in an asset, spelt as it is on disk.
    pub path: String,
    pub on_disk: PathBuf,
    pub size: u64,
    /// Microseconds since 1970.
    pub mtime: u64,
}

/// The files under a folder, by path. Links are left out, each with a call to `skipped`.
pub fn files_in(folder: &Path, mut skipped: impl FnMut(&Path)) -> Result<Vec<LocalFile>, String> {
    if !folder.is_dir() {
        return Err(format!("{} is not a folder; give the folder that holds the asset's files", folder.display()));
    }
    let mut files = Vec::new();
    for entry in walkdir::WalkDir::new(folder).min_depth(1) {
        let entry = entry.map_err(|error| error.to_string())?;
        if entry.file_type().is_file() {
            let path = entry.path().strip_prefix(folder).ok().and_then(Path::to_str);
            let path = path
                .ok_or_else(|| format!("the name of {} is not UTF-8; rename it", entry.path().display()))?
                .to_owned();
            check_file_path(&path)?;
            let metadata = entry.metadata().map_err(|error| error.to_string())?;
            let since_1970 = metadata.modified().ok().and_then(|time| time.duration_since(SystemTime::UNIX_EPOCH).ok());
            let mtime = since_1970.unwrap_or_default().as_micros() as u64;
            files.push(LocalFile { path, on_disk: entry.into_path(), size: metadata.len(), mtime });
        } else if !entry.file_type().is_dir() {
            skipped(entry.path());
        }
    }
    files.sort_by_cached_key(|file| composed(&file.path));
    if let Some(pair) = files.windows(2).find(|pair| composed(&pair[0].path) == composed(&pair[1].path)) {
        return Err(format!(
            "{} has two files named `{}`, in two of Unicode's spellings, which an asset takes as one; rename or remove one",
            folder.display(),
            composed(&pair[0].path)
        ));
    }
    Ok(files)
}

/// Also for `.` and `..`.
pub fn folder_name(folder: &Path) -> String {
    let whole = folder.canonicalize().unwrap_or_default();
    folder.file_name().or(whole.file_name()).map_or("asset".into(), |name| name.to_string_lossy().into_owned())
}

/// An asset named after the folder, in a project named `local`.
pub async fn record_of_folder(folder: &Path, skipped: impl FnMut(&Path)) -> Result<Value, String> {
    let mut files = Vec::new();
    for LocalFile { path, on_disk, mtime, .. } in files_in(folder, skipped)? {
        let unreadable = |error: &dyn std::fmt::Display| format!("{} cannot be read: {error}", on_disk.display());
        let content = std::fs::File::open(&on_disk).and_then(Content::from_file).map_err(|error| unreadable(&error))?;
        let (hash, size) = hash_of(content).await.map_err(|error| unreadable(&error))?;
        files.push(json!({ "path": composed(&path), "size": size, "mtime": mtime, "type": media_type(&path), "hash": hash, "metadataAttributes": {} }));
    }
    let name = composed(&folder_name(folder));
    // From the name alone, so that a second run updates what the first has made.
    let asset_id = format!("asset-{:032x}", xxhash_rust::xxh3::xxh3_128(name.as_bytes()));
    Ok(json!({
        "project": { "projectId": "project-local", "projectName": "local", "metadataAttributes": {} },
        "asset": { "assetId": asset_id, "assetName": name, "metadataAttributes": {}, "files": files },
    }))
}
