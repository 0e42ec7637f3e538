//! A stream's records, read without copying their values.

use std::borrow::Cow;
use std::collections::BTreeMap;

use base64::Engine;
use base64::engine::general_purpose::STANDARD as BASE64;
use serde::de::{Error, IgnoredAny, MapAccess, Visitor};
use serde::{Deserialize, Deserializer};
use serde_json::value::RawValue;

/// One value, as the stream's JSON has it.
#[derive(Clone, Copy, Deserialize)]
#[serde(transparent)]
pub struct Cell<'a>(#[serde(borrow)] &'a RawValue);

impl<'a> Cell<'a> {
    /// Its JSON text.
    pub fn json(self) -> &'a str {
        self.0.get()
    }

    /// Whether it is null.
    pub fn is_null(self) -> bool {
        self.json() == "null"
    }

    /// What a string holds, or the JSON text of any other value.
    pub fn text(self) -> Cow<'a, str> {
        let json = self.json();
        match json.strip_prefix('"').and_then(|rest| rest.strip_suffix('"')) {
            Some(inner) if inner.contains('\\') => serde_json::from_str(json).map_or(json.into(), Cow::Owned),
            Some(inner) => inner.into(),
            None => json.into(),
        }
    }

    /// The value of a `BYTES` field.
    pub fn bytes(self) -> Result<Vec<u8>, String> {
        BASE64.decode(&*self.text()).map_err(|error| error.to_string())
    }

    /// The elements of an array.
    pub fn items(self) -> Result<Vec<Self>, String> {
        serde_json::from_str(self.json()).map_err(|error| error.to_string())
    }

    /// The members of a map or a row.
    pub fn members(self) -> Result<BTreeMap<String, Self>, String> {
        serde_json::from_str(self.json()).map_err(|error| error.to_string())
    }
}

/// An object's values. The host writes every field, in the schema's order, so the names need not be read.
struct Cells<'a>(Vec<Cell<'a>>);

impl<'de: 'a, 'a> Deserialize<'de> for Cells<'a> {
    fn deserialize<D: Deserializer<'de>>(deserializer: D) -> Result<Self, D::Error> {
        struct Values;

        impl<'de> Visitor<'de> for Values {
            type Value = Cells<'de>;

            fn expecting(&self, formatter: &mut std::fmt::Formatter) -> std::fmt::Result {
                formatter.write_str("a row")
            }

            fn visit_map<A: MapAccess<'de>>(self, mut map: A) -> Result<Self::Value, A::Error> {
                let mut cells = Vec::with_capacity(16);
                while let Some((IgnoredAny, cell)) = map.next_entry()? {
                    cells.push(cell);
                }
                Ok(Cells(cells))
            }
        }

        deserializer.deserialize_map(Values)
    }
}

#[derive(Deserialize)]
struct Envelope<'a> {
    op: &'a str,
    #[serde(borrow)]
    before: Option<Cells<'a>>,
    #[serde(borrow)]
    after: Option<Cells<'a>>,
}

/// What a stream's records look like.
pub(crate) struct Shape {
    pub fields: usize,
    /// Indexes of fields. Empty if rows are appended.
    pub key: Vec<usize>,
    pub is_change_stream: bool,
}

pub(crate) struct Row<'a> {
    /// The JSON of its key's values, with commas between them.
    pub key: String,
    pub cells: Vec<Cell<'a>>,
}

/// What one record does to the table. An update that changes the key has both parts.
pub(crate) struct Record<'a> {
    pub offset: u64,
    pub text: &'a str,
    pub deleted: Option<Row<'a>>,
    pub written: Option<Row<'a>>,
}

impl Shape {
    pub fn read<'a>(&self, offset: u64, text: &'a str) -> serde_json::Result<Record<'a>> {
        let (before, after) = if self.is_change_stream {
            let Envelope { op, before, after } = serde_json::from_str(text)?;
            (before.filter(|_| op == "u" || op == "d"), after.filter(|_| op != "d"))
        } else {
            (None, Some(serde_json::from_str(text)?))
        };
        let written = after.map(|cells| self.row(cells)).transpose()?;
        let before = before.map(|cells| self.row(cells)).transpose()?;
        let deleted = before.filter(|old| written.as_ref().is_none_or(|new| new.key != old.key));
        Ok(Record { offset, text, deleted, written })
    }

    fn row<'a>(&self, Cells(cells): Cells<'a>) -> serde_json::Result<Row<'a>> {
        if cells.len() != self.fields {
            return Err(Error::invalid_length(cells.len(), &"a value for each field"));
        }
        let mut key = String::new();
        for index in &self.key {
            if !key.is_empty() {
                key.push(',');
            }
            key.push_str(cells[*index].json());
        }
        Ok(Row { key, cells })
    }
}

impl<'a> Record<'a> {
    pub fn keys(&self) -> impl Iterator<Item = &str> {
        self.written.iter().chain(&self.deleted).map(|row| row.key.as_str())
    }

    /// What an error calls it.
    pub fn name(&self) -> String {
        match self.keys().find(|key| !key.is_empty()) {
            Some(key) => format!("the record at offset {}, with the key ({key:.200}),", self.offset),
            None => format!("the record at offset {}", self.offset),
        }
    }
}
