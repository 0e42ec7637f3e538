//! Reads a data type as SQL writes it.

use std::ops::RangeInclusive;

use super::types::UNBOUNDED;
use super::{Column, FieldType, TypeKind};
use crate::source::one_of;

const MAX_DEPTH: usize = 16;
const MAX_TEXT_BYTES: usize = 64 * 1024;
const NAMES: &str = "STRING CHAR VARCHAR BYTES BINARY VARBINARY DECIMAL TINYINT SMALLINT INT BIGINT FLOAT DOUBLE \
    BOOLEAN DATE TIME TIMESTAMP TIMESTAMP_LTZ INTERVAL ARRAY MAP MULTISET ROW";

/// The cause and the fix.
type Flaw = (String, String);

/// A type with what older files write after it.
pub(crate) struct Declared {
    pub data_type: FieldType,
    pub is_primary_key: bool,
    /// `METADATA`, with the key of its `FROM`.
    pub metadata: Option<Option<String>>,
}

impl Declared {
    pub fn parse(text: &str) -> Result<Self, Flaw> {
        if text.len() > MAX_TEXT_BYTES {
            return Err(("this type is longer than 64 KiB".into(), "split it into several fields".into()));
        }
        let mut reader = Reader(text);
        let mut data_type = reader.data_type(0)?;
        let is_primary_key = reader.takes("PRIMARY KEY");
        data_type.is_nullable &= !is_primary_key;
        let has_metadata = reader.takes("METADATA");
        let key = (has_metadata && reader.takes("FROM"))
            .then(|| reader.quoted('\'').ok_or_else(|| reader.expected("a key in single quotes")))
            .transpose()?;
        reader.takes("VIRTUAL");
        match reader.0.trim() {
            "" => Ok(Self { data_type, is_primary_key, metadata: has_metadata.then_some(key) }),
            _ => Err(reader.expected("the end")),
        }
    }
}

impl std::str::FromStr for FieldType {
    type Err = String;

    fn from_str(text: &str) -> Result<Self, String> {
        Declared::parse(text).map(|declared| declared.data_type).map_err(|(cause, fix)| format!("{cause}; {fix}"))
    }
}

/// What is left of the text.
#[derive(Clone, Copy)]
struct Reader<'a>(&'a str);

impl<'a> Reader<'a> {
    /// A word, or one other character.
    fn token(&mut self) -> &'a str {
        let text = self.0.trim_start();
        let word = text.find(|each: char| !each.is_alphanumeric() && !"_$".contains(each)).unwrap_or(text.len());
        let (token, rest) = text.split_at(text.ceil_char_boundary(word.max(1)));
        self.0 = rest;
        token
    }

    /// Moves on only if all these tokens come next.
    fn takes(&mut self, tokens: &str) -> bool {
        let mut ahead = *self;
        let is_next = tokens.split(' ').all(|token| ahead.token().eq_ignore_ascii_case(token));
        if is_next {
            *self = ahead;
        }
        is_next
    }

    fn expected(&self, wanted: &str) -> Flaw {
        let found = match self.0.trim() {
            "" => "ends".to_owned(),
            rest => format!("has `{rest:.30}`"),
        };
        let fix = "write it like DECIMAL(10, 2), ARRAY<STRING> or ROW<id INT NOT NULL, tags MAP<STRING, STRING>>";
        (format!("this type {found} where {wanted} should be"), fix.to_owned())
    }

    fn require(&mut self, token: &str) -> Result<(), Flaw> {
        if self.takes(token) { Ok(()) } else { Err(self.expected(&format!("`{token}`"))) }
    }

    /// Inside, a doubled quote stands for one.
    fn quoted(&mut self, quote: char) -> Option<String> {
        let (mut rest, mut parts) = (self.0.trim_start(), Vec::new());
        while let Some(inner) = rest.strip_prefix(quote) {
            let (part, after) = inner.split_once(quote)?;
            parts.push(part);
            rest = after;
        }
        self.0 = rest;
        (!parts.is_empty()).then(|| parts.join(&quote.to_string()))
    }

    fn number(&mut self, what: &str, range: RangeInclusive<u32>) -> Result<u32, Flaw> {
        let token = self.token();
        let fix = || format!("use a number from {} to {}", range.start(), range.end());
        let number = token.parse().ok().filter(|number| range.contains(number));
        number.ok_or_else(|| (format!("`{token:.30}` cannot be the {what} of this type"), fix()))
    }

    fn argument(&mut self, what: &str, range: RangeInclusive<u32>, default: u32) -> Result<u32, Flaw> {
        if !self.takes("(") {
            return Ok(default);
        }
        self.number(what, range).and_then(|number| self.require(")").map(|()| number))
    }

    fn digits(&mut self, default: u32) -> Result<u8, Flaw> {
        self.argument("precision", 0..=9, default).map(|digits| digits as u8)
    }

    fn data_type(&mut self, mut depth: usize) -> Result<FieldType, Flaw> {
        let check_depth = |depth| match depth {
            0..=MAX_DEPTH => Ok(()),
            _ => Err((format!("this type nests more than {MAX_DEPTH} deep"), "flatten it".to_owned())),
        };
        check_depth(depth)?;
        let mut kind = self.kind(depth + 1)?;
        loop {
            let is_nullable = self.takes("NULL") || !self.takes("NOT NULL");
            let data_type = FieldType { kind, is_nullable };
            kind = if self.takes("ARRAY") {
                TypeKind::Array(data_type.into())
            } else if self.takes("MULTISET") {
                multiset(data_type)
            } else {
                return Ok(data_type);
            };
            depth += 1;
            check_depth(depth)?;
        }
    }

    fn inner(&mut self, before: &str, after: &str, depth: usize) -> Result<FieldType, Flaw> {
        if !before.is_empty() {
            self.require(before)?;
        }
        self.data_type(depth).and_then(|inner| self.require(after).map(|()| inner))
    }

    fn kind(&mut self, depth: usize) -> Result<TypeKind, Flaw> {
        let (before, name) = (*self, self.token());
        Ok(match name.to_ascii_uppercase().as_str() {
            "STRING" => TypeKind::Text(UNBOUNDED),
            "CHAR" => TypeKind::Text(self.argument("length", 1..=UNBOUNDED, 1)?),
            "VARCHAR" => TypeKind::Text(self.argument("length", 1..=UNBOUNDED, UNBOUNDED)?),
            "BYTES" => TypeKind::Bytes(UNBOUNDED),
            "BINARY" => TypeKind::Bytes(self.argument("length", 1..=UNBOUNDED, 1)?),
            "VARBINARY" => TypeKind::Bytes(self.argument("length", 1..=UNBOUNDED, UNBOUNDED)?),
            "DECIMAL" | "DEC" | "NUMERIC" => self.decimal()?,
            "TINYINT" => TypeKind::Integer(8),
            "SMALLINT" => TypeKind::Integer(16),
            "INT" | "INTEGER" => TypeKind::Integer(32),
            "BIGINT" => TypeKind::Integer(64),
            "FLOAT" => TypeKind::Float,
            "DOUBLE" => {
                self.takes("PRECISION");
                TypeKind::Double
            }
            "BOOLEAN" => TypeKind::Boolean,
            "DATE" => TypeKind::Date,
            "TIME" => {
                let digits = self.digits(0)?;
                self.takes("WITHOUT TIME ZONE");
                TypeKind::Time(digits)
            }
            "TIMESTAMP" => {
                let digits = self.digits(6)?;
                self.takes("WITHOUT TIME ZONE");
                let is_instant = self.takes("WITH LOCAL TIME ZONE") || self.takes("WITH TIME ZONE");
                TypeKind::Timestamp { digits, is_instant }
            }
            "TIMESTAMP_LTZ" => TypeKind::Timestamp { digits: self.digits(6)?, is_instant: true },
            "INTERVAL" => self.interval()?,
            "ARRAY" => TypeKind::Array(self.inner("<", ">", depth)?.into()),
            "MULTISET" => multiset(self.inner("<", ">", depth)?),
            "MAP" => {
                TypeKind::Map(self.inner("<", ",", depth)?.kind.required().into(), self.inner("", ">", depth)?.into())
            }
            "ROW" => self.row(depth)?,
            upper if upper.starts_with(char::is_alphabetic) => {
                return Err((format!("there is no type `{name:.40}`"), one_of(upper, NAMES.split(' '))));
            }
            _ => return Err(before.expected("a type's name")),
        })
    }

    fn decimal(&mut self) -> Result<TypeKind, Flaw> {
        let (mut precision, mut scale) = (10, 0);
        if self.takes("(") {
            precision = self.number("precision", 1..=38)?;
            scale = if self.takes(",") { self.number("scale", 0..=precision)? } else { 0 };
            self.require(")")?;
        }
        Ok(TypeKind::Decimal { precision: precision as u8, scale: scale as u8 })
    }

    fn interval(&mut self) -> Result<TypeKind, Flaw> {
        let mut kind = None;
        loop {
            if ["YEAR", "MONTH"].iter().any(|unit| self.takes(unit)) {
                kind.get_or_insert(TypeKind::YearInterval);
            } else if ["DAY", "HOUR", "MINUTE", "SECOND"].iter().any(|unit| self.takes(unit)) {
                kind.get_or_insert(TypeKind::DayInterval);
            } else if kind.is_some() {
                return Err(self.expected("a unit of time"));
            }
            self.digits(0)?;
            if kind.is_none() || !self.takes("TO") {
                return Ok(kind.unwrap_or(TypeKind::DayInterval));
            }
        }
    }

    fn row(&mut self, depth: usize) -> Result<TypeKind, Flaw> {
        let end = if self.takes("(") { ")" } else { self.require("<").map(|()| ">")? };
        let mut columns: Vec<Column> = Vec::new();
        loop {
            let before = *self;
            let bare = |token: &str| token.starts_with(|first: char| first.is_alphanumeric() || "_$".contains(first));
            let name = self.quoted('`').or_else(|| Some(self.token()).filter(|token| bare(token)).map(str::to_owned));
            let name = name.filter(|name| !name.is_empty()).ok_or_else(|| before.expected("a field's name"))?;
            if columns.iter().any(|column| column.name == name) {
                return Err((format!("this row has two fields named `{name:.60}`"), "rename one of them".into()));
            }
            self.takes(":");
            columns.push(Column::new(&name, self.data_type(depth)?));
            // Its description.
            self.quoted('\'');
            if !self.takes(",") {
                return self.require(end).map(|()| TypeKind::Row(columns));
            }
        }
    }
}

fn multiset(item: FieldType) -> TypeKind {
    TypeKind::Map(item.kind.required().into(), TypeKind::Integer(32).required().into())
}
