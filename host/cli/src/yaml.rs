//! Writes JSON values as YAML that every reader takes the same way, with each number's digits intact.

use serde_json::Value;

/// Words that YAML 1.1 reads as something other than text.
const KEYWORDS: [&str; 9] = ["y", "n", "yes", "no", "on", "off", "true", "false", "null"];

pub fn document(value: &Value) -> String {
    format!("---\n{}\n", block(value).join("\n"))
}

fn is_nested(value: &Value) -> bool {
    value.as_object().is_some_and(|members| !members.is_empty())
        || value.as_array().is_some_and(|items| !items.is_empty())
}

fn block(value: &Value) -> Vec<String> {
    let indented = |value: &Value| block(value).into_iter().map(|line| format!("  {line}"));
    let item = |item: &Value| {
        indented(item)
            .enumerate()
            .map(|(index, line)| if index == 0 { format!("-{}", &line[1..]) } else { line })
            .collect::<Vec<_>>()
    };
    let member = |(key, value): (&String, &Value)| match is_nested(value) {
        true => [format!("{}:", scalar(key))].into_iter().chain(indented(value)).collect(),
        false => vec![format!("{}: {}", scalar(key), block(value).concat())],
    };
    match value {
        Value::Object(members) if is_nested(value) => members.iter().flat_map(member).collect(),
        Value::Array(items) if is_nested(value) => items.iter().flat_map(item).collect(),
        Value::String(text) => vec![scalar(text)],
        other => vec![other.to_string()],
    }
}

fn scalar(text: &str) -> String {
    let is_plain = text.starts_with(char::is_alphabetic)
        && !text.ends_with(' ')
        && text.chars().all(|each| each.is_alphanumeric() || " _-./".contains(each))
        && !KEYWORDS.iter().any(|keyword| text.eq_ignore_ascii_case(keyword));
    if is_plain {
        return text.to_owned();
    }
    // JSON leaves some characters bare that YAML refuses or takes for a line break.
    let is_unsafe = |each: char| {
        each.is_control() || matches!(each, '\u{2028}' | '\u{2029}' | '\u{feff}' | '\u{fffe}' | '\u{ffff}')
    };
    Value::from(text)
        .to_string()
        .chars()
        .map(|each| if is_unsafe(each) { format!("\\u{:04x}", u32::from(each)) } else { each.to_string() })
        .collect()
}

#[cfg(test)]
mod tests {
    use proptest::prelude::*;
    use proptest::test_runner::RngSeed;
    use serde_json::Value;
    use stepwell_config::source::{Problems, parse_yaml};

    fn any_json() -> impl Strategy<Value = Value> {
        let text = || "(007|no|null|1e3|<<|- |: | #|\\$\\{a\\}|\"|\\\\|\n|\u{85}|ö|[a-z ]|.){0,4}";
        let number = any::<i128>().prop_map(|number| Value::Number(format!("{number}.10").parse().unwrap()));
        let leaf =
            prop_oneof![Just(Value::Null), any::<bool>().prop_map(Value::from), number, text().prop_map(Value::from)];
        leaf.prop_recursive(4, 30, 4, move |inner| {
            prop_oneof![
                prop::collection::vec(inner.clone(), 0..3).prop_map(Value::from),
                prop::collection::vec((text(), inner), 0..4).prop_map(Value::from_iter)
            ]
        })
    }

    proptest! {
        #![proptest_config(ProptestConfig { rng_seed: RngSeed::Fixed(3), failure_persistence: None, ..Default::default() })]

        #[test]
        fn what_is_written_reads_back_the_same(spec in any_json()) {
            let value = Value::from_iter([("spec", spec)]);
            prop_assert_eq!(parse_yaml(&super::document(&value), &mut Problems::default())[0].to_value(), value);
        }

        #[test]
        fn a_damaged_document_is_read_or_reported(spec in any_json(), at: prop::sample::Index, junk in "[\\[\\]{}&*:\\-\t\n?|>!ö ]{1,3}") {
            let mut text = super::document(&Value::from_iter([("spec", spec)]));
            text.insert_str(text.floor_char_boundary(at.index(text.len())), &junk);
            let mut problems = Problems::default();
            let documents = parse_yaml(&text, &mut problems);
            prop_assert!(documents.is_empty() || !problems.has_errors());
            prop_assert_eq!(problems.render("r.yaml", &text, false).matches("--> r.yaml:").count(), problems.iter().count());
        }
    }
}
