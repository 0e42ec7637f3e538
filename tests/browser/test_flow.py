"""Conditions, loops, schedules, webhooks and operations on many runs."""

from playwright.sync_api import expect

from support.configs import get, mappings, post, rest
from support.receiver import Reply
from support.service import document, pick, until


def test_the_timeline_shows_skips_items_and_failure_steps(console, service, api):
    api.script(Reply(body={"data": ["a", "<b>"]}), Reply(body={}), Reply(422, "too deep"))
    config = rest(
        api,
        get(responseFieldMapping=mappings(("data", "$temp.parts"))),
        post(when={"asset.assetName": "other"}),
        {"forEach": {"items": "$temp.parts"}, "steps": [post("/${item}")]},
        onFailure=[post("/alerts")],
    )
    service.install(copier=config)
    service.create()
    (run,) = service.ran()
    console.open(f"/invocations/{run['invocationId']}")
    console.shows("Skipped", "asset.assetName", within=".timeline > li:nth-child(2)")
    console.shows(
        "1 of 2 succeeded", "itemIndex 1", "too deep", within=".timeline > li:nth-child(3)"
    )
    console.shows("on failure", "/alerts", within=".timeline > li:nth-child(4)")
    expect(console.page.get_by_role("alert")).to_have_count(1)
    console.inspect("flow-timeline")


def test_a_schedule_is_run_now_and_its_state_is_changed(console, service, api):
    api.default = Reply(body={"next": 41})
    pull = get("/${$state.cursor | default('start')}")
    pull["responseFieldMapping"] = mappings(("next", "$state.cursor"))
    verify = {"type": "token", "secretArn": "stepwell:hook-key"}
    triggers = [
        {"schedule": {"cron": "0 2 29 2 *", "timeZone": "Europe/Berlin"}, "steps": [pull]},
        {"webhook": {"verify": verify}, "steps": [post("/${webhook.body.site}")]},
    ]
    service.apply(document("secret", "hook-key", value_literal="a made-up token"))
    service.install(nightly=rest(api, triggers=triggers))
    console.open("/connectors/nightly")
    console.shows("0 2 29 2 * in Europe/Berlin", f"POST {service.url}/v1/hooks/nightly")
    console.field("Event").select_option("webhook.delivery")
    console.field("Body, as JSON").fill('{"site": "pier-4"}')
    console.press("Show the requests")
    console.shows(f"{api.url}/pier-4", within=".timeline")
    console.press("Run now")
    console.shows("schedule.tick", "Succeeded")

    console.open("/connectors/nightly?tab=state")
    console.shows('"cursor": 41')
    console.inspect("flow-state")
    console.press("Set values")
    console.field("Names and values, as JSON").fill('{"cursor": 7}')
    console.press("Set")
    console.shows('"cursor": 7')
    console.press("Reset")
    console.shows("Nothing is kept")


def test_pausing_backfilling_cancelling_and_retrying(console, service, api):
    service.install()
    for number in range(3):
        service.create(f"pier-{number}")
    api.default = Reply(422)
    service.install(mirror=rest(api, post()))
    console.open("/connectors/mirror?tab=runs")

    def backfill():
        console.press("Back-fill")
        expect(console.field("Project")).to_contain_text("harbour")
        console.press("Start")

    console.press("Pause")
    console.shows("Paused")
    backfill()
    console.shows("3 of 3", "3 queued")
    console.press("Cancel many")
    console.press("Cancel the runs")
    console.shows("3 cancelled")
    assert api.requests == []

    console.press("Resume")
    backfill()
    console.shows("Failed runs: 3")
    console.inspect("flow-batches")
    api.default = Reply(body={})
    console.press("Retry many")
    console.press("Retry, oldest first")
    service.wait_for("mirror", "SUCCEEDED", 3)
    assert pick(service.items("/v1/batch-operations"), "kind")[0] == "retry"


def test_an_outage_and_what_a_run_waits_for_are_shown(console, service, api):
    api.default = Reply(503)
    service.install(mirror=rest(api, post(), retry={"firstDelaySeconds": 600}))
    for number in range(5):
        service.create(f"pier-{number}")
    until(lambda: all("nextTryAt" in run for run in service.runs()), "five failures")
    service.create("pier-9")
    console.open("/connectors/mirror")
    console.shows(f"{api.url} has been down", within=".notice")
    console.open(f"/invocations/{service.runs()[-1]['invocationId']}")
    console.shows("Waiting for", "its destination, which is down")
