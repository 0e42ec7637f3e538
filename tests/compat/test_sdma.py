"""Runs the complete configs on AWS's SDMA pages, with only their placeholders filled in.

The pages are other people's work, so they are read from $STEPWELL_SHARED and never copied here.
"""

import json
from datetime import datetime, timedelta

import pytest

from support.configs import ATTRIBUTES, file, record
from support.processes import LOOPBACK
from support.reference import assert_made_under_the_configs_role, code_blocks, fill, secret_name


def complete_configs(page):
    """The text of each code block that is a whole connector with steps to run."""
    return [
        block
        for block in code_blocks(page)
        if block.startswith("{")
        and any("steps" in trigger for trigger in json.loads(block).get("triggers", []))
    ]


def filled(page, index=0, **values):
    return fill(complete_configs(page)[index], **values)


def test_the_pages_hold_just_the_configs_that_run_below():
    found = {page: len(complete_configs(page)) for page in ("s3", "lambda", "stac")}
    assert found == {"s3": 1, "lambda": 2, "stac": 1}


@pytest.mark.parametrize("event", ["asset.create", "asset.update"])
def test_the_s3_publisher_writes_the_assets_json(stepwell, aws, bucket, event):
    config = filled("s3", TARGET_BUCKET=bucket.name)
    stepwell.succeeds(config, event=event)
    key = "assets/project-1/asset-1.json"
    assert bucket.keys() == [key]
    assert bucket.json(key) == {"assetId": "asset-1", "name": "Pier 4", "siteCode": "007"}
    assert_made_under_the_configs_role(*aws.calls("s3"), aws, config)


def test_the_lambda_publisher_sends_the_mapped_fields(stepwell, aws, lambdas):
    config = filled("lambda", 0)
    run = stepwell.succeeds(config)
    payload = {"assetId": "asset-1", "name": "Pier 4", "projectId": "project-1"}
    assert lambdas.handled() == [("process-asset", payload)]
    assert run.attributes == ATTRIBUTES
    assert_made_under_the_configs_role(lambdas.only, aws, config)


def test_the_lambda_deriver_sends_the_record_and_stores_typed_results(stepwell, aws, lambdas):
    config = filled("lambda", 1)
    run = stepwell.succeeds(config, event="asset.uploadComplete")
    ((function, event),) = lambdas.handled()
    assert (function, event["project"]) == ("analyze-content", record()["project"])
    assert [entry["path"] for entry in event["asset"]["files"]] == ["scans/a.laz", "notes.txt"]
    assert run.attributes == ATTRIBUTES | {"qualityScore": 87.5, "classification": "survey"}
    assert_made_under_the_configs_role(lambdas.only, aws, config)


ITEM = ("piers", "asset-1")
ITEMS_PATH = "/geoportal/stac/collections/piers/items"


@pytest.fixture
def stac_config(aws, geoportal):
    name = secret_name(aws, geoportal.secret)
    return filled("stac", STAC_API_HOST=LOOPBACK, PORT=geoportal.port, SECRET_NAME=name)


@pytest.mark.parametrize("event", ["asset.create", "asset.onDemand"])
def test_the_stac_connector_creates_the_item(stepwell, aws, geoportal, stac_config, event):
    scan = file("scans/a.laz", geoLocation={"lat": 53.25, "lon": 9.75})
    flags = ("--content-base-url", "https://files.example/")
    stepwell.succeeds(stac_config, *flags, event=event, record=record(files=[scan]))

    item = geoportal.items[ITEM]
    assert datetime.fromisoformat(item["properties"].pop("datetime")).utcoffset() == timedelta(0)
    assert item == {
        "type": "Feature",
        "id": "asset-1",
        "collection": "piers",
        "title": "Pier 4",
        "geometry": {"type": "Point", "coordinates": [9.9, 53.5]},
        "bbox": [9.9, 53.5, 9.9, 53.5],
        "links": [],
        "properties": {
            "title": "Pier 4",
            "tags": ATTRIBUTES,
            "sdmaProjectId": "project-1",
            "sdmaAssetId": "asset-1",
            "sdmaTemplateId": "",
        },
        "assets": {
            "scans/a.laz": {
                "href": "https://files.example/scans/a.laz",
                "title": "scans/a.laz",
                "type": scan["type"],
                "roles": ["data"],
                "x:geometry": {"type": "Point", "coordinates": [9.75, 53.25]},
                **{f"x:{name}": value for name, value in scan.items() if name != "geoLocation"},
            }
        },
    }
    assert_made_under_the_configs_role(*aws.calls("secretsmanager"), aws, stac_config)


def test_the_stac_connector_updates_by_deleting_polling_and_creating(
    stepwell, geoportal, stac_config
):
    geoportal.items[ITEM] = {"title": "Old pier"}
    geoportal.stale_reads = 1
    stepwell.succeeds(stac_config, event="asset.update")
    assert [(request.line, request.reply.status) for request in geoportal.requests] == [
        (f"DELETE {ITEMS_PATH}?ids=asset-1", 200),
        (f"GET {ITEMS_PATH}/asset-1", 200),
        (f"GET {ITEMS_PATH}/asset-1", 404),
        (f"POST {ITEMS_PATH}", 201),
    ]
    assert geoportal.items[ITEM]["title"] == "Pier 4"


def test_the_stac_connector_deletes_only_its_own_item(stepwell, geoportal, stac_config):
    geoportal.items = {ITEM: {}, ("piers", "asset-2"): {}}
    stepwell.succeeds(stac_config, event="asset.delete")
    assert list(geoportal.items) == [("piers", "asset-2")]


def test_the_stac_connector_sends_nothing_for_a_project_without_a_collection(
    stepwell, geoportal, stac_config
):
    unlinked = record()
    unlinked["project"]["metadataAttributes"] = {}
    run = stepwell.fails(stac_config, event="asset.delete", record=unlinked)
    assert "stac_collection_id" in run.error["message"]
    assert geoportal.lines == []
