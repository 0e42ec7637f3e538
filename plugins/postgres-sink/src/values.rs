//! A stream's values as the text that each column's type reads.
//!
//! A literal has no cast, so the column reads it as it would any input. A cast would cut text that is too long.

use std::borrow::Cow;

use postgres_wire::push_element;
use table_sink::{Cell, Kind};

const MOST_CHARACTERS: u32 = 10 << 20;
const MOST_DIGITS: u32 = 6;

/// The types that need more than a value's own text.
#[derive(Clone, Copy, PartialEq)]
pub enum Base {
    Number,
    Bytes,
    Uuid,
    Json,
    Hstore,
    Interval,
    /// `date`, `timestamp` or `timestamptz`.
    Calendar,
    Other,
}

#[derive(Clone)]
pub struct ColumnType {
    /// As SQL writes it.
    pub declared: String,
    /// Of its elements, if it is an array.
    pub base: Base,
    /// What stands between its elements, if it is an array.
    pub delimiter: Option<char>,
}

impl Base {
    pub fn named(name: &str) -> Self {
        match name {
            "int2" | "int4" | "int8" | "numeric" | "float4" | "float8" | "bit" | "varbit" => Self::Number,
            "bytea" => Self::Bytes,
            "uuid" => Self::Uuid,
            "json" | "jsonb" => Self::Json,
            "hstore" => Self::Hstore,
            "interval" => Self::Interval,
            "date" | "timestamp" | "timestamptz" => Self::Calendar,
            _ => Self::Other,
        }
    }
}

/// The type of a new column.
pub fn type_for(kind: &Kind) -> String {
    match kind {
        Kind::Text(Some(length @ ..=MOST_CHARACTERS)) => format!("varchar({length})"),
        Kind::Text(_) => "text".into(),
        Kind::Bytes(_) => "bytea".into(),
        Kind::Integer(..=16) => "smallint".into(),
        Kind::Integer(32) => "integer".into(),
        Kind::Integer(_) => "bigint".into(),
        Kind::Decimal(precision, scale) => format!("numeric({precision}, {scale})"),
        Kind::Float => "real".into(),
        Kind::Double => "double precision".into(),
        Kind::Boolean => "boolean".into(),
        Kind::Date => "date".into(),
        Kind::Time(digits) => format!("time({})", MOST_DIGITS.min(*digits)),
        Kind::Timestamp(digits) => format!("timestamp({})", MOST_DIGITS.min(*digits)),
        Kind::Instant(digits) => format!("timestamptz({})", MOST_DIGITS.min(*digits)),
        Kind::Months | Kind::Milliseconds => "interval".into(),
        // PostgreSQL's arrays of arrays must be rectangular, and a stream's need not be.
        Kind::Array(item) if !matches!(**item, Kind::Array(_) | Kind::Object) => format!("{}[]", type_for(item)),
        Kind::Array(_) | Kind::Object => "jsonb".into(),
    }
}

/// For a value that is not null.
pub fn text_of<'a>(cell: Cell<'a>, kind: &Kind, column: &ColumnType) -> Result<Cow<'a, str>, String> {
    match (kind, column.delimiter) {
        (Kind::Array(item), Some(delimiter)) => {
            let mut text = String::new();
            push_array(cell, item, column.base, delimiter, &mut text)?;
            Ok(text.into())
        }
        (_, Some(_)) => Ok(cell.text()),
        (_, None) => scalar(cell, kind, column.base),
    }
}

pub fn push_literal(text: &str, sql: &mut String) -> Result<(), String> {
    if !text.bytes().any(|byte| matches!(byte, b'\'' | b'\\' | 0)) {
        sql.extend(["'", text, "'"]);
    } else if text.contains('\0') {
        return Err("it has a NUL character, which PostgreSQL's text cannot hold".into());
    } else {
        sql.push_str(&postgres_wire::quoted_text(text));
    }
    Ok(())
}

fn scalar<'a>(cell: Cell<'a>, kind: &Kind, base: Base) -> Result<Cow<'a, str>, String> {
    Ok(match (kind, base) {
        (Kind::Boolean, Base::Number) => if cell.json() == "true" { "1" } else { "0" }.into(),
        (Kind::Bytes(_), Base::Bytes) => hex("\\x", &cell.bytes()?).into(),
        (Kind::Bytes(_), Base::Uuid) => hex("", &cell.bytes()?).into(),
        (_, Base::Bytes) => hex("\\x", cell.text().as_bytes()).into(),
        // Text is taken as JSON already, which is how a source gives a column of JSON.
        (Kind::Text(_), _) => cell.text(),
        (_, Base::Json) => cell.json().into(),
        (Kind::Object, Base::Hstore) => hstore(cell)?.into(),
        (Kind::Months, Base::Interval) => format!("{} months", cell.json()).into(),
        (Kind::Milliseconds, Base::Interval) => interval(cell.json()).into(),
        (_, Base::Interval) if kind.is_number() => {
            return Err("it is a number with no unit, and an interval needs one".into());
        }
        (_, Base::Calendar) => with_era(cell.text()),
        _ => cell.text(),
    })
}

fn hex(prefix: &str, bytes: &[u8]) -> String {
    let mut text = String::with_capacity(prefix.len() + 2 * bytes.len());
    text.push_str(prefix);
    for byte in bytes {
        text.extend([byte >> 4, byte & 15].map(|digit| char::from(b"0123456789abcdef"[usize::from(digit)])));
    }
    text
}

/// In hours, since PostgreSQL before 15 reads no more than 32 bits of milliseconds.
fn interval(milliseconds: &str) -> String {
    let count: i64 = milliseconds.parse().unwrap_or_default();
    format!("{} hours {} milliseconds", count / 3_600_000, count % 3_600_000)
}

/// ISO 8601 counts 1 BC as the year 0, and PostgreSQL has no such year.
fn with_era(text: Cow<'_, str>) -> Cow<'_, str> {
    if !text.starts_with("0000-") && !text.starts_with('-') {
        return text;
    }
    match text.trim_start_matches('-').split_once('-').map(|(year, rest)| (year.parse::<u16>(), rest)) {
        Some((Ok(year), rest)) => format!("{:04}-{rest} BC", u32::from(year) + 1).into(),
        _ => text,
    }
}

fn push_array(array: Cell, item: &Kind, base: Base, delimiter: char, out: &mut String) -> Result<(), String> {
    out.push('{');
    for (index, cell) in array.items()?.into_iter().enumerate() {
        if index > 0 {
            out.push(delimiter);
        }
        match item {
            _ if cell.is_null() => out.push_str("NULL"),
            Kind::Array(inner) if base != Base::Json => push_array(cell, inner, base, delimiter, out)?,
            _ => push_element(&scalar(cell, item, base)?, out),
        }
    }
    out.push('}');
    Ok(())
}

fn hstore(object: Cell) -> Result<String, String> {
    let mut text = String::new();
    for (name, cell) in object.members()? {
        if !text.is_empty() {
            text.push(',');
        }
        push_element(&name, &mut text);
        text.push_str("=>");
        if cell.is_null() { text.push_str("NULL") } else { push_element(&cell.text(), &mut text) }
    }
    Ok(text)
}
