"""From an empty service to a run that is mended, and what else is done with connectors."""

from playwright.sync_api import expect

from support.configs import envelope, mappings, post, rest, trigger
from support.receiver import Reply
from support.service import PROJECT, until


def catalogue(api, path):
    step = post(path, fieldMappings=mappings(("asset.assetName", "title")))
    return envelope(rest(api, step, on="asset.uploadComplete"), direction="publish")


def upload(console, name):
    console.press("Upload an asset")
    console.field("Name").fill(name)
    scan = {"name": "deck.xyz", "mimeType": "text/plain", "buffer": b"1 2 3\n"}
    console.field("Files").set_input_files(scan)
    console.press("Upload")
    console.shows(name, within="h1")


def test_a_connector_is_made_tried_approved_and_mended(console, api):
    api.default = lambda request: Reply(
        201 if request.path == "/assets" else 404, {"told": "no such route"}
    )
    console.expected_statuses = {401, 422}
    console.page.goto(console.service.url)
    console.field("Token").fill("a-wrong-one")
    console.press("Sign in")
    console.shows("does not know this token")
    console.inspect("sign-in")
    console.field("Token").fill(console.service.token)
    console.page.keyboard.press("Enter")
    console.shows("Nothing is defined yet")
    console.inspect("overview-empty")

    console.follow("Projects")
    console.press("New project")
    console.field("Name").fill("harbour")
    console.press("Create")
    console.shows("No assets yet")
    upload(console, "pier-3")

    console.follow("Connectors")
    console.follow("New connector")
    console.field("Name").fill("catalogue")
    wrong = catalogue(api, "/asets")
    wrong["connectorConfig"]["triggers"][0]["events"] = ["uplodComplete"]
    console.write(wrong)
    expect(console.page.locator(".cm-lintRange-error")).to_have_text('"uplodComplete"')
    console.shows("did you mean uploadComplete?", within=".problems")
    console.inspect("connector-error")
    console.write(catalogue(api, "/asets"))
    expect(console.page.locator(".cm-lintRange-error")).to_have_count(0)
    expect(console.field("Asset")).to_have_text("pier-3")
    console.press("Show the requests")
    console.shows(f"POST {api.url}/asets", '{"title":"pier-3"}', within=".timeline")
    console.inspect("connector-dry-run")
    assert (api.requests, console.service.items("/v1/connectors")) == ([], [])
    console.press("Create")
    console.follow("Templates")
    console.press("New template")
    console.field("Name").fill("scans")
    console.press("Create and approve")
    console.press("Withdraw")
    console.press("Approve")
    console.shows("Approved")
    console.inspect("connector-templates")

    console.follow("Projects")
    console.follow("harbour")
    upload(console, "pier-4")
    console.shows("deck.xyz", "Failed")
    console.follow("Overview")
    console.shows("Failing now")
    console.inspect("overview-failing")
    console.follow("catalogue")
    console.shows("404", "no such route", "Fix:", within=".timeline")
    console.inspect("invocation-failed")
    failed = console.page.url

    console.follow("catalogue, version 1")
    console.write(catalogue(api, "/assets"))
    console.press("Save")
    console.shows("Saved")
    console.page.goto(failed)
    console.page.reload()
    console.press("Retry on version 2")
    console.shows("Succeeded", within=".view-head")
    assert (api.lines, api.requests[1].json) == (
        ["POST /asets", "POST /assets"],
        {"title": "pier-4"},
    )


def test_a_run_on_demand_takes_parameters_and_can_be_cancelled(console, api):
    definitions = {
        "crs": {"type": "string", "allowedValues": ["a", "b"]},
        "zoom": {"type": "number", "default": 3},
    }
    steps = (
        post("/tiles/${parameters.crs}/${parameters.zoom}"),
        {"stepType": "wait", "wait": {"externalCompletion": {"successWhen": {"done": True}}}},
    )
    on_demand = trigger(*steps, on="asset.onDemand", parameterDefinitions=definitions)
    console.service.install(tiles=rest(api, triggers=[on_demand]))
    console.service.create()
    console.open("/connectors/tiles")
    console.press("Run on demand")
    expect(console.field("Asset")).to_have_text("pier-4")
    console.field("crs").select_option("b")
    console.field("zoom").fill("7")
    console.inspect("run-on-demand")
    console.press("Run")
    console.shows("Waiting", within=".view-head")
    assert api.lines == ["POST /tiles/b/7"]
    console.press("Cancel")
    console.shows("the run was cancelled")


def test_a_tripped_connector_is_enabled_and_the_list_follows(console, api):
    api.script(Reply(400))
    policy = {"maxFailures": 1, "windowMinutes": 10}
    console.service.install(
        catalogue=envelope(rest(api, post()), direction="publish", failurePolicy=policy)
    )
    console.open("/invocations")
    console.shows("Nothing has run yet")
    console.service.create("first")
    console.shows("Failed", within="table")
    console.service.create("second")
    console.field("Status").select_option("SUCCEEDED")
    console.shows("No run matches")
    assert console.page.url.endswith("#/invocations?status=SUCCEEDED")
    console.open("/connectors/catalogue")
    console.shows("Tripped", "Failed runs: 1. Missed events: 1")
    console.inspect("connector-tripped")
    console.press("Enable and replay")
    console.shows("Ready", within=".view-head")
    until(lambda: len(api.requests) == 3, "the replay")


def test_a_long_list_has_pages(console, api):
    console.service.install(catalogue=rest(api, post()))
    for number in range(55):
        console.service.create(f"pier-{number}")
    assert len(console.service.items(f"{PROJECT}/assets")) == 55
    console.open("/invocations?connector=catalogue")
    expect(console.page.locator("tbody tr")).to_have_count(50)
    console.follow("Next page")
    console.page.reload()
    expect(console.page.locator("tbody tr")).to_have_count(5)
