//! Records that are JSON objects, from a file, an API or a database.

use serde_json::{Map, Value};

use crate::{Cell, Error, Join, Query, Result, Row, listed, loose};

/// Feeds objects to a join, and notices a field that none of them has.
pub struct Records<'j, 'q> {
    join: &'j mut Join<'q>,
    count: u64,
    /// For the key and then each field, whether any record has it.
    seen: Vec<bool>,
    names: Vec<String>,
}

struct Object<'a> {
    query: &'a Query,
    value: &'a Value,
    place: Value,
}

/// By its exact name, or ignoring case and outer spaces, or as a dotted path; with or without `response.`.
fn find<'a>(value: &'a Value, name: &str) -> Option<&'a Value> {
    if let Some(items) = value.as_array() {
        let (index, rest) = name.split_once('.').unwrap_or((name, ""));
        let item = items.get(index.parse::<usize>().ok()?)?;
        return if rest.is_empty() { Some(item) } else { find(item, rest) };
    }
    let members = value.as_object()?;
    let member = |name: &str| {
        members.get(name).or_else(|| {
            let wanted = loose(name);
            members.iter().find(|(key, _)| loose(key) == wanted).map(|(_, value)| value)
        })
    };
    let nested = |(at, _)| {
        find(member(&name[..at])?, &name[at + 1..].replacen(']', "", usize::from(name[at..].starts_with('['))))
    };
    member(name)
        .or_else(|| name.match_indices(['.', '[']).find_map(nested))
        .or_else(|| find(value, name.strip_prefix("response.")?))
}

fn by_whole_name<'a>(value: &'a Value, field: &crate::Field) -> Option<&'a Value> {
    find(value, field.whole_name.as_ref()?)
}

pub(crate) fn cell_of(value: Option<&Value>) -> Cell<'_> {
    match value {
        None | Some(Value::Null) => Cell::Empty,
        Some(Value::String(text)) => Cell::text(text.into()),
        Some(other) => Cell::Typed(other.clone()),
    }
}

fn flatten<'a>(members: &'a Map<String, Value>, path: &str, into: &mut Vec<(String, &'a Value)>) {
    for (name, value) in members {
        match value {
            Value::Object(inner) => flatten(inner, &format!("{path}{name}."), into),
            _ => into.push((format!("{path}{name}"), value)),
        }
    }
}

/// What follows the prefix in a name, ignoring case and outer spaces.
pub(crate) fn after_prefix<'a>(name: &'a str, prefix: &str) -> Option<&'a str> {
    let (start, rest) = name.trim().split_at_checked(prefix.len())?;
    Some(rest).filter(|rest| !rest.is_empty() && loose(start) == loose(prefix))
}

impl Row for Object<'_> {
    fn key(&self) -> Result<Cell<'_>> {
        Ok(cell_of(self.query.matching.as_ref().and_then(|matching| find(self.value, &matching.field))))
    }

    fn field(&self, index: usize) -> Result<Cell<'_>> {
        let field = &self.query.fields[index];
        Ok(cell_of(by_whole_name(self.value, field).or_else(|| find(self.value, &field.name))))
    }

    fn has_whole_name(&self, index: usize) -> bool {
        by_whole_name(self.value, &self.query.fields[index]).is_some()
    }

    fn copied(&self) -> Result<Vec<(String, Cell<'_>)>> {
        let (Some(prefix), Some(members)) = (&self.query.copy_prefix, self.value.as_object()) else {
            return Ok(Vec::new());
        };
        let mut leaves = Vec::new();
        flatten(members, "", &mut leaves);
        Ok(leaves
            .into_iter()
            .filter_map(|(name, value)| Some((after_prefix(&name, prefix)?.to_owned(), cell_of(Some(value)))))
            .collect())
    }

    fn place(&self) -> Value {
        self.place.clone()
    }
}

impl<'j, 'q> Records<'j, 'q> {
    pub fn new(join: &'j mut Join<'q>) -> Self {
        Self { seen: vec![false; wanted_names(join.query).count()], join, count: 0, names: Vec::new() }
    }

    /// Offers the next record. Without `place`, its place is its number.
    pub fn offer(&mut self, value: &Value, place: Option<Value>) -> Result<()> {
        self.count += 1;
        let Some(members) = value.as_object() else {
            let message =
                format!("record {} is not an object; point `responseFilter` at the list of records", self.count);
            return if value.is_null() { Ok(()) } else { Err(Error::new("InvalidTable", message)) };
        };
        let query = self.join.query;
        for (seen, name) in self.seen.iter_mut().zip(wanted_names(query)).filter(|(seen, _)| !**seen) {
            *seen = find(value, name).is_some();
        }
        for (seen, field) in self.seen.iter_mut().rev().zip(query.fields.iter().rev()) {
            *seen = *seen || by_whole_name(value, field).is_some();
        }
        if self.count <= 100 {
            let new: Vec<String> = members.keys().filter(|name| !self.names.contains(name)).take(50).cloned().collect();
            self.names.extend(new);
        }
        self.join.offer(&Object { query, value, place: place.unwrap_or_else(|| self.count.into()) })
    }

    /// Offers the records in a JSON document: a list of them, the one list inside an object, or a single one.
    /// `filter` is the dotted path to them.
    pub fn offer_all(&mut self, document: &Value, filter: Option<&str>) -> Result<()> {
        let keys = || listed(document.as_object().into_iter().flat_map(Map::keys));
        let absent = |filter: &str| {
            Error::new(
                "InvalidTable",
                format!("there is no `{filter}` for `responseFilter` to take; the fields are: {}", keys()),
            )
        };
        let found = filter.map_or(Ok(document), |filter| find(document, filter).ok_or_else(|| absent(filter)))?;
        let is_record = wanted_names(self.join.query).next().is_some_and(|name| find(found, name).is_some());
        let is_of_records = |items: &&Vec<Value>| items.iter().all(Value::is_object);
        let mut lists =
            found.as_object().into_iter().flat_map(Map::values).filter_map(Value::as_array).filter(is_of_records);
        let only_list = lists.next().filter(|_| !is_record && lists.next().is_none());
        found
            .as_array()
            .or(only_list)
            .map_or(std::slice::from_ref(found), Vec::as_slice)
            .iter()
            .try_for_each(|record| self.offer(record, None))
    }

    /// `is_whole_source` says that every record has been seen, so that a field which none has must be misnamed.
    pub fn finish(self, is_whole_source: bool) -> Result<()> {
        let query = self.join.query;
        for (index, (name, _)) in
            wanted_names(query).zip(&self.seen).enumerate().filter(|(_, (_, seen))| !**seen && self.count > 0)
        {
            let message = format!("no record has the field `{name}`; the fields found are: {}", listed(&self.names));
            if is_whole_source || index == 0 && query.matching.is_some() {
                return Err(Error::new("MissingColumn", message));
            }
            self.join.warn(message);
        }
        Ok(())
    }
}

/// The key's field, and then the others.
pub(crate) fn wanted_names(query: &Query) -> impl Iterator<Item = &str> + Clone {
    query
        .matching
        .iter()
        .map(|matching| matching.field.as_str())
        .chain(query.fields.iter().map(|field| field.name.as_str()))
}
