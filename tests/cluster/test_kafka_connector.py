"""The `kafka` source and sink, against a real broker and librdkafka."""

import base64
import datetime
import io
import json
from decimal import Decimal

import fastavro
import pytest
from confluent_kafka.admin import NewPartitions

from support.kafka import PASSWORD, USER
from support.service import document, pick, until
from support.streams import FIELDS, Streams, connection, numbered, schema, stream


@pytest.fixture
def streams(stepwell, serve, kafka):
    stepwell.allowed += map(kafka.at, ["PLAINTEXT", "SASL_PLAINTEXT", "SASL_SSL", "MUTUAL"])
    return Streams(serve())


@pytest.fixture
def topic(kafka):
    return kafka.new_topic()


@pytest.fixture
def link(kafka, topic):
    def make(role, properties=None, **options):
        usual = {"bootstrap.servers": kafka.address, "topic": topic}
        return connection(role, "kafka", role, usual | (properties or {}), **options)

    return make


def as_json(records):
    return [json.dumps(record).encode() for record in records]


def read(streams, count, name="readings"):
    until(lambda: streams.count(name) >= count, f"{count} records")
    return streams.read(name)


def test_a_source_takes_each_committed_message_once_through_kills(streams, kafka, link):
    topic = kafka.new_topic(3)
    streams.apply(stream(), link("source", {"topic": topic, "properties.max.poll.records": "50"}))
    for start in range(0, 3000, 1000):
        kafka.send(topic, *as_json(numbered([-1])), ending="abort")
        kafka.send(topic, *as_json(numbered(range(start, start + 1000))), ending="commit")
        until(lambda start=start: streams.count() > start, "some records")
        streams.service.crash_and_restart(blames_tasks=False)
    kafka.admin.create_partitions([NewPartitions(topic, 4)])[topic].result()
    until(lambda: len(kafka.topics()[topic].partitions) == 4, "the new partition")
    kafka.send(topic, {"value": b'{"id": 3000}', "partition": 3})
    assert sorted(pick(read(streams, 3001), "id")) == list(range(3001))


def test_metadata_and_keys_become_fields(streams, kafka, link, topic):
    metadata = {
        "timestamp": "TIMESTAMP_LTZ(3)",
        "topic": "STRING",
        "partition": "INT",
        "offset": "BIGINT",
        "headers": "MAP<STRING, BYTES>",
    }
    own = FIELDS | {key: {"kind": "metadata", "type": each} for key, each in metadata.items()}
    properties = {"key.fields": "id", "value.fields-include": "EXCEPT_KEY"}
    streams.apply(
        stream(fields=FIELDS | metadata), link("source", properties, schema_v2=schema(own))
    )
    sent = {"key": b'{"id": 7}', "value": b'{"message": "m7"}', "headers": {"by": b"\xff"}}
    kafka.send(topic, sent | {"timestamp": 1_700_000_000_123})
    place = {"topic": topic, "partition": 0, "offset": 0, "headers": {"by": "/w=="}}
    assert read(streams, 1) == numbered([7], timestamp="2023-11-14 22:13:20.123Z", **place)


STARTS = {
    "earliest-offset": ({}, 0),
    "latest-offset": ({}, 4),
    "group-offsets": ({}, 3),
    "timestamp": ({"scan.startup.timestamp-millis": "1700000001500"}, 2),
    "specific-offsets": ({"scan.startup.specific-offsets": "partition:0,offset:1"}, 1),
}


@pytest.mark.parametrize("mode", STARTS)
def test_a_source_starts_where_it_is_told(streams, kafka, link, topic, mode):
    stamps = range(1_700_000_000_000, 1_700_000_004_000, 1000)
    values = as_json(numbered(range(4)))
    kafka.send(topic, *({"value": v, "timestamp": t} for v, t in zip(values, stamps, strict=True)))
    kafka.set_group_offset(group=topic, topic=topic, offset=3)
    properties, first = STARTS[mode]
    usual = {"scan.startup.mode": mode, "properties.group.id": topic}
    streams.apply(stream(), link("source", usual | properties))
    streams.wait_for("RUNNING", "source")
    kafka.send(topic, *as_json(numbered([4])))
    until(lambda: kafka.group_offsets(topic) == [5], "the group's offset")
    assert streams.read() == numbered(range(first, 5))


def test_a_bad_message_stops_the_source_or_is_set_aside(streams, kafka, link, topic):
    kafka.send(topic, b'{"id": 1}', b"\xff{", b'{"id": 2}')
    streams.apply(stream(), link("source"))
    error = streams.wait_for("FAILED", "source")["last_runtime_error"]
    assert f"offset 1 of partition 0 of `{topic}`" in error["message"]
    streams.stop("source")
    streams.apply(link("source", {"parse-error-policy": "IGNORE"}))
    assert pick(read(streams, 2), "id") == [1, 2]
    assert len(streams.read("readings", "--set-aside")) == 1


def test_stream_mappings_name_a_topic_for_each_stream(streams, kafka):
    topics = {name: kafka.new_topic() for name in ("first", "second")}
    copies = {name: kafka.new_topic() for name in topics}

    def mapped(role, topics):
        mappings = [
            {"stream_name": name, "external_resource_specifier": {"topic": topic}}
            for name, topic in topics.items()
        ]
        properties = {"bootstrap.servers": kafka.address, "value.format": "raw"}
        return connection(role, "kafka", role, properties, on=None, stream_mappings=mappings)

    both = stream("first", {"line": "STRING"}), stream("second", {"line": "BYTES"})
    streams.apply(*both, mapped("source", topics), mapped("sink", copies))
    for name, value, shown in (("first", "größer".encode(), "größer"), ("second", b"\xff", "/w==")):
        kafka.send(topics[name], value)
        assert read(streams, 1, name) == [{"line": shown}]
        assert until(lambda name=name: kafka.messages(copies[name]), "a copy")[0].value() == value


def logical(base, name, **more):
    return {"type": base, "logicalType": name, **more}


POINT = {"type": "record", "name": "point", "fields": [{"name": "x", "type": ["null", "double"]}]}
MOMENT = datetime.datetime(1969, 7, 20, 20, 17, 40, 5000, datetime.UTC)
# Each field's SQL type, Avro type, value in Python, and value as `stream read` shows it.
AVRO = {
    "id": ("BIGINT NOT NULL", "long", -(2**63), -(2**63)),
    "small": ("TINYINT", ["null", "int"], -3, -3),
    "none": ("STRING", ["null", "string"], None, None),
    "flag": ("BOOLEAN NOT NULL", "boolean", True, True),
    "real": ("FLOAT NOT NULL", "float", 1.5, 1.5),
    "blob": ("BYTES NOT NULL", "bytes", b"\0\xff", base64.b64encode(b"\0\xff").decode()),
    "price": ("DECIMAL(9, 2) NOT NULL", logical("bytes", "decimal", precision=9, scale=2), Decimal("-1.29"), -1.29),
    "day": ("DATE NOT NULL", logical("int", "date"), MOMENT.date(), "1969-07-20"),
    "clock": ("TIME(3) NOT NULL", logical("int", "time-millis"), MOMENT.time(), "20:17:40.005"),
    "at": ("TIMESTAMP(3) NOT NULL", logical("long", "timestamp-millis"), MOMENT, "1969-07-20 20:17:40.005"),
    "tags": ("ARRAY<STRING> NOT NULL", {"type": "array", "items": ["null", "string"]}, ["ö", None], ["ö", None]),
    "counts": ("MAP<STRING, INT NOT NULL> NOT NULL", {"type": "map", "values": "int"}, {"a": 1}, {"a": 1}),
    "point": ("ROW<x DOUBLE>", ["null", POINT], {"x": 0.1}, {"x": 0.1}),
}  # fmt: skip


def test_avro_is_read_and_written_as_fastavro_does(streams, kafka, link, topic):
    types, avro_types, values, shown = (
        {name: each[index] for name, each in AVRO.items()} for index in range(4)
    )
    fields = [{"name": name, "type": each} for name, each in avro_types.items()]
    written, copy, avro = io.BytesIO(), kafka.new_topic(), {"value.format": "avro"}
    fastavro.schemaless_writer(written, {"type": "record", "name": "row", "fields": fields}, values)
    kafka.send(topic, written.getvalue()[:-1], written.getvalue())
    source = link("source", avro | {"parse-error-policy": "IGNORE"})
    streams.apply(stream(fields=types), source, link("sink", avro | {"topic": copy}))
    assert read(streams, 1) == [shown]
    assert "is not Avro of these fields" in streams.read("readings", "--set-aside")[0]["cause"]
    assert until(lambda: kafka.messages(copy), "a copy")[0].value() == written.getvalue()


def test_changes_come_as_debezium_writes_them_and_leave_as_upserts(streams, kafka, link, topic):
    old, new, copy = {"id": 1, "message": "a"}, {"id": 1, "message": "b"}, kafka.new_topic()
    changes = [
        {"op": "r", "before": None, "after": old},
        {"op": "u", "before": old, "after": new},
        {"op": "d", "before": new, "after": None},
    ]
    wrapped = ({"schema": {}, "payload": change | {"source": {}}} for change in changes)
    kafka.send(topic, *as_json(wrapped), {"key": b'{"id": 1}', "value": None})
    back = connection(
        "back", "kafka", "source", {"bootstrap.servers": kafka.address, "topic": copy}, on="again"
    )
    streams.apply(
        *(stream(name, key=["id"]) for name in ("readings", "again")),
        link("source", {"value.format": "debezium-json"}),
        link("sink", {"topic": copy}),
        back,
    )
    assert read(streams, 3) == changes
    assert pick(read(streams, 3, "again"), "op", "after") == [("u", old), ("u", new), ("d", None)]
    assert [(each.key(), each.value()) for each in kafka.messages(copy)] == [
        (b'{"id":1}', b'{"id":1,"message":"a"}'),
        (b'{"id":1}', b'{"id":1,"message":"b"}'),
        (b'{"id":1}', None),
    ]


def test_a_sink_that_is_stopped_while_it_connects_still_delivers(streams, kafka, link, topic):
    with kafka.frozen():
        streams.apply(stream(), link("sink"))
        streams.put(numbered([1]))
        streams.act("deactivate", "sink")
    streams.wait_for("STOPPED", "sink")
    assert [json.loads(each.value()) for each in kafka.messages(topic)] == numbered([1])


def test_a_sink_stops_though_its_broker_never_answers(streams, kafka, link):
    with kafka.frozen():
        streams.apply(stream(), link("sink"))
        streams.put(numbered([1]))
        assert streams.stop("sink")["metrics"]["lag"] == 1


def secured(kafka, listener, mechanism=None):
    protocol = "TLS" if listener == "MUTUAL" else listener
    properties = {"bootstrap.servers": kafka.at(listener), "security.protocol": protocol}
    if listener != "SASL_PLAINTEXT":
        properties["tls.broker.certificate"] = kafka.pem("ca")
    if mechanism:
        return properties | {
            "sasl.mechanism": mechanism,
            "sasl.username": USER,
            "sasl.password": "password",
        }
    return properties | {"tls.client.certificate": kafka.pem("cert"), "tls.client.key": "key"}


def secrets(kafka, password=PASSWORD):
    values = {"password": password, "key": kafka.pem("key")}
    return [document("secret", name, value_literal=value) for name, value in values.items()]


@pytest.mark.parametrize(
    "way", [("SASL_PLAINTEXT", "PLAIN"), ("SASL_SSL", "SCRAM-SHA-512"), ("MUTUAL",)]
)
def test_sasl_and_tls(streams, kafka, link, way):
    properties = secured(kafka, *way)
    both = link("sink", properties), link("source", properties, on="again")
    streams.apply(*secrets(kafka), stream(), stream("again"), *both)
    streams.put(numbered(range(3)))
    assert read(streams, 3, "again") == numbered(range(3))
    streams.service.refuses("Conflict", "DELETE", f"/v1/secrets/{'password' if way[1:] else 'key'}")


FAILURES = {
    "a wrong password": (lambda kafka: secured(kafka, "SASL_SSL", "PLAIN"), "credentials"),
    "an unknown authority": (lambda kafka: secured(kafka, "MUTUAL") | {"tls.broker.certificate": ""}, "certificate"),
    "no such topic": (lambda _: {"topic": "absent"}, "create it"),
    "a broker that is not allowed": (lambda kafka: {"bootstrap.servers": kafka.at("ELSEWHERE")}, "pass --allow-host"),
}  # fmt: skip


@pytest.mark.parametrize(("properties", "told"), FAILURES.values(), ids=FAILURES)
def test_a_failure_is_explained(streams, kafka, link, properties, told):
    streams.apply(*secrets(kafka, "wr0ng-password"), stream(), link("source", properties(kafka)))
    message = streams.wait_for("FAILED", "source")["last_runtime_error"]["message"]
    assert told in message
    assert "wr0ng" not in message + streams.service.log


def test_a_broker_that_the_cluster_names_is_held_to_the_address_rules(stepwell, serve, kafka, link):
    stepwell.allowed.append(kafka.at("ELSEWHERE"))
    streams, quick = Streams(serve()), {"properties.request.timeout.ms": "1000"}
    streams.apply(stream(), link("source", quick | {"bootstrap.servers": kafka.at("ELSEWHERE")}))
    message = streams.wait_for("FAILED", "source")["last_runtime_error"]["message"]
    assert f"--allow-host localhost:{kafka.ports['PLAINTEXT']}" in message


MISTAKES = [
    ("bootstrap.servers", "kafka://broker", "write HOST:PORT"),
    ("topic", "a b", "not a topic's name"),
    ("value.format", "protobuf", "json, raw, avro, debezium-json"),
    ("sasl.username", "someone", "no effect with this `security.protocol`"),
    ("properties.sasl.jaas.config", "x", "name a secret"),
    ("properties.linger.ms", "soon", "whole number"),
]


def test_mistakes_are_refused_at_their_place(streams, link):
    for name, value, told in MISTAKES:
        pointer, message = streams.refuses(stream(), link("source", {name: value}))
        assert (pointer, told in message) == (f"/documents/1/spec/properties/{name}", True), message
    for properties, told in [
        ({"key.fields": "serial"}, "`serial` is not among"),
        ({"value.format": "raw"}, "exactly one field"),
        ({"value.format": "debezium-json"}, "for change streams"),
        ({"scan.startup.mode": "timestamp"}, "needs `scan.startup.timestamp-millis`"),
    ]:
        assert told in streams.refuses(stream(), link("source", properties))[1]
    applied = streams.apply(stream(), link("sink", {"properties.retries": "3"}, active=False))
    assert pick(applied["warnings"], "message") == ["`properties.retries` has no effect here"]
