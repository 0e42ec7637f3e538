"""SQL is checked when it is applied."""

import pytest
import yaml

from support.pipelines import pipeline
from support.samples import TABLES
from support.streams import stream
from support.tables import Table, computed

pytestmark = pytest.mark.any_database

STREAMS = [
    TABLES["readings"].document("readings"),
    TABLES["gauges"].document("gauges"),
    stream("out", {"n": "INT"}),
]
INTO = "INSERT INTO out\n"
# The query, the text at the place that is named, and part of the message.
WRONG = [
    ("SELECT levle FROM readings", "levle", "there is no column `levle`; did you mean `level`?"),
    ("SELECT level FROM reading", "reading", "there is no stream `reading`"),
    ("SELECT parts[1].sise FROM readings", "sise", "this row has no field `sise`"),
    (
        "SELECT gauge FROM readings JOIN gauges ON level = rating",
        "gauge FROM",
        "more than one table",
    ),
    ("SELECT site FROM readings", "site", "is STRING, which does not fit `n` of `out`, a INT"),
    ("SELECT id FROM readings", "id", "is BIGINT, which does not fit"),
    ("SELECT level, gauge FROM readings", "out", "the query has 2 columns, and `out` takes 1"),
    (
        "SELECT MAX(level) FROM readings",
        "out",
        "updates its results, and `out` is an append stream",
    ),
    ("SELECT rating FROM gauges", "out", "a change stream updates its results"),
    (
        "SELECT r.level FROM readings r LEFT JOIN readings s ON r.id = s.gauge",
        "out",
        "an outer join updates",
    ),
    ("SELECT CHAR_LENGHT(site) FROM readings", "CHAR_LENGHT", "did you mean CHAR_LENGTH?"),
    ("SELECT level + site FROM readings", "level + site", "cannot take (INT, STRING)"),
    ("SELECT CAST(at_time AS INT) FROM readings", "CAST", "TIMESTAMP(3) cannot be cast to INT"),
    ("SELECT level FROM readings WHERE REGEXP(site, '(')", "REGEXP", "no regular expression"),
    ("SELECT level FROM readings WHERE", None, "the SQL ends"),
    ('SELECT level FROM readings WHERE site = "quay"', '"quay"', "double quotes"),
    ("SELECT level FROM readings ORDER BY level", "level", "ORDER BY is not supported"),
    ("SELECT level FROM readings LIMIT 3", "LIMIT", "a limit on rows is not supported"),
    ("SELECT level FROM readings JOIN gauges USING (gauge)", "gauges", "this kind of join"),
    (
        "SELECT level FROM readings MATCH_RECOGNIZE (PATTERN (a))",
        "MATCH_RECOGNIZE",
        "is not supported",
    ),
    (
        "SELECT level FROM readings WHERE id NOT IN (SELECT gauge FROM gauges)",
        "IN (",
        "write NOT EXISTS",
    ),
    ("SELECT LEAD(level) OVER (ORDER BY at_time) FROM readings", "LEAD", "is not supported"),
    ("SELECT SUM(level) OVER (ORDER BY id) FROM readings", "id)", "needs a time attribute"),
    ("SELECT SUM(level) FROM readings GROUP BY ROLLUP (site)", None, "not supported"),
    (
        "SELECT level FROM TABLE(TUMBLE(TABLE readings, DESCRIPTOR(at_time), INTERVAL '1' MONTH))",
        "TUMBLE",
        "no windows of TUMBLE",
    ),
    ("SELECT level FROM TABLE(to_change(readings))", "to_change", "give it a `partition_key`"),
    ("SELECT n FROM out", "out", "would read what it writes"),
    ("SELECT level FROM readings; SELECT 1", "SELECT 1", "the end of the one statement"),
    (f"SELECT {'(' * 5000}1{')' * 5000} FROM readings", None, "nests too deeply"),
    (f"SELECT {' + '.join(['level'] * 5000)} FROM readings", None, "nests more than 300 deep"),
    (f"SELECT {', '.join(['1'] * 20_000)} FROM readings", None, "more than 20,000 words"),
]


@pytest.mark.parametrize(("query", "place", "message"), WRONG, ids=[each[0][:60] for each in WRONG])
def test_wrong_sql_is_refused_with_its_place(pipelines, query, place, message):
    pointer, told = pipelines.refuses(*STREAMS, pipeline(INTO + query, reads=()))
    assert pointer == "/documents/3/spec/sql"
    assert message in told
    assert place is None or f"of the SQL (`{place}" in told
    assert pipelines.service.items("/v1/streams") == []


def test_validate_checks_sql_against_the_streams_beside_it(stepwell):
    path = stepwell.folder / "all.yaml"
    path.write_text(yaml.safe_dump_all([*STREAMS, pipeline(INTO + "SELECT  levle FROM readings")]))
    result = stepwell("validate", path)
    assert (result.code, "line 2, column 9 of the SQL" in result.output) == (2, True)


@pytest.mark.parametrize(
    ("table", "message"),
    [
        (
            Table({"n": "INT", "more": computed("m + 1")}),
            "in the field `more` of `bad`, there is no column `m`",
        ),
        (
            Table({"n": "INT", "m": computed("n")}, watermark=("m", "m")),
            "the watermark of `bad` is on INT",
        ),
    ],
)
def test_a_streams_own_expressions_are_checked(pipelines, table, message):
    assert message in pipelines.refuses(table.document("bad"))[1]


def test_a_stream_that_a_pipeline_reads_is_not_deleted_or_broken(pipelines):
    pipelines.apply(*STREAMS, pipeline(INTO + "SELECT doubled FROM readings"))
    assert "work" in pipelines.service.refuses("Conflict", "DELETE", "/v1/streams/out")["message"]
    fields = {name: each for name, each in TABLES["readings"].fields.items() if name != "doubled"}
    answer = pipelines.service.request(
        "POST", "/v1/apply", {"documents": [stream("readings", fields)]}
    )
    assert (answer.ok, "`work`" in answer.text) == (False, True), answer.text
