use proptest::prelude::*;
use serde_json::{Value, json};
use stepwell_config::source::{Problems, decode, parse_json};

use crate::{read, seeded, with_step};

/// Keys and words of the format, so that random documents get past its first level.
const WORDS: &str = "(triggers|steps|resources|events|asset|create|filter|metadataAttributes|\\$regex|output|derivedFiles|uri\
    |securityConfig|type|ApiKey|parameterDefinitions|default|number|fieldMappings|source|target|payload|fields|url|sleepTime|ö\\PC)";

fn any_json() -> impl Strategy<Value = Value> {
    let leaf = prop_oneof![
        Just(Value::Null),
        any::<bool>().prop_map(Value::from),
        any::<i64>().prop_map(Value::from),
        WORDS.prop_map(Value::from)
    ];
    leaf.prop_recursive(5, 40, 4, |inner| {
        let object = prop::collection::vec((WORDS, inner.clone()), 0..4).prop_map(Value::from_iter);
        prop_oneof![1 => prop::collection::vec(inner, 0..3).prop_map(Value::from), 3 => object]
    })
}

fn saved_as(text: &str, form: usize) -> Vec<u8> {
    let marked = format!("\u{feff}{text}");
    match form {
        0 => marked.into_bytes(),
        1 => text.replace('\n', "\r\n").into_bytes(),
        2 => text.replace('\n', "\r").into_bytes(),
        3 => marked.encode_utf16().flat_map(u16::to_le_bytes).collect(),
        4 => marked.encode_utf16().flat_map(u16::to_be_bytes).collect(),
        5 => text.encode_utf16().flat_map(u16::to_le_bytes).collect(),
        _ => marked.chars().flat_map(|each| u32::from(each).to_le_bytes()).collect(),
    }
}

proptest! {
    #![proptest_config(seeded(300))]

    #[test]
    fn a_file_reads_the_same_however_it_was_saved(value in any_json(), form in 0usize..7) {
        let mut problems = Problems::default();
        let text = decode(&saved_as(&format!("{value:#}"), form), 1 << 20, &mut problems);
        prop_assert_eq!(parse_json(&text, &mut problems).unwrap().to_value(), value);
        prop_assert_eq!(problems.iter().count(), 0);
    }

    #[test]
    fn any_document_gives_a_plan_or_an_error_with_a_place(step in any_json(), trigger in any_json()) {
        let mut document = with_step(step);
        document["triggers"].as_array_mut().unwrap().push(trigger);
        for document in [document.clone(), json!({ "stepType": "probe", "triggers": [document["triggers"][0]] })] {
            let (connector, problems, text) = read(format!("{document:#}").as_bytes());
            prop_assert_eq!(connector.is_none(), problems.has_errors());
            prop_assert!(problems.iter().all(|problem| problem.end <= text.len() && !problem.help.is_empty()));
            prop_assert_eq!(problems.render("c.json", &text, false).matches("--> c.json:").count(), problems.iter().count());
        }
    }

    #[test]
    fn a_damaged_file_is_reported_on_one_of_its_lines(at: prop::sample::Index, junk: [u8; 2], cut: bool) {
        let mut bytes = format!("{:#}", with_step(json!({ "body": { "name": "Kai Süd ${asset.assetName}" } }))).into_bytes();
        let at = at.index(bytes.len());
        bytes.splice(at..if cut { bytes.len() } else { at + 1 }, junk);
        let (connector, problems, text) = read(&bytes);
        prop_assert_eq!(connector.is_none(), problems.render("c.json", &text, false).contains("error: "));
        prop_assert!(problems.located("c.json", &text).iter().all(|problem| problem.line <= text.split('\n').count()));
    }
}
