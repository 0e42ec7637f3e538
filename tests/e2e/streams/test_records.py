"""Putting records on streams, and reading them back."""

import contextlib
import json
import sqlite3
import subprocess
from decimal import Decimal

import pytest

from support import every_type
from support.service import pick, until
from support.streams import INTERVAL, json_in, lines, numbered, sink, stream

pytestmark = pytest.mark.any_database

IGNORE = {"parse-error-policy": "IGNORE"}


@pytest.fixture
def put(streams, stepwell):
    return lambda text, *more: stepwell("stream", "put", "readings", *more, stdin=text)


@pytest.mark.postgres
def test_every_type_reads_back_as_it_was_put_after_a_kill(streams, stepwell, put):
    streams.apply(stream(fields=every_type.FIELDS))
    records = [every_type.values(number) for number in range(8)]
    result = put(lines(map(every_type.as_json, records)))
    assert (result.code, result.stdout, result.stderr) == (0, "", "stored 8 records\n")
    streams.service.crash_and_restart()
    texts = stepwell("stream", "read", "readings").stdout.split("\n")[:-1]
    assert [
        every_type.from_json(json.loads(text, parse_float=Decimal)) for text in texts
    ] == records


@pytest.mark.parametrize(
    ("data_type", "value", "field", "words"),
    [
        ("INT NOT NULL", None, "x", "it is NOT NULL"),
        ("TINYINT", 128, "x", "from -128 to 127"),
        ("INT", 1.5, "x", "a whole number"),
        ("VARCHAR(2)", "abc", "x", "longer than 2"),
        ("DECIMAL(4, 2)", 99.999, "x", "at most 2 digits"),
        ("DATE", "2026-02-30", "x", "like 2026-03-01"),
        ("BYTES", "*", "x", "base64"),
        ("ARRAY<ROW<at TIME>>", [{}, {"at": "noon"}], "x[1].at", "like 14:30:00"),
        ("MAP<INT, INT>", {"one": 1}, 'x["one"]', "a whole number"),
    ],
)
def test_a_misfit_is_refused_with_its_line_and_field(streams, put, data_type, value, field, words):
    streams.apply(stream(fields={"x": data_type}))
    result = put(b"\n\n" + lines([{"x": value}]))
    assert result.code == 2
    assert f"line 3, field `{field}`: " in result.stderr
    assert words in result.stderr
    assert streams.read() == []


def test_a_refusal_late_in_a_long_file_says_what_was_stored(streams, put):
    streams.apply(stream())
    result = put(lines(numbered(range(9000))) + b'{"id": \n')
    assert (result.code, streams.count()) == (2, 8192)
    assert "line 9001: this is not JSON" in result.stderr
    assert "stored 8192 records before line 8193" in result.stderr


@pytest.mark.postgres
def test_under_ignore_a_misfit_is_set_aside_where_it_can_be_read(streams, put):
    streams.apply(stream(properties=IGNORE))
    result = put('{"id": \n{"id": 1}\n{"id": "two"}\n')
    assert (result.code, "2 records did not fit" in result.stderr) == (0, True)
    assert streams.read() == [{"id": 1, "message": None}]
    aside = streams.read("readings", "--set-aside")
    assert pick(aside, "place", "field", "record") == [
        ("line 1", None, '{"id":'),
        ("line 3", "id", '{"id": "two"}'),
    ]


def test_a_key_that_the_schema_lacks_is_warned_of(streams, put):
    streams.apply(stream())
    assert "the stream has no field `mesage`" in put('{"id": 1, "mesage": "x"}').stderr


RECORDS = [{"id": 1, "message": "Überseebrücke"}, {"id": 2, "message": "“two”"}]
TEXT = "".join(json.dumps(record, ensure_ascii=False) + "\n" for record in RECORDS)


@pytest.mark.parametrize(
    "saved",
    [
        TEXT.encode("utf-8-sig"),
        TEXT.encode("utf-16"),
        TEXT.encode("cp1252"),
        TEXT.replace("\n", "\r\n\r\n").encode(),
        TEXT.replace("\n", "\r").encode(),
        TEXT.strip().encode(),
        json.dumps(RECORDS).encode(),
        json.dumps(RECORDS, indent=2).encode(),
        "\n".join(json.dumps(record, indent=2) for record in RECORDS).encode(),
    ],
    ids=["bom", "utf-16", "1252", "crlf", "cr", "no end", "array", "indented array", "indented"],
)
def test_a_file_as_people_save_it_reads_like_a_clean_one(streams, stepwell, put, saved):
    streams.apply(stream())
    assert put(b"", stepwell.write("saved.json", saved)).code == 0
    assert streams.read() == RECORDS


@pytest.mark.parametrize(
    ("text", "words"),
    [
        (
            b'\n{"message": "' + b"x" * (5 << 20),
            "line 2: the record is larger than the limit of 4 MiB",
        ),
        (b'{"id": 1, "message": ' + b"[" * 100_000 + b"}\n", "line 1: this is not JSON"),
        (b'[{"id": 1}, {"id": null}]', "record 2, field `id`"),
        (b'[\n{"id": 1},\n{"id" 2}\n]', "at line 3"),
        (b"id,message\n1,x\n", "line 1: this is not JSON"),
    ],
    ids=["long", "deep", "array", "broken array", "csv"],
)
def test_bad_input_is_refused_with_its_place(streams, put, text, words):
    streams.apply(stream())
    result = put(text)
    assert (result.code, words in result.stderr, streams.count()) == (2, True, 0), result.stderr


def test_a_change_stream_takes_and_gives_debeziums_envelope(streams, put):
    streams.apply(stream(key=["id"]))
    one, other = {"id": 1, "message": "a"}, {"id": 1, "message": "b"}
    wrapped = {"schema": {}, "payload": {"op": "u", "before": one, "after": other, "ts_ms": 1}}
    assert (
        put(lines([{"op": "c", "after": one}, wrapped, {"op": "d", "before": {"id": 1}}])).code == 0
    )
    assert streams.read() == [
        {"op": "c", "before": None, "after": one},
        {"op": "u", "before": one, "after": other},
        {"op": "d", "before": {"id": 1, "message": None}, "after": None},
    ]
    assert "line 1, field `op`" in put(lines([one])).stderr
    assert "field `after.id`" in put(lines([{"op": "c", "after": {}}])).stderr


@pytest.mark.postgres
def test_reading_pages_through_a_long_stream(streams, put):
    streams.apply(stream())
    assert put(lines(numbered(range(25_000)))).code == 0
    assert streams.read() == numbered(range(25_000))
    assert streams.read("readings", "--from", 8190, "--limit", 4) == numbered(range(8190, 8194))


def test_a_slow_pipe_reaches_a_follower_before_it_ends(streams, stepwell):
    streams.apply(stream())

    def start(*args, **pipes):
        return subprocess.Popen([stepwell.binary, "stream", *args], env=stepwell.env, **pipes)

    with (
        start("read", "readings", "--follow", "--limit=2", stdout=subprocess.PIPE) as reader,
        start("put", "readings", stdin=subprocess.PIPE) as writer,
    ):
        try:
            for count, record in enumerate(numbered([1, 2]), 1):
                writer.stdin.write(lines([record]))
                writer.stdin.flush()
                until(lambda count=count: streams.count() == count, "the record")
            assert reader.wait(60) == 0
            assert list(map(json.loads, reader.stdout)) == numbered([1, 2])
        finally:
            reader.kill()
    assert writer.returncode == 0


@pytest.mark.postgres
def test_a_put_under_the_same_key_is_stored_once(streams):
    streams.apply(stream())
    answers = [streams.put(numbered([1]), headers={"Idempotency-Key": "a"}) for _ in range(2)]
    assert (answers, streams.count()) == ([{"count": 1}] * 2, 1)


@pytest.mark.sqlite
def test_the_log_is_compressed_and_damage_to_it_is_caught(streams, stepwell):
    streams.apply(stream())
    streams.put(numbered(range(5000), message="the same long text, again and again"))
    assert streams.status("readings", "stream")["bytes"] < 5000 * 10
    streams.service.stop()
    with (
        contextlib.closing(sqlite3.connect(streams.service.data / "stepwell.db")) as database,
        database,
    ):
        (sealed,) = database.execute("SELECT sealed FROM stream_batches").fetchone()
        database.execute(
            "UPDATE stream_batches SET sealed = ?", [sealed[:-1] + bytes([sealed[-1] ^ 1])]
        )
    streams.service.start()
    result = stepwell("stream", "read", "readings")
    assert (result.code, result.stdout, "fail their checksum" in result.stderr) == (1, "", True)


@pytest.mark.postgres
def test_old_records_go_but_not_before_an_active_sink_has_them(streams):
    brief = {"retention.ms": "300"}
    streams.apply(
        stream(properties=brief), stream("unread", properties=brief), stream("kept"), sink()
    )
    for name in ("readings", "kept", "unread"):
        streams.put(numbered([1]), name)
    until(lambda: streams.count("unread") == 0, "the record to expire")
    assert (streams.count(), streams.count("kept")) == (1, 1)
    streams.stop()
    until(lambda: streams.count() == 0, "the record to expire")
    assert json_in(streams.lake) == numbered([1])


def test_a_sink_whose_records_expired_while_it_was_stopped_says_so(streams):
    streams.apply(stream(properties={"retention.ms": "300"}), sink({INTERVAL: "10ms"}))
    streams.stop()
    streams.put(numbered([1]))
    until(lambda: streams.count() == 0, "the record to expire")
    streams.act("activate")
    error = streams.wait_for("FAILED")["last_runtime_error"]
    assert (error["code"], "--force" in error["message"]) == ("RecordsExpired", True)


@pytest.mark.postgres
def test_a_stream_is_held_to_its_size(streams):
    streams.apply(stream(properties={"retention.bytes": 1}))
    for number in range(3):
        streams.put(numbered([number]))
    until(lambda: streams.count() == 1, "the older batches to go")
    assert streams.read() == numbered([2])
