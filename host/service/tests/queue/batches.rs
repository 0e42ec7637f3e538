//! Retrying and cancelling by filter, and back-fills.

use serde_json::{Value, json};
use stepwell_service::{BatchOperation, BatchRequest, BatchStatus, Result};

use crate::world::*;

on_both_databases!(
    a_retry_goes_oldest_first_and_passes_over_what_was_overtaken,
    a_cancellation_lets_no_run_behind_start,
    a_back_fill_gives_one_connector_the_events_of_new_assets,
    a_back_fill_takes_a_filter_an_event_and_a_dry_run,
    a_long_back_fill_waits_for_its_runs_survives_a_restart_and_can_be_stopped,
);

fn start(world: &World, request: BatchRequest) -> Result<String> {
    world
        .request(async |service| service.queue.start_batch("mirror", request, None).await)
        .map(|begun| begun.batch_operation_id)
}

fn look_at(world: &World, id: &str) -> BatchOperation {
    world.look(async |service| service.queue.batch(id.to_owned()).await).unwrap()
}

/// Gives the counts that are not zero.
fn finish(world: &World, request: BatchRequest) -> Value {
    let id = start(world, request).unwrap();
    until("the operation to end", || look_at(world, &id).status != BatchStatus::Running);
    world.settle();
    let mut counts = json!(look_at(world, &id).counts);
    counts.as_object_mut().unwrap().retain(|_, count| count.as_u64().is_some_and(|count| count > 0));
    counts
}

fn backfill(more: Value) -> BatchRequest {
    BatchRequest::Backfill(from_json(json!({ "project": "harbour" }).with(more)))
}

fn mirror() -> Value {
    connector(["asset.create", "asset.update"].map(|event| on(event, [post("/${asset.assetName}")])))
}

fn a_retry_goes_oldest_first_and_passes_over_what_was_overtaken(world: &mut World) {
    world.configure(|settings| settings.connector_concurrency = 1);
    world.install([("mirror", mirror())]);
    world.api.answer("/", REFUSED);
    world.create("old");
    world.advance(HOUR);
    for name in ["a", "b", "c"] {
        world.create(name);
    }
    world.rename("a", "a2");
    world.api.answer("/", OK);
    world.rename("b", "b2");
    world.api.forget();
    let counts = finish(world, BatchRequest::Retry(from_json(json!({ "since": "30m" }))));
    assert_eq!(counts, json!({ "total": 4, "done": 4, "queued": 3, "overtaken": 1 }));
    assert_eq!(world.api.paths(), ["/a", "/c", "/a2"]);
    let refused = start(world, BatchRequest::Retry(from_json(json!({ "status": "QUEUED" }))));
    assert!(refused.unwrap_err().message.contains("cannot be retried"));
    assert_eq!(finish(world, BatchRequest::Cancel(from_json(json!({ "status": "FAILED" }))))["cancelled"], 2);
    assert_eq!(world.state("mirror").1, 0);
}

fn a_cancellation_lets_no_run_behind_start(world: &mut World) {
    world.install([("mirror", mirror())]);
    world.api.hold("/");
    world.create("0");
    for number in 0..120 {
        world.rename(&number.to_string(), &(number + 1).to_string());
    }
    let counts = finish(world, BatchRequest::Cancel(from_json(json!({}))));
    assert_eq!(
        (counts, world.api.paths()),
        (json!({ "total": 121, "done": 121, "cancelled": 121 }), vec!["/0".to_owned()])
    );
}

fn a_back_fill_gives_one_connector_the_events_of_new_assets(world: &mut World) {
    let other = || ("other", on_create([post("/other")]));
    world.install([other()]);
    world.create_with("a", json!({}), &["x.laz", "y.txt"]);
    let added = json!({ "filter": { "fileExtensionFilter": "laz", "changeState": "added" } });
    let each_file = json!({ "applyTo": { "resource": "file", "filter": { "changeState": "added" } } });
    let triggers = [
        on("asset.create", [post("/create")]),
        on("file.upload", [post("/upload/${file.name}")]).with(added),
        on("asset.uploadComplete", [post("/each/${file.name}")]).with(each_file),
    ];
    world.install([other(), ("mirror", connector(triggers))]);
    assert_eq!(finish(world, backfill(json!({}))), json!({ "total": 1, "done": 1, "queued": 3 }));
    assert_eq!(world.api.paths(), ["/other", "/create", "/upload/x.laz", "/each/x.laz", "/each/y.txt"]);
}

fn a_back_fill_takes_a_filter_an_event_and_a_dry_run(world: &mut World) {
    world.install([]);
    for (name, depth) in [("a", "3"), ("b", "12"), ("c", "20")] {
        world.create_with(name, json!({ "depth": depth }), &[]);
    }
    world.install([("mirror", mirror())]);
    let deep = || json!({ "event": "asset.update", "where": { "depth": { "$gt": 10 } } });
    assert_eq!(
        finish(world, backfill(deep().with(json!({ "dryRun": true })))),
        json!({ "total": 3, "done": 3, "queued": 2, "filteredOut": 1 })
    );
    assert_eq!(world.runs("mirror").len(), 0);
    world.api.answer("/c", REFUSED);
    finish(world, backfill(deep()));
    world.api.forget();
    assert_eq!(
        finish(world, backfill(json!({ "skipSucceeded": true }))),
        json!({ "total": 3, "done": 3, "queued": 2, "skipped": 1 })
    );
    assert!(!world.api.paths().contains(&"/b".to_owned()));
    for (wrong, told) in
        [(json!({ "event": "file.upload" }), "no trigger"), (json!({ "where": { "x": { "$gtt": 1 } } }), "`$gt")]
    {
        assert!(start(world, backfill(wrong)).unwrap_err().message.contains(told));
    }
}

fn a_long_back_fill_waits_for_its_runs_survives_a_restart_and_can_be_stopped(world: &mut World) {
    world.install([]);
    world.request(async |service| {
        let create = |number: usize| {
            service.record.create_asset("harbour".into(), from_json(json!({ "assetName": number.to_string() })), None)
        };
        futures::future::try_join_all((0..250).map(create)).await.unwrap();
    });
    world.configure(|settings| settings.max_backlog = 100);
    world.install([("mirror", mirror())]);
    world.set_paused("mirror", true);
    let id = start(world, backfill(json!({}))).unwrap();
    until("the first piece", || look_at(world, &id).counts.done == 100);
    world.restart();
    finish(world, BatchRequest::Cancel(from_json(json!({}))));
    world.advance_until(SECOND, "the second piece", |world| look_at(world, &id).counts.done == 200);
    world.request(async |service| service.queue.stop_batch(id.clone()).await).unwrap();
    finish(world, BatchRequest::Cancel(from_json(json!({}))));
    world.advance(MINUTE);
    let assets: std::collections::HashSet<_> = world.runs("mirror").into_iter().map(|run| run.asset_id).collect();
    assert_eq!(
        (look_at(world, &id).status, world.runs("mirror").len(), assets.len()),
        (BatchStatus::Stopped, 200, 200)
    );
}
