"""A seeded run on three hosts, through kills, freezes and crashes of the database.

`make faults` has its full length.
"""

import random
import signal
from collections import Counter, deque
from concurrent.futures import ThreadPoolExecutor

import psycopg

from support.faults import SEED, TIMEOUT_SECONDS, Client, check_each_had_one_run, install_job
from support.service import until

CLIENTS = 12


def test_nothing_is_lost_or_run_under_two_keys(host, api, postgres, database, request):
    is_long = request.config.getoption("--long")
    events, kills, others = (100_000, 100, 10) if is_long else (600, 3, 1)
    hosts = [
        host("--http-timeout-seconds", TIMEOUT_SECONDS, "--max-backlog", 500) for _ in range(3)
    ]
    for each in hosts:
        each.start()
    moody = install_job(hosts[0], api, 0.01)
    client, unsent = Client(refusals=(429, 503), timeout=2), iter(range(events))
    dice = random.Random(SEED)

    def send(_):
        for number in unsent:
            until(lambda n=number: client.create(random.choice(hosts), n), "an event to be taken")

    def kill():
        dice.choice(hosts).crash_and_restart()

    def crash_database():
        postgres.stop()
        postgres.start()

    def freeze():
        frozen = dice.choice(hosts)

        def losses():
            return frozen.log.count("this host's lease had expired")

        def is_gone():
            query = "SELECT 1 FROM hosts WHERE id = %s"
            with psycopg.connect(database) as watcher:
                return not watcher.execute(query, [host_id]).fetchone()

        host_id = (frozen.data / "host.id").read_text().strip()
        until(lambda: not is_gone(), "it to have a lease")
        before = losses()
        frozen.child.send_signal(signal.SIGSTOP)
        try:
            until(is_gone, "the others to take over")
        finally:
            frozen.child.send_signal(signal.SIGCONT)
        until(lambda: losses() > before, "it to take a new lease")

    faults = [kill] * kills + [crash_database, freeze] * others
    dice.shuffle(faults)
    moments = sorted(dice.sample(range(events * 9 // 10), len(faults)))
    with ThreadPoolExecutor(CLIENTS) as pool:
        sending = pool.map(send, range(CLIENTS))
        try:
            for moment, fault in zip(moments, faults, strict=True):
                until(lambda moment=moment: len(moody.delivered) >= moment, f"{moment} deliveries")
                fault()
            list(sending)
        finally:
            deque(unsent, maxlen=0)

    check_each_had_one_run(hosts[0], moody, events)
    counts = dict(Counter(fault.__name__ for fault in faults))
    print(f"\n{events} events on three hosts, {counts}, tries: {dict(moody.moods)}")
