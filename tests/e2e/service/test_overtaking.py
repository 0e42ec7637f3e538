"""A run that a later one has overtaken is not sent again, unless it is forced."""

import pytest

from support.configs import delete, post, rest, trigger
from support.destination import OK
from support.receiver import Reply
from support.service import pick, until
from support.streams import Streams, stream

DOWN = Reply(400)
PUT_FILE = {"method": "PUT", "path": "/files/${file.path}/${file.size}"}


def mirror(api):
    triggers = [
        trigger(post("/create/${asset.assetName}")),
        trigger(post("/update/${asset.assetName}"), on="asset.update"),
        trigger(delete("/delete"), on="asset.delete"),
    ]
    return rest(api, triggers=triggers)


def file_mirror(api):
    triggers = [
        trigger(PUT_FILE, on="file.upload"),
        trigger(delete("/files/${file.path}"), on="file.delete"),
        trigger(post("/update"), on="asset.update"),
        trigger(delete("/delete"), on="asset.delete"),
    ]
    return rest(api, triggers=triggers)


def failed(service):
    service.settle()
    return service.runs(status="FAILED")


def refused_retry(service, run, **body):
    route = f"/v1/invocations/{run['invocationId']}/retry"
    return service.refuses("Conflict", "POST", route, body)["message"]


def upload(service, asset, path, content):
    service.call(200, "PUT", f"{asset}/files/{path}", content)


def test_a_create_is_not_sent_after_its_delete_until_it_is_forced(service, stepwell, api):
    api.script(DOWN)
    service.install(catalogue=mirror(api))
    service.delete(service.create("a"))
    create, deleted = service.settle()
    service.crash_and_restart()
    for flags in ([], ["--latest"]):
        refused = stepwell("invocation", "retry", create["invocationId"], *flags)
        assert refused.code == 2
        assert deleted["invocationId"] in refused.stderr
        assert "--force" in refused.stderr
    assert service.show(create)["overtakenBy"] == deleted["invocationId"]
    assert api.lines == ["POST /create/a", "DELETE /delete"]

    assert stepwell("invocation", "retry", create["invocationId"], "--force").code == 0
    assert pick(service.settle(), "status") == ["SUCCEEDED"] * 2
    assert api.lines[2:] == ["POST /create/a"]


def test_an_old_value_is_not_sent_after_a_new_one(service, api):
    api.script(OK, DOWN)
    service.install(catalogue=mirror(api))
    asset = service.create("a")
    for name in ("old", "new"):
        service.patch(asset, assetName=name)
    assert "overtaken" in refused_retry(service, *failed(service))


def test_a_cancelled_run_is_overtaken_too(service, api):
    gate = api.hold("/create")
    service.install(catalogue=mirror(api))
    asset = service.create("a")
    gate.wait_for()
    service.cancel(*service.runs())
    service.delete(asset)
    assert "overtaken" in refused_retry(service, *failed(service))


@pytest.mark.parametrize("then", ["replace", "delete the file", "delete the asset"])
def test_old_content_is_not_sent_after(service, api, then):
    api.script(DOWN)
    service.install(catalogue=file_mirror(api))
    asset = service.create(files={"a.laz": b"old"})
    if then == "replace":
        upload(service, asset, "a.laz", b"newer")
    else:
        service.delete(asset if then == "delete the asset" else f"{asset}/files/a.laz")
    assert "overtaken" in refused_retry(service, *failed(service))


def test_runs_on_other_files_and_on_the_asset_overtake_no_file(service, api):
    api.script(DOWN)
    service.install(catalogue=file_mirror(api))
    asset = service.create(files={"a.laz": b"old"})
    upload(service, asset, "b.laz", b"other")
    service.retry(*failed(service))
    assert (failed(service), api.paths[-1]) == ([], "/files/a.laz/3")


def test_a_files_delete_is_still_sent_after_its_assets(service, api):
    api.script(OK, DOWN)
    service.install(catalogue=file_mirror(api))
    asset = service.create(files={"a.laz": b"old"})
    service.delete(f"{asset}/files/a.laz")
    service.delete(asset)
    service.retry(*failed(service))
    assert (failed(service), api.lines[-1]) == ([], "DELETE /files/a.laz")


def test_the_runs_of_one_write_do_not_overtake_each_other(service, api):
    api.script(DOWN)
    triggers = [
        trigger(post("/a")),
        trigger(post("/b")),
        trigger(post("/c"), on="asset.uploadComplete"),
    ]
    service.install(catalogue=rest(api, triggers=triggers))
    service.create(files={"a.laz": b"points"})
    service.retry(*failed(service))
    assert (failed(service), api.paths) == ([], ["/a", "/b", "/c", "/a"])


@pytest.mark.parametrize(
    ("answers", "is_overtaken"),
    [([DOWN, DOWN], False), ([OK, DOWN, OK, DOWN], False), ([DOWN, OK, DOWN], True)],
    ids=["sent nothing", "got as far", "got further"],
)
def test_a_later_run_that_failed_overtakes_only_if_it_got_further(
    service, api, answers, is_overtaken
):
    api.script(*answers)
    service.install(catalogue=rest(api, post("/store"), post("/tell"), on="asset.update"))
    asset = service.create()
    for name in ("old", "new"):
        service.patch(asset, assetName=name)
    old, new = failed(service)
    assert old.get("overtakenBy") == (new["invocationId"] if is_overtaken else None)


def test_a_retry_is_refused_while_a_later_run_is_under_way(service, api):
    api.script(DOWN)
    gate = api.hold("/delete")
    service.install(catalogue=mirror(api))
    service.delete(service.create("a"))
    gate.wait_for()
    create, deleting = service.runs()
    assert deleting["invocationId"] in refused_retry(service, create)


def test_a_retry_goes_ahead_of_a_later_run_that_has_not_started(serve, api):
    service = serve("--connector-concurrency", "1")
    api.script(DOWN)
    gate = api.hold("/create/busy")
    service.install(catalogue=mirror(api))
    asset = service.create("a")
    (create,) = failed(service)
    service.create("busy")
    gate.wait_for()
    service.delete(asset)
    service.retry(create)
    gate.open()
    assert (failed(service), api.paths[2:]) == ([], ["/create/a", "/delete"])


def test_a_replayed_run_that_is_overtaken_while_it_waits_is_not_sent(service, api):
    api.script(DOWN)
    gate = api.hold("/delete")
    service.install(catalogue=mirror(api))
    service.delete(service.create("a"))
    gate.wait_for()
    service.post("/v1/connectors/catalogue/replay", {}, 200)
    gate.open()
    assert pick(pick(failed(service), "error"), "code") == ["Overtaken"]
    assert api.paths == ["/create/a", "/delete"]


def test_a_missed_event_stays_overtaken_when_the_later_run_has_expired(serve, api):
    service = serve("--invocation-retention-days", "0.000001")
    api.script(DOWN)
    service.install(catalogue=mirror(api) | {"failurePolicy": {"maxFailures": 1}})
    service.create("fails")
    service.settle()
    asset = service.create("a")
    service.post("/v1/connectors/catalogue/enable", {}, 200)
    service.delete(asset)
    api.wait_for("/delete")
    until(lambda: pick(service.runs(), "status") == ["NOT_APPLICABLE"], "the others to expire")
    replayed = service.post("/v1/connectors/catalogue/replay", {}, 200)
    assert replayed == {"replayed": 0, "overtaken": 1}


def test_a_later_fan_out_overtakes_an_earlier_one(service, api):
    api.script(DOWN)
    each = trigger(post("/${asset.assetName}"), on="asset.update", applyTo={"resource": "file"})
    service.install(catalogue=rest(api, triggers=[each]))
    asset = service.create(files={"a.laz": b"points"})
    for name in ("old", "new"):
        service.patch(asset, assetName=name)
    assert "overtaken" in refused_retry(service, failed(service)[0])


def test_a_later_record_with_the_same_key_overtakes(service, api):
    api.script(DOWN)
    streams = Streams(service)
    streams.apply(stream(key=["id"]))
    service.install(
        catalogue=rest(api, triggers=[trigger(post(), on="stream.record", stream="readings")])
    )
    streams.put([{"op": "c", "after": {"id": 1, "message": each}} for each in ("old", "new")])
    api.wait_for("/items", 2)
    assert "overtaken" in refused_retry(service, *failed(service))
