"""A changed query goes on from its state only if that still means the same."""

import tarfile
from pathlib import Path

import pytest

from support.pipelines import Pipelines, pipeline
from support.samples import moment
from support.service import pick
from support.streams import numbered, stream
from support.tables import Table, computed, final_table

pytestmark = pytest.mark.any_database

RELEASED = Path(__file__).parents[2] / "released-data/0.1.0.tar.xz"
COUNT = "INSERT INTO counts SELECT id, COUNT(*) FROM readings GROUP BY id"


def windows(minutes, value="n", result="SUM({})"):
    return (
        f"INSERT INTO sums SELECT {result.format(value)} FROM TABLE(TUMBLE(TABLE readings, "
        f"DESCRIPTOR(`at`), INTERVAL '{minutes}' MINUTE)) GROUP BY window_start, window_end"
    )


def readings(scaled="n * 2", watermark=("at", "`at`")):
    times = {"at": "TIMESTAMP(3)", "sent": "TIMESTAMP(3)"}
    fields = times | {"n": "INT", "scaled": computed(scaled)}
    return Table(fields, watermark=watermark).document("readings")


def put(pipelines, **by_minute):
    """`m3=4` is the value 4 in the fourth minute of an hour."""
    times = {name: moment(120_000 + 60_000 * int(name[1:])) for name in by_minute}
    pipelines.put(
        [{"at": times[name], "sent": times[name], "n": n} for name, n in by_minute.items()]
    )


def sums(pipelines):
    pipelines.catch_up()
    return pick(pipelines.read("sums"), "total")


def refused(pipelines, *documents):
    body = {"documents": documents}
    return pipelines.service.refuses("Conflict", "POST", "/v1/apply", body)["message"]


def refused_activation(pipelines, **body):
    target = "/v1/pipelines/work/activate"
    return pipelines.service.refuses("Conflict", "POST", target, body)["message"]


@pytest.fixture
def running(pipelines):
    """With 1 in its first window."""

    def start(sql):
        pipelines.apply(readings(), stream("sums", {"total": "INT"}), pipeline(sql))
        put(pipelines, m0=1)
        assert sums(pipelines) == []

    return start


def test_longer_windows_are_refused_until_the_state_is_reset(pipelines, running):
    running(windows(1))
    assert refused(pipelines, pipeline(windows(5))) == (
        "the pipeline `work` cannot go on: its state is of a query with the windows "
        "`TUMBLE(at, 1 min)`, and this one has `TUMBLE(at, 5 min)`; "
        "deactivate it, and run `stepwell pipeline reset-state work` first"
    )
    pipelines.halt()
    pipelines.apply(pipeline(windows(5), active=False))
    pipelines.service.crash_and_restart()
    assert "TUMBLE(at, 5 min)" in refused_activation(pipelines)
    put(pipelines, m1=2, m2=4, m9=0)
    pipelines.control("activate", force=True)
    assert sums(pipelines) == [7]


def test_what_is_computed_from_the_state_may_change(pipelines, running):
    running(windows(5))
    pipelines.apply(pipeline(windows(5, result="sum( `{}` ) * 10 AS tenfold")))
    put(pipelines, m1=2, m2=4, m9=0)
    assert sums(pipelines) == [70]


def test_one_that_has_had_no_record_may_change_in_any_way(pipelines):
    pipelines.apply(readings(), stream("sums", {"total": "INT"}), pipeline(windows(1)))
    pipelines.catch_up()
    pipelines.apply(pipeline(windows(5)))
    put(pipelines, m0=1, m1=2, m2=4, m9=0)
    assert sums(pipelines) == [7]


def test_a_streams_own_expressions_are_part_of_the_meaning(pipelines, running):
    running(windows(5, "scaled"))
    assert "`SUM(n * 2)`, and this one has `SUM(n * 3)`" in refused(pipelines, readings("n * 3"))
    by_sent = pipeline(windows(5, "scaled").replace("`at`", "sent"))
    assert "TUMBLE(sent, 5 min)" in refused(
        pipelines, readings(watermark=("sent", "sent")), by_sent
    )
    pipelines.halt()
    pipelines.apply(readings("n * 3"))
    assert "SUM(n * 3)" in refused_activation(pipelines)
    pipelines.apply(readings(watermark=("at", "`at` - INTERVAL '1' SECOND")))
    pipelines.control("activate")
    put(pipelines, m1=2, m9=0)
    assert sums(pipelines) == [6]


def test_an_earlier_version_and_a_snapshot_are_held_to_the_same_rule(pipelines, running):
    running(windows(1))
    snapshot = pipelines.service.post("/v1/pipelines/work/snapshots")["snapshotId"]
    pipelines.halt()
    pipelines.control("reset-state")
    pipelines.apply(pipeline(windows(5)))
    pipelines.catch_up()
    assert "this one has `TUMBLE(at, 1 min)`" in refused_activation(pipelines, version=1)
    other = pipeline(windows(5), "other", reads=(), initial_snapshot_id=snapshot)
    assert f"a start position in place of the snapshot `{snapshot}`" in refused(pipelines, other)
    pipelines.halt()
    told = refused_activation(pipelines, force=True, snapshotId=snapshot)
    assert "this one has `TUMBLE(at, 5 min)`" in told
    pipelines.control("activate", force=True, snapshotId=snapshot, version=1)
    put(pipelines, m0=2, m9=0)
    assert sums(pipelines) == [3]


def test_a_row_that_an_earlier_version_wrote_is_still_taken_back(pipelines):
    fields = {"id": "BIGINT NOT NULL", "message": "STRING"}
    totals = stream("totals", {"message": "STRING NOT NULL", "total": "BIGINT"}, ["message"])
    sql = "INSERT INTO totals SELECT COALESCE(message, ''), SUM(id) FROM readings GROUP BY message"
    pipelines.apply(stream("readings", fields, ["id"]), totals, pipeline(sql))
    (row,) = numbered([5])
    pipelines.put([{"op": "c", "after": row}])
    pipelines.catch_up()
    assert "primary key" in refused(pipelines, pipeline(sql.replace("''", "'none'")))
    pipelines.apply(pipeline(sql.replace("SUM(id)", "SUM(id) * 10")))
    pipelines.put([{"op": "d", "before": row}])
    pipelines.catch_up()
    assert pick(pipelines.read("totals"), "op") == ["c", "d"]


@pytest.mark.sqlite
def test_the_state_and_snapshots_of_the_first_release_are_protected(prepare, stepwell):
    with tarfile.open(RELEASED) as packed:
        packed.extractall(stepwell.folder / "opened", filter="data")
    flags = ("--buckets", "buckets", "--stream-retention-days=10000")
    pipelines = Pipelines(prepare(*flags, data=stepwell.folder / "opened/data").start())
    (snapshot,) = pick(pipelines.service.items("/v1/pipelines/work/snapshots"), "snapshotId")
    filtered = COUNT.replace("COUNT(*)", "COUNT(*) FILTER (WHERE id > 1)")
    assert "FILTER (WHERE id > 1)" in refused(pipelines, pipeline(filtered))
    from_snapshot = {"name": "other", "reads": (), "initial_snapshot_id": snapshot}
    assert "FILTER" in refused(pipelines, pipeline(filtered, **from_snapshot))
    pipelines.halt()
    pipelines.apply(pipeline(COUNT.replace("COUNT(*)", "count(*) AS n"), **from_snapshot))
    pipelines.put(numbered([2]))
    pipelines.catch_up("other")
    assert sorted(pick(final_table(pipelines.read("counts")), "id", "n")) == [(1, 1), (2, 2)]
