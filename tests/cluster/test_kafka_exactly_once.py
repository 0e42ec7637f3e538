"""The sink with `sink.delivery-guarantee: exactly-once`, read by librdkafka."""

import json
import os
import signal

import pytest
from confluent_kafka import Producer

from support.service import PATIENCE_SECONDS, until
from support.streams import Streams, connection, numbered, stream

# The API key and the version that a request starts with.
END_TRANSACTION = b"\x00\x1a\x00\x05"
INIT_PRODUCER = b"\x00\x16\x00\x05"
ONCE = {"sink.delivery-guarantee": "exactly-once", "properties.compression.type": "none"}


@pytest.fixture
def topic(stepwell, kafka):
    stepwell.allowed.append(kafka.tripwire.address)
    return kafka.new_topic(3)


@pytest.fixture
def sink(kafka, topic):
    def make(properties=ONCE):
        usual = {"bootstrap.servers": kafka.tripwire.address, "topic": topic, "key.fields": "id"}
        return connection("lake", "kafka", "sink", usual | properties)

    return make


def assert_has_once(kafka, topic, streams, count):
    def ids():
        return sorted(json.loads(each.value())["id"] for each in kafka.messages(topic))

    streams.wait_until_delivered()
    # A commit is answered before its markers are in every partition.
    until(lambda: set(ids()) == set(range(count)), "every record")
    assert ids() == list(range(count))
    assert streams.status()["metrics"]["records"] == count


def test_a_kill_at_each_step_repeats_nothing(serve, kafka, topic, sink):
    streams, tripwire = Streams(serve()), kafka.tripwire
    streams.apply(stream(), sink())
    steps = [
        (b'"message"', False),
        (b'"message"', True),
        (END_TRANSACTION, False),
        (END_TRANSACTION, True),
    ]
    for number, step in enumerate(steps):
        tripwire.arm(*step)
        streams.put(numbered(range(number * 20, number * 20 + 20)))
        tripwire.wait()
        # The next one dies too, just as it has fenced that one off.
        tripwire.arm(INIT_PRODUCER, True)
        streams.service.crash_and_restart(blames_tasks=False)
        tripwire.wait()
        streams.service.crash_and_restart(blames_tasks=False)
        assert_has_once(kafka, topic, streams, number * 20 + 20)


def test_a_commit_is_found_behind_an_open_transaction_and_under_other_settings(
    serve, kafka, topic, sink
):
    other = Producer(kafka.client_settings | {"transactional.id": topic})
    other.init_transactions(PATIENCE_SECONDS)
    other.begin_transaction()
    for partition in range(3):
        other.produce(topic, b"{}", partition=partition)
    assert other.flush(PATIENCE_SECONDS) == 0
    streams, quick = Streams(serve()), {"properties.request.timeout.ms": "1000"}
    streams.apply(stream(), sink(ONCE | quick))
    kafka.tripwire.arm(END_TRANSACTION, True)
    streams.put(numbered(range(20)))
    kafka.tripwire.wait()
    streams.service.crash_and_restart(blames_tasks=False)
    until(lambda: "has a transaction open" in streams.service.log, "the sink to wait")
    streams.stop()
    streams.apply(sink({"properties.isolation.level": "read_uncommitted"}))
    other.abort_transaction(PATIENCE_SECONDS)
    assert_has_once(kafka, topic, streams, 20)


def test_a_host_that_wakes_after_its_lease_commits_nothing(host, kafka, topic, sink):
    zombie = Streams(host().start())
    zombie.apply(stream(), sink(ONCE | {"properties.request.timeout.ms": "2000"}))
    kafka.tripwire.arm(END_TRANSACTION, False)
    zombie.put(numbered(range(20)))
    kafka.tripwire.wait()
    os.kill(zombie.service.child.pid, signal.SIGSTOP)
    try:
        successor = Streams(host().start())
        assert_has_once(kafka, topic, successor, 20)
    finally:
        os.kill(zombie.service.child.pid, signal.SIGCONT)
    zombie.put(numbered(range(20, 40)))
    assert_has_once(kafka, topic, successor, 40)
    zombie.service.stop()
    assert_has_once(kafka, topic, successor, 40)


def test_a_message_that_is_too_large_leaves_no_transaction_open(serve, kafka, topic, sink):
    streams = Streams(serve())
    streams.apply(stream(), sink())
    streams.put([*numbered(range(20)), {"id": 20, "message": "x" * (2 << 20)}])
    assert "max.message.bytes" in streams.wait_for("FAILED")["last_runtime_error"]["message"]
    streams.stop()
    kafka.send(topic, *({"value": b"later", "partition": number} for number in range(3)))
    # After a minute, the broker would end the transaction itself.
    until(lambda: len(kafka.messages(topic)) >= 3, "what came later", patience=45)
    assert [each.value() for each in kafka.messages(topic)] == [b"later"] * 3
