use proptest::prelude::*;
use serde_json::{Value, json};
use stepwell_config::{Scope, ValueType, compare_numbers};
use stepwell_contract::Result;

use crate::{read, seeded, with_step};

const AWKWARD: &str = r#"([ /?#%&=+."'\\\r\nö港]|\$\{asset\.assetId\}|\.\.|[a-z]){0,8}"#;
const FRAGMENTS: &str = r#"(\$\{|\}|\[|\]|\.|\*|:|:number|asset|files|file\.path|\$temp|literal:|geoJson:|0|99999999999999999999|"|ö){0,9}"#;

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
    fn numbers_of_any_length_keep_their_digits_and_their_order(a: i128, b: i128, shift in 0usize..30) {
        let number = |text: String| ValueType::Number.coerce(&text.into(), "n").unwrap().as_number().unwrap().clone();
        prop_assert_eq!(number(a.to_string()).to_string(), a.to_string());
        let shifted = number(format!("{b}{}e-{shift}", "0".repeat(shift)));
        prop_assert_eq!(compare_numbers(&number(a.to_string()), &shifted), a.cmp(&b));
        prop_assert!(compare_numbers(&number(b.to_string()), &shifted).is_eq());
    }
}
