//! A stream's values as the literals that each column's type reads.
//!
//! MySQL converts what it is given without a word. It compares quoted numbers as doubles, and takes a bare number for
//! an enum as an index. So a literal's form follows the column.

use mysql_wire::{push_bytes, push_text};
use table_sink::{Cell, Kind};

const MOST_DIGITS: u32 = 6;
/// InnoDB's 3,072 bytes, at four to a character, less room for the key's other fields.
const KEY_CHARACTERS: u32 = 720;
/// Longer ones would soon fill a row's 65,535 bytes.
const INLINE_CHARACTERS: u32 = 255;

#[derive(Clone, Copy, PartialEq)]
pub enum ColumnType {
    Number,
    Float,
    Bit,
    Bytes,
    /// `varchar` or `text`, which keep every character.
    Text,
    Json,
    Set,
    Time,
    /// `date` or `datetime`.
    Calendar,
    Timestamp,
    Other,
}

impl ColumnType {
    pub fn named(name: &str) -> Self {
        match name {
            "tinyint" | "smallint" | "mediumint" | "int" | "bigint" | "decimal" | "double" | "year" => Self::Number,
            "float" => Self::Float,
            "bit" => Self::Bit,
            "binary" | "varbinary" | "tinyblob" | "blob" | "mediumblob" | "longblob" => Self::Bytes,
            "varchar" | "tinytext" | "text" | "mediumtext" | "longtext" => Self::Text,
            "json" => Self::Json,
            "set" => Self::Set,
            "time" => Self::Time,
            "date" | "datetime" => Self::Calendar,
            "timestamp" => Self::Timestamp,
            _ => Self::Other,
        }
    }
}

/// The type of a new column. `key_fields` is the size of the primary key, if the column is part of it.
pub fn type_for(kind: &Kind, key_fields: Option<usize>) -> String {
    let length = |limit: &Option<u32>| match key_fields {
        Some(fields) => Some(limit.unwrap_or(u32::MAX).min(KEY_CHARACTERS / fields as u32)),
        None => limit.filter(|length| *length <= INLINE_CHARACTERS),
    };
    match kind {
        Kind::Text(limit) => length(limit).map_or("LONGTEXT".into(), |length| format!("VARCHAR({length})")),
        Kind::Bytes(limit) => length(limit).map_or("LONGBLOB".into(), |length| format!("VARBINARY({length})")),
        Kind::Integer(8) => "TINYINT".into(),
        Kind::Integer(16) => "SMALLINT".into(),
        Kind::Integer(32) | Kind::Months => "INT".into(),
        Kind::Integer(_) | Kind::Milliseconds => "BIGINT".into(),
        // MySQL keeps 30 digits after the point.
        Kind::Decimal(precision, scale) => format!("DECIMAL({precision}, {})", 30.min(*scale)),
        Kind::Float => "FLOAT".into(),
        Kind::Double => "DOUBLE".into(),
        Kind::Boolean => "BOOLEAN".into(),
        Kind::Date => "DATE".into(),
        Kind::Time(digits) => format!("TIME({})", MOST_DIGITS.min(*digits)),
        // TIMESTAMP holds only the years 1970 to 2038.
        Kind::Timestamp(digits) | Kind::Instant(digits) => format!("DATETIME({})", MOST_DIGITS.min(*digits)),
        Kind::Array(_) | Kind::Object => "JSON".into(),
    }
}

/// For a value that is not null.
pub fn push_literal(cell: Cell, kind: &Kind, column: ColumnType, sql: &mut String) -> Result<(), String> {
    use ColumnType::*;
    match (kind, column) {
        (Kind::Bytes(_), Bytes | Bit | Other) => push_bytes(&cell.bytes()?, sql),
        (Kind::Boolean, Number | Float | Bit) => sql.push_str(cell.json()),
        (Kind::Text(_), Bit) if cell.text().bytes().all(|digit| matches!(digit, b'0' | b'1')) => {
            sql.extend(["b'", &cell.text(), "'"]);
        }
        // The shortest text of the largest float is a little more than it, and MySQL reads it as a double.
        (Kind::Float, Float) if cell.json().trim_start_matches('-').replace('+', "") == "3.4028235e38" => {
            sql.push_str(&cell.json().replace("235e", "234e"));
        }
        (_, Number | Float | Bit) => push_number(&cell.text(), sql)?,
        (Kind::Text(_), _) => push_text(&cell.text(), sql),
        (_, Json) => push_text(cell.json(), sql),
        (Kind::Array(_), Set) => push_text(&members(cell)?, sql),
        (Kind::Milliseconds, Time) => push_text(&duration(cell.json()), sql),
        // The session's time zone is UTC.
        (Kind::Instant(_), Calendar | Timestamp | Time) => push_text(cell.text().trim_end_matches('Z'), sql),
        _ => push_text(&cell.text(), sql),
    }
    Ok(())
}

fn push_number(text: &str, sql: &mut String) -> Result<(), String> {
    if !is_number(text) {
        return Err(format!("`{text:.60}` is not a number that MySQL can hold"));
    }
    sql.push_str(text);
    Ok(())
}

fn is_number(text: &str) -> bool {
    let are_digits = |text: &str| !text.is_empty() && text.bytes().all(|byte| byte.is_ascii_digit());
    let unsigned = text.strip_prefix(['-', '+']).unwrap_or(text);
    let (number, exponent) = unsigned.split_once(['e', 'E']).unwrap_or((unsigned, "0"));
    let (whole, fraction) = number.split_once('.').unwrap_or((number, "0"));
    are_digits(whole) && are_digits(fraction) && are_digits(exponent.strip_prefix(['-', '+']).unwrap_or(exponent))
}

fn members(array: Cell) -> Result<String, String> {
    let mut members = Vec::new();
    for cell in array.items()? {
        if cell.is_null() || cell.text().contains(',') {
            return Err(format!("a SET cannot have the member {:.60}", cell.json()));
        }
        members.push(cell.text());
    }
    Ok(members.join(","))
}

fn duration(milliseconds: &str) -> String {
    let (sign, digits) = milliseconds.split_at(usize::from(milliseconds.starts_with('-')));
    let count: u64 = digits.parse().unwrap_or_default();
    format!("{sign}{}:{:02}:{:02}.{:03}", count / 3_600_000, count / 60_000 % 60, count / 1000 % 60, count % 1000)
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn only_a_number_is_written_without_quotes() {
        for text in ["0", "-12.50", "+1e-7", "1.5E300"] {
            assert!(is_number(text), "{text}");
        }
        for text in ["", "-", "--1", "1.", "1e", "0x1F", "NaN", "-Infinity", "1 OR 1", "1),(2", "1e1e1", "١"] {
            assert!(!is_number(text), "{text}");
        }
    }
}
