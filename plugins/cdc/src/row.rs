//! A row on its way to a stream. Its buffers are reused, so a row costs no allocation.

use std::borrow::Cow;
use std::ops::Range;
use std::rc::Rc;

use crate::Table;

/// The JSON of each of a stream's fields. One that is not written is null.
#[derive(Default)]
pub struct Row {
    /// The members of its object, each after a comma, so that a record takes them in one copy.
    json: String,
    members: Rc<[String]>,
    /// By field. Empty while there is no row.
    values: Vec<Range<usize>>,
    left_out: Vec<usize>,
    flaw: Option<String>,
}

/// A row before and after a change. Both are empty at first.
#[derive(Default)]
pub struct Rows {
    pub before: Row,
    pub after: Row,
}

/// The JSON of a row's key fields, in the order of [`Table::key`], with tabs between them.
#[derive(Clone, Copy)]
pub struct Key<'a>(pub &'a str);

impl<'a> Key<'a> {
    /// Each field's value: a string's text, or else its JSON.
    pub fn texts(self) -> Vec<Cow<'a, str>> {
        let text = |json: &'a str| serde_json::from_str(json).map_or(Cow::Borrowed(json), Cow::Owned);
        self.0.split('\t').map(text).collect()
    }
}

impl Row {
    /// Starts a row of nulls.
    pub fn start(&mut self, table: &Table) {
        self.clear();
        self.members = table.members.clone();
        self.values.resize(table.fields.len(), 0..0);
    }

    /// Gives a field the JSON that `write` adds to the text. A key's may have no tab or line break.
    #[inline]
    pub fn write<R>(&mut self, field: usize, write: impl FnOnce(&mut String) -> R) -> R {
        if !self.values[field].is_empty() {
            self.remove(field);
        }
        let member = self.json.len();
        self.json.push_str(&self.members[field]);
        let start = self.json.len();
        let result = write(&mut self.json);
        if self.json.len() > start {
            self.values[field] = start..self.json.len();
        } else {
            self.json.truncate(member);
        }
        result
    }

    #[cold]
    fn remove(&mut self, field: usize) {
        let value = std::mem::take(&mut self.values[field]);
        let removed = value.start - self.members[field].len()..value.end;
        for later in self.values.iter_mut().filter(|other| other.start > value.start) {
            *later = later.start - removed.len()..later.end - removed.len();
        }
        self.json.drain(removed);
    }

    /// The JSON of a field.
    pub fn value(&self, field: usize) -> &str {
        self.values.get(field).filter(|range| !range.is_empty()).map_or("null", |range| &self.json[range.clone()])
    }

    /// The log does not have this field's value. If the row is emitted, [`crate::Database::complete`] comes first.
    pub fn leave_out(&mut self, field: usize) {
        self.left_out.push(field);
    }

    /// The fields that are still without their value.
    pub fn left_out(&self) -> &[usize] {
        &self.left_out
    }

    /// The row cannot be read, so it stops the source or is set aside. `cause` has the fix too.
    pub fn refuse(&mut self, cause: String) {
        self.flaw = Some(cause);
    }

    /// Whether [`Self::refuse`] has been called.
    pub fn is_refused(&self) -> bool {
        self.flaw.is_some()
    }

    /// Whether there is no row.
    pub fn is_empty(&self) -> bool {
        self.values.is_empty()
    }

    /// Writes its [`Key`] over `out`.
    pub fn write_key(&self, table: &Table, out: &mut String) {
        out.clear();
        for (number, field) in table.key.iter().enumerate() {
            out.push_str(if number == 0 { "" } else { "\t" });
            out.push_str(self.value(*field));
        }
    }

    pub(crate) fn clear(&mut self) {
        self.json.clear();
        self.values.clear();
        self.left_out.clear();
        self.flaw = None;
    }

    pub(crate) fn flaw(&self) -> Option<&str> {
        self.flaw.as_deref()
    }

    /// As an object without its nulls.
    pub(crate) fn push_json(&self, out: &mut String) {
        out.push('{');
        out.push_str(self.json.get(1..).unwrap_or_default());
        out.push('}');
    }
}

#[cfg(test)]
mod tests {
    use serde_json::{Map, Value};

    use super::*;

    #[test]
    fn the_last_write_of_each_field_counts_and_one_of_nothing_makes_it_null() {
        let (mut random, table, mut row) = (fastrand::Rng::with_seed(1), crate::simulation::table(0), Row::default());
        for _ in 0..500 {
            let (mut expected, mut json) = (Map::new(), String::new());
            row.start(&table);
            for _ in 0..random.usize(..6) {
                let (field, digits) = (random.usize(..table.fields.len()), "7".repeat(random.usize(..3)));
                row.write(field, |out| out.push_str(&digits));
                expected.insert(table.fields[field].name.clone(), serde_json::from_str(&digits).unwrap_or_default());
            }
            for (index, field) in table.fields.iter().enumerate() {
                assert_eq!(row.value(index), expected.get(&field.name).unwrap_or(&Value::Null).to_string());
            }
            expected.retain(|_, value| !value.is_null());
            row.push_json(&mut json);
            assert_eq!(serde_json::from_str::<Map<_, _>>(&json).unwrap(), expected);
        }
    }
}
