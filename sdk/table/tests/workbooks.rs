//! Sheets in the forms that the usual writers never give, and seeded property tests of the `.xlsx` reader.

#![allow(clippy::unwrap_used)]

use std::io::{Cursor, Write};

use proptest::prelude::*;
use proptest::test_runner::RngSeed;
use serde_json::{Value, json};
use stepwell_table::read::{self, Options};
use stepwell_table::{Answer, Join, Query, Result, Spelling};
use zip::write::{SimpleFileOptions, ZipWriter};

/// Its one record has the key `k`. Names have a prefix, and no row or cell says where it is. Style 1 has the `code`.
fn workbook(cell: &str, code: &str) -> Vec<u8> {
    let text = |text: &str| format!("<x:c t='inlineStr'><x:is><x:t>{text}</x:t></x:is></x:c>");
    let (header, key, code) = (text("key") + &text("value"), text("k"), quick_xml::escape::escape(code));
    let parts = [
        ("xl/workbook.xml", "<x:workbook><x:sheet name='One' r:id='a'/></x:workbook>".to_owned()),
        ("xl/_rels/workbook.xml.rels", "<Relationship Id='a' Type='x/worksheet' Target='/xl/One.xml'/>".to_owned()),
        ("xl/one.xml", format!("<x:sheetData><x:row>{header}</x:row><x:row>{key}{cell}</x:row></x:sheetData>")),
        ("xl/sharedStrings.xml", "<sst><si><t>港</t><rPh><t>みなと</t></rPh></si></sst>".to_owned()),
        (
            "xl/styles.xml",
            format!(
                "<numFmts><numFmt numFmtId='164' formatCode='{code}'/></numFmts><cellXfs><xf/><xf numFmtId='164'/></cellXfs>"
            ),
        ),
    ];
    let mut zip = ZipWriter::new(Cursor::new(Vec::new()));
    for (name, xml) in parts {
        zip.start_file(name, SimpleFileOptions::default()).unwrap();
        zip.write_all(xml.as_bytes()).unwrap();
    }
    zip.finish().unwrap().into_inner()
}

fn look_up(file: &[u8]) -> Result<Answer> {
    let fields = json!([{ "name": "value" }, { "name": "value", "type": "numberList" }]);
    let query = json!({ "match": { "field": "key", "keys": ["k"], "ignoreCase": false }, "fields": fields });
    let query: Query = serde_json::from_value(query).unwrap();
    let mut join = Join::new(&query, Spelling::default());
    read::table(&mut &file[..], &Options::default(), &mut join)?;
    join.finish(String::new())
}

#[test]
fn each_kind_of_cell_gives_its_value_or_a_warning() {
    for (cell, value, warnings) in [
        ("<x:c t='s'><x:v>0</x:v></x:c>", json!("港"), 0),
        ("<x:c t='d'><x:v>2025-03-04</x:v></x:c>", json!("2025-03-04"), 0),
        ("<x:c t='str'><x:f>A1</x:f><x:v>a&amp;&#98;</x:v></x:c>", json!("a&b"), 0),
        ("<x:c><x:f>1-1</x:f><x:v>0</x:v></x:c>", json!(0), 0),
        ("<x:c t='str'><x:f>A9</x:f><x:v/></x:c>", Value::Null, 0),
        ("<x:c t='str'><x:f>A9</x:f></x:c>", Value::Null, 1),
        ("<x:c t='e'><x:v>#NEW!</x:v></x:c>", Value::Null, 1),
    ] {
        let answer = look_up(&workbook(cell, "0")).unwrap();
        let found = answer.records[0].fields.get("value").cloned().unwrap_or_default();
        assert_eq!((found, answer.warnings.len()), (value, warnings), "{cell}");
    }
}

proptest! {
    #![proptest_config(ProptestConfig { rng_seed: RngSeed::Fixed(5), failure_persistence: None, ..Default::default() })]

    #[test]
    fn zeros_pad_a_number_and_leave_its_value_alone(number in 0u32..100_000, width in 6usize..12) {
        let answer = look_up(&workbook(&format!("<x:c s='1'><x:v>{number}</x:v></x:c>"), &"0".repeat(width))).unwrap();
        let expected = json!({ "value": format!("{number:0width$}"), "value:numberList": number });
        prop_assert_eq!(json!(answer.records[0].fields), expected);
    }

    #[test]
    fn no_format_loses_a_cell(
        code in r#"(0|#|\?|\.|,|%|E\+|/|;|"|\\|@|_|\*|ü| |General|yy|mm|d|h|ss|AM/PM|\[h\]|\[>5\]|\[\$€-407\]|\[){1,8}"#,
        number in "-?(0|0[.]5|7|45720[.]3|1e15|1e300|1e-300)",
    ) {
        let answer = look_up(&workbook(&format!("<x:c s='1'><x:v>{number}</x:v></x:c>"), &code)).unwrap();
        prop_assert_eq!(answer.records[0].fields.len(), 2);
    }

    #[test]
    fn a_damaged_workbook_gives_rows_or_an_error_that_says_why(at in 4usize..900, byte: u8) {
        let mut file = workbook("<x:c><x:v>7</x:v></x:c>", "0");
        let at = at % file.len();
        file[at] = byte;
        match look_up(&file) {
            Ok(answer) => prop_assert_eq!(&answer.records[0].fields["value"], &json!(7)),
            Err(error) => prop_assert!(error.message.contains("; "), "{error:?}"),
        }
    }
}
