"""The `kinesis` sink, on moto behind the front in support/kinesis.py."""

import base64
import json
import random

import pytest
from aws_kinesis_agg.deaggregator import deaggregate_records

from support.kinesis import THROTTLED, Kinesis, kinesis_connection
from support.service import until
from support.streams import numbered, stream

pytestmark = pytest.mark.any_database

BY_MESSAGE = {"key.fields": "message"}


@pytest.fixture
def kinesis(moto, aws):
    return Kinesis(moto, aws)


def sink(theirs, properties=None, **options):
    return kinesis_connection("lake", "sink", theirs, properties, **options)


def keyed(numbers, keys):
    return [{"id": id, "message": f"k{id % keys}"} for id in numbers]


def ids_by_key(pairs):
    found = {}
    for key, data in pairs:
        found.setdefault(key, []).append(json.loads(data)["id"])
    return found


def test_no_key_is_lost_or_reordered_by_partly_failed_puts_and_resharding(on_aws, kinesis):
    theirs, chance = kinesis.stream(shards=2), random.Random(1)
    kinesis.refusal = lambda _: chance.choice([None] * 6 + [THROTTLED, "InternalFailure"])
    on_aws.apply(stream(), sink(theirs, BY_MESSAGE))
    on_aws.put(keyed(range(60), keys=20))
    until(lambda: kinesis.calls("PutRecords")[1:], "the first put")
    theirs.split(0)
    theirs.merge(3, 1)
    on_aws.wait_until_delivered()
    assert any(call.reply.body["FailedRecordCount"] for call in kinesis.calls("PutRecords"))
    assert on_aws.status()["last_runtime_error"] is None
    assert ids_by_key(theirs.records()) == {
        f"k{key}": list(range(key, 60, 20)) for key in range(20)
    }

    kinesis.refusal = lambda key: THROTTLED if key == "k0" else None
    on_aws.put(keyed(range(60, 100), keys=20))
    assert "add shards" in on_aws.wait_for("FAILED")["last_runtime_error"]["message"]
    assert on_aws.status()["metrics"]["lag"] == 40
    on_aws.service.crash_and_restart()
    kinesis.refusal = lambda _: None
    on_aws.wait_until_delivered()
    found = ids_by_key(theirs.records())
    assert found["k0"] == [0, 20, 40, 60, 80]
    assert found["k1"] == [1, 21, 41, 61, 81, 61, 81]


def test_requests_keep_to_the_limits_and_an_oversize_record_is_named(on_aws, kinesis):
    theirs = kinesis.stream(shards=4)
    large = [{"id": id, "message": "x" * 700_000} for id in range(8)]
    oversize = {"id": -1, "message": "x" * (1 << 20)}
    on_aws.apply(stream(), sink(theirs))
    on_aws.put([oversize, *large, *numbered(range(8, 1100))])
    error = on_aws.wait_for("FAILED")["last_runtime_error"]
    assert "the record at offset 0" in error["message"]
    on_aws.stop()
    on_aws.apply(sink(theirs, {"parse-error-policy": "IGNORE"}))
    on_aws.wait_until_delivered()
    assert sorted(json.loads(data)["id"] for _, data in theirs.records()) == list(range(1100))
    assert on_aws.status()["metrics"]["set_aside"] == 1

    stepwell = on_aws.service.stepwell
    assert stepwell("connection", "check", "lake").code == 0
    kinesis.errors["PutRecords"] = lambda _: "AccessDeniedException"
    assert "allow the role kinesis:PutRecords" in stepwell("connection", "check", "lake").output


def test_changes_are_keyed_by_row_and_aggregates_are_read_by_awss_library(on_aws, kinesis):
    theirs = kinesis.stream(shards=2)
    properties = {"format": "debezium-json", "sink.producer.aggregation-enabled": "true"}
    rows = stream(key=["id"])
    assert "not in the primary key" in on_aws.refuses(rows, sink(theirs, BY_MESSAGE))[1]
    on_aws.apply(rows, sink(theirs, properties))
    first, moved = {"id": 1, "message": "last"}, {"id": 2, "message": "last"}
    updates = [
        {"op": "u", "before": None, "after": first | {"message": str(n)}} for n in range(200)
    ]
    on_aws.put([*updates, {"op": "u", "before": first, "after": moved}])
    on_aws.wait_until_delivered()

    def unpacked(key, data):
        record = {"partitionKey": key, "data": base64.b64encode(data).decode()}
        record |= {
            "kinesisSchemaVersion": "1.0",
            "sequenceNumber": "1",
            "approximateArrivalTimestamp": 1,
        }
        for each in deaggregate_records([{"kinesis": record}]):
            yield (
                each["kinesis"]["partitionKey"],
                json.loads(base64.b64decode(each["kinesis"]["data"])),
            )

    stored = sorted(theirs.records(), key=lambda pair: pair[0])
    assert len(stored) == 3
    assert [pair for record in stored for pair in unpacked(*record)] == [
        *[("1", update) for update in updates],
        ("1", {"op": "d", "before": first, "after": None}),
        ("2", {"op": "c", "before": None, "after": moved}),
    ]
