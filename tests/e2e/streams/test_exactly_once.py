"""The sinks under kills and S3 failures, read back from moto by three independent readers."""

import collections
import json
import random
import threading
import time
from decimal import Decimal

import duckdb
import fastavro
import pyarrow.dataset
import pytest

from support import every_type
from support.receiver import HANG_UP, Reply
from support.service import until
from support.streams import FILE_SIZE, INTERVAL, ROLE, connection, numbered, sink, stream

ROUNDS, IN_A_ROUND = 12, 40


class FlakyS3:
    """Stands before moto. Of each six uploads of a sink, it refuses one and loses one's answer.

    Sinks take turns as the machine schedules them, so one draw for all could spare any of them.
    """

    FAULTS = ("refused", "unanswered")

    def __init__(self, aws, seed):
        self.relay, self.random = aws.endpoint.default, random.Random(seed)
        self.faults, self.bodies = collections.Counter(), collections.defaultdict(list)
        self.is_flaky, self.uploads, self.to_come = True, 0, collections.defaultdict(list)
        self._lock = threading.Lock()
        aws.endpoint.default = self

    def __call__(self, request):
        if request.method != "PUT":
            return self.relay(request)
        with self._lock:
            self.uploads += 1
            fault = self.next_fault(request.path.split("/")[2]) if self.is_flaky else None
            if fault == "refused":
                return Reply(self.random.choice([500, 503]), "<Error><Code>SlowDown</Code></Error>")
            self.bodies[request.path].append(request.sha256)
            reply = self.relay(request)
        return HANG_UP if fault else reply

    def next_fault(self, name):
        if not self.to_come[name]:
            self.to_come[name] = self.random.sample([*self.FAULTS, *[None] * 4], 6)
        fault = self.to_come[name].pop()
        self.faults[name, fault] += 1
        return fault

    def has_failed_in_each_way(self, names):
        return all(self.faults[name, fault] for name in names for fault in self.FAULTS)


def by_pyarrow(folder):
    rows = pyarrow.dataset.dataset(folder, partitioning="hive").to_table().to_pylist()
    return [
        row | {name: dict(row[name]) for name in every_type.MAPS if row[name] is not None}
        for row in rows
    ]


def by_duckdb(folder):
    with duckdb.connect(config={"autoinstall_known_extensions": False}) as database:
        found = database.execute(
            "SELECT * FROM read_parquet(?, hive_partitioning = true)", [f"{folder}/**/*.parquet"]
        )
        return [
            dict(zip([column[0] for column in found.description], row, strict=True))
            for row in found.fetchall()
        ]


def by_fastavro(folder):
    rows = []
    for path in folder.rglob("*.avro"):
        with path.open("rb") as file:
            rows += fastavro.reader(file)
    return rows


def by_json(folder):
    texts = (line for path in folder.rglob("*.json") for line in path.read_bytes().splitlines())
    return [every_type.from_json(json.loads(text, parse_float=Decimal)) for text in texts]


@pytest.mark.parametrize("seed", [1, 2])
@pytest.mark.any_database
def test_every_record_arrives_once_and_intact(on_aws, aws, bucket, tmp_path, seed):
    s3, chance = FlakyS3(aws, seed), random.Random(seed)
    rolling = {INTERVAL: "150 ms", FILE_SIZE: "8kb"}
    parquet = rolling | {"format": "parquet", "partition-cols": "part"}
    compacting = {
        "auto-compaction": "true",
        "compaction.file-size": "30kb",
        "parquet.compression": "ZSTD",
    }
    legacy = {"bucket": bucket.name, "directory": "legacy", "role-arn": ROLE, "format": "json"}
    sinks = [
        sink(parquet | {"parquet.compression": "SNAPPY"}, "parquet", bucket.name),
        sink(parquet | compacting, "compacted", bucket.name),
        sink(rolling | {"format": "avro"}, "avro", bucket.name),
        sink(rolling, "json", bucket.name),
        connection("legacy", "s3", "sink", legacy | rolling | {"partition-template": "{part}"}),
    ]
    on_aws.apply(stream(fields=every_type.FIELDS), *sinks)
    expected = [every_type.values(number) for number in range(ROUNDS * IN_A_ROUND)]

    for start in range(0, len(expected), IN_A_ROUND):
        cut, target = start + chance.randrange(1, IN_A_ROUND), s3.uploads + chance.randrange(1, 12)
        on_aws.put(map(every_type.as_json, expected[start:cut]))
        on_aws.put(map(every_type.as_json, expected[cut : start + IN_A_ROUND]))
        if chance.random() < 0.7:
            until(
                lambda target=target: (
                    s3.uploads >= target or on_aws.service.metric("stepwell_connection_lag") == 0
                ),
                "uploads",
            )
        time.sleep(chance.random() * 0.03)
        # A sink that started late would miss the next kills.
        on_aws.service.crash_and_restart(blames_tasks=False)

    names = [each["metadata"]["name"] for each in sinks]
    until(lambda: s3.has_failed_in_each_way(names), "each sink to meet both faults")
    s3.is_flaky = False
    for name in names:
        on_aws.wait_until_delivered(name)
        assert on_aws.stop(name)["metrics"] == {"records": len(expected), "set_aside": 0, "lag": 0}

    lake = bucket.copy_to(tmp_path / "copy")
    readings = [
        ("parquet", by_pyarrow),
        ("parquet", by_duckdb),
        ("compacted", by_pyarrow),
        ("compacted", by_duckdb),
        ("avro", by_fastavro),
        ("json", by_json),
        ("legacy", by_json),
    ]
    for name, read in readings:
        assert sorted(read(lake / name), key=lambda row: row["id"]) == expected, (
            name,
            read.__name__,
        )
    repeated = [
        set(bodies)
        for key, bodies in s3.bodies.items()
        if key.endswith(".json") and len(bodies) > 1
    ]
    assert repeated
    assert all(len(bodies) == 1 for bodies in repeated), "recovery must rebuild the same object"
    assert {request.method for request in aws.calls("s3")} == {"PUT"}


def test_a_sink_that_is_killed_between_upload_and_commit_writes_the_same_object(
    on_aws, aws, bucket
):
    relay, has_arrived, is_killed = aws.endpoint.default, threading.Event(), threading.Event()

    def hold_the_answer(request):
        reply = relay(request)
        if request.method == "PUT":
            has_arrived.set()
            is_killed.wait()
        return reply

    aws.endpoint.default = hold_the_answer
    on_aws.apply(stream(), sink({INTERVAL: "50ms", "format": "parquet"}, bucket=bucket.name))
    on_aws.put(numbered(range(3)))
    until(has_arrived.is_set, "the upload")
    on_aws.put(numbered(range(3, 5)))
    on_aws.service.kill()
    is_killed.set()
    on_aws.service.start()
    on_aws.wait_until_delivered()
    first, again, second = sorted(aws.calls("s3"), key=lambda call: call.path)
    assert (first.path, first.sha256) == (again.path, again.sha256)
    assert second.path == first.path.replace("-0.parquet", "-1.parquet")


@pytest.mark.parametrize("doubt", ["its host dies", "it fails"])
def test_an_upload_that_arrives_late_undoes_no_compaction(on_aws, aws, bucket, doubt):
    relay, delayed = aws.endpoint.default, []

    def keep_back(request):
        if request.method != "PUT" or (delayed and doubt == "it fails"):
            return relay(request)
        delayed.append(request)
        return Reply(503, "<Error><Code>SlowDown</Code></Error>")

    aws.endpoint.default = keep_back
    on_aws.apply(stream(), sink({INTERVAL: "20ms", "auto-compaction": "true"}, bucket=bucket.name))
    on_aws.put(numbered([0]))
    until(lambda: delayed, "the upload")
    if doubt == "its host dies":
        on_aws.service.kill()
        aws.endpoint.default = relay
        on_aws.service.start()
    for number in (1, 2):
        on_aws.wait_until_delivered()
        on_aws.put(numbered([number]))
    on_aws.wait_until_delivered()
    assert relay(delayed[0]).status == 200
    texts = [line for key in bucket.keys() for line in bucket.read(key).splitlines()]
    assert sorted(json.loads(text)["id"] for text in texts) == [0, 1, 2]
    assert len(bucket.keys()) == 2, "the next file is compacted as usual"


def test_compaction_shows_no_record_twice_at_any_moment(on_aws, bucket):
    properties = {INTERVAL: "20ms", "auto-compaction": "true", "compaction.file-size": "200b"}
    on_aws.apply(stream(), sink(properties, bucket=bucket.name))
    for count in range(1, 21):
        on_aws.put(numbered([count - 1]))
        on_aws.wait_until_delivered()
        texts = [line for key in bucket.keys() for line in bucket.read(key).splitlines()]
        assert sorted(json.loads(text)["id"] for text in texts) == list(range(count))
    assert len(bucket.keys()) == 3
