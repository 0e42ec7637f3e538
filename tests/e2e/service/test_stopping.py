"""SIGTERM."""

from urllib.parse import urlsplit

from support.configs import post, rest
from support.processes import listens
from support.receiver import Reply
from support.service import pick, until


def begin_to_stop(service):
    service.terminate()
    until(lambda: not listens(urlsplit(service.url).port), "the port to close")


def test_a_step_under_way_finishes_and_queued_runs_wait_for_the_next_start(serve, api):
    service = serve("--connector-concurrency", "1")
    gate = api.hold("/a")
    service.install(catalogue=rest(api, post("/${asset.assetName}")))
    service.create("a")
    service.create("b")
    gate.wait_for()
    begin_to_stop(service)
    assert service.child.poll() is None
    gate.open()
    assert (service.wait(), api.paths) == (0, ["/a"])
    assert pick(service.start().settle(), "status") == ["SUCCEEDED"] * 2
    assert api.paths == ["/a", "/b"]


def test_a_step_that_outlasts_the_drain_runs_again_at_the_next_start(serve, api):
    service = serve("--drain-seconds", "0.2")
    gate = api.hold("/second")
    service.install(catalogue=rest(api, post("/first"), post("/second")))
    service.create()
    gate.wait_for()
    service.stop()
    gate.open()
    assert pick(service.start().settle(), "status") == ["SUCCEEDED"]
    assert (api.paths, len(set(api.keys("/second")))) == (["/first", "/second", "/second"], 1)


def test_runs_that_are_suspended_or_between_tries_are_not_waited_for(serve, api, probes):
    service = serve("--drain-seconds", "600", *probes)
    api.script(Reply(503))
    service.install(
        waiter=rest(api, {"stepType": "awaitCallback"}), patient=rest(api, post(sleepTime=300))
    )
    service.create()
    paused = [service.wait_until_paused(name) for name in ("waiter", "patient")]
    service.stop()
    service.start()
    assert [service.show(run) for run in paused] == paused


def test_an_upload_under_way_is_finished(harbour):
    asset = harbour.create()
    content = harbour.data / "content"

    def blocks():
        # More than the sockets' buffers hold, so the service is reading by the end of it.
        yield bytes(32 << 20)
        begin_to_stop(harbour)
        yield b"the end"

    file = harbour.put(f"{asset}/files/a.laz", None, data=blocks())
    assert harbour.wait() == 0
    assert (content / f"Data/{file['hash']}.xxh128").stat().st_size == (32 << 20) + 7
    assert pick(harbour.start().get(asset)["files"], "hash") == [file["hash"]]
