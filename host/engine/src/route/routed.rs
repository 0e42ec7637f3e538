//! What routing comes to, and the rules that every kind of output shares.

use serde_json::{Map, Value};
use stepwell_config::{AttributeWrite, MAX_ATTRIBUTE_BYTES, MAX_ATTRIBUTE_NAME_BYTES, Owner};
use stepwell_contract::{Failure, Result};

use crate::changes::id_of;
use crate::input::Input;
use crate::temp::TempUpdate;
use crate::{Changes, Holder, LookupReport};

pub const MAX_STATE_BYTES: usize = 64 * 1024;

pub(crate) struct Routed {
    pub temp: Option<TempUpdate>,
    /// The names under `$state` that have new values.
    pub state: Map<String, Value>,
    pub changes: Changes,
    pub lookup: Option<LookupReport>,
    /// The id that the step itself has reported, and the name of its field.
    pub reported_id: Option<(String, Value)>,
}

impl Routed {
    /// `temp` and `state` are those of [`Input::captured`], with what the step has added.
    pub(super) fn of(input: &Input, temp: Value, state: Value, changes: Changes) -> Result<Self> {
        let mut routed = Self { temp: None, state: Map::new(), changes, lookup: None, reported_id: None };
        if !input.step().may_capture() {
            return Ok(routed);
        }
        let frame = &input.frame;
        let is_unchanged =
            |name: &str, value: &Value| frame.temp[..frame.own_temp].iter().any(|layer| layer.get(name) == Some(value));
        routed.temp = Some(TempUpdate::of(temp, &frame.own_large, is_unchanged)?);
        if state != *frame.state && state.to_string().len() > MAX_STATE_BYTES {
            let message = "`$state` would pass its limit of 64 KiB; keep a cursor in it, and not the data";
            return Err(Failure::permanent("StateTooLarge", message));
        }
        if let Value::Object(all) = state {
            routed.state = all.into_iter().filter(|(name, value)| frame.state.get(name) != Some(value)).collect();
        }
        Ok(routed)
    }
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
