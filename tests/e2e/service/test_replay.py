"""A replay covers all that was not delivered, oldest first, and keeps what it cannot deliver."""

from support.configs import post, rest, trigger
from support.destination import OK
from support.receiver import Reply
from support.service import pick

CONNECTOR = "/v1/connectors/catalogue"
NAMED = post("/${asset.assetName}")
DOWN = Reply(400)


def catalogue(api, *steps, most=2, **fields):
    triggers = [
        trigger(*steps or [NAMED], on=f"asset.{on}", **fields) for on in ("create", "update")
    ]
    policy = {"failurePolicy": {"maxFailures": most}} if most else {}
    return rest(api, triggers=triggers) | policy


def outage(service, api, count, **options):
    api.routes["/"] = DOWN
    service.install(catalogue=catalogue(api, **options))
    for number in range(count):
        service.create(f"a{number:02}")
        service.settle()
    api.requests.clear()


def enable(service, **body):
    answer = service.post(f"{CONNECTOR}/enable", {"replay": True, **body}, 200)
    service.settle()
    return answer


def state(service):
    return pick([service.get(CONNECTOR)], "status", "failed", "missed")[0]


def test_a_connector_without_a_policy_replays_its_failed_runs(service, stepwell, api):
    outage(service, api, 3, most=None)
    api.routes["/"] = OK
    assert "queued again: 3" in stepwell("connector", "replay", "catalogue").stdout
    assert pick(service.settle(), "status") == ["SUCCEEDED"] * 3


def test_overtaken_runs_are_told_of_and_sent_only_by_force(service, stepwell, api):
    outage(service, api, 2, most=1)
    api.routes["/"] = OK
    service.post(f"{CONNECTOR}/enable", {}, 200)
    for name in ("a00", "a01"):
        service.patch(f"/v1/projects/harbour/assets/{name}", assetName="new")
    service.settle()
    told = stepwell("connector", "replay", "catalogue").stdout
    assert "queued again: 0" in told
    assert "overtaken them: 2; --force" in told
    assert (state(service), api.paths) == (("READY", 0, 0), ["/new"] * 2)
    assert service.runs()[1]["error"]["code"] == "Overtaken"
    assert stepwell("connector", "replay", "catalogue", "--force").code == 0
    service.settle()
    assert api.paths[2:] == ["/a00", "/a01"]


def test_a_run_that_does_not_fit_the_new_steps_is_kept_with_those_behind_it(service, stepwell, api):
    api.routes["/tell"] = DOWN
    service.install(catalogue=catalogue(api, NAMED, post("/tell"), most=1))
    service.patch(service.create("old"), assetName="new")
    service.settle()
    service.create("other")
    service.install(catalogue=catalogue(api, post("/v2/${asset.assetName}"), most=1))
    api.requests.clear()
    result = stepwell("connector", "enable", "catalogue", "--replay")
    service.settle()
    assert (result.code, api.paths) == (1, ["/v2/other"])
    assert "kept for a later replay: 2" in result.stderr
    assert "--from-step" in result.stderr
    assert state(service) == ("READY", 1, 1)
