//! Runs of one connector on one asset keep the order of their events, and hold up nothing else.

use serde_json::{Value, json};

use crate::world::*;

on_both_databases!(
    runs_go_one_at_a_time_in_the_order_of_their_events,
    a_run_between_tries_holds_back_its_own_asset_only,
    a_failed_run_does_not_hold_back_the_next,
    a_suspended_run_on_a_file_is_passed_only_by_runs_on_other_files,
    a_destination_that_hangs_does_not_hold_up_another_connector,
    cancelling_a_run_frees_the_next,
);

fn mirror(start: &str) -> Value {
    let step = post(&format!("{start}/${{asset.assetName}}/${{eventName}}")).with(json!({ "sleepTime": 60 }));
    connector(["asset.create", "asset.update", "asset.delete"].map(|event| on(event, [step.clone()])))
}

fn runs_go_one_at_a_time_in_the_order_of_their_events(world: &mut World) {
    world.install([("mirror", mirror(""))]);
    world.api.hold("/a");
    world.create("a");
    world.rename("a", "b");
    world.delete("b");
    assert_eq!(world.statuses("mirror"), ["IN_PROGRESS", "QUEUED", "QUEUED"]);
    world.api.answer_next([OK, UNAVAILABLE]);
    world.release("/a");
    assert_eq!(world.api.paths(), ["/a/create", "/b/update"]);
    world.advance(MINUTE);
    assert_eq!(world.api.paths(), ["/a/create", "/b/update", "/b/update", "/b/delete"]);
}

fn a_run_between_tries_holds_back_its_own_asset_only(world: &mut World) {
    world.configure(|settings| settings.concurrency = 1);
    world.install([("mirror", mirror(""))]);
    world.api.answer_next([UNAVAILABLE]);
    world.create("a");
    world.delete("a");
    world.create("b");
    assert_eq!(world.api.paths(), ["/a/create", "/b/create"]);
    world.cancel(&world.runs("mirror")[0]).unwrap();
    assert_eq!(world.api.paths()[2..], ["/a/delete"]);
}

fn a_failed_run_does_not_hold_back_the_next(world: &mut World) {
    world.install([("mirror", mirror(""))]);
    world.api.hold("/");
    world.create("a");
    world.delete("a");
    world.api.answer_next([REFUSED]);
    world.release("/");
    assert_eq!(world.outcomes("mirror"), ["Http400", "SUCCEEDED"]);
}

fn a_suspended_run_on_a_file_is_passed_only_by_runs_on_other_files(world: &mut World) {
    let step = post("/${eventName}/${file.name}");
    let named = |name: &str| json!({ "filter": { "fileNameRegex": name } });
    let triggers = [
        on("file.upload", [crate::waits::await_callback(600)]).with(named("slow")),
        on("file.upload", [step.clone()]).with(named("quick")),
        on("file.delete", [step]),
        on("asset.delete", [post("/gone")]),
    ];
    world.install([("convert", connector(triggers))]);
    world.create_with("a", json!({}), &["slow", "quick"]);
    world.delete_file("a", "slow");
    world.delete("a");
    world.create_with("b", json!({}), &["quick-too"]);
    assert_eq!(world.api.paths(), ["/upload/quick", "/upload/quick-too"]);
    world.cancel(&world.matched_runs("convert")[0]).unwrap();
    assert_eq!(world.api.paths()[2..], ["/delete/slow", "/gone"]);
}

fn a_destination_that_hangs_does_not_hold_up_another_connector(world: &mut World) {
    world.configure(|settings| settings.concurrency = 4);
    world.install([("hanging", mirror("/hangs")), ("healthy", mirror("/works"))]);
    world.api.hold("/hangs");
    for number in 0..6 {
        world.create(&format!("pier-{number}"));
    }
    assert_eq!(world.statuses("healthy"), ["SUCCEEDED"; 6]);
    assert_eq!(world.statuses("hanging"), [["IN_PROGRESS"; 3], ["QUEUED"; 3]].concat());
}

fn cancelling_a_run_frees_the_next(world: &mut World) {
    let steps = [post("/${asset.assetName}"), post("/then/${asset.assetName}")];
    world.install([("mirror", connector([on("asset.update", steps)]))]);
    world.api.hold("/a");
    world.create("new");
    for (from, to) in [("new", "a"), ("a", "b"), ("b", "c")] {
        world.rename(from, to);
    }
    let runs = world.matched_runs("mirror");
    world.cancel(&runs[1]).unwrap();
    world.cancel(&runs[0]).unwrap();
    world.release("/a");
    assert_eq!(world.api.paths(), ["/a", "/c", "/then/c"]);
    assert_eq!(world.outcomes("mirror"), ["Cancelled", "Cancelled", "SUCCEEDED"]);
}
