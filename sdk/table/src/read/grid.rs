//! Rows whose cells need no splitting, as a spreadsheet's or a JSON list's.

use super::Options;
use super::header::{Header, ROWS_SEARCHED, WholeRow};
use crate::{Join, Result};

/// Holds the first rows back until the header among them is known.
pub struct Grid<'a, 'q, R> {
    join: &'a mut Join<'q>,
    lacks_header: bool,
    first_rows: Vec<R>,
    header: Option<Header>,
}

impl<'a, 'q, R: WholeRow> Grid<'a, 'q, R> {
    pub fn new(options: &Options, join: &'a mut Join<'q>) -> Self {
        Self { join, lacks_header: options.lacks_header, first_rows: Vec::new(), header: None }
    }

    pub fn add(&mut self, row: R) -> Result<()> {
        self.first_rows.push(row);
        if self.header.is_some() || self.first_rows.len() == ROWS_SEARCHED { self.flush() } else { Ok(()) }
    }

    pub fn finish(mut self) -> Result<()> {
        self.flush()
    }

    fn flush(&mut self) -> Result<()> {
        let header = match &mut self.header {
            Some(header) => header,
            unknown => unknown.insert(Header::find(&self.first_rows, self.lacks_header, self.join.query)?),
        };
        self.first_rows
            .drain(..)
            .try_for_each(|row| header.record(&row).map_or(Ok(()), |record| self.join.offer(&record)))
    }
}
