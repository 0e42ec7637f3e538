//! Turns a value from PostgreSQL's text into the JSON that its field takes, and a key's value back.
//!
//! Whatever has no such form is written as text, so that the host names the row and the field that do not fit.

use std::fmt::Write;

use cdc::json::{bytes_of, push_bytes, push_text};
use cdc::{FieldKind, Row};
use postgres_wire::write_array;

use crate::types::{self, Type};

/// What stands for `-infinity` and `infinity`: the first and the last that a field holds.
const DATE_ENDS: [&str; 2] = ["0001-01-01", "9999-12-31"];
const TIMESTAMP_ENDS: [&str; 2] = ["0001-01-01 00:00:00", "9999-12-31 23:59:59.999999"];
const NANOSECOND_ENDS: [&str; 2] = ["1678-01-01 00:00:00", "2261-12-31 23:59:59.999999999"];
const INFINITIES: [&str; 2] = ["-infinity", "infinity"];
const END_OF_DAY: [&str; 2] = ["24:00:00", "23:59:59.999999"];

/// How to write one column's values.
#[derive(Debug)]
pub enum Writer {
    Text,
    /// It is JSON already.
    Json,
    Integer,
    /// As JSON's `true` and `false`, or as 1 and 0.
    Flag([&'static str; 2]),
    Money,
    Hex,
    TextAsBytes,
    /// With what stands for the infinities.
    Moment([&'static str; 2]),
    Time,
    Array(Box<Writer>, char),
}

fn ends_of(field: &FieldKind) -> Option<[&'static str; 2]> {
    match field {
        FieldKind::Date => Some(DATE_ENDS),
        FieldKind::Timestamp(..=6) => Some(TIMESTAMP_ENDS),
        FieldKind::Timestamp(_) => Some(NANOSECOND_ENDS),
        _ => None,
    }
}

impl Writer {
    pub fn new(column: &Type, field: &FieldKind) -> Self {
        if let Some(ends) = ends_of(field) {
            return Self::Moment(ends);
        }
        if let (Some(element), FieldKind::Array(item)) = (&column.element, field) {
            // The items of an array with more dimensions are still its elements.
            let mut item = &**item;
            while let (FieldKind::Array(inner), None) = (item, &element.element) {
                item = inner;
            }
            return Self::Array(Box::new(Self::new(element, item)), element.delimiter);
        }
        match (column.oid, field) {
            (types::BOOLEAN, FieldKind::Number) => Self::Flag(["0", "1"]),
            (types::BOOLEAN, _) | (types::BIT | types::SMALLINT | types::INTEGER, FieldKind::Boolean) => {
                Self::Flag(["false", "true"])
            }
            (types::SMALLINT | types::INTEGER | types::BIGINT | types::OID, FieldKind::Number) => Self::Integer,
            (types::MONEY, _) => Self::Money,
            (types::BYTEA, FieldKind::Bytes) => Self::Hex,
            (_, FieldKind::Bytes) => Self::TextAsBytes,
            (types::JSON | types::JSONB, FieldKind::Array(_) | FieldKind::Other) => Self::Json,
            (_, FieldKind::Time) => Self::Time,
            _ => Self::Text,
        }
    }

    /// Gives a field of the row this column's value.
    pub fn fill(&self, row: &mut Row, field: usize, value: &[u8]) {
        match str::from_utf8(value) {
            Ok(text) => row.write(field, |out| self.write(text, out)),
            Err(_) => row.refuse("a value is not UTF-8; correct it in the database".into()),
        }
    }

    fn write(&self, text: &str, out: &mut String) {
        match self {
            Self::Json | Self::Integer => out.push_str(text),
            Self::Flag([no, _]) if matches!(text, "f" | "0") => out.push_str(no),
            Self::Flag([_, yes]) if matches!(text, "t" | "1") => out.push_str(yes),
            Self::Money => push_text(out, &text.replace(['$', ','], "")),
            Self::Hex => match bytes_of_hex(text) {
                Some(bytes) => push_bytes(out, &bytes),
                None => push_text(out, text),
            },
            Self::TextAsBytes => push_bytes(out, text.as_bytes()),
            Self::Moment([first, _]) if text == INFINITIES[0] => push_text(out, first),
            Self::Moment([_, last]) if text == INFINITIES[1] => push_text(out, last),
            Self::Time if text == END_OF_DAY[0] => push_text(out, END_OF_DAY[1]),
            Self::Array(element, delimiter) => {
                let write = |text: Option<&str>, out: &mut String| match text {
                    Some(text) => element.write(text, out),
                    None => out.push_str("null"),
                };
                if !write_array(text, *delimiter, &write, out) {
                    push_text(out, text);
                }
            }
            _ => push_text(out, text),
        }
    }

    /// PostgreSQL's text for the value of a key's field, as [`cdc::Key::texts`] gives it.
    pub fn read_back(&self, text: &str) -> String {
        match self {
            Self::Flag([_, yes]) => u8::from(text == *yes).to_string(),
            Self::Hex => {
                let mut hex = String::from("\\x");
                for byte in bytes_of(text).unwrap_or_default() {
                    let _ = write!(hex, "{byte:02x}");
                }
                hex
            }
            Self::TextAsBytes => String::from_utf8_lossy(&bytes_of(text).unwrap_or_default()).into_owned(),
            Self::Moment(ends) => {
                ends.iter().position(|end| *end == text).map_or(text, |end| INFINITIES[end]).to_owned()
            }
            _ => text.to_owned(),
        }
    }
}

fn bytes_of_hex(text: &str) -> Option<Vec<u8>> {
    let digit = |byte: u8| char::from(byte).to_digit(16);
    let pairs = text.strip_prefix("\\x")?.as_bytes().chunks(2);
    pairs.map(|pair| Some((digit(pair[0])? << 4 | digit(*pair.get(1)?)?) as u8)).collect()
}

#[cfg(test)]
mod tests {
    use super::*;

    fn written(writer: &Writer, text: &str) -> String {
        let mut json = String::new();
        writer.write(text, &mut json);
        json
    }

    #[test]
    fn a_key_is_read_back_as_the_value_that_it_was() {
        for (oid, field, text) in [
            (types::BYTEA, "BYTES NOT NULL", "\\x00ff7f"),
            (25, "BYTES", "é\t\""),
            (25, "STRING", "a\tb\n\\"),
            (types::BIT, "BOOLEAN", "1"),
            (types::BIGINT, "BIGINT", "-9223372036854775808"),
            (1114, "TIMESTAMP(3)", "infinity"),
            (1184, "TIMESTAMP_LTZ(9)", "-infinity"),
            (1082, "DATE", "2026-03-01"),
        ] {
            let writer = Writer::new(&Type::plain(oid), &FieldKind::of(field));
            assert_eq!(writer.read_back(&cdc::Key(&written(&writer, text)).texts()[0]), text);
        }
    }

    #[test]
    fn any_text_gives_json() {
        let mut random = fastrand::Rng::with_seed(1);
        let array = |element| Writer::Array(Box::new(element), ',');
        let writers = [Writer::Money, Writer::Hex, array(Writer::Hex), array(array(Writer::Flag(["0", "1"])))];
        for _ in 0..5000 {
            let pieces = ["{", "}", ",", "\"", "\\", "\\x", "0", "f", "é", "NULL", "[", "="];
            let text: String = (0..random.usize(..8)).filter_map(|_| random.choice(pieces)).collect();
            for writer in &writers {
                serde_json::from_str::<serde_json::Value>(&written(writer, &text)).unwrap();
            }
        }
    }
}
