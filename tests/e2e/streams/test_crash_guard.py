"""A connection that keeps ending the process is not started again. One that only waits is."""

import time

import pytest

from support.plugins import built
from support.streams import Streams, connection, numbered, stream

pytestmark = pytest.mark.any_database


@pytest.fixture
def gate(destination):
    return destination.hold()


@pytest.fixture
def streams(serve, destination, gate):
    """With a sink whose one record is held at its destination."""
    made = Streams(serve("--plugin", built("flawed_sink.wasm")))
    made.apply(stream(), connection("lake", "put-each", "sink", {"url": destination.url}))
    made.put(numbered([1]))
    return made


def test_kills_do_not_count_against_one_that_waits_for_its_destination(streams, gate):
    for count in range(1, 5):
        gate.wait_for(count)
        time.sleep(0.1)
        streams.service.crash_and_restart()
    gate.open()
    streams.wait_until_delivered()
    assert streams.status()["last_runtime_error"] is None


def test_one_that_was_working_in_three_crashes_starts_as_failed(streams, gate):
    for count in range(1, 4):
        gate.wait_for(count)
        streams.service.kill()
        # No plugin can end the process, so its marker is made to say that it was working.
        (marker,) = (streams.service.data / "tasks").iterdir()
        marker.write_bytes(b"w" + marker.read_bytes()[1:])
        streams.service.start()
    error = streams.wait_for("FAILED")["last_runtime_error"]
    assert error["code"] == "CrashLoop"
    assert "`stepwell connection activate lake`" in error["message"]
    assert len(gate.held) == 3
    gate.open()
    streams.act("activate")
    streams.wait_until_delivered()
