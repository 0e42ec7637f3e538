//! How to read a table's rows: their layout from the log, and each column's meaning from the log or the tracked shape.

use cdc::Table;
use stepwell_sdk::{Result, log};

use super::unreadable_change;
use crate::binlog::{Layout, MappedColumn, TableMap};
use crate::gtid::Gtid;
use crate::position::Tracked;
use crate::schema::{BINARY, Column, Kind, Shape};
use crate::server::Server;
use crate::value::{Logged, Target};

const LOG_NAMES: &str =
    "run SET GLOBAL binlog_row_metadata = FULL, so that the log describes its own columns, and then ";

pub struct Plan {
    /// The event that it was made from.
    pub map: Vec<u8>,
    /// Of each logged column. It has a reader if a field takes it.
    pub columns: Vec<(Layout, Option<Logged>)>,
}

impl Plan {
    pub fn new(server: &mut Server, table: &Table, tracked: &Tracked, body: &[u8], gtid: &Gtid) -> Result<Self> {
        let name = table.full_name();
        let stop = |cause: &str, fix: &str| unreadable_change(gtid, &format!("changes {name}, {cause}"), fix);
        let Some(map) = TableMap::read(body, server.is_mariadb()?) else {
            return Err(stop("which has a column of a type that cannot be read", "run ALTER TABLE … FORCE, and then "));
        };
        let has_names = map.columns.iter().all(|column| column.name.is_some());
        if !has_names && !tracked.is_certain {
            return Err(stop("whose columns are not known since an ALTER TABLE that was not understood", LOG_NAMES));
        }
        if !has_names && !fits(&tracked.shape, &map) {
            return Err(stop("whose columns are not those that its logged ALTER TABLEs have made", LOG_NAMES));
        }
        let mut shape = Shape { columns: Vec::new(), ..Shape::default() };
        for (index, mapped) in map.columns.iter().enumerate() {
            let column = match (mapped.name, tracked.shape.columns.get(index)) {
                (Some(name), _) => named(mapped, &String::from_utf8_lossy(name), &tracked.shape),
                (None, Some(column)) => column.clone(),
                (None, None) => break,
            };
            shape.columns.push(with_metadata(server, column, mapped)?);
        }
        let fields = shape.fields_in(table);
        for (index, field) in table.fields.iter().enumerate().filter(|(index, _)| !fields.contains(&Some(*index))) {
            if table.key.contains(&index) {
                let cause = format!("which has no column `{}` for the key of `{}`", field.name, table.stream);
                return Err(stop(&cause, "give the stream the table's key, and then "));
            }
            log::warn(format!("{name} has no column `{}` in {gtid}, so that field is null", field.name));
        }
        let mut columns: Vec<_> = map.columns.iter().map(|mapped| (mapped.layout, None)).collect();
        for ((column, field), (_, reader)) in shape.columns.into_iter().zip(fields).zip(&mut columns) {
            let Some(field) = field else { continue };
            if column.labels.contains(&None) {
                return Err(stop(&format!("of whose column `{}` a label is not known", column.name), LOG_NAMES));
            }
            let is_text = column.kind == Kind::String && column.charset != BINARY;
            let charset = if is_text { Some(server.charset(&column.charset)?) } else { None };
            *reader = Some(Logged { target: Target::new(column.kind, field, &table.fields[field]), column, charset });
        }
        Ok(Self { map: body.to_vec(), columns })
    }
}

fn fits(shape: &Shape, map: &TableMap) -> bool {
    let Some((visible, hidden)) = map.columns.split_at_checked(shape.columns.len()) else { return false };
    shape.columns.iter().zip(visible).all(|(column, mapped)| column.kind.is_logged_as(mapped.layout))
        && hidden.iter().all(|mapped| shape.may_have_hashes && mapped.layout == Layout::Integer { size: 8 })
}

/// Even a log with names shows MariaDB's own types as bytes.
fn named(mapped: &MappedColumn, name: &str, last_known: &Shape) -> Column {
    let known = last_known.columns.iter().find(|column| column.is_named(name)).map(|column| column.kind);
    let kind = known.filter(|kind| kind.is_logged_as(mapped.layout)).unwrap_or(Kind::of(mapped.layout));
    Column { name: name.to_owned(), kind, is_unsigned: false, charset: BINARY.to_owned(), labels: Vec::new() }
}

/// What the log says of a column is right, whatever was tracked.
fn with_metadata(server: &mut Server, mut column: Column, mapped: &MappedColumn) -> Result<Column> {
    column.is_unsigned = mapped.is_unsigned.unwrap_or(column.is_unsigned);
    if let Some(collation) = mapped.collation {
        column.charset = server.charset_of(collation)?;
    }
    if !mapped.labels.is_empty() {
        let (charset, mut buffer) = (server.charset(&column.charset)?, String::new());
        column.labels =
            mapped.labels.iter().map(|label| charset.decode(label, &mut buffer).map(str::to_owned)).collect();
    }
    Ok(column)
}
