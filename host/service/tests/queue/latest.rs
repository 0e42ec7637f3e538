//! A retry on a connector's latest version goes on only from steps that are still the same.

use serde_json::{Value, json};
use stepwell_service::Invocation;

use crate::world::*;

on_both_databases!(
    it_is_refused_if_a_finished_step_has_changed_or_moved,
    it_is_refused_if_the_finished_step_went_elsewhere,
    the_check_needs_no_trace,
    how_a_step_is_tried_and_what_it_inherits_may_change,
    the_operator_can_say_where_to_go_on,
    a_run_finds_its_own_trigger_and_no_other,
    a_fan_outs_children_are_checked_at_once,
);

/// Each letter is a step that posts to that path.
fn steps(letters: &str) -> Vec<Value> {
    letters.chars().map(|letter| post(&format!("/{letter}"))).collect()
}

fn fail_at_b(world: &World, spec: Value) -> Invocation {
    world.install([("catalogue", spec)]);
    world.api.answer("/b", REFUSED);
    world.create_with("pier", json!({}), &["scan.laz"]);
    world.api.answer("/b", OK);
    world.api.forget();
    world.failed_runs().swap_remove(0)
}

fn refusal(world: &World, run: &Invocation, how: Value) -> String {
    let error = world.retry(run, how.with(json!({ "latest": true }))).unwrap_err();
    assert_eq!((json!(world.show(run).error), world.api.paths().len()), (json!(run.error), 0));
    error.message
}

fn sent_by_retry(world: &World, run: &Invocation, how: Value) -> String {
    world.retry(run, how.with(json!({ "latest": true }))).unwrap();
    assert!(world.failed_runs().is_empty());
    world.api.paths().concat().replace('/', "")
}

fn it_is_refused_if_a_finished_step_has_changed_or_moved(world: &mut World) {
    let run = fail_at_b(world, on_create(steps("abc")));
    let edited = [vec![post("/a").with(json!({ "body": { "new": 1 } }))], steps("bc")].concat();
    for changed in [steps("bc"), steps("xabc"), steps("bac"), steps("a"), edited] {
        world.install([("catalogue", on_create(changed))]);
        assert!(refusal(world, &run, json!({})).contains("--from-step"));
    }
}

fn it_is_refused_if_the_finished_step_went_elsewhere(world: &mut World) {
    let mut spec = on_create(steps("ab"));
    let run = fail_at_b(world, spec.clone());
    spec["connectorConfig"]["restConfig"]["apiBase"] = "https://api.example/other".into();
    world.install([("catalogue", spec)]);
    assert!(refusal(world, &run, json!({})).contains("step 1"));
}

fn the_check_needs_no_trace(world: &mut World) {
    world.configure(|settings| settings.trace_retention = HOUR);
    let run = fail_at_b(world, on_create(steps("abc")));
    world.advance_until(HOUR, "the trace to expire", |world| world.show(&run).steps.unwrap().is_empty());
    world.install([("catalogue", on_create(steps("bc")))]);
    assert!(refusal(world, &run, json!({})).contains("step 1"));
}

fn how_a_step_is_tried_and_what_it_inherits_may_change(world: &mut World) {
    let run = fail_at_b(world, on_create(steps("abc")));
    let reworded = json!({ "description": "Open", "retryCount": 9, "path": "/a", "method": "POST" });
    let mut spec = on_create([vec![reworded], steps("xb")].concat());
    spec["connectorConfig"]["restConfig"]["headers"] = json!({ "X-Tenant": "harbour" });
    world.install([("catalogue", spec)]);
    assert_eq!(sent_by_retry(world, &run, json!({})), "xb");
    assert_eq!(world.show(&run).connector_version, 2);
}

fn the_operator_can_say_where_to_go_on(world: &mut World) {
    for (letters, number, sent) in [("bc", 1, "bc"), ("xabc", 3, "bc"), ("ab", 1, "ab")] {
        let run = fail_at_b(world, on_create(steps("abc")));
        world.install([("catalogue", on_create(steps(letters)))]);
        let past_the_end = refusal(world, &run, json!({ "fromStep": letters.len() + 1 }));
        assert!(past_the_end.contains(&format!("from 1 to {}", letters.len())));
        assert_eq!(sent_by_retry(world, &run, json!({ "fromStep": number })), sent);
        assert!(world.show(&run).steps.unwrap().iter().all(|step| json!(step.status) != "FAILED"));
    }
}

fn a_run_finds_its_own_trigger_and_no_other(world: &mut World) {
    let [b, x, y] = ["b", "x", "y"].map(|letter| on("asset.create", steps(letter)));
    let run = fail_at_b(world, connector([b.clone(), x.clone()]));
    world.install([("catalogue", connector([x.clone()]))]);
    assert!(refusal(world, &run, json!({})).contains("no longer has a trigger"));
    world.install([("catalogue", connector([y, x, b]))]);
    assert_eq!(sent_by_retry(world, &run, json!({})), "b");
}

fn a_fan_outs_children_are_checked_at_once(world: &mut World) {
    let each =
        |letters| connector([on("asset.create", steps(letters)).with(json!({ "applyTo": { "resource": "file" } }))]);
    let parent = fail_at_b(world, each("abc"));
    world.install([("catalogue", each("bc"))]);
    assert!(refusal(world, &parent, json!({})).contains("step 1"));
    assert_eq!(sent_by_retry(world, &parent, json!({ "fromStep": 1 })), "bc");
}
