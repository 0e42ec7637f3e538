//! Streams a sheet's rows, with each merged cell in every place that it covers.

use std::ops::RangeInclusive;

use quick_xml::events::BytesStart;

use super::damaged;
use super::package::{Package, RichText, Xml, attribute, unescaped};
use super::row::{Content, SheetCell, SheetRow};
use super::workbook::Workbook;
use crate::Result;
use crate::read::errors::is_error_value;
use crate::read::grid::Grid;

const MAX_COLUMNS: usize = 16_384;

/// `B7` as the row 7 and the column 1.
fn position(reference: &str) -> Option<(u64, usize)> {
    let (letters, digits) = reference.split_at(reference.bytes().take_while(u8::is_ascii_alphabetic).count());
    let place = |column: usize, letter: u8| column * 26 + usize::from(letter.to_ascii_uppercase() - b'A') + 1;
    let column = (1..=3).contains(&letters.len()).then(|| letters.bytes().fold(0, place) - 1)?;
    Some((digits.parse().ok()?, column))
}

struct Merge {
    rows: RangeInclusive<u64>,
    columns: RangeInclusive<usize>,
    /// Its top left cell, once that row has been read.
    cell: SheetCell,
}

#[derive(Default)]
struct Merges {
    /// The next to start is last.
    ahead: Vec<Merge>,
    open: Vec<Merge>,
}

impl Merges {
    /// They are listed after the rows, so they take a pass of their own.
    fn read(package: &mut Package, path: &str) -> Result<Self> {
        let mut merges = Self::default();
        if !package.mentions(path, b"mergeCell")? {
            return Ok(merges);
        }
        package.walk(path, &mut |xml| {
            if let Xml::Open(b"mergeCell", element) = xml
                && let Some((from, to)) = attribute(element, "ref").as_deref().and_then(|range| range.split_once(':'))
                && let Some(((top, left), (bottom, right))) = position(from).zip(position(to))
            {
                let columns = left..=right.min(MAX_COLUMNS - 1);
                merges.ahead.push(Merge { rows: top..=bottom, columns, cell: SheetCell::default() });
            }
            Ok(())
        })?;
        merges.ahead.sort_by_key(|merge| std::cmp::Reverse(*merge.rows.start()));
        Ok(merges)
    }

    /// What a file has under a merged cell is hidden, and so is replaced.
    fn cover(&mut self, row: &mut SheetRow) {
        while let Some(mut merge) = self.ahead.pop_if(|merge| *merge.rows.start() <= row.number) {
            if *merge.rows.start() == row.number {
                merge.cell = row.cells.get(*merge.columns.start()).cloned().unwrap_or_default();
            }
            self.open.push(merge);
        }
        self.open.retain(|merge| merge.rows.contains(&row.number));
        for merge in &self.open {
            for column in merge.columns.clone() {
                let is_merged_from_left = column > *merge.columns.start();
                let is_merged_from_above = row.number > *merge.rows.start();
                row.set(column, SheetCell { is_merged_from_left, is_merged_from_above, ..merge.cell.clone() });
            }
        }
    }
}

/// A `<c>` element, as far as it has been read.
#[derive(Default)]
struct OpenCell {
    column: usize,
    kind: String,
    style: usize,
    has_formula: bool,
    has_value: bool,
    is_in_value: bool,
    value: String,
    inline: RichText,
}

impl OpenCell {
    /// Reuses the last cell's buffers.
    fn start(&mut self, element: &BytesStart, next_column: usize) -> Result<()> {
        self.column = match attribute(element, "r") {
            Some(reference) => position(&reference).ok_or_else(|| damaged(format!("a cell is at `{reference}`")))?.1,
            None => next_column,
        };
        self.style = attribute(element, "s").and_then(|style| style.parse().ok()).unwrap_or(0);
        self.kind.clear();
        self.kind.push_str(attribute(element, "t").as_deref().unwrap_or("n"));
        self.value.clear();
        (self.has_formula, self.has_value) = (false, false);
        Ok(())
    }

    fn content(&mut self, workbook: &Workbook) -> Result<Content> {
        let value = self.value.trim();
        let text = |text: std::rc::Rc<str>| {
            if is_error_value(text.trim()) { Content::Error(text) } else { Content::Text(text) }
        };
        Ok(match self.kind.as_str() {
            "inlineStr" => text(self.inline.take().into()),
            // A formula may well give the empty string.
            "str" if self.has_value => text(unescaped(self.value.clone()).into()),
            _ if value.is_empty() && self.has_formula => Content::Uncalculated,
            _ if value.is_empty() => Content::Empty,
            // XlsxWriter and its like calculate nothing, and save a 0 as each formula's result.
            "n" if self.has_formula && workbook.awaits_calculation && value == "0" => Content::Uncalculated,
            "s" => {
                let shared = value.parse().ok().and_then(|index: usize| workbook.strings.get(index));
                text(shared.ok_or_else(|| damaged(format!("it lacks the string {value}")))?.clone())
            }
            "b" => Content::Bool(!matches!(value, "0" | "false")),
            "e" => Content::Error(value.into()),
            "n" if let Some(number) = value.parse().ok().filter(|number: &f64| number.is_finite()) => {
                Content::Number(number)
            }
            _ => text(value.into()),
        })
    }
}

pub fn read(package: &mut Package, workbook: &Workbook, path: &str, mut grid: Grid<SheetRow>) -> Result<()> {
    let mut merges = Merges::read(package, path)?;
    let (mut row, mut cell, mut next_column) = (SheetRow::default(), OpenCell::default(), 0);
    let mut is_in_data = false;
    package.walk(path, &mut |xml| {
        match xml {
            Xml::Open(b"sheetData", _) => is_in_data = true,
            Xml::Close(b"sheetData") => is_in_data = false,
            _ if !is_in_data => {}
            Xml::Open(b"row", element) => {
                let number = attribute(element, "r").and_then(|number| number.parse().ok());
                (row.number, next_column) = (number.unwrap_or(row.number.saturating_add(1)), 0);
            }
            Xml::Open(b"c", element) => cell.start(element, next_column)?,
            Xml::Open(b"f", _) => cell.has_formula = true,
            Xml::Open(b"v", _) => (cell.has_value, cell.is_in_value) = (true, true),
            Xml::Close(b"v") => cell.is_in_value = false,
            Xml::Text(text) if cell.is_in_value => cell.value.push_str(text),
            Xml::Close(b"c") => {
                next_column = cell.column + 1;
                let content = cell.content(workbook)?;
                if !matches!(content, Content::Empty) && cell.column < MAX_COLUMNS {
                    let format = workbook.formats.get(cell.style).cloned().flatten();
                    row.set(cell.column, SheetCell { content, format, ..SheetCell::default() });
                }
            }
            Xml::Close(b"row") => {
                merges.cover(&mut row);
                if !row.cells.is_empty() {
                    grid.add(SheetRow { number: row.number, cells: std::mem::take(&mut row.cells) })?;
                }
            }
            _ => cell.inline.feed(&xml),
        }
        Ok(())
    })?;
    grid.finish()
}
