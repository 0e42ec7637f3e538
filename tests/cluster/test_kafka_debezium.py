"""What Debezium's engine really writes for a table in PostgreSQL, read from a topic."""

import base64
import json

import psycopg
import pytest
from confluent_kafka.schema_registry import Schema
from confluent_kafka.schema_registry.avro import AvroSerializer
from confluent_kafka.serialization import SerializationContext

from support.debezium import WITH_SCHEMAS, Debezium, on_postgres, remembered
from support.postgres import run_postgres
from support.schema_registry import KEY, SECRET, run_schema_registry
from support.service import document, pick, until
from support.streams import Streams, connection, stream

UUID = "0e984725-c51c-4bf4-9960-e1c80e27aba0"
HUGE = "-" + "1234567890" * 5 + ".5"
# Each column's type, its value, its field's type, and that field's value.
COLUMNS = {
    "id": ("int PRIMARY KEY", "1", "INT NOT NULL", 1),
    "day": ("date", "1969-07-20", "DATE", "1969-07-20"),
    "millis": ("time(3)", "20:17:40.005", "TIME(3)", "20:17:40.005"),
    "micros": ("time", "20:17:40.000005", "TIME(6)", "20:17:40.000005"),
    "zoned": ("timetz", "20:17:40+02", "TIME(0)", "18:17:40"),
    "coarse": ("timestamp(0)", "1969-07-20 20:17:40", "TIMESTAMP(0)", "1969-07-20 20:17:40"),
    "fine": ("timestamp", "2026-03-01 14:30:00.0001", "TIMESTAMP(6)", "2026-03-01 14:30:00.0001"),
    "instant": ("timestamptz", "2026-03-01 14:30+02", "TIMESTAMP_LTZ(6)", "2026-03-01 12:30:00Z"),
    "price": ("numeric(9, 2)", "-26588.24", "DECIMAL(9, 2)", -26588.24),
    "any_scale": ("numeric", "3.14159", "DECIMAL(20, 6)", 3.14159),
    "prices": ("numeric(9, 2)[]", "{1.5,NULL}", "ARRAY<DECIMAL(9, 2)>", [1.5, None]),
    "blob": ("bytea", r"\x00ff", "BYTES", "AP8="),
    "doc": ("jsonb", '{"a": 1}', "ROW<a INT>", {"a": 1}),
    "serial": ("uuid", UUID, "STRING", UUID),
    "mood": ("mood", "calm", "STRING", "calm"),
    "body": ("text", "short", "STRING", "short"),
    # These cannot be read without their schema.
    "flags": ("bit(10)", "1000000011", "INT", 515),
    "span": ("interval", "1.5 seconds", "INTERVAL DAY TO SECOND", 1500),
    "huge": ("numeric", HUGE, "STRING", HUGE),
}  # fmt: skip
TABLE = [
    "CREATE TYPE mood AS ENUM ('calm')",
    f"CREATE TABLE t ({', '.join(f'{name} {each[0]}' for name, each in COLUMNS.items())})",
    "ALTER TABLE t ALTER body SET STORAGE EXTERNAL",
    f"INSERT INTO t VALUES ({', '.join(chr(39) + each[1] + chr(39) for each in COLUMNS.values())})",
]
CHANGES = [
    "INSERT INTO t (id, body) VALUES (2, repeat('x', 10000))",
    "UPDATE t SET price = 1 WHERE id = 2",
    "SELECT pg_logical_emit_message(true, 'note', 'hello')",
    "DELETE FROM t WHERE id = 2",
    "TRUNCATE t",
    "INSERT INTO t (id) VALUES (3)",
]


@pytest.fixture(scope="module")
def written(tmp_path_factory):
    """Gives the keys and values that Debezium writes with some properties."""

    def capture(properties):
        folder = tmp_path_factory.mktemp("debezium")
        with run_postgres(folder, "--wal_level=logical") as server:
            url = server.new_database()
            with psycopg.connect(url, autocommit=True) as database:
                database.execute(";".join(TABLE))
                with Debezium(folder / "engine", on_postgres(url) | properties) as debezium:
                    debezium.wait_for(1)
                    for statement in CHANGES:
                        database.execute(statement)
                    # With the snapshot's row, and the tombstone that follows the delete.
                    debezium.wait_for(len(CHANGES) + 2)
                    return debezium.messages()

    def messages(properties):
        properties = properties | {"skipped.operations": "none"}
        found = remembered((TABLE, CHANGES, properties), lambda: capture(properties))
        return [None if each.value == "null" else each.value for each in found]

    return messages


def avro_type(schema, defined):
    """Confluent's converter cannot be had, so this maps a schema of Connect's as it does."""
    kind, name = schema["type"], schema.get("name")
    plain = {"type": {"int16": "int", "int32": "int", "int64": "long"}.get(kind, kind)}
    plain |= {f"connect.{key}": schema[key] for key in ("name", "parameters") if key in schema}
    if kind == "array":
        plain["items"] = avro_type(schema["items"], defined)
    elif kind == "struct" and name in defined:
        plain = name
    elif kind == "struct":
        defined.add(name)
        fields = [{"name": f["field"], "type": avro_type(f, defined)} for f in schema["fields"]]
        plain |= {"type": "record", "name": name, "fields": fields}
    elif name == "org.apache.kafka.connect.data.Decimal":
        plain |= {"logicalType": "decimal", "precision": 9, "scale": 2}
    return ["null", plain] if schema["optional"] else plain


def avro_value(schema, value):
    if value is None:
        return None
    if schema["type"] == "struct":
        return {f["field"]: avro_value(f, value[f["field"]]) for f in schema["fields"]}
    if schema["type"] == "array":
        return [avro_value(schema["items"], item) for item in value]
    return base64.b64decode(value) if schema["type"] == "bytes" else value


def as_avro(registry, message):
    schema, payload = pick([json.loads(message)], "schema", "payload")[0]
    own = Schema(json.dumps(avro_type(schema, set())), "AVRO")
    conf = {"subject.name.strategy.type": "TOPIC"}
    serializer = AvroSerializer(registry.client(), own, conf=conf)
    return serializer(avro_value(schema, payload), SerializationContext(schema["name"], "value"))


@pytest.mark.parametrize("way", ["with-schema", "without-schema", "avro"])
def test_every_type_and_every_kind_of_message(stepwell, serve, kafka, written, tmp_path, way):
    with run_schema_registry(tmp_path / "registry") as registry:
        topic, columns = kafka.new_topic(), dict(COLUMNS)
        values = written({} if way == "without-schema" else WITH_SCHEMAS)
        properties = {"bootstrap.servers": kafka.address, "topic": topic}
        properties |= {"value.format": "debezium-json", "parse-error-policy": "IGNORE"}
        if way == "avro":
            values = [value and as_avro(registry, value) for value in values]
            properties |= {
                "value.format": "debezium-avro-confluent",
                "avro-confluent.url": registry.url,
                "avro-confluent.basic-auth.user-info": "login",
                "schema-registry.certificate": registry.authority,
            }
        else:
            del columns["huge"]
            properties["debezium.unavailable-value-policy"] = "FAIL"
        if way == "without-schema":
            del columns["flags"], columns["span"]
            properties["debezium.decimal.handling.mode"] = "precise"
        kafka.send(topic, *values)
        stepwell.allowed += [kafka.address, registry.address]
        streams = Streams(serve())
        streams.apply(
            document("secret", "login", value_literal=f"{KEY}:{SECRET}"),
            stream(fields={name: each[2] for name, each in columns.items()}, key=["id"]),
            connection("source", "kafka", "source", properties),
        )
        until(lambda: streams.count() >= 4, "the changes")
    changes = streams.read()
    assert changes[0]["after"] == {name: each[3] for name, each in columns.items()}
    ids = [(each["op"], (each["after"] or each["before"])["id"]) for each in changes]
    assert ids == [("r", 1), ("c", 2), ("d", 2), ("c", 3)]
    unavailable, truncated = pick(streams.read("readings", "--set-aside"), "cause")
    assert "`after.body`: Debezium has sent its placeholder" in unavailable
    assert "the table has been truncated" in truncated


def test_plain_json_in_connect_s_wrapper_is_its_payload(stepwell, serve, kafka, written):
    envelope, topic = json.loads(written(WITH_SCHEMAS)[0]), kafka.new_topic()
    # As the transform `ExtractNewRecordState` leaves it.
    (schema,) = [each for each in envelope["schema"]["fields"] if each["field"] == "after"]
    row = {"schema": schema, "payload": envelope["payload"]["after"]}
    kafka.send(topic, json.dumps(row), json.dumps(envelope))
    stepwell.allowed.append(kafka.address)
    streams, names = Streams(serve()), ["day", "fine", "price", "mood"]
    properties = {"bootstrap.servers": kafka.address, "topic": topic}
    streams.apply(
        stream(fields={name: COLUMNS[name][2] for name in names}),
        connection("source", "kafka", "source", properties | {"parse-error-policy": "IGNORE"}),
    )
    assert until(streams.read, "the row") == [{name: COLUMNS[name][3] for name in names}]
    (set_aside,) = until(lambda: streams.read("readings", "--set-aside"), "the envelope")
    assert "an envelope of Debezium's" in set_aside["cause"]
