//! The steps that run when a run has failed for good.

use serde_json::{Value, json};

use crate::world::*;

on_both_databases!(
    they_run_once_after_the_last_try_and_again_if_a_retry_fails,
    they_survive_a_kill_and_their_own_failure_does_not_hide_the_first,
    they_do_not_run_for_a_success_or_a_cancellation,
    a_fan_out_runs_them_once,
);

fn alerting(trigger: Value) -> Value {
    let body = json!({ "code": "${failure.code}", "step": "${failure.step:number}", "of": "${failure.connector}", "id": "${$temp.id | default('none')}" });
    configured(connector([trigger]), json!({ "onFailure": [post("/alert").with(json!({ "body": body }))] }))
}

fn two_steps() -> Value {
    let second = post("/put").with(json!({ "retryCount": 1, "sleepTime": 60 }));
    alerting(on("asset.create", [post("/open").with(captures("id", "$temp.id")), second]))
}

fn they_run_once_after_the_last_try_and_again_if_a_retry_fails(world: &mut World) {
    world.install([("mirror", two_steps())]);
    world.api.answer("/open", (200, json!({ "id": "t-1" })));
    world.api.answer("/put", UNAVAILABLE);
    world.create("a");
    assert_eq!(world.api.paths(), ["/open", "/put"]);
    world.advance(MINUTE);
    assert_eq!(world.api.requests()[3].body, json!({ "code": "Http503", "step": 2, "of": "mirror", "id": "t-1" }));
    let run = world.show(&world.failed_runs()[0]);
    let steps: Vec<_> = run.steps.iter().flatten().map(|step| (json!(step.status), step.on_failure)).collect();
    assert_eq!(steps, [(json!("SUCCEEDED"), false), (json!("FAILED"), false), (json!("SUCCEEDED"), true)]);
    world.retry(&run, json!({})).unwrap();
    world.advance(MINUTE);
    assert_eq!(world.api.paths(), ["/open", "/put", "/put", "/alert", "/put", "/put", "/alert"]);
    assert_ne!(world.api.keys()[3], world.api.keys()[6]);
    assert_eq!(world.outcomes("mirror"), ["Http503"]);
}

fn they_survive_a_kill_and_their_own_failure_does_not_hide_the_first(world: &mut World) {
    world.install([("mirror", two_steps())]);
    world.api.answer("/open", (404, Value::Null));
    world.api.answer("/alert", REFUSED);
    world.api.hold("/alert");
    world.create("a");
    world.restart();
    world.release("/alert");
    assert_eq!(
        (world.api.paths(), &world.api.keys()[1]),
        (["/open", "/alert", "/alert"].map(String::from).into(), &world.api.keys()[2])
    );
    assert_eq!(world.outcomes("mirror"), ["Http404"]);
    assert!(world.runs("mirror")[0].warnings[0].starts_with("`onFailure` has failed too, with Http400"));
}

fn they_do_not_run_for_a_success_or_a_cancellation(world: &mut World) {
    world.install([("mirror", two_steps())]);
    world.create("a");
    world.api.hold("/put");
    world.create("b");
    world.cancel(&world.runs("mirror")[1]).unwrap();
    assert_eq!(world.api.paths(), ["/open", "/put", "/open", "/put"]);
    assert_eq!(world.show(&world.runs("mirror")[0]).steps.unwrap().len(), 2);
}

fn a_fan_out_runs_them_once(world: &mut World) {
    let apply_to = json!({ "applyTo": { "resource": "file", "onError": "record-and-continue" } });
    let step = post("/put/${file.name}").with(captures("id", "$temp.id"));
    world.install([("mirror", alerting(on("asset.uploadComplete", [step]).with(apply_to)))]);
    world.api.answer("/put", REFUSED);
    world.create_with("a", json!({}), &["x", "y"]);
    assert_eq!(world.api.paths(), ["/put/x", "/put/y", "/alert"]);
    assert_eq!(world.api.requests()[2].body["code"], "FanOutFailed");
    assert_eq!(world.outcomes("mirror"), ["FanOutFailed", "Http400", "Http400"]);
}
