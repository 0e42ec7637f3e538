//! `ordering: hold`, and pausing a connector.

use serde_json::{Value, json};

use crate::world::*;

on_both_databases!(
    later_events_wait_behind_a_failed_run_until_it_is_retried,
    or_until_it_is_cancelled_or_the_connector_holds_no_more,
    a_failed_run_that_holds_others_does_not_expire,
    a_paused_connector_keeps_its_events_in_order_and_stops_between_steps,
    a_loop_stops_between_items,
);

fn mirror(ordering: &str) -> Value {
    let trigger = |event| on(event, [post("/${asset.assetName}")]);
    configured(connector([trigger("asset.create"), trigger("asset.update")]), json!({ "ordering": ordering }))
}

fn fail_and_update(world: &World, name: &str) {
    world.api.answer_next([REFUSED]);
    world.create(name);
    world.rename(name, &format!("{name}2"));
}

fn later_events_wait_behind_a_failed_run_until_it_is_retried(world: &mut World) {
    world.install([("mirror", mirror("hold"))]);
    fail_and_update(world, "a");
    world.create("other");
    world.restart();
    let runs = world.runs("mirror");
    assert_eq!(world.statuses("mirror"), ["FAILED", "QUEUED", "SUCCEEDED"]);
    assert_eq!(runs[1].waiting_for, Some(format!("{} to be retried or cancelled", runs[0].invocation_id)));
    world.retry(&runs[0], json!({})).unwrap();
    assert_eq!(world.api.paths(), ["/a", "/other", "/a", "/a2"]);
}

fn or_until_it_is_cancelled_or_the_connector_holds_no_more(world: &mut World) {
    world.install([("mirror", mirror("hold"))]);
    fail_and_update(world, "a");
    fail_and_update(world, "b");
    world.cancel(&world.runs("mirror")[0]).unwrap();
    assert_eq!(world.api.paths(), ["/a", "/b", "/a2"]);
    world.install([("mirror", mirror("continue"))]);
    assert_eq!(world.api.paths(), ["/a", "/b", "/a2", "/b2"]);
}

fn a_failed_run_that_holds_others_does_not_expire(world: &mut World) {
    world.configure(|settings| settings.invocation_retention = HOUR);
    world.install([("mirror", mirror("hold"))]);
    fail_and_update(world, "a");
    world.create("other");
    world.advance_until(HOUR, "the run that succeeded to expire", |world| world.runs("mirror").len() == 2);
    assert_eq!(world.statuses("mirror"), ["FAILED", "QUEUED"]);
}

fn a_paused_connector_keeps_its_events_in_order_and_stops_between_steps(world: &mut World) {
    world.configure(|settings| settings.max_backlog = 2);
    let update = on("asset.update", [post("/${asset.assetName}")]);
    world.install([("mirror", connector([on("asset.create", [post("/first"), post("/second")]), update]))]);
    world.api.hold("/first");
    world.create("a");
    world.set_paused("mirror", true);
    world.release("/first");
    for (name, to) in [("a", "b"), ("b", "c"), ("c", "d")] {
        world.rename(name, to);
    }
    world.restart();
    world.advance(DAY);
    assert_eq!((world.api.paths(), world.state("mirror").0), (vec!["/first".to_owned()], "PAUSED".to_owned()));
    world.set_paused("mirror", false);
    assert_eq!(world.api.paths(), ["/first", "/second", "/b", "/c", "/d"]);
}

fn a_loop_stops_between_items(world: &mut World) {
    world.install([("mirror", on_create([post("/${item}").with(json!({ "forEach": { "items": ["a", "b", "c"] } }))]))]);
    world.api.hold("/b");
    world.create("a");
    world.set_paused("mirror", true);
    world.release("/b");
    assert_eq!(world.api.paths(), ["/a", "/b"]);
    world.set_paused("mirror", false);
    assert_eq!((world.api.paths().len(), world.statuses("mirror")), (3, vec!["SUCCEEDED"]));
}
