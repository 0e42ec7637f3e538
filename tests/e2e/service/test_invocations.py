"""Traces, lists, retrying, cancelling and expiry."""

import json

import pytest

from support.configs import mappings, post, rest, trigger
from support.receiver import Reply
from support.service import MIB, pick, until

INSTANT = "0.000001"  # Days.


def three_steps(api, second="/attach"):
    capture = post("/open", responseFieldMapping=mappings(("ticket", "$temp.ticket")))
    return rest(api, capture, post(second + "/${$temp.ticket}"), post("/close"))


def fail_at_the_second_step(service, api):
    api.script(Reply(200, {"ticket": "t-9"}), Reply(400, "no room"))
    service.install(catalogue=three_steps(api))
    service.create()
    (run,) = service.settle()
    return run


def test_a_trace_shows_each_steps_requests_answers_and_timings(service, api):
    run = service.show(fail_at_the_second_step(service, api))
    assert pick(run["steps"], "number", "stepType", "status", "tries") == [
        (1, "rest", "SUCCEEDED", 1),
        (2, "rest", "FAILED", 1),
        (3, "rest", "SKIPPED", 0),
    ]
    failed = run["steps"][1]
    assert pick(failed["requests"], "method", "url", "status", "responseBody") == [
        ("POST", f"{api.url}/attach/t-9", 400, "no room")
    ]
    assert failed["durationMs"] >= failed["requests"][0]["durationMs"] > 0
    assert (run["status"], run["error"]["kind"]) == ("FAILED", "permanent")
    assert run["error"]["code"] == failed["error"]["code"]
    assert run["createdAt"] <= run["startedAt"] <= run["endedAt"]


@pytest.mark.any_database
def test_a_trace_keeps_a_plugins_log(serve, api, probes):
    service = serve(*probes)
    step = {"stepType": "tellAll", "url": api.url, "note": "high water"}
    service.install(teller={"triggers": [trigger(step)]})
    service.create()
    (line,) = service.show(*service.settle())["steps"][0]["logs"]
    assert line["message"][::-1].startswith("high water")


@pytest.mark.any_database
def test_a_trace_is_capped_and_keeps_the_last_answer(service, api):
    api.script(*[Reply(503, "x" * MIB)] * 60, Reply(200, "at last"))
    service.install(catalogue=rest(api, post(retryCount=60, sleepTime=0)))
    service.create()
    (step,) = service.show(*service.settle())["steps"]
    assert (step["tries"], step["requests"][-1]["responseBody"]) == (61, "at last")
    assert len(json.dumps(step)) < MIB


def test_the_list_is_newest_first_and_its_filters_combine(service, api):
    api.routes["/b"] = Reply(400)
    ids = service.install(first=rest(api, post("/${asset.assetName}")), second=rest(api, post()))
    a, b = (service.create(name).rpartition("/")[2] for name in "ab")
    lifecycle = service.settle()[0]["lifecycleId"]

    def found(**filters):
        return pick(service.items("/v1/invocations", **filters), "assetId")

    assert found() == [b, b, a, a]
    assert found(connector="first") == found(connector=ids["first"]) == [b, a]
    assert found(asset=a) == found(lifecycle=lifecycle) == [a, a]
    assert found(status="SUCCEEDED", connector="first") == [a]
    assert found(status="FAILED") == [b]
    service.refuses("InvalidRequest", "GET", "/v1/invocations?status=BROKEN")


def test_a_retry_on_the_latest_version_uses_the_corrected_step(service, api):
    run = fail_at_the_second_step(service, api)
    service.install(catalogue=three_steps(api, "/fixed"))
    service.retry(run, latest=True)
    assert pick(service.settle(), "status", "connectorVersion") == [("SUCCEEDED", 2)]
    assert api.paths == ["/open", "/attach/t-9", "/fixed/t-9", "/close"]


def test_a_run_keeps_its_plugin_when_the_service_restarts_without_it(serve, api, probes):
    service = serve(*probes)
    gate = api.hold()
    service.install(counter=rest(api, post(), {"stepType": "countCalls"}))
    service.create()
    gate.wait_for()
    service.flags = ()
    service.crash_and_restart()
    gate.open()
    assert pick(service.settle(), "status", "error") == [("SUCCEEDED", None)]


def test_only_a_failed_run_is_retried_and_only_an_unended_one_cancelled(service, api):
    gate = api.hold()
    service.install(catalogue=rest(api, post()))
    service.create()
    route = f"/v1/invocations/{service.runs()[0]['invocationId']}"
    service.refuses("Conflict", "POST", f"{route}/retry", {})
    gate.open()
    service.settle()
    for action in ("retry", "cancel"):
        service.refuses("Conflict", "POST", f"{route}/{action}", {})
    assert (service.get(route)["status"], len(api.requests)) == ("SUCCEEDED", 1)


def test_a_suspended_run_can_be_cancelled(serve, api, probes):
    service = serve(*probes)
    service.install(waiter=rest(api, {"stepType": "awaitCallback"}, post()))
    service.create()
    service.cancel(service.wait_until_paused("waiter"))
    (run,) = service.settle()
    assert (run["status"], run["error"]["code"], api.lines) == ("FAILED", "Cancelled", [])


def test_traces_have_a_retention_of_their_own(serve, api):
    service = serve("--trace-retention-days", INSTANT)
    run = fail_at_the_second_step(service, api)
    until(lambda: service.show(run)["steps"] == [], "the trace to expire")
    assert service.runs() == [run]


def test_an_old_invocation_expires_but_not_an_unended_one(serve, api):
    service = serve("--invocation-retention-days", INSTANT)
    gate = api.hold("/slow")
    service.install(catalogue=rest(api, post("/${asset.assetName}"), post("/then")))
    service.create("slow")
    gate.wait_for()
    asset = service.create("quick")
    until(lambda: len(service.runs()) == 1, "the invocation to expire")
    assert pick(service.runs(), "status") == ["IN_PROGRESS"]
    assert service.get(asset)["assetName"] == "quick"
    gate.open()
    service.settle()
    assert api.paths == ["/slow", "/quick", "/then", "/then"]
