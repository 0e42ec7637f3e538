//! Automatic retries of a step, and an operator's retry of a run.

use std::time::Duration;

use serde_json::{Value, json};
use stepwell_service::ErrorCode;

use crate::world::*;

on_both_databases!(
    a_step_is_tried_again_after_its_sleep_time_and_holds_no_worker_meanwhile,
    without_a_sleep_time_the_pause_doubles,
    a_try_sends_the_time_of_the_first,
    a_retry_resumes_at_the_failed_step_with_its_values_its_key_and_its_version,
    only_a_failed_run_is_retried_and_only_one_that_has_not_ended_is_cancelled,
    old_traces_and_runs_expire_but_not_those_of_a_run_that_has_not_ended,
);

const MILLISECOND: Duration = Duration::from_millis(1);

fn a_step_is_tried_again_after_its_sleep_time_and_holds_no_worker_meanwhile(world: &mut World) {
    world.install([("mirror", on_create([post("/").with(json!({ "retryCount": 2, "sleepTime": 60 }))]))]);
    world.api.answer("/", UNAVAILABLE);
    world.create("a");
    for tries in 1..=2 {
        world.advance(MINUTE - MILLISECOND);
        assert_eq!((world.api.paths().len(), world.host().workers()), (tries, 0));
        assert_eq!(world.statuses("mirror"), ["IN_PROGRESS"]);
        world.advance(MILLISECOND);
    }
    world.advance(DAY);
    assert_eq!(world.outcomes("mirror"), ["Http503"]);
    assert_eq!(world.api.keys(), vec![world.api.keys()[0].clone(); 3]);
}

fn without_a_sleep_time_the_pause_doubles(world: &mut World) {
    world.install([("mirror", on_create([post("/")]))]);
    world.api.answer("/", UNAVAILABLE);
    world.create("a");
    for (tries, pause) in [(1, 200), (2, 400), (3, 800)] {
        world.advance((pause - 1) * MILLISECOND);
        assert_eq!(world.api.paths().len(), tries);
        // Jitter adds up to a quarter.
        world.advance((1 + pause / 4) * MILLISECOND);
        assert_eq!(world.api.paths().len(), tries + 1);
    }
    assert_eq!(world.outcomes("mirror"), ["Http503"]);
}

fn a_try_sends_the_time_of_the_first(world: &mut World) {
    let step = post("/").with(json!({ "sleepTime": 60, "body": { "at": "${system.timestamp}" } }));
    world.install([("mirror", on_create([step.clone(), step]))]);
    world.api.answer_next([UNAVAILABLE]);
    world.create("a");
    world.advance(MINUTE);
    let times: Vec<Value> = world.api.requests().iter().map(|request| request.body["at"].clone()).collect();
    assert_eq!(times, ["2027-01-15T08:00:00.000Z", "2027-01-15T08:00:00.000Z", "2027-01-15T08:01:00.000Z"]);
}

fn three_steps(second: &str) -> Value {
    let capture = json!({ "responseFieldMapping": [{ "source": "ticket", "target": "$temp.ticket" }] });
    on_create([post("/open").with(capture), post(&format!("{second}/${{$temp.ticket}}")), post("/close")])
}

fn a_retry_resumes_at_the_failed_step_with_its_values_its_key_and_its_version(world: &mut World) {
    world.install([("mirror", three_steps("/attach"))]);
    world.api.answer_next([(200, json!({ "ticket": "t-9" })), REFUSED]);
    world.create("a");
    world.install([("mirror", three_steps("/changed"))]);
    world.restart();
    world.retry(&world.failed_runs()[0], json!({})).unwrap();
    assert_eq!(world.api.paths(), ["/open", "/attach/t-9", "/attach/t-9", "/close"]);
    let [opened, failed, retried, closed] = world.api.keys().try_into().unwrap();
    assert!(failed == retried && failed != opened && failed != closed && opened != closed);
    assert_eq!((world.statuses("mirror"), world.runs("mirror")[0].connector_version), (vec!["SUCCEEDED"], 1));
}

fn only_a_failed_run_is_retried_and_only_one_that_has_not_ended_is_cancelled(world: &mut World) {
    world.install([("mirror", on_create([post("/")]))]);
    world.api.hold("/");
    world.create("a");
    let run = &world.runs("mirror")[0];
    assert_eq!(world.retry(run, json!({})).unwrap_err().code, ErrorCode::Conflict);
    world.release("/");
    assert_eq!(world.retry(run, json!({})).unwrap_err().code, ErrorCode::Conflict);
    assert_eq!(world.cancel(run).err().unwrap().code, ErrorCode::Conflict);
    assert_eq!((world.statuses("mirror"), world.api.paths().len()), (vec!["SUCCEEDED"], 1));
}

fn old_traces_and_runs_expire_but_not_those_of_a_run_that_has_not_ended(world: &mut World) {
    world.configure(|settings| (settings.trace_retention, settings.invocation_retention) = (HOUR, 30 * DAY));
    let slow = post("/${asset.assetName}").with(json!({ "retryCount": 10_000, "sleepTime": 3600 }));
    world.install([("mirror", on_create([post("/first"), slow]))]);
    world.api.answer("/slow", UNAVAILABLE);
    world.create("slow");
    world.create("quick");
    let runs = world.runs("mirror");
    let steps_of = |run| world.show(run).steps.unwrap().len();
    world.advance(HOUR - SECOND);
    assert_eq!((steps_of(&runs[0]), steps_of(&runs[1])), (2, 2));
    world.advance_until(10 * MINUTE, "the trace to expire", |_| steps_of(&runs[1]) == 0);
    assert_eq!((steps_of(&runs[0]), world.runs("mirror").len()), (2, 2));
    world.advance(30 * DAY);
    world.advance_until(10 * MINUTE, "the run to expire", |world| world.runs("mirror").len() == 1);
    assert_eq!(world.statuses("mirror"), ["IN_PROGRESS"]);
    assert!(world.asset("quick").is_ok());
}
