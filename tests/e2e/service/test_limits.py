"""Bounded concurrency, and overload."""

from concurrent.futures import ThreadPoolExecutor

import pytest

from support.configs import post, rest
from support.service import ASSETS, MIB, pick, refusal


def test_one_connector_runs_no_more_at_once_than_its_limit(serve, api):
    service = serve("--connector-concurrency", "2")
    gate = api.hold("/held")
    service.install(bounded=rest(api, post("/held")), witness=rest(api, post("/free")))
    for _ in range(5):
        service.create()
    service.wait_for("witness", "SUCCEEDED", 5)
    gate.wait_for(2)
    assert pick(service.runs("bounded"), "status") == ["IN_PROGRESS"] * 2 + ["QUEUED"] * 3
    gate.open()
    assert pick(service.settle("bounded"), "status") == ["SUCCEEDED"] * 5


def test_all_connectors_together_run_no_more_than_the_overall_limit(serve, api):
    service = serve("--concurrency", "3")
    gate = api.hold()
    service.install(first=rest(api, post()), second=rest(api, post()))
    for _ in range(4):
        service.create()
    gate.wait_for(3)
    # One more write, so that whatever the scheduler had begun is committed.
    service.make_token("read")
    assert sorted(pick(service.runs(), "status")) == ["IN_PROGRESS"] * 3 + ["QUEUED"] * 5
    gate.open()
    assert pick(service.settle(), "status") == ["SUCCEEDED"] * 8


def test_a_full_backlog_refuses_only_the_writes_that_would_add_to_it(serve, api):
    service = serve("--max-backlog", "3")
    gate = api.hold("/held")
    service.install(bounded=rest(api, post("/held")), other=rest(api, post(), on="asset.update"))
    asset, *_ = (service.create(name) for name in "abc")
    answer = service.request("POST", ASSETS, {"assetName": "refused"})
    assert "bounded" in refusal(answer, "Overloaded")["message"]
    assert int(answer.headers["Retry-After"]) >= 1
    service.patch(asset, metadataAttributes={"depth": 1})
    service.wait_for("other", "SUCCEEDED")
    gate.open()
    service.settle()
    service.create("later")
    assert pick(service.items(ASSETS), "assetName") == ["a", "b", "c", "later"]
    assert pick(service.ran("bounded"), "status") == ["SUCCEEDED"] * 4


@pytest.mark.any_database
def test_memory_stays_flat_while_a_backlog_fills_and_overflows(serve, api):
    service = serve("--max-backlog", "600", "--connector-concurrency", "2")
    api.hold()
    service.install(hanging=rest(api, post()))
    body = {"assetName": "pier", "metadataAttributes": {"a": "x" * 60_000, "b": "x" * 60_000}}

    def flood(count):
        with ThreadPoolExecutor(8) as pool:
            answers = pool.map(lambda _: service.request("POST", ASSETS, body), range(count))
            return sorted(answer.status_code for answer in answers)

    assert flood(100) == [201] * 100
    before = service.peak_memory
    # Each half of this is 60 MB.
    assert flood(1000) == [201] * 500 + [429] * 500
    assert service.peak_memory - before < 40 * MIB
    assert service.metric("stepwell_backlog", connector="hanging") == 600
