//! Resource files, and the mappings and `${}` within connectors.

use serde_json::{Value, json};
use stepwell_config::source::{Problems, decode, parse_yaml};
use stepwell_config::{Catalog, Connector, PluginDescription, RolePrefixes, Scope, read_connector, read_documents};

thread_local!(static CATALOG: Catalog = catalog());

fn catalog() -> Catalog {
    let program = json!({ "x-jq": { "functions": "length/0 map/1", "variables": ["v"] } });
    let fields = json!({ "url": { "type": "string", "x-destination": "http" }, "body": {}, "jq": program });
    let step = json!({ "type": "probe", "schema": { "type": "object", "properties": fields } });
    let description = json!({ "name": "probe", "version": "1", "steps": [step] }).to_string();
    let mut catalog = Catalog::default();
    for step in PluginDescription::parse(&description).unwrap().steps {
        catalog.insert(step.into());
    }
    catalog
}

fn evaluate(connector: &Connector) {
    let files = json!([{ "path": "a/b.ply", "size": 7, "metadataAttributes": { "n": "1e3" } }, { "path": "ö" }]);
    let asset =
        json!({ "assetName": "../ö?#", "files": files, "metadataAttributes": { "n": -1.5, "list": [[0], null] } });
    let record = json!({ "asset": asset, "file": files[0] });
    for step in connector.steps() {
        let scope = || Scope::new(&record, &Value::Null);
        let failures = [step.payload(scope()).err(), step.prepare(scope()).err()];
        assert!(failures.iter().flatten().all(|failure| !failure.message.is_empty()));
    }
}

fn assert_all_are_shown(problems: &Problems, text: &str) {
    assert!(problems.iter().all(|problem| problem.end <= text.len() && !problem.help.is_empty()));
    assert!(problems.render("file", text, false).contains("error: ") || !problems.has_errors());
}

/// Three lines: a mapping's source, its target, and text that is taken both as one with `${}` and as a jq program.
pub fn expressions(input: &[u8]) {
    let input = String::from_utf8_lossy(input);
    let [source, target, text] = input.splitn(3, '\n').collect::<Vec<_>>()[..] else { return };
    let mappings = json!([{ "source": source, "target": target }]);
    for step in [
        json!({ "fieldMappings": mappings }),
        json!({ "body": text }),
        json!({ "jq": text }),
        json!({ "url": format!("https://{text}") }),
    ] {
        let trigger = json!({ "resources": ["file"], "events": ["upload"], "steps": [step] });
        let (config, mut problems) = (json!({ "stepType": "probe", "triggers": [trigger] }), Problems::default());
        let (text, connector) = CATALOG.with(|catalog| {
            read_connector(config.to_string().as_bytes(), catalog, &RolePrefixes::default(), &mut problems)
        });
        assert_eq!(connector.is_none(), problems.has_errors());
        assert_all_are_shown(&problems, &text);
        connector.iter().for_each(evaluate);
    }
}

pub fn resources(input: &[u8]) {
    let mut problems = Problems::default();
    let text = decode(input, 1 << 20, &mut problems);
    let nodes = parse_yaml(&text, &mut problems);
    let documents = CATALOG.with(|catalog| read_documents(&nodes, catalog, &RolePrefixes::default(), &mut problems));
    assert_all_are_shown(&problems, &text);
    documents.iter().flat_map(|document| &document.connector).for_each(evaluate);
}
