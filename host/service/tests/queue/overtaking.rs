//! A run that a later one has overtaken is not sent again, unless it is forced.

use serde_json::{Value, json};
use stepwell_service::ErrorCode;

use crate::world::*;

on_both_databases!(
    a_create_is_not_sent_after_its_delete_until_it_is_forced,
    an_old_value_is_not_sent_after_a_new_one,
    a_cancelled_run_is_overtaken_too,
    old_content_is_not_sent_after_new_content_or_a_delete,
    runs_on_other_files_and_on_the_asset_overtake_no_file,
    a_files_delete_is_still_sent_after_its_assets,
    the_runs_of_one_write_do_not_overtake_each_other,
    a_later_run_that_failed_overtakes_only_if_it_got_further,
    a_retry_is_refused_while_a_later_run_is_under_way,
    a_retry_goes_ahead_of_a_later_run_that_has_not_started,
    a_replayed_run_that_is_overtaken_while_it_waits_is_not_sent,
    a_missed_event_stays_overtaken_when_the_later_run_has_expired,
    a_later_fan_out_overtakes_an_earlier_one,
);

fn mirror() -> Value {
    connector([
        on("asset.create", [post("/create/${asset.assetName}")]),
        on("asset.update", [post("/update/${asset.assetName}")]),
        on("asset.delete", [post("/delete")]),
    ])
}

fn file_mirror() -> Value {
    connector([
        on("file.upload", [post("/put/${file.path}")]),
        on("file.delete", [post("/remove/${file.path}")]),
        on("asset.update", [post("/update")]),
        on("asset.delete", [post("/delete")]),
    ])
}

/// Says why the first of the failed runs cannot be retried.
fn refusal(world: &World) -> String {
    let error = world.retry(&world.failed_runs()[0], json!({})).unwrap_err();
    assert_eq!(error.code, ErrorCode::Conflict);
    error.message
}

fn retry_succeeds(world: &World) {
    world.retry(&world.failed_runs()[0], json!({})).unwrap();
    assert!(world.failed_runs().is_empty());
}

/// The asset `a`, whose first request has been refused.
fn fail_to_create(world: &World, spec: Value, files: &[&str]) {
    world.install([("catalogue", spec)]);
    world.api.answer_next([REFUSED]);
    world.create_with("a", json!({}), files);
}

fn a_create_is_not_sent_after_its_delete_until_it_is_forced(world: &mut World) {
    fail_to_create(world, mirror(), &[]);
    world.delete("a");
    world.restart();
    let runs = world.runs("catalogue");
    assert_eq!(runs[0].overtaken_by.as_ref(), Some(&runs[1].invocation_id));
    assert!(refusal(world).contains(&runs[1].invocation_id));
    assert!(world.retry(&runs[0], json!({ "latest": true })).is_err());
    world.retry(&runs[0], json!({ "force": true })).unwrap();
    assert_eq!(world.api.paths(), ["/create/a", "/delete", "/create/a"]);
}

fn an_old_value_is_not_sent_after_a_new_one(world: &mut World) {
    world.install([("catalogue", mirror())]);
    world.api.answer("/update/old", REFUSED);
    world.create("a");
    world.rename("a", "old");
    world.rename("old", "new");
    assert!(refusal(world).contains("overtaken"));
}

fn a_cancelled_run_is_overtaken_too(world: &mut World) {
    world.install([("catalogue", mirror())]);
    world.api.hold("/create");
    world.create("a");
    world.cancel(&world.runs("catalogue")[0]).unwrap();
    world.delete("a");
    assert!(refusal(world).contains("overtaken"));
}

fn old_content_is_not_sent_after_new_content_or_a_delete(world: &mut World) {
    world.install([("catalogue", file_mirror())]);
    for name in ["replaced", "emptied", "deleted"] {
        world.api.answer_next([REFUSED]);
        world.create_with(name, json!({}), &["a.laz"]);
    }
    world.upload("replaced", "a.laz", "newer");
    world.delete_file("emptied", "a.laz");
    world.delete("deleted");
    let refused = world.failed_runs().into_iter().map(|run| world.retry(&run, json!({})).unwrap_err());
    assert_eq!(refused.filter(|error| error.message.contains("overtaken")).count(), 3);
}

fn runs_on_other_files_and_on_the_asset_overtake_no_file(world: &mut World) {
    fail_to_create(world, file_mirror(), &["a.laz"]);
    world.upload("a", "b.laz", "other");
    retry_succeeds(world);
    assert_eq!(world.api.paths(), ["/put/a.laz", "/put/b.laz", "/update", "/put/a.laz"]);
}

fn a_files_delete_is_still_sent_after_its_assets(world: &mut World) {
    world.install([("catalogue", file_mirror())]);
    world.api.answer_next([OK, REFUSED]);
    world.create_with("a", json!({}), &["a.laz"]);
    world.delete_file("a", "a.laz");
    world.delete("a");
    retry_succeeds(world);
    assert_eq!(world.api.paths()[2..], ["/delete", "/remove/a.laz"]);
}

fn the_runs_of_one_write_do_not_overtake_each_other(world: &mut World) {
    let triggers =
        [on("asset.create", [post("/a")]), on("asset.create", [post("/b")]), on("asset.uploadComplete", [post("/c")])];
    fail_to_create(world, connector(triggers), &["a.laz"]);
    retry_succeeds(world);
    assert_eq!(world.api.paths(), ["/a", "/b", "/c", "/a"]);
}

fn a_later_run_that_failed_overtakes_only_if_it_got_further(world: &mut World) {
    world.install([("catalogue", connector([on("asset.update", [post("/store"), post("/tell")])]))]);
    let cases = [
        ("sent-nothing", vec![REFUSED, REFUSED], false),
        ("got-as-far", vec![OK, REFUSED, OK, REFUSED], false),
        ("got-further", vec![REFUSED, OK, REFUSED], true),
    ];
    for (name, answers, is_overtaken) in cases {
        world.api.answer_next(answers);
        world.create(name);
        for value in ["old", "new"] {
            world.update(name, json!({ "metadataAttributes": { "value": value } }));
        }
        let failed = world.search(json!({ "asset": name, "status": "FAILED" }));
        assert_eq!(failed[0].overtaken_by, is_overtaken.then(|| failed[1].invocation_id.clone()), "{name}");
    }
}

fn a_retry_is_refused_while_a_later_run_is_under_way(world: &mut World) {
    fail_to_create(world, mirror(), &[]);
    world.api.hold("/delete");
    world.delete("a");
    assert!(refusal(world).contains(&world.runs("catalogue")[1].invocation_id));
}

fn a_retry_goes_ahead_of_a_later_run_that_has_not_started(world: &mut World) {
    world.configure(|settings| settings.connector_concurrency = 1);
    fail_to_create(world, mirror(), &[]);
    world.api.hold("/create/busy");
    world.create("busy");
    world.delete("a");
    retry_succeeds(world);
    world.release("/create/busy");
    assert_eq!(world.api.paths()[2..], ["/create/a", "/delete"]);
}

fn a_replayed_run_that_is_overtaken_while_it_waits_is_not_sent(world: &mut World) {
    fail_to_create(world, mirror(), &[]);
    world.api.hold("/delete");
    world.delete("a");
    world.replay("catalogue", false).unwrap();
    world.release("/delete");
    assert_eq!(world.outcomes("catalogue"), ["Overtaken", "SUCCEEDED"]);
    assert_eq!(world.api.paths(), ["/create/a", "/delete"]);
}

fn a_missed_event_stays_overtaken_when_the_later_run_has_expired(world: &mut World) {
    world.configure(|settings| settings.invocation_retention = HOUR);
    fail_to_create(world, mirror().with(failure_policy(1)), &[]);
    world.create("missed");
    world.enable("catalogue");
    world.delete("missed");
    world.advance_until(HOUR, "the others to expire", |world| world.statuses("catalogue") == ["NOT_APPLICABLE"]);
    assert_eq!(world.replay("catalogue", false).unwrap(), json!({ "replayed": 0, "overtaken": 1 }));
}

fn a_later_fan_out_overtakes_an_earlier_one(world: &mut World) {
    let each = on("asset.update", [post("/${asset.assetName}")]).with(json!({ "applyTo": { "resource": "file" } }));
    fail_to_create(world, connector([each]), &["a.laz"]);
    world.rename("a", "old");
    world.rename("old", "new");
    assert!(refusal(world).contains("overtaken"));
}
