"""Seeing and mending what was not delivered."""

import pytest

from support.configs import delete, post, rest, trigger
from support.receiver import Reply
from support.service import ASSETS, document, until


@pytest.fixture
def api(destination):
    return destination


def test_an_overtaken_run_is_left_out_of_a_replay_and_forced_on_its_own_page(console, api):
    service = console.service
    api.routes["/items"] = Reply(400)
    triggers = [trigger(post()), trigger(delete("/gone"), on="asset.delete")]
    service.install(catalogue=rest(api, triggers=triggers))
    service.delete(service.create("gone"))
    service.create("stays")
    overtaken = service.settle()[0]
    api.routes["/items"], api.requests = Reply(200, {}), []
    console.open("/connectors/catalogue")
    console.shows("Failing", "Failed runs: 1")
    console.press("Replay")
    console.shows("later runs have overtaken them: 1")
    console.shows("Ready", within=".view-head")
    service.settle()
    console.open(f"/invocations/{overtaken['invocationId']}")
    console.shows("Overtaken by")
    console.inspect("run-overtaken")
    console.press("Retry")
    until(lambda: api.paths == ["/items"] * 2, "the forced retry")


def test_a_run_goes_on_from_a_chosen_step_or_is_given_up(console, api):
    service = console.service
    api.routes["/b"] = Reply(400)
    service.install(catalogue=rest(api, post("/a"), post("/b")))
    service.create()
    (run,) = service.settle()
    console.open(f"/invocations/{run['invocationId']}")
    console.press("Choose a step")
    console.press("Go on from there")
    until(lambda: api.paths == ["/a", "/b"] * 2, "both steps again")
    service.settle()
    console.press("Give up")
    until(lambda: service.get("/v1/connectors/catalogue")["health"] == "OK", "it to be given up")


def test_an_asset_with_no_template_says_so_and_is_given_one(console, api):
    service = console.service
    service.install(catalogue=rest(api, post()))
    service.apply(document("project", "harbour"))
    service.post(ASSETS, {"assetName": "bare"})
    console.open("/projects/harbour/assets/bare")
    console.shows("It has no template")
    console.press("Set a template")
    console.field("Template").select_option("scans")
    console.press("Save")
    until(lambda: api.paths == ["/items"], "its connector to run")
