"""Hosts write at once, under locks on the assets that they change."""

from collections import defaultdict
from concurrent.futures import ThreadPoolExecutor

import psycopg
import pytest
import xxhash

from support.configs import output, post, rest
from support.postgres import run_pgbouncer
from support.receiver import Reply
from support.service import ASSETS, pick, until
from support.streams import Streams, noise, stream

EXCLUSIVE = "stepwell_exclusive_commits_total"


def lock_key(connection, asset):
    """As a host does before it changes the asset."""
    key = int.from_bytes(xxhash.xxh3_64_digest(asset.rpartition("/")[2].encode()), signed=True)
    connection.execute("SELECT pg_advisory_xact_lock(%s)", [key])


def wait_until_blocked(database, count):
    with psycopg.connect(database, autocommit=True) as watcher:
        blocked = "SELECT COUNT(*) FROM pg_locks WHERE NOT granted"
        until(
            lambda: watcher.execute(blocked).fetchone() == (count,), f"{count} to wait for a lock"
        )


def test_a_write_that_waits_holds_up_no_other_host_and_no_lease(host, api, database):
    stuck, free = host(lease=6).start(), host(lease=3600).start()
    free.install(
        catalogue=rest(api, post("/${asset.assetName}", output=output(("by", "asset.by"))))
    )
    api.routes["/"] = Reply(body={"by": "the step"})
    asset = free.create("locked")
    free.settle()
    with ThreadPoolExecutor() as pool, psycopg.connect(database) as other:
        lock_key(other, asset)
        change = pool.submit(stuck.patch, asset, assetName="changed")
        wait_until_blocked(database, 1)
        exclusive, later = free.metric(EXCLUSIVE), free.create("later")
        assert pick(free.ran(), "status") == ["SUCCEEDED"] * 2
        assert free.get(later)["metadataAttributes"] == {"by": "the step"}
        assert free.metric(EXCLUSIVE) == exclusive

        def first_expiry():
            return other.execute("SELECT MIN(expires_at) FROM hosts").fetchone()[0]

        before = first_expiry()
        until(lambda: first_expiry() > before + 6000, "a whole lease to pass")
        assert not change.done()
    assert change.result()["assetName"] == "changed"
    assert "lease" not in stuck.log + free.log


def test_a_write_that_deadlocks_is_run_again(host, api, database, postgres):
    service = host(lease=3600).start()
    service.install(catalogue=rest(api, post("/${asset.assetName}"), on="asset.update"))
    asset = service.create()
    with ThreadPoolExecutor() as pool, psycopg.connect(database) as rival:
        # The host is the last to wait, and so the one to find the deadlock.
        with psycopg.connect(database) as gate:
            gate.execute("SELECT 1 FROM assets FOR UPDATE")
            rival.execute("SET deadlock_timeout = '1h'; LOCK TABLE events IN SHARE MODE")
            change = pool.submit(service.patch, asset, assetName="changed")
            wait_until_blocked(database, 1)
            locking = pool.submit(lock_key, rival, asset)
            wait_until_blocked(database, 2)
        locking.result()
    assert change.result()["assetName"] == "changed"
    assert (pick(service.ran(), "status"), api.paths) == (["SUCCEEDED"], ["/changed"])
    assert "deadlock detected" in postgres.log.read_text()


def race(hosts, api, by="id"):
    """All change the same two assets at once, and send each new asset under the same key."""
    step = post("/${asset.assetName}/${asset.last}")
    hosts[0].install(catalogue=rest(api, step, on="asset.update"))
    assets = [hosts[0].create(name) for name in "ab"]
    assets = assets if by == "id" else [f"{ASSETS}/{name}" for name in "ab"]
    writers = [(hosts[number % len(hosts)], f"w{number}") for number in range(6)]

    def write(service, name):
        made = []
        for turn in range(10):
            for asset in assets:
                service.patch(asset, metadataAttributes={name: turn, "last": f"{name}-{turn}"})
            body = {"assetName": f"new-{turn}", "template": "scans"}
            made.append(service.post(ASSETS, body, headers={"Idempotency-Key": str(turn)}))
        return pick(made, "assetId")

    with ThreadPoolExecutor(len(writers)) as pool:
        made = list(pool.map(write, *zip(*writers, strict=True)))
    assert made == [made[0]] * len(writers)
    assert pick(hosts[0].ran(), "status") == ["SUCCEEDED"] * 120
    for asset in assets:
        stored = hosts[0].get(asset)
        last = stored["metadataAttributes"].pop("last")
        assert stored["metadataAttributes"] == {name: 9 for _, name in writers}
        sent = [request.path[3:] for request in api.to(f"/{stored['assetName']}/")]
        turns = defaultdict(list)
        for name, turn in (each.split("-") for each in sent):
            turns[name].append(int(turn))
        assert (list(turns.values()), sent[-1]) == ([list(range(10))] * len(writers), last)


@pytest.mark.parametrize("by", ["id", "name"])
def test_hosts_that_race_on_an_asset_lose_no_change_and_keep_its_order(host, api, by):
    race([host(lease=3600).start() for _ in range(3)], api, by)


@pytest.mark.parametrize("settings", [{}, {"ignore_startup_parameters": "options"}])
def test_it_all_works_through_pgbouncer(host, api, postgres, database, stepwell, settings):
    with run_pgbouncer(postgres, **settings) as port:
        url = database.replace(f":{postgres.port}/", f":{port}/")
        hosts = [host("--concurrency", 2, url=url, lease=3600).start() for _ in range(2)]
        race(hosts, api)

        gate = api.hold()
        for name in "cde":
            hosts[0].patch(hosts[0].create(name), metadataAttributes={"last": "held"})
        gate.wait_for(3)
        gate.open()
        streams = Streams(hosts[1])
        streams.apply(stream())
        streams.put([noise(100_000)])
        assert streams.read() == [noise(100_000)]
        assert stepwell("backup", "saved", "--data", "host-0", "--database", url).code == 0
    assert "prepared statement" not in postgres.log.read_text()
