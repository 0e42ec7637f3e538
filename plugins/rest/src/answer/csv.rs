//! CSV as a list of objects, with the header's names and each cell as text.

use std::collections::HashSet;

use csv_core::{ReadFieldResult, Reader, ReaderBuilder};
use stepwell_sdk::prelude::*;

/// In order of preference when several fit: a comma may also be a decimal one.
const DELIMITERS: [u8; 4] = *b"\t;,|";
/// How many rows are looked at to tell the delimiter and the header.
const SAMPLE_ROWS: usize = 50;
const MAX_COLUMNS: usize = 16_384;

struct Row {
    /// From 1, without blank lines.
    number: usize,
    cells: Vec<String>,
}

impl Row {
    fn filled(&self) -> usize {
        self.cells.iter().filter(|cell| !cell.is_empty()).count()
    }
}

struct Rows<'a> {
    rest: &'a [u8],
    parser: Reader,
    number: usize,
}

impl<'a> Rows<'a> {
    fn new(text: &'a str, delimiter: u8) -> Self {
        Self {
            rest: text.trim_end_matches(['\r', '\n', '\0', '\u{1a}']).as_bytes(),
            parser: ReaderBuilder::new().delimiter(delimiter).build(),
            number: 0,
        }
    }

    /// The next that has anything in it.
    fn next_row(&mut self) -> Result<Option<Row>, String> {
        while !self.rest.is_empty() {
            self.number += 1;
            let row = Row { number: self.number, cells: self.cells()? };
            if row.filled() > 0 {
                return Ok(Some(row));
            }
        }
        Ok(None)
    }

    fn cells(&mut self) -> Result<Vec<String>, String> {
        let (mut cells, mut cell, mut buffer) = (Vec::new(), Vec::new(), [0; 256]);
        while cells.len() < MAX_COLUMNS {
            // At the end, a line break closes the last row. If it does not, a quote is still open.
            let is_end = self.rest.is_empty();
            let (result, read, written) = self.parser.read_field(if is_end { b"\n" } else { self.rest }, &mut buffer);
            self.rest = self.rest.get(read..).unwrap_or_default();
            cell.extend(&buffer[..written]);
            match result {
                ReadFieldResult::Field { record_end } => {
                    cells.push(text_of(&std::mem::take(&mut cell)));
                    if record_end {
                        return Ok(cells);
                    }
                }
                _ if is_end => {
                    return Err(format!("row {} opens a quote that is never closed; check the server", self.number));
                }
                _ => {}
            }
        }
        Err(format!("row {} has more than {MAX_COLUMNS} cells; ask for fewer", self.number))
    }
}

fn text_of(cell: &[u8]) -> String {
    let text = String::from_utf8_lossy(cell);
    let text = text.trim_matches(|found: char| found.is_whitespace() || matches!(found, '\u{200b}' | '\u{feff}'));
    // Excel writes ="007" to keep zeros, and a quote after a space is not one to the parser.
    let opened = text.strip_prefix("=\"").or(text.strip_prefix('"').filter(|_| cell.starts_with(b" ")));
    opened.and_then(|inner| inner.strip_suffix('"')).unwrap_or(text).replace("\r\n", "\n").replace('\r', "\n")
}

fn sample(text: &str, delimiter: u8) -> Vec<Row> {
    let mut rows = Rows::new(text, delimiter);
    std::iter::from_fn(|| rows.next_row().ok().flatten()).take(SAMPLE_ROWS).collect()
}

/// The one that splits the most rows into equally many cells.
fn likeliest_delimiter(text: &str) -> u8 {
    let evenness = |delimiter: &u8| {
        let rows = sample(text, *delimiter);
        let as_wide = |row: &Row| rows.iter().filter(|other| other.cells.len() == row.cells.len()).count();
        let most = rows.iter().filter(|row| row.cells.len() > 1).map(as_wide).max().unwrap_or(0);
        // With one column, a comma is the one that would have been quoted in a value.
        if 2 * most > rows.len() || most > 1 { (most, false) } else { (0, *delimiter == b',') }
    };
    DELIMITERS.into_iter().rev().max_by_key(evenness).unwrap_or(b',')
}

/// The first row, unless it is a title: one that has under half as many filled cells as a later one, or only one.
fn header_in(sample: Vec<Row>) -> Option<Row> {
    let most = sample.iter().map(Row::filled).max()?;
    let wide_rows = sample.iter().filter(|row| row.filled() > 1).count();
    let is_title = |row: &Row| wide_rows > 1 && (row.filled() == 1 || 2 * row.filled() < most);
    sample.into_iter().find(|row| !is_title(row))
}

/// Gives JSON text. An `Err` is the place, the cause and the fix.
pub fn read(mut text: &str, delimiter: Option<&str>) -> Result<String, String> {
    let mut delimiter = match delimiter.map(str::as_bytes) {
        None => None,
        Some([only]) => Some(*only),
        Some(_) => return Err("`responseFormat.delimiter` must be one ASCII character".into()),
    };
    let first_line = text.split(['\r', '\n']).next().unwrap_or_default();
    if let [b's' | b'S', b'e' | b'E', b'p' | b'P', b'=', declared] = first_line.trim_matches('"').as_bytes() {
        (delimiter, text) = (Some(*declared), &text[first_line.len()..]);
    }
    let delimiter = delimiter.unwrap_or_else(|| likeliest_delimiter(text));
    let mut rows = Rows::new(text, delimiter);
    let Some(header) = header_in(sample(text, delimiter)) else { return rows.next_row().map(|_| "[]".into()) };
    let mut seen = HashSet::new();
    if let Some(twice) = header.cells.iter().find(|name| !name.is_empty() && !seen.insert(*name)) {
        return Err(format!(
            "two columns have the name `{twice:.80}`; ask for one of them, or read the answer as `text`"
        ));
    }

    let mut json = String::from("[");
    while let Some(row) = rows.next_row()? {
        if row.number <= header.number {
            continue;
        }
        if row.cells.iter().skip(header.cells.len()).any(|cell| !cell.is_empty()) {
            let (number, width, wanted) = (row.number, row.cells.len(), header.cells.len());
            return Err(format!(
                "row {number} has {width} cells and the header has {wanted}; check `responseFormat.delimiter`"
            ));
        }
        let cells = header.cells.iter().zip(row.cells).filter(|(name, cell)| !name.is_empty() && !cell.is_empty());
        json.push_str(if json.len() > 1 { "," } else { "" });
        json.push_str(&cells.collect::<Value>().to_string());
    }
    Ok(json + "]")
}

#[cfg(test)]
mod tests {
    use proptest::prelude::*;
    use proptest::test_runner::RngSeed;

    use super::*;

    fn rows(text: &str) -> Value {
        serde_json::from_str(&read(text, None).unwrap()).unwrap()
    }

    #[test]
    fn titles_empty_rows_and_a_declared_delimiter_are_passed_over() {
        let expected = json!([{ "berth": "007", "depth": "12,5" }, { "berth": "8" }]);
        for text in [
            "berth;depth\n007;12,5\n8;\n",
            "sep=;\r\nSoundings;\r\n;\r\nberth ; depth\r\n=\"007\";12,5\r\n\r\n8\r\n;\r\n",
            "Soundings\r,berth,depth,\r,007,\"12,5\",\r,8,,",
        ] {
            assert_eq!(rows(text), expected, "{text:?}");
        }
        assert_eq!(rows("berth\nnorth; inner\nsouth\n"), json!([{ "berth": "north; inner" }, { "berth": "south" }]));
        assert_eq!(rows("berth,depth\n"), json!([]));
    }

    #[test]
    fn a_row_that_cannot_be_placed_is_refused() {
        for (text, cause) in
            [("a,b\n1,2\n3,4,5", "row 3 has 3"), ("a,b\n1,\"2\n3,4", "row 2 opens"), ("a,a\n1,2", "`a`")]
        {
            assert!(read(text, None).unwrap_err().contains(cause), "{text}");
        }
    }

    proptest! {
        #![proptest_config(ProptestConfig { rng_seed: RngSeed::Fixed(1), failure_persistence: None, ..Default::default() })]

        #[test]
        fn quoted_cells_are_read_back_under_any_delimiter(
            cells in prop::collection::vec(["x[a-zé,;|\t\n\" ]{0,300}x", "x[a-z,;\"]{0,4}x"], 1..5),
            delimiter in "[,;|\t]",
            ending in "\r\n|\n|\r",
        ) {
            let line = |row: &[String; 2]| row.each_ref().map(|cell| format!("\"{}\"", cell.replace('"', "\"\""))).join(&delimiter);
            let text = format!("a{delimiter}b{ending}{}", cells.iter().map(line).collect::<Vec<_>>().join(&ending));
            let expected: Value = cells.iter().map(|[a, b]| json!({ "a": a, "b": b })).collect();
            prop_assert_eq!(serde_json::from_str::<Value>(&read(&text, Some(&delimiter)).unwrap()).unwrap(), expected);
        }

        #[test]
        fn any_text_gives_a_list_or_is_refused(text in "(sep=|[ab,;\"=é \r\n]){0,20}") {
            prop_assert!(read(&text, None).ok().is_none_or(|json| serde_json::from_str::<Vec<Value>>(&json).is_ok()));
        }
    }
}
