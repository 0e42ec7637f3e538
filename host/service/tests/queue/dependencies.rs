//! `dependsOn`.

use serde_json::{Value, json};

use crate::world::*;

on_both_databases!(
    a_run_waits_for_all_its_upstreams_and_sees_what_they_wrote,
    a_failure_blocks_all_below_it_and_retries_bring_them_back,
    an_upstream_that_does_not_apply_holds_nothing_up,
    an_upstream_run_of_another_lifecycle_is_not_waited_for,
    a_waiting_run_still_waits_after_a_kill,
    blocked_runs_are_replayed_after_their_upstream,
);

fn after(upstreams: &[&str], event: &str, path: &str) -> Value {
    connector([on(event, [post(path)]).with(json!({ "dependsOn": upstreams }))])
}

fn install_two(world: &World, first_on: &str, second_on: &str) {
    world.install([("first", after(&[], first_on, "/1")), ("second", after(&["first"], second_on, "/2"))]);
}

fn a_run_waits_for_all_its_upstreams_and_sees_what_they_wrote(world: &mut World) {
    world.install([
        ("publish", after(&["grader", "counter"], "asset.create", "/publish/${asset.grade}")),
        ("grader", on_create([post("/grade").with(writes("grade"))])),
        ("counter", on_create([post("/count")])),
    ]);
    world.api.answer("/grade", (200, json!({ "grade": "A" })));
    world.api.hold("/grade");
    world.api.hold("/count");
    world.create("a");
    for held in ["/grade", "/count"] {
        assert_eq!(world.statuses("publish"), ["WAITING"]);
        world.release(held);
    }
    assert_eq!(world.api.paths()[2..], ["/publish/A"]);
}

fn a_failure_blocks_all_below_it_and_retries_bring_them_back(world: &mut World) {
    let names = ["first", "second", "third"];
    world.install([
        ("first", after(&[], "asset.create", "/1")),
        ("second", after(&["first"], "asset.create", "/2")),
        ("third", after(&["second"], "asset.create", "/3")),
    ]);
    world.api.answer_next([REFUSED]);
    world.create("a");
    assert_eq!(names.map(|name| world.statuses(name)), [["FAILED"], ["DEPENDENCY_BLOCKED"], ["DEPENDENCY_BLOCKED"]]);
    assert!(world.runs("second")[0].error.as_ref().unwrap().message.contains("`first`"));
    for name in names {
        world.retry(&world.runs(name)[0], json!({})).unwrap();
    }
    assert_eq!(names.map(|name| world.statuses(name)), [["SUCCEEDED"]; 3]);
    assert_eq!(world.api.paths(), ["/1", "/1", "/2", "/3"]);
}

fn an_upstream_that_does_not_apply_holds_nothing_up(world: &mut World) {
    install_two(world, "asset.delete", "asset.create");
    world.create("a");
    assert_eq!(world.api.paths(), ["/2"]);
}

fn an_upstream_run_of_another_lifecycle_is_not_waited_for(world: &mut World) {
    install_two(world, "asset.create", "asset.update");
    world.api.hold("/1");
    world.create("a");
    world.rename("a", "b");
    assert_eq!((world.statuses("first"), world.statuses("second")), (vec!["IN_PROGRESS"], vec!["SUCCEEDED"]));
}

fn a_waiting_run_still_waits_after_a_kill(world: &mut World) {
    install_two(world, "asset.create", "asset.create");
    world.api.hold("/1");
    world.create("a");
    world.restart();
    assert_eq!(world.statuses("second"), ["WAITING"]);
    world.release("/1");
    assert_eq!(world.api.paths(), ["/1", "/1", "/2"]);
}

fn blocked_runs_are_replayed_after_their_upstream(world: &mut World) {
    install_two(world, "asset.create", "asset.create");
    world.api.answer_next([REFUSED]);
    world.create("a");
    for name in ["first", "second"] {
        assert_eq!(world.replay(name, false).unwrap(), json!({ "replayed": 1 }));
    }
    assert_eq!(world.api.paths(), ["/1", "/1", "/2"]);
}
