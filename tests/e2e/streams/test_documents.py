"""Decodable's resource files: what is taken, what is refused, and what may change."""

import pytest
import yaml

from support.service import document, pick
from support.streams import FIELDS, connection, json_in, numbered, rest_source, schema, sink, stream

pytestmark = pytest.mark.any_database

FILE = """\
---
kind: secret
metadata: {name: gauge-key, description: "", tags: {team: survey, trial: null}}
spec_version: v1
spec: {value_literal: s3cr3t-value}
---
kind: connection
metadata: {name: gauge-intake}
spec_version: v2
spec:
  connector: rest
  type: source
  stream_name: tide-readings
  properties: {api-key: gauge-key, format: json, parse-error-policy: FAIL}
  is_auto_schema_evolving: false
  execution: {active: true, task_count: 2, task_size: S}
status: {execution: {state: STOPPED}}
---
kind: stream
metadata: {name: tide-readings}
spec_version: v1
spec:
  type: APPEND
  partition_key: [gauge]
  properties: {partition.count: "10", properties.compression.type: zstd}
  schema_v2:
    fields:
      - {kind: physical, name: gauge, type: string not null}
      - {kind: physical, name: at, type: timestamp(3)}
      - {kind: computed, name: seen, expression: PROCTIME()}
    constraints: {}
    watermarks: [{name: at, expression: "`at` - INTERVAL '5' SECOND"}]
---
kind: connection
metadata: {name: lake}
spec_version: v1
spec:
  connector: s3-v2
  type: sink
  properties: {path: "s3://lake/tides", format: json, auto-compaction: true}
  stream_mappings:
    - {stream_name: tide-readings, external_resource_specifier: {directory: all}}
---
kind: external-resource
spec_version: v1
spec: {connection: {name: lake}}
---
kind: pipeline
metadata: {name: high-tides}
spec_version: v2
spec:
  sql: |
    INSERT INTO high
    SELECT gauge FROM `tide-readings`
  execution: {initial_start_positions: {tide-readings: earliest}}
---
kind: stream
metadata: {name: high}
spec_version: v1
spec: {schema_v2: {fields: [{kind: physical, name: gauge, type: STRING}]}}
"""


def results(result):
    assert result.code == 0, result.output
    return pick(list(yaml.safe_load_all(result.stdout)), "result")


def test_what_query_prints_is_applied_as_unchanged(streams, stepwell):
    stepwell.write("all.yaml", FILE)
    assert results(stepwell("apply", "all.yaml", "--dry-run")) == ["created"] * 6
    assert stepwell("query").stdout == ""
    assert results(stepwell("apply", "all.yaml")) == ["created"] * 6
    assert results(stepwell("apply", "all.yaml")) == ["unchanged"] * 6
    for flags in ([], ["--export"], ["--json"]):
        printed = stepwell("query", *flags).stdout
        assert "s3cr3t" not in printed
        assert results(stepwell("apply", "-", stdin=printed)) == ["unchanged"] * 6
    listed = {each["metadata"]["name"]: each for each in stepwell("query", "--json").json}
    names = ["gauge-key", "gauge-intake", "tide-readings", "lake", "high-tides"]
    secret, intake, tides, lake, pipeline = map(listed.get, names)
    written = list(yaml.safe_load_all(FILE))
    assert (secret["metadata"], tides["spec"]) == (written[0]["metadata"], written[2]["spec"])
    assert (intake["status"]["execution"], intake["status"]["requested_tasks"]) == (
        {"state": "RUNNING"},
        2,
    )
    assert lake["spec"]["execution"] == {"active": False, "task_size": "M", "task_count": 1}
    assert pipeline["spec"]["sql"] == written[5]["spec"]["sql"]


def test_one_bad_document_applies_nothing(streams, stepwell):
    result = stepwell(
        "apply", stepwell.write("all.yaml", FILE.replace("timestamp(3)", "timestmp(3)"))
    )
    assert result.code == 2
    assert "all.yaml:29:" in result.stderr
    assert "did you mean `TIMESTAMP`?" in result.stderr
    assert stepwell("query").stdout == ""


def test_a_v1_document_leaves_a_connection_as_active_as_it_is(streams):
    streams.apply(stream(), sink())
    plain = sink() | {"spec_version": "v1"}
    del plain["spec"]["execution"]
    assert pick(streams.apply(plain)["results"], "result") == ["unchanged"]
    assert streams.status()["target_state"] == "RUNNING"


def with_watermark(name):
    return document(
        "stream", "s", schema_v2=schema(FIELDS, watermarks=[{"name": name, "expression": name}])
    )


@pytest.mark.parametrize(
    ("documents", "pointer", "words"),
    [
        (
            [connection("c", "snowflake", "sink", {})],
            "0/spec/connector",
            "no sink connector `snowflake`; the sources are asset-events, invocation-events,"
            " datagen, kinesis, mqtt, mysql-cdc, postgres-cdc, rest, s3, kafka, confluent-cloud,"
            " and the sinks are iceberg, kinesis, mqtt, mysql, postgres, redis, s3, s3-v2, kafka,"
            " confluent-cloud",
        ),
        ([sink()], "0/spec/stream_name", "there is no stream `readings`"),
        ([stream(), rest_source()[1]], "1/spec/properties/api-key", "must be a secret's name"),
        (
            [stream(), sink(start="middle")],
            "1/spec/execution/initial_start_position",
            "earliest or latest",
        ),
        (
            [stream(), sink(schema_v2=schema({"id": "INT"}))],
            "1/spec/stream_name",
            "does not fit the stream",
        ),
        (
            [stream(), *rest_source(schema_v2=schema({"message": "STRING"}))],
            "2/spec/stream_name",
            "`id`",
        ),
        (
            [stream(), *rest_source({"parse-error-policy": "skip"})],
            "2/spec/properties/parse-error-policy",
            "FAIL or IGNORE",
        ),
        (
            [stream(key=["message"])],
            "0/spec/schema_v2/constraints/primary_key/0",
            "STRING NOT NULL",
        ),
        ([stream(partition_key=["idd"])], "0/spec/partition_key/0", "did you mean `id`?"),
        ([stream(type="CHANGE")], "0/spec/type", "needs a primary key"),
        (
            [stream(fields={"x": "ARRAY<" * 40 + "INT" + ">" * 40})],
            "0/spec/schema_v2/fields/0/type",
            "nests more than 16",
        ),
        ([stream("tide readings")], "0/metadata/name", "letters, digits, hyphens and underscores"),
        ([stream() | {"spec_version": "v2"}], "0/spec_version", "write v1"),
        ([with_watermark("id")], "0/spec/schema_v2/watermarks/0/name", "TIMESTAMP(3)"),
        ([document("pipeline", "p", sql=" ")], "0/spec", "needs `sql`"),
    ],
)
def test_a_wrong_document_is_refused_at_its_place(streams, documents, pointer, words):
    found, message = streams.refuses(*documents)
    assert (found, words in message) == (f"/documents/{pointer}", True), message


def test_an_active_connection_cannot_be_updated_or_deleted(streams):
    streams.apply(stream(), sink())
    assert "is active, so it cannot be updated" in streams.refuses(sink({"format": "avro"}))[1]
    streams.service.refuses("Conflict", "DELETE", "/v1/connections/lake")
    streams.service.refuses("Conflict", "POST", "/v1/connections/lake/reset-state")
    streams.apply(sink({"format": "avro"}, active=False))
    legacy = connection("lake", "s3", "sink", {"bucket": "lake", "format": "json"}, active=False)
    assert "`connector` cannot be changed" in streams.refuses(legacy)[1]
    streams.service.delete("/v1/connections/lake")


def test_what_a_connection_uses_cannot_be_deleted(streams):
    streams.apply(stream(), *rest_source())
    for target in ("/v1/streams/readings", "/v1/secrets/intake-key"):
        assert (
            "the connection `intake`"
            in streams.service.refuses("Conflict", "DELETE", target)["message"]
        )


@pytest.mark.parametrize(
    "changed",
    [
        stream(fields={"id": "BIGINT NOT NULL"}),
        stream(fields=FIELDS | {"id": "INT NOT NULL"}),
        stream(fields=FIELDS | {"message": "STRING NOT NULL"}),
        stream(fields=FIELDS | {"new": "INT NOT NULL"}),
        stream(key=["id"]),
    ],
)
def test_a_schema_cannot_narrow_until_its_stream_is_cleared(streams, changed):
    streams.apply(stream())
    streams.put(numbered([1]))
    assert "stepwell stream clear readings" in streams.refuses(changed)[1]
    streams.service.post("/v1/streams/readings/clear", status=200)
    streams.apply(changed)


def test_a_schema_widens_under_its_records_and_its_running_sink(streams):
    streams.apply(stream(fields={"id": "INT NOT NULL", "at": "ROW<x FLOAT>"}), sink())
    streams.put([{"id": 1, "at": {"x": 0.5}}])
    streams.apply(stream(fields={"note": "STRING", "id": "BIGINT", "at": "ROW<y INT, x DOUBLE>"}))
    later = {"note": "n", "id": 2**40, "at": {"y": 1, "x": 0.1}}
    streams.put([later])
    assert streams.read() == [{"note": None, "id": 1, "at": {"y": None, "x": 0.5}}, later]
    streams.stop()
    first, second = json_in(streams.lake)
    assert (first["id"], second) == (1, later)


def test_a_running_sink_drops_no_field_that_has_just_been_added(streams):
    fields, records = {"id": "INT"}, []
    streams.apply(stream(fields=fields), sink())
    for number in range(20):
        fields[f"f{number}"] = "INT"
        streams.apply(stream(fields=fields))
        records.append({"id": number, f"f{number}": number})
        streams.put(records[-1:])
    streams.stop()
    written = json_in(streams.lake)
    assert [
        {key: each.get(key) for key in own} for each, own in zip(written, records, strict=True)
    ] == records


def test_a_stream_cannot_change_so_that_a_connection_no_longer_fits(streams):
    streams.apply(stream(), sink(schema_v2=schema(FIELDS)))
    assert (
        "the connection `lake` would no longer be valid"
        in streams.refuses(stream(fields={"id": "INT NOT NULL"}))[1]
    )


@pytest.mark.postgres
def test_the_routes_for_one_document(streams):
    service, made = streams.service, stream()
    created = service.post(
        "/v1/streams", {key: made[key] for key in ("metadata", "spec_version", "spec")}
    )
    assert (
        service.items("/v1/streams")
        == [created]
        == [service.get(f"/v1/streams/{created['status']['id']}")]
    )
    service.refuses("Conflict", "POST", "/v1/streams", made)
    service.refuses("Invalid", "POST", "/v1/pipelines", made)
    error = service.refuses("Invalid", "PUT", "/v1/streams/readings", stream(type="CHANGE"))
    assert pick(error["problems"], "pointer") == ["/spec/type"]
    writer = service.make_token("write")
    assert streams.put(numbered([1]), token=writer) == {"count": 1}
    service.refuses("Forbidden", "POST", "/v1/streams/readings/clear", token=writer)
    service.refuses(
        "Forbidden", "POST", "/v1/streams/readings/records", b"{}", token=service.make_token("read")
    )
