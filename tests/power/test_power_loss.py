"""The power fails again and again, under load. It needs root, so only `make faults` runs it."""

import itertools
import random
import threading
from collections import Counter
from concurrent.futures import ThreadPoolExecutor

import pytest
import requests

from support.configs import post, rest
from support.pipelines import Pipelines, pipeline
from support.power import powered_disk
from support.service import ASSETS, integrity_of, pick, until
from support.streams import lines, noise, stream
from support.tables import final_table

SEED, CUTS = 5, 50
LONGEST = (
    "INSERT INTO lengths SELECT id, CHAR_LENGTH(MAX(message)), COUNT(*) FROM readings GROUP BY id"
)


@pytest.fixture
def disk(tmp_path_factory):
    with powered_disk(tmp_path_factory.mktemp("disk")) as disk:
        yield disk


def record(number):
    """Every other one is large enough for a segment, and so is its part of the pipeline's state."""
    return noise(100_000 if number % 2 else 100, number)


class Load:
    """Sends each write once, so that no repeat makes up for one that was lost."""

    def __init__(self, service):
        self.service, self.is_over = service, threading.Event()
        self.assets, self.files, self.records = set(), set(), set()

    def _is_acknowledged(self, method, target, body):
        try:
            answer = self.service.request(method, target, body)
        except (requests.RequestException, AssertionError):
            self.is_over.wait(0.02)
            return False
        assert answer.ok, answer.text
        return True

    def _numbers(self):
        return itertools.takewhile(lambda _: not self.is_over.is_set(), range(100_000))

    def make_assets(self):
        for number in self._numbers():
            if self._is_acknowledged(
                "POST", ASSETS, {"assetName": str(number), "template": "scans"}
            ):
                self.assets.add(str(number))

    def upload_files(self, asset):
        for number in self._numbers():
            if self._is_acknowledged("PUT", f"{asset}/files/{number}.laz", b"%d " % number * 1000):
                self.files.add(number)

    def put_records(self):
        for number in self._numbers():
            if self._is_acknowledged(
                "POST", "/v1/streams/readings/records", lines([record(number)])
            ):
                self.records.add(number)

    def count(self):
        return min(len(self.assets), len(self.files), len(self.records))


def test_nothing_that_was_acknowledged_is_lost(disk, serve, destination):
    service = serve(data=disk.data, launcher=disk.launcher)
    pipelines, load, dice = Pipelines(service), Load(service), random.Random(SEED)
    fields = {"id": "BIGINT NOT NULL", "length": "INT", "n": "BIGINT"}
    service.install(catalogue=rest(destination, post("/${asset.assetName}")))
    pipelines.apply(stream(), stream("lengths", fields, ["id"]), pipeline(LONGEST))
    asset = service.create("files")

    with ThreadPoolExecutor() as pool:
        senders = [pool.submit(load.make_assets), pool.submit(load.put_records)]
        senders.append(pool.submit(load.upload_files, asset))
        try:
            for _ in range(CUTS):
                enough = load.count() + dice.randrange(1, 30)
                until(lambda enough=enough: load.count() >= enough, "more writes")
                unsynced = disk.seen_from_here / "unsynced"
                service.kill()
                unsynced.write_text("never synced")
                disk.cut_and_restore_power()
                assert not unsynced.exists(), "the cut has dropped nothing"
                # Otherwise the pipeline would be blamed for the cuts.
                for marker in disk.seen_from_here.glob("data/tasks/*"):
                    marker.unlink()
                service.start()
        finally:
            load.is_over.set()
        for sender in senders:
            sender.result()

    names = pick(service.items(ASSETS), "assetName")
    assert load.assets <= set(names)
    assert Counter(pick(service.ran(), "status")) == {"SUCCEEDED": len(names)}
    assert {path[1:] for path in destination.paths} == set(names)
    for number in load.files:
        assert service.download(f"{asset}/files/{number}.laz") == b"%d " % number * 1000
    stored = pipelines.read()
    assert load.records <= set(pick(stored, "id"))
    assert stored == [record(number) for number in pick(stored, "id")]
    pipelines.catch_up()
    expected = [(each["id"], len(each["message"]), 1) for each in stored]
    assert sorted(pick(final_table(pipelines.read("lengths")), "id", "length", "n")) == expected
    service.stop()
    assert integrity_of(disk.seen_from_here / "data") == "ok"
    print(
        f"\n{CUTS} power cuts: {len(load.assets)} events, {len(load.files)} files"
        f" and {len(load.records)} records acknowledged, and none lost"
    )
