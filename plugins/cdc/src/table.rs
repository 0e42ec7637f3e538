//! What a connection's settings say: its tables, their streams' fields, and the properties of every change source.

use std::rc::Rc;

use schemars::JsonSchema;
use serde::Deserialize;
use stepwell_sdk::{Failure, Mapping, Problem, StreamField, property};

use crate::json::push_text;

/// The properties that every change source has. Flatten them into its own.
#[derive(Deserialize, JsonSchema)]
#[schemars(description = "")]
pub struct Properties {
    /// `initial`, the default, reads each table's rows and then its changes. `latest-offset` reads only the changes.
    #[serde(rename = "scan.startup.mode")]
    startup_mode: Option<String>,
    /// How many rows one query of the snapshot reads. The default is 16384.
    #[serde(rename = "scan.incremental.snapshot.chunk.size")]
    chunk_size: Option<String>,
    /// `delete`, the default, turns a `TRUNCATE` into a delete for each row, for which Stepwell stores every key.
    /// `skip` leaves the rows on the stream, and logs a warning.
    #[serde(rename = "truncate.handling.mode")]
    truncate_mode: Option<String>,
}

/// [`Properties`], checked.
#[derive(Clone, Copy, PartialEq)]
pub struct Options {
    pub reads_snapshot: bool,
    pub chunk_rows: u32,
    pub deletes_on_truncate: bool,
}

impl Options {
    pub fn new(Properties { startup_mode, chunk_size, truncate_mode }: &Properties) -> Result<Self, Problem> {
        let (startups, truncates) =
            ([("initial", true), ("latest-offset", false)], [("delete", true), ("skip", false)]);
        Ok(Self {
            reads_snapshot: property::choice("scan.startup.mode", startup_mode, &startups)?,
            chunk_rows: property::number("scan.incremental.snapshot.chunk.size", chunk_size, 1..=10_000_000, 16_384)?,
            deletes_on_truncate: property::choice("truncate.handling.mode", truncate_mode, &truncates)?,
        })
    }
}

/// A stream's type, as far as a source writes it differently from others.
#[derive(Clone, Debug, PartialEq)]
pub enum FieldKind {
    Text,
    Bytes,
    Boolean,
    /// An integer, a decimal or a float. It also takes a number as text.
    Number,
    Date,
    Time,
    /// With or without a time zone, and with this many digits of a second.
    Timestamp(u8),
    Array(Box<FieldKind>),
    /// A row, a map or an interval.
    Other,
}

impl FieldKind {
    /// From the one spelling that the host gives.
    pub fn of(data_type: &str) -> Self {
        let data_type = data_type.strip_suffix(" NOT NULL").unwrap_or(data_type);
        if let Some(item) = data_type.strip_prefix("ARRAY<").and_then(|rest| rest.strip_suffix('>')) {
            return Self::Array(Box::new(Self::of(item)));
        }
        let (name, size) = data_type.split_once('(').unwrap_or((data_type, ""));
        match name {
            "STRING" | "VARCHAR" => Self::Text,
            "BYTES" | "VARBINARY" => Self::Bytes,
            "BOOLEAN" => Self::Boolean,
            "TINYINT" | "SMALLINT" | "INT" | "BIGINT" | "DECIMAL" | "FLOAT" | "DOUBLE" => Self::Number,
            "DATE" => Self::Date,
            "TIME" => Self::Time,
            "TIMESTAMP" | "TIMESTAMP_LTZ" => Self::Timestamp(size.trim_end_matches(')').parse().unwrap_or(6)),
            _ => Self::Other,
        }
    }
}

/// A field of a stream's rows.
#[derive(Clone)]
pub struct Field {
    pub name: String,
    /// As in `DECIMAL(10, 2) NOT NULL`.
    pub data_type: String,
    pub kind: FieldKind,
    pub is_nullable: bool,
}

impl Field {
    pub fn new(StreamField { name, data_type }: &StreamField) -> Self {
        let (kind, is_nullable) = (FieldKind::of(data_type), !data_type.ends_with(" NOT NULL"));
        Self { name: name.clone(), data_type: data_type.clone(), kind, is_nullable }
    }
}

/// What comes before each field's value in JSON: a comma, its name and a colon.
pub(crate) fn members_of(fields: &[Field]) -> Rc<[String]> {
    let member = |field: &Field| {
        let mut member = ",".to_owned();
        push_text(&mut member, &field.name);
        member + ":"
    };
    fields.iter().map(member).collect()
}

/// A mapping: a table, and the stream that it fills. A source's tables are in the order of its mappings.
#[derive(Clone)]
pub struct Table {
    /// The mapping's.
    pub id: String,
    pub stream: String,
    /// Its schema, or in MySQL its database.
    pub schema: String,
    pub name: String,
    pub fields: Vec<Field>,
    /// The fields of the stream's primary key.
    pub key: Vec<usize>,
    pub(crate) members: Rc<[String]>,
}

impl Table {
    /// `name` is its `table-name`, which may be absent only while there is no stream, as in a scan.
    pub fn new<P>(mapping: &Mapping<P>, schema: &str, name: Option<&str>) -> Result<Self, Problem> {
        let fields: Vec<Field> = mapping.row_fields.iter().flatten().map(Field::new).collect();
        let key = mapping.primary_key.iter().filter_map(|name| fields.iter().position(|field| field.name == *name));
        let (key, stream): (Vec<usize>, _) = (key.collect(), mapping.stream.clone());
        if mapping.row_fields.is_some() {
            if name.is_none_or(str::is_empty) {
                let fix = "give it in the mapping's `external_resource_specifier`, or among the properties";
                return Err(Problem::new("table-name", format!("the stream `{stream}` has no `table-name`"), fix));
            }
            if !mapping.is_change_stream || key.is_empty() || key.len() < mapping.primary_key.len() {
                let cause = format!("`{stream}` is not a change stream with all of its key in the connection's schema");
                return Err(Problem::new("", cause, "give it the table's primary key, and the type CHANGE"));
            }
        }
        let (schema, name) = (schema.to_owned(), name.unwrap_or_default().to_owned());
        if schema.contains('\0') || name.contains('\0') {
            return Err(Problem::new("table-name", "a name has a NUL character", "take it out"));
        }
        Ok(Self { id: mapping.id.clone(), stream, schema, name, members: members_of(&fields), fields, key })
    }

    /// For messages.
    pub fn full_name(&self) -> String {
        format!("{}.{}", self.schema, self.name)
    }

    /// For each column, the field that takes it: the one with its name, or else with that name in another case.
    pub fn fields_of(&self, columns: &[&str]) -> Vec<Option<usize>> {
        let mut taken_by = vec![None; columns.len()];
        for (index, field) in self.fields.iter().enumerate() {
            let is_free = |column: &str| self.fields.iter().all(|other| other.name != column);
            let exact = columns.iter().position(|column| *column == field.name);
            let like = || columns.iter().position(|column| column.eq_ignore_ascii_case(&field.name) && is_free(column));
            if let Some(column) = exact.or_else(like) {
                taken_by[column].get_or_insert(index);
            }
        }
        taken_by
    }
}

/// What stops a source, of what its `check` would list.
pub fn failure_of(problem: &Problem) -> Failure {
    Failure::permanent("DatabaseNotReady", format!("{}; {}", problem.cause, problem.fix))
}
