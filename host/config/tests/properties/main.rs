//! Seeded property tests of the config language, through the crate's public interface.

#![allow(clippy::unwrap_used)]

mod clusters;
mod expressions;
mod flow;
mod keys;
mod origins;
mod reading;
mod reports;
mod sizes;
mod sources;

use proptest::test_runner::{Config, RngSeed};
use serde_json::{Value, json};
use stepwell_config::source::{Problems, Severity};
use stepwell_config::{Catalog, Connector, PluginDescription, RolePrefixes, read_connector};

fn seeded(cases: u32) -> Config {
    Config { cases, rng_seed: RngSeed::Fixed(20), failure_persistence: None, ..Config::default() }
}

fn catalog() -> Catalog {
    let schema = json!({ "type": "object", "properties": {
        "url": { "$ref": "#/$defs/url" }, "header": { "type": "string", "x-substitute": "header" }, "body": {},
    }, "$defs": { "url": { "type": "string", "x-destination": "http" } } });
    let description = json!({ "name": "probe", "version": "1", "steps": [{ "type": "probe", "schema": schema }] });
    let mut catalog = Catalog::default();
    PluginDescription::parse(&description.to_string())
        .unwrap()
        .steps
        .into_iter()
        .for_each(|step| catalog.insert(step.into()));
    catalog
}

fn read(bytes: &[u8]) -> (Option<Connector>, Problems, String) {
    thread_local!(static CATALOG: Catalog = catalog());
    let mut problems = Problems::default();
    let (text, connector) =
        CATALOG.with(|catalog| read_connector(bytes, catalog, &RolePrefixes::default(), &mut problems));
    (connector, problems, text)
}

fn with_step(step: Value) -> Value {
    json!({ "stepType": "probe", "triggers": [{ "resources": ["asset"], "events": ["create"], "steps": [step] }] })
}

/// The document with a value at a JSON Pointer, whose last key may be new.
fn with(mut document: Value, pointer: &str, value: Value) -> Value {
    let (holder, key) = pointer.rsplit_once('/').unwrap();
    document.pointer_mut(holder).unwrap()[key] = value;
    document
}

/// Each problem's severity, and its message with its help.
fn problems_of(document: &Value) -> Vec<(Severity, String)> {
    let (_, problems, _) = read(document.to_string().as_bytes());
    problems.iter().map(|problem| (problem.severity, format!("{}; {}", problem.message, problem.help))).collect()
}

#[track_caller]
fn assert_only(document: &Value, severity: Severity, words: &str) {
    let found = problems_of(document);
    assert!(matches!(&found[..], [(only, text)] if *only == severity && text.contains(words)), "{words}: {found:?}");
}
