"""Streams that are kept in Kafka."""

import json
import signal
import threading
from collections import defaultdict

import psycopg
import pytest
from confluent_kafka.admin import ConfigResource

from support.configs import post
from support.kafka import PASSWORD, USER
from support.pipelines import Pipelines, pipeline
from support.service import document, pick, until
from support.streams import FILE_SIZE, INTERVAL, json_in, numbered, sink, stream
from support.tables import final_table

FIELDS = {"id": "BIGINT NOT NULL", "message": "STRING", "gauge": "INT NOT NULL"}
KEYED = stream(fields=FIELDS, partition_key=["gauge"])


def readings(numbers):
    return [record | {"gauge": record["id"] % 13} for record in numbered(numbers)]


def by_gauge(records):
    grouped = defaultdict(list)
    for record in records:
        grouped[record["gauge"]].append(record["id"])
    return grouped


def topic_of(streams, name="readings"):
    return streams.status(name, "stream")["kafka"]["topic"]


def test_a_key_keeps_to_one_partition_and_the_stream_reads_as_it_was_written(streams, kafka):
    streams.apply(KEYED)
    for start in range(0, 300, 100):
        streams.put(readings(range(start, start + 100)))
    assert streams.read() == readings(range(300))
    assert streams.read("readings", "--limit", "7") == readings(range(7))
    messages = kafka.messages(topic_of(streams))
    places = {(json.loads(each.key())["gauge"], each.partition()) for each in messages}
    assert (len(places), len({partition for _, partition in places})) == (13, 4)
    assert by_gauge(json.loads(each.value()) for each in messages) == by_gauge(readings(range(300)))


def test_pages_follow_their_cursor(streams):
    streams.apply(KEYED)
    streams.put(readings(range(50)))
    found, target = [], "/v1/streams/readings/records"
    page = streams.service.get(target, limit=7)
    while page["records"]:
        found += page["records"]
        page = streams.service.get(target, limit=7, cursor=page["cursor"])
    assert (found, page["nextOffset"]) == (readings(range(50)), page["endOffset"])
    streams.service.refuses("Invalid", "GET", f"{target}?cursor=1.2")


def test_a_changed_key_is_told_to_both_its_partitions(streams, kafka):
    streams.apply(stream(key=["id"]))
    old, new = numbered([1, 2])
    streams.put([{"op": "c", "after": old}, {"op": "u", "before": old, "after": new}])
    assert final_table(streams.read()) == [new]
    told = [
        (each.key(), json.loads(each.value())["op"]) for each in kafka.messages(topic_of(streams))
    ]
    assert sorted(told) == [(b'{"id":1}', "c"), (b'{"id":1}', "d"), (b'{"id":2}', "c")]


def test_what_others_write_is_read_once_it_is_committed(streams, kafka):
    streams.apply(stream())
    streams.put(numbered([0]))
    streams.read()
    topic = topic_of(streams)
    kafka.send(topic, b'{"id": 1}', ending="abort")
    kafka.send(topic, b'{"id": 2}', ending="commit")
    until(lambda: pick(streams.read(), "id") == [0, 2], "the committed record")
    kafka.send(topic, b'{"id": "x"}', b'{"id": 3}')
    failed = until(
        lambda: streams.service.stepwell("stream", "read", "readings").stderr, "a failure"
    )
    assert "offset 6 of partition 0" in failed
    assert "field `id`" in failed
    streams.apply(stream(properties={"parse-error-policy": "IGNORE"}))
    until(lambda: pick(streams.read(), "id") == [0, 2, 3], "the record after it")


def test_the_topic_follows_the_stream(streams, kafka):
    def retention():
        asked = ConfigResource("topic", topic)
        return kafka.admin.describe_configs([asked])[asked].result()["retention.ms"].value

    streams.apply(stream(properties={"partition.count": "2"}))
    streams.put(numbered(range(9)))
    topic = topic_of(streams)
    assert (len(streams.read()), len(kafka.topics()[topic].partitions)) == (9, 2)
    assert "cannot be changed" in streams.refuses(stream(properties={"partition.count": "3"}))[1]
    streams.apply(stream(properties={"retention.ms": "7200000"}))
    until(lambda: retention() == "7200000", "the new retention")
    streams.service.post("/v1/streams/readings/clear", status=200)
    assert streams.read() == []
    until(lambda: kafka.messages(topic) == [], "Kafka to remove them")
    streams.service.delete("/v1/streams/readings")
    until(lambda: topic not in kafka.topics(), "the topic to go")


def test_sinks_pipelines_and_triggers_read_every_partition(streams, api):
    on_records = {"resources": ["stream"], "events": ["record"], "stream": "readings"}
    trigger = on_records | {"steps": [post("/${record.gauge}/${record.id}")]}
    config = {"restConfig": {"apiBase": api.url}, "triggers": [trigger]}
    streams.apply(KEYED, stream("copy", FIELDS))
    streams.put(readings([-1]))
    streams.apply(
        document("connector", "alerts", direction="publish", connectorConfig=config),
        sink({INTERVAL: "100 ms"}, start="latest"),
        pipeline("INSERT INTO copy SELECT * FROM readings WHERE id >= 0"),
    )
    for start in range(0, 60, 20):
        streams.put(readings(range(start, start + 20)))
    assert streams.catch_up()["metrics"]["records"] == 61
    assert streams.read("copy") == readings(range(60))
    streams.wait_until_delivered()
    assert streams.status()["metrics"]["records"] == 60
    assert json_in(streams.lake) == readings(range(60))
    until(lambda: len(api.paths) == 60, "a run for each record")
    called = (map(int, path.split("/")[1:]) for path in api.paths)
    assert by_gauge({"gauge": gauge, "id": id} for gauge, id in called) == by_gauge(
        readings(range(60))
    )


def test_records_wait_in_the_database_while_kafka_is_away(streams, kafka):
    streams.apply(KEYED)
    streams.put(readings(range(10)))
    streams.read()
    kafka.stop()
    try:
        streams.put(readings(range(10, 20)))
        assert streams.status("readings", "stream")["kafka"]["waiting"] == 10
    finally:
        kafka.start()
    until(lambda: streams.status("readings", "stream")["kafka"]["waiting"] == 0, "the relay")
    assert streams.read() == readings(range(20))


def test_a_stop_delivers_what_waits_for_a_topic_that_is_not_yet_open(streams, kafka):
    with kafka.frozen():
        streams.apply(stream(), sink())
        streams.put(numbered([1]))
        streams.service.terminate()
        until(lambda: "stopping" in streams.service.log, "the stop to begin")
    assert streams.service.wait() == 0
    assert json_in(streams.lake) == numbered([1])


def test_streams_stay_where_they_were_made(prepare, kafka):
    streams = Pipelines(prepare().start())
    streams.apply(stream("older"))
    streams.put(numbered([1]), "older")
    streams.service.stop()
    streams = Pipelines(prepare("--kafka", kafka.address).start())
    streams.apply(stream(), pipeline("INSERT INTO readings SELECT * FROM older", reads=["older"]))
    streams.catch_up()
    assert (streams.read(), "kafka" in streams.status("older", "stream")) == (numbered([1]), False)
    streams.service.stop()
    assert "`readings` is kept in Kafka; give --kafka" in prepare().fails_to_start()[1]


def test_the_operators_password_comes_from_a_file(prepare, kafka, stepwell):
    def service(password):
        options = [
            "security.protocol=SASL_SSL",
            f"sasl.username={USER}",
            f"sasl.password={password}",
        ]
        options.append(f"tls.broker.certificate=@{kafka.folder}/ca.pem")
        return prepare(
            "--kafka", kafka.at("SASL_SSL"), *(f"--kafka-option={each}" for each in options)
        )

    code, log = service(PASSWORD).fails_to_start()
    assert (code, "sasl.password=@FILE" in log, PASSWORD in log) == (2, True, False)
    stepwell.write("password", f"{PASSWORD}\r\n")
    streams = Pipelines(service("@password").start())
    streams.apply(stream())
    streams.put(numbered([1]))
    assert until(streams.read, "the record") == numbered([1])


def test_a_sink_spreads_over_hosts_and_stays_exactly_once_as_they_fail(host, kafka, database):
    hosts = [host("--kafka", kafka.address).start() for _ in range(3)]
    streams, lake = Pipelines(hosts[0]), sink({INTERVAL: "200 ms", FILE_SIZE: "2KB"})
    lake["spec"]["execution"]["task_count"] = 3
    streams.apply(KEYED, lake)

    def holders(pattern):
        with psycopg.connect(database) as connection:
            rows = connection.execute("SELECT host_id FROM duties WHERE id LIKE %s", [pattern])
            return {host_id for (host_id,) in rows}

    def relay_host():
        (held,) = until(lambda: holders("________-%"), "a relay")
        return next(each for each in hosts if (each.data / "host.id").read_text().strip() == held)

    until(lambda: len(holders("%/%")) == 3, "a task on each host")
    sent, stop = [], threading.Event()

    def load():
        for start in range(0, 40_000, 20):
            batch, key = readings(range(start, start + 20)), {"Idempotency-Key": str(start)}
            until(lambda batch=batch, key=key: is_stored(batch, key), "a host to take it")
            sent.extend(batch)
            if stop.wait(0.02):
                return

    def is_stored(batch, headers):
        try:
            return Pipelines(awake[-1]).put(batch, headers=headers)
        except (OSError, AssertionError):
            return False

    def go_on():
        before = len(sent)
        until(lambda: len(sent) > before + 200, "more records")

    awake, loading = list(hosts), threading.Thread(target=load)
    loading.start()
    try:
        for _ in range(4):
            go_on()
            relay_host().crash_and_restart()
        go_on()
        frozen = relay_host()
        awake.remove(frozen)
        go_on()
        frozen.child.send_signal(signal.SIGSTOP)
        until(lambda: relay_host() is not frozen, "another host to take the relay")
        go_on()
        frozen.child.send_signal(signal.SIGCONT)
        go_on()
    finally:
        stop.set()
        loading.join()
    streams.wait_until_delivered()
    assert json_in(streams.lake) == sent
    stored = (json.loads(each.value()) for each in kafka.messages(topic_of(streams)))
    assert by_gauge(stored) == by_gauge(sent)


RULES = {
    "before its commit": "lane_states ADD CONSTRAINT refused CHECK (length(state) = 0)",
    "after its commit": "stream_extents ADD CONSTRAINT refused CHECK (first_offset <= 1)",
}


@pytest.mark.parametrize("rule", RULES.values(), ids=RULES)
def test_a_transaction_in_doubt_is_neither_lost_nor_repeated(host, kafka, database, rule):
    """The database refuses one of the relay's writes, which is all that a crash there leaves."""
    streams = Pipelines(host("--kafka", kafka.address).start())
    streams.apply(KEYED)
    streams.put(readings([0]))
    streams.read()
    with psycopg.connect(database, autocommit=True) as connection:
        connection.execute(f"ALTER TABLE {rule}")
        streams.put(readings(range(1, 30)))
        until(lambda: streams.service.log.count("refused") >= 2, "two tries")
        streams.service.kill()
        connection.execute(f"ALTER TABLE {rule.split()[0]} DROP CONSTRAINT refused")
    streams.service.start()
    until(lambda: streams.status("readings", "stream")["kafka"]["waiting"] == 0, "the relay")
    assert streams.read() == readings(range(30))
