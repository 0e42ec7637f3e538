//! Events that connectors' own output raises, and where they stop.

use serde_json::{Value, json};
use stepwell_service::Invocation;

use crate::world::*;

on_both_databases!(
    a_derived_file_raises_upload_and_delete_with_the_file_that_it_came_from,
    derivation_complete_is_raised_on_a_file_only_by_a_run_that_succeeds,
    derivation_complete_is_raised_once_on_the_asset_when_all_derive_runs_have_ended,
    a_write_back_raises_update_for_others_and_only_if_it_changes_something,
    a_connector_that_matches_its_own_output_stops_after_five_hops,
    two_connectors_that_update_each_other_stop_after_five_hops,
);

fn deriving(triggers: impl IntoIterator<Item = Value>) -> Value {
    connector(triggers).with(json!({ "direction": "derive" }))
}

fn convert(name: &str) -> Value {
    post("/convert")
        .with(json!({ "output": { "derivedFiles": [{ "hash": "${file.hash}", "path": format!("{name}.glb") }] } }))
}

fn a_derived_file_raises_upload_and_delete_with_the_file_that_it_came_from(world: &mut World) {
    let step = post("/${eventName}/${file.path}/${derivedFile.name}");
    world.install([
        ("convert", deriving([on("file.upload", [convert("${file.name}")])])),
        ("publish", connector([on("derivedFile.upload", [step.clone()]), on("derivedFile.delete", [step])])),
    ]);
    world.create_with("pier", json!({}), &["a.laz"]);
    assert_eq!(world.matched_runs("convert")[0].lifecycle_id, world.matched_runs("publish")[0].lifecycle_id);
    world.delete_file("pier", "a.laz");
    assert_eq!(world.api.paths(), ["/convert", "/upload/a.laz/a.laz.glb", "/delete/a.laz/a.laz.glb"]);
}

fn derivation_complete_is_raised_on_a_file_only_by_a_run_that_succeeds(world: &mut World) {
    world.install([
        ("convert", deriving([on("file.upload", [post("/convert/${file.name}")])])),
        ("publish", deriving([on("file.derivationComplete", [post("/publish/${file.name}")])])),
    ]);
    world.api.answer("/convert/bad", REFUSED);
    world.create_with("pier", json!({}), &["bad", "good"]);
    assert_eq!(world.api.paths(), ["/convert/bad", "/convert/good", "/publish/good"]);
}

fn derivation_complete_is_raised_once_on_the_asset_when_all_derive_runs_have_ended(world: &mut World) {
    world.install([
        ("quick", deriving([on("file.upload", [post("/quick")])])),
        ("slower", on_create([post("/slow")]).with(json!({ "direction": "bidirectional" }))),
        ("unrelated", on_create([post("/unrelated")])),
        // A derive run itself, and yet it must not raise the event again.
        ("summary", deriving([on("asset.derivationComplete", [post("/summary")])])),
    ]);
    world.api.answer("/slow", REFUSED);
    world.api.hold("/slow");
    world.api.hold("/unrelated");
    world.create_with("pier", json!({}), &["a.laz", "b.laz"]);
    assert_eq!((world.statuses("quick"), world.statuses("summary")), (vec!["SUCCEEDED"; 2], vec![]));
    for held in ["/slow", "/unrelated"] {
        world.release(held);
        assert_eq!(world.statuses("summary"), ["SUCCEEDED"]);
    }
}

fn a_write_back_raises_update_for_others_and_only_if_it_changes_something(world: &mut World) {
    let events = ["asset.create", "asset.update", "asset.onDemand"];
    world.install([
        ("grader", connector(events.map(|event| on(event, [post("/grade").with(writes("grade"))])))),
        ("watcher", connector([on("asset.update", [post("/saw/${asset.grade}")])])),
    ]);
    world.api.answer("/grade", (200, json!({ "grade": "A" })));
    world.create("pier");
    let by_hand = from_json(json!({ "project": "harbour", "asset": "pier" }));
    world.request(async |service| service.queue.trigger("grader".to_owned(), by_hand, None).await).unwrap();
    assert_eq!(world.api.paths(), ["/grade", "/saw/A", "/grade"]);
}

fn assert_cut_after_six(mut runs: Vec<Invocation>) {
    runs.retain(|run| run.started_at.is_some() || run.error.is_some());
    let cut = runs.pop().unwrap();
    assert_eq!((cut.status.name(), cut.error.unwrap().code.as_str()), ("NOT_APPLICABLE", "ChainTooDeep"));
    assert!(runs.iter().all(|run| run.status.name() == "SUCCEEDED"));
    assert_eq!(Vec::from_iter(runs.iter().map(|run| run.warnings.len())), [0, 0, 0, 0, 0, 1]);
    assert!(runs[5].warnings[0].contains("chain"));
}

fn a_connector_that_matches_its_own_output_stops_after_five_hops(world: &mut World) {
    let triggers =
        [on("file.upload", [convert("${file.name}")]), on("derivedFile.upload", [convert("${derivedFile.name}")])];
    world.install([("convert", deriving(triggers))]);
    world.create_with("pier", json!({}), &["a"]);
    assert_cut_after_six(world.runs("convert"));
    let names = world.asset("pier").unwrap().derived_files.into_iter().map(|file| file.name);
    assert!(names.eq((1..=6).map(|count| format!("a{}", ".glb".repeat(count)))));
}

fn two_connectors_that_update_each_other_stop_after_five_hops(world: &mut World) {
    let step = [post("/").with(writes("grade"))];
    world.install([
        ("first", connector([on("asset.create", step.clone()), on("asset.update", step.clone())])),
        ("second", connector([on("asset.update", step)])),
    ]);
    let mut grades = 0..;
    world.api.answer_with("/", move |_| (200, json!({ "grade": grades.next() })));
    world.create("pier");
    assert_cut_after_six(world.search(json!({})));
    assert_eq!(world.api.paths().len(), 6);
}
