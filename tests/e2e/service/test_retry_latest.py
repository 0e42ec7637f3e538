"""A retry on the latest version goes on only from steps that are still the same."""

import pytest

from support.configs import post, rest, trigger
from support.destination import OK
from support.receiver import Reply
from support.service import pick, until

A, B, C, X = (post(f"/{name}") for name in "abcx")


@pytest.fixture
def fail_at_b(service, api):
    def run(config):
        api.routes["/b"] = Reply(400)
        service.install(catalogue=config)
        service.create(files={"scan.laz": b"points"})
        failed = next(run for run in service.settle() if run["status"] == "FAILED")
        api.routes["/b"], api.requests = OK, []
        return failed

    return run


def refused(service, run, code="Conflict", **body):
    route = f"/v1/invocations/{run['invocationId']}/retry"
    return service.refuses(code, "POST", route, {"latest": True, **body})["message"]


def sent_by(service, api, run, **body):
    service.retry(run, latest=True, **body)
    service.settle()
    assert service.show(run)["status"] == "SUCCEEDED"
    return "".join(path[1:] for path in api.paths)


@pytest.mark.parametrize(
    "steps",
    [[B, C], [X, A, B, C], [B, A, C], [A | {"body": {"new": 1}}, B, C], [A]],
    ids=["removed", "put before", "swapped", "edited", "nothing left"],
)
def test_it_is_refused_if_a_finished_step_is_not_in_its_place(service, api, fail_at_b, steps):
    run = fail_at_b(rest(api, A, B, C))
    service.install(catalogue=rest(api, *steps))
    assert "--from-step" in refused(service, run)
    assert (service.settle()[0], api.paths) == (run, [])


def test_it_is_refused_if_the_finished_step_went_elsewhere(service, api, fail_at_b):
    run = fail_at_b(rest(api, A, B))
    service.install(catalogue=rest(api, A, B, restConfig={"apiBase": f"{api.url}/other"}))
    assert "step 1" in refused(service, run)


def test_the_check_needs_no_trace(serve, api):
    service = serve("--trace-retention-days", "0.000001")
    api.routes["/b"] = Reply(400)
    service.install(catalogue=rest(api, A, B, C))
    service.create()
    (run,) = service.settle()
    until(lambda: service.show(run)["steps"] == [], "the trace to expire")
    service.install(catalogue=rest(api, B, C))
    assert "step 1" in refused(service, run)


def test_how_a_step_is_tried_and_what_it_inherits_may_change(service, api, fail_at_b):
    run = fail_at_b(rest(api, A, B, C))
    reworded = {"description": "Open", "retryCount": 9} | dict(reversed(A.items()))
    headers = {"headers": {"X-Tenant": "harbour"}}
    service.install(catalogue=rest(api, reworded, X, B, restConfig=headers))
    assert sent_by(service, api, run) == "xb"


@pytest.mark.parametrize(
    ("steps", "number", "sent"), [([B, C], 1, "bc"), ([X, A, B, C], 3, "bc"), ([A, B], 1, "ab")]
)
def test_the_operator_can_say_where_to_go_on(service, api, fail_at_b, steps, number, sent):
    run = fail_at_b(rest(api, A, B, C))
    service.install(catalogue=rest(api, *steps))
    assert f"from 1 to {len(steps)}" in refused(service, run, fromStep=len(steps) + 1)
    assert sent_by(service, api, run, fromStep=number) == sent
    assert "FAILED" not in pick(service.show(run)["steps"], "status")


def test_a_run_finds_its_trigger_when_another_is_put_before_it(service, api, fail_at_b):
    run = fail_at_b(rest(api, B))
    service.install(catalogue=rest(api, triggers=[trigger(X), trigger(B)]))
    assert sent_by(service, api, run) == "b"


def test_a_run_does_not_take_another_trigger_for_its_own(service, api, fail_at_b):
    run = fail_at_b(rest(api, triggers=[trigger(B), trigger(X)]))
    service.install(catalogue=rest(api, X))
    assert "no longer has a trigger" in refused(service, run)


def test_a_fan_outs_children_are_checked_at_once(service, api, fail_at_b):
    def each(*steps):
        return rest(api, triggers=[trigger(*steps, applyTo={"resource": "file"})])

    parent = fail_at_b(each(A, B, C))
    service.install(catalogue=each(B, C))
    assert "step 1" in refused(service, parent)
    assert sent_by(service, api, parent, fromStep=1) == "bc"
