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
