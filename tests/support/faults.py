"""A destination that misbehaves and a client that persists, for runs through faults."""

import http.client
import json
import random
import threading
import time
from collections import Counter, defaultdict, deque

from support.configs import mappings, post, rest
from support.receiver import HANG_UP, RESET, Reply
from support.service import ASSETS, pick

SEED, TIMEOUT_SECONDS = 11, 0.5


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

    def __init__(self, refusals=(429,), timeout=60):
        self.connections, self.refusals, self.timeout = {}, refusals, timeout

    def create(self, service, number):
        body = {"assetName": str(number), "template": "scans", "metadataAttributes": {"n": number}}
        headers = {"Authorization": f"Bearer {service.token}", "Idempotency-Key": str(number)}
        address = service.url.removeprefix("http://")
        connection = self.connections.pop(service, None)
        connection = connection or http.client.HTTPConnection(address, timeout=self.timeout)
        try:
            connection.request("POST", ASSETS, json.dumps(body), headers)
            answer = connection.getresponse()
            answer.read()
        except (OSError, http.client.HTTPException):
            connection.close()
            return False
        self.connections[service] = connection
        assert answer.status in (201, *self.refusals)
        return answer.status == 201


def install_job(service, api, share):
    """Gives the destination, which misbehaves on this share of the requests."""
    moody = api.routes["/"] = Moody(share)
    # A million would not fit in memory.
    api.requests = deque(maxlen=1)
    step = post("/${asset.assetName}", retryCount=50, sleepTime=0.05)
    service.install(catalogue=rest(api, step, fieldMappings=mappings(("asset.n", "number"))))
    return moody


def check_each_had_one_run(service, moody, events):
    assert Counter(pick(service.settle(), "status")) == {"SUCCEEDED": events}
    assert sorted(map(int, pick(service.items(ASSETS), "assetName"))) == list(range(events))
    assert moody.delivered == {number: {"number": number} for number in range(events)}
    assert {len(keys) for keys in moody.keys.values()} == {1}
