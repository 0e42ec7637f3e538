"""A trigger's `applyTo`: a child invocation for each file or batch."""

import pytest

from support.aws import DERIVE_ROLE
from support.configs import assume, mappings, output, post, rest, trigger
from support.jobs import EVERYTHING, deriver
from support.receiver import Reply
from support.service import pick, until
from support.waits import READY, accepted, await_callback, callback_of, hand_over

pytestmark = pytest.mark.any_database

SEND = post("/${file.name}")
GO_ON = "record-and-continue"


def fan_out(api, *steps, on="asset.create", only=None, **apply_to):
    fields = {"applyTo": {"resource": "file", **apply_to}} | ({"filter": only} if only else {})
    return rest(api, triggers=[trigger(*steps or [SEND], on=on, **fields)])


def files(names):
    return {name: name.encode() for name in names}


def parent_of(service):
    def parents():
        runs = service.runs("spread")
        return [run for run in runs if "parentInvocationId" not in (run.get("context") or {})]

    (parent,) = (run for run in parents() if run["status"] != "NOT_APPLICABLE")
    return parent


def children_of(service):
    runs = service.runs(parent=parent_of(service)["invocationId"])
    return sorted(runs, key=lambda run: run["context"]["applyToItemIndex"])


def outcomes(service):
    """For each child, + if it succeeded, . if it never started, and else x."""
    service.settle()
    marks = {None: "+", "NotRun": "."}
    return "".join(marks.get((run["error"] or {}).get("code"), "x") for run in children_of(service))


def counts(total, succeeded):
    return {
        "applyToTotalItems": total,
        "applyToSucceededItems": succeeded,
        "applyToFailedItems": total - succeeded,
    }


@pytest.mark.postgres
def test_each_file_has_a_child_with_its_own_id_temp_and_trace(service, api, stepwell):
    api.routes["/"] = lambda request: Reply(200, {"ticket": request.path[1:].upper()})
    first = SEND | {"responseFieldMapping": mappings(("ticket", "$temp.ticket"))}
    second = post("/end/${$temp.ticket}", body={"id": "${invocation.id}"})
    service.install(spread=fan_out(api, first, second))
    service.create(files=files("abc"))
    assert outcomes(service) == "+++"
    parent, children = parent_of(service), children_of(service)
    assert api.paths == ["/a", "/end/A", "/b", "/end/B", "/c", "/end/C"]
    assert [request.json["id"] for request in api.to("/end")] == pick(children, "invocationId")
    assert len(set(api.keys())) == 6
    assert (parent["status"], parent["context"]) == ("SUCCEEDED", counts(3, 3))
    for index, child in enumerate(children):
        place = {"parentInvocationId": parent["invocationId"], "applyToItemIndex": index}
        assert child["context"] == place
        assert child["lifecycleId"] == parent["lifecycleId"]
        assert pick(service.show(child)["steps"], "status") == ["SUCCEEDED"] * 2
    listed = stepwell("invocation", "list", "--parent", parent["invocationId"]).stdout
    assert all(child["invocationId"] in listed for child in children)


@pytest.mark.parametrize(
    ("own", "paths"),
    [
        ({}, ["/a.laz", "/b.laz"]),
        ({"filter": {"fileNameRegex": "[bc]"}}, ["/b.laz", "/c.txt"]),
        ({"filter": {"fileNameRegex": "z"}}, []),
    ],
)
def test_its_filter_is_the_triggers_unless_it_has_one(service, api, own, paths):
    service.install(spread=fan_out(api, only={"fileExtensionFilter": ".laz"}, **own))
    service.create(files=files(["a.laz", "b.laz", "c.txt"]))
    assert (outcomes(service), api.paths) == ("+" * len(paths), paths)
    assert parent_of(service)["status"] == "SUCCEEDED"


def test_it_can_go_over_just_the_changed_files(service, api):
    changed = {"changeState": ["added", "modified"]}
    service.install(spread=fan_out(api, on="asset.update", only=changed, scope="all"))
    asset = service.create(files=files("ab"))
    service.put(f"{asset}/files/b", b"changed")
    assert (outcomes(service), api.paths) == ("+", ["/b"])


def test_it_can_go_over_derived_files(service, api, stepwell):
    for name in ("x.glb", "y.glb"):
        stepwell.write(f"buckets/work/out/{name}", name)
    entry = {"uri": "s3://work/out/", "filter": {"pathRegex": ".*"}}
    routing = {"derivedFiles": [entry | {"securityConfig": assume(DERIVE_ROLE)}]}
    step = post("/${derivedFile.name}")
    service.install(
        convert=deriver(rest(api, post("/make", output=routing), on="file.upload")),
        spread=fan_out(api, step, on="asset.derivationComplete", resource="derivedFile"),
    )
    service.create(files=files("a"))
    assert (outcomes(service), api.paths) == ("++", ["/make", "/x.glb", "/y.glb"])


def test_batches_see_a_list_even_of_one(service, api):
    api.script(Reply(200, {}), Reply(400))
    step = post(fieldMappings=mappings(("files[*].path", "All Files[*].File Name")))
    service.install(spread=fan_out(api, step, batchSize=2, onError=GO_ON))
    service.create(files=files("abcde"))
    assert outcomes(service) == "+x+"
    assert [request.json for request in api.requests] == [
        {"All Files": [{"File Name": name} for name in batch]} for batch in ("ab", "cd", "e")
    ]
    assert parent_of(service)["context"] == {
        "applyToTotalItems": 5,
        "applyToBatchSize": 2,
        "applyToTotalBatches": 3,
        "applyToSucceededBatches": 2,
        "applyToFailedBatches": 1,
    }


@pytest.mark.parametrize(
    ("settings", "bad", "expected", "tripped"),
    [
        ({}, "b", "+x.....", False),
        ({"onError": GO_ON}, "b", "+x+++++", False),
        ({"onError": GO_ON}, "abcdefg", "xxxxx..", True),
        ({"onError": GO_ON, "circuitBreakerThreshold": 2}, "acef", "x+x+xx.", True),
    ],
)
def test_failures_stop_it_as_it_says_and_a_retry_runs_the_rest(
    service, api, settings, bad, expected, tripped
):
    api.routes |= {f"/{name}": Reply(400) for name in bad}
    service.install(spread=fan_out(api, **settings))
    service.create(files=files("abcdefg"))
    assert outcomes(service) == expected
    parent = parent_of(service)
    assert parent["error"]["code"] == "FanOutFailed"
    breaker = {"applyToCircuitBreakerTripped": True} if tripped else {}
    assert parent["context"] == counts(7, expected.count("+")) | breaker

    api.routes, api.requests = {"/": Reply(200, {})}, []
    service.retry(parent)
    assert outcomes(service) == "+" * 7
    assert api.paths == [
        f"/{n}" for n, mark in zip("abcdefg", expected, strict=True) if mark != "+"
    ]
    assert pick([parent_of(service)], "status", "context") == [("SUCCEEDED", counts(7, 7))]


def test_a_failure_policy_counts_the_parent_alone(service, api):
    api.routes["/"] = Reply(400)
    policy = {"failurePolicy": {"maxFailures": 2, "windowMinutes": 10}}
    service.install(spread=fan_out(api, onError=GO_ON) | policy)
    for name, tripped in [("pier-4", 0), ("pier-5", 1)]:
        service.create(name, files("abc"))
        service.settle()
        assert service.metric("stepwell_connector_tripped") == tripped
    assert len(api.requests) == 6


@pytest.mark.postgres
def test_a_kill_repeats_only_the_children_that_were_under_way(service, api):
    gates = [api.hold(f"/{name}") for name in "bcd"]
    service.install(spread=fan_out(api, concurrency=3))
    service.create(files=files("abcdef"))
    for gate in gates:
        gate.wait_for()
    service.kill()
    assert sorted(api.paths) == ["/a", "/b", "/c", "/d"]
    api.routes = {"/": Reply(200, {})}
    assert outcomes(service.start()) == "+" * 6
    assert "".join(sorted(path[1] for path in api.paths)) == "abbccddef"
    assert len(set(api.keys())) == 6
    assert parent_of(service)["context"] == counts(6, 6)


def test_waiting_children_count_towards_concurrency_and_outlast_a_kill(service, api):
    waiting = await_callback(output=output(("grade", "file.grade")))
    service.install(spread=fan_out(api, hand_over("/${file.name}"), waiting, concurrency=2))
    asset = service.create(files=files("abcd"))
    service.wait_for("spread", "WAITING", 2)
    api.wait_for("/", 2)
    until(lambda: service.metric("stepwell_running") == 0, "both to wait")
    service.crash_and_restart()
    for name, started in [("b", "ab"), ("c", "abc"), ("d", "abcd"), ("a", "abcd")]:
        api.wait_for(f"/{name}")
        until(lambda: service.metric("stepwell_running") == 0, "all to wait")
        assert "".join(sorted(path[1] for path in api.paths)) == started
        assert parent_of(service)["status"] == "IN_PROGRESS"
        assert accepted(service, callback_of(*api.to(f"/{name}")), READY | {"grade": name})
    assert outcomes(service) == "++++"
    graded = pick(service.get(asset)["files"], "path", "metadataAttributes")
    assert graded == [(name, {"grade": name}) for name in "abcd"]


@pytest.mark.postgres
def test_cancelling_the_parent_cancels_its_children(service, api):
    service.install(spread=fan_out(api, hand_over(), await_callback(), concurrency=2))
    service.create(files=files("abc"))
    api.wait_for("/start", 2)
    service.cancel(parent_of(service))
    service.settle()
    assert parent_of(service)["error"]["code"] == "Cancelled"
    codes = pick(pick(children_of(service), "error"), "code")
    assert codes[:2] == ["Cancelled"] * 2
    assert codes[2] in ("Cancelled", "NotRun")
    assert not any(accepted(service, callback_of(request)) for request in api.requests)
    assert len(api.requests) == 2


@pytest.mark.postgres
def test_other_connectors_get_one_update_when_the_parent_ends(service, api):
    api.routes["/"] = Reply(200, {"id": "p-1"})
    step = SEND | {"output": output(("id", "file.publishId"), ("id", "asset.last"))}
    seen = post("/seen", fieldMappings=mappings(("asset.files[*].publishId", "ids")))
    service.install(spread=fan_out(api, step), watcher=rest(api, seen, on="asset.update"))
    service.create(files=files("abc"))
    assert outcomes(service) == "+++"
    assert api.paths == ["/a", "/b", "/c", "/seen"]
    assert api.requests[-1].json == {"ids": ["p-1"] * 3}


@pytest.mark.postgres
def test_a_dependent_connector_waits_for_the_parent(service, api):
    after = trigger(post("/after"), dependsOn=["spread"])
    service.install(spread=fan_out(api), follower=rest(api, triggers=[after]))
    service.create(files=files("abc"))
    assert (outcomes(service), api.paths) == ("+++", ["/a", "/b", "/c", "/after"])


def test_each_file_may_have_a_job(site):
    step = {"stepType": "deadlineJob", "template": "template.yaml", "output": EVERYTHING}
    spread = trigger(step, applyTo={"resource": "file", "concurrency": 2})
    site.service.install(spread=deriver(site.config(spread)))
    asset = site.service.create(files=files("ab"))
    for job in (site.farm.job(0), site.farm.job(1)):
        job.succeed({f"{job.value('OriginalFilePath')}.glb": job.id.encode()})
    assert outcomes(site.service) == "++"
    derived = pick(site.service.get(asset)["derivedFiles"], "name", "derivedFrom")
    assert sorted(derived) == [("a.glb", "a"), ("b.glb", "b")]


def test_a_run_from_the_command_line_reports_the_parent_and_its_children(stepwell, api):
    api.routes |= {"/a.laz": Reply(400), "/notes.txt": Reply(200, {"id": "p-1"})}
    step = SEND | {"output": output(("id", "file.publishId"))}
    run = stepwell.fails(fan_out(api, step, onError=GO_ON))
    runs = run.json["invocations"]
    children = [each for each in runs if "parentInvocationId" in each["context"]]
    (parent,) = (each for each in runs if each not in children)
    assert (parent["error"]["code"], parent["context"]) == ("FanOutFailed", counts(2, 1))
    assert pick(children, "status") == ["FAILED", "SUCCEEDED"]
    assert pick(pick(children, "context"), "parentInvocationId", "applyToItemIndex") == [
        (parent["invocationId"], index) for index in (0, 1)
    ]
    written = pick(run.json["record"]["asset"]["files"], "metadataAttributes")
    assert written == [{}, {"publishId": "p-1"}]
