//! `$temp`, divided into the small values that the progress holds and the large ones that are stored apart.

use std::collections::BTreeMap;

use bytes::Bytes;
use serde::{Deserialize, Serialize};
use serde_json::{Map, Value};
use stepwell_contract::{Failure, Result};

pub(crate) const MAX_TEMP_BYTES: usize = 64 * 1024 * 1024;
const MAX_SMALL_BYTES: usize = 8 * 1024;

/// The only part of its list is an object with this one name in it.
#[derive(Clone, Copy, Debug, PartialEq, Serialize, Deserialize)]
pub(crate) struct Large {
    pub list: u32,
    pub bytes: usize,
}

/// `$temp` after a step. A large value that is not named here stays as it is.
pub(crate) struct TempUpdate {
    pub small: Map<String, Value>,
    pub large: Vec<(String, Bytes)>,
}

pub(crate) fn too_large() -> Failure {
    let message = "`$temp` would pass its limit of 64 MiB; capture only the fields that later steps use";
    Failure::permanent("TempTooLarge", message)
}

impl TempUpdate {
    /// `captured` has all the small values, and any of the `stored` ones.
    pub fn of(
        captured: Value,
        stored: &BTreeMap<String, Large>,
        is_unchanged: impl Fn(&str, &Value) -> bool,
    ) -> Result<Self> {
        let mut update = Self { small: Map::new(), large: Vec::new() };
        let mut sizes: BTreeMap<String, usize> =
            stored.iter().map(|(name, large)| (name.clone(), large.bytes)).collect();
        let Value::Object(captured) = captured else { return Ok(update) };
        for (name, value) in captured {
            if stored.contains_key(&name) && is_unchanged(&name, &value) {
                continue;
            }
            let text = format!("{{{}:{value}}}", Value::from(name.as_str()));
            sizes.insert(name.clone(), text.len());
            if text.len() > MAX_SMALL_BYTES {
                update.large.push((name, text.into()));
            } else {
                update.small.insert(name, value);
            }
        }
        if sizes.values().sum::<usize>() > MAX_TEMP_BYTES { Err(too_large()) } else { Ok(update) }
    }
}
