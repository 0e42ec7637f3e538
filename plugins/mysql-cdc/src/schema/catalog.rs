//! A table as `information_schema` describes it now.

use mysql_wire::{Answer, quoted_text};
use stepwell_sdk::Result;

use super::shape::{BINARY, Column, Kind, Shape};
use super::tokens::{Cursor, tokens};
use crate::server::Server;

/// Those with characters that the catalog's own `utf8mb3` lacks, and shows as `?`.
const WIDE_CHARSETS: [&str; 5] = ["utf8mb4", "utf16", "utf16le", "utf32", "gb18030"];

#[derive(Clone, PartialEq)]
pub struct Described {
    pub shape: Shape,
    /// Of each of the shape's columns.
    pub details: Vec<Details>,
    /// The columns of each unique key that can hold no NULL, with the primary key first.
    pub keys: Vec<Vec<usize>>,
    /// Such as `BASE TABLE` or `VIEW`.
    pub table_type: String,
    pub engine: String,
    /// The name and the type of each column that cannot be read.
    pub unreadable: Vec<(String, String)>,
}

#[derive(Clone, PartialEq)]
pub struct Details {
    pub is_nullable: bool,
    pub collation: String,
    /// The digits of a decimal, or the bits of a BIT.
    pub precision: u32,
    /// The digits after the point, of a decimal or of a second.
    pub scale: u32,
}

fn rows<const N: usize>(answer: &Answer) -> impl Iterator<Item = [&str; N]> {
    answer.rows.iter().map(|row| std::array::from_fn(|index| row.get(index).and_then(Option::as_deref).unwrap_or("")))
}

/// `None` if there is no such table, or the user may not see it.
pub fn describe(server: &mut Server, database: &str, table: &str) -> Result<Option<Described>> {
    let this = format!("WHERE TABLE_SCHEMA = {} AND TABLE_NAME = {}", quoted_text(database), quoted_text(table));
    let answers = server.session()?.query_each(&format!(
        "SELECT TABLE_TYPE, ENGINE, TABLE_COLLATION FROM information_schema.TABLES {this}; \
         SELECT COLUMN_NAME, COLUMN_TYPE, CHARACTER_SET_NAME, COLLATION_NAME, IS_NULLABLE, NUMERIC_PRECISION, \
           COALESCE(NUMERIC_SCALE, DATETIME_PRECISION) FROM information_schema.COLUMNS {this} ORDER BY ORDINAL_POSITION; \
         SELECT INDEX_NAME, COLUMN_NAME, INDEX_TYPE FROM information_schema.STATISTICS {this} AND NON_UNIQUE = 0 \
           ORDER BY INDEX_NAME <> 'PRIMARY', INDEX_NAME, SEQ_IN_INDEX"
    ))?;
    let [tables, columns, keys] = &answers[..] else { return Ok(None) };
    let Some([table_type, engine, collation]) = rows(tables).next() else { return Ok(None) };
    let keys: Vec<[&str; 3]> = rows(keys).collect();
    let mut described = Described {
        shape: Shape {
            columns: Vec::new(),
            charset: collation.split('_').next().unwrap_or_default().to_owned(),
            may_have_hashes: keys.iter().any(|[.., index_type]| *index_type == "HASH"),
        },
        details: Vec::new(),
        keys: Vec::new(),
        table_type: table_type.to_owned(),
        engine: engine.to_owned(),
        unreadable: Vec::new(),
    };
    for [name, column_type, charset, collation, nullable, precision, scale] in rows(columns) {
        let Some(column) = column_of(name, column_type, charset) else {
            described.unreadable.push((name.to_owned(), column_type.to_owned()));
            continue;
        };
        described.shape.columns.push(column);
        described.details.push(Details {
            is_nullable: nullable == "YES",
            collation: collation.to_owned(),
            precision: precision.parse().unwrap_or(0),
            scale: scale.parse().unwrap_or(0),
        });
    }
    for key in keys.chunk_by(|one, next| one[0] == next[0]) {
        let index_of = |[_, name, _]: &[&str; 3]| {
            let index = described.shape.columns.iter().position(|column| column.name == *name)?;
            (!described.details[index].is_nullable).then_some(index)
        };
        let columns: Option<Vec<usize>> = key.iter().map(index_of).collect();
        described.keys.extend(columns);
    }
    Ok(Some(described))
}

fn column_of(name: &str, column_type: &str, charset: &str) -> Option<Column> {
    // The log does not give the size of such a time.
    if column_type.ends_with("/* mariadb-5.3 */") {
        return None;
    }
    let charset = if charset.is_empty() { BINARY } else { charset };
    let mut column = Column::defined(name, Cursor(&tokens(column_type, 0, false).collect::<Vec<_>>()), charset, false)?;
    if matches!(column.kind, Kind::Enum | Kind::Set) && WIDE_CHARSETS.contains(&charset) {
        for label in &mut column.labels {
            label.take_if(|label| label.contains('?'));
        }
    }
    Some(column)
}
