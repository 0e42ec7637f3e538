"""Positions, state, versions, snapshots and limits."""

import json

import pytest

from support.pipelines import pipeline
from support.samples import moment
from support.service import pick, until
from support.streams import numbered, stream
from support.tables import Table, computed, final_table

pytestmark = pytest.mark.kafka

COPY = "INSERT INTO copies SELECT * FROM readings"
TOTALS = "INSERT INTO totals SELECT COALESCE(message, ''), SUM(id) FROM readings GROUP BY message"


@pytest.fixture(autouse=True)
def _streams(pipelines):
    totals = stream("totals", {"message": "STRING NOT NULL", "total": "BIGINT"}, ["message"])
    pipelines.apply(stream(), stream("copies"), totals)


def add(pipelines, *numbers, name="work"):
    pipelines.put(numbered(numbers, message="all"))
    pipelines.catch_up(name)


def total(pipelines):
    return [each["after"] for each in pipelines.read("totals")][-1]["total"]


@pytest.mark.parametrize(("reads", "copied"), [((), [2]), (["readings"], [1, 2])])
def test_it_starts_at_the_end_unless_told_otherwise(pipelines, reads, copied):
    pipelines.put(numbered([1]))
    pipelines.apply(pipeline(COPY, reads=reads))
    add(pipelines, 2)
    assert pick(pipelines.read("copies"), "id") == copied


@pytest.mark.any_database
def test_an_update_has_the_old_row_and_the_new(pipelines):
    pipelines.apply(pipeline(TOTALS))
    add(pipelines, 1)
    add(pipelines, 2)
    first, second = ({"message": "all", "total": number} for number in (1, 3))
    assert pipelines.read("totals") == [
        {"op": "c", "before": None, "after": first},
        {"op": "u", "before": first, "after": second},
    ]


@pytest.mark.any_database
def test_to_append_gives_a_change_streams_envelopes(pipelines):
    sql = "INSERT INTO copies SELECT after.total, op FROM TABLE(to_append(totals))"
    pipelines.apply(pipeline(TOTALS), pipeline(sql, "audit", ["totals"]))
    add(pipelines, 1)
    add(pipelines, 2)
    pipelines.catch_up("audit")
    assert pick(pipelines.read("copies"), "id", "message") == [(1, "c"), (3, "u")]


def test_state_outlasts_a_stop_and_not_a_reset(pipelines, stepwell):
    pipelines.apply(pipeline(TOTALS, reads=()))
    add(pipelines, 5)
    assert stepwell("pipeline", "reset-state", "work").code != 0
    pipelines.halt()
    pipelines.put(numbered([6], message="all"))
    pipelines.control("activate")
    add(pipelines, 7)
    assert total(pipelines) == 18
    pipelines.halt()
    assert stepwell("pipeline", "reset-state", "work").code == 0
    pipelines.control("activate")
    add(pipelines, 1)
    assert total(pipelines) == 1


def test_a_snapshot_holds_state_and_positions(pipelines, stepwell):
    pipelines.apply(pipeline(TOTALS))
    add(pipelines, 5)
    snapshot = stepwell("pipeline", "snapshot", "create", "work").stdout.strip()
    add(pipelines, 6)
    pipelines.halt()
    pipelines.apply(pipeline(TOTALS, "again", reads=(), initial_snapshot_id=snapshot))
    add(pipelines, 100, name="again")
    assert (total(pipelines), pipelines.state("again")["metrics"]["records"]) == (111, 2)
    listed = stepwell("pipeline", "snapshot", "list", "work", "--json").json
    assert pick(listed, "snapshotId") == [snapshot]
    assert stepwell("pipeline", "snapshot", "delete", "work", snapshot).code == 0
    refused = stepwell("pipeline", "activate", "work", "--force", "--snapshot-id", snapshot)
    assert (refused.code, "there is no snapshot" in refused.output) == (2, True)


def test_a_new_version_waits_for_activation_and_keeps_the_state(pipelines, stepwell):
    def versions():
        status = pipelines.state()
        return status["active_version"], status["latest_version"]

    pipelines.apply(pipeline(TOTALS))
    add(pipelines, 5)
    assert stepwell("pipeline", "update", "work", TOTALS.replace("(id)", "(id) * 10")).code == 0
    add(pipelines, 1)
    assert (versions(), total(pipelines)) == ((1, 2), 6)
    assert stepwell("pipeline", "activate", "work").code == 0
    add(pipelines, 1)
    assert (versions(), total(pipelines)) == ((2, 2), 70)
    assert stepwell("pipeline", "activate", "work", "--version", "1").code == 0
    add(pipelines, 1)
    assert (versions(), total(pipelines)) == ((1, 2), 8)
    assert pick(stepwell("pipeline", "versions", "work", "--json").json, "version") == [1, 2]


def test_a_query_that_the_state_does_not_fit_is_refused(pipelines):
    pipelines.apply(pipeline(TOTALS))
    add(pipelines, 5)
    changed = {"documents": [pipeline(TOTALS.replace("SUM", "MAX"))]}
    assert (
        "reset-state"
        in pipelines.service.refuses("Conflict", "POST", "/v1/apply", changed)["message"]
    )
    add(pipelines, 1)
    assert total(pipelines) == 6


def test_a_record_that_fails_stops_it_until_its_sql_is_mended(pipelines):
    sql = "INSERT INTO copies SELECT COALESCE(CAST(message AS BIGINT), 0), message FROM readings"
    pipelines.apply(pipeline(sql))
    pipelines.put([{"id": 1, "message": "12"}, {"id": 2, "message": "twelve"}])
    assert "'twelve' is no BIGINT; use TRY_CAST" in pipelines.failure()["message"]
    pipelines.apply(pipeline(sql.replace("CAST", "TRY_CAST")))
    until(lambda: pipelines.count("copies"), "the records")
    assert pick(pipelines.read("copies"), "id") == [12, 0]


@pytest.mark.any_database
def test_late_records_are_counted(pipelines):
    timed = Table({"at": "TIMESTAMP(3)"}, watermark=("at", "`at` - INTERVAL '1' SECOND"))
    timed.records = [{"at": moment(time)} for time in (0, 10_500, 9000, 11_000, 9500, 30_000)]
    query = (
        "SELECT COUNT(*) AS n FROM TABLE(TUMBLE(TABLE timed, DESCRIPTOR(`at`), "
        "INTERVAL '10' SECOND)) GROUP BY window_start, window_end"
    )
    assert pipelines.run({"timed": timed}, query, {"n": "BIGINT"}) == [{"n": 2}, {"n": 2}]
    metrics = pipelines.state()["metrics"]
    assert (metrics["late_records"], metrics["records_out"]) == (1, 2)
    assert metrics["watermark"].startswith("2026-02-28T23:58:29")
    assert pipelines.service.metric("stepwell_pipeline_late_records", name="work") == 1


@pytest.mark.any_database
def test_a_window_in_processing_time_closes_with_no_further_record(pipelines):
    clocked = Table({"id": "INT", "seen": computed("PROCTIME()")}, [{"id": 1}])
    query = (
        "SELECT COUNT(*) FROM TABLE(TUMBLE(TABLE clocked, DESCRIPTOR(seen), "
        "INTERVAL '0.2' SECOND)) GROUP BY window_start, window_end"
    )
    pipelines.run({"clocked": clocked}, query, {"n": "BIGINT"})
    assert until(lambda: pipelines.read("result"), "the window") == [{"n": 1}]


def test_state_is_dropped_after_its_time_to_live(pipelines):
    pipelines.apply(pipeline(TOTALS, properties={"table.exec.state.ttl": "300 ms"}))
    add(pipelines, 5)
    until(lambda: pipelines.state()["metrics"]["state_bytes"] == 0, "the state to expire")
    add(pipelines, 1)
    assert total(pipelines) == 1


@pytest.mark.any_database
def test_one_that_outgrows_its_budget_says_so_and_harms_nothing_else(pipelines):
    hoard = "INSERT INTO totals SELECT 'all', COUNT(DISTINCT REPEAT(message, 200000)) FROM readings"
    pipelines.apply(pipeline(hoard, task_size="S"), pipeline(COPY, "copy"))
    pipelines.put(numbered(range(1000, 1200)))
    error = pipelines.failure()
    assert (error["code"], "256 MiB; raise `task_size`" in error["message"]) == (
        "OutOfMemory",
        True,
    )
    assert pipelines.catch_up("copy")["metrics"]["records_out"] == 200
    pipelines.control("activate", taskSize="M")
    until(lambda: pipelines.state()["metrics"]["lag"] == 0, "it to go on")
    assert final_table(pipelines.read("totals")) == [{"message": "all", "total": 200}]


def test_a_preview_makes_nothing_and_infers_a_stream_that_fits(pipelines, stepwell):
    pipelines.put(numbered(range(5)))
    sql = "INSERT INTO odd SELECT id % 2 AS side, AVG(id) AS mean FROM readings GROUP BY id % 2"
    shown = stepwell("pipeline", "preview", "-", stdin=f"\ufeff{sql};\r\n").stdout.splitlines()
    assert sorted(pick(map(json.loads, shown), "side", "mean")) == [(0, 2), (1, 2)]
    assert stepwell("pipeline", "preview", COPY, "--limit", "2").stdout.count("\n") == 2
    assert pipelines.service.items("/v1/pipelines") == []
    assert (
        stepwell("apply", "-", stdin=stepwell("pipeline", "preview", sql, "--schema").stdout).code
        == 0
    )
    assert stepwell("pipeline", "create", "--name", "work", sql).code == 0
    assert stepwell("pipeline", "activate", "work", "--start-position", "earliest").code == 0
    pipelines.catch_up()
    assert len(final_table(pipelines.read("odd"))) == 2
