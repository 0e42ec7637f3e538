"""Runs of one connector on one asset keep event order, and hold up nothing else."""

import zlib
from collections import defaultdict
from concurrent.futures import ThreadPoolExecutor

from support.configs import post, rest, trigger
from support.destination import OK
from support.receiver import Reply
from support.service import pick


def mirror(api, prefix="", **fields):
    step = post(prefix + "/${asset.assetName}/${eventName}/${asset.turn}", **fields)
    events = ("create", "update", "delete")
    return rest(api, triggers=[trigger(step, on=f"asset.{event}") for event in events])


def test_create_update_and_delete_arrive_in_order_under_load_and_retries(service, api):
    refused, delivered = set(), defaultdict(list)

    def flaky(request):
        if zlib.crc32(request.path.encode()) % 4 == 0 and request.path not in refused:
            refused.add(request.path)
            return Reply(503)
        _, name, rest_of_path = request.path.split("/", 2)
        delivered[name].append(rest_of_path)
        return OK

    def live(name):
        asset = service.create(name, turn=0)
        for turn in (1, 2, 3):
            service.patch(asset, metadataAttributes={"turn": turn})
        service.delete(asset)

    api.routes["/"] = flaky
    service.install(mirror=mirror(api, sleepTime=0.05))
    names = [f"pier-{number}" for number in range(80)]
    with ThreadPoolExecutor(12) as pool:
        list(pool.map(live, names))
    assert pick(service.settle(), "status") == ["SUCCEEDED"] * 400
    in_order = ["create/0", "update/1", "update/2", "update/3", "delete/3"]
    assert delivered == dict.fromkeys(names, in_order)
    assert len(refused) > 50


def test_a_run_between_tries_holds_back_its_own_asset_only(serve, api):
    service = serve("--concurrency", "1")
    api.script(Reply(503))
    service.install(mirror=mirror(api, sleepTime=300))
    service.delete(service.create("a", turn=0))
    paused = service.wait_until_paused("mirror")
    service.create("b", turn=0)
    service.wait_for("mirror", "SUCCEEDED")
    assert api.paths == ["/a/create/0", "/b/create/0"]
    service.cancel(paused)
    service.settle()
    assert api.paths[2:] == ["/a/delete/0"]


def test_a_failed_run_does_not_hold_back_the_next(service, api):
    api.script(Reply(400))
    service.install(mirror=mirror(api))
    service.delete(service.create(turn=0))
    assert pick(service.settle(), "status") == ["FAILED", "SUCCEEDED"]


def test_a_suspended_run_on_a_file_is_passed_only_by_runs_on_other_files(serve, api, probes):
    service = serve(*probes)
    step, wait = post("/${eventName}/${file.name}"), {"stepType": "awaitCallback"}
    triggers = [
        trigger(wait, on="file.upload", filter={"fileNameRegex": "slow"}),
        trigger(step, on="file.upload", filter={"fileNameRegex": "quick"}),
        trigger(step, on="file.update"),
        trigger(post("/gone"), on="asset.delete"),
    ]
    service.install(convert=rest(api, triggers=triggers))
    asset = service.create(files={"slow": b"a", "quick": b"b"})
    service.patch(f"{asset}/files/slow", metadataAttributes={"grade": "A"})
    service.delete(asset)
    service.wait_for("convert", "SUCCEEDED")
    service.create("later", files={"quick-later": b"c"})
    service.wait_for("convert", "SUCCEEDED", 2)
    assert api.paths == ["/upload/quick", "/upload/quick-later"]
    service.cancel(service.wait_until_paused("convert"))
    service.settle()
    assert api.paths[2:] == ["/update/slow", "/gone"]


def test_a_hanging_destination_does_not_hold_up_another_connector(service, api):
    gate = api.hold("/hangs")
    service.install(hanging=mirror(api, "/hangs"), healthy=mirror(api, "/works"))
    # More than the service runs at once, so that unbounded hanging runs would take every place.
    with ThreadPoolExecutor(8) as pool:
        list(pool.map(lambda number: service.create(f"pier-{number}", turn=0), range(150)))
    service.wait_for("healthy", "SUCCEEDED", 150)
    gate.wait_for(16)
    statuses = sorted(pick(service.runs("hanging"), "status"))
    assert (statuses, len(gate.held)) == (["IN_PROGRESS"] * 16 + ["QUEUED"] * 134, 16)
