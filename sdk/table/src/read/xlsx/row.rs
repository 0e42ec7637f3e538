//! A sheet's row. A cell is formatted only when it is asked for, which most never are.

use std::rc::Rc;

use serde_json::Value;

use super::format::{Format, in_general};
use crate::read::header::{Cells, WholeRow, name_of};
use crate::{Cell, Result};

#[derive(Clone, Default)]
pub enum Content {
    #[default]
    Empty,
    Text(Rc<str>),
    Number(f64),
    Bool(bool),
    /// Such as `#N/A`.
    Error(Rc<str>),
    /// A formula with no saved result.
    Uncalculated,
}

#[derive(Clone, Default)]
pub struct SheetCell {
    pub content: Content,
    pub format: Option<Rc<Format>>,
    /// It is part of a merged cell that starts further left.
    pub is_merged_from_left: bool,
    pub is_merged_from_above: bool,
}

#[derive(Default)]
pub struct SheetRow {
    pub number: u64,
    pub cells: Vec<SheetCell>,
}

impl SheetRow {
    pub fn set(&mut self, column: usize, cell: SheetCell) {
        if self.cells.len() <= column {
            self.cells.resize_with(column + 1, SheetCell::default);
        }
        self.cells[column] = cell;
    }
}

fn plain(number: f64) -> Cell<'static> {
    if number.fract() == 0.0 && number.abs() < 1e15 {
        return Cell::Typed((number as i64).into());
    }
    let rounded = in_general(number);
    rounded.parse().map_or_else(|_| Cell::text(rounded.clone().into()), |number| Cell::Typed(Value::Number(number)))
}

impl Cells for SheetRow {
    fn cell(&self, column: usize) -> Result<Cell<'_>> {
        let value = self.value(column)?;
        let shown = match self.cells.get(column) {
            Some(SheetCell { content: Content::Number(number), format: Some(format), .. }) => {
                format.show_number(*number)
            }
            Some(SheetCell { content: Content::Text(text), format: Some(format), .. }) if value != Cell::Empty => {
                format.show_text(text)
            }
            _ => None,
        };
        // A number that looks the same as without its format stays a number, and one that is hidden is still data.
        Ok(match shown {
            Some(shown) if !shown.trim().is_empty() && shown.trim() != name_of(&value) => Cell::text(shown.into()),
            _ => value,
        })
    }

    fn value(&self, column: usize) -> Result<Cell<'_>> {
        let Some(SheetCell { content, format, .. }) = self.cells.get(column) else { return Ok(Cell::Empty) };
        Ok(match content {
            Content::Empty | Content::Error(_) | Content::Uncalculated => Cell::Empty,
            Content::Text(text) => Cell::text((&**text).into()),
            Content::Bool(flag) => Cell::Typed((*flag).into()),
            Content::Number(number) => match format.as_ref().and_then(|format| format.as_time(*number)) {
                Some(time) => Cell::Text(time.into()),
                None => plain(*number),
            },
        })
    }

    fn has_format(&self, column: usize) -> bool {
        self.cells.get(column).is_some_and(|cell| cell.format.is_some())
    }

    fn flaw(&self, column: usize) -> Option<String> {
        match &self.cells.get(column)?.content {
            Content::Error(error) => Some(format!("is {error:.40}")),
            Content::Uncalculated => Some("is a formula with no saved result".into()),
            _ => None,
        }
    }

    fn number(&self) -> u64 {
        self.number
    }

    fn is_merged_from_above(&self, column: usize) -> bool {
        self.cells.get(column).is_some_and(|cell| cell.is_merged_from_above)
    }

    fn is_merged_across(&self, first: usize, last: usize) -> bool {
        first < last
            && self.cells.get(first + 1..=last).is_some_and(|cells| cells.iter().all(|cell| cell.is_merged_from_left))
    }
}

impl WholeRow for SheetRow {
    /// A name that is merged over several columns is the first one's.
    fn names(&self) -> Vec<String> {
        let name = |(column, cell): (usize, &SheetCell)| match self.cell(column) {
            Ok(shown) if !cell.is_merged_from_left => name_of(&shown),
            _ => String::new(),
        };
        self.cells.iter().enumerate().map(name).collect()
    }
}
