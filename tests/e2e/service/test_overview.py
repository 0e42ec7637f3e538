"""The routes that the console brought: dry runs and the overview."""

import pytest

from support.configs import envelope, mappings, post, rest, trigger
from support.receiver import Reply
from support.service import document, files_holding, until


def dry_run(service, config, **fields):
    return service.post("/v1/dry-runs", {"connector": config, **fields}, 200)["invocations"]


@pytest.mark.sqlite
def test_a_dry_run_sees_the_stored_record_and_leaves_no_trace(service, api):
    service.install()
    service.apply(document("secret", "key", value_literal="hunter2-value"))
    asset = service.get(service.create(files={"a.laz": b"a", "b.laz": b"bb"}, site="007"))
    step = post(
        "/never-saved", fieldMappings=mappings(("asset.site", "site"), ("file.contentUrl", "url"))
    )
    config = rest(api, step, on="file.upload")
    config["securityConfig"] = {"type": "ApiKey", "secretArn": "stepwell:key"}
    about = {"event": "file.upload", "project": "harbour", "asset": "pier-4", "file": "b.laz"}
    (run,) = dry_run(service, envelope(config, enabled=False), **about)
    (request,) = run["steps"][0]["requests"]
    assert request["body"] == f'{{"site":"007","url":"{asset["files"][1]["contentUrl"]}"}}'
    assert ("[hidden]" in str(request["headers"]), "hunter2" in str(run)) == (True, False)
    assert (api.requests, service.runs(), files_holding(service.data, "never-saved")) == (
        [],
        [],
        [],
    )


def test_a_dry_run_on_a_stream_takes_a_record(service, api):
    config = rest(
        api, triggers=[trigger(post("/${record.id}"), on="stream.record", stream="readings")]
    )
    (run,) = dry_run(service, config, event="stream.record", record={"id": 7})
    assert run["steps"][0]["requests"][0]["url"] == f"{api.url}/7"


@pytest.mark.parametrize(
    ("change", "told"),
    [
        ({"event": "asset.creat"}, "create"),
        ({"connector": {"triggers": 3}}, "triggers"),
        ({}, "needs its asset"),
    ],
)
def test_a_dry_run_that_cannot_be_made_says_why(service, api, change, told):
    body = {"connector": rest(api, post()), "event": "asset.create"} | change
    assert told in service.refuses("Invalid", "POST", "/v1/dry-runs", body)["message"]


def test_the_overview_counts_what_has_ended_and_names_the_last_outcome(service, api):
    api.script(Reply(), Reply(), Reply(400))
    service.install(catalogue=rest(api, post()))
    for name in "abc":
        service.create(name)
        service.settle()

    def counts():
        samples = service.get("/v1/overview")["samples"]
        return [sum(sample[key] for sample in samples) for key in ("succeeded", "failed")]

    until(lambda: counts() == [2, 1], "a sample")
    (health,) = service.get("/v1/overview")["connectors"]
    assert (health["backlog"], health["lastEnded"]["error"]["code"]) == (0, "Http400")
