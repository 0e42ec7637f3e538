//! A trigger's `applyTo`: its steps run for each file, or each batch of files.

use serde_json::Value;

use super::reader::Reader;
use super::{Filter, Resource};
use crate::source::Node;

pub struct FanOut {
    pub batch_size: usize,
    pub concurrency: usize,
    /// With `record-and-continue`, how many failures in a row stop it. Otherwise the first does.
    pub breaker: Option<usize>,
    is_of_derived: bool,
    pub(super) filter: Option<Filter>,
}

impl FanOut {
    pub(super) fn read(trigger: &Node, resources: &[Resource], reader: &mut Reader) -> Option<Self> {
        let member = trigger.member("applyTo")?;
        if member.value.get("source").is_some() {
            for unread in
                ["filter", "batchSize", "circuitBreakerThreshold"].iter().filter_map(|key| member.value.member(key))
            {
                let message = format!("`{}` is for files, and has no effect beside `source`", unread.key);
                reader.problems.error(unread.key_span.clone(), message, "remove it");
            }
            return None;
        }
        if let Some(wrong) = resources.iter().find(|resource| **resource != Resource::Asset) {
            let message = format!("`applyTo` goes over an asset's files, and this trigger is for `{}`", wrong.name());
            reader.problems.error(member.key_span.clone(), message, "use \"resources\": [\"asset\"]");
        }
        let node = &member.value;
        let count = |key: &str, usual: usize| node.number(key).map_or(usual, |count| count as usize).max(1);
        let goes_on = node.text("onError") == Some("record-and-continue");
        Some(Self {
            batch_size: count("batchSize", 1),
            concurrency: count("concurrency", 1),
            breaker: goes_on.then(|| count("circuitBreakerThreshold", 5)),
            is_of_derived: node.text("resource") == Some("derivedFile"),
            filter: node.get("filter").map(|filter| Filter::read(filter, reader.problems)),
        })
    }

    /// Puts one run's files where its steps look for them.
    pub fn bind(&self, record: &mut Value, mut files: Vec<Value>) {
        match (self.names(), self.batch_size) {
            ((one, _), 1) => record[one] = files.pop().unwrap_or_default(),
            ((_, several), _) => record[several] = files.into(),
        }
    }

    pub(super) fn names(&self) -> (&'static str, &'static str) {
        if self.is_of_derived { ("derivedFile", "derivedFiles") } else { ("file", "files") }
    }
}
