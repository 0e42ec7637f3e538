//! Seeded property tests of the config language, through the crate's public interface.

#![allow(clippy::unwrap_used)]

mod clusters;
mod expressions;
mod reading;

use proptest::test_runner::{Config, RngSeed};
use serde_json::{Value, json};
use stepwell_config::source::Problems;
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
