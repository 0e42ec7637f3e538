//! A connector that keeps failing is disabled, and what it misses can be replayed.

use serde_json::{Value, json};
use stepwell_service::ErrorCode;

use crate::world::*;

on_both_databases!(
    it_trips_on_the_last_allowed_failure_whatever_succeeds_between,
    a_failure_that_has_left_the_window_no_longer_counts,
    without_a_policy_nothing_trips,
    missed_events_outlast_a_kill_and_replay_in_order_on_the_current_version,
    enabling_alone_keeps_the_missed_events_for_one_later_replay,
    runs_that_were_queued_or_under_way_when_it_tripped_are_missed,
    enabling_starts_the_count_afresh,
    cancelling_is_not_a_failure,
    the_runs_that_tripped_it_do_not_expire_while_it_is_tripped,
);

const TRIPPED: &str = "FAILURE_COUNT_EXCEEDED";

fn catalogue(start: &str) -> Value {
    let step = post(&format!("{start}/${{asset.assetName}}"));
    connector([on("asset.create", [step.clone()]), on("asset.update", [step])])
}

fn install(world: &World, most: u32) {
    world.install([("catalogue", catalogue("/v1").with(failure_policy(most)))]);
}

fn status_after_one_more(world: &World) -> String {
    world.create("pier");
    world.state("catalogue").0
}

/// Fails once, and then misses an asset's create and two updates.
fn trip(world: &World) {
    install(world, 1);
    world.api.answer_next([REFUSED]);
    world.create("fails");
    world.create("a");
    world.rename("a", "b");
    world.rename("b", "c");
}

fn it_trips_on_the_last_allowed_failure_whatever_succeeds_between(world: &mut World) {
    install(world, 3);
    world.api.answer_next([REFUSED, OK, REFUSED, REFUSED]);
    assert_eq!([(); 4].map(|()| status_after_one_more(world)), ["READY", "READY", "READY", TRIPPED]);
}

fn a_failure_that_has_left_the_window_no_longer_counts(world: &mut World) {
    install(world, 2);
    world.api.answer("/", REFUSED);
    world.create("pier");
    world.advance(10 * MINUTE + SECOND);
    assert_eq!(status_after_one_more(world), "READY");
    world.advance(10 * MINUTE - SECOND);
    assert_eq!(status_after_one_more(world), TRIPPED);
}

fn without_a_policy_nothing_trips(world: &mut World) {
    world.install([("catalogue", catalogue("/v1"))]);
    world.api.answer("/", REFUSED);
    assert_eq!([(); 12].map(|()| status_after_one_more(world)), ["READY"; 12]);
    assert_eq!(world.statuses("catalogue"), ["FAILED"; 12]);
}

fn missed_events_outlast_a_kill_and_replay_in_order_on_the_current_version(world: &mut World) {
    trip(world);
    world.restart();
    assert_eq!(world.outcomes("catalogue")[1..], ["ConnectorDisabled"; 3]);
    assert_eq!(world.state("catalogue"), (TRIPPED.into(), 1, 3));
    world.install([("catalogue", catalogue("/v2").with(failure_policy(1)))]);
    assert_eq!(world.enable_and_replay("catalogue"), json!({ "replayed": 4 }));
    world.rename("c", "d");
    assert_eq!(world.api.paths(), ["/v1/fails", "/v2/fails", "/v2/a", "/v2/b", "/v2/c", "/v2/d"]);
    assert_eq!(world.state("catalogue"), ("READY".into(), 0, 0));
}

fn enabling_alone_keeps_the_missed_events_for_one_later_replay(world: &mut World) {
    trip(world);
    assert_eq!(world.replay("catalogue", false).unwrap_err().code, ErrorCode::Conflict);
    world.enable("catalogue");
    world.create("new");
    assert_eq!(world.state("catalogue"), ("READY".into(), 1, 3));
    assert_eq!([(); 2].map(|()| world.replay("catalogue", false).unwrap()["replayed"].clone()), [4, 0]);
    assert_eq!(world.api.paths(), ["/v1/fails", "/v1/new", "/v1/fails", "/v1/a", "/v1/b", "/v1/c"]);
}

fn runs_that_were_queued_or_under_way_when_it_tripped_are_missed(world: &mut World) {
    install(world, 1);
    world.api.answer("/", REFUSED);
    for name in ["fails", "under-way"] {
        world.api.hold(&format!("/v1/{name}"));
        world.create(name);
    }
    world.rename("fails", "queued");
    world.release("/v1/fails");
    world.release("/v1/under-way");
    assert_eq!(world.outcomes("catalogue"), ["Http400", "ConnectorDisabled", "ConnectorDisabled"]);
    assert!(world.runs("catalogue")[1].error.as_ref().unwrap().message.contains("Http400"));
    assert_eq!((world.api.paths().len(), world.state("catalogue")), (2, (TRIPPED.into(), 1, 2)));
}

fn enabling_starts_the_count_afresh(world: &mut World) {
    install(world, 2);
    world.api.answer("/", REFUSED);
    for _ in 0..2 {
        assert_eq!([(); 2].map(|()| status_after_one_more(world)), ["READY", TRIPPED]);
        world.enable("catalogue");
    }
}

fn cancelling_is_not_a_failure(world: &mut World) {
    install(world, 1);
    world.api.hold("/");
    world.create("a");
    world.cancel(&world.runs("catalogue")[0]).unwrap();
    assert_eq!((world.statuses("catalogue"), world.state("catalogue")), (vec!["FAILED"], ("READY".into(), 0, 0)));
}

fn the_runs_that_tripped_it_do_not_expire_while_it_is_tripped(world: &mut World) {
    world.configure(|settings| settings.invocation_retention = HOUR);
    trip(world);
    world.delete("c");
    assert_eq!(world.runs("catalogue").len(), 5);
    world.advance_until(HOUR, "the note on the delete to expire", |world| world.runs("catalogue").len() < 5);
    assert_eq!(world.state("catalogue"), (TRIPPED.into(), 1, 3));
}
