//! `when`, groups and `forEach`.

use std::collections::HashSet;

use serde_json::{Value, json};

use crate::waits::await_callback;
use crate::world::*;

on_both_databases!(
    a_condition_skips_its_step_or_its_group_and_is_tested_once,
    each_item_has_its_own_key_and_values_and_its_answer_is_collected_in_order,
    a_kill_repeats_only_the_items_under_way_and_under_their_keys,
    after_an_item_fails_none_starts_and_a_retry_sends_only_what_is_left,
    a_loop_may_pass_over_the_items_that_fail,
    an_item_that_waits_to_be_tried_again_holds_up_no_other_and_no_worker,
    each_item_waits_for_a_callback_of_its_own,
    a_loop_in_a_loop_sees_both_items,
    a_run_that_stopped_in_a_loop_moves_to_a_mended_step_and_not_to_other_groups,
    a_loop_whose_items_are_all_skipped_comes_to_its_end,
);

/// The first step puts the answer to `/list` into `$temp.list`.
fn over_list(for_each: Value, steps: impl IntoIterator<Item = Value>, after: impl IntoIterator<Item = Value>) -> Value {
    let group = json!({ "forEach": json!({ "items": "$temp.list" }).with(for_each), "steps": Vec::from_iter(steps) });
    on_create([post("/list").with(captures("list", "$temp.list")), group].into_iter().chain(after))
}

fn answer_list(world: &World, list: impl IntoIterator<Item = impl Into<Value>>) {
    world.api.answer("/list", (200, json!({ "list": list.into_iter().map(Into::into).collect::<Value>() })));
}

fn sent_after_list(world: &World) -> Vec<String> {
    world.api.paths().split_off(1)
}

fn step_of(world: &World, number: usize) -> Value {
    json!(world.show(&world.runs("mirror")[0]).steps.unwrap()[number - 1])
}

fn a_condition_skips_its_step_or_its_group_and_is_tested_once(world: &mut World) {
    let is = |status: u16| json!({ "$temp.status": status });
    let changes_it = post("/create").with(captures("responseStatus", "$temp.status"));
    let group = json!({ "when": is(202), "steps": [changes_it, post("/tag")] });
    let first = post("/find").with(captures("responseStatus", "$temp.status"));
    world.install([(
        "mirror",
        on_create([first, post("/update").with(json!({ "when": is(200) })), group, post("/done")]),
    )]);
    world.api.answer_next([(202, json!({})), OK, REFUSED]);
    world.create("a");
    world.restart();
    world.retry(&world.failed_runs()[0], json!({})).unwrap();
    assert_eq!(world.api.paths(), ["/find", "/create", "/tag", "/tag", "/done"]);
    let skipped = step_of(world, 2);
    assert_eq!(
        (&skipped["status"], &skipped["skippedBecause"]),
        (&json!("SKIPPED"), &json!(r#"`when` does not hold: {"$temp.status":200}"#))
    );
}

fn each_item_has_its_own_key_and_values_and_its_answer_is_collected_in_order(world: &mut World) {
    let steps = [
        post("/open/${item}").with(captures("path", "$temp.opened")),
        post("/close/${itemIndex}").with(json!({ "body": { "of": "${$temp.opened}" } })),
    ];
    let report = post("/report").with(json!({ "body": { "all": "${$temp.all}" } }));
    world.install([("mirror", over_list(json!({ "concurrency": 8, "collect": "$temp.all" }), steps, [report]))]);
    answer_list(world, 100..130);
    world.api.answer_with("/open", |request| (200, json!({ "path": request.path })));
    world.api.answer_with("/close", |request| (200, request.body.clone()));
    world.create("a");
    let expected: Value = (100..130).map(|item| json!({ "of": format!("/open/{item}") })).collect();
    assert_eq!(world.api.requests().last().unwrap().body["all"], expected);
    assert_eq!(world.api.keys().iter().collect::<HashSet<_>>().len(), 62);
    assert_eq!(
        step_of(world, 3)["items"],
        json!({ "total": 30, "succeeded": 30, "skipped": 0, "failed": 0, "failures": [] })
    );
    assert_eq!((world.statuses("mirror"), world.count_rows("run_parts")), (vec!["SUCCEEDED"], 0));
}

fn a_kill_repeats_only_the_items_under_way_and_under_their_keys(world: &mut World) {
    // Large enough to be stored apart, and in several parts.
    let item = |number: usize| json!({ "half": number / 110, "number": number, "padding": "x".repeat(50) });
    let step = post("/${item.half}/${item.number}").with(json!({ "body": { "first": "${$temp.list[0].number}" } }));
    world.install([("mirror", over_list(json!({ "concurrency": 4 }), [step], []))]);
    answer_list(world, (0..220).map(item));
    world.api.hold("/1/");
    world.held_beside.set(3);
    world.create("a");
    let under_way = world.api.held();
    assert_eq!((under_way.len(), &step_of(world, 2)["items"]["succeeded"]), (4, &json!(110)));
    world.restart();
    world.held_beside.set(0);
    world.release("/1/");
    let requests = world.api.requests().split_off(1);
    for number in 0..220 {
        let path = format!("/{}/{number}", number / 110);
        let keys: Vec<_> = requests.iter().filter(|each| each.path == path).map(|each| &each.idempotency_key).collect();
        assert_eq!(keys, vec![keys[0]; if under_way.contains(&path) { 2 } else { 1 }], "{path}");
    }
    assert!(requests.iter().all(|request| request.body["first"] == "0"));
    assert_eq!(world.statuses("mirror"), ["SUCCEEDED"]);
}

fn after_an_item_fails_none_starts_and_a_retry_sends_only_what_is_left(world: &mut World) {
    world.install([("mirror", over_list(json!({}), [post("/put/${item}"), post("/tag/${item}")], [post("/done")]))]);
    answer_list(world, ["a", "b", "c"]);
    world.api.answer("/tag/b", REFUSED);
    world.create("a");
    let run = &world.failed_runs()[0];
    assert!(run.error.as_ref().unwrap().message.starts_with("step 3 (rest), itemIndex 1: "));
    assert_eq!((sent_after_list(world).len(), &step_of(world, 3)["status"]), (4, &json!("FAILED")));
    assert!(world.retry(run, json!({ "fromStep": 3 })).unwrap_err().message.contains("--from-step 2"));
    world.api.answer("/tag/b", OK);
    world.retry(run, json!({})).unwrap();
    assert_eq!(sent_after_list(world), ["/put/a", "/tag/a", "/put/b", "/tag/b", "/tag/b", "/put/c", "/tag/c", "/done"]);
    assert_eq!(world.api.keys()[4], world.api.keys()[5]);
    assert_eq!(
        (&step_of(world, 3)["status"], &step_of(world, 3)["items"]["succeeded"]),
        (&json!("SUCCEEDED"), &json!(3))
    );
}

fn a_loop_may_pass_over_the_items_that_fail(world: &mut World) {
    let for_each = json!({ "onError": "record-and-continue", "collect": "$temp.all" });
    let report = post("/report").with(json!({ "body": { "all": "${$temp.all}" } }));
    world.install([("mirror", over_list(for_each, [post("/put/${item}"), post("/tag/${item}")], [report]))]);
    answer_list(world, ["a", "b", "c"]);
    world.api.answer("/put/b", REFUSED);
    world.create("a");
    assert_eq!(sent_after_list(world), ["/put/a", "/tag/a", "/put/b", "/put/c", "/tag/c", "/report"]);
    assert_eq!(world.api.requests().last().unwrap().body["all"], json!([{}, null, {}]));
    let run = &world.runs("mirror")[0];
    assert!(run.status.name() == "SUCCEEDED" && run.warnings[0].contains("itemIndex 1"), "{:?}", run.warnings);
    assert_eq!((&step_of(world, 2)["status"], &step_of(world, 2)["items"]["failed"]), (&json!("FAILED"), &json!(1)));
}

fn an_item_that_waits_to_be_tried_again_holds_up_no_other_and_no_worker(world: &mut World) {
    let step = post("/put/${item}").with(json!({ "sleepTime": 60 }));
    world.install([("mirror", over_list(json!({ "concurrency": 2 }), [step], []))]);
    answer_list(world, ["slow", "b", "c", "d"]);
    world.api.answer("/put/slow", UNAVAILABLE);
    world.create("a");
    world.restart();
    assert_eq!((sent_after_list(world).len(), world.host().workers()), (4, 0));
    world.api.answer("/put/slow", OK);
    world.advance(MINUTE - SECOND);
    assert_eq!(world.statuses("mirror"), ["IN_PROGRESS"]);
    world.advance(SECOND);
    assert_eq!((sent_after_list(world).len(), world.statuses("mirror")), (5, vec!["SUCCEEDED"]));
}

fn each_item_waits_for_a_callback_of_its_own(world: &mut World) {
    let start = post("/start/${item}").with(json!({ "body": { "url": "${invocation.callbackUrl}" } }));
    let wait = await_callback(3600).with(captures("word", "$temp.word"));
    world.install([(
        "mirror",
        over_list(json!({ "concurrency": 2 }), [start, wait, post("/end/${item}/${$temp.word}")], []),
    )]);
    answer_list(world, ["a", "b", "c"]);
    world.create("a");
    assert_eq!((world.statuses("mirror"), world.host().workers()), (vec!["WAITING"], 0));
    world.restart();
    for item in ["b", "c", "a"] {
        let started =
            world.api.requests().into_iter().find(|request| request.path == format!("/start/{item}")).unwrap();
        let url = started.body["url"].as_str().unwrap().to_owned();
        let number = url.split(['/', '?']).nth_back(1).unwrap().parse().unwrap();
        let (id, body) =
            (world.runs("mirror")[0].invocation_id.clone(), json!({ "state": "ready", "word": item.to_uppercase() }));
        world.request(async |service| service.queue.call_back(id, number, body.to_string()).await).unwrap();
    }
    let ends: Vec<_> = world.api.paths().into_iter().filter(|path| path.starts_with("/end")).collect();
    assert_eq!(
        (ends, world.statuses("mirror")),
        (["/end/b/B", "/end/c/C", "/end/a/A"].map(String::from).into(), vec!["SUCCEEDED"])
    );
}

fn a_loop_in_a_loop_sees_both_items(world: &mut World) {
    let inner = post("/${$temp.order.id}/${item}")
        .with(json!({ "forEach": { "items": "item.lines", "collect": "$temp.lines" } }));
    let report = post("/report").with(json!({ "body": { "all": "${$temp.all}" } }));
    world.install([("mirror", over_list(json!({ "as": "$temp.order", "collect": "$temp.all" }), [inner], [report]))]);
    answer_list(
        world,
        [json!({ "id": "x", "lines": [1, 2] }), json!({ "id": "y", "lines": [] }), json!({ "id": "z", "lines": [1] })],
    );
    world.create("a");
    assert_eq!(sent_after_list(world), ["/x/1", "/x/2", "/z/1", "/report"]);
    assert_eq!(world.api.keys().iter().collect::<HashSet<_>>().len(), 5);
    assert_eq!(world.api.requests()[4].body["all"], json!([[{}, {}], [], [{}]]));
}

fn a_run_that_stopped_in_a_loop_moves_to_a_mended_step_and_not_to_other_groups(world: &mut World) {
    world.install([("mirror", over_list(json!({}), [post("/old/${item}")], []))]);
    answer_list(world, ["a", "b", "c"]);
    world.api.answer("/old/b", REFUSED);
    world.create("a");
    let run = &world.failed_runs()[0];
    world.install([("mirror", over_list(json!({}), [post("/more"), post("/new/${item}")], []))]);
    assert!(world.retry(run, json!({ "latest": true })).unwrap_err().message.contains("groups of steps have changed"));
    world.install([("mirror", over_list(json!({}), [post("/new/${item}")], []))]);
    world.retry(run, json!({ "latest": true })).unwrap();
    assert_eq!(sent_after_list(world), ["/old/a", "/old/b", "/new/b", "/new/c"]);
    assert_ne!(world.api.keys()[2], world.api.keys()[3]);
}

fn a_loop_whose_items_are_all_skipped_comes_to_its_end(world: &mut World) {
    let step = post("/${item}").with(json!({ "when": { "item": { "$gt": 2497 } } }));
    world.install([("mirror", over_list(json!({}), [step], [post("/done")]))]);
    answer_list(world, 0..2499);
    world.create("a");
    assert_eq!(sent_after_list(world), ["/2498", "/done"]);
    assert_eq!(
        (&step_of(world, 2)["status"], &step_of(world, 2)["items"]["skipped"]),
        (&json!("SUCCEEDED"), &json!(2498))
    );
}
