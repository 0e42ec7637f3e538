"""SIGKILL at each point of a step's life, against a receiver that counts."""

import itertools
import random
from collections import defaultdict
from concurrent.futures import ThreadPoolExecutor

import pytest
import requests

from support.configs import output, post, rest, trigger
from support.receiver import HANG_UP, Reply
from support.service import ASSETS, integrity_of, pick, until


class Counter:
    """Answers each request with how many it has taken for that path."""

    def __init__(self):
        self.effects = []

    def __call__(self, request):
        self.effects.append(request.path)
        return Reply(200, {"count": self.effects.count(request.path)})


def counted(name):
    return post(f"/{name}", output=output(("count", f"asset.{name}:number")))


@pytest.mark.parametrize(
    ("moment", "effects"),
    [
        ("before the effect", ["/one", "/two", "/three"]),
        ("after the effect", ["/one", "/two", "/two", "/three"]),
        ("after the commit", ["/one", "/two", "/three"]),
    ],
)
def test_a_kill_around_the_second_step_repeats_no_finished_step(service, api, moment, effects):
    counter = api.routes["/"] = Counter()
    # The third step's request shows that the second has been committed.
    held = "/three" if moment == "after the commit" else "/two"
    gate = api.hold(held, HANG_UP)
    service.install(
        catalogue=rest(api, counted("one"), counted("two"), counted("three")),
    )
    asset = service.create()
    gate.wait_for()
    if moment == "after the effect":
        counter(*gate.held)
    service.kill()
    del api.routes[held]
    (run,) = service.start().settle("catalogue")
    assert counter.effects == effects
    first, again = api.keys(held)
    assert first == again
    assert (run["status"], run["error"]) == ("SUCCEEDED", None)
    assert pick(service.show(run)["steps"], "status") == ["SUCCEEDED"] * 3
    written = {"one": 1, "two": effects.count("/two"), "three": 1}
    assert service.get(asset)["metadataAttributes"] == written


def test_a_suspended_step_wakes_after_a_kill_with_its_state_and_key(serve, api, probes):
    service = serve(*probes)
    nap = {"stepType": "nap", "times": 4, "ms": 400}
    nap["output"] = output(("keys", "asset.keys:stringList"))
    service.install(napper=rest(api, post("/before"), nap, post("/after")))
    asset = service.create()
    service.wait_until_paused("napper")
    service.kill()
    assert api.paths == ["/before"]
    (run,) = service.start().settle()
    keys = service.get(asset)["metadataAttributes"]["keys"]
    assert (keys, api.paths) == ([keys[0]] * 5, ["/before", "/after"])
    assert pick(service.show(run)["steps"], "tries") == [1, 1, 1]


@pytest.mark.sqlite
def test_random_kills_under_load_lose_nothing_and_keep_the_order(service, api):
    names, events, kills = [f"pier-{n}" for n in range(120)], ["create", "delete"], 6
    steps = [post(f"/${{asset.assetName}}/${{eventName}}/{number}") for number in (1, 2)]
    triggers = [trigger(*steps, on=f"asset.{event}") for event in events]
    service.install(catalogue=rest(api, triggers=triggers))

    def insist(*args, **options):
        def attempt():
            try:
                return [service.request(*args, **options)] if service.child.poll() is None else []
            except (requests.ConnectionError, requests.exceptions.ChunkedEncodingError):
                return []

        return until(attempt, "the service to come back")[0].status_code

    def write(name):
        keyed = {"Idempotency-Key": name}
        assert insist("POST", ASSETS, {"assetName": name}, headers=keyed) == 201
        # Not found, if the answer to a first try was lost.
        assert insist("DELETE", f"{ASSETS}/{name}") in (204, 404)

    expected = [f"{event}/{number}" for event in events for number in (1, 2)]
    moments = sorted(random.Random(3).sample(range(1, len(names) * len(expected)), kills))
    with ThreadPoolExecutor(4) as pool:
        writes = pool.map(write, names)
        for moment in moments:
            api.wait_for("/", moment)
            service.crash_and_restart()
        list(writes)

    assert pick(service.settle(), "status") == ["SUCCEEDED"] * len(names) * len(events)
    seen, keys = defaultdict(list), defaultdict(set)
    for request in api.requests:
        _, name, step = request.path.split("/", 2)
        seen[name].append(step)
        keys[request.path].add(request.headers["Idempotency-Key"])
    # A step may be repeated at once, but never after the next one has begun.
    in_turn = {name: [step for step, _ in itertools.groupby(seen[name])] for name in names}
    assert in_turn == dict.fromkeys(names, expected)
    assert len(set().union(*keys.values())) == len(keys)
    assert len(api.requests) <= len(keys) + kills * 16, "at most one repeat a worker and kill"
    assert service.items(ASSETS) == []
    service.kill()
    assert integrity_of(service.data) == "ok"
