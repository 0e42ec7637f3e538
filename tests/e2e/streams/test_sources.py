"""The `rest` and `datagen` sources."""

import re
from concurrent.futures import ThreadPoolExecutor
from datetime import datetime

import pytest

from support.service import document, pick, refusal, until
from support.streams import KEY, bearer, connection, numbered, rest_source, schema, stream

pytestmark = pytest.mark.any_database


@pytest.fixture
def intake(streams):
    streams.apply(stream(), *rest_source())
    return streams


def test_an_acknowledged_event_survives_a_kill(intake):
    response = intake.send(numbered([1, 2], other="left out"))
    assert (response.status_code, response.json()) == (200, {"count": 2})
    intake.service.crash_and_restart()
    assert intake.send(numbered([3]), intake.status("intake")["id"]).json() == {"count": 1}
    assert intake.read() == numbered([1, 2, 3])
    assert intake.status("intake")["metrics"]["records"] == 3
    assert KEY not in intake.service.log


@pytest.mark.postgres
def test_many_senders_at_once_are_each_stored_whole(intake):
    with ThreadPoolExecutor(16) as pool:
        answers = list(
            pool.map(
                lambda start: intake.send(numbered([start, start + 1])).json(), range(0, 200, 2)
            )
        )
    ids = pick(intake.read(), "id")
    assert (answers, sorted(ids)) == ([{"count": 2}] * 100, list(range(200)))
    assert ids[1::2] == [first + 1 for first in ids[::2]]


def test_only_the_base64_of_the_present_secret_opens_it(intake):
    for token in ("", KEY, bearer("other"), bearer(""), intake.service.token):
        refusal(intake.send([], token=token), "Unauthorized")
    assert intake.send([], token=bearer(KEY + "\n")).json() == {"count": 0}
    refusal(intake.service.request("GET", "/v1/streams", token=bearer()), "Unauthorized")
    intake.apply(document("secret", "intake-key", value_literal="next"))
    refusal(intake.send([]), "Unauthorized")
    assert intake.send([], token=bearer("next")).status_code == 200


def test_a_secret_with_no_value_opens_nothing(streams):
    streams.apply(stream(), document("secret", "intake-key"), rest_source()[1])
    refusal(streams.send([], token=bearer(" ")), "Unauthorized")


def test_an_unknown_or_inactive_source_stores_nothing(intake):
    refusal(intake.send([], "other"), "Unauthorized")
    intake.stop("intake")
    assert (
        "stepwell connection activate intake"
        in refusal(intake.send(numbered([1])), "Conflict")["message"]
    )
    assert intake.count() == 0


@pytest.mark.parametrize(
    ("body", "code", "words"),
    [
        (b"", "InvalidRequest", "not a JSON object"),
        ({"event": []}, "InvalidRequest", "missing field `events`"),
        ([{"id": 1}, {"id": "x"}], "Invalid", "event 2, field `id`"),
        ([{"id": 1}, 7], "Invalid", "event 2: a record must be a JSON object"),
        ([{}] * 100_001, "TooLarge", "100,000 events"),
        (b" " * (9 << 20), "TooLarge", "8 MiB"),
    ],
    ids=range(6),
)
def test_a_bad_request_is_refused_whole_and_the_next_is_taken(intake, body, code, words):
    assert words in refusal(intake.send(body), code)["message"]
    assert intake.send(numbered([5])).json() == {"count": 1}
    assert intake.read() == numbered([5])


def test_under_ignore_a_bad_event_is_set_aside(streams):
    streams.apply(stream(), *rest_source({"parse-error-policy": "IGNORE"}))
    assert streams.send([{"id": "x"}, *numbered([1])]).json() == {"count": 1, "setAside": 1}
    aside = streams.read("readings", "--set-aside")
    assert pick(aside, "source", "place", "field", "record") == [
        ("intake", "event 1", "id", '{"id": "x"}')
    ]
    assert streams.status("intake")["metrics"] == {"records": 1, "set_aside": 1, "lag": 0}


def test_a_request_under_the_same_key_is_stored_once(intake):
    for _ in range(2):
        assert intake.send(numbered([1]), headers={"Idempotency-Key": "a"}).json() == {"count": 1}
    assert intake.count() == 1


def test_datagen_makes_each_envoy_line_once_across_a_kill(streams):
    own = {
        "message": "STRING",
        "number": {"kind": "metadata", "type": "BIGINT", "key": "sequence"},
        "timestamp": "TIMESTAMP_LTZ(3) METADATA",
    }
    source = connection(
        "noise",
        "datagen",
        "source",
        {"data.type": "envoy", "delay": 5, "count": 200},
        schema_v2=schema(own),
    )
    streams.apply(
        stream(fields={"message": "STRING", "number": "BIGINT", "timestamp": "TIMESTAMP_LTZ(3)"}),
        source,
    )
    until(streams.count, "a record")
    streams.service.crash_and_restart()
    until(lambda: streams.count() >= 200, "all records")
    records = streams.read()
    assert pick(records, "number") == list(range(200))
    line = r'\[\S+Z\] "[A-Z]+ /\S+ HTTP/\d\.\d" \d{3} \S+ \d+ \d+ \d+ \d+( "[^"]+"){5}'
    assert all(re.fullmatch(line, record["message"]) for record in records)
    times = [datetime.fromisoformat(text) for text in pick(records, "timestamp")]
    assert (times == sorted(times), len(set(times)) > 10) == (True, True)


def test_datagen_waits_its_delay_and_stops_at_once(streams):
    source = connection("noise", "datagen", "source", {"delay": 3_600_000})
    streams.apply(stream(fields={"message": "STRING"}), source)
    until(streams.count, "a record")
    assert streams.stop("noise")["metrics"]["records"] == 1
