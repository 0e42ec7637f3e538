//! What every lookup shares: which keys to ask its plugin for, and what to write from each record found.

use std::collections::BTreeSet;

use serde_json::{Map, Value, json};
use stepwell_contract::Result;
use unicode_normalization::UnicodeNormalization;

use super::reader::Reader;
use super::reader::source_check::check_fields;
use super::response_mapping::{Column, Section, attribute_target};
use super::{AttributeWrite, Captured, Owner, ResponseMappings};
use crate::expr::{Path, Phase, Scope, ValueType, text_of};
use crate::source::{Node, one_of};

pub struct Lookup {
    /// What gets the attributes.
    pub resource: Owner,
    /// `inherit`: a value that someone else has set stays.
    pub keeps_others_values: bool,
    key_field: String,
    key_path: Path,
    transforms: Vec<Transform>,
    mappings: ResponseMappings,
    columns: Vec<Column>,
    /// The prefix in the source, and whose attributes with which prefix they become.
    copy: Option<(String, Owner, String)>,
    record_id: Option<(Owner, String)>,
}

#[derive(Clone, Copy, PartialEq)]
enum Transform {
    Basename,
    Extension,
    Lower,
}

const TRANSFORMS: [(&str, Transform); 3] =
    [("basename", Transform::Basename), ("ext", Transform::Extension), ("tolower", Transform::Lower)];

/// A file or an asset to be matched.
pub struct Subject<'a> {
    /// Absent for the asset itself.
    pub file: Option<&'a Value>,
    /// It matches a record with any of these.
    pub keys: Vec<String>,
}

impl Lookup {
    /// `settings` are the step's shared ones, whose `fieldMappings` serve if the lookup has none of its own.
    pub(super) fn read(step: &Node, settings: &Node, reader: &mut Reader) -> Option<Self> {
        let Some(apply_to) = step.get("applyTo") else {
            reader.problems.error(step.span.clone(), "a lookup needs `applyTo`", "add it, with `resource` and `match`");
            return None;
        };
        let resource = match apply_to.text("resource") {
            Some("asset") => Owner::Asset,
            Some("derivedFile") => Owner::DerivedFile,
            _ => Owner::File,
        };
        let own = apply_to.get("responseFieldMapping").or(step.get("responseFieldMapping"));
        let mut columns = Vec::new();
        let nodes = own.or(settings.get("fieldMappings")).map_or(&[][..], Node::items);
        let mappings = ResponseMappings::read_columns(nodes, Section::Record(resource), &mut columns, reader);

        let copy = step.get("copyFields").or(apply_to.get("copyFields")).map(|copy| {
            let (owner, prefix) = attribute_target(copy.text("targetPrefix").unwrap_or_default(), resource);
            (copy.text("sourcePrefix").unwrap_or_default().to_owned(), owner, prefix.to_owned())
        });
        let record_id =
            step.get("recordIdMapping").or(apply_to.get("recordIdMapping")).and_then(|mapping| mapping.text("target"));
        let record_id =
            record_id.map(|target| attribute_target(target, resource)).map(|(owner, name)| (owner, name.to_owned()));
        if nodes.is_empty() && copy.is_none() && record_id.is_none() {
            reader.problems.warning(
                apply_to.span.clone(),
                "this lookup writes nothing",
                "add `responseFieldMapping`, `copyFields` or `recordIdMapping`",
            );
        }

        let matching = apply_to.get("match")?;
        let (key_path, transforms) = read_key(matching.get("target")?, reader)?;
        reader.mentions.extend((resource != Owner::Asset || key_path.root() == "file").then(|| "files".to_owned()));
        Some(Self {
            keeps_others_values: apply_to.text("mappingPolicy") != Some("override"),
            key_field: matching.text("source")?.to_owned(),
            resource,
            key_path,
            transforms,
            mappings,
            columns,
            copy,
            record_id,
        })
    }

    /// As the config writes it.
    pub fn key_path(&self) -> &str {
        &self.key_path.text
    }

    /// The asset, or the event's file, or else each of the asset's files.
    pub fn subjects<'a>(&self, scope: Scope<'a>) -> Result<Vec<Subject<'a>>> {
        let listed = |one: &str, list: &str| match scope.record.get(one) {
            Some(file) => std::slice::from_ref(file),
            None => scope.record["asset"][list].as_array().map_or(&[][..], Vec::as_slice),
        };
        let of_file = |file| Ok(Subject { file: Some(file), keys: self.keys(scope.with_file(file))? });
        match self.resource {
            Owner::File => listed("file", "files").iter().map(of_file).collect(),
            Owner::DerivedFile => {
                let of_derived =
                    |file| Ok(Subject { file: Some(file), keys: self.keys(scope.with_derived_file(file))? });
                listed("derivedFile", "derivedFiles").iter().map(of_derived).collect()
            }
            // An asset that is matched by its files' names is matched by any of them.
            _ if self.key_path.root() == "file" => {
                let files: Vec<Subject> = listed("file", "files").iter().map(of_file).collect::<Result<_>>()?;
                Ok(vec![Subject { file: None, keys: files.into_iter().flat_map(|file| file.keys).collect() }])
            }
            _ => Ok(vec![Subject { file: None, keys: self.keys(scope)? }]),
        }
    }

    fn keys(&self, scope: Scope) -> Result<Vec<String>> {
        let Some(value) = scope.value(&self.key_path)?.filter(|value| !value.is_null()) else { return Ok(Vec::new()) };
        let values = value.as_array().map_or(std::slice::from_ref(&*value), Vec::as_slice);
        let transformed = values.iter().map(|value| {
            self.transforms.iter().fold(text_of(value).into_owned(), |text, transform| transform.apply(&text))
        });
        let keys = transformed.map(|text| text.trim().nfc().collect::<String>()).filter(|key| !key.is_empty());
        // Tables write an extension both with its dot and without.
        let dotted = |key: &String| self.transforms.contains(&Transform::Extension).then(|| format!(".{key}"));
        Ok(keys.flat_map(|key| [dotted(&key), Some(key)]).flatten().collect())
    }

    /// The plugin's payload.
    pub fn query(&self, scope: Scope) -> Result<Value> {
        let keys: BTreeSet<String> = self.subjects(scope)?.into_iter().flat_map(|subject| subject.keys).collect();
        Ok(json!({
            "match": { "field": self.key_field, "keys": keys, "ignoreCase": self.transforms.contains(&Transform::Lower) },
            "fields": self.columns,
            "copyPrefix": self.copy.as_ref().map(|(prefix, ..)| prefix),
        }))
    }

    /// Adds what one record gives a subject. The scope's response is the record's `fields`.
    pub fn apply<'a>(
        &self,
        scope: Scope<'a>,
        subject: &Subject<'a>,
        id: &str,
        copied: &Map<String, Value>,
        captured: &mut Captured,
    ) -> Result<()> {
        let text = |owner: Owner, name: String, value: &Value| AttributeWrite {
            owner,
            name,
            value: text_of(value).into(),
            value_type: ValueType::String,
        };
        if let Some((_, owner, prefix)) = &self.copy {
            for (name, value) in copied {
                captured.add_attribute(text(*owner, format!("{prefix}{name}"), value))?;
            }
        }
        if let Some((owner, name)) = &self.record_id {
            captured.add_attribute(text(*owner, name.clone(), &id.into()))?;
        }
        let scope = match (subject.file, self.resource) {
            (Some(file), Owner::DerivedFile) => scope.with_derived_file(file),
            (Some(file), _) => scope.with_file(file),
            (None, _) => scope,
        };
        self.mappings.apply(scope, captured)
    }
}

impl Transform {
    fn apply(self, text: &str) -> String {
        let name = text.rsplit('/').next().unwrap_or(text);
        match self {
            Self::Basename => name.to_owned(),
            Self::Extension => {
                name.trim_start_matches('.').rsplit_once('.').map_or("", |(_, extension)| extension).to_owned()
            }
            Self::Lower => text.to_lowercase(),
        }
    }
}

fn read_key(node: &Node, reader: &mut Reader) -> Option<(Path, Vec<Transform>)> {
    let (mut text, mut transforms) = (node.as_str()?.trim(), Vec::new());
    while let Some((rest, name)) = text.rsplit_once(':') {
        match TRANSFORMS.iter().find(|(known, _)| *known == name) {
            Some((_, transform)) => transforms.insert(0, *transform),
            // An attribute's own name may have a colon in it.
            None if rest.contains("metadataAttributes.") && !rest.contains(':') => break,
            None => reader.problems.error(
                node.span.clone(),
                format!("`:{name:.40}` is not a transform"),
                one_of(name, TRANSFORMS.map(|(known, _)| known)),
            ),
        }
        text = rest;
    }
    let path = reader.path(node, text, Phase::Request)?;
    reader.check_source(node, &path, Phase::Request);
    check_fields(node, &path, reader.problems);
    Some((path, transforms))
}
