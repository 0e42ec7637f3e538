"""A kill changes no result."""

import random

import pytest

from support.pipelines import pipeline, result_table
from support.samples import changes, events
from support.tables import comparable, final_table

pytestmark = [pytest.mark.any_database, pytest.mark.kafka]

TABLES = {"readings": events(11, 6000, 20_000), "gauges": changes(12, 1500, 12)}
WINDOWS = "DESCRIPTOR(at_time), INTERVAL '20' SECOND"
QUERIES = {
    "window": (
        "SELECT window_end, site, COUNT(DISTINCT level) AS n "
        f"FROM TABLE(HOP(TABLE readings, {WINDOWS}, "
        "INTERVAL '2' MINUTE)) GROUP BY window_start, window_end, site",
        None,
    ),
    "session": (
        "SELECT window_end, COUNT(*) AS n "
        f"FROM TABLE(SESSION(TABLE readings PARTITION BY gauge, {WINDOWS})) "
        "GROUP BY window_start, window_end, gauge",
        None,
    ),
    "join": (
        "SELECT id, rating FROM readings r LEFT JOIN gauges g ON r.gauge = g.gauge AND weight > 2",
        ["id"],
    ),
    "aggregate": (
        "SELECT id % 97 AS k, COUNT(*) AS n, SUM(price) AS paid FROM readings GROUP BY id % 97",
        ["k"],
    ),
    "over": (
        "SELECT id, SUM(level) OVER (PARTITION BY site ORDER BY at_time "
        "RANGE INTERVAL '9' SECOND PRECEDING) AS total FROM readings",
        None,
    ),
    "top": (
        "SELECT id, place FROM (SELECT id, ROW_NUMBER() OVER (PARTITION BY site "
        "ORDER BY level, id) AS place FROM readings) WHERE place <= 5",
        ["id"],
    ),
}


@pytest.mark.parametrize("name", QUERIES)
def test_a_result_is_that_of_a_run_with_no_kill(pipelines, name):
    (query, key), dice = QUERIES[name], random.Random(name)
    tables = {each: table for each, table in TABLES.items() if each in query}
    pipelines.create(tables)
    fields = pipelines.preview(query, limit=0)["stream"]["spec"]["schema_v2"]["fields"]
    types = {field["name"]: field["type"].removesuffix(" NOT NULL") for field in fields}
    pipelines.create({"result": result_table(types, key)})
    pipelines.apply(pipeline(f"INSERT INTO result {query}", reads=tables))
    states = []

    def kill():
        # Some kills meet a step or its commit, and the others state that is stored.
        if dice.random() < 0.5:
            states.append(pipelines.catch_up()["metrics"]["state_bytes"])
        else:
            for _ in range(dice.randrange(8)):
                pipelines.state()
        pipelines.service.crash_and_restart(blames_tasks=False)

    pipelines.fill(tables, 10, kill)
    metrics = pipelines.catch_up()["metrics"]
    assert max(states) > 0
    assert metrics["records"] == sum(len(table.records) for table in tables.values())

    # Not a preview, whose ten seconds may not be enough on busy cores.
    pipelines.create({"unharmed": result_table(types, key)})
    pipelines.apply(pipeline(f"INSERT INTO unharmed {query}", "unkilled", reads=tables))
    pipelines.catch_up("unkilled")
    rows, expected = (
        final_table(each) if key else each for each in map(pipelines.read, ["result", "unharmed"])
    )
    assert rows
    assert comparable(rows, types) == comparable(expected, types)
