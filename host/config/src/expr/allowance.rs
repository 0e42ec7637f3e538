//! A bound on what mappings and `${}` make.
//!
//! They run in the host, outside a step's limit on memory, and they can multiply their input: one value may be
//! written for each item of a list, or to each file. So each copy is counted before the next is made.

use serde_json::Value;
use stepwell_contract::{Failure, Result};

const MOST_BYTES: usize = 256 << 20;
/// What a value counts for besides its text.
const VALUE_BYTES: usize = 32;

#[derive(Debug, Default)]
pub struct Allowance {
    spent: usize,
}

impl Allowance {
    /// Fails if one text of this length would pass the limit by itself.
    pub(crate) fn check(bytes: usize) -> Result<()> {
        if bytes <= MOST_BYTES {
            return Ok(());
        }
        Err(Failure::permanent(
            "MappingTooLarge",
            "the result would pass the limit of 256 MiB, as when a long value is repeated for many items or files; \
             write that value once, or use `applyTo` to take the files in batches",
        ))
    }

    pub fn spend(&mut self, bytes: usize) -> Result<()> {
        self.spent = self.spent.saturating_add(bytes);
        Self::check(self.spent)
    }

    /// Counts values that have this much text between them.
    pub(crate) fn spend_on_values(&mut self, count: usize, text_bytes: usize) -> Result<()> {
        self.spend(count.saturating_mul(VALUE_BYTES).saturating_add(text_bytes))
    }

    /// Counts one copy of a value, and of the name that it is written under.
    pub fn spend_on(&mut self, name: &str, value: &Value) -> Result<()> {
        self.spend(name.len() + bytes_in(value))
    }
}

fn bytes_in(value: &Value) -> usize {
    let inside = match value {
        Value::Null | Value::Bool(_) => 0,
        Value::Number(number) => number.as_str().len(),
        Value::String(text) => text.len(),
        Value::Array(items) => items.iter().map(bytes_in).sum(),
        Value::Object(members) => members.iter().map(|(key, member)| key.len() + bytes_in(member)).sum(),
    };
    VALUE_BYTES + inside
}
