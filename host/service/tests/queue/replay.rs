//! A replay covers all that was not delivered, oldest first, and keeps what it cannot deliver.

use serde_json::{Value, json};

use crate::world::*;

on_both_databases!(
    replays_into_an_outage_stop_at_the_limit_and_lose_nothing,
    once_one_has_succeeded_the_rest_go_side_by_side_even_after_a_kill,
    cancelling_the_probe_starts_the_next,
    the_oldest_goes_first_over_all_assets,
    a_finished_step_is_not_sent_again,
    a_run_that_can_never_succeed_is_given_up_by_cancelling_it,
    an_event_that_the_new_filter_turns_down_is_not_sent,
);

const NAMED: &str = "/${asset.assetName}";

fn install(world: &World, most: u32, steps: &[Value], more: Value) {
    let triggers = ["asset.create", "asset.update"].map(|event| on(event, steps.to_vec()).with(more.clone()));
    world.install([("catalogue", connector(triggers).with(failure_policy(most)))]);
}

/// Leaves the assets `a0`, `a1` and so on undelivered, and the destination down.
fn outage(world: &World, most: u32, assets: usize) {
    install(world, most, &[post(NAMED)], json!({}));
    world.api.answer("/", REFUSED);
    for number in 0..assets {
        world.create(&format!("a{number}"));
    }
    world.api.forget();
}

fn replays_into_an_outage_stop_at_the_limit_and_lose_nothing(world: &mut World) {
    outage(world, 2, 6);
    install(world, 2, &[post(NAMED).with(json!({ "retryCount": 1, "sleepTime": 1 }))], json!({}));
    for (down, sent) in [(REFUSED, &["/a0", "/a1"][..]), (UNAVAILABLE, &["/a0", "/a0", "/a1", "/a1"])] {
        world.api.answer("/", down);
        assert_eq!(world.enable_and_replay("catalogue"), json!({ "replayed": 6 }));
        for _ in 0..3 {
            world.advance(SECOND);
        }
        assert_eq!(world.state("catalogue"), ("FAILURE_COUNT_EXCEEDED".into(), 2, 4));
        assert_eq!(world.api.paths(), sent);
        world.api.forget();
    }
    world.api.answer("/", OK);
    assert_eq!(world.enable_and_replay("catalogue"), json!({ "replayed": 6 }));
    assert_eq!((world.statuses("catalogue"), world.api.paths().len()), (vec!["SUCCEEDED"; 6], 6));
    assert_eq!(world.enable_and_replay("catalogue"), json!({ "replayed": 0 }));
}

fn once_one_has_succeeded_the_rest_go_side_by_side_even_after_a_kill(world: &mut World) {
    outage(world, 2, 4);
    world.api.answer("/", OK);
    for path in ["/a0", "/a1", "/a2", "/a3"] {
        world.api.hold(path);
    }
    world.enable_and_replay("catalogue");
    world.restart();
    assert_eq!(world.api.paths(), ["/a0", "/a0"]);
    world.release("/a0");
    assert_eq!(world.api.held().len(), 3);
}

fn cancelling_the_probe_starts_the_next(world: &mut World) {
    outage(world, 2, 4);
    world.api.answer("/", OK);
    world.api.hold("/a0");
    world.enable_and_replay("catalogue");
    world.cancel(&world.runs("catalogue")[0]).unwrap();
    assert_eq!(world.outcomes("catalogue"), ["Cancelled", "SUCCEEDED", "SUCCEEDED", "SUCCEEDED"]);
}

fn the_oldest_goes_first_over_all_assets(world: &mut World) {
    world.configure(|settings| settings.connector_concurrency = 1);
    outage(world, 2, 0);
    for name in ["a", "b", "c"] {
        world.create(&format!("{name}1"));
        world.rename(&format!("{name}1"), &format!("{name}2"));
        world.advance(SECOND);
    }
    world.api.answer("/", OK);
    world.api.forget();
    world.enable_and_replay("catalogue");
    assert_eq!(world.api.paths(), ["/a1", "/a2", "/b1", "/b2", "/c1", "/c2"]);
}

fn a_finished_step_is_not_sent_again(world: &mut World) {
    install(world, 2, &[post(NAMED), post("/tell/${asset.assetName}")], json!({}));
    world.api.answer("/tell", REFUSED);
    world.create("old");
    world.rename("old", "new");
    world.api.answer("/tell", OK);
    world.api.forget();
    assert_eq!(world.enable_and_replay("catalogue"), json!({ "replayed": 2 }));
    assert_eq!(world.api.paths(), ["/tell/old", "/tell/new"]);
}

fn a_run_that_can_never_succeed_is_given_up_by_cancelling_it(world: &mut World) {
    outage(world, 1, 3);
    world.api.answer("/", OK);
    world.api.answer("/a0", REFUSED);
    world.enable_and_replay("catalogue");
    assert_eq!(world.state("catalogue"), ("FAILURE_COUNT_EXCEEDED".into(), 1, 2));
    let poison = &world.runs("catalogue")[0];
    assert!(poison.replayable && !world.cancel(poison).unwrap().replayable);
    assert_eq!(world.enable_and_replay("catalogue"), json!({ "replayed": 2 }));
    assert_eq!(world.state("catalogue"), ("READY".into(), 0, 0));
}

fn an_event_that_the_new_filter_turns_down_is_not_sent(world: &mut World) {
    outage(world, 1, 2);
    let approved = json!({ "filter": { "asset": { "metadataAttributes": { "status": "approved" } } } });
    install(world, 1, &[post(NAMED)], approved);
    assert_eq!(world.enable_and_replay("catalogue"), json!({ "replayed": 0, "filteredOut": 2 }));
    assert_eq!((world.api.paths().len(), world.state("catalogue")), (0, ("READY".into(), 0, 0)));
}
