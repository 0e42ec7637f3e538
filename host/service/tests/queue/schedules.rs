//! Schedules, and the `$state` that takes one run on from the last. The clock starts at 2027-01-15T08:00Z.

use serde_json::{Value, json};
use stepwell_service::Result;

use crate::world::*;

on_both_databases!(
    each_time_starts_one_run_whatever_restarts_and_hosts_there_are,
    missed_times_are_made_up_for_once_or_skipped,
    runs_never_overlap_and_at_most_one_waits,
    new_times_replace_the_old_and_another_change_keeps_them,
    state_moves_on_only_with_a_run_that_succeeds,
    a_pull_updates_the_assets_that_an_earlier_one_has_made,
);

fn scheduled(schedule: Value, steps: impl IntoIterator<Item = Value>) -> Value {
    connector([json!({ "schedule": schedule, "steps": Vec::from_iter(steps) })])
}

fn hourly(missed: &str, path: &str) -> Value {
    scheduled(
        json!({ "cron": "0 * * * *", "missed": missed }),
        [post(path).with(json!({ "body": { "at": "${schedule.time | date('%H')}" } }))],
    )
}

fn hours(world: &World, path: &str) -> Vec<Value> {
    world
        .api
        .requests()
        .iter()
        .filter(|request| request.path == path)
        .map(|request| request.body["at"].clone())
        .collect()
}

fn run_now(world: &World, connector: &str) -> Result<Vec<String>> {
    let started =
        world.request(async |service| service.queue.trigger(connector.into(), from_json(json!({})), None).await);
    started.map(|started| started.invocation_ids)
}

fn each_time_starts_one_run_whatever_restarts_and_hosts_there_are(world: &mut World) {
    if world.can_have_many_hosts() {
        world.share_content();
        world.start(1);
    }
    let at_two = scheduled(json!({ "cron": "0 2 * * *", "timeZone": "Europe/Berlin" }), [post("/${schedule.time}")]);
    world.install([("nightly", at_two)]);
    world.advance(17 * HOUR - SECOND);
    assert_eq!(world.api.paths(), [""; 0]);
    world.advance(SECOND);
    world.restart();
    world.advance(DAY);
    world.restart();
    assert_eq!(world.api.paths(), ["/2027-01-16T01%3A00%3A00.000Z", "/2027-01-17T01%3A00%3A00.000Z"]);
    let run = &world.runs("nightly")[0];
    assert_eq!((run.event.as_str(), &run.project_id, &run.asset_id), ("schedule.tick", &None, &None));
}

fn missed_times_are_made_up_for_once_or_skipped(world: &mut World) {
    world.install([("hourly", hourly("once", "/once")), ("skipping", hourly("skip", "/skip"))]);
    world.kill(0);
    world.advance(3 * HOUR + 30 * MINUTE);
    world.start(0);
    world.advance(30 * MINUTE);
    assert_eq!((hours(world, "/once"), hours(world, "/skip")), (vec![json!("09"), json!("12")], vec![json!("12")]));
}

fn runs_never_overlap_and_at_most_one_waits(world: &mut World) {
    world.install([("hourly", hourly("once", "/once")), ("skipping", hourly("skip", "/skip"))]);
    world.api.hold("/");
    for _ in 0..4 {
        world.advance(HOUR);
    }
    assert_eq!(
        (world.statuses("hourly"), world.statuses("skipping")),
        (vec!["IN_PROGRESS", "QUEUED"], vec!["IN_PROGRESS"])
    );
    assert_eq!(run_now(world, "hourly").unwrap(), [world.runs("hourly")[1].invocation_id.clone()]);
    run_now(world, "skipping").unwrap();
    assert_eq!(world.api.held().len(), 2);
    world.release("/");
    assert_eq!(
        (hours(world, "/once"), hours(world, "/skip")),
        (vec![json!("09"), json!("10")], vec![json!("09"), json!("12")])
    );
}

fn new_times_replace_the_old_and_another_change_keeps_them(world: &mut World) {
    let every = |minutes: u32, path: &str| scheduled(json!({ "everySeconds": minutes * 60 }), [post(path)]);
    world.install([("nightly", every(10, "/a"))]);
    world.advance(9 * MINUTE);
    world.install([("nightly", every(10, "/b"))]);
    world.advance(MINUTE);
    world.install([("nightly", every(60, "/c"))]);
    world.advance(59 * MINUTE);
    assert_eq!(world.api.paths(), ["/b"]);
    world.advance(MINUTE);
    world.install([("nightly", every(60, "/c").with(json!({ "enabled": false })))]);
    world.advance(DAY);
    assert!(run_now(world, "nightly").unwrap_err().message.contains("is disabled"));
    assert_eq!((world.api.paths().len(), world.count_rows("schedules")), (2, 0));
}

fn state_moves_on_only_with_a_run_that_succeeds(world: &mut World) {
    let read = post("/since/${$state.cursor | default('0')}").with(captures("next", "$state.cursor"));
    world.install([("nightly", scheduled(json!({ "everySeconds": 3600 }), [read, post("/store/${$state.cursor}")]))]);
    let next = |cursor: &str| (200, json!({ "next": cursor }));
    world.api.answer_next([next("5"), OK, next("8"), REFUSED, next("9"), OK]);
    for _ in 0..3 {
        world.advance(HOUR);
        world.restart();
    }
    assert_eq!(world.api.paths(), ["/since/0", "/store/5", "/since/5", "/store/8", "/since/5", "/store/9"]);
    assert_eq!(
        json!(world.look(async |service| service.queue.state("nightly").await).unwrap()),
        json!({ "cursor": "9" })
    );
    assert!(world.runs("nightly")[1].overtaken_by.is_some());
}

fn a_pull_updates_the_assets_that_an_earlier_one_has_made(world: &mut World) {
    let asset = json!({ "assetTemplateIds": ["scans"], "templateId": "scans", "name": "${response.name}", "idempotencyKey": "item-1",
        "metadataAttributes": { "depth": "${response.depth}" } });
    let pull = json!({ "schedule": { "everySeconds": 3600 }, "bind": { "project": "harbour" }, "steps": [post("/item").with(json!({ "output": { "assets": [asset] } }))] });
    let watch = |event| on(event, [post("/told/${eventName}")]);
    world.install([
        ("nightly", connector([pull])),
        ("watch", connector([watch("asset.create"), watch("asset.update")])),
    ]);
    for depth in ["3", "3", "4"] {
        world.api.answer("/item", (200, json!({ "name": "pier", "depth": depth })));
        world.advance(HOUR);
    }
    assert_eq!(world.api.paths(), ["/item", "/told/create", "/item", "/item", "/told/update"]);
    assert_eq!(world.attributes("pier"), json!({ "depth": "4" }));
}
