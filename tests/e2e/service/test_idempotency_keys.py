"""The same request keeps its idempotency key, and a different one gets another."""

import pytest

from support.configs import mappings, output, post, rest
from support.destination import OK
from support.receiver import Reply
from support.service import document, pick

pytestmark = pytest.mark.any_database

TWICE = {"retryCount": 1, "sleepTime": 0}


@pytest.mark.parametrize("how", ["retry", "replay"])
@pytest.mark.parametrize(
    ("first", "mended"),
    [
        ({"body": {"depth": "deep"}}, {"body": {"depth": 4}}),
        ({}, {"path": "/v2/items"}),
        ({}, {"fieldMappings": mappings(("asset.assetName", "title"))}),
    ],
    ids=["body", "path", "mappings"],
)
def test_a_mended_request_has_a_new_key_for_all_its_tries(service, api, first, mended, how):
    api.script(Reply(400), Reply(503))
    service.install(catalogue=rest(api, post(**TWICE) | first))
    service.create()
    (run,) = service.settle()
    service.install(catalogue=rest(api, post(**TWICE) | mended))
    if how == "retry":
        service.retry(run, latest=True)
    else:
        service.post("/v1/connectors/catalogue/replay", {}, 200)
    assert pick(service.settle(), "status") == ["SUCCEEDED"]
    old, new, again = api.keys()
    assert (old != new, new) == (True, again)


def test_a_new_version_that_sends_the_same_keeps_the_key(service, api):
    api.script(Reply(504), Reply(504))
    service.apply(document("secret", "key", value_literal='{"pin": "4711"}'))
    security = {"type": "ApiKey", "secretArn": "stepwell:key"}
    step = post(body={"pin": "${secret.pin}", "at": "${system.timestamp}"}, securityConfig=security)
    service.install(catalogue=rest(api, step | TWICE))
    service.create()
    (run,) = service.settle()
    service.install(catalogue=rest(api, step | {"retryCount": 5}, post("/then")))
    service.retry(run, latest=True)
    service.settle()
    assert (len(api.to("/items")), len(set(api.keys("/items")))) == (3, 1)


@pytest.mark.postgres
def test_a_value_that_has_changed_since_gives_a_new_key_that_a_crash_keeps(service, api):
    api.routes |= {"/items": Reply(400), "/grade": Reply(200, {"grade": "A"})}
    grader = rest(api, post("/grade", output=output(("grade", "asset.grade"))), on="asset.update")
    service.install(catalogue=rest(api, post(body={"grade": "${asset.grade}"})), grader=grader)
    service.patch(service.create(grade="?"), assetName="graded")
    service.settle()
    gate = api.hold("/items")
    service.retry(*service.runs(status="FAILED"))
    gate.wait_for()
    service.crash_and_restart()
    gate.open()
    service.settle()
    assert [request.json["grade"] for request in api.to("/items")] == ["?", "A", "A"]
    old, new, again = api.keys("/items")
    assert (old != new, new) == (True, again)


@pytest.mark.parametrize(("body", "keys"), [({"depth": 1}, 1), ({"depth": 2}, 2)])
def test_a_run_that_was_cancelled_in_its_first_try_is_judged_by_its_config(
    service, api, body, keys
):
    gate = api.hold()
    service.install(catalogue=rest(api, post(body={"depth": 1})))
    service.create()
    gate.wait_for()
    run = service.cancel(*service.runs())
    api.routes["/"] = OK
    service.install(catalogue=rest(api, post(body=body, description="Mended")))
    service.retry(run, latest=True)
    service.settle()
    assert (len(api.requests), len(set(api.keys()))) == (2, keys)


def test_a_url_that_is_signed_anew_changes_the_key_only_at_an_operators_retry(service, api):
    api.script(Reply(503), Reply(503))
    step = post(body={"from": "${file.presignedUrl}"}, retryCount=1, sleepTime=1.1)
    service.install(catalogue=rest(api, step, on="file.upload"))
    service.create(files={"a.laz": b"points"})
    service.retry(*service.ran())
    service.settle()
    assert api.requests[0].json != api.requests[1].json
    first, second, retried = api.keys()
    assert (first, retried != first) == (second, True)


@pytest.mark.postgres
def test_a_step_that_is_run_again_has_a_new_key(service, api):
    api.script(OK, Reply(400))
    service.install(catalogue=rest(api, post("/a"), post("/b")))
    service.create()
    service.retry(*service.settle(), fromStep=1)
    service.settle()
    assert (api.paths, len(set(api.keys()))) == (["/a", "/b", "/a", "/b"], 4)
