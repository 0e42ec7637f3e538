//! `rateLimit`, and what a 429 does to the runs that have not met it.

use serde_json::{Value, json};

use crate::world::*;

on_both_databases!(
    no_window_has_more_than_the_limit_and_a_run_that_waits_holds_no_worker,
    connectors_share_a_key_across_hosts_and_restarts,
    a_turn_counts_from_the_end_of_its_call,
    a_429_holds_back_all_that_share_the_limit_and_uses_up_no_retry,
    a_429_that_names_a_time_holds_back_a_connector_with_no_limit,
    the_items_of_a_loop_keep_to_it,
    a_cancelled_run_and_a_paused_connector_do_not_block_the_others,
);

fn limited(requests: u32, more: Value, steps: impl IntoIterator<Item = Value>) -> Value {
    configured(on_create(steps), json!({ "rateLimit": json!({ "requests": requests, "perSeconds": 60 }).with(more) }))
}

fn create(world: &World, count: usize) {
    for number in 0..count {
        world.create(&number.to_string());
    }
}

/// How many requests there have been, at the end of each of the next minutes.
fn counts(world: &World, minutes: usize) -> Vec<usize> {
    let after_a_minute = |_| {
        let before = world.api.paths().len();
        world.advance(MINUTE - SECOND / 1000);
        assert_eq!((world.api.paths().len(), world.host().workers()), (before, 0));
        world.advance(SECOND / 1000);
        world.api.paths().len()
    };
    (0..minutes).map(after_a_minute).collect()
}

fn no_window_has_more_than_the_limit_and_a_run_that_waits_holds_no_worker(world: &mut World) {
    world.install([("mirror", limited(5, json!({}), [post("/${asset.assetName}")]))]);
    create(world, 13);
    assert_eq!(world.runs("mirror")[12].waiting_for.as_deref(), Some("its turn under `rateLimit`"));
    assert_eq!((world.api.paths().len(), counts(world, 3)), (5, vec![10, 13, 13]));
    let mut second: Vec<_> = world.api.paths()[5..10].into();
    second.sort();
    assert_eq!(second, ["/5", "/6", "/7", "/8", "/9"]);
    assert_eq!(world.statuses("mirror"), ["SUCCEEDED"; 13]);
    world.advance_until(HOUR, "the gate to expire", |world| {
        world.count_rows("gates") + world.count_rows("gate_turns") == 0
    });
}

fn connectors_share_a_key_across_hosts_and_restarts(world: &mut World) {
    let sharing = |path: &str| limited(4, json!({ "key": "vendor" }), [post(path)]);
    world.install([
        ("first", sharing("/one")),
        ("second", sharing("/two")),
        ("apart", limited(4, json!({}), [post("/own")])),
    ]);
    if world.can_have_many_hosts() {
        world.share_content();
        world.start(1);
    }
    create(world, 4);
    assert_eq!(world.api.paths().len(), 4 + 4);
    world.restart();
    assert_eq!(counts(world, 2), [12, 12]);
}

fn a_turn_counts_from_the_end_of_its_call(world: &mut World) {
    world.install([("mirror", limited(1, json!({}), [post("/${asset.assetName}")]))]);
    world.api.hold("/0");
    create(world, 2);
    world.advance(SECOND / 2);
    world.release("/0");
    assert_eq!(counts(world, 1), [2]);
}

fn a_429_holds_back_all_that_share_the_limit_and_uses_up_no_retry(world: &mut World) {
    world.install([("mirror", limited(100, json!({}), [post("/${asset.assetName}")]))]);
    world.api.answer("/0", (429, json!({ "retryAfter": 60 })));
    create(world, 3);
    assert_eq!(world.api.paths(), ["/0"]);
    for _ in 0..6 {
        world.advance(MINUTE);
    }
    world.api.answer("/0", OK);
    world.advance(MINUTE);
    assert_eq!(world.statuses("mirror"), ["SUCCEEDED"; 3]);
    assert_eq!(world.api.paths().iter().filter(|path| *path == "/0").count(), 8);
}

fn a_429_that_names_a_time_holds_back_a_connector_with_no_limit(world: &mut World) {
    world.install([("mirror", on_create([post("/")]))]);
    world.api.answer_next([(429, json!({ "retryAfter": 60 }))]);
    create(world, 3);
    assert_eq!((world.api.paths().len(), counts(world, 1)), (1, vec![4]));
}

fn the_items_of_a_loop_keep_to_it(world: &mut World) {
    let step = post("/${item}").with(json!({ "forEach": { "items": Vec::from_iter(0..11), "concurrency": 8 } }));
    world.install([("mirror", limited(3, json!({}), [step]))]);
    world.create("a");
    assert_eq!((world.api.paths().len(), counts(world, 3)), (3, vec![6, 9, 11]));
    assert_eq!(world.statuses("mirror"), ["SUCCEEDED"]);
}

fn a_cancelled_run_and_a_paused_connector_do_not_block_the_others(world: &mut World) {
    let sharing = |path: &str| limited(1, json!({ "key": "vendor" }), [post(path)]);
    world.install([("first", sharing("/one")), ("second", sharing("/two"))]);
    create(world, 3);
    world.set_paused("first", true);
    world.cancel(&world.runs("second")[1]).unwrap();
    counts(world, 3);
    assert_eq!(world.outcomes("second"), ["SUCCEEDED", "Cancelled", "SUCCEEDED"]);
    world.set_paused("first", false);
    counts(world, 3);
    assert_eq!(world.statuses("first"), ["SUCCEEDED"; 3]);
}
