//! Writes a column's values as the JSON of a stream's field.
//!
//! A value must give the same JSON from a query and from the log, since that JSON is what tells keys apart. So both
//! readers end in the methods here. A value for which nothing is written is null.

mod charset;
mod decimal;
mod json;
mod logged;
mod selected;
mod temporal;

use cdc::json::{push_bytes, push_text};
use cdc::{Field, FieldKind};
pub use charset::Charset;
pub use logged::{Logged, take_value};
pub use selected::Selected;
use serde::de::IgnoredAny;

use crate::schema::Kind;
use crate::take::Take;

/// A column's kind, and the field that takes its values.
pub struct Target {
    pub field: usize,
    kind: Kind,
    form: FieldKind,
    is_nullable: bool,
}

impl Target {
    pub fn new(kind: Kind, index: usize, field: &Field) -> Self {
        Self { field: index, kind, form: field.kind.clone(), is_nullable: field.is_nullable }
    }

    #[inline]
    fn push_digits(&self, out: &mut String, digits: &str) {
        match self.form {
            FieldKind::Boolean => out.push_str(if digits == "0" { "false" } else { "true" }),
            _ => out.push_str(digits),
        }
    }

    #[inline]
    fn push_integer(&self, out: &mut String, number: impl itoa::Integer) {
        self.push_digits(out, itoa::Buffer::new().format(number));
    }

    #[inline]
    fn push_string(&self, out: &mut String, text: &str) {
        match self.form {
            FieldKind::Bytes => push_bytes(out, text.as_bytes()),
            FieldKind::Array(_) if self.kind == Kind::Set => {
                push_list(out, text.split(',').filter(|_| !text.is_empty()), push_text);
            }
            FieldKind::Array(_) | FieldKind::Other if serde_json::from_str::<IgnoredAny>(text).is_ok() => {
                out.push_str(text);
            }
            _ => push_text(out, text),
        }
    }

    /// For a value that a query gives as the same bytes.
    fn push_binary(&self, out: &mut String, mut bytes: &[u8]) -> Option<()> {
        match (self.kind, &self.form) {
            (_, FieldKind::Bytes) => push_bytes(out, bytes),
            (Kind::Bit, _) => self.push_integer(out, bytes.take_big(bytes.len())?),
            (Kind::Vector, FieldKind::Array(_)) => {
                push_list(out, bytes.as_chunks().0.iter(), |out, each| push_float(out, f32::from_le_bytes(*each)));
            }
            (Kind::Geometry, FieldKind::Other) => {
                out.push_str("{\"srid\":");
                self.push_integer(out, bytes.take_little(4)?);
                out.push_str(",\"wkb\":");
                push_bytes(out, bytes);
                out.push('}');
            }
            _ => push_bytes(out, bytes),
        }
        Some(())
    }

    /// `write` adds a date, perhaps with a time. One that the calendar lacks, such as `0000-00-00`, is null.
    /// A STRING field keeps its text, and the host refuses it for a field that cannot be null.
    #[inline]
    fn push_date(&self, out: &mut String, write: impl FnOnce(&mut String) -> Option<()>) -> Option<()> {
        let start = out.len();
        push_quoted(out, write)?;
        if self.is_nullable && self.form != FieldKind::Text && !temporal::is_in_calendar(&out.as_bytes()[start + 1..]) {
            out.truncate(start);
        }
        Some(())
    }
}

/// For text that needs no escapes.
#[inline]
fn push_quoted(out: &mut String, write: impl FnOnce(&mut String) -> Option<()>) -> Option<()> {
    out.push('"');
    write(out)?;
    out.push('"');
    Some(())
}

fn push_float<F: zmij::Float + Into<f64> + Copy>(out: &mut String, number: F) {
    let mut buffer = zmij::Buffer::new();
    match number.into() {
        wide if wide.is_finite() => out.push_str(buffer.format_finite(number)),
        wide if wide.is_nan() => out.push_str("\"NaN\""),
        wide => out.push_str(if wide < 0.0 { "\"-Infinity\"" } else { "\"Infinity\"" }),
    }
}

fn push_list<T>(out: &mut String, items: impl Iterator<Item = T>, push: impl Fn(&mut String, T)) {
    out.push('[');
    for (index, item) in items.enumerate() {
        out.push_str(if index == 0 { "" } else { "," });
        push(out, item);
    }
    out.push(']');
}

/// With zeros before it, up to `width` digits.
#[inline]
fn push_padded(out: &mut String, number: u64, width: usize) {
    let mut buffer = itoa::Buffer::new();
    let digits = buffer.format(number);
    for _ in digits.len()..width {
        out.push('0');
    }
    out.push_str(digits);
}

/// Why a row is refused.
pub fn flaw(column: &str) -> String {
    format!(
        "the column `{column}` has a value that its type or its character set does not allow; \
         correct the value, and set `parse-error-policy` to IGNORE to set this change aside"
    )
}
