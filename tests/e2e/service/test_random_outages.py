"""Whatever an operator retries or replays, the destination never goes back, and ends up current."""

import random
from collections import defaultdict

import pytest

from support.configs import post, rest, trigger
from support.destination import OK
from support.receiver import Reply

CONNECTOR = "/v1/connectors/mirror"
DELETED = 10_000


@pytest.mark.parametrize("seed", [1, 2, 3])
def test_versions_arrive_in_order_through_outages_retries_and_replays(service, api, seed):
    chance, answers, down = random.Random(seed), random.Random(seed), set()
    api.routes["/"] = lambda request: (
        Reply(400) if request.path.split("/")[1] in down and answers.random() < 0.9 else OK
    )

    def steps(version):
        return [post(f"/{store}/${{asset.assetName}}/{version}") for store in ("files", "index")]

    changes = trigger(*steps("${asset.version}")) | {"events": ["create", "update"]}
    triggers = [changes, trigger(*steps(DELETED), on="asset.delete")]
    service.install(mirror=rest(api, triggers=triggers, failurePolicy={"maxFailures": 4}))
    routes, newest = {}, {}
    for version in range(1, 150):
        action = chance.choices(
            ["create", "update", "delete", "outage", "retry", "replay", "enable"],
            [2, 8, 1, 2, 4, 1, 1],
        )[0]
        name = chance.choice(list(routes)) if routes else None
        if action == "create" or name is None:
            name = f"a{version}"
            routes[name], newest[name] = service.create(name, version=version), version
        elif action == "update":
            service.patch(routes[name], metadataAttributes={"version": version})
            newest[name] = version
        elif action == "delete":
            service.delete(routes.pop(name))
            newest[name] = DELETED
        elif action == "outage":
            down ^= {chance.choice(["files", "index"])}
        elif action == "retry":
            run = chance.choice(service.runs(status="FAILED") or service.runs())
            answer = service.request("POST", f"/v1/invocations/{run['invocationId']}/retry", {})
            assert answer.status_code in (200, 409), answer.text
        else:
            service.post(f"{CONNECTOR}/enable", {"replay": action == "replay"}, 200)
    down.clear()
    service.settle()
    service.post(f"{CONNECTOR}/enable", {"replay": True}, 200)
    runs = service.settle()

    taken = defaultdict(list)
    for request in api.requests:
        if request.reply is OK:
            _, store, name, version = request.path.split("/")
            taken[store, name].append(int(version))
    assert [versions for versions in taken.values() if versions != sorted(set(versions))] == []
    assert {key: versions[-1] for key, versions in taken.items()} == {
        (store, name): version for name, version in newest.items() for store in ("files", "index")
    }
    assert any("overtakenBy" in run for run in runs)
    assert service.get(CONNECTOR)["health"] == "OK"
