//! Excel workbooks.

use std::io::{Cursor, Read};

use calamine::{DataRef, Reader, SheetVisible, Xlsx};
use serde_json::Value;

use super::grid::Grid;
use super::header::OwnedRow;
use super::{Options, invalid};
use crate::{Cell, Error, Join, Result, listed, loose};

/// A zip file's index is at its end, so it cannot be streamed.
const MAX_WORKBOOK_BYTES: u64 = 48 * 1024 * 1024;
const MAX_COLUMNS: usize = 16_384;

type Workbook = Xlsx<Cursor<Vec<u8>>>;

fn damaged(error: calamine::XlsxError) -> Error {
    invalid(format!("it cannot be read as .xlsx ({error}); save it again as .xlsx or CSV"))
}

/// Reads the named sheet, or else the first visible one that has the columns.
pub fn read(file: &mut dyn Read, options: &Options, join: &mut Join) -> Result<()> {
    let mut bytes = Vec::new();
    if file.take(MAX_WORKBOOK_BYTES + 1).read_to_end(&mut bytes)? as u64 > MAX_WORKBOOK_BYTES {
        return Err(invalid("it is larger than the limit of 48 MiB for .xlsx; save it as CSV, which has none"));
    }
    let mut workbook = Workbook::new(Cursor::new(bytes)).map_err(damaged)?;
    let is_wanted = |sheet: &&calamine::Sheet| {
        options.sheet.map_or(sheet.visible == SheetVisible::Visible, |name| loose(name) == loose(&sheet.name))
    };
    let sheets: Vec<String> =
        workbook.sheets_metadata().iter().filter(is_wanted).map(|sheet| sheet.name.clone()).collect();
    let mut misses = Vec::new();
    for sheet in &sheets {
        match read_sheet(&mut workbook, sheet, Grid::new(options, join)) {
            Err(error) if error.code == "MissingColumn" => {
                misses.push(format!("in the sheet `{sheet}`, {}", error.message))
            }
            read => return read,
        }
    }
    if misses.is_empty() {
        return Err(invalid(format!(
            "it has no such sheet; set `sheet` to one of: {}",
            listed(workbook.sheet_names())
        )));
    }
    Err(Error::new("MissingColumn", misses[..misses.len().min(3)].join(". And ")))
}

fn read_sheet(workbook: &mut Workbook, sheet: &str, mut grid: Grid) -> Result<()> {
    let mut cells = workbook.worksheet_cells_reader(sheet).map_err(damaged)?;
    let mut row = OwnedRow { number: 1, cells: Vec::new() };
    while let Some(cell) = cells.next_cell().map_err(damaged)? {
        let (number, column) = (u64::from(cell.get_position().0) + 1, cell.get_position().1 as usize);
        if number != row.number {
            grid.add(std::mem::replace(&mut row, OwnedRow { number, cells: Vec::new() }))?;
        }
        let value = cell_of(cell.get_value());
        if value != Cell::Empty && column < MAX_COLUMNS {
            row.cells.resize_with(row.cells.len().max(column + 1), || Cell::Empty);
            row.cells[column] = value;
        }
    }
    grid.add(row)?;
    grid.finish()
}

fn cell_of(value: &DataRef) -> Cell<'static> {
    let text = |text: &str| Cell::text(text.replace("\r\n", "\n").into());
    match value {
        DataRef::Empty => Cell::Empty,
        DataRef::String(string) | DataRef::DateTimeIso(string) | DataRef::DurationIso(string) => text(string),
        DataRef::SharedString(string) => text(string),
        DataRef::Error(error) => text(&error.to_string()),
        DataRef::Bool(flag) => Cell::Typed((*flag).into()),
        DataRef::Int(number) => Cell::Typed((*number).into()),
        // To the 15 digits that Excel shows, so that 0.1 + 0.2 is 0.3.
        DataRef::Float(number) => {
            let rounded = format!("{number:.14e}").parse::<f64>().unwrap_or(*number).to_string();
            rounded.parse().map_or_else(|_| text(&rounded), |number| Cell::Typed(Value::Number(number)))
        }
        DataRef::DateTime(time) if time.is_duration() || time.as_f64() < 1.0 => {
            let seconds = (time.as_f64() * 86_400.0).round() as i64;
            text(&format!("{:02}:{:02}:{:02}", seconds / 3600, seconds / 60 % 60, seconds % 60))
        }
        DataRef::DateTime(time) => match time.to_ymd_hms_milli() {
            (year, month, day, 0, 0, 0, 0) => text(&format!("{year:04}-{month:02}-{day:02}")),
            (year, month, day, hour, minute, second, _) => {
                text(&format!("{year:04}-{month:02}-{day:02}T{hour:02}:{minute:02}:{second:02}"))
            }
        },
    }
}
