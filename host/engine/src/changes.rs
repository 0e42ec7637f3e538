//! What a finished step writes to the record: all of it, or none.

use std::collections::HashMap;

use serde::{Deserialize, Serialize};
use serde_json::{Map, Value, json};
use sha2::{Digest, Sha256};
use stepwell_config::{AttributeWrite, ValueType};
use stepwell_contract::Origin;

const MAX_PATH_BYTES: usize = 1024;

#[derive(Clone, Debug, PartialEq, Eq, Hash)]
pub enum Holder {
    Project,
    Asset,
    /// A file or a derived file, by its id.
    File(String),
}

#[derive(Clone, Debug)]
pub struct AttributeChange {
    pub holder: Holder,
    pub name: String,
    pub value: Value,
    pub value_type: ValueType,
    pub origin: Option<Origin>,
    /// It is not made if the attribute has a value from anyone but this connector.
    pub keeps_others_value: bool,
}

#[derive(Clone, Debug)]
pub struct NewFile {
    pub file_id: String,
    pub path: String,
    pub hash: String,
    pub size: u64,
    pub is_derived: bool,
    /// The id and path of the file that it is derived from. None if it is derived from the asset as a whole.
    pub parent: Option<(String, String)>,
    pub preview: bool,
}

#[derive(Debug)]
pub struct NewAsset {
    /// The same on every try.
    pub asset_id: String,
    /// A name or an id.
    pub template: String,
    pub name: String,
    /// As a user would write them.
    pub attributes: Map<String, Value>,
    pub files: Vec<NewFile>,
    /// If an earlier run has made it, it gets this name, these attributes and these files.
    pub updates_existing: bool,
}

#[derive(Debug, Default)]
pub struct Changes {
    pub assets: Vec<NewAsset>,
    /// Attributes that wait for a user to accept them.
    pub suggestions: Vec<AttributeChange>,
    pub files: Vec<NewFile>,
    pub attributes: Vec<AttributeChange>,
    /// Fields of a holder's `connectedResource`.
    pub connected: Vec<(Holder, String, Value)>,
    /// Where those came from.
    pub id_source: Option<IdSource>,
    /// Streams' names, each with records as JSON text. They are no change to the record.
    pub published: Vec<(String, Vec<String>)>,
}

/// The same for the same place in the same asset, so that a file made again replaces itself.
pub fn file_id(asset_id: &str, is_derived: bool, parent_id: Option<&str>, path: &str) -> String {
    let digest = Sha256::digest(format!("{asset_id}\0{is_derived}\0{}\0{path}", parent_id.unwrap_or_default()));
    format!("file-{}", hex::encode(&digest[..16]))
}

/// A record that a user wrote by hand has no ids.
pub(crate) fn id_of(record: &Value, file: &Value, is_derived: bool) -> String {
    let made = || {
        file_id(
            record["asset"]["assetId"].as_str().unwrap_or_default(),
            is_derived,
            None,
            file["path"].as_str().unwrap_or_default(),
        )
    };
    file["fileId"].as_str().map_or_else(made, str::to_owned)
}

/// Says why a path cannot name a file in an asset.
pub fn check_file_path(path: &str) -> Result<(), String> {
    let cause = match path {
        _ if path.len() > MAX_PATH_BYTES => "is longer than 1024 bytes",
        _ if path.contains(|found: char| found.is_control() || found == '\\') => {
            "has a backslash or a control character"
        }
        _ if path.split('/').any(|segment| matches!(segment, "" | "." | "..")) => "has an empty, `.` or `..` segment",
        _ => return Ok(()),
    };
    Err(format!(
        "the path `{:.200}` {cause}; use a relative path with `/` between folders",
        path.escape_debug().to_string()
    ))
}

pub fn media_type(path: &str) -> &'static str {
    mime_guess::from_path(path).first_raw().unwrap_or("application/octet-stream")
}

impl Changes {
    pub fn is_empty(&self) -> bool {
        self.files.is_empty()
            && self.attributes.is_empty()
            && self.connected.is_empty()
            && self.suggestions.is_empty()
            && self.assets.is_empty()
    }

    /// The new assets and streams' records, for a run that has no store to put them in.
    pub(crate) fn list_made(&self, record: &mut Value) {
        for (stream, records) in &self.published {
            let records = records.iter().filter_map(|text| serde_json::from_str::<Value>(text).ok());
            match &mut record["published"][stream] {
                Value::Array(earlier) => earlier.extend(records),
                absent => *absent = records.collect(),
            }
        }
        for asset in &self.assets {
            let mut made = json!({ "asset": {
                "assetId": asset.asset_id, "assetName": asset.name, "templateId": asset.template,
                "metadataAttributes": asset.attributes, "files": [],
            } });
            asset.files.iter().for_each(|file| add_file(&mut made, file));
            match &mut record["createdAssets"] {
                Value::Array(earlier) => earlier.push(made["asset"].take()),
                absent => *absent = json!([made["asset"]]),
            }
        }
    }

    /// Makes the changes in a record as connectors see it.
    pub fn apply_to(&self, record: &mut Value) {
        for file in &self.files {
            add_file(record, file);
        }
        let holders = self
            .attributes
            .iter()
            .chain(&self.suggestions)
            .map(|change| &change.holder)
            .chain(self.connected.iter().map(|(holder, ..)| holder));
        let mut places =
            HashMap::from([(Holder::Project, vec!["/project".to_owned()]), (Holder::Asset, vec!["/asset".to_owned()])]);
        if holders.into_iter().any(|holder| matches!(holder, Holder::File(_))) {
            file_places(record).for_each(|(id, place)| places.entry(Holder::File(id)).or_default().push(place));
        }
        let mut write = |holder: &Holder, change: &dyn Fn(&mut Value)| {
            for pointer in places.get(holder).into_iter().flatten() {
                record.pointer_mut(pointer).filter(|owner| owner.is_object()).into_iter().for_each(change);
            }
        };
        self.attributes.iter().for_each(|change| write(&change.holder, &|owner| change.apply_to(owner)));
        self.suggestions.iter().for_each(|change| {
            write(&change.holder, &|owner| owner["suggestions"][&change.name] = change.value.clone())
        });
        self.connected
            .iter()
            .for_each(|(holder, name, value)| write(holder, &|owner| owner["connectedResource"][name] = value.clone()));
    }
}

impl AttributeChange {
    pub(crate) fn new(holder: Holder, write: &AttributeWrite) -> Self {
        let (name, value, value_type) = (write.name.clone(), write.value.clone(), write.value_type);
        Self { holder, name, value, value_type, origin: None, keeps_others_value: false }
    }

    /// A record does not say which connector has set a value, so one with a lookup's provenance counts as this one's.
    fn apply_to(&self, owner: &mut Value) {
        let name = &self.name;
        let is_others = !owner["metadataAttributes"][name].is_null() && owner["provenance"][name]["source"].is_null();
        if self.keeps_others_value && is_others {
            return;
        }
        owner["metadataAttributes"][name] = self.value.clone();
        match (&self.origin, owner.get_mut("provenance").and_then(Value::as_object_mut)) {
            (Some(origin), _) => owner["provenance"][name] = json!(origin),
            (None, Some(provenance)) => drop(provenance.shift_remove(name)),
            (None, None) => {}
        }
    }
}

/// Each file's id, and a JSON pointer to it. Those of the event or the batch stand in two places.
fn file_places(record: &Value) -> impl Iterator<Item = (String, String)> {
    [("file", "files", false), ("derivedFile", "derivedFiles", true)].into_iter().flat_map(
        move |(one, list, is_derived)| {
            let listed = [(&record["asset"], "/asset"), (record, "")].into_iter().flat_map(move |(holder, at)| {
                holder[list]
                    .as_array()
                    .into_iter()
                    .flatten()
                    .enumerate()
                    .map(move |(index, file)| (file, format!("{at}/{list}/{index}")))
            });
            listed
                .chain(record.get(one).map(|file| (file, format!("/{one}"))))
                .map(move |(file, place)| (id_of(record, file, is_derived), place))
        },
    )
}

fn add_file(record: &mut Value, file: &NewFile) {
    let list = if file.is_derived { "derivedFiles" } else { "files" };
    let mut entry = json!({
        "fileId": file.file_id, "path": file.path, "size": file.size, "hash": file.hash,
        "type": media_type(&file.path), "metadataAttributes": {},
    });
    if let Some((id, path)) = &file.parent {
        (entry["derivedFromId"], entry["derivedFrom"]) = (json!(id), json!(path));
    }
    if file.is_derived {
        entry["preview"] = file.preview.into();
    }
    let is_same =
        |other: &Value| other["path"] == file.path.as_str() && id_of(record, other, file.is_derived) == file.file_id;
    let earlier = record["asset"][list].as_array().and_then(|files| files.iter().position(is_same));
    match (&mut record["asset"][list], earlier) {
        (Value::Array(files), Some(index)) => {
            entry["metadataAttributes"] = files[index]["metadataAttributes"].take();
            files[index] = entry;
        }
        (Value::Array(files), None) => files.push(entry),
        // A list of files that is not loaded stays so.
        (absent, _) if file.is_derived => *absent = json!([entry]),
        _ => {}
    }
}

/// Where a kept id came from.
#[derive(Clone, Debug, Serialize, Deserialize)]
#[serde(rename_all = "camelCase")]
pub struct IdSource {
    pub(crate) step: String,
    /// A digest. Absent if a mapping has captured the id.
    pub(crate) url: Option<String>,
    /// The run for the resource's `create` may take the place of one that came from any other.
    pub(crate) is_from_create: bool,
}
