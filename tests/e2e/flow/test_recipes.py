"""The recipes in examples/, against stac-fastapi-pgstac, moto and the standardwebhooks package."""

import json

import pytest

from support import REPOSITORY
from support.aws import unique
from support.configs import record
from support.hooks import STANDARD_KEY, deliver, standard_headers
from support.service import pick

SURVEYED = "2025-05-17T09:30:00Z"


@pytest.fixture
def collection():
    return unique("surveys")


@pytest.fixture
def recipe(stepwell, stac_server, collection):
    """Gives a recipe's text, with this test's server and collection in it."""
    stepwell.allowed.append(stac_server.address)

    def read(path):
        text = (REPOSITORY / "examples" / path).read_text()
        return text.replace("127.0.0.1:8082", stac_server.address).replace(
            "harbour-surveys", collection
        )

    return read


@pytest.fixture
def survey(collection):
    """Gives a record whose project's name has the collection's id as its slug."""

    def make(name="Pier 4", **attributes):
        made = record(assetName=name, metadataAttributes={"surveyed_at": SURVEYED, **attributes})
        made["project"]["projectName"] = collection.replace("-", " ").title()
        return made

    return make


def test_an_upsert_creates_the_item_and_then_replaces_it(
    stepwell, recipe, survey, stac_server, collection
):
    upsert, path = recipe("stac-upsert/connector.json"), f"/collections/{collection}/items/asset-1"

    def statuses(run):
        return [pick(step["requests"], "status") for step in run.steps]

    # An update may be the first event that the connector sees.
    first = stepwell.succeeds(upsert, event="asset.update", record=survey())
    assert statuses(first) == [[201], [404], [201], []]
    assert first.step_statuses[3] == "SKIPPED"
    assert stac_server.get(path)[1]["properties"]["platform"] == "unknown"

    again = stepwell.succeeds(upsert, record=survey("Pier 4, rebuilt", platform="Drone"))
    assert statuses(again) == [[409], [200], [], [200]]
    properties = stac_server.get(path)[1]["properties"]
    assert (properties["title"], properties["platform"]) == ("Pier 4, rebuilt", "drone")


def item(number, updated, platform="boat"):
    return {
        "type": "Feature",
        "stac_version": "1.1.0",
        "id": f"scan-{number:03}",
        "geometry": {"type": "Point", "coordinates": [9.9, 53.5]},
        "bbox": [9.9, 53.5, 9.9, 53.5],
        "properties": {"datetime": SURVEYED, "updated": updated, "platform": platform},
        "links": [],
        "assets": {},
    }


def test_a_nightly_pull_reads_every_page_and_goes_on_from_its_cursor(
    stepwell, recipe, stac_server, collection, serve
):
    items = stac_server.add_collection(collection)
    first = [item(number, f"2026-01-{1 + number // 10:02}T00:00:00Z") for number in range(230)]
    stac_server.send("POST", items, {"type": "FeatureCollection", "features": first})
    service = serve()
    resources = stepwell.write("resources.yaml", recipe("nightly-pull/resources.yaml"))
    assert stepwell("apply", resources).code == 0

    def pull():
        result = stepwell("connector", "trigger", "nightly-pull", "--wait")
        assert result.code == 0, result.output
        assets = service.items("/v1/projects/imported/assets")
        search, loop, _ = service.show(service.runs("nightly-pull")[-1])["steps"]
        state = stepwell("connector", "state", "nightly-pull").json
        read = (len(search["requests"]), loop["items"]["total"], state["since"])
        return read, {each["assetName"]: each["metadataAttributes"] for each in assets}, assets

    read, attributes, assets = pull()
    assert read == (3, 230, "2026-01-23T00:00:00Z")
    assert attributes == {
        each["id"]: {"surveyed_at": SURVEYED, "platform": "boat"} for each in first
    }

    changed = item(7, "2026-02-01T00:00:00Z", "drone") | {"collection": collection}
    stac_server.send("PUT", f"{items}/scan-007", changed)
    stac_server.send("POST", items, item(230, "2026-02-02T00:00:00Z"))
    service.crash_and_restart()
    read, attributes, assets = pull()
    # Ten items share the cursor's instant.
    assert read == (1, 12, "2026-02-02T00:00:00Z")
    assert (len(assets), attributes["scan-007"]["platform"]) == (231, "drone")


def test_a_signed_webhook_updates_an_asset_once(stepwell, service):
    resources = REPOSITORY / "examples/vendor-webhook/resources.yaml"
    assert stepwell("apply", resources, env={"VENDOR_SIGNING_KEY": STANDARD_KEY}).code == 0
    assets = "/v1/projects/inspections/assets"
    service.post(assets, {"assetName": "pier-4", "template": "checked"})

    def report(delivery_id, kind="check.completed", reference="pier-4", defects=()):
        body = json.dumps({"type": kind, "data": {"reference": reference, "defects": defects}})
        answer = deliver(service, "vendor-results", body, standard_headers(delivery_id, body))
        assert answer.status_code == 202, answer.text
        return answer.json()

    taken = report("msg_1", defects=["hole", "noise"])
    assert report("msg_1") == taken | {"duplicate": True}
    assert report("msg_2", kind="check.started")["invocationIds"] == []
    report("msg_3", reference="pier-9")
    updated, unknown = service.ran("vendor-results")
    assert updated["status"] == "SUCCEEDED"
    assert service.get(f"{assets}/pier-4")["metadataAttributes"] == {
        "check": "failed",
        "defects": 2,
    }
    assert unknown["error"]["code"] == "BindFailed"
    assert "pier-9" in unknown["error"]["message"]


def test_a_failure_raises_one_alert_and_a_success_none(stepwell, recipe, survey, aws):
    bus = aws.bus()
    config = recipe("alert-on-failure/connector.json").replace('"alerts"', json.dumps(bus.arn))

    run = stepwell.fails(config, event="asset.update", record=survey())
    (event,) = bus.take_events()
    assert run.error["code"] == "Http404"
    assert (event["detail"]["asset"], event["detail"]["code"]) == ("Pier 4", "Http404")
    assert event["detail"]["step"] == 1
    assert event["detail"]["toRetry"].endswith(run.invocation["invocationId"])
    assert "404" in event["detail"]["message"]

    stepwell.succeeds(recipe("stac-upsert/connector.json"), record=survey())
    stepwell.succeeds(config, event="asset.update", record=survey("Pier 5"))
    assert bus.take_events() == []


def test_the_alerts_own_cases_pass(stepwell):
    result = stepwell("test", REPOSITORY / "examples/alert-on-failure")
    assert (result.code, "2 passed, 0 failed" in result.stdout) == (0, True), result.output
