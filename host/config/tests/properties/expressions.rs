use proptest::prelude::*;
use serde_json::{Value, json};
use stepwell_config::source::Severity;
use stepwell_config::{Scope, ValueType, compare_numbers};
use stepwell_contract::Result;

use crate::{assert_only, problems_of, read, seeded, with_step};

const AWKWARD: &str = r#"([ /?#%&=+."'\\\r\nö港]|\$\{asset\.assetId\}|\.\.|[a-z]){0,8}"#;
const FRAGMENTS: &str = r#"(\$\{|\}|\[|\]|\.|\*|:|:number|asset|files|file\.path|\$temp|literal:|geoJson:|0|99999999999999999999|"|ö){0,9}"#;

const CALL_FRAGMENTS: &str = r#"( ?\| ?|default|lower|replace|truncate|split|join|date|json|slug|m|\(|\)|'|"|,|\}|\$\{|\[|\]|:number|asset\.assetName|'%F'|3|ö){0,10}"#;

fn config_for(step: Value, name: &str) -> Result<Value> {
    let connector = read(with_step(step).to_string().as_bytes()).0.unwrap();
    let record = json!({ "asset": { "assetId": "other", "assetName": name } });
    connector.triggers[0].steps[0].prepare(Scope::new(&record, &Value::Null)).map(|call| call.config)
}

proptest! {
    #![proptest_config(seeded(300))]

    #[test]
    fn a_value_in_a_url_is_one_segment_and_one_query_value(name in AWKWARD) {
        let config = config_for(json!({ "url": "https://a.example/x/${asset.assetName}/y?q=${asset.assetName}&z=1" }), &name);
        prop_assert_eq!(config.is_err(), name.trim().is_empty() || name == "." || name == "..");
        if let Ok(config) = config {
            let url = url::Url::parse(config["url"].as_str().unwrap()).unwrap();
            let decode = |segment| percent_encoding::percent_decode_str(segment).decode_utf8().unwrap().into_owned();
            prop_assert_eq!(url.path_segments().unwrap().map(decode).collect::<Vec<_>>(), ["x", &name, "y"]);
            prop_assert_eq!(url.query_pairs().map(|(_, value)| value.into_owned()).collect::<Vec<_>>(), [&name, "1"]);
        }
    }

    #[test]
    fn a_value_in_a_body_comes_out_as_it_went_in(name in AWKWARD) {
        let config = config_for(json!({ "body": { "a": "${asset.assetName}", "b": ["<${asset.assetName}>"] } }), &name).unwrap();
        prop_assert_eq!(&config["body"], &json!({ "a": name, "b": [format!("<{name}>")] }));
    }

    #[test]
    fn a_header_takes_any_value_but_one_with_a_line_break(name in AWKWARD) {
        prop_assert_eq!(config_for(json!({ "header": "${asset.assetName}" }), &name).is_err(), name.contains(['\r', '\n']));
    }

    #[test]
    fn any_mapping_is_either_reported_or_can_be_evaluated(source in FRAGMENTS, target in FRAGMENTS) {
        let mappings = json!([{ "source": source, "target": target }]);
        let (connector, problems, text) = read(with_step(json!({ "fieldMappings": mappings })).to_string().as_bytes());
        prop_assert_eq!(connector.is_none(), problems.render("c.json", &text, false).contains("error: "));
        let record = json!({ "asset": { "files": [{ "path": "a.b" }] } });
        for step in connector.iter().flat_map(|connector| connector.steps()) {
            let built = step.payload(Scope::new(&record, &Value::Null));
            prop_assert!(built.map_or_else(|failure| !failure.message.is_empty(), |payload| payload.is_object() || payload.is_array()));
        }
    }

    #[test]
    fn any_functions_are_either_reported_or_can_be_evaluated(calls in CALL_FRAGMENTS, name in AWKWARD) {
        let text = format!("${{asset.assetName |{calls}}}");
        let mappings = json!([{ "source": "literal:1", "target": format!("a[{text}].b") }]);
        let record = json!({ "asset": { "assetName": name } });
        for step in [json!({ "body": text }), json!({ "fieldMappings": mappings })] {
            let (connector, problems, _) = read(with_step(step).to_string().as_bytes());
            prop_assert_eq!(connector.is_none(), problems.has_errors());
            for step in connector.iter().flat_map(|connector| connector.steps()) {
                let scope = Scope::new(&record, &Value::Null);
                let failures = [step.payload(scope).err(), step.prepare(scope).err()];
                prop_assert!(failures.iter().flatten().all(|failure| failure.message.contains("asset.")));
            }
        }
    }

    #[test]
    fn any_text_in_quotes_is_one_argument(text in r#"([|})(,'"\\ ö]|\$\{|:number){0,8}"#) {
        for quoted in [json!(text).to_string(), format!("'{}'", text.replace('\'', "''"))] {
            let config = config_for(json!({ "body": [format!("<${{asset.none | default({quoted})}}>")] }), "").unwrap();
            prop_assert_eq!(&config["body"][0], &format!("<{text}>"));
        }
    }

    #[test]
    fn a_slug_is_words_with_single_hyphens_and_its_own_slug(name in "\\PC{0,12}") {
        let config = config_for(json!({ "body": ["${asset.assetName | slug}", "${asset.assetName | slug | slug}"] }), &name).unwrap();
        let slug = config["body"][0].as_str().unwrap();
        prop_assert_eq!(&config["body"][1], slug);
        prop_assert!(slug.is_empty() || slug.split('-').all(|word| !word.is_empty()));
        prop_assert!(slug.chars().all(|found| matches!(found, 'a'..='z' | '0'..='9' | '-') || !found.is_ascii()));
    }

    #[test]
    fn numbers_of_any_length_keep_their_digits_and_their_order(a: i128, b: i128, shift in 0usize..30) {
        let number = |text: String| ValueType::Number.coerce(&text.into(), "n").unwrap().as_number().unwrap().clone();
        prop_assert_eq!(number(a.to_string()).to_string(), a.to_string());
        let shifted = number(format!("{b}{}e-{shift}", "0".repeat(shift)));
        prop_assert_eq!(compare_numbers(&number(a.to_string()), &shifted), a.cmp(&b));
        prop_assert!(compare_numbers(&number(b.to_string()), &shifted).is_eq());
    }
}

fn with_variable(text: &str) -> Value {
    let security = json!({ "type": "ApiKey", "secretArn": "stepwell:key" });
    with_step(json!({ "body": format!("${{{text}}}"), "securityConfig": security }))
}

#[test]
fn a_wrong_call_is_an_error_with_a_fix() {
    let too_many = format!("asset.a{}", " | trim".repeat(17));
    for (text, words) in [
        ("asset.a | lowr", "no function `lowr`; did you mean `lower`?"),
        ("asset.a|Upper", "did you mean `upper`?"),
        ("asset.a | toJson", "did you mean `json`?"),
        ("asset.a | trim | shout", "no function `shout`; use one of: default, lower"),
        ("asset.a | pad(3)", "no function `pad`"),
        ("asset.assetName | shout", "no function `shout`"),
        ("eventName | shout", "no function `shout`"),
        ("asset.a || 'b'", "write `| default('none')`"),
        ("asset.a | default: 'b'", "cannot follow `default`"),
        ("asset.a | truncate 5", "put arguments in ( )"),
        ("asset.a | truncate", "one whole number above 0; write it like `truncate(40)`"),
        ("asset.a | truncate('5')", "one whole number"),
        ("asset.a | truncate(-1)", "one whole number"),
        ("asset.a | lower(1)", "`lower` takes no arguments"),
        ("asset.a | replace('a')", "two texts in quotes"),
        ("asset.a | replace(a, b)", "two texts in quotes"),
        ("asset.a | replace('a', 'b)", "arguments of `replace` cannot be read"),
        ("asset.a | split('')", "which is not empty"),
        ("asset.a | default", "one value or variable"),
        ("asset.a | default(none)", "text goes in quotes"),
        ("asset.a | default(aset.b)", "did you mean `asset`?"),
        ("asset.a | date('YYYY-MM-DD')", "it has no `%` code"),
        ("asset.a | date('%!')", "is not a format for `date`"),
        ("asset.a | date('%F', 'Europe/Berlinn')", "did you mean `Europe/Berlin`?"),
        ("asset.a | trim:numbr", "did you mean `number`?"),
        ("secret.key | base64", "functions cannot work on a secret"),
        ("asset.a | default(secret.key)", "functions cannot work on a secret"),
        (&too_many, "at most 16 functions"),
    ] {
        assert_only(&with_variable(text), Severity::Error, words);
    }
}

#[test]
fn what_may_be_a_name_does_not_stop_a_stored_connector() {
    for text in ["asset.a | data", "secret.key|lower", "asset.a | trim | b"] {
        let (_, problems, _) = read(with_variable(text).to_string().as_bytes());
        assert!(problems.has_errors() && problems.first_flaw().is_none(), "{text}");
    }
    assert_only(&with_variable("asset.size | m"), Severity::Warning, "write `asset['size | m']`");
    for text in ["asset.a|b", "asset.high|low", "asset['size | m']", "file.path | default('none')"] {
        assert_eq!(problems_of(&with_variable(text)), [], "{text}");
    }
}

#[test]
fn a_mistake_that_a_default_would_hide_is_a_warning() {
    assert_only(&with_variable("asset.name | default('x')"), Severity::Warning, "did you mean `assetName`?");
    assert_only(&with_variable("$temp.id | default('x')"), Severity::Warning, "no earlier step captures it");
    let bare = with_step(json!({ "fieldMappings": [{ "source": "asset.berth | slug", "target": "id" }] }));
    assert_only(&bare, Severity::Warning, "write `${asset.berth | slug}`");
}
