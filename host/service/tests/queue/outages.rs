//! `retry`, and the one run that probes a destination which is down.

use serde_json::{Value, json};

use crate::world::*;

on_both_databases!(
    ten_minutes_of_outage_cost_a_few_probes_and_no_run,
    retry_goes_on_for_days_under_one_key,
    runs_that_wait_for_a_dead_destination_fail_when_their_time_is_up,
    requests_that_can_never_succeed_do_not_shut_out_the_others,
    the_operators_default_is_for_steps_that_say_nothing,
);

fn patient(retry: Value) -> Value {
    configured(on_create([post("/${asset.assetName}")]), json!({ "retry": retry }))
}

fn pass(world: &World, steps: u32, each: std::time::Duration) {
    for _ in 0..steps {
        world.advance(each);
    }
}

fn ten_minutes_of_outage_cost_a_few_probes_and_no_run(world: &mut World) {
    world.install([("mirror", patient(json!({ "maxSeconds": 3600 })))]);
    world.api.answer("/", UNAVAILABLE);
    for number in 0..30 {
        world.create(&number.to_string());
    }
    assert_eq!(world.api.paths().len(), 5);
    pass(world, 10, 30 * SECOND);
    world.restart();
    pass(world, 10, 30 * SECOND);
    // At most one for each move of the clock.
    assert!((5 + 10..=5 + 20).contains(&world.api.paths().len()), "{:?}", world.api.paths());
    assert_eq!(world.runs("mirror")[29].waiting_for.as_deref(), Some("its destination, which is down"));
    let shown = world
        .look(async |service| service.resources.get(stepwell_config::ResourceKind::Connector, "mirror".into()).await);
    assert!(
        shown.unwrap().undelivered.problems[0].starts_with("https://api.example has been down since 2027-01-15T08:00")
    );
    world.api.answer("/", OK);
    pass(world, 2, MINUTE);
    assert_eq!((world.statuses("mirror"), world.count_rows("gates")), (vec!["SUCCEEDED"; 30], 0));
}

fn retry_goes_on_for_days_under_one_key(world: &mut World) {
    world.install([(
        "mirror",
        patient(json!({ "maxSeconds": 3 * 86_400, "firstDelaySeconds": 43_200, "maxDelaySeconds": 43_200 })),
    )]);
    world.api.answer("/", UNAVAILABLE);
    world.create("a");
    pass(world, 5, DAY / 2);
    assert_eq!(world.runs("mirror")[0].next_try_at.as_deref(), Some("2027-01-18T08:00:00.000Z"));
    pass(world, 2, DAY / 2);
    assert_eq!(
        (world.outcomes("mirror"), world.api.keys()),
        (vec!["Http503".into()], vec![world.api.keys()[0].clone(); 7])
    );
}

fn runs_that_wait_for_a_dead_destination_fail_when_their_time_is_up(world: &mut World) {
    world
        .install([("mirror", patient(json!({ "maxSeconds": 300, "firstDelaySeconds": 100, "maxDelaySeconds": 100 })))]);
    world.api.answer("/", UNAVAILABLE);
    for number in 0..12 {
        world.create(&number.to_string());
    }
    pass(world, 2, 100 * SECOND);
    world.advance(99 * SECOND);
    assert_eq!(world.statuses("mirror"), ["IN_PROGRESS"; 12]);
    pass(world, 2, SECOND);
    assert_eq!((world.outcomes("mirror"), world.api.paths().len()), (vec!["Http503".to_owned(); 12], 5 + 3));
}

fn requests_that_can_never_succeed_do_not_shut_out_the_others(world: &mut World) {
    world.install([("mirror", patient(json!({})))]);
    world.api.answer("/bad", (500, Value::Null));
    world.create("bad-1");
    pass(world, 10, MINUTE);
    world.create("good-1");
    assert_eq!(world.statuses("mirror")[1], "SUCCEEDED");
    world.create("bad-2");
    pass(world, 10, MINUTE);
    world.create("good-2");
    assert!([0, 2, 3].iter().all(|index| world.runs("mirror")[*index].waiting_for.is_some()));
    pass(world, 2, MINUTE / 2);
    assert_eq!(world.statuses("mirror"), ["IN_PROGRESS", "SUCCEEDED", "IN_PROGRESS", "SUCCEEDED"]);
}

fn the_operators_default_is_for_steps_that_say_nothing(world: &mut World) {
    world.configure(|settings| settings.default_retry = Some(HOUR));
    world.install([
        ("silent", on_create([post("/silent")])),
        ("counted", on_create([post("/counted").with(json!({ "retryCount": 1 }))])),
    ]);
    world.api.answer("/", UNAVAILABLE);
    world.create("a");
    pass(world, 5, 10 * MINUTE);
    assert_eq!((world.statuses("silent"), world.statuses("counted")), (vec!["IN_PROGRESS"], vec!["FAILED"]));
    world.advance(10 * MINUTE);
    assert_eq!(world.statuses("silent"), ["FAILED"]);
}
