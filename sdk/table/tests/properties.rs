//! Seeded property tests of the table readers.

#![allow(clippy::unwrap_used)]

use proptest::prelude::*;
use proptest::test_runner::RngSeed;
use serde_json::{Value, json};
use stepwell_table::read::{self, Options};
use stepwell_table::{Answer, Join, Query, Result, Spelling};

/// Gives a few bytes at a time, so that every state meets the end of a buffer.
struct Trickle<'a>(&'a [u8], usize);

impl std::io::Read for Trickle<'_> {
    fn read(&mut self, buffer: &mut [u8]) -> std::io::Result<usize> {
        let most = buffer.len().min(self.1);
        self.0.read(&mut buffer[..most])
    }
}

/// Looks up `value` for the keys `k0` to `k9`.
fn look_up(file: &[u8], type_name: Option<&str>) -> Result<Answer> {
    let keys: Vec<String> = (0..10).map(|number| format!("k{number}")).collect();
    let query = json!({ "match": { "field": "key", "keys": keys, "ignoreCase": false }, "fields": [{ "name": "value", "type": type_name }] });
    let query: Query = serde_json::from_value(query).unwrap();
    let mut join = Join::new(&query, Spelling::default());
    read::table(&mut Trickle(file, 7), &Options::default(), &mut join)?;
    join.finish(String::new())
}

fn values(answer: Answer) -> Vec<Value> {
    answer.records.into_iter().map(|record| record.fields.into_values().next().unwrap_or_default()).collect()
}

fn column(cells: &[String], delimiter: &str, line_end: &str) -> String {
    let row = |(number, cell): (usize, &String)| {
        format!("k{number}{delimiter}\"{}\"{line_end}", cell.replace('"', "\"\"").replace('\n', line_end))
    };
    format!(" Key {delimiter}VALUE{line_end}{}", cells.iter().enumerate().map(row).collect::<String>())
}

proptest! {
    #![proptest_config(ProptestConfig { rng_seed: RngSeed::Fixed(4), failure_persistence: None, ..Default::default() })]

    #[test]
    fn a_table_reads_the_same_however_it_was_saved(
        cells in prop::collection::vec("[a0ö][a-c ,;|\t\"\n]{0,8}[z7é]", 1..10),
        delimiter in "[,;\t|]",
        line_end in "\n|\r\n|\r",
        blank_rows in 0usize..3,
        encoding in 0usize..4,
    ) {
        let text = format!("Survey of 2025{}{}", line_end.repeat(blank_rows + 1), column(&cells, &delimiter, &line_end));
        let bytes: Vec<u8> = match encoding {
            0 => text.trim_end().into(),
            1 => format!("\u{feff}{text}{delimiter}{line_end}{line_end}").into(),
            2 => format!("\u{feff}{text}").encode_utf16().flat_map(u16::to_le_bytes).collect(),
            _ => text.chars().map(|each| each as u8).collect(),
        };
        let answer = look_up(&bytes, None).unwrap();
        prop_assert_eq!(&answer.records.last().unwrap().row, &json!(2 + blank_rows + cells.len()));
        prop_assert_eq!(values(answer), cells.into_iter().map(Value::from).collect::<Vec<_>>());
    }

    #[test]
    fn a_number_is_read_rightly_or_called_ambiguous(whole in 0u64..99_999_999, cut in 0u32..7, fraction in "[0-9]{0,4}", style in 0usize..5) {
        let (grouping, decimal) = [("", "."), (",", "."), (".", ","), ("\u{202f}", ","), ("", ",")][style];
        let digits = (whole / 10u64.pow(cut)).to_string();
        let groups: Vec<_> = digits.as_bytes().rchunks(3).rev().map(String::from_utf8_lossy).collect();
        let with_fraction = |whole: String, mark: &str| if fraction.is_empty() { whole } else { format!("{whole}{mark}{fraction}") };
        let (written, meant) = (with_fraction(groups.join(grouping), decimal), with_fraction(digits.clone(), "."));
        match look_up(column(std::slice::from_ref(&written), ";", "\n").as_bytes(), Some("number")) {
            Ok(answer) => prop_assert_eq!(values(answer), [json!(meant)]),
            Err(error) => prop_assert_eq!(error.code, "AmbiguousValue"),
        }
        let settled = look_up(column(&[written, format!("0{decimal}5")], ";", "\n").as_bytes(), Some("number")).unwrap();
        prop_assert_eq!(values(settled), [json!(meant), json!("0.5")]);
    }

    #[test]
    fn a_date_is_read_rightly_or_called_ambiguous(year in 1970..2060, month in 1..=12usize, day in 1..=28, style in 0usize..6) {
        let spell = |year: i32, month: usize, day: i32| {
            let name = &"JanFebMarAprMayJunJulAugSepOctNovDec"[3 * month - 3..3 * month];
            [
                format!("{day}/{month}/{year}"), format!("{month:02}/{day:02}/{year}"), format!("{day:02}.{month:02}.{year}"),
                format!("{year}/{month}/{day}"), format!("{day:02}-{name}-{:02}", year % 100), format!("{name} {day}, {year}"),
            ][style].clone()
        };
        let (written, meant) = (spell(year, month, day), json!(format!("{year}-{month:02}-{day:02}")));
        match look_up(column(std::slice::from_ref(&written), ",", "\n").as_bytes(), Some("date")) {
            Ok(answer) => prop_assert_eq!(&values(answer)[0], &meant),
            Err(error) => prop_assert!(error.code == "AmbiguousValue" && style < 2 && day <= 12, "{error:?}"),
        }
        let settled = look_up(column(&[written, spell(2025, 1, 25)], ",", "\n").as_bytes(), Some("date")).unwrap();
        prop_assert_eq!(&values(settled)[0], &meant);
    }

    #[test]
    fn any_bytes_give_rows_or_an_error_that_says_why(
        start in "(key,value\n|sep=|\\[\\[|\\{\"key\":|PK\u{3}\u{4})?",
        rest in "(k1|,|;|\"|\n|\r|=|\\]|\\}|1|-|:|\\.|T|ö|月| |am){0,24}",
        type_name in prop::option::of("number|date"),
    ) {
        match look_up(format!("{start}{rest}").as_bytes(), type_name.as_deref()) {
            Ok(answer) => prop_assert!(answer.records.len() as u64 <= answer.records_read),
            Err(error) => prop_assert!(error.message.contains("; "), "{error:?}"),
        }
    }
}
