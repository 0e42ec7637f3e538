//! The `NOT_APPLICABLE` invocations of connectors that a write had no work for, which have no rows of their own.

use serde_json::{Value, json};
use stepwell_service::{ErrorCode, Invocation};

use crate::world::*;

on_both_databases!(
    every_filter_and_page_size_finds_them_among_the_runs,
    one_can_be_shown_but_not_retried_or_cancelled,
    they_keep_their_connectors_version_and_expire_as_runs_do,
);

/// Makes `a` and `b`, and changes `a`. So `created` runs twice, `changed` once, and `deleted` never.
fn three_writes(world: &World) {
    world.install([
        ("created", on_create([post("/made")])),
        ("changed", connector([on("asset.update", [post("/changed")])])),
        ("deleted", connector([on("asset.delete", [post("/deleted")])])),
    ]);
    world.create("a");
    world.create("b");
    world.update("a", json!({ "metadataAttributes": { "depth": 4 } }));
}

fn ids(runs: impl IntoIterator<Item = Invocation>) -> Vec<String> {
    runs.into_iter().map(|run| run.invocation_id).collect()
}

/// Oldest first.
fn in_pages(world: &World, search: &Value, limit: usize) -> Vec<String> {
    let (mut found, mut paging) = (Vec::new(), json!({ "limit": limit }));
    loop {
        let list = async |service: &stepwell_service::Service| {
            service.queue.list(from_json(search.clone()), from_json(paging.clone())).await
        };
        let page = world.look(list).unwrap();
        found.extend(page.items);
        let Some(token) = page.next_token else { return ids(found.into_iter().rev()) };
        paging["nextToken"] = token.into();
    }
}

fn every_filter_and_page_size_finds_them_among_the_runs(world: &mut World) {
    three_writes(world);
    assert_eq!((world.count_rows("invocations"), world.count_rows("unmatched_events")), (3, 3));
    let statuses = |name| world.runs(name).iter().map(|run| run.status.name()).collect::<Vec<_>>();
    assert_eq!(statuses("created"), ["SUCCEEDED", "SUCCEEDED", "NOT_APPLICABLE"]);
    assert_eq!(statuses("changed"), ["NOT_APPLICABLE", "NOT_APPLICABLE", "SUCCEEDED"]);
    assert_eq!(statuses("deleted"), ["NOT_APPLICABLE"; 3]);

    let lifecycle = world.runs("created").remove(1).lifecycle_id;
    for (search, count) in [
        (json!({}), 9),
        (json!({ "project": "harbour" }), 9),
        (json!({ "status": "NOT_APPLICABLE" }), 6),
        (json!({ "status": "SUCCEEDED" }), 3),
        (json!({ "connector": "deleted" }), 3),
        (json!({ "connector": "changed", "status": "NOT_APPLICABLE" }), 2),
        (json!({ "asset": "a" }), 6),
        (json!({ "asset": "b", "connector": "changed" }), 1),
        (json!({ "lifecycle": lifecycle }), 3),
        (json!({ "lifecycle": lifecycle, "connector": "created", "status": "NOT_APPLICABLE" }), 0),
    ] {
        let whole = ids(world.search(search.clone()));
        assert_eq!(whole.iter().collect::<std::collections::HashSet<_>>().len(), count, "{search}");
        for limit in 1..=4 {
            assert_eq!(in_pages(world, &search, limit), whole, "{search} in pages of {limit}");
        }
    }
}

fn one_can_be_shown_but_not_retried_or_cancelled(world: &mut World) {
    three_writes(world);
    let listed = world.runs("deleted").remove(0);
    world.restart();
    let mut shown = world.show(&listed);
    assert_eq!(shown.steps.take().map(|steps| steps.len()), Some(0));
    assert_eq!(json!(shown), json!(listed));
    assert_eq!(world.retry(&listed, json!({})).unwrap_err().code, ErrorCode::Conflict);
    assert_eq!(world.cancel(&listed).err().unwrap().code, ErrorCode::Conflict);
    assert_eq!(world.api.paths().len(), 3);

    let start = &listed.invocation_id[..listed.invocation_id.len() - 6];
    for end in ["000000", "000003", "ffffff", "00000é", "-00001", ""] {
        let found = world.look(async |service| service.queue.get(format!("{start}{end}")).await);
        assert_eq!(found.err().unwrap().code, ErrorCode::NotFound, "{end}");
    }
}

fn they_keep_their_connectors_version_and_expire_as_runs_do(world: &mut World) {
    world.install([("unused", connector([on("asset.delete", [post("/first")])]))]);
    world.create("a");
    world.advance(50 * DAY);
    world.install([("unused", connector([on("asset.delete", [post("/second")])]))]);
    world.create("b");
    let versions = |world: &World| world.runs("unused").iter().map(|run| run.connector_version).collect::<Vec<_>>();
    assert_eq!(versions(world), [1, 2]);

    world.advance(41 * DAY);
    world.advance_until(MINUTE, "the older one to expire", |world| versions(world) == [2]);
    assert_eq!((world.count_rows("connector_sets"), world.count_rows("connector_set_members")), (1, 1));
}
