//! Conditions and loops around a trigger's steps.
//!
//! A trigger's steps are one flat list, in the order in which they are written. A group is a range of that list, so a
//! step has one number however deep it stands.

use std::ops::Range;

use serde_json::Value;
use stepwell_contract::{Failure, Result};

use super::reader::Reader;
use super::setting::Setting;
use super::{TempNames, When};
use crate::expr::{Path, Phase, Scope, Variable, is_stand_in};
use crate::source::Node;

/// Steps that share a `when` or a `forEach`. A step that has one of its own is a group of one.
pub struct Group {
    pub steps: Range<usize>,
    /// Tested once, before any loop of the group starts.
    pub when: Option<When>,
    pub for_each: Option<ForEach>,
    /// What `when` and `items` read.
    pub temp_names: TempNames,
}

pub struct ForEach {
    items: Items,
    pub concurrency: usize,
    /// The `$temp` name of the list of answers.
    pub collect: Option<String>,
    /// The `$temp` name under which the steps also see the item.
    pub alias: Option<String>,
    /// The other items go on after one has failed.
    pub goes_on: bool,
    /// `items` needs the asset's lists of files. They are then loaded once, and not for each item.
    pub reads_file_lists: bool,
}

enum Items {
    At(Variable),
    Listed(Setting),
}

impl ForEach {
    pub(super) fn read(node: &Node, items_key: &str, reader: &mut Reader) -> Option<Self> {
        let written = node.get(items_key)?;
        let before = std::mem::take(&mut reader.mentions);
        let items = match written.as_str() {
            Some(text) => reader.lone_variable(written, text).map(Items::At),
            None => Some(Items::Listed(Setting::read(written, None, Phase::Request, reader))),
        };
        let reads_file_lists = reader.mentions.remove("files") | reader.mentions.remove("derivedFiles");
        reader.mentions.extend(before);
        Some(Self {
            concurrency: node.number("concurrency").map_or(1, |count| count as usize).max(1),
            collect: node.get("collect").and_then(|name| temp_name(name, reader)),
            alias: node.get("as").and_then(|name| temp_name(name, reader)),
            goes_on: node.text("onError") == Some("record-and-continue"),
            items: items?,
            reads_file_lists,
        })
    }

    /// A list that is absent has no items, since many APIs leave an empty one out. It gets a warning.
    pub fn items(&self, scope: Scope, warnings: &mut Vec<String>) -> Result<Vec<Value>> {
        let (value, path) = match &self.items {
            Items::Listed(list) => (Some(list.resolve(scope, &mut Vec::new())?), "items"),
            Items::At(variable) => (variable.resolve(scope)?.map(|value| value.into_owned()), &*variable.path.text),
        };
        match value {
            Some(Value::Array(items)) => Ok(items),
            Some(unknown) if scope.is_dry_run && is_stand_in(&unknown) => Ok(vec![unknown]),
            Some(other) => {
                let found = if other.is_object() { "an object" } else { "a single value" };
                let message = format!("`forEach` needs a list, and `{path:.100}` is {found}; name the list in it");
                Err(Failure::permanent("NotAList", message))
            }
            None => {
                warnings.push(format!("`forEach` has no items, as `{path:.100}` has no value"));
                Ok(Vec::new())
            }
        }
    }
}

fn temp_name(node: &Node, reader: &mut Reader) -> Option<String> {
    let text = node.as_str()?.trim();
    let path = reader.report(node, Path::parse(text))?;
    let name = path.key_at(1).filter(|_| path.root() == "$temp" && path.segments.len() == 2);
    if name.is_none() {
        let message = format!("`{text:.100}` is not a name under `$temp`");
        reader.problems.error(node.span.clone(), message, "write `$temp.NAME`, with no further dots");
    }
    name.map(str::to_owned)
}
