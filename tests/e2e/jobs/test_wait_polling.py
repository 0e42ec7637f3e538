"""A `wait` that polls a REST endpoint."""

import pytest

from support.configs import mappings, output, post, rest
from support.receiver import HANG_UP, Reply
from support.service import document, pick
from support.waits import BROKEN, READY, poll, wait

PENDING = Reply(200, {"state": "working"})
START = post("/start", responseFieldMapping=mappings(("ticket", "$temp.ticket")))


def test_polls_go_on_until_an_answer_matches_and_that_is_the_response(stepwell, api):
    others = [PENDING, Reply(404), Reply(500, "<html>"), HANG_UP, Reply(400), Reply(200, "ready")]
    api.script(Reply(200, {"ticket": "T 9"}), *others, Reply(200, READY | {"score": 7}))
    step = wait(
        poll=poll("/status/${$temp.ticket}"), output=output(("score", "asset.score:number"))
    )
    run = stepwell.succeeds(rest(api, START, step, post("/end/${$temp.ticket}")))
    assert api.lines == ["POST /start", *["GET /status/T%209"] * 7, "POST /end/T%209"]
    assert run.attributes["score"] == 7


def test_a_poll_has_its_own_request_and_the_connectors_credentials(service, api):
    api.routes["/status"] = Reply(200, READY)
    request = {"headers": {"X-Site": "${asset.site}"}, "queryParams": {"of": "${asset.assetName}"}}
    step = wait(poll=poll(method="POST", body={"site": "${asset.site}"}, **request))
    service.apply(document("secret", "key", value_literal="k-51f0c2"))
    security = {"securityConfig": {"type": "ApiKey", "secretArn": "stepwell:key"}}
    service.install(importer=rest(api, step, restConfig=security))
    service.create(site="007")
    assert pick(service.ran(), "error") == [None]
    assert (api.only.line, api.only.json) == ("POST /status?of=pier-4", {"site": "007"})
    assert (api.only.headers["X-Site"], api.only.headers["X-API-Key"]) == ("007", "k-51f0c2")


@pytest.mark.parametrize(
    ("pattern", "misses", "hit"),
    [
        (
            {"job": {"state": "DONE"}, "errors": 0},
            [{"job": {"state": "DONE"}}, {"job": {"state": "done"}, "errors": 0}],
            {"job": {"state": "DONE", "by": "x"}, "errors": 0.0, "more": 1},
        ),
        ({"state": "ready"}, [{"state": "already"}, {"state": None}, [READY]], READY),
        ({"done": True}, [{"done": "true"}, {"done": 1}], {"done": True}),
        ([{"state": "a"}, {"state": "b"}], [{"state": "c"}], {"state": "b"}),
        ({"state": ["a", "b"]}, [{"state": "c"}], {"state": "b"}),
        ({"$status": 201, "ok": 1}, [{"ok": 1}, Reply(201, {})], Reply(201, {"ok": 1})),
        ({"$status": 404}, [{"$status": 404}], Reply(404, "gone")),
        (BROKEN, [], BROKEN),  # Both patterns match.
    ],
)
def test_patterns(stepwell, api, pattern, misses, hit):
    answers = [*misses, hit]
    api.script(*(each if isinstance(each, Reply) else Reply(200, each) for each in answers))
    stepwell.succeeds(rest(api, wait(20, poll=poll(successWhen=pattern))))
    assert len(api.requests) == len(answers)


@pytest.mark.parametrize(
    ("answer", "timeout", "code"), [(BROKEN, 600, "WaitFailed"), ({}, 0.3, "WaitTimedOut")]
)
def test_a_failed_wait_ends_the_run_whatever_on_error_says(stepwell, api, answer, timeout, code):
    api.routes["/status"] = Reply(200, answer | {"score": 7})
    step = wait(timeout, output(("score", "asset.score")), poll=poll())
    config = rest(api, step, post("/end"), defaultStepConfig={"onError": "record-and-continue"})
    run = stepwell.fails(config)
    assert (run.error["code"], set(api.paths)) == (code, {"/status"})
    assert "score" not in run.attributes


def test_a_time_out_does_not_wait_for_the_next_poll(stepwell, api):
    run = stepwell.fails(rest(api, wait(0.2, poll=poll(intervalSeconds=3600))))
    assert run.error["code"] == "WaitTimedOut"


def test_a_host_that_is_not_allowed_is_an_error_not_a_delay(stepwell, other_api):
    run = stepwell.fails(rest(other_api, wait(5, poll=poll())))
    assert run.error["code"] != "WaitTimedOut"
    assert other_api.requests == []
