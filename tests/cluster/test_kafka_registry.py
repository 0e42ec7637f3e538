"""Formats with a schema registry, and `confluent-cloud`.

The broker is real and the registry a stand-in. Confluent's own serializers are the other end.
"""

import datetime
import json
import uuid
from decimal import Decimal

import pytest
import yaml
from confluent_kafka.schema_registry import Schema, SchemaReference
from confluent_kafka.schema_registry.avro import AvroDeserializer, AvroSerializer
from confluent_kafka.schema_registry.json_schema import JSONDeserializer, JSONSerializer
from confluent_kafka.serialization import SerializationContext

from support.kafka import CLUSTER_ID, PASSWORD, USER
from support.schema_registry import KEY, READER, SECRET, run_schema_registry
from support.service import document, pick, until
from support.streams import FIELDS, Streams, connection, numbered, stream

AVRO, JSON = {"value.format": "avro-confluent"}, {"value.format": "json-confluent"}
AS_IT_IS = {"schema-registry.auto-register": "false"}
MOMENT = datetime.datetime(1969, 7, 20, 20, 17, 40, 5000, datetime.UTC)
BY_TOPIC = {"subject.name.strategy.type": "TOPIC"}


@pytest.fixture
def registry(tmp_path):
    with run_schema_registry(tmp_path / "registry") as registry:
        yield registry


@pytest.fixture
def streams(stepwell, serve, kafka, registry):
    stepwell.allowed += [kafka.address, kafka.at("SASL_SSL"), registry.address]
    streams = Streams(serve())
    values = {"login": f"{KEY}:{SECRET}\n", "cluster": PASSWORD, "registry": SECRET}
    values["wrong"] = "wr0ng-secret"
    streams.apply(*(document("secret", name, value_literal=each) for name, each in values.items()))
    yield streams
    assert not any(each.strip() in streams.service.log for each in values.values())


@pytest.fixture
def topic(kafka):
    return kafka.new_topic()


@pytest.fixture
def link(kafka, registry, topic):
    def make(role, properties, name=None, **options):
        usual = {
            "bootstrap.servers": kafka.address,
            "topic": topic,
            "avro-confluent.schema-registry.url": registry.url,
            "avro-confluent.basic-auth.credentials-source": "USER_INFO",
            "avro-confluent.basic-auth.user-info": "login",
            "schema-registry.certificate": registry.authority,
        }
        return connection(name or role, "kafka", role, usual | properties, **options)

    return make


@pytest.fixture
def cloud(kafka, registry):
    """The properties of a `confluent-cloud` connection."""
    return {
        "cluster.api.endpoint": f"https://{kafka.at('SASL_SSL')}",
        "cluster.id": CLUSTER_ID,
        "cluster.api.key": USER,
        "cluster.api.secret": "cluster",
        "tls.broker.certificate": kafka.pem("ca"),
        "confluent-registry.url": registry.url,
        "confluent-registry.api-key": KEY,
        "confluent-registry.api-secret": "registry",
        "schema-registry.certificate": registry.authority,
    }


def record(name, /, **fields):
    """A field is its type, or a tuple of that and its other keys."""
    pairs = {key: each if isinstance(each, tuple) else (each, {}) for key, each in fields.items()}
    listed = [{"name": key, "type": of} | more for key, (of, more) in pairs.items()]
    return {"type": "record", "name": name, "fields": listed}


def logical(base, name, **more):
    return {"type": base, "logicalType": name, **more}


def as_schema(schema, kind="AVRO", references=()):
    return Schema(json.dumps(schema), kind, [SchemaReference(*each) for each in references])


def serialized(registry, topic, schema, value, part="value"):
    if schema.schema_type == "AVRO":
        serializer = AvroSerializer(registry.client(), schema, conf=BY_TOPIC)
    else:
        serializer = JSONSerializer(schema, registry.client(), conf=BY_TOPIC)
    return serializer(value, SerializationContext(topic, part))


def consumed(kafka, registry, topic, count, is_json=False):
    """Keys and values, as Confluent's deserializers give them. The one for JSON validates."""
    until(lambda: len(kafka.messages(topic)) >= count, f"{count} messages")
    client = registry.client()
    if is_json:
        decode = JSONDeserializer(None, schema_registry_client=client, conf=BY_TOPIC)
    else:
        decode = AvroDeserializer(client, conf=BY_TOPIC)
    key, value = (SerializationContext(topic, part) for part in ("key", "value"))
    return [
        (decode(each.key(), key), decode(each.value(), value)) for each in kafka.messages(topic)
    ]


def read(streams, count, name="readings"):
    until(lambda: streams.count(name) >= count, f"{count} records")
    return streams.read(name)


def failure(streams, name):
    return streams.wait_for("FAILED", name)["last_runtime_error"]["message"]


def problems(streams, name):
    found = json.loads(streams.service.stepwell("connection", "check", name, "--json").stdout)
    assert found["isFarSideChecked"]
    return [(each["property"], f"{each['cause']}; {each['fix']}") for each in found["problems"]]


def test_each_avro_message_is_read_by_its_own_version(streams, kafka, registry, link, topic):
    client, unit = registry.client(), {"type": "enum", "name": "Unit", "symbols": ["M", "FT"]}
    client.register_schema("unit", as_schema(unit))
    depth = as_schema(record("Depth", value="float", unit="Unit"), references=[("Unit", "unit", 1)])
    client.register_schema("a depth", depth)
    first = record("Reading", id="int", label="string", gone="long", depth="Depth")
    second = record(
        "Reading",
        depth=["null", "Depth"],
        name=("bytes", {"aliases": ["label"]}),
        id="long",
        either=(["string", "long"], {"default": "none"}),
        at=(logical("long", "timestamp-micros"), {"default": 1}),
        price=(logical("bytes", "decimal", precision=9, scale=2), {"default": "\u0001\u0000"}),
        serial=(["null", logical("string", "uuid")], {"default": None}),
    )
    old = {"id": 1, "label": "a", "gone": 9, "depth": {"value": 1.5, "unit": "FT"}}
    new = {"id": 2**40, "name": "ö".encode(), "depth": None, "either": 7, "at": MOMENT}
    new |= {"price": Decimal("-1.29"), "serial": uuid.UUID(int=1)}
    for schema, value in ((first, old), (second, new)):
        schema = as_schema(schema, references=[("Depth", "a depth", 1)])
        key = serialized(registry, topic, as_schema({"type": "string"}), "north", "key")
        kafka.send(topic, {"key": key, "value": serialized(registry, topic, schema, value)})
    fields = {"gauge": "STRING", "id": "BIGINT NOT NULL", "name": "STRING", "either": "STRING"}
    fields |= {"depth": "ROW<unit STRING, `value` DOUBLE>", "at": "TIMESTAMP_LTZ(6) NOT NULL"}
    fields |= {"price": "DECIMAL(12, 3)", "serial": "STRING"}
    keyed = {"key.fields": "gauge", "value.fields-include": "EXCEPT_KEY"}
    streams.apply(stream(fields=fields), link("source", AVRO | keyed))
    assert [list(each.values()) for each in read(streams, 2)] == [
        ["north", 1, "a", "none", old["depth"], "1970-01-01 00:00:00.000001Z", 2.56, None],
        ["north", 2**40, "ö", "7", None, "1969-07-20 20:17:40.005Z", -1.29, str(uuid.UUID(int=1))],
    ]
    assert problems(streams, "source") == []


def test_json_schema_has_references_and_defaults(streams, kafka, registry, link, topic):
    day = {"type": "integer", "title": "org.apache.kafka.connect.data.Date"}
    visit = {"type": "object", "properties": {"day": {"oneOf": [{"type": "null"}, day]}}}
    registry.client().register_schema("visit", as_schema(visit, "JSON"))
    first = {"id": {"type": "integer"}, "visit": {"$ref": "visit.json"}}
    second = first | {"message": {"type": "string", "default": "none"}, "note": {"type": "string"}}
    for number, properties in enumerate((first, second)):
        schema = {"type": "object", "properties": properties, "additionalProperties": False}
        schema = as_schema(schema, "JSON", [("visit.json", "visit", 1)])
        value = {"id": number, "visit": {"day": 365}} | ({"message": "given"} if number else {})
        kafka.send(topic, serialized(registry, topic, schema, value))
    copy, fields = kafka.new_topic(), FIELDS | {"note": "STRING"}
    streams.apply(
        stream(fields=fields),
        stream("visits", FIELDS | {"visit": "ROW<`day` DATE>"}),
        link("source", JSON, on="visits"),
        link("sink", JSON | AS_IT_IS | {"topic": copy, "value.subject": f"{topic}-value"}),
    )
    assert pick(read(streams, 2, "visits"), "message", "visit") == [
        (message, {"day": "1971-01-01"}) for message in ("none", "given")
    ]
    # The schema does not take a null `note`, but lets it be left out.
    streams.put(numbered([5]))
    assert consumed(kafka, registry, copy, 1, is_json=True) == [(None, numbered([5])[0])]


def test_an_outage_sets_nothing_aside_and_a_bad_message_is(streams, kafka, registry, link, topic):
    schema = as_schema(record("Reading", id="long"))
    good = [serialized(registry, topic, schema, {"id": number}) for number in (1, 2)]
    registry.client().register_schema("other", Schema('syntax = "proto3";', "PROTOBUF"))
    bad = {
        b'{"id": 3}': "starts with a zero byte",
        b"\0\0\0\0\x63\2": "the registry has no schema 99",
        b"\0\0\0\0\2\0": "its type is PROTOBUF",
        good[0] + b"\0": "not Avro of its schema",
    }
    kafka.send(topic, good[0], *bad, good[1])
    registry.outage = 503
    streams.apply(stream(), link("source", AVRO | {"parse-error-policy": "IGNORE"}))
    assert "the schema registry answered 503" in failure(streams, "source")
    registry.outage = 404
    until(lambda: "the schema registry answered 404" in streams.service.log, "another try")
    registry.outage = None
    assert pick(read(streams, 2), "id") == [1, 2]
    causes = pick(streams.read("readings", "--set-aside"), "cause")
    assert all(told in cause for told, cause in zip(bad.values(), causes, strict=True)), causes
    streams.apply(stream("bare"), link("source", {"value.format": "avro"}, "bare", on="bare"))
    assert "try `value.format: avro-confluent`" in failure(streams, "bare")


# Each field's type, its value in a record, and what the Avro deserializer makes of that.
WRITTEN = {
    "id": ("BIGINT NOT NULL", 1, 1),
    "blob": ("BYTES", "AP8=", b"\0\xff"),
    "price": ("DECIMAL(9, 2)", -1.29, Decimal("-1.29")),
    "day": ("DATE", "1969-07-20", MOMENT.date()),
    "clock": ("TIME(6)", "20:17:40.005", MOMENT.time()),
    "at": ("TIMESTAMP_LTZ(3)", "1969-07-20T20:17:40.005Z", MOMENT),
    "stops": ("MAP<STRING, ARRAY<ROW<x DOUBLE>>>", {"a": [{"x": 0.5}]}, {"a": [{"x": 0.5}]}),
}


@pytest.mark.parametrize("is_json", [False, True], ids=["avro", "json"])
def test_a_sink_registers_its_schema_and_then_a_wider_one(
    streams, kafka, registry, link, topic, is_json
):
    types, put, decoded = ({name: each[i] for name, each in WRITTEN.items()} for i in range(3))
    sink = link("sink", (JSON if is_json else AVRO) | {"key.fields": "id"})
    streams.apply(stream(fields=types), sink)
    streams.put([put])
    streams.wait_until_delivered("sink")
    streams.apply(stream(fields=types | {"note": "STRING"}))
    streams.put([{"id": 2, "note": "new"}])
    assert consumed(kafka, registry, topic, 2, is_json) == [
        ({"id": 1}, put if is_json else decoded),
        ({"id": 2}, dict.fromkeys(types) | {"id": 2, "note": "new"}),
    ]
    assert [len(registry.subjects[f"{topic}-{part}"]) for part in ("key", "value")] == [1, 2]


def test_a_sink_names_an_incompatibility_or_takes_the_subject_s_schema(
    streams, kafka, registry, link, topic
):
    state = {"type": "enum", "name": "State", "symbols": ["m1", "m2"]}
    theirs = record("acme.Reading", by=("string", {"default": "nobody"}), message=state, id="long")
    registry.client().register_schema(f"{topic}-value", as_schema(theirs))
    streams.apply(stream(), link("sink", AVRO))
    streams.put(numbered([2]))
    assert "NAME_MISMATCH" in failure(streams, "sink")
    ((name, told),) = problems(streams, "sink")
    assert (name, "NAME_MISMATCH" in told, "auto-register" in told) == ("value.subject", True, True)
    streams.stop("sink")
    streams.apply(link("sink", AVRO | AS_IT_IS))
    assert consumed(kafka, registry, topic, 1) == [(None, numbered([2], by="nobody")[0])]
    streams.put(numbered([3]))
    until(lambda: "field `message`: `m3` is not among" in streams.service.log, "the refusal")
    streams.apply(stream(fields=FIELDS | {"note": "STRING"}))
    assert "field `note`: the schema has no such field" in problems(streams, "sink")[0][1]


@pytest.mark.parametrize("encoding", ["avro", "json"])
def test_changes_go_through_confluent_cloud_and_a_scan_finds_them(
    streams, kafka, registry, cloud, topic, encoding
):
    properties = cloud | {"value.format": f"debezium-{encoding}-confluent"}
    own = {"topic": topic, "sink.delivery-guarantee": "exactly-once"}
    fields = FIELDS | {"message": "STRING NOT NULL", "day": "DATE"}
    streams.apply(
        stream(fields=fields, key=["id"]),
        connection("sink", "confluent-cloud", "sink", properties | own),
    )
    row = {"id": 1, "message": "a", "day": "2026-03-01"}
    changes = [
        {"op": "c", "before": None, "after": row},
        {"op": "d", "before": dict.fromkeys(row) | {"id": 1}, "after": None},
    ]
    streams.put(changes)
    assert consumed(kafka, registry, topic, 2, encoding == "json")[1] == ({"id": 1}, changes[1])
    assert problems(streams, "sink") == []
    registry.client().register_schema(f"{kafka.new_topic()}-value", as_schema(record("R", a="int")))
    flags = [f"--prop={name}={value}" for name, value in properties.items()]
    scan = "connection", "scan", "--name", "back", "--connector", "confluent-cloud"
    found, source = yaml.safe_load_all(streams.service.stepwell(*scan, *flags).stdout)
    assert pick(found["spec"]["schema_v2"]["fields"], "type") == [FIELDS["id"], "STRING", "DATE"]
    streams.apply(found, source)
    streams.act("activate", "back")
    assert read(streams, 2, topic) == changes
    assert problems(streams, "back") == []


def test_a_check_names_what_is_missing(streams, kafka, registry, cloud, topic):
    locked = kafka.new_topic()
    kafka.allow_only("TOPIC", locked, "DESCRIBE")
    kafka.allow_only("GROUP", locked, "DESCRIBE_CONFIGS")
    kafka.allow_only("TRANSACTIONAL_ID", locked, "DESCRIBE")
    client = registry.client()
    client.register_schema(f"{topic}-value", as_schema(record("R", id="long")))
    client.register_schema("no-id", as_schema(record("R", message="string")))
    client.register_schema("flag", as_schema(record("R", id="boolean")))
    once = {"sink.delivery-guarantee": "exactly-once", "sink.transactional-id-prefix": locked}
    hidden = kafka.new_topic()
    kafka.allow_only("TOPIC", hidden, "DESCRIBE_CONFIGS")
    plain, url = {"value.format": "json"}, "confluent-registry.url"
    streams.apply(stream())
    for role, properties, name, told in [
        ("source", {"cluster.api.secret": "wrong"}, None, "the credentials"),
        ("source", {"cluster.id": "lkc-other"}, "cluster.id", f"is `{CLUSTER_ID}`"),
        ("source", plain | {"topic": "absent"}, "topic", "create it"),
        ("source", plain | {"topic": locked}, "topic", f"--operations read --topic {locked}"),
        ("sink", plain | {"topic": hidden}, "topic", f"--operations write --topic {hidden}"),
        ("sink", plain | once, "sink.delivery-guarantee", f"--transactional-id {locked} --prefix"),
        ("source", {"confluent-registry.api-secret": "wrong"}, url, "(Unauthorized: [secret])"),
        ("source", {"schema-registry.certificate": ""}, url, "set `schema-registry.certificate`"),
        ("source", {url: f"https://{kafka.at('MUTUAL')}"}, url, "pass --allow-host"),
        ("source", {"value.subject": "absent"}, "value.subject", "has no subject `absent`"),
        ("source", {"value.subject": "no-id"}, "value.subject", "no field `id`, which is NOT NULL"),
        ("source", {"value.subject": "flag"}, "value.subject", "make it BOOLEAN"),
        ("source", {"properties.group.id": locked}, "properties.group.id", "--consumer-group"),
    ]:
        properties = cloud | {"topic": topic, "format": "avro"} | properties
        streams.apply(connection(role, "confluent-cloud", role, properties, active=False))
        found = problems(streams, role)
        assert [(each, told in text) for each, text in found] == [(name, True)], found


def test_a_sink_needs_no_more_permissions_than_it_uses(streams, kafka, registry, cloud, topic):
    kafka.allow_only("TOPIC", topic, "WRITE")
    kafka.allow_only("TRANSACTIONAL_ID", topic, "DESCRIBE")
    usual = cloud | AVRO | {"topic": topic, "sink.transactional-id-prefix": topic}
    sinks = {
        "reader": {"confluent-registry.api-key": READER},
        "once": {"sink.delivery-guarantee": "exactly-once"},
        "writer": {},
    }
    made = [connection(name, "confluent-cloud", "sink", usual | own) for name, own in sinks.items()]
    streams.apply(stream(), *made[:2])
    streams.put(numbered([1]))
    assert "denied operation Write" in failure(streams, "reader")
    assert "give it Read on the topic" in failure(streams, "once")
    streams.apply(made[2])
    assert consumed(kafka, registry, topic, 2) == [(None, numbered([1])[0])] * 2


def test_mistakes_are_refused_before_anything_runs(streams, link, cloud, topic):
    url = "avro-confluent.schema-registry.url"
    for properties, told in [
        ({url: ""}, f"needs `{url}`"),
        ({url: "registry:8081"}, "not a registry's URL"),
        ({url: "https://me:hunter2@registry.example"}, "a credential cannot be written here"),
        ({"avro-confluent.basic-auth.credentials-source": "SASL_INHERIT"}, "`sasl.username`"),
        ({"sink.delivery-guarantee": "twice"}, "at-least-once, exactly-once"),
        ({"value.format": "debezium-avro-confluent"}, "use `avro-confluent`"),
    ]:
        message = streams.refuses(stream(), link("sink", AVRO | properties))[1]
        assert told in message
        assert "hunter2" not in message
    odd = stream(fields={"stop": "ROW<`first name` STRING>"})
    assert "`first name` is no name in Avro" in streams.refuses(odd, link("sink", AVRO))[1]
    for name in ("cluster.api.endpoint", "cluster.api.key", "confluent-registry.api-key"):
        properties = cloud | AVRO | {"topic": topic, name: ""}
        source = connection("source", "confluent-cloud", "source", properties)
        assert f"needs `{name}`" in streams.refuses(stream(), source)[1]
