//! `correlate`: which file each entry of an answer's collection is about.

use serde_json::Value;
use stepwell_contract::{Failure, Result};

use super::reader::Reader;
use crate::expr::{Path, Phase, Response, Scope, text_of};
use crate::source::{Node, one_of};

type Transform = fn(&str) -> String;

const TRANSFORMS: [(&str, Transform); 3] = [
    ("stripExtension", strip_extension),
    ("basename", |text| text.rsplit('/').next().unwrap_or(text).to_owned()),
    ("tolower", str::to_lowercase),
];

fn strip_extension(text: &str) -> String {
    let is_extension =
        |(stem, extension): &(&str, &str)| !extension.contains('/') && !stem.is_empty() && !stem.ends_with('/');
    text.rsplit_once('.').filter(is_extension).map_or(text, |(stem, _)| stem).to_owned()
}

pub(super) struct Correlate {
    collection: Path,
    key: Path,
    /// Innermost first.
    transforms: Vec<Transform>,
    /// `hash` or `path`.
    pub file_field: &'static str,
    value: Option<Path>,
}

impl Correlate {
    pub fn read(mapping: &Node, reader: &mut Reader) -> Option<Self> {
        let (node, source) = (mapping.get("correlate")?, mapping.get("source")?);
        let collection = source.as_str()?.trim().trim_end_matches("[*]").trim_end_matches("[]");
        let collection =
            reader.path(source, if collection.is_empty() { "response" } else { collection }, Phase::Response);
        let key_node = node.get("responseField")?;
        let (mut key, mut transforms) = (key_node.as_str()?, Vec::new());
        while let Some((name, rest)) = key.split_once(':') {
            match TRANSFORMS.iter().find(|(known, _)| *known == name) {
                Some((_, transform)) => transforms.insert(0, *transform),
                None => {
                    // A field's own name may have a colon in it, as STAC's do.
                    let message = format!("`{name:.40}:` is not a transform, so it is part of the field's name");
                    reader.problems.warning(
                        key_node.span.clone(),
                        message,
                        one_of(name, TRANSFORMS.map(|(known, _)| known)),
                    );
                    break;
                }
            }
            key = rest;
        }
        Some(Self {
            key: reader.path(key_node, key, Phase::Response)?,
            file_field: if node.text("resourceField") == Some("file.path") { "path" } else { "hash" },
            value: node.get("valueField").and_then(|field| reader.path(field, field.as_str()?, Phase::Response)),
            collection: collection?,
            transforms,
        })
    }

    /// What identifies each entry's file, and the value for it.
    pub fn entries(&self, scope: Scope) -> Result<Vec<(String, Value)>> {
        let collection = scope.response_value(&self.collection)?;
        let entries: Vec<(Option<&String>, &Value)> = match collection.as_deref() {
            Some(Value::Object(members)) => members.iter().map(|(name, entry)| (Some(name), entry)).collect(),
            Some(Value::Array(items)) if self.value.is_some() || items.is_empty() => {
                items.iter().map(|entry| (None, entry)).collect()
            }
            Some(Value::Array(_)) => {
                let message = format!(
                    "`{}` is a list, whose entries have no key to write; set `correlate.valueField`",
                    self.collection.text
                );
                return Err(Failure::invalid_config("InvalidConfig", message));
            }
            _ => Vec::new(),
        };
        let mut found = Vec::new();
        for (name, entry) in entries {
            let entry = Response { body: entry.clone(), ..Response::default() };
            let field = |path| {
                Ok::<_, Failure>(scope.with_response(&entry).response_value(path)?.filter(|value| !value.is_null()))
            };
            let value = match &self.value {
                Some(path) => field(path)?.map(|value| value.into_owned()),
                None => name.map(|name| name.as_str().into()),
            };
            let key = field(&self.key)?
                .map(|key| self.transforms.iter().fold(text_of(&key).into_owned(), |key, transform| transform(&key)));
            found.extend(key.zip(value));
        }
        Ok(found)
    }
}

#[cfg(test)]
mod tests {
    #[test]
    fn only_the_last_extension_of_the_name_is_stripped() {
        for (text, stem) in
            [("a.copc.laz", "a.copc"), ("v1.2/scan", "v1.2/scan"), (".env", ".env"), ("a/.env", "a/.env")]
        {
            assert_eq!(super::strip_extension(text), stem);
        }
    }
}
