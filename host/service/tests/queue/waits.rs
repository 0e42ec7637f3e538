//! Steps that suspend: until a time, or until a callback.

use serde_json::{Value, json};
use stepwell_service::{ErrorCode, Result};

use crate::world::*;

on_both_databases!(
    a_poll_comes_at_each_interval_holds_no_worker_and_outlasts_a_kill,
    a_time_out_does_not_wait_for_the_next_poll_and_a_retry_waits_afresh,
    a_callback_may_come_days_later_and_works_once,
    a_callback_may_come_before_the_wait_has_begun,
    two_waits_in_a_row_have_a_url_each,
    a_callback_after_the_time_out_or_a_cancel_is_too_late,
);

fn wait(timeout_seconds: u64, until: Value) -> Value {
    json!({ "stepType": "wait", "wait": json!({ "timeoutSeconds": timeout_seconds }).with(until) })
}

fn poll(interval_seconds: u64, timeout_seconds: u64) -> Value {
    let poll = json!({ "path": "/status", "intervalSeconds": interval_seconds, "successWhen": { "state": "ready" } });
    wait(timeout_seconds, json!({ "poll": poll }))
}

pub fn await_callback(timeout_seconds: u64) -> Value {
    wait(timeout_seconds, json!({ "externalCompletion": { "successWhen": { "state": "ready" } } }))
}

fn hand_over() -> Value {
    post("/start").with(json!({ "body": { "callback": "${invocation.callbackUrl}" } }))
}

/// Calls the URL that the request with this index has handed over.
fn call_back(world: &World, request: usize, score: u32) -> Result<()> {
    let url = world.api.requests()[request].body["callback"].as_str().unwrap().to_owned();
    let (route, signature) = url.split_once("?signature=").unwrap();
    let (run, number) = route.strip_prefix("https://stepwell.example/v1/callbacks/").unwrap().split_once('/').unwrap();
    world.request(async |service| {
        let number = service.queue.check_callback(run, number, signature)?;
        service.queue.call_back(run.to_owned(), number, json!({ "state": "ready", "score": score }).to_string()).await
    })
}

fn is_refused(called: Result<()>) -> bool {
    called.is_err_and(|error| error.code == ErrorCode::Conflict)
}

fn polls(world: &World) -> usize {
    world.api.paths().iter().filter(|path| *path == "/status").count()
}

fn a_poll_comes_at_each_interval_holds_no_worker_and_outlasts_a_kill(world: &mut World) {
    world.install([("import", on_create([post("/start"), poll(60, 3600), post("/end")]))]);
    world.create("a");
    let at_first = polls(world);
    for later in 0..3 {
        world.advance(MINUTE - SECOND);
        world.restart();
        assert_eq!((polls(world), world.host().workers()), (at_first + later, 0));
        world.advance(SECOND);
    }
    assert_eq!(world.statuses("import"), ["IN_PROGRESS"]);
    world.api.answer("/status", (200, json!({ "state": "ready" })));
    world.advance(MINUTE);
    assert_eq!(Vec::from_iter(world.api.paths().into_iter().filter(|path| path != "/status")), ["/start", "/end"]);
    assert_eq!((world.statuses("import"), polls(world)), (vec!["SUCCEEDED"], at_first + 4));
}

fn a_time_out_does_not_wait_for_the_next_poll_and_a_retry_waits_afresh(world: &mut World) {
    world.install([("import", on_create([post("/start"), poll(3600, 600)]))]);
    world.create("a");
    for _ in 0..2 {
        world.advance(10 * MINUTE - SECOND);
        assert_eq!(world.outcomes("import"), ["IN_PROGRESS"]);
        world.advance(SECOND);
        assert_eq!(world.outcomes("import"), ["WaitTimedOut"]);
        world.retry(&world.failed_runs()[0], json!({})).unwrap();
    }
    assert_eq!(world.api.paths().len() - polls(world), 1);
}

fn a_callback_may_come_days_later_and_works_once(world: &mut World) {
    world.install([(
        "review",
        on_create([hand_over(), await_callback(7 * 86_400).with(writes("score:number")), post("/end")]),
    )]);
    world.create("a");
    world.advance(6 * DAY);
    world.restart();
    assert_eq!(world.statuses("review"), ["WAITING"]);
    world.api.hold("/end");
    call_back(world, 0, 92).unwrap();
    world.restart();
    assert!(is_refused(call_back(world, 0, 1)));
    world.release("/end");
    assert!(is_refused(call_back(world, 0, 2)));
    assert_eq!((world.statuses("review"), world.attributes("a")), (vec!["SUCCEEDED"], json!({ "score": 92 })));
}

fn a_callback_may_come_before_the_wait_has_begun(world: &mut World) {
    world.install([("review", on_create([hand_over(), await_callback(600).with(writes("score:number"))]))]);
    world.api.hold("/start");
    world.create("a");
    call_back(world, 0, 92).unwrap();
    assert!(is_refused(call_back(world, 0, 1)));
    world.release("/start");
    assert_eq!((world.statuses("review"), world.attributes("a")), (vec!["SUCCEEDED"], json!({ "score": 92 })));
}

fn two_waits_in_a_row_have_a_url_each(world: &mut World) {
    let steps = [hand_over(), await_callback(600), hand_over(), await_callback(600).with(writes("score:number"))];
    world.install([("review", on_create(steps))]);
    world.create("a");
    call_back(world, 0, 1).unwrap();
    assert!(is_refused(call_back(world, 0, 2)));
    call_back(world, 1, 3).unwrap();
    assert_eq!((world.statuses("review"), world.attributes("a")), (vec!["SUCCEEDED"], json!({ "score": 3 })));
}

fn a_callback_after_the_time_out_or_a_cancel_is_too_late(world: &mut World) {
    world.install([("review", on_create([hand_over(), await_callback(600), post("/end")]))]);
    world.create("late");
    world.create("cancelled");
    world.cancel(&world.runs("review")[1]).unwrap();
    world.advance(10 * MINUTE - SECOND);
    assert_eq!(world.outcomes("review"), ["WAITING", "Cancelled"]);
    world.advance(SECOND);
    assert!(is_refused(call_back(world, 0, 1)) && is_refused(call_back(world, 1, 1)));
    assert_eq!(world.outcomes("review"), ["WaitTimedOut", "Cancelled"]);
    assert_eq!(world.api.paths(), ["/start", "/start"]);
}
