"""The same query and input on Flink and here: as a pipeline whose input comes in parts, and as a preview."""

import pytest

from support.samples import tables_in
from support.tables import bare_type, comparable

TEN = "INTERVAL '10' SECOND"
BOUNDS = "window_start, window_end"
TOTALS = "COUNT(*) AS n, COUNT(level) AS known, SUM(level) AS total, AVG(level) AS mean, MIN(site) AS least, MAX(depth) AS most, SUM(price) AS paid, AVG(price) AS usual, COUNT(DISTINCT gauge) AS kinds"
SITE = "COALESCE(site, '-')"
NEAR = "r.gauge = a.gauge AND a.at_time BETWEEN r.at_time - INTERVAL '4' SECOND AND r.at_time + INTERVAL '7' SECOND"


def windows(kind, table="unruly"):
    return f"TABLE({kind}(TABLE {table}, DESCRIPTOR(at_time), {TEN}))"


def over(frame, order="at_time"):
    return f"SELECT id, COUNT(*) OVER w AS n, SUM(level) OVER w AS total, MIN(depth) OVER w AS least, AVG(price) OVER w AS mean FROM unruly WINDOW w AS (PARTITION BY site ORDER BY {order} {frame})"


def ranked(table, partition, order, limit, columns):
    return f"SELECT {columns} FROM (SELECT *, ROW_NUMBER() OVER (PARTITION BY {partition} ORDER BY {order}) AS place FROM {table}) WHERE place <= {limit}"


APPENDING = {
    "filter": "SELECT id, site, doubled, level + gauge AS total FROM readings WHERE level > 20 AND site <> 'quay' OR depth IS NULL",
    "subquery": "SELECT big.id, big.half FROM (SELECT id, level / 2 AS half FROM readings WHERE level > 9) AS big WHERE half < 70",
    "with": "WITH deep AS (SELECT id, depth FROM readings WHERE depth > 100), shallow AS (SELECT id FROM deep WHERE depth < 300) SELECT * FROM shallow",
    "union all": "SELECT id, level, site FROM readings UNION ALL SELECT gauge, id, 'alarm' FROM alarms",
    "unnest of values": "SELECT id, tag FROM readings CROSS JOIN UNNEST(tags) AS t (tag)",
    "unnest of rows": "SELECT id, part.kind, part.size FROM readings CROSS JOIN UNNEST(parts) AS part WHERE part.kind = 'p'",
    "unnest of a map": "SELECT id, k, v FROM readings, UNNEST(counts) AS t (k, v)",
    "left unnest": "SELECT id, kind FROM readings LEFT JOIN UNNEST(parts) AS t (kind, size) ON TRUE",
    "numbered unnest": "SELECT id, tag, n FROM readings CROSS JOIN UNNEST(tags) WITH ORDINALITY AS t (tag, n)",
    "rows with their windows": f"SELECT id, {BOUNDS}, window_time FROM {windows('TUMBLE')}",
    "tumble": f"SELECT {BOUNDS}, site, {TOTALS} FROM {windows('TUMBLE')} GROUP BY {BOUNDS}, site",
    # With an aggregate, Flink drops records that are on time.
    "tumble with an offset": f"SELECT id, {BOUNDS} FROM TABLE(TUMBLE(TABLE unruly, DESCRIPTOR(at_time), {TEN}, INTERVAL '3' SECOND))",
    "some windows": f"SELECT {BOUNDS}, COUNT(*) FILTER (WHERE level > 50) AS n FROM {windows('TUMBLE')} GROUP BY {BOUNDS} HAVING COUNT(*) > 5",
    "hop": f"SELECT {BOUNDS}, site, {TOTALS} FROM TABLE(HOP(TABLE unruly, DESCRIPTOR(at_time), INTERVAL '2' SECOND, {TEN})) GROUP BY {BOUNDS}, site",
    "cumulate": f"SELECT {BOUNDS}, site, {TOTALS} FROM TABLE(CUMULATE(TABLE unruly, DESCRIPTOR(at_time), INTERVAL '5' SECOND, INTERVAL '20' SECOND)) GROUP BY {BOUNDS}, site",
    "session": f"SELECT {BOUNDS}, site, {TOTALS} FROM TABLE(SESSION(TABLE unruly PARTITION BY site, DESCRIPTOR(at_time), INTERVAL '3' SECOND)) GROUP BY {BOUNDS}, site",
    "older tumble": f"SELECT TUMBLE_START(at_time, {TEN}) AS began, site, SUM(level) AS total FROM unruly GROUP BY TUMBLE(at_time, {TEN}), site",
    "older hop": f"SELECT HOP_END(at_time, INTERVAL '4' SECOND, {TEN}) AS ended, COUNT(*) AS n FROM unruly GROUP BY HOP(at_time, INTERVAL '4' SECOND, {TEN})",
    "older session": "SELECT SESSION_START(at_time, INTERVAL '2' SECOND) AS began, site, COUNT(*) AS n FROM unruly GROUP BY site, SESSION(at_time, INTERVAL '2' SECOND)",
    "windows of windows": f"WITH fine AS (SELECT window_time AS at_time, site, SUM(level) AS total FROM {windows('TUMBLE')} GROUP BY {BOUNDS}, window_time, site) SELECT {BOUNDS}, MAX(total) AS most FROM TABLE(TUMBLE(TABLE fine, DESCRIPTOR(at_time), INTERVAL '1' MINUTE)) GROUP BY {BOUNDS}",
    "first in a window": ranked(
        windows("TUMBLE"), BOUNDS, "level DESC, id", 3, "id, window_end, place"
    ),
    "last in a window": ranked(windows("TUMBLE"), f"{BOUNDS}, site", "at_time DESC", 1, "id"),
    "window join": f"SELECT r.id, a.id AS alarm FROM (SELECT * FROM {windows('TUMBLE', 'readings')}) r JOIN (SELECT * FROM {windows('TUMBLE', 'alarms')}) a ON r.site = a.site AND r.window_start = a.window_start AND r.window_end = a.window_end",
    "inner join": "SELECT r.id, a.id AS alarm FROM readings r JOIN alarms a ON r.gauge = a.gauge AND r.site = a.site AND r.level > a.level + 90",
    "interval join": f"SELECT r.id, a.id AS alarm FROM readings r, alarms a WHERE {NEAR}",
    "left interval join": f"SELECT r.id, a.id AS alarm FROM readings r LEFT JOIN alarms a ON {NEAR}",
    "full interval join": f"SELECT r.id, a.id AS alarm FROM readings r FULL JOIN alarms a ON {NEAR}",
    "in": "SELECT id FROM readings WHERE level IN (SELECT id FROM alarms WHERE site = 'quay')",
    "exists": "SELECT id FROM readings r WHERE EXISTS (SELECT 1 FROM alarms a WHERE a.level = r.level)",
    "lag": "SELECT id, LAG(level) OVER w AS earlier, LAG(id, 2, CAST(-1 AS BIGINT)) OVER w AS earliest FROM unruly WINDOW w AS (PARTITION BY gauge ORDER BY at_time)",
    "over all before": over(""),
    "over rows": over("ROWS BETWEEN 3 PRECEDING AND CURRENT ROW"),
    "over a range": over(f"RANGE BETWEEN {TEN} PRECEDING AND CURRENT ROW"),
    "over arrivals": over("ROWS BETWEEN 2 PRECEDING AND CURRENT ROW", "seen"),
    "first to arrive": ranked("unruly", "gauge, site", "seen", 1, "id"),
}

# Each with the key of the stream that it is written to.
UPDATING = {
    "group by": (f"SELECT {SITE} AS k, {TOTALS} FROM unruly GROUP BY {SITE}", "k"),
    "one group": (
        "SELECT 1 AS k, COUNT(*) AS n, STDDEV_POP(depth) AS spread, VAR_SAMP(depth) AS variance, SUM(DISTINCT level) AS total FROM readings",
        "k",
    ),
    "aggregates in order": (
        f"SELECT {SITE} AS k, FIRST_VALUE(level) AS early, LAST_VALUE(level) AS late, LISTAGG(CAST(gauge AS STRING), ';') AS listed, ARRAY_AGG(gauge) AS gathered FROM readings GROUP BY {SITE}",
        "k",
    ),
    "having": (
        "SELECT COALESCE(gauge, -1) AS k, SUM(level) AS total FROM readings GROUP BY gauge HAVING MOD(SUM(level), 2) = 0",
        "k",
    ),
    "groups of groups": (
        "SELECT n AS k, COUNT(*) AS levels, MAX(level) AS most FROM (SELECT level, COUNT(*) AS n FROM unruly GROUP BY level) GROUP BY n",
        "k",
    ),
    "distinct": (f"SELECT DISTINCT {SITE} AS k, COALESCE(gauge, -1) AS g FROM readings", "k g"),
    "union": ("SELECT COALESCE(level, 0) AS k FROM readings UNION SELECT rating FROM gauges", "k"),
    "except": ("SELECT id AS k FROM readings EXCEPT SELECT level FROM alarms", "k"),
    "intersect": ("SELECT gauge AS k FROM spares INTERSECT SELECT gauge FROM gauges", "k"),
    "filter of changes": (
        "SELECT gauge, UPPER(site) AS site, rating FROM spares WHERE weight > 3",
        "gauge",
    ),
    "groups of changes": (
        f"SELECT {SITE} AS k, COUNT(*) AS n, SUM(weight) AS total, AVG(rating) AS mean, MIN(rating) AS least, MAX(weight) AS most, COUNT(DISTINCT weight) AS kinds FROM spares GROUP BY {SITE}",
        "k",
    ),
    "left join": (
        "SELECT r.id, COALESCE(a.id, -1) AS alarm FROM readings r LEFT JOIN alarms a ON r.level = a.level AND a.depth > 99",
        "id alarm",
    ),
    "join with changes": (
        "SELECT r.id, g.site, g.rating FROM readings r JOIN gauges g ON r.gauge = g.gauge",
        "id",
    ),
    "left join with changes": (
        "SELECT r.id, g.site, g.rating FROM readings r LEFT JOIN gauges g ON r.gauge = g.gauge AND g.weight > 2",
        "id",
    ),
    "join of changes": (
        "SELECT s.gauge, g.gauge AS other, s.rating - g.rating AS gap FROM spares s JOIN gauges g ON s.site = g.site",
        "gauge other",
    ),
    "full join of changes": (
        "SELECT COALESCE(s.gauge, -1) AS spare, COALESCE(g.gauge, -1) AS other FROM spares s FULL JOIN gauges g ON s.weight = g.weight",
        "spare other",
    ),
    "right join of changes": (
        "SELECT s.gauge, g.rating FROM gauges g RIGHT JOIN spares s ON s.gauge = g.gauge",
        "gauge",
    ),
    "join and group": (
        "SELECT g.gauge, SUM(r.level * g.weight) AS total FROM readings r JOIN gauges g ON r.site = g.site GROUP BY g.gauge",
        "gauge",
    ),
    "not exists": (
        "SELECT id FROM readings r WHERE NOT EXISTS (SELECT 1 FROM gauges g WHERE g.gauge = r.gauge)",
        "id",
    ),
    "above the mean": (
        "SELECT id FROM readings WHERE level > (SELECT AVG(level) FROM alarms)",
        "id",
    ),
    "last in time": (
        ranked("readings", "gauge", "at_time DESC", 1, "COALESCE(gauge, -1) AS k, id"),
        "k",
    ),
    "first in time": (
        ranked("readings", "gauge", "at_time", 1, "COALESCE(gauge, -1) AS k, id"),
        "k",
    ),
    "last to arrive": (ranked("unruly", "site", "seen DESC", 1, f"{SITE} AS k, id"), "k"),
    "top three": (
        ranked("unruly", "site", "level DESC, id", 3, f"{SITE} AS k, place, id"),
        "k place",
    ),
    "top with nulls": (ranked("unruly", "site", "depth, id DESC", 4, "id, depth"), "id"),
    "top of changes": (
        ranked("spares", "site", "rating DESC", 2, f"{SITE} AS k, place, gauge"),
        "k place",
    ),
}

CASES = {name: (query, "") for name, query in APPENDING.items()} | UPDATING


@pytest.mark.parametrize("name", CASES)
def test_a_query_gives_flinks_result(flink, pipelines, name):
    query, key = CASES[name]
    tables = tables_in(query)
    types, rows = flink.run(tables, query)
    expected = comparable(rows, types)
    assert expected

    bare = {column: bare_type(each) for column, each in types.items()}
    assert comparable(pipelines.run(tables, query, bare, key.split() or None), types) == expected
    preview = pipelines.preview(query)
    assert comparable(preview["records"], types) == expected
    inferred = preview["stream"]["spec"]["schema_v2"]["fields"]
    assert {each["name"]: bare_type(each["type"]) for each in inferred} == bare
