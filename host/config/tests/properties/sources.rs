use serde_json::{Value, json};
use stepwell_config::Scope;
use stepwell_config::source::Severity::{Error, Warning};

use crate::{assert_only, problems_of, read, with, with_step};

fn mapping(source: &str) -> Value {
    with_step(json!({ "fieldMappings": [{ "source": source, "target": "to" }] }))
}

/// What the source writes on a file's event, and the run's warnings.
fn mapped(source: &str) -> (Value, Vec<String>) {
    let connector = read(mapping(source).to_string().as_bytes()).0.unwrap();
    let attributes = json!({ "depth": "12.50", "Site_Code": "007" });
    let file = json!({ "path": "a.laz", "size": 3 });
    let asset =
        json!({ "assetId": "asset-1", "assetName": "Pier 4", "metadataAttributes": attributes, "files": [file] });
    let record =
        json!({ "project": { "projectId": "project-1" }, "asset": asset, "file": file, "record": { "a:number": "x" } });
    let run = json!({ "eventName": "upload", "system": { "timestamp": "noon" }, "$temp": null });
    let (step, scope) = (&connector.triggers[0].steps[0], Scope::new(&record, &run));
    (step.payload(scope).unwrap()["to"].clone(), step.payload_gaps(scope))
}

#[test]
fn a_source_gives_its_value() {
    for (source, value) in [
        ("asset.depth:number", "12.50"),
        ("asset.metadataAttributes.depth:numberList", "[12.50]"),
        ("asset.files[*].size:string", r#"["3"]"#),
        ("record.a:number", r#""x""#),
        ("system:event", r#""upload""#),
        ("system.event", r#""upload""#),
        ("interpolate:on ${system:event}", r#""on upload""#),
        ("system:timestamp", r#""noon""#),
        ("file.assetId", r#""asset-1""#),
        ("file.projectId", r#""project-1""#),
    ] {
        let (found, gaps) = mapped(source);
        assert_eq!((found.to_string().as_str(), gaps), (value, Vec::new()), "{source}");
    }
}

#[test]
fn a_source_that_cannot_give_what_is_meant_is_told_of_with_the_fix() {
    for (source, fix) in [
        ("asset.name", "`assetName`"),
        ("asset.id", "`assetId`"),
        ("asset.asset_name", "`assetName`"),
        ("project.name", "`projectName`"),
        ("asset.files[*].fileName", "`name`"),
        ("asset.metadata.depth", "`metadataAttributes`"),
        ("geoJson:asset.geolocation", "`geoLocation`"),
        ("asset.files.path", "`files[*]`"),
        ("asset.files[0].path:basename", "end the path at `path`"),
        ("asset.assetName.first", "end the path at `assetName`"),
        ("asset.depth:number", "`${asset.depth:number}`"),
        ("asset.depth:int", "`:number`"),
        ("system.time", "`timestamp`"),
        ("invocation.invocationId", "callbackUrl"),
        ("file.path", "use a trigger on `file`"),
        ("files[*].path", "`asset.files`"),
        ("record.depth", "use a trigger on `stream`"),
        ("$temp.id", "responseFieldMapping"),
    ] {
        assert_only(&mapping(source), Warning, fix);
    }
    let declared = with(
        mapping("parameters.fromat"),
        "/triggers/0/parameterDefinitions",
        json!({ "format": { "type": "string" } }),
    );
    assert_only(&declared, Warning, "did you mean `format`?");
    assert_only(&mapping("system:user"), Error, "system:event, system:timestamp");
}

#[test]
fn a_source_that_may_have_a_value_is_not() {
    for source in
        ["asset.depth", "asset.metadataAttributes.name", "asset.files[*].site", "parameters.any", "system:event"]
    {
        assert_eq!(problems_of(&mapping(source)), [], "{source}");
    }
    let steps = json!([{ "responseFieldMapping": [{ "source": "id", "target": "$temp.id" }] }, {}]);
    let on = |resource| json!({ "resources": [resource], "events": ["create"], "steps": steps });
    let mappings = json!([{ "source": "file.path", "target": "a" }, { "source": "$temp.id", "target": "b" }]);
    let shared =
        json!({ "stepType": "probe", "fieldMappings": mappings, "triggers": [on("asset"), on("file"), on("project")] });
    assert_eq!(problems_of(&shared), []);
}

#[test]
fn a_run_warns_of_a_source_that_gave_nothing_unless_records_may_lack_it() {
    for (source, words) in [
        ("asset.name", "did you mean `assetName`?"),
        ("asset.colour:string", "there is no `colour`"),
        ("asset.metadataAttributes.site_code", "did you mean `Site_Code`?"),
        ("asset.files[*].colour", "`asset.files[*].colour` gave nothing"),
        ("geoJson:asset.assetName", "no coordinates"),
        ("$temp.id", "no earlier step"),
    ] {
        let (value, gaps) = mapped(source);
        assert!(value.is_null() && gaps.len() == 1 && gaps[0].contains(words), "{source}: {gaps:?}");
    }
    for source in
        ["asset.metadataAttributes.colour", "geoJson:asset.geoLocation", "derivedFile.path", "file.changeState"]
    {
        assert_eq!(mapped(source), (Value::Null, Vec::new()), "{source}");
    }
}
