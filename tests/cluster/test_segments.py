"""On PostgreSQL, large payloads are written before their commit, and under no lock."""

from concurrent.futures import ThreadPoolExecutor

import psycopg
import pytest

from support.service import until
from support.streams import Streams, lines, noise, stream

# Every exclusive write takes it.
FIRST_LOCK = 8319385945692728428
RECORDS = [noise(1_200_000, seed) for seed in range(3)]


@pytest.fixture
def streams(host):
    streams = Streams(host(lease=3600).start())
    streams.apply(stream(), stream("other"))
    return streams


@pytest.fixture
def sql(database):
    with psycopg.connect(database, autocommit=True) as connection:
        yield connection.execute


def staged(sql):
    return sql("SELECT COUNT(*) FROM segment_bytes WHERE staged_at IS NOT NULL").fetchone()[0]


def test_the_bytes_are_stored_apart_and_go_with_their_records(streams, sql):
    streams.put(RECORDS)
    assert streams.read() == RECORDS
    assert (sql("SELECT SUM(length(sealed)) FROM stream_batches").fetchone(), staged(sql)) == (
        (0,),
        0,
    )
    streams.service.post("/v1/streams/readings/clear", status=200)
    assert sql("SELECT name FROM segment_bytes UNION SELECT name FROM segments").fetchall() == []


def test_bytes_that_wait_too_long_are_removed_and_their_write_fails(streams, sql, database):
    with ThreadPoolExecutor() as pool, psycopg.connect(database) as other:
        other.execute("SELECT pg_advisory_xact_lock(%s)", [FIRST_LOCK])
        target = "/v1/streams/readings/records"
        put = pool.submit(streams.service.request, "POST", target, lines(RECORDS))
        until(lambda: staged(sql), "the bytes to be stored while the commit waits")
        sql("DELETE FROM segment_bytes WHERE start = 0")
    assert (put.result().status_code, streams.count()) == (500, 0)

    streams.service.delete("/v1/streams/other")
    assert staged(sql) > 0
    sql("UPDATE segment_bytes SET staged_at = staged_at - 3601")
    streams.service.post("/v1/streams/readings/clear", status=200)
    assert staged(sql) == 0
