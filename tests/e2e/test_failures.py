"""Retries, polling with `successConditions`, and `onError`."""

import time

import pytest

from support.configs import get, post, rest
from support.receiver import HANG_UP, Reply

OK = Reply(body={})


@pytest.mark.parametrize(
    "failure",
    [*(Reply(status) for status in (429, 500, 502, 503, 504)), HANG_UP],
    ids=lambda reply: str(reply.status or "connection error"),
)
def test_a_passing_failure_is_retried_with_the_same_request(stepwell, api, failure):
    api.script(failure)
    run = stepwell.succeeds(rest(api, post(body={"id": "${asset.assetId}"}, sleepTime=0)))
    assert (run.step["tries"], run.step["error"]) == (2, None)
    assert [request.json for request in api.requests] == [{"id": "asset-1"}] * 2


@pytest.mark.parametrize("status", [400, 401, 403, 404, 409, 422])
def test_a_client_error_is_never_sent_again(stepwell, api, status):
    api.default = Reply(status, {"message": "bbox is missing"})
    run = stepwell.fails(rest(api, post(retryCount=5, sleepTime=0)))
    assert api.lines == ["POST /items"]
    assert run.step["tries"] == 1
    assert str(status) in run.error["message"]


def test_a_400_is_permanent_and_the_error_quotes_the_server(stepwell, api):
    api.default = Reply(400, {"message": "bbox is missing"})
    error = stepwell.fails(rest(api, post())).error
    assert error["kind"] == "permanent"
    assert "bbox is missing" in error["message"]


def test_a_501_is_not_retried(stepwell, api):
    api.default = Reply(501)
    stepwell.fails(rest(api, post(sleepTime=0)))
    assert api.lines == ["POST /items"]


@pytest.mark.parametrize(
    ("setting", "tries"), [({}, 4), ({"retryCount": 0}, 1), ({"retryCount": 5}, 6)], ids=str
)
def test_retry_count_counts_the_tries_after_the_first(stepwell, api, setting, tries):
    api.default = Reply(503)
    run = stepwell.fails(rest(api, get(sleepTime=0, **setting)))
    assert (len(api.requests), run.step["tries"]) == (tries, tries)
    assert run.error["kind"] == "retryable"


def test_a_retry_does_not_repeat_the_steps_before_it(stepwell, api):
    api.script(OK, Reply(503))
    stepwell.succeeds(rest(api, post("/first"), post("/second", sleepTime=0)))
    assert api.lines == ["POST /first", "POST /second", "POST /second"]


def busy_for(seconds, reply):
    """Gives `reply` until `seconds` after the first request, so only a client that waits wins."""
    arrivals = []

    def answer(_):
        arrivals.append(time.monotonic())
        return reply if arrivals[-1] - arrivals[0] < seconds else OK

    return answer


def test_a_retry_waits_as_long_as_retry_after_asks(stepwell, api):
    api.default = busy_for(1, Reply(429, headers={"Retry-After": "1"}))
    assert stepwell.succeeds(rest(api, get(retryCount=1))).step["tries"] == 2


def test_sleep_time_is_the_seconds_between_tries(stepwell, api):
    api.default = busy_for(0.7, Reply(503))
    assert stepwell.succeeds(rest(api, get(retryCount=1, sleepTime=0.7))).step["tries"] == 2


@pytest.mark.parametrize("method", ["POST", "PATCH"])
def test_the_idempotency_key_is_the_same_on_a_retry_and_new_for_each_step(stepwell, api, method):
    api.script(Reply(503))
    step = post(method=method, sleepTime=0)
    stepwell.succeeds(rest(api, step, step))
    first, retry, second_step = api.header_values("Idempotency-Key")
    assert first
    assert retry == first
    assert second_step not in (first, None)


def until(retries=0, **conditions):
    return get(successConditions=conditions, retryCount=retries, sleepTime=0)


def test_a_step_polls_until_its_conditions_are_met(stepwell, api):
    api.script(*(Reply(body={"state": state}) for state in ("queued", "running", "done")))
    run = stepwell.succeeds(rest(api, until(10, responseMatch={"state": "done"})))
    assert (len(api.requests), run.step["tries"]) == (3, 3)


def test_polling_gives_up_after_retry_count_more_tries(stepwell, api):
    api.default = Reply(body={"state": "running"})
    run = stepwell.fails(rest(api, until(2, responseMatch={"state": "done"})))
    assert (len(api.requests), run.step["tries"]) == (3, 3)


def test_a_step_can_wait_for_something_to_disappear(stepwell, api):
    api.script(OK, OK, Reply(404))
    stepwell.succeeds(rest(api, until(10, expectSuccess=False), post()))
    assert api.lines == ["GET /items"] * 3 + ["POST /items"]


@pytest.mark.parametrize(
    ("reply", "status"),
    [
        pytest.param(Reply(404), "SUCCEEDED", id="404"),
        pytest.param(Reply(410), "SUCCEEDED", id="410"),
        pytest.param(OK, "FAILED", id="200"),
        pytest.param(Reply(500), "FAILED", id="500"),
        pytest.param(Reply(501), "FAILED", id="501"),
        pytest.param(HANG_UP, "FAILED", id="connection error"),
    ],
)
def test_only_a_4xx_meets_expect_success_false(stepwell, api, reply, status):
    api.default = reply
    assert stepwell.run(rest(api, until(expectSuccess=False))).step["status"] == status


@pytest.mark.parametrize(
    ("pattern", "status"),
    [
        ({"state": "Job DONE today"}, "SUCCEEDED"),
        ({"state": "done"}, "SUCCEEDED"),
        ({"job": {"ok": True}}, "SUCCEEDED"),
        ({"job": {"tiles": 120}}, "SUCCEEDED"),
        ({"job": {"tiles": 12}}, "FAILED"),
        ({"job": {"ok": False}}, "FAILED"),
        ({"state": "done", "absent": "x"}, "FAILED"),
    ],
    ids=str,
)
def test_response_match_is_a_subset_match_on_contained_text(stepwell, api, pattern, status):
    api.default = Reply(body={"state": "Job DONE today", "job": {"ok": True, "tiles": 120}})
    assert stepwell.run(rest(api, until(responseMatch=pattern))).step["status"] == status


@pytest.mark.parametrize(
    ("reply", "status"),
    [
        pytest.param(Reply(400, {"error": "Item Not Found"}), "SUCCEEDED", id="the error key"),
        pytest.param(Reply(404), "SUCCEEDED", id="the reason phrase"),
        pytest.param(Reply(400, {"message": "Record not found."}), "SUCCEEDED", id="JSON text"),
        pytest.param(Reply(410, "<h1>not found</h1>"), "SUCCEEDED", id="other text"),
        pytest.param(Reply(404, {"error": "expired"}), "FAILED", id="the error key comes first"),
        pytest.param(Reply(403, {"message": "No entry."}), "FAILED", id="nowhere"),
    ],
)
def test_error_falls_back_to_the_reason_phrase_and_the_bodys_text(stepwell, api, reply, status):
    api.default = reply
    step = until(expectSuccess=False, responseMatch={"error": "not found"})
    assert stepwell.run(rest(api, step)).step["status"] == status


@pytest.mark.parametrize("setting", [{}, {"onError": "fail"}], ids=str)
def test_a_failed_step_fails_the_invocation_and_skips_the_rest(stepwell, api, setting):
    api.script(OK, Reply(400))
    run = stepwell.fails(rest(api, get("/a"), get("/b", **setting), get("/c")))
    assert run.step_statuses == ["SUCCEEDED", "FAILED", "SKIPPED"]
    assert run.error["code"] == run.steps[1]["error"]["code"]
    assert api.lines == ["GET /a", "GET /b"]


def test_record_and_continue_keeps_the_error_and_goes_on(stepwell, api):
    api.script(Reply(400))
    run = stepwell.succeeds(rest(api, get("/a", onError="record-and-continue"), get("/b")))
    assert run.step_statuses == ["FAILED", "SUCCEEDED"]
    assert (run.steps[0]["error"]["kind"], run.error) == ("permanent", None)
    assert api.lines == ["GET /a", "GET /b"]


def test_record_and_continue_also_covers_a_variable_without_a_value(stepwell, api):
    broken = get("/${asset.metadataAttributes.absent}", onError="record-and-continue")
    run = stepwell.succeeds(rest(api, broken, get("/b")))
    assert (run.step_statuses, api.lines) == (["FAILED", "SUCCEEDED"], ["GET /b"])
