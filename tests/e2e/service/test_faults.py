"""A seeded run through kills and destinations that misbehave. `make faults` has its full length."""

import http.client
import json
import os
import random
import re
import threading
import time
from collections import Counter, defaultdict
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import pytest

from support.configs import mappings, post, rest
from support.receiver import HANG_UP, RESET, Reply
from support.service import ASSETS, MIB, integrity_of, pick, until

SEED, CLIENTS, TIMEOUT_SECONDS = 11, 8, 0.5


class Moody:
    """What it does to an event's first tries depends on the seed alone."""

    def __init__(self, share):
        self.share, self.tries, self.moods = share, Counter(), Counter()
        self.delivered, self.keys = {}, defaultdict(set)

    def __call__(self, request):
        number = int(request.path[1:])
        self.tries[number] += 1
        self.keys[number].add(request.headers["Idempotency-Key"])
        dice = random.Random(f"{SEED} {number} {self.tries[number]}")
        mood = dice.choice(["hang", "hang up", "reset", "throttle", "drip", "stall"])
        if dice.random() >= self.share:
            mood = "fine"
        self.moods[mood] += 1
        if mood in ("fine", "drip"):
            self.delivered[number] = request.json
        if mood == "hang":
            time.sleep(2 * TIMEOUT_SECONDS)
        return {
            "fine": Reply(body={}),
            "drip": Reply(body={"taken": True}, pause=0.01),
            "stall": Reply(body={}, pause=2 * TIMEOUT_SECONDS),
            "throttle": Reply(429, headers={"Retry-After": "1"}),
            "reset": RESET,
        }.get(mood, HANG_UP)


class Client(threading.local):
    """Sends an event until it is acknowledged, always under the same key."""

    connection = None

    def create(self, service, number):
        body = {"assetName": str(number), "template": "scans", "metadataAttributes": {"n": number}}
        headers = {"Authorization": f"Bearer {service.token}", "Idempotency-Key": str(number)}
        try:
            address = service.url.removeprefix("http://")
            self.connection = self.connection or http.client.HTTPConnection(address, timeout=60)
            self.connection.request("POST", ASSETS, json.dumps(body), headers)
            answer = self.connection.getresponse()
            answer.read()
        except (OSError, http.client.HTTPException):
            self.connection = None
            return False
        assert answer.status in (201, 429)
        return answer.status == 201


def held_by(service):
    """Its own memory, without the files that it maps, and how many files it has open."""
    folder = Path(f"/proc/{service.child.pid}")
    memory = int(re.search(r"RssAnon:\s+(\d+)", (folder / "status").read_text())[1]) * 1024
    return memory, len(os.listdir(folder / "fd"))


@pytest.mark.sqlite
def test_nothing_is_lost_and_nothing_leaks(serve, api, request):
    is_long = request.config.getoption("--long")
    events, kills, share = (100_000, 100, 0.01) if is_long else (1500, 8, 0.06)
    service = serve("--http-timeout-seconds", TIMEOUT_SECONDS, "--max-backlog", 500)
    moody = api.routes["/"] = Moody(share)
    step = post("/${asset.assetName}", retryCount=50, sleepTime=0.05)
    service.install(catalogue=rest(api, step, fieldMappings=mappings(("asset.n", "number"))))
    client, samples = Client(), []

    def send(number):
        until(lambda: client.create(service, number), f"event {number} to be taken")

    def wait_for_deliveries(count):
        until(lambda: len(moody.delivered) >= count, f"{count} deliveries")

    with ThreadPoolExecutor(CLIENTS) as pool:
        sending = pool.map(send, range(events))
        try:
            # The kills come in the first half, so that one process lives long enough to leak.
            for moment in sorted(random.Random(SEED).sample(range(events // 2), kills)):
                wait_for_deliveries(moment)
                service.crash_and_restart()
            for percent in range(55, 101):
                wait_for_deliveries(events * percent // 100)
                samples.append(held_by(service))
            list(sending)
        finally:
            pool.shutdown(cancel_futures=True)

    assert Counter(pick(service.settle(), "status")) == {"SUCCEEDED": events}
    assert sorted(map(int, pick(service.items(ASSETS), "assetName"))) == list(range(events))
    assert moody.delivered == {number: {"number": number} for number in range(events)}
    assert {len(keys) for keys in moody.keys.values()} == {1}
    assert (len(moody.moods), integrity_of(service.data)) == (7, "ok")
    early, late = (
        [max(each) for each in zip(*part, strict=True)] for part in (samples[:20], samples[20:])
    )
    print(f"\n{events} events, {kills} kills, tries: {dict(moody.moods)}")
    print(
        f"MiB {early[0] / MIB:.0f} then {late[0] / MIB:.0f}, open files {early[1]} then {late[1]}"
    )
    assert (late[0] - early[0] < 16 * MIB, late[1] - early[1] < 20) == (True, True)
