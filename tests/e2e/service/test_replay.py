"""A replay covers all that was not delivered, oldest first, and keeps what it cannot deliver."""

import pytest

from support.configs import post, rest, trigger
from support.destination import OK
from support.receiver import Reply
from support.service import pick, until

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


@pytest.mark.parametrize("down", [DOWN, Reply(503)], ids=["refusing", "unavailable"])
def test_replays_into_an_outage_stop_at_the_limit_and_lose_nothing(service, api, down):
    outage(service, api, 20, most=2)
    service.install(catalogue=catalogue(api, NAMED | {"retryCount": 1, "sleepTime": 0.01}))
    api.routes["/"] = down
    for _ in range(2):
        assert enable(service) == {"replayed": 20}
        assert state(service) == ("FAILURE_COUNT_EXCEEDED", 2, 18)
        assert list(dict.fromkeys(api.paths)) == ["/a00", "/a01"]
    api.routes["/"], api.requests = OK, []
    assert enable(service) == {"replayed": 20}
    assert (api.paths[0], sorted(api.paths)) == ("/a00", [f"/a{n:02}" for n in range(20)])
    assert (state(service), enable(service)) == (("READY", 0, 0), {"replayed": 0})


def test_once_one_has_succeeded_the_rest_go_side_by_side_even_after_a_crash(service, api):
    outage(service, api, 6)
    probe, others = api.hold("/a00"), api.hold("/")
    service.post(f"{CONNECTOR}/enable", {"replay": True}, 200)
    probe.wait_for()
    service.crash_and_restart()
    probe.wait_for(2)
    assert others.held == []
    probe.open()
    others.wait_for(5)
    others.open()
    assert pick(service.settle(), "status") == ["SUCCEEDED"] * 6


def test_cancelling_the_probe_starts_the_next(service, api):
    outage(service, api, 4)
    api.routes["/"] = OK
    probe = api.hold("/a00")
    service.post(f"{CONNECTOR}/enable", {"replay": True}, 200)
    probe.wait_for()
    service.cancel(service.runs()[0])
    assert pick(service.settle(), "status") == ["FAILED"] + ["SUCCEEDED"] * 3


def test_the_oldest_goes_first_over_all_assets(serve, api):
    service = serve("--connector-concurrency", "1")
    api.routes["/"] = DOWN
    service.install(catalogue=catalogue(api))
    for name in "abc":
        service.patch(service.create(f"{name}1"), assetName=f"{name}2")
    service.settle()
    api.routes["/"], api.requests = OK, []
    enable(service)
    assert api.paths == ["/a1", "/a2", "/b1", "/b2", "/c1", "/c2"]


def test_runs_that_are_under_way_at_the_trip_are_kept_and_not_failed(service, api):
    gate = api.hold(reply=DOWN)
    service.install(catalogue=catalogue(api))
    for _ in range(8):
        service.create()
    gate.wait_for(8)
    gate.open()
    service.settle()
    assert state(service) == ("FAILURE_COUNT_EXCEEDED", 2, 6)
    assert "Http400" in service.runs(status="NOT_APPLICABLE")[0]["error"]["message"]


def test_a_connector_without_a_policy_replays_its_failed_runs(service, stepwell, api):
    outage(service, api, 3, most=None)
    api.routes["/"] = OK
    assert "queued again: 3" in stepwell("connector", "replay", "catalogue").stdout
    assert pick(service.settle(), "status") == ["SUCCEEDED"] * 3


def test_a_finished_step_is_not_sent_again(service, api):
    api.routes["/tell"] = DOWN
    service.install(catalogue=catalogue(api, NAMED, post("/tell/${asset.assetName}")))
    service.patch(service.create("old"), assetName="new")
    service.settle()
    api.routes["/tell"], api.requests = OK, []
    assert (enable(service), api.paths) == ({"replayed": 2}, ["/tell/old", "/tell/new"])


def test_a_run_that_can_never_succeed_is_given_up_by_cancelling_it(service, api):
    outage(service, api, 3, most=1)
    api.routes |= {"/": OK, "/a00": DOWN}
    enable(service)
    assert state(service) == ("FAILURE_COUNT_EXCEEDED", 1, 2)
    poison = service.runs()[0]
    assert (poison["replayable"], service.cancel(poison).get("replayable")) == (True, None)
    assert (enable(service), state(service)) == ({"replayed": 2}, ("READY", 0, 0))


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


def test_an_event_that_the_new_filter_turns_down_is_not_sent(service, api):
    outage(service, api, 2, most=1)
    api.routes["/"] = OK
    approved = {"asset": {"metadataAttributes": {"status": "approved"}}}
    service.install(catalogue=catalogue(api, filter=approved))
    assert (enable(service), api.paths) == ({"replayed": 0, "filteredOut": 2}, [])
    assert state(service) == ("READY", 0, 0)


def test_the_runs_that_tripped_the_policy_do_not_expire_while_it_is_tripped(serve, api):
    service = serve("--invocation-retention-days", "0.000001")
    outage(service, api, 2, most=1)
    service.delete(service.create("unheard"))
    until(lambda: len(service.runs()) == 3, "the run that did not apply to expire")
    assert state(service) == ("FAILURE_COUNT_EXCEEDED", 1, 2)


def test_blocked_runs_are_replayed_after_their_upstream(service, api):
    api.script(DOWN)
    follower = rest(api, triggers=[trigger(post("/second"), dependsOn=["first"])])
    service.install(first=rest(api, post("/first")), second=follower)
    service.create()
    assert pick(service.settle(), "status") == ["FAILED", "DEPENDENCY_BLOCKED"]
    for name in ("first", "second"):
        service.post(f"/v1/connectors/{name}/replay", {}, 200)
    assert pick(service.settle(), "status") == ["SUCCEEDED"] * 2
