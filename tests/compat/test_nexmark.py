"""Nexmark's queries on Flink and here."""

import pytest

from support import nexmark
from support.flink import FlinkError, quoted
from support.reference import shared
from support.service import until
from support.tables import comparable

REFUSED = {
    6: "there is no column",
    13: "a temporal join is not supported",
    14: "there is no function COUNT_CHAR",
}


@pytest.fixture(scope="module")
def tables():
    return {"events": nexmark.source(nexmark.events(8000, per_second=100))}


def test_every_query_is_accounted_for():
    found = {int(path.stem[1:]) for path in (shared() / "corpus/nexmark").glob("q*.sql")}
    assert found == {*nexmark.COMPARED, *REFUSED, 12}


@pytest.mark.parametrize("number", nexmark.COMPARED)
def test_a_query_gives_flinks_result(flink, pipelines, tables, number):
    types, query = nexmark.query(number)
    if number == 23:
        # It joins each hot bidder's bids with all their auctions: 148,000 rows from all events.
        tables = {"events": nexmark.source(nexmark.events(1000, per_second=100))}
    _, rows = flink.run(tables, quoted(query), types)
    if number == 9:
        # Flink writes each new winner without taking back the one before.
        rows = {row["id"]: row for row in rows}.values()
    expected = comparable(rows, types)
    assert expected
    assert (
        comparable(pipelines.run(tables, query, types, nexmark.KEYS.get(number)), types) == expected
    )


def test_the_query_in_processing_time_counts_every_bid(pipelines, tables):
    """Its windows follow the clock, so no two runs have the same rows."""
    types, query = nexmark.query(12)
    pipelines.run(tables, query, types)
    bids = sum(record["event_type"] == 2 for record in tables["events"].records)
    until(lambda: sum(row["bid_count"] for row in pipelines.read("result")) == bids, "the windows")


@pytest.mark.parametrize(("number", "reason"), REFUSED.items())
def test_a_query_that_does_not_run_says_why(pipelines, number, reason):
    pipelines.create({"events": nexmark.source()})
    error = pipelines.service.refuses(
        "Invalid", "POST", "/v1/previews", {"sql": nexmark.query(number)[1]}
    )
    assert reason in error["message"]


def test_flink_refuses_the_sixth_query_too(flink):
    with pytest.raises(FlinkError, match="not found"):
        flink.run({"events": nexmark.source()}, nexmark.query(6)[1])
