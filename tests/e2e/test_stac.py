"""examples/stac against a real STAC API: stac-fastapi-pgstac on PostgreSQL and PostGIS."""

import json

import pytest
from pystac.validation import validate_dict

from support import REPOSITORY
from support.aws import unique

EXAMPLE = REPOSITORY / "examples/stac"
FILES = "https://files.example/pier-4/"


@pytest.fixture
def record():
    example = json.loads((EXAMPLE / "record.json").read_text())
    example["project"]["projectId"] = unique("surveys")
    return example


@pytest.fixture
def publish(stepwell, stac_server, record):
    """Runs the example for an event, in a project whose collection exists."""
    text = (EXAMPLE / "connector.json").read_text().replace("127.0.0.1:8082", stac_server.address)
    stepwell.allowed.append(stac_server.address)

    def run(event, ends=stepwell.succeeds):
        return ends(text, "--content-base-url", FILES, event=event, record=record)

    run("project.create")
    return run


def test_an_item_is_created_updated_and_deleted(publish, stac_server, record):
    path = f"/collections/{record['project']['projectId']}/items/pier-4"

    publish("asset.create")
    status, item = stac_server.get(path)
    assert status == 200
    assert item["geometry"] == {"type": "Point", "coordinates": [9.9, 53.5]}
    assert item["bbox"] == [9.9, 53.5, 9.9, 53.5]
    assert item["properties"] == {
        "title": "Pier 4",
        "datetime": "2025-05-17T09:30:00Z",
        "platform": "survey-drone",
        "gsd": 0.05,
    }
    assert sorted(item["assets"]) == ["ortho/north side.tif", "scans/deck.copc.laz"]
    assert item["assets"]["ortho/north side.tif"] == {
        "href": f"{FILES}ortho/north%20side.tif",
        "type": "image/tiff",
        "file:size": 9437184,
        "roles": ["data"],
    }

    record["asset"]["assetName"] = "Pier 4, rebuilt"
    del record["asset"]["files"][1]
    publish("asset.update")
    _, item = stac_server.get(path)
    assert item["properties"]["title"] == "Pier 4, rebuilt"
    assert list(item["assets"]) == ["scans/deck.copc.laz"]

    publish("asset.delete")
    assert stac_server.get(path)[0] == 404


def test_pystac_validates_the_item_as_it_is_sent(publish):
    (request,) = publish("asset.create").step["requests"]
    (schema,) = validate_dict(json.loads(request["body"]))
    assert schema.endswith("/v1.1.0/item-spec/json-schema/item.json")


def test_creating_an_item_twice_fails_once_with_the_servers_conflict(stepwell, publish):
    publish("asset.create")
    run = publish("asset.create", ends=stepwell.fails)
    assert run.error["kind"] == "permanent"
    assert [request["status"] for request in run.step["requests"]] == [409]
