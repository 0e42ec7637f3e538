//! Hosts that share PostgreSQL. On SQLite a host is alone, and has no lease.

use std::time::Duration;

use serde_json::json;
use stepwell_service::Settings;

use crate::world::*;

const LEASE: Duration = Duration::from_secs(20);

/// For a test that stores no file, so that the bucket is never called.
pub fn with_short_lease(settings: &mut Settings) {
    settings.lease = LEASE;
    settings.content = Some("s3://shared".parse().unwrap());
}

fn cluster() -> World {
    let mut world = World::on_postgres();
    world.configure(with_short_lease);
    world
}

/// In steps, so that the hosts that are up renew their leases on the way.
fn let_pass(world: &World, time: Duration) {
    for _ in 0..time.as_secs() {
        world.advance(SECOND);
    }
}

#[test]
fn a_host_that_renews_its_lease_keeps_its_run() {
    let mut world = cluster();
    world.install([("mirror", on_create([post("/")]))]);
    world.api.hold("/");
    world.create("a");
    world.start(1);
    let_pass(&world, 3 * LEASE);
    world.release("/");
    assert_eq!((world.statuses("mirror"), world.api.paths().len()), (vec!["SUCCEEDED"], 1));
}

#[test]
fn a_dead_hosts_run_timer_and_dependent_are_taken_over_when_its_lease_ends() {
    let mut world = cluster();
    world.install([
        ("retried", on_create([post("/retried").with(json!({ "sleepTime": 30 }))])),
        ("holding", on_create([post("/held")])),
        ("waiting", connector([on("asset.create", [post("/after")]).with(json!({ "dependsOn": ["holding"] }))])),
    ]);
    world.api.answer_next([UNAVAILABLE]);
    world.api.hold("/held");
    world.create("a");
    world.start(1);
    world.kill(0);
    world.release("/held");
    let_pass(&world, LEASE - SECOND);
    assert_eq!(world.api.paths().len(), 2);

    let has_succeeded =
        |world: &World| ["retried", "holding", "waiting"].map(|name| world.statuses(name)) == [["SUCCEEDED"]; 3];
    world.advance_until(SECOND, "the other host to take over", has_succeeded);
    let mut requests = world.api.requests();
    requests.retain(|request| request.path != "/retried");
    assert_eq!(Vec::from_iter(requests.iter().map(|request| &request.path)), ["/held", "/held", "/after"]);
    assert_eq!(requests[0].idempotency_key, requests[1].idempotency_key);
}

#[test]
fn a_host_that_has_slept_through_its_lease_cannot_commit() {
    let mut world = cluster();
    world.install([("mirror", on_create([post("/").with(writes("by"))]))]);
    world.api.hold("/");
    world.create("a");
    world.start(1);
    world.hosts.get_mut(&0).unwrap().freeze();
    world.api.answer_next([(200, json!({ "by": "the frozen one" })), (200, json!({ "by": "the other" }))]);
    world.release("/");
    world.api.hold("/");
    world.advance_until(SECOND, "the other host to take over", |world| world.api.held().len() == 1);

    world.hosts.get_mut(&0).unwrap().thaw();
    world.settle();
    assert_eq!((world.statuses("mirror"), world.attributes("a")), (vec!["IN_PROGRESS"], json!({})));
    world.release("/");
    assert_eq!((world.attributes("a"), world.api.paths().len()), (json!({ "by": "the other" }), 2));
}

#[test]
fn a_host_whose_lease_has_expired_unseen_gives_up_its_run_and_claims_it_again() {
    let world = cluster();
    world.install([("mirror", on_create([post("/")]))]);
    world.api.hold("/");
    world.create("a");
    world.advance(LEASE);
    until("the run to start again", || world.api.paths().len() == 2 && world.api.held().len() == 1);
    world.release("/");
    assert_eq!((world.statuses("mirror"), world.api.keys().len()), (vec!["SUCCEEDED"], 2));
}

#[test]
fn a_cancel_stops_a_worker_on_another_host() {
    let mut world = cluster();
    world.install([("mirror", on_create([post("/held"), post("/then")]))]);
    world.api.hold("/held");
    world.start(1);
    world.kill(0);
    world.create("a");
    world.start(0);
    world.cancel(&world.runs("mirror")[0]).unwrap();
    until("the worker to stop", || world.hosts[&1].workers() == 0);
    world.release("/held");
    assert_eq!((world.outcomes("mirror"), world.api.paths()), (vec!["Cancelled".into()], vec!["/held".into()]));
}

#[test]
fn a_failure_policy_counts_every_hosts_failures() {
    let mut world = cluster();
    world.install([("mirror", on_create([post("/")]).with(failure_policy(2)))]);
    world.api.answer("/", REFUSED);
    for number in 1..=3 {
        world.create("a");
        world.start(number);
        world.kill(number - 1);
    }
    assert_eq!(world.outcomes("mirror"), ["Http400", "Http400", "ConnectorDisabled"]);
}
