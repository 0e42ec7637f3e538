//! PostgreSQL's types, and the stream's type that holds each.

use std::collections::HashMap;

use postgres_wire::Client;
use serde::Deserialize;
use stepwell_sdk::Result;

use crate::server::select;

pub const BOOLEAN: u32 = 16;
pub const BYTEA: u32 = 17;
pub const BIGINT: u32 = 20;
pub const SMALLINT: u32 = 21;
pub const INTEGER: u32 = 23;
pub const OID: u32 = 26;
pub const JSON: u32 = 114;
pub const REAL: u32 = 700;
pub const DOUBLE: u32 = 701;
pub const MONEY: u32 = 790;
const CHAR: u32 = 1042;
const VARCHAR: u32 = 1043;
const DATE: u32 = 1082;
const TIME: u32 = 1083;
const TIMESTAMP: u32 = 1114;
const TIMESTAMPTZ: u32 = 1184;
pub const BIT: u32 = 1560;
const NUMERIC: u32 = 1700;
pub const JSONB: u32 = 3802;

/// Of domains and arrays within each other.
const MAX_DEPTH: usize = 8;
const MAX_DECIMAL_DIGITS: i32 = 38;

/// A type with its domains taken off.
#[derive(Clone, Debug, Default)]
pub struct Type {
    pub oid: u32,
    /// The length or precision that a domain gives it.
    modifier: Option<i32>,
    /// What stands between its values in an array.
    pub delimiter: char,
    pub element: Option<Box<Type>>,
}

#[derive(Deserialize)]
struct Listed {
    base: u32,
    modifier: i32,
    delimiter: char,
    element: Option<u32>,
}

/// Those that have been looked up.
#[derive(Default)]
pub struct Types(HashMap<u32, Type>);

impl Type {
    #[cfg(test)]
    pub fn plain(oid: u32) -> Self {
        Self { oid, delimiter: ',', ..Self::default() }
    }

    /// One that loses nothing. `modifier` and `dimensions` are the column's.
    pub fn stream_type(&self, modifier: i32, dimensions: u8) -> String {
        let modifier = self.modifier.unwrap_or(modifier);
        if let Some(element) = &self.element {
            let nested = usize::from(dimensions.clamp(1, 6));
            return format!("{}{}{}", "ARRAY<".repeat(nested), element.stream_type(modifier, 0), ">".repeat(nested));
        }
        let digits = if modifier < 0 { 6 } else { modifier };
        match self.oid {
            BOOLEAN => "BOOLEAN".into(),
            BIT if modifier == 1 => "BOOLEAN".into(),
            BYTEA => "BYTES".into(),
            SMALLINT => "SMALLINT".into(),
            INTEGER => "INT".into(),
            BIGINT | OID => "BIGINT".into(),
            REAL => "FLOAT".into(),
            DOUBLE => "DOUBLE".into(),
            MONEY => "DECIMAL(19, 2)".into(),
            NUMERIC if modifier >= 4 => decimal(modifier - 4),
            CHAR | VARCHAR if modifier > 4 => format!("VARCHAR({})", modifier - 4),
            DATE => "DATE".into(),
            TIME => format!("TIME({digits})"),
            TIMESTAMP => format!("TIMESTAMP({digits})"),
            TIMESTAMPTZ => format!("TIMESTAMP_LTZ({digits})"),
            _ => "STRING".into(),
        }
    }
}

/// The scale has 11 bits. It may be negative, or more than the precision.
fn decimal(packed: i32) -> String {
    let (precision, scale) = (packed >> 16, ((packed & 0x7ff) ^ 0x400) - 0x400);
    let digits = (precision - scale).max(0) + scale.max(0);
    if digits <= MAX_DECIMAL_DIGITS { format!("DECIMAL({digits}, {})", scale.max(0)) } else { "STRING".into() }
}

impl Types {
    /// One that has been dropped is read as text.
    pub fn get(&mut self, client: &mut Client, oid: u32) -> Result<Type> {
        self.resolve(client, oid, 0)
    }

    fn resolve(&mut self, client: &mut Client, oid: u32, depth: usize) -> Result<Type> {
        if let Some(known) = self.0.get(&oid) {
            return Ok(known.clone());
        }
        let query = format!(
            "SELECT typbasetype::bigint AS base, typtypmod AS modifier, typdelim AS delimiter,
               CASE WHEN typinput = 'pg_catalog.array_in'::regproc THEN typelem::bigint END AS element
             FROM pg_type WHERE oid = {oid}"
        );
        let mut found = Type { oid, delimiter: ',', ..Type::default() };
        if let Some(listed) = select::<Listed>(client, &query)?.pop().filter(|_| depth < MAX_DEPTH) {
            found.delimiter = listed.delimiter;
            if listed.base != 0 {
                found = self.resolve(client, listed.base, depth + 1)?;
                found.modifier = found.modifier.or((listed.modifier >= 0).then_some(listed.modifier));
            } else if let Some(element) = listed.element {
                found.element = Some(Box::new(self.resolve(client, element, depth + 1)?));
            }
        }
        self.0.insert(oid, found.clone());
        Ok(found)
    }
}
