//! The order in which a table is read. A bound holds SQL literals, so that only the server ever compares text.

use cdc::json::bytes_of;
use cdc::{Bound, FieldKind, Key, Table};
use mysql_wire::{quoted_bytes, quoted_name, quoted_text, unreadable};
use stepwell_sdk::{Failure, Result};

use crate::readiness::READ_AGAIN;
use crate::schema::{BINARY, Column, Described, Kind};
use crate::server::Server;
use crate::take::Take;

pub struct Order {
    table: String,
    columns: Vec<KeyColumn>,
}

struct KeyColumn {
    column: Column,
    collation: String,
    /// Its place in the stream's key.
    place: usize,
    form: FieldKind,
}

/// The first of the table's unique keys that is within the stream's: each column's index, and its place in the latter.
pub fn unique_key(table: &Table, described: &Described) -> Option<Vec<(usize, usize)>> {
    let fields = described.shape.fields_in(table);
    let placed = |column: &usize| Some((*column, table.key.iter().position(|field| Some(*field) == fields[*column])?));
    described.keys.iter().find_map(|key| key.iter().map(placed).collect())
}

fn key_has_changed(table: &str) -> Failure {
    Failure::permanent("DatabaseNotReady", format!("the key of {table} has changed during its snapshot; {READ_AGAIN}"))
}

impl Order {
    pub fn new(table: &Table, described: &Described) -> Result<Self> {
        let key = unique_key(table, described).ok_or_else(|| key_has_changed(&table.full_name()))?;
        let key_column = |(index, place): (usize, usize)| KeyColumn {
            column: described.shape.columns[index].clone(),
            collation: described.details[index].collation.clone(),
            place,
            form: table.fields[table.key[place]].kind.clone(),
        };
        Ok(Self { table: table.full_name(), columns: key.into_iter().map(key_column).collect() })
    }

    /// What to select, to make a [`Self::bound`] of a row.
    pub fn expressions(&self) -> impl Iterator<Item = String> {
        self.columns.iter().map(|KeyColumn { column, .. }| {
            let name = quoted_name(&column.name);
            match column.kind {
                Kind::Enum | Kind::Set | Kind::Bit | Kind::Year => format!("CAST({name} AS UNSIGNED)"),
                Kind::Float | Kind::Double => format!("{name} * 1e0"),
                // Two of its characters may be the same in Unicode.
                Kind::String => format!("CAST({name} AS BINARY)"),
                _ => name,
            }
        })
    }

    pub fn bound(&self, cells: &[Vec<u8>]) -> Bound {
        self.columns.iter().zip(cells).map(|(each, cell)| (each.column.name.clone(), each.literal(cell))).collect()
    }

    /// The condition is spelled out, since MariaDB uses no index to compare rows.
    pub fn clauses(&self, after: Option<&Bound>) -> Result<String> {
        let names: Vec<_> = self.columns.iter().map(|each| quoted_name(&each.column.name)).collect();
        let order = format!("ORDER BY {}", names.join(", "));
        let Some(after) = after else { return Ok(order) };
        Ok(format!("WHERE {} {order}", self.is_greater(&names, after)?))
    }

    /// The clause that selects the rows with these keys.
    pub fn matching<'a>(&self, keys: impl Iterator<Item = Key<'a>>) -> Result<String> {
        let mut choices = Vec::new();
        for key in keys {
            let equal = |(each, operand): (&KeyColumn, _)| format!("{} = {operand}", quoted_name(&each.column.name));
            choices.push(self.columns.iter().zip(self.operands(key)?).map(equal).collect::<Vec<_>>().join(" AND "));
        }
        Ok(format!("WHERE {}", choices.join(" OR ")))
    }

    pub fn bounds_below(&self, server: &mut Server, key: Key, bounds: &[&Bound]) -> Result<usize> {
        let operands = self.operands(key)?;
        let terms = bounds.iter().map(|bound| self.is_greater(&operands, bound)).collect::<Result<Vec<_>>>()?;
        // Whole numbers need no question.
        let of_bounds = bounds.iter().map(|bound| integers(bound.iter().map(|(_, literal)| literal)));
        if let (Some(key), Some(bounds)) = (integers(operands.iter()), of_bounds.collect::<Option<Vec<_>>>()) {
            return Ok(bounds.iter().filter(|bound| **bound < key).count());
        }
        let answer = server.query(&format!("SELECT ({})", terms.join(") + (")))?;
        answer.value().and_then(|count| count.parse().ok()).ok_or_else(|| unreadable("it cannot compare two keys"))
    }

    fn operands(&self, key: Key) -> Result<Vec<String>> {
        let texts = key.texts();
        let operands: Option<_> = self.columns.iter().map(|each| each.operand(texts.get(each.place)?)).collect();
        operands.ok_or_else(|| key_has_changed(&self.table))
    }

    fn is_greater(&self, operands: &[String], bound: &Bound) -> Result<String> {
        let fits = |(each, (name, literal)): (&KeyColumn, &(String, String))| {
            let is_text = each.column.kind == Kind::String && each.column.charset != BINARY;
            each.column.name == *name && (!is_text || literal.ends_with(&quoted_name(&each.collation)))
        };
        if bound.len() != self.columns.len() || !self.columns.iter().zip(bound).all(fits) {
            return Err(key_has_changed(&self.table));
        }
        let (mut equal, mut choices) = (String::new(), Vec::new());
        for (operand, (_, literal)) in operands.iter().zip(bound) {
            choices.push(format!("{equal}{operand} > {literal}"));
            equal += &format!("{operand} = {literal} AND ");
        }
        Ok(choices.join(" OR "))
    }
}

fn integers<'a>(literals: impl Iterator<Item = &'a String>) -> Option<Vec<i128>> {
    literals.map(|literal| literal.parse().ok()).collect()
}

impl KeyColumn {
    fn literal(&self, cell: &[u8]) -> String {
        let (text, charset) = (String::from_utf8_lossy(cell), &self.column.charset);
        let cast = |to: &str| format!("CAST({} AS {to})", quoted_text(&text));
        let is_number = text.bytes().all(|byte| matches!(byte, b'0'..=b'9' | b'-' | b'+' | b'.' | b'e'));
        match self.column.kind {
            Kind::String if charset != BINARY => {
                format!("_{charset} {} COLLATE {}", quoted_bytes(cell), quoted_name(&self.collation))
            }
            Kind::String | Kind::Geometry | Kind::Vector | Kind::Json => quoted_bytes(cell),
            Kind::Date | Kind::Datetime | Kind::Timestamp => quoted_text(&text),
            Kind::Time => cast("TIME(6)"),
            Kind::Uuid => cast("UUID"),
            Kind::Inet4 => cast("INET4"),
            Kind::Inet6 => cast("INET6"),
            _ if !is_number => quoted_text(&text),
            Kind::Float | Kind::Double if !text.contains('e') => format!("{text}e0"),
            _ => text.into_owned(),
        }
    }

    /// A value of the stream's key, in a form that compares with a [`Self::literal`].
    fn operand(&self, text: &str) -> Option<String> {
        let column = &self.column;
        let bytes = match (&self.form, column.kind) {
            (FieldKind::Boolean, Kind::Integer(_) | Kind::Bit) => vec![if text == "true" { b'1' } else { b'0' }],
            (FieldKind::Bytes, Kind::Bit) => {
                let bytes = bytes_of(text)?;
                bytes.as_slice().take_big(bytes.len())?.to_string().into_bytes()
            }
            (FieldKind::Bytes, _) => bytes_of(text)?,
            (_, Kind::String) if column.charset == BINARY => bytes_of(text)?,
            _ => text.as_bytes().to_vec(),
        };
        let text = String::from_utf8_lossy(&bytes);
        let index_of = |label: &str| column.labels.iter().position(|each| each.as_deref() == Some(label));
        Some(match column.kind {
            Kind::String if column.charset != BINARY => {
                let (charset, collation) = (quoted_name(&column.charset), quoted_name(&self.collation));
                format!("CONVERT({} USING {charset}) COLLATE {collation}", quoted_text(&text))
            }
            Kind::Enum => index_of(&text).map(|index| index + 1).or(text.is_empty().then_some(0))?.to_string(),
            Kind::Set => text.split(',').filter_map(index_of).map(|index| 1u64 << index).sum::<u64>().to_string(),
            Kind::Float => format!("{:e}", f64::from(text.parse::<f32>().ok()?)),
            _ => self.literal(&bytes),
        })
    }
}
