//! Excel workbooks, read as a spreadsheet shows them.
//!
//! The parts are read here, and not by a library, since the libraries give either no cell's format or no stream of rows.

mod format;
mod package;
mod row;
mod sheet;
mod workbook;

use std::io::Read;

use super::grid::Grid;
use super::{Options, invalid};
use crate::{Error, Join, Result, listed, loose};
use package::Package;
use workbook::{Sheet, Workbook};

/// A zip file's index is at its end, so it cannot be streamed.
const MAX_WORKBOOK_BYTES: u64 = 48 * 1024 * 1024;

fn damaged(cause: impl std::fmt::Display) -> Error {
    invalid(format!("it cannot be read as .xlsx ({:.200}); save it again as .xlsx or CSV", cause.to_string()))
}

/// Reads the named sheet, or else the first visible one that has the columns.
pub fn read(file: &mut dyn Read, options: &Options, join: &mut Join) -> Result<()> {
    let mut bytes = Vec::new();
    if file.take(MAX_WORKBOOK_BYTES + 1).read_to_end(&mut bytes)? as u64 > MAX_WORKBOOK_BYTES {
        return Err(invalid("it is larger than the limit of 48 MiB for .xlsx; save it as CSV, which has none"));
    }
    let mut package = Package::open(bytes)?;
    let workbook = Workbook::read(&mut package)?;
    let is_wanted = |sheet: &&Sheet| options.sheet.map_or(sheet.is_visible, |name| loose(name) == loose(&sheet.name));
    let mut misses = Vec::new();
    for each in workbook.sheets.iter().filter(is_wanted) {
        match sheet::read(&mut package, &workbook, &each.path, Grid::new(options, join)) {
            Err(error) if error.code == "MissingColumn" => {
                misses.push(format!("in the sheet `{}`, {}", each.name, error.message))
            }
            read => return read,
        }
    }
    if misses.is_empty() {
        let names = listed(workbook.sheets.iter().map(|sheet| &sheet.name));
        return Err(invalid(format!("it has no such sheet; set `sheet` to one of: {names}")));
    }
    Err(Error::new("MissingColumn", misses[..misses.len().min(3)].join(". And ")))
}
