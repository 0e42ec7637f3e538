"""A retry on the latest version goes on only from steps that are still the same."""

import pytest

from support.configs import post, rest
from support.destination import OK
from support.receiver import Reply
from support.service import pick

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


def test_the_operator_can_say_where_to_go_on(service, api, fail_at_b):
    run = fail_at_b(rest(api, A, B, C))
    service.install(catalogue=rest(api, X, A, B, C))
    assert "from 1 to 4" in refused(service, run, fromStep=5)
    assert sent_by(service, api, run, fromStep=3) == "bc"
    assert "FAILED" not in pick(service.show(run)["steps"], "status")
