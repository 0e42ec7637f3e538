//! What users write into [`Facts`].

use serde_json::{Map, Value};
use stepwell_config::read_attribute;
use stepwell_contract::spellings;

use stepwell_base::{Error, Result};

use crate::facts::{Attribute, Facts};

/// For one project, asset or file. All of it is read and written at each change.
const MAX_ATTRIBUTES: usize = 1000;
const MAX_FACT_BYTES: usize = 1024 * 1024;

/// Merges. Null removes an attribute.
pub fn set_attributes(facts: &mut Facts, written: &Map<String, Value>) -> Result<()> {
    for (key, value) in written {
        let (name, value) = read_attribute(key, value).map_err(Error::invalid)?;
        // A new name is kept as it is written, since configs name attributes by their exact text.
        let stored = spellings(name).into_iter().find(|spelt| facts.attributes.contains_key(spelt));
        let name = stored.unwrap_or_else(|| name.to_owned());
        match value {
            Some((value, value_type)) => facts.attributes.insert(name, Attribute::by_user(value, value_type.name())),
            None => facts.attributes.shift_remove(&name),
        };
    }
    check_limits(facts)
}

pub fn check_limits(facts: &Facts) -> Result<()> {
    if facts.attributes.len() > MAX_ATTRIBUTES
        || serde_json::to_vec(facts).map_or(0, |json| json.len()) > MAX_FACT_BYTES
    {
        return Err(Error::invalid(format!(
            "one resource may have at most {MAX_ATTRIBUTES} attributes and 1 MiB of them; keep the rest in a file"
        )));
    }
    Ok(())
}

/// A point as `{lat, lon}`, or any GeoJSON.
pub fn set_location(facts: &mut Facts, location: Option<Map<String, Value>>) -> Result<()> {
    if let Some(location) = &location {
        let is_within = |key: &str, most: f64| {
            location.get(key).and_then(Value::as_f64).is_some_and(|degrees| degrees.abs() <= most)
        };
        if !(is_within("lat", 90.0) && is_within("lon", 180.0) || location.get("type").is_some_and(Value::is_string)) {
            return Err(Error::invalid(
                "`geoLocation` must be GeoJSON, or have the numbers `lat` (-90 to 90) and `lon` (-180 to 180)",
            ));
        }
    }
    facts.geo_location = location.map(Value::Object);
    check_limits(facts)
}
