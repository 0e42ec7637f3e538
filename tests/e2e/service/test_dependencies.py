"""`dependsOn`."""

from support.configs import envelope, output, post, rest, trigger
from support.receiver import Reply
from support.service import document, pick


def after(api, path, *upstreams, **fields):
    step = post(f"/{path}/${{asset.assetName}}")
    return rest(api, triggers=[trigger(step, dependsOn=list(upstreams), **fields)])


def test_a_run_waits_for_all_its_upstreams_and_sees_what_they_wrote(service, api):
    grade, count = api.hold("/grade", Reply(200, {"grade": "A"})), api.hold("/count")
    grader = rest(api, post("/grade", output=output(("grade", "asset.grade"))))
    ids = service.install(grader=grader)
    publish = after(api, "publish/${asset.grade}", ids["grader"], "counter")
    service.install(publish=publish, grader=grader, counter=rest(api, post("/count")))
    service.create()
    assert pick(service.runs("publish"), "status") == ["WAITING"]
    grade.open()
    service.wait_for("grader", "SUCCEEDED")
    assert pick(service.runs("publish"), "status") == ["WAITING"]
    count.open()
    assert pick(service.settle("publish"), "status") == ["SUCCEEDED"]
    assert api.paths[-1] == "/publish/A/pier-4"


def test_a_failure_blocks_all_below_it_and_retries_bring_them_back(service, api):
    api.script(Reply(400))
    service.install(
        first=after(api, "1"), second=after(api, "2", "first"), third=after(api, "3", "second")
    )
    service.create()
    runs = [service.settle(name)[0] for name in ("first", "second", "third")]
    assert pick(runs, "status") == ["FAILED", "DEPENDENCY_BLOCKED", "DEPENDENCY_BLOCKED"]
    assert ("first" in runs[1]["error"]["message"], api.paths) == (True, ["/1/pier-4"])
    for run in runs:
        service.retry(run)
    assert pick(service.settle(), "status") == ["SUCCEEDED"] * 3
    assert api.paths == ["/1/pier-4", "/1/pier-4", "/2/pier-4", "/3/pier-4"]


def test_an_upstream_that_does_not_apply_holds_nothing_up(service, api):
    service.install(first=rest(api, post(), on="asset.delete"), second=after(api, "2", "first"))
    service.create()
    assert pick(service.ran(), "connectorName", "status") == [("second", "SUCCEEDED")]


def test_an_upstream_run_of_another_lifecycle_is_not_waited_for(service, api):
    gate = api.hold("/1")
    service.install(first=after(api, "1"), second=after(api, "2", "first", on="asset.update"))
    asset = service.create()
    gate.wait_for()
    service.patch(asset, assetName="pier-5")
    service.wait_for("second", "SUCCEEDED")
    assert pick(service.runs("first"), "status") == ["IN_PROGRESS", "NOT_APPLICABLE"]


def test_a_waiting_run_still_waits_after_a_crash(service, api):
    gate = api.hold("/1")
    service.install(first=after(api, "1"), second=after(api, "2", "first"))
    service.create()
    gate.wait_for()
    service.crash_and_restart()
    gate.wait_for(2)
    assert pick(service.runs("second"), "status") == ["WAITING"]
    gate.open()
    service.settle()
    assert api.paths == ["/1/pier-4", "/1/pier-4", "/2/pier-4"]


def test_a_cycle_or_an_unknown_upstream_is_refused_when_saved(service, api):
    service.install(
        first=after(api, "1"), second=after(api, "2", "first"), third=after(api, "3", "second")
    )
    for upstream, words in [("first", "cycle"), ("third", "cycle"), ("fourth", "fourth")]:
        body = {
            "documents": [document("connector", "first", **envelope(after(api, "1", upstream)))]
        }
        (problem,) = service.refuses("Invalid", "POST", "/v1/apply", body)["problems"]
        assert problem["pointer"] == "/documents/0/spec/connectorConfig/triggers/0/dependsOn/0"
        assert words in problem["message"]
    assert service.get("/v1/connectors/first")["version"] == 1
