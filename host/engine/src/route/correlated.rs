//! Finds the files that an answer's entries are about.

use std::collections::HashMap;

use serde_json::Value;
use stepwell_config::{Allowance, Correlated};
use stepwell_contract::Result;

use super::routed::check_size;
use crate::changes::id_of;
use crate::{AttributeChange, Holder, Job};

/// Files' ids, by the name and the value of each field that can identify one.
#[derive(Default)]
struct Index(HashMap<(&'static str, String), Vec<String>>);

impl Index {
    /// `holder` has files under any of the four names.
    fn of(record: &Value, holder: &Value, with_derived: bool) -> Self {
        let mut index = Self::default();
        for (one, list, is_derived) in [("file", "files", false), ("derivedFile", "derivedFiles", true)] {
            for file in holder[list]
                .as_array()
                .into_iter()
                .flatten()
                .chain(holder.get(one))
                .filter(|_| with_derived || !is_derived)
            {
                for (field, value) in
                    ["hash", "path"].into_iter().filter_map(|field| Some((field, file[field].as_str()?)))
                {
                    index.0.entry((field, value.to_owned())).or_default().push(id_of(record, file, is_derived));
                }
            }
        }
        index
    }

    fn find(&self, entry: &Correlated) -> Option<&Vec<String>> {
        let key = if entry.file_field == "hash" { entry.key.to_ascii_lowercase() } else { entry.key.clone() };
        self.0.get(&(entry.file_field, key))
    }
}

pub(super) async fn changes(
    job: &Job,
    entries: Vec<Correlated>,
    allowance: &mut Allowance,
    warnings: &mut Vec<String>,
) -> Result<Vec<AttributeChange>> {
    if entries.is_empty() {
        return Ok(Vec::new());
    }
    let (near, mut others) = (Index::of(&job.record, &job.record, true), Index::default());
    // A batch seldom needs the asset's whole list, which may be long.
    if let Some(asset) = job.record.get("asset").filter(|_| entries.iter().any(|entry| near.find(entry).is_none())) {
        others = Index::of(&job.record, &job.library.with_files(asset.clone()).await?, false);
    }
    let (mut changes, mut unmatched) = (Vec::new(), Vec::new());
    for entry in &entries {
        check_size(&entry.write.name, &entry.write.value)?;
        let Some(ids) = near.find(entry).or_else(|| others.find(entry)) else {
            unmatched.push(entry);
            continue;
        };
        for id in ids {
            allowance
                .spend_on(&entry.write.name, &entry.write.value)
                .map_err(|failure| failure.at("in `correlate`"))?;
            changes.push(AttributeChange::new(Holder::File(id.clone()), &entry.write));
        }
    }
    warnings.extend(unmatched.first().map(|first| {
        format!(
            "{} of the answer's entries match no file's {}, such as `{:.100}`; check `correlate`",
            unmatched.len(),
            first.file_field,
            first.key
        )
    }));
    Ok(changes)
}
