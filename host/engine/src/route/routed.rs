//! What routing comes to, and the rules that every kind of output shares.

use serde_json::Value;
use stepwell_config::{AttributeWrite, MAX_ATTRIBUTE_BYTES, MAX_ATTRIBUTE_NAME_BYTES, Owner};
use stepwell_contract::{Failure, Result};

use crate::changes::id_of;
use crate::input::Input;
use crate::{Changes, Holder, LookupReport};

pub(crate) struct Routed {
    pub temp: Value,
    pub changes: Changes,
    pub lookup: Option<LookupReport>,
    /// The id that the step itself has reported, and the name of its field.
    pub reported_id: Option<(String, Value)>,
}

pub(super) fn check_size(name: &str, value: &Value) -> Result<()> {
    if name.len() > MAX_ATTRIBUTE_NAME_BYTES || value.to_string().len() > MAX_ATTRIBUTE_BYTES {
        let message = format!(
            "`{name:.100}` passes the limits of 256 bytes for a name and 64 KiB for a value; route it as a derived file"
        );
        return Err(Failure::permanent("AttributeTooLarge", message));
    }
    Ok(())
}

/// What the run is about.
pub(crate) fn innermost(record: &Value) -> (Holder, Owner) {
    let file = |key: &str| record.get(key).map(|file| Holder::File(id_of(record, file, key == "derivedFile")));
    match (file("derivedFile"), file("file")) {
        (Some(derived), _) => (derived, Owner::DerivedFile),
        (None, Some(file)) => (file, Owner::File),
        (None, None) if record.get("asset").is_some() => (Holder::Asset, Owner::Asset),
        (None, None) => (Holder::Project, Owner::Project),
    }
}

pub(super) fn holders(
    write: &AttributeWrite,
    input: &Input,
    changes: &Changes,
    filter: Option<&stepwell_config::FileFilter>,
) -> Vec<Holder> {
    let record = &input.job.record;
    let holder = |file: &Value, is_derived| Holder::File(id_of(record, file, is_derived));
    match write.owner {
        Owner::Project => record.get("project").map(|_| Holder::Project).into_iter().collect(),
        Owner::Asset => record.get("asset").map(|_| Holder::Asset).into_iter().collect(),
        Owner::File => {
            // Without a file of the event's, they are the batch's, or those that a filter picks.
            let listed =
                record["files"].as_array().or(record["asset"]["files"].as_array().filter(|_| filter.is_some()));
            let listed = listed.map_or(&[][..], Vec::as_slice);
            let files = record.get("file").map_or(listed, std::slice::from_ref);
            files
                .iter()
                .filter(|file| filter.is_none_or(|filter| filter.matches_file(file)))
                .map(|file| holder(file, false))
                .collect()
        }
        Owner::DerivedFile => {
            let made: Vec<Holder> = changes
                .files
                .iter()
                .filter(|file| file.is_derived)
                .map(|file| Holder::File(file.file_id.clone()))
                .collect();
            if made.is_empty() {
                record.get("derivedFile").map(|file| holder(file, true)).into_iter().collect()
            } else {
                made
            }
        }
    }
}
