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
