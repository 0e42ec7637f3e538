//! A job template, and its parameters' values in the types that it declares.

use serde_json::Map;
use stepwell_sdk::prelude::*;
use yaml_rust2::YamlLoader;

/// Deadline Cloud's limits.
pub const MAX_TEMPLATE_CHARS: usize = 1_000_000;
const MAX_VALUE_CHARS: usize = 1024;

pub struct Template {
    pub text: String,
    /// `JSON` or `YAML`.
    pub format: &'static str,
    path: String,
    declared: Vec<Declared>,
}

struct Declared {
    name: String,
    type_name: String,
    has_default: bool,
}

fn decode(bytes: &[u8]) -> Option<String> {
    let wide = |rest: &[u8], unit: fn([u8; 2]) -> u16| {
        String::from_utf16(&rest.as_chunks().0.iter().copied().map(unit).collect::<Vec<_>>()).ok()
    };
    match bytes {
        [0xff, 0xfe, rest @ ..] => wide(rest, u16::from_le_bytes),
        [0xfe, 0xff, rest @ ..] => wide(rest, u16::from_be_bytes),
        [0xef, 0xbb, 0xbf, rest @ ..] | rest => String::from_utf8(rest.to_vec()).ok(),
    }
}

fn declared_in_json(text: &str) -> std::result::Result<Vec<Declared>, String> {
    let root: Value = serde_json::from_str(text).map_err(|error| format!("it is not JSON: {error}"))?;
    let read = |each: &Value| {
        Some(Declared {
            name: each["name"].as_str()?.into(),
            type_name: each["type"].as_str()?.into(),
            has_default: !each["default"].is_null(),
        })
    };
    Ok(root["parameterDefinitions"].as_array().into_iter().flatten().filter_map(read).collect())
}

fn declared_in_yaml(text: &str) -> std::result::Result<Vec<Declared>, String> {
    let documents = YamlLoader::load_from_str(text).map_err(|error| format!("it is not YAML: {error}"))?;
    let read = |each: &yaml_rust2::Yaml| {
        let has_default = !each["default"].is_badvalue() && !each["default"].is_null();
        Some(Declared { name: each["name"].as_str()?.into(), type_name: each["type"].as_str()?.into(), has_default })
    };
    Ok(documents
        .first()
        .and_then(|root| root["parameterDefinitions"].as_vec())
        .into_iter()
        .flatten()
        .filter_map(read)
        .collect())
}

impl Template {
    pub fn read(path: &str, bytes: &[u8]) -> Result<Self> {
        let invalid = |cause: String| {
            Failure::permanent(
                "InvalidTemplate",
                format!("the template `{path}` cannot be used: {cause}; correct it and upload it again"),
            )
        };
        // A script in the template would keep Windows' line ends, and a shell would trip on them.
        let text =
            decode(bytes).ok_or_else(|| invalid("it is not text in UTF-8 or UTF-16".into()))?.replace("\r\n", "\n");
        if text.chars().count() > MAX_TEMPLATE_CHARS {
            return Err(invalid(format!(
                "it is longer than Deadline Cloud's limit of {MAX_TEMPLATE_CHARS} characters"
            )));
        }
        let (format, declared) = match declared_in_json(&text) {
            declared if declared.is_ok() || path.to_lowercase().ends_with(".json") => ("JSON", declared),
            _ => ("YAML", declared_in_yaml(&text)),
        };
        Ok(Self { declared: declared.map_err(invalid)?, path: path.to_owned(), text, format })
    }

    pub fn declares(&self, name: &str) -> bool {
        self.declared.iter().any(|each| each.name == name)
    }

    pub fn check_declares(&self, names: &[&str]) -> Result<()> {
        let lacking: Vec<&str> = names.iter().copied().filter(|name| !self.declares(name)).collect();
        if lacking.is_empty() {
            return Ok(());
        }
        let message = format!(
            "the template `{}` does not declare {}, which every job is given; add each to its `parameterDefinitions`",
            self.path,
            lacking.join(", ")
        );
        Err(Failure::permanent("InvalidTemplate", message))
    }

    /// Each given one is a name, a value, and the suffix to go by if the template does not declare it.
    pub fn bind(&self, given: &[(&str, &str, &str)]) -> Result<Map<String, Value>> {
        let is_missing = |each: &&Declared| !each.has_default && !given.iter().any(|(name, ..)| *name == each.name);
        let missing: Vec<&str> = self.declared.iter().filter(is_missing).map(|each| each.name.as_str()).collect();
        if !missing.is_empty() {
            let message = format!(
                "the template `{}` needs a value for {}; add each to `parameters`, or give it a default",
                self.path,
                missing.join(", ")
            );
            return Err(Failure::new(FailureKind::InvalidConfig, "MissingParameter", message));
        }
        let typed = |&(name, text, suffix): &(&str, &str, &str)| {
            let declared =
                self.declared.iter().find(|each| each.name == name).map(|each| each.type_name.to_uppercase());
            let unfit = |wanted| {
                Failure::permanent(
                    "InvalidParameter",
                    format!(
                        "the parameter {name} must be {wanted}, and is `{text:.80}`; correct its value, or its type"
                    ),
                )
            };
            Ok((name.to_owned(), on_the_wire(text, declared.as_deref(), suffix).map_err(unfit)?))
        };
        given.iter().map(typed).collect()
    }
}

/// An `Err` says what the value should have been.
fn on_the_wire(text: &str, declared: Option<&str>, suffix: &str) -> std::result::Result<Value, &'static str> {
    let number = text.trim().parse::<serde_json::Number>().ok().and_then(|number| number.as_f64()).map(|_| text.trim());
    let whole = || {
        let digits = number?
            .split_once('.')
            .filter(|(_, fraction)| fraction.bytes().all(|digit| digit == b'0'))
            .map_or(number?, |(whole, _)| whole);
        digits.parse::<i64>().ok()
    };
    match (declared, suffix) {
        _ if text.chars().count() > MAX_VALUE_CHARS => Err("at most 1024 characters long"),
        (Some("INT"), _) => Ok(json!({ "int": whole().ok_or("a whole number")?.to_string() })),
        (Some("FLOAT"), _) | (None, "number") => Ok(json!({ "float": number.ok_or("a number")? })),
        (_, "number") if number.is_none() => Err("a number"),
        (Some("PATH"), _) | (None, "path") => Ok(json!({ "path": text })),
        (Some("STRING") | None, _) => Ok(json!({ "string": text })),
        (Some(_), _) => Err("declared as STRING, PATH, INT or FLOAT"),
    }
}
