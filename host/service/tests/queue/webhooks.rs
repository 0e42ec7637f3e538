//! A webhook's deliveries, and `bind`. The end-to-end suite checks signatures against their makers' libraries.

use serde_json::{Value, json};
use stepwell_service::{Delivered, Delivery, ErrorCode, Result};

use crate::world::*;

on_both_databases!(
    an_id_starts_one_run_also_after_a_kill,
    bind_finds_one_asset_or_says_why_not_and_a_retry_looks_again,
    a_bound_run_keeps_its_assets_order_and_is_overtaken_only_by_its_like,
    a_tripped_connector_keeps_deliveries_and_a_full_one_refuses_them,
);

const TOKEN: &str = "a-long-enough-token";

fn hooked(more: Value, steps: impl IntoIterator<Item = Value>) -> Value {
    let webhook = json!({ "verify": { "type": "token", "secretArn": "stepwell:hook" }, "idHeader": "X-Delivery" });
    json!({ "webhook": webhook, "steps": Vec::from_iter(steps) }).with(more)
}

fn install(world: &World, connector: Value) {
    world.apply(vec![document("secret", "hook", json!({ "value_literal": TOKEN }))]);
    world.install([("vendor", connector)]);
}

fn deliver(world: &World, id: &str, body: Value) -> Result<Delivered> {
    let headers = vec![("authorization".into(), format!("Bearer {TOKEN}")), ("x-delivery".into(), id.into())];
    let delivery = Delivery { headers, query: String::new(), body: body.to_string().into() };
    world.request(async |service| service.queue.deliver("vendor", delivery).await)
}

fn an_id_starts_one_run_also_after_a_kill(world: &mut World) {
    let filter = json!({ "filter": { "webhook": { "body.kind": "scan" } } });
    install(world, connector([hooked(filter, [post("/${webhook.id}")])]));
    world.api.hold("/");
    let first = deliver(world, "d-1", json!({ "kind": "scan" })).unwrap();
    world.restart();
    let again = deliver(world, "d-1", json!({ "kind": "scan" })).unwrap();
    assert_eq!((first.duplicate, again.duplicate, &again.invocation_ids), (false, true, &first.invocation_ids));
    assert_eq!(deliver(world, "d-2", json!({ "kind": "ping" })).unwrap().invocation_ids, [""; 0]);
    deliver(world, "d-3", json!({ "kind": "scan" })).unwrap();
    assert_eq!(world.api.held(), ["/d-1", "/d-3"]);
    world.release("/");
    assert_eq!(world.statuses("vendor"), ["SUCCEEDED"; 2]);
}

fn bind_finds_one_asset_or_says_why_not_and_a_retry_looks_again(world: &mut World) {
    let by = |kind: &str, key: Value| {
        let more =
            json!({ "filter": { "webhook": { "body.by": kind } }, "bind": json!({ "project": "harbour" }).with(key) });
        hooked(more, [post("/on/${asset.assetName}")])
    };
    let triggers = [
        by("name", json!({ "asset": "${webhook.body.key}" })),
        by("id", json!({ "externalId": "${webhook.body.key}" })),
        by("code", json!({ "metadataAttributes": { "code": "${webhook.body.key}" } })),
        on("asset.create", [post("/made")]),
    ];
    install(world, connector(triggers));
    for (name, code, id) in [("a", "x_1", 7), ("b", "x%1", 77), ("c", "x%1", 777)] {
        world.api.answer("/made", (200, json!({ "id": id })));
        world.create_with(name, json!({ "code": code }), &[]);
    }
    world.api.forget();
    let keys = [("name", "c"), ("id", "77"), ("code", "x_1"), ("code", "x%1"), ("name", "late")];
    for (number, (by, key)) in keys.into_iter().enumerate() {
        deliver(world, &number.to_string(), json!({ "by": by, "key": key })).unwrap();
    }
    assert_eq!(world.api.paths(), ["/on/c", "/on/b", "/on/a"]);
    let failed = world.failed_runs();
    let messages: Vec<_> = failed.iter().map(|run| run.error.clone().unwrap().message).collect();
    assert!(
        messages[0].starts_with("in `bind`: several assets have") && messages[1].contains("no asset `late`"),
        "{messages:?}"
    );
    world.create("late");
    world.retry(&failed[1], json!({})).unwrap();
    assert_eq!(world.api.paths().last().unwrap(), "/on/late");
    assert_eq!(world.show(&failed[1]).asset_id, Some(world.asset("late").unwrap().summary.asset_id));
}

fn a_bound_run_keeps_its_assets_order_and_is_overtaken_only_by_its_like(world: &mut World) {
    let bind = json!({ "bind": { "project": "harbour", "asset": "a" } });
    install(world, connector([hooked(bind, [post("/${webhook.id}")]), on("asset.update", [post("/update")])]));
    world.create("a");
    world.api.hold("/d-1");
    world.api.answer("/d-1", REFUSED);
    deliver(world, "d-1", json!({})).unwrap();
    world.update("a", json!({ "metadataAttributes": { "x": "1" } }));
    assert_eq!(world.api.paths(), ["/d-1"]);
    world.release("/d-1");
    assert_eq!((world.api.paths().len(), &world.failed_runs()[0].overtaken_by), (2, &None));
    deliver(world, "d-2", json!({})).unwrap();
    assert!(world.failed_runs()[0].overtaken_by.is_some());
}

fn a_tripped_connector_keeps_deliveries_and_a_full_one_refuses_them(world: &mut World) {
    world.configure(|settings| settings.max_backlog = 1);
    install(world, connector([hooked(json!({}), [post("/${webhook.id}")])]).with(failure_policy(1)));
    world.api.hold("/");
    world.api.answer_next([REFUSED]);
    deliver(world, "d-1", json!({})).unwrap();
    assert_eq!(deliver(world, "d-2", json!({})).err().unwrap().code, ErrorCode::Overloaded);
    world.release("/");
    assert!(!deliver(world, "d-2", json!({})).unwrap().duplicate);
    assert_eq!(world.outcomes("vendor"), ["Http400", "ConnectorDisabled"]);
    world.enable_and_replay("vendor");
    assert_eq!(world.api.paths(), ["/d-1", "/d-1", "/d-2"]);
}
