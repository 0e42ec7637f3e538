"""The `kinesis` source, on moto behind the front in support/kinesis.py."""

import itertools
import json
import time

import pytest
import yaml
from aws_kinesis_agg.aggregator import AggRecord

from support.aws import signature_of
from support.kinesis import THROTTLED, Kinesis, kinesis_connection, shard_id
from support.service import pick, until
from support.streams import FIELDS, ROLE, schema, stream

pytestmark = pytest.mark.any_database

START = "scan.stream.initpos"
OLDEST = {START: "TRIM_HORIZON"}


@pytest.fixture
def kinesis(moto, aws):
    return Kinesis(moto, aws)


def source(theirs, properties=None, name="feed", **options):
    return kinesis_connection(name, "source", theirs, properties, **options)


def keyed(numbers):
    return [(f"k{id % 8}", {"id": id, "message": f"k{id % 8}"}) for id in numbers]


def read(streams, count, name="readings"):
    until(lambda: streams.count(name) >= count, f"{count} records")
    return streams.read(name)


def error_of(streams, name="feed"):
    return streams.wait_for("FAILED", name)["last_runtime_error"]


def test_each_key_is_read_once_and_in_order_through_resharding_and_crashes(on_aws, kinesis):
    theirs = kinesis.stream(shards=2)
    theirs.put(keyed(range(80)))
    theirs.split(0)
    theirs.put(keyed(range(80, 100)))
    theirs.merge(3, 1)
    theirs.put(keyed(range(100, 120)))
    reads = itertools.count()
    trouble = {3: THROTTLED, 9: "InternalFailure", 14: THROTTLED}
    kinesis.errors["GetRecords"] = lambda _: trouble.get(next(reads))
    slowly = OLDEST | {"scan.shard.getrecords.maxrecordcount": "10"}
    on_aws.apply(stream(), source(theirs, slowly))
    read(on_aws, 1)
    on_aws.service.crash_and_restart()
    since_crash = len(kinesis.reads)
    read(on_aws, 50)
    kinesis.generation += 1
    read(on_aws, 120)
    theirs.put(keyed(range(120, 140)))
    theirs.merge(2, 4)
    theirs.put(keyed(range(140, 160)))

    records = read(on_aws, 160)
    assert sorted(records, key=lambda record: record["message"]) == [
        record for _, record in sorted(keyed(range(160)), key=lambda pair: pair[0])
    ]
    assert on_aws.status("feed")["last_runtime_error"] is None
    for shard in theirs.shards:
        times = [at for id, at in kinesis.reads[since_crash:] if id == shard]
        assert all(sixth - first >= 1 for first, sixth in zip(times, times[5:], strict=False))
    until(lambda: on_aws.status("feed")["metrics"]["lag_ms"] == 0, "no lag")


def test_latest_is_the_activation_however_late_the_first_read(on_aws, kinesis, aws):
    theirs = kinesis.stream()
    before = time.time()
    kinesis.errors["DescribeStreamSummary"] = lambda _: "AccessDeniedException"
    on_aws.apply(stream(), source(theirs, {"stream": theirs.arn, "aws.region": "sa-east-1"}))
    theirs.put(keyed([1]))
    assert "allow the role kinesis:DescribeStreamSummary" in error_of(on_aws)["message"]
    on_aws.stop("feed")
    theirs.split(0)
    between = time.time()
    theirs.put(keyed([2]))
    # Kinesis tells its time in whole seconds, which would hide a start that is a little late.
    time.sleep(1)
    on_aws.service.crash_and_restart()
    kinesis.errors.clear()
    at_time = {START: "AT_TIMESTAMP", f"{START}-timestamp": f"{between - 0.001:.3f}"}
    on_aws.apply(stream("later"), source(theirs, at_time, name="from-then", on="later"))
    on_aws.act("activate", "feed")

    assert pick(read(on_aws, 2), "id") == [1, 2]
    assert pick(read(on_aws, 1, "later"), "id") == [2]
    assert all(call.json["Timestamp"] > before - 60 for call in kinesis.calls("GetShardIterator"))
    assert {session.role for session in aws.sessions()} == {ROLE}
    assert {signature_of(call)["region"] for call in aws.calls("kinesis")} == {
        theirs.arn.split(":")[3]
    }


def test_aggregates_metadata_changes_and_what_cannot_be_read(on_aws, kinesis):
    theirs, changes = kinesis.stream(), kinesis.stream()
    packed = AggRecord()
    for key, data in [("a", '{"id": 1}'), ("b", "not json"), ("c", '{"id": 2}')]:
        packed.add_user_record(key, data)
    theirs.put([("outer", packed.get_contents()[2]), ("<password>", {"id": 3})])
    row = {"id": 1, "message": "m"}
    created = {"schema": {}, "payload": {"op": "c", "after": row, "source": {}}}
    changes.put([("1", created), ("1", {"op": "d", "before": row}), ("1", b"")])
    kinds = {
        "partition-key": "STRING",
        "shard-id": "STRING",
        "sequence-number": "STRING",
        "sub-sequence-number": "INT",
        "timestamp": "TIMESTAMP_LTZ(3)",
    }
    about = {key: {"kind": "metadata", "key": key, "type": kind} for key, kind in kinds.items()}
    on_aws.apply(
        stream(fields=FIELDS | kinds),
        source(theirs, OLDEST | {"parse-error-policy": "IGNORE"}, schema_v2=schema(FIELDS | about)),
        stream("rows", key=["id"]),
        source(changes, OLDEST | {"format": "debezium-json"}, name="changes", on="rows"),
    )
    assert pick(read(on_aws, 3), "id", *list(kinds)[:4]) == [
        (1, "a", shard_id(0), "1", 0),
        (2, "c", shard_id(0), "1", 2),
        (3, "<password>", shard_id(0), "2", 0),
    ]
    (dead,) = on_aws.read("readings", "--set-aside")
    assert f"part 1 of the record 1 in {shard_id(0)}" in json.dumps(dead)
    assert pick(read(on_aws, 2, "rows"), "op") == ["c", "d"]

    for properties, said in [
        ({"format": "debezium-json"}, "needs a change stream"),
        ({START: "AT_TIMESTAMP"}, "needs a time"),
        ({"stream": "two words"}, "cannot name a Kinesis stream"),
    ]:
        assert said in on_aws.refuses(source(theirs, properties, name="other"))[1]


def test_records_that_have_expired_unread_stop_it_until_the_user_accepts_that(on_aws, kinesis):
    theirs = kinesis.stream()
    theirs.age = 25 * 3600
    theirs.put(keyed([1]))
    on_aws.apply(stream(), source(theirs, OLDEST))
    read(on_aws, 1)
    assert on_aws.status("feed")["metrics"]["lag_ms"] == theirs.age * 1000
    on_aws.stop("feed")
    theirs.put(keyed([2]))
    theirs.split(0)
    theirs.age, theirs.expired = 0, {shard_id(0)}
    theirs.put(keyed([3]))
    on_aws.act("activate", "feed")
    error = error_of(on_aws)
    assert error["code"] == "RecordsExpired"
    assert shard_id(0) in error["message"]
    assert on_aws.count() == 1

    on_aws.stop("feed")
    on_aws.apply(source(theirs, {"scan.expired-records-policy": "IGNORE"}))
    assert pick(read(on_aws, 2), "id") == [1, 3]
    assert "have expired unread" in on_aws.service.log

    on_aws.stop("feed")
    on_aws.apply(source(kinesis.stream()))
    until(lambda: error_of(on_aws)["code"] == "StreamReplaced", "the other stream to be noticed")


def test_a_check_names_the_permission_and_a_scan_finds_the_fields(on_aws, kinesis):
    theirs, stepwell = kinesis.stream(), on_aws.service.stepwell
    theirs.put([("a", {"id": 1, "depth": 2}), ("a", b"noise"), ("a", {"id": 2, "depth": 2.5})])
    properties = source(theirs, OLDEST | {"parse-error-policy": "IGNORE"})["spec"]["properties"]
    flags = [f"--prop={name}={value}" for name, value in properties.items()]
    scanned = stepwell("connection", "scan", "--name", "feed", "--connector", "kinesis", *flags)
    found, connection = yaml.safe_load_all(scanned.stdout)
    assert pick(found["spec"]["schema_v2"]["fields"], "name", "type") == [
        ("id", "BIGINT"),
        ("depth", "DOUBLE"),
    ]
    on_aws.apply(
        found, connection, stream(), source(theirs, {"stream": "gone"}, "lost", active=False)
    )
    assert stepwell("connection", "check", "feed").code == 0
    assert "create `gone`" in stepwell("connection", "check", "lost").output
    kinesis.errors["GetRecords"] = lambda _: "AccessDeniedException"
    assert "allow the role kinesis:GetRecords" in stepwell("connection", "check", "feed").output
