"""A seeded run through kills and destinations that misbehave. `make faults` has its full length."""

import os
import random
import re
from collections import deque
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import pytest

from support.faults import SEED, TIMEOUT_SECONDS, Client, check_each_had_one_run, install_job
from support.service import MIB, integrity_of, until

CLIENTS = 8


def held_by(service):
    """Its own memory, without the files that it maps, and how many files it has open."""
    folder = Path(f"/proc/{service.child.pid}")
    memory = int(re.search(r"RssAnon:\s+(\d+)", (folder / "status").read_text())[1]) * 1024
    return memory, len(os.listdir(folder / "fd"))


@pytest.mark.sqlite
def test_nothing_is_lost_and_nothing_leaks(serve, api, request):
    is_long = request.config.getoption("--long")
    events, kills, share = (1_000_000, 1000, 0.001) if is_long else (1500, 8, 0.06)
    service = serve("--http-timeout-seconds", TIMEOUT_SECONDS, "--max-backlog", 500)
    moody = install_job(service, api, share)
    client, samples, unsent = Client(), [], iter(range(events))

    def send(_):
        for number in unsent:
            until(lambda n=number: client.create(service, n), f"event {number} to be taken")

    def wait_for_deliveries(count):
        until(lambda: len(moody.delivered) >= count, f"{count} deliveries")

    with ThreadPoolExecutor(CLIENTS) as pool:
        sending = pool.map(send, range(CLIENTS))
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
            deque(unsent, maxlen=0)

    check_each_had_one_run(service, moody, events)
    assert (len(moody.moods), integrity_of(service.data)) == (7, "ok")
    early, late = (
        [max(each) for each in zip(*part, strict=True)] for part in (samples[:20], samples[20:])
    )
    print(f"\n{events} events, {kills} kills, tries: {dict(moody.moods)}")
    print(
        f"MiB {early[0] / MIB:.0f} then {late[0] / MIB:.0f}, open files {early[1]} then {late[1]}"
    )
    assert (late[0] - early[0] < 16 * MIB, late[1] - early[1] < 20) == (True, True)
