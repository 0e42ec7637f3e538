"""Events that connectors' own output raises, and where they stop."""

import itertools

from support.configs import envelope, output, post, rest, trigger
from support.receiver import Reply
from support.service import pick

COPY = {"derivedFiles": [{"hash": "${file.hash}", "path": "${file.name}.glb"}]}
GRADE = output(("grade", "asset.grade"))


def derive(config, direction="derive"):
    return envelope(config, direction=direction)


def test_a_derived_file_raises_upload_in_the_same_lifecycle(service, api):
    service.install(
        convert=derive(rest(api, post("/convert", output=COPY), on="file.upload")),
        publish=rest(api, post("/${file.path}/${derivedFile.name}"), on="derivedFile.upload"),
    )
    service.create(files={"a.laz": b"a"})
    runs = service.ran()
    assert api.paths == ["/convert", "/a.laz/a.laz.glb"]
    assert pick(runs, "event") == ["file.upload", "derivedFile.upload"]
    assert runs[0]["lifecycleId"] == runs[1]["lifecycleId"]


def test_derivation_complete_is_raised_on_a_file_only_by_a_successful_run(service, api):
    api.routes["/convert/bad"] = Reply(400)
    service.install(
        convert=derive(rest(api, post("/convert/${file.name}"), on="file.upload")),
        publish=derive(rest(api, post("/publish"), on="file.derivationComplete")),
    )
    service.create(files={"bad.laz": b"a", "good.laz": b"b"})
    assert pick(service.ran("publish"), "filePath", "status") == [("good.laz", "SUCCEEDED")]


def test_derivation_complete_is_raised_once_on_the_asset_when_all_derive_runs_end(service, api):
    slow, unrelated = api.hold("/slow", Reply(400)), api.hold("/unrelated")
    service.install(
        quick=derive(rest(api, post("/quick"), on="file.upload")),
        slower=derive(rest(api, post("/slow")), "bidirectional"),
        unrelated=rest(api, post("/unrelated")),
        # A derive run itself, and yet it must not raise the event again.
        summary=derive(rest(api, post("/summary"), on="asset.derivationComplete")),
    )
    service.create(files={"a.laz": b"a", "b.laz": b"b"})
    service.wait_for("quick", "SUCCEEDED", 2)
    assert pick(service.runs("summary"), "status") == ["NOT_APPLICABLE"]
    slow.open()
    service.wait_for("summary", "SUCCEEDED")
    unrelated.open()
    assert pick(service.ran("summary"), "event") == ["asset.derivationComplete"]


def test_a_write_back_raises_update_for_others_and_only_if_it_changes_something(service, api):
    api.routes["/grade"] = Reply(200, {"grade": "A"})
    step = post("/grade", output=GRADE)
    triggers = [trigger(step, on=on) for on in ("asset.create", "asset.update", "asset.onDemand")]
    service.install(
        grader=rest(api, triggers=triggers),
        watcher=rest(api, post("/saw/${asset.grade}"), on="asset.update"),
    )
    service.create()
    service.settle()
    assert api.paths == ["/grade", "/saw/A"]
    service.post("/v1/connectors/grader/trigger", {"project": "harbour", "asset": "pier-4"}, 202)
    service.settle()
    assert api.paths == ["/grade", "/saw/A", "/grade"]


def assert_cut_after_six(runs):
    *ran, cut = runs
    assert pick(ran, "status") == ["SUCCEEDED"] * 6
    assert (cut["status"], cut["error"]["code"]) == ("NOT_APPLICABLE", "ChainTooDeep")
    assert [len(run["warnings"]) for run in ran] == [0, 0, 0, 0, 0, 1]
    assert "chain" in ran[-1]["warnings"][0]


def test_a_connector_that_matches_its_own_output_stops_after_five_hops(service, api):
    again = {"derivedFiles": [{"hash": "${file.hash}", "path": "${derivedFile.name}.glb"}]}
    triggers = [
        trigger(post(output=COPY), on="file.upload"),
        trigger(post(output=again), on="derivedFile.upload"),
    ]
    service.install(convert=derive(rest(api, triggers=triggers)))
    asset = service.create(files={"a": b"a"})
    assert_cut_after_six(service.settle())
    names = pick(service.get(asset)["derivedFiles"], "name")
    assert names == ["a" + ".glb" * count for count in range(1, 7)]


def test_two_connectors_that_update_each_other_stop_after_five_hops(service, api):
    grades = itertools.count()
    api.routes["/"] = lambda _: Reply(200, {"grade": next(grades)})
    step = post(output=GRADE)
    service.install(
        first=rest(api, triggers=[trigger(step), trigger(step, on="asset.update")]),
        second=rest(api, step, on="asset.update"),
    )
    service.create()
    assert_cut_after_six([run for run in service.settle() if run["startedAt"] or run["error"]])
    assert len(api.requests) == 6
