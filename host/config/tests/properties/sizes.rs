//! Mappings and `${}` on input that they multiply. Each case would make gigabytes of a few megabytes.

use serde_json::{Value, json};
use stepwell_config::{Captured, Response, Scope};
use stepwell_contract::Result;

use crate::{read, with_step};

const MANY: usize = 20_000;

fn record(count: usize) -> Value {
    let (long, items) = ("x".repeat(1 << 20), vec![1; count]);
    let files: Vec<Value> = (0..count).map(|number| json!({ "path": format!("{number}.laz") })).collect();
    json!({ "asset": { "long": long, "items": items, "files": files } })
}

fn mappings(pairs: &[(&str, &str)]) -> Value {
    pairs.iter().map(|(source, target)| json!({ "source": source, "target": target })).collect()
}

/// Makes the step's config and payload, and takes the record's asset for its answer.
fn run(step: &Value, record: &Value) -> Result<()> {
    let connector = read(with_step(step.clone()).to_string().as_bytes()).0.unwrap();
    let (step, scope) = (&connector.triggers[0].steps[0], Scope::new(record, &Value::Null));
    step.prepare(scope)?;
    step.payload(scope)?;
    let response = Response { body: record["asset"].clone(), ..Response::default() };
    step.captures.apply(scope.with_response(&response), &mut Captured::default())
}

#[test]
fn a_value_that_is_repeated_for_each_item_is_refused_only_past_the_limit() {
    let (few, many) = (record(3), record(MANY));
    let each_item = ("asset.items[*]", "rows[*].id");
    for step in [
        json!({ "fieldMappings": mappings(&[each_item, ("asset.long", "rows[*].note")]) }),
        json!({ "fieldMappings": mappings(&[each_item, ("literal:1", "rows[*][${asset.long}]")]) }),
        json!({ "fieldMappings": mappings(&[("asset.long", "assets[${file.path}].note")]) }),
        json!({ "fieldMappings": mappings(&[("interpolate:a ${asset.long}", "assets[${file.path}].note")]) }),
        json!({ "url": "https://a.example/?${asset.long}=${asset.items}" }),
        json!({ "responseFieldMapping": mappings(&[("files", "$temp.rows"), ("long", "$temp.rows[*].note")]) }),
    ] {
        assert_eq!(run(&step, &few).map_err(|failure| failure.message), Ok(()), "{step}");
        assert_eq!(run(&step, &many).unwrap_err().code, "MappingTooLarge", "{step}");
    }
}

#[test]
fn a_value_that_a_config_names_many_times_is_refused_past_the_limit() {
    let (variable, record) = ("${asset.long}", record(1));
    for step in [
        json!({ "body": variable.repeat(3000) }),
        json!({ "body": vec![variable; 3000] }),
        json!({ "responseFieldMapping": mappings(&[("long", "asset.copy"); 3000]) }),
    ] {
        assert_eq!(run(&step, &record).unwrap_err().code, "MappingTooLarge");
    }
}
