//! Finds the header among a table's first rows, and the query's columns in it.

use serde_json::Value;

use crate::records::{after_prefix, wanted_names};
use crate::{Cell, Error, Query, Result, Row, listed, loose};

/// How many rows a title and notes may take above the header.
pub const ROWS_SEARCHED: usize = 100;

/// One row of a table that has columns.
pub trait Cells {
    fn cell(&self, column: usize) -> Result<Cell<'_>>;
    fn number(&self) -> u64;
    /// Fails if the cells may have slipped out of their columns.
    fn check_against(&self, _header_width: usize) -> Result<()> {
        Ok(())
    }
}

/// A row whose cells are at hand.
pub struct OwnedRow {
    pub number: u64,
    pub cells: Vec<Cell<'static>>,
}

impl OwnedRow {
    pub fn names(&self) -> Vec<String> {
        let name = |cell: &Cell| match cell {
            Cell::Empty => String::new(),
            Cell::Text(text) => text.to_string(),
            Cell::Typed(value) => value.to_string(),
        };
        self.cells.iter().map(name).collect()
    }
}

impl Cells for OwnedRow {
    fn cell(&self, column: usize) -> Result<Cell<'_>> {
        Ok(match self.cells.get(column) {
            None | Some(Cell::Empty) => Cell::Empty,
            Some(Cell::Text(text)) => Cell::Text(text.as_ref().into()),
            Some(Cell::Typed(value)) => Cell::Typed(value.clone()),
        })
    }

    fn number(&self) -> u64 {
        self.number
    }
}

fn columns_named(names: &[String], wanted: &str) -> Vec<usize> {
    let among =
        |is_it: &dyn Fn(&String) -> bool| (0..names.len()).filter(|column| is_it(&names[*column])).collect::<Vec<_>>();
    let (exact, loosely) = (among(&|name| name == wanted), loose(wanted));
    let found = if exact.is_empty() { among(&|name| loose(name) == loosely) } else { exact };
    match wanted.strip_prefix("response.") {
        Some(bare) if found.is_empty() => columns_named(names, bare),
        _ => found,
    }
}

/// The row that looks most like the header: how many of the wanted names it has, how many names in all, and its index.
pub fn likeliest(rows: &[Vec<String>], query: &Query) -> Option<((usize, usize), usize)> {
    let score = |names: &Vec<String>| {
        let wanted = wanted_names(query).filter(|wanted| !columns_named(names, wanted).is_empty()).count();
        (wanted, names.iter().filter(|name| !name.is_empty()).count())
    };
    // Of equal ones, the first.
    rows.iter().map(score).zip(0..rows.len()).rev().max_by_key(|(score, _)| *score)
}

pub struct Header {
    /// The number of the last row that is not data.
    pub row: u64,
    /// Empty if the table has no header.
    names: Vec<String>,
    /// The key's column if the query has a key, and then each field's.
    columns: Vec<usize>,
    has_key: bool,
    copied: Vec<(String, usize)>,
}

impl Header {
    /// Fails on a column that is missing or stands twice.
    pub fn find(first_rows: &[OwnedRow], lacks_header: bool, query: &Query) -> Result<Self> {
        let rows: Vec<Vec<String>> = first_rows.iter().map(OwnedRow::names).collect();
        let (row, names) = match likeliest(&rows, query).filter(|_| !lacks_header) {
            Some((_, index)) => (first_rows[index].number, rows[index].clone()),
            None => (0, (0..rows.iter().map(Vec::len).max().unwrap_or(0)).map(|column| column.to_string()).collect()),
        };
        let column_of = |wanted: &str| match columns_named(&names, wanted)[..] {
            [only] => Ok(only),
            [] => {
                let how = if lacks_header {
                    "without a header, columns are numbered from 0"
                } else {
                    "correct the name in the config or in the table"
                };
                Err(Error::new(
                    "MissingColumn",
                    format!("there is no column `{wanted}`; the columns found are: {}; {how}", listed(&names)),
                ))
            }
            _ => Err(Error::new(
                "AmbiguousColumn",
                format!("row {row} has the column `{wanted}` more than once; rename all but one"),
            )),
        };
        let columns = wanted_names(query).map(column_of).collect::<Result<_>>()?;
        let copy = |(column, name): (usize, &String)| {
            Some((after_prefix(name, query.copy_prefix.as_ref()?)?.to_owned(), column))
        };
        let copied = names.iter().enumerate().filter_map(copy).collect();
        Ok(Self {
            row,
            names: if lacks_header { Vec::new() } else { names },
            columns,
            has_key: query.matching.is_some(),
            copied,
        })
    }

    /// How many columns it has, or 0 if the table has no header.
    pub fn width(&self) -> usize {
        self.names.len()
    }

    /// The cells as a record, unless they are above the header or repeat it, as in files that have been joined.
    pub fn record<'a, C: Cells>(&'a self, cells: &'a C) -> Option<impl Row + 'a> {
        let is_its_name = |column: &usize| matches!((cells.cell(*column), self.names.get(*column)), (Ok(Cell::Text(text)), Some(name)) if text == *name);
        let is_repeat = || {
            !self.has_key
                && (0..self.width().max(1))
                    .all(|column| self.names.get(column).is_some_and(String::is_empty) || is_its_name(&column))
        };
        (cells.number() > self.row && !is_repeat()).then_some(Record { header: self, cells })
    }
}

struct Record<'a, C> {
    header: &'a Header,
    cells: &'a C,
}

impl<C: Cells> Row for Record<'_, C> {
    fn key(&self) -> Result<Cell<'_>> {
        self.cells.cell(self.header.columns[0])
    }

    fn field(&self, index: usize) -> Result<Cell<'_>> {
        self.cells.cell(self.header.columns[index + usize::from(self.header.has_key)])
    }

    fn copied(&self) -> Result<Vec<(String, Cell<'_>)>> {
        self.header.copied.iter().map(|(name, column)| Ok((name.clone(), self.cells.cell(*column)?))).collect()
    }

    fn place(&self) -> Value {
        self.cells.number().into()
    }

    fn check(&self) -> Result<()> {
        self.cells.check_against(self.header.width())
    }
}
