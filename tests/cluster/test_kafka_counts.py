"""Counts on streams in Kafka, where not every offset holds a record."""

import pytest
from confluent_kafka import OFFSET_END, TopicPartition

from support.pipelines import Pipelines
from support.service import until
from support.streams import INTERVAL, json_in, numbered, sink, stream


@pytest.fixture
def topic(streams):
    """That of a stream whose sink has delivered its one record, and has stopped."""
    streams.apply(stream(), sink({INTERVAL: "50 ms"}))
    streams.put(numbered([0]))
    wait_until(streams, end_offset=2)
    streams.stop()
    return streams.status("readings", "stream")["kafka"]["topic"]


def wait_until(streams, **wanted):
    until(lambda: wanted.items() <= streams.status("readings", "stream").items(), f"{wanted}")


def counts(streams):
    """The stream's records, now and ever, and the sink's lag."""
    status = streams.status("readings", "stream")
    return status["records"], status["records_ever"], streams.status()["metrics"]["lag"]


def expire_all(kafka, topic):
    (deleted,) = kafka.admin.delete_records([TopicPartition(topic, 0, OFFSET_END)]).values()
    return deleted.result().low_watermark


def test_each_write_counts_once_on_its_way_and_after_its_marker(host, kafka):
    streams = Pipelines(host("--kafka", kafka.address).start())
    streams.apply(stream(partition_key=["id"]), sink())
    streams.stop()
    for written in range(1, 21):
        streams.put(numbered([written]))
        assert counts(streams) == (written, written, written)
        assert len(streams.read()) == written
        assert counts(streams) == (written, written, written)
    wait_until(streams, end_offset=40)
    assert counts(streams) == (20, 20, 20)


def test_only_what_others_have_committed_counts(streams, kafka, topic):
    kafka.send(topic, b'{"id": 1}', b'{"id": 2}', ending="abort")
    kafka.send(topic, b'{"id": 3}', {"key": b"gone"}, ending="commit")
    kafka.send(topic, b'{"id": 4}')
    streams.put(numbered([5]))
    wait_until(streams, end_offset=11)
    assert counts(streams) == (4, 4, 3)


def test_a_cleared_stream_is_empty_whatever_markers_follow(streams, kafka, topic):
    streams.service.post("/v1/streams/readings/clear", status=200)
    kafka.send(topic, b'{"id": 1}', ending="abort")
    wait_until(streams, end_offset=4)
    assert counts(streams) == (0, 1, 0)
    streams.apply(stream(fields={"id": "BIGINT NOT NULL"}))


def test_a_reader_has_missed_nothing_when_only_markers_have_expired(streams, kafka, topic):
    kafka.send(topic, b'{"id": 1}', ending="abort")
    wait_until(streams, end_offset=4)
    wait_until(streams, first_offset=expire_all(kafka, topic))
    streams.act("activate")
    streams.put(numbered([2]))
    assert streams.stop()["last_runtime_error"] is None
    assert json_in(streams.lake) == numbered([0, 2])


def test_a_reader_says_that_a_record_has_expired(streams, kafka, topic):
    streams.put(numbered([1]))
    wait_until(streams, end_offset=4)
    wait_until(streams, first_offset=expire_all(kafka, topic))
    streams.act("activate")
    assert streams.wait_for("FAILED")["last_runtime_error"]["code"] == "RecordsExpired"
