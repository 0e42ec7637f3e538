"""Each property of the two S3 sinks."""

import re
from urllib.parse import unquote

import duckdb
import fastavro
import pyarrow.dataset
import pyarrow.parquet
import pytest

from support.aws import signature_of
from support.processes import REGION
from support.receiver import Reply
from support.service import MIB, until
from support.streams import FILE_SIZE, INTERVAL, ROLE, connection, json_in, numbered, sink, stream

pytestmark = pytest.mark.any_database

FOLDERS = {
    "a/b": "a%2Fb",
    "x=y": "x%3Dy",
    "pier 4 ": "pier 4 ",
    "Überseebrücke 桟橋": "Überseebrücke 桟橋",
    "100%": "100%25",
    "a+b&c?#": "a+b&c%3F%23",
    "..": "%2E.",
    "line\nbreak": "line%0Abreak",
    None: "__HIVE_DEFAULT_PARTITION__",
}


def written(streams, records, fields, *connections):
    streams.apply(stream(fields=fields), *connections)
    streams.put(records)
    for each in connections:
        assert streams.stop(each["metadata"]["name"])["last_runtime_error"] is None
    return sorted(path for path in streams.lake.rglob("*") if path.is_file())


def test_odd_partition_values_land_in_hive_folders_that_readers_undo(on_aws, bucket, tmp_path):
    records = [{"id": number, "site": site} for number, site in enumerate(FOLDERS)]
    lake = sink({"format": "parquet", "partition-cols": "site"}, bucket=bucket.name)
    written(on_aws, records, {"id": "BIGINT", "site": "STRING"}, lake)
    keys = [
        re.fullmatch(r"lake/site=([^/]+)/part-[0-9a-f-]{36}-\d+\.parquet", key)
        for key in bucket.keys()
    ]
    assert sorted(key[1] for key in keys) == sorted(FOLDERS.values())
    copy = bucket.copy_to(tmp_path / "copy") / "lake"
    assert pyarrow.parquet.read_schema(next(copy.rglob("*.parquet"))).names == ["id"]
    table = pyarrow.dataset.dataset(copy, partitioning="hive").to_table()
    assert table.sort_by("id").to_pylist() == records
    query = "SELECT id, site FROM read_parquet(?, hive_partitioning = true) ORDER BY id"
    with duckdb.connect() as database:
        assert database.execute(query, [f"{copy}/*/*"]).fetchall() == list(enumerate(FOLDERS))


def test_several_columns_of_other_types_make_nested_folders(streams):
    fields = {"id": "INT", "day": "DATE", "hour": "INT", "at": "TIMESTAMP(3)", "ok": "BOOLEAN"}
    record = {"id": 1, "day": "2026-03-01", "hour": 0, "at": "2026-03-01T04:05:06", "ok": True}
    (path,) = written(streams, [record], fields, sink({"partition-cols": "day, hour,at,ok"}))
    assert (
        unquote(str(path.parent.relative_to(streams.lake)))
        == "lake/day=2026-03-01/hour=0/at=2026-03-01 04:05:06/ok=true"
    )
    assert path.read_text() == '{"id":1}\n'


def test_a_value_too_long_for_a_folder_is_kept_whole_and_blocks_nothing(streams):
    records = [{"id": 1, "message": "x" * 2000}, {"id": 2, "message": "short"}]
    written(
        streams, records, {"id": "INT", "message": "STRING"}, sink({"partition-cols": "message"})
    )
    assert json_in(streams.lake / "lake/_oversize") == records[:1]
    assert json_in(streams.lake / "lake/message=short") == [{"id": 2}]


def test_an_idle_stream_closes_its_file_by_the_interval_alone(streams):
    streams.apply(stream(), sink({INTERVAL: "1 s"}), sink(name="slow"))
    streams.put(numbered([1]))
    until(lambda: json_in(streams.lake / "lake"), "the file")
    streams.wait_until_delivered()
    assert json_in(streams.lake) == numbered([1])
    assert streams.status("slow")["metrics"]["lag"] == 1


def test_a_file_closes_before_it_passes_its_size(streams):
    streams.apply(stream(), sink({FILE_SIZE: "1kb"}))
    streams.put(numbered(range(100, 300)))
    until(lambda: streams.status()["metrics"]["lag"] < 40, "the full files")
    sizes = [path.stat().st_size for path in streams.lake.rglob("*.json")]
    assert sizes == [1024 // 28 * 28] * 5
    streams.stop()
    assert json_in(streams.lake) == numbered(range(100, 300))


def test_ten_thousand_live_partitions_stay_within_the_memory_bound(streams):
    fields = {"id": "BIGINT", "part": "INT", "message": "STRING"}
    streams.apply(stream(fields=fields), sink({"format": "parquet", "partition-cols": "part"}))
    streams.wait_for("RUNNING")
    before = streams.service.peak_memory
    for start in range(0, 100_000, 10_000):
        streams.put(
            {"id": start + part, "part": part, "message": f"{start + part:>1000}"}
            for part in range(5000)
        )
        streams.put(
            {"id": start + part, "part": part, "message": f"{start + part:>1000}"}
            for part in range(5000, 10_000)
        )
    assert not streams.lake.exists(), "each partition must still be open"
    # Ten thousand files are synced, on a disk that other tests share.
    streams.stop(patience=900)
    streams.act("activate")
    streams.stop(patience=900)
    assert streams.status()["metrics"]["lag"] == 0
    assert streams.service.peak_memory - before < 128 * MIB
    counts = "count(DISTINCT part), count(DISTINCT id), count(*), max(abs(id % 10000 - part))"
    query = f"SELECT {counts} FROM read_parquet(?)"
    with duckdb.connect() as database:
        assert database.execute(query, [f"{streams.lake}/*/*/*"]).fetchall() == [
            (10_000, 100_000, 100_000, 0)
        ]


@pytest.mark.parametrize(
    ("properties", "text"),
    [
        ({}, '{"at":"2020-12-30 12:13:14.123","instant":"2020-12-30 11:13:14Z","small":2.7E-8}'),
        (
            {
                "json.timestamp-format.standard": "ISO-8601",
                "json.encode.decimal-as-plain-number": True,
            },
            '{"at":"2020-12-30T12:13:14.123","instant":"2020-12-30T11:13:14Z","small":0.000000027}',
        ),
    ],
)
def test_the_json_options(streams, properties, text):
    fields = {"at": "TIMESTAMP(3)", "instant": "TIMESTAMP_LTZ(3)", "small": "DECIMAL(10, 9)"}
    record = {
        "at": "2020-12-30T12:13:14.123",
        "instant": "2020-12-30T12:13:14+01:00",
        "small": "0.000000027",
    }
    (path,) = written(streams, [record], fields, sink(properties))
    assert path.read_text() == text + "\n"


@pytest.mark.parametrize("codec", [None, "SNAPPY", "GZIP", "ZSTD"])
def test_parquet_is_compressed_as_asked(streams, codec):
    lake = sink({"format": "parquet", "parquet.compression": codec, "parquet.block.size": "2000"})
    (path,) = written(streams, numbered(range(3000)), {"id": "INT", "message": "STRING"}, lake)
    file = pyarrow.parquet.ParquetFile(path)
    assert file.metadata.row_group(0).column(0).compression == (codec or "UNCOMPRESSED")
    assert file.read().to_pylist() == numbered(range(3000))


def test_what_avro_has_no_type_or_name_for_is_still_written(streams):
    fields = {"1st value": "TIME(9)", "by-number": "MAP<INT, STRING>", "fine": "TIMESTAMP(9)"}
    record = {
        "1st value": "00:00:01.000000002",
        "by-number": {"7": "x"},
        "fine": "1970-01-01 00:00:00.000000003",
    }
    avro, parquet = written(
        streams, [record], fields, sink({"format": "avro"}, "a"), sink({"format": "parquet"}, "p")
    )
    with avro.open("rb") as file:
        assert list(fastavro.reader(file)) == [
            {"_1st_value": 1_000_000_002, "by_number": [{"key": 7, "value": "x"}], "fine": 3}
        ]
    table = pyarrow.parquet.read_table(parquet)
    assert [table[name].cast("int64")[0].as_py() for name in ("1st value", "fine")] == [
        1_000_000_002,
        3,
    ]
    assert table["by-number"].to_pylist() == [[(7, "x")]]


@pytest.mark.parametrize(
    ("template", "folder"),
    [
        ("", ""),
        ("/{site}//{id}/", "a%2Fb/7/"),
        ("before/site={site}/after", "before/site=a%2Fb/after/"),
        ("{at}", "year=2022/month=01/day=02/"),
        ("{at:yyyy/MM/dd}/{at:'h'HH}", "2022/01/02/h03/"),
        ("{at:EEE-MMM-yy}", "Sun-Jan-22/"),
    ],
)
def test_the_legacy_sink_fills_in_its_template_and_keeps_every_field(streams, template, folder):
    record = {"id": 7, "site": "a/b", "at": "2022-01-02 03:04:05"}
    properties = {
        "bucket": "lake",
        "directory": "/old/",
        "format": "json",
        "partition-template": template,
    }
    fields = {"id": "INT", "site": "STRING", "at": "TIMESTAMP(3)"}
    (path,) = written(streams, [record], fields, connection("old", "s3", "sink", properties))
    assert re.fullmatch(rf"old/{folder}\d{{13}}-\w+\.json", str(path.relative_to(streams.lake)))
    assert json_in(streams.lake) == [record]


def test_raw_writes_the_one_field_as_it_is(streams):
    raw = connection("old", "s3", "sink", {"bucket": "lake", "format": "raw"})
    (path,) = written(streams, [{"line": 'a "b"'}, {"line": "ü"}], {"line": "STRING"}, raw)
    assert path.read_text() == 'a "b"\nü\n'


def test_uploads_are_signed_under_the_role_for_the_region(on_aws, aws, bucket):
    written(
        on_aws, numbered([1]), {"id": "INT"}, sink({"region": "eu-north-1"}, bucket=bucket.name)
    )
    (upload,) = aws.calls("s3")
    assert {session.role for session in aws.sessions()} == {ROLE}
    assert signature_of(upload)["access_key"] == aws.sessions()[-1].credentials.access_key
    assert signature_of(upload)["region"] == "eu-north-1"
    assert bucket.content_type(bucket.keys()[0]) == "application/x-ndjson"


def test_a_role_that_cannot_be_assumed_shows_before_any_record_comes(on_aws, aws):
    aws.endpoint.default = Reply(
        403, "<ErrorResponse><Error><Code>AccessDenied</Code></Error></ErrorResponse>"
    )
    on_aws.apply(stream(), sink())
    assert "AccessDenied" in str(on_aws.wait_for("FAILED")["last_runtime_error"])


def test_a_missing_bucket_is_reported_and_loses_nothing(on_aws, bucket):
    bucket.s3.delete_bucket(Bucket=bucket.name)
    on_aws.apply(stream(), sink({INTERVAL: "10ms"}, bucket=bucket.name))
    on_aws.put(numbered([1]))
    status = on_aws.wait_for("FAILED")
    assert (status["target_state"], status["metrics"]["lag"]) == ("RUNNING", 1)
    assert "NoSuchBucket" in str(status["last_runtime_error"])
    assert on_aws.service.metric("stepwell_connection_failed", name="lake") == 1
    bucket.s3.create_bucket(
        Bucket=bucket.name, CreateBucketConfiguration={"LocationConstraint": REGION}
    )
    on_aws.wait_for("RUNNING")
    assert [bucket.json(key) for key in bucket.keys()] == numbered([1])


def test_each_mapped_stream_gets_its_own_folder(streams):
    mappings = [
        {"stream_name": name, "external_resource_specifier": {"directory": name}} for name in "ab"
    ]
    streams.apply(stream("a"), stream("b"), sink(on=None, stream_mappings=mappings))
    streams.put(numbered([1]), "a")
    streams.put(numbered([2]), "b")
    assert [each["records"] for each in streams.stop()["streams"]] == [1, 1]
    assert [json_in(streams.lake / "lake" / name) for name in "ab"] == [
        numbered([1]),
        numbered([2]),
    ]


@pytest.mark.parametrize(
    ("name", "value", "words"),
    [
        ("parquet.compression", "LZO", "LZO is not supported; use SNAPPY, GZIP or ZSTD"),
        ("format", "csv", "use one of: json, parquet, avro, raw"),
        ("format", "raw", "exactly one field"),
        ("path", "lake/scans", "write s3://BUCKET/FOLDER"),
        ("path", "s3://lake/../other", "no `.` or `..`"),
        ("partition-cols", "mesage", "use one of: id, message"),
        (INTERVAL, "soon", "not a duration"),
        (FILE_SIZE, "5 minutes", "not a size"),
        ("auto-compaction", "often", "write true or false"),
    ],
)
def test_a_wrong_property_is_refused_at_its_place(streams, name, value, words):
    pointer, message = streams.refuses(stream(), sink({name: value}))
    assert (pointer, words in message) == (f"/documents/1/spec/properties/{name}", True), message


def test_a_change_stream_cannot_go_to_files(streams):
    assert "attach an append stream" in streams.refuses(stream(key=["id"]), sink())[1]
