//! A kill at each point of a run's life.

use serde_json::json;

use crate::world::*;

on_both_databases!(
    only_the_step_that_was_under_way_is_sent_again_and_with_the_same_key,
    a_kill_between_tries_keeps_their_count_their_time_and_their_key,
    a_run_keeps_the_version_of_its_event,
);

fn only_the_step_that_was_under_way_is_sent_again_and_with_the_same_key(world: &mut World) {
    world.install([(
        "mirror",
        on_create(
            ["one", "two", "three"].map(|name| post(&format!("/{name}")).with(writes(&format!("{name}:number")))),
        ),
    )]);
    let all = json!({ "one": 1, "two": 2, "three": 3 });
    world.api.answer("/", (200, all.clone()));
    world.api.hold("/two");
    world.create("a");
    world.restart();
    assert_eq!(world.attributes("a"), json!({ "one": 1 }));
    world.release("/two");
    world.restart();
    assert_eq!(world.api.paths(), ["/one", "/two", "/two", "/three"]);
    assert_eq!(world.api.keys()[1], world.api.keys()[2]);
    assert_eq!((world.statuses("mirror"), world.attributes("a")), (vec!["SUCCEEDED"], all));
}

fn a_kill_between_tries_keeps_their_count_their_time_and_their_key(world: &mut World) {
    world.install([("mirror", on_create([post("/").with(json!({ "retryCount": 2, "sleepTime": 60 }))]))]);
    world.api.answer("/", UNAVAILABLE);
    world.create("a");
    for tries in 1..=2 {
        world.restart();
        assert_eq!(world.api.paths().len(), tries);
        world.advance(MINUTE);
    }
    assert_eq!(world.outcomes("mirror"), ["Http503"]);
    assert_eq!(world.api.keys(), vec![world.api.keys()[0].clone(); 3]);
}

fn a_run_keeps_the_version_of_its_event(world: &mut World) {
    let version = |name: &str| {
        let steps = [post("/open"), post(&format!("/{name}/${{eventName}}"))];
        connector([on("asset.create", steps.clone()), on("asset.update", steps)])
    };
    world.install([("mirror", version("old"))]);
    world.api.hold("/open");
    world.create("a");
    world.rename("a", "b");
    world.install([("mirror", version("new"))]);
    world.rename("b", "c");
    world.restart();
    world.release("/open");
    let second_steps = world.api.paths().into_iter().filter(|path| path != "/open");
    assert_eq!(Vec::from_iter(second_steps), ["/old/create", "/old/update", "/new/update"]);
}
