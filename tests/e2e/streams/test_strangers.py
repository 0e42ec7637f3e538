"""Third parties' sources and sinks, installed in a running service."""

import pytest

from support.plugins import built, flawed
from support.receiver import Reply
from support.service import document, until
from support.streams import KEY, Streams, connection, numbered, stream

pytestmark = pytest.mark.any_database


@pytest.fixture
def install(streams, stepwell):
    def run(guest, flaw="none"):
        result = stepwell("plugin", "install", stepwell.write("plugin.wasm", flawed(flaw, guest)))
        assert result.code == 0, result.output

    return run


def put_each(api, **properties):
    return connection("lake", "put-each", "sink", {"url": api.url, **properties})


def test_a_sink_gets_encoding_retries_and_a_secret_that_it_never_sees(streams, install, api):
    install("flawed_sink")
    api.script(Reply(503))
    streams.apply(stream(), document("secret", "key", value_literal=KEY), put_each(api, key="key"))
    streams.put(numbered([5, 6]))
    streams.wait_until_delivered()
    assert [(request.line, request.json["id"]) for request in api.requests] == [
        ("PUT /0", 5),
        ("PUT /0", 5),
        ("PUT /1", 6),
    ]
    assert set(api.header_values("x-key")) == {KEY}
    assert streams.wait_for("RUNNING")["last_runtime_error"]["code"] == "Http503"
    logged = [
        record for record in streams.service.log_records() if record.get("connection") == "lake"
    ]
    assert {record["message"][:9] for record in logged} >= {"my key is"}
    assert KEY not in streams.service.log
    assert (
        "the connection `lake`"
        in streams.service.refuses("Conflict", "DELETE", "/v1/plugins/flawed-sink")["message"]
    )


def test_a_sink_reaches_only_what_its_properties_grant(streams, install, api, other_api):
    install("flawed_sink")
    streams.apply(stream(), put_each(other_api, elsewhere=api.url))
    streams.put(numbered([1]))
    assert streams.wait_for("FAILED")["last_runtime_error"]["code"] == "DestinationNotGranted"
    assert api.requests == []


@pytest.mark.parametrize("flaw", ["traps", "marks too far"])
def test_a_sink_that_is_broken_loses_nothing_and_goes_on_once_it_is_mended(
    streams, install, api, flaw
):
    install("flawed_sink", flaw)
    streams.apply(stream(), put_each(api))
    streams.put(numbered([1]))
    assert streams.wait_for("FAILED")["metrics"]["lag"] == 1
    install("flawed_sink")
    streams.wait_until_delivered()
    assert api.requests[-1].json == numbered([1])[0]


def test_a_connection_keeps_its_place_through_a_start_without_its_plugin(prepare, api):
    with_it = Streams(prepare("--plugin", built("flawed_sink.wasm")).start())
    with_it.apply(stream(), put_each(api))
    with_it.put(numbered([1]))
    with_it.wait_until_delivered()
    with_it.service.stop()
    without = Streams(prepare().start())
    without.put(numbered([2]))
    assert (
        "no sink connector `put-each`"
        in without.wait_for("FAILED")["last_runtime_error"]["message"]
    )
    without.service.stop()
    with_it.service.start()
    with_it.wait_until_delivered()
    assert api.paths == ["/0", "/1"]


def test_a_polled_source_stores_its_state_with_its_records(streams, install, api):
    install("flawed_source")
    api.routes |= {"/": Reply(body={"text": "page"}), "/3": Reply(404)}
    gate = api.hold("/2", Reply(body={"text": "page"}))
    streams.apply(stream(), connection("pages", "pages", "source", {"url": api.url}))
    gate.wait_for()
    streams.service.crash_and_restart()
    gate.open()
    until(lambda: "/3" in api.paths, "the last page")
    assert streams.read() == numbered(range(3), message="page")


def test_a_source_that_crashes_on_one_request_takes_the_next(streams, install):
    install("flawed_source", "traps on bytes")
    streams.apply(
        stream(),
        document("secret", "key", value_literal=KEY),
        connection("intake", "lines", "source", {"key": "key"}),
    )
    assert streams.send(b"\xff").status_code == 502
    assert streams.send(b"m0\nm1").json() == {"count": 2}
    assert streams.read() == numbered(range(2))
