"""Runs the lookups, field providers and connected resources on AWS's SDMA pages.

Only placeholders and the address of an API are filled in.
"""

import json
import re

import pytest

from support.aws import client
from support.configs import envelope
from support.dynamodb import texts
from support.lookups import files_of, written
from support.processes import LOOPBACK, REGION
from support.receiver import Reply
from support.reference import (
    assert_made_under_the_configs_role,
    code_blocks,
    fill,
    pages,
    secret_name,
)
from support.service import PROJECT, pick

LINK = "/v1/connectors/from-the-page/link"


def role_of(block):
    """A whole config's lookup operation, or `provider`, or None."""
    config = json.loads(block) if block.startswith("{") else {}
    if "fieldMappings" in config and "triggers" not in config:
        return "provider"
    lookups = [each["derivation"] for each in config.get("triggers", []) if "derivation" in each]
    return lookups[0]["op"] if lookups else None


def config_of(page, role, **values):
    (block,) = [block for block in code_blocks(page) if role_of(block) == role]
    return fill(block, **values)


def fragment(page, key):
    """The value of the first `"key": {...}` on a page."""
    text = pages()[page]
    return json.JSONDecoder().raw_decode(text, re.search(rf'"{key}": (?={{)', text).end())[0]


def on_first_file(**attributes):
    return {"scans/a.laz": attributes, "notes.txt": {}}


@pytest.fixture
def put(moto):
    """Stores an object in the bucket that a page names."""

    def store(bucket, key, body):
        s3 = client("s3", f"http://{LOOPBACK}:{moto}")
        if bucket not in pick(s3.list_buckets()["Buckets"], "Name"):
            place = {"LocationConstraint": REGION}
            s3.create_bucket(Bucket=bucket, CreateBucketConfiguration=place)
        s3.put_object(Bucket=bucket, Key=key, Body=body)

    return store


@pytest.fixture
def serve(aws, api, prepare):
    """Starts a service that has one connector."""

    def start(config, direction="derive"):
        service = prepare().start()
        service.install(**{"from-the-page": envelope(config, direction=direction)})
        return service

    return start


def test_the_pages_hold_just_the_configs_that_run_below():
    found = [(page, role_of(block)) for page in sorted(pages()) for block in code_blocks(page)]
    found = [(page, role) for page, role in found if role]
    assert found == [
        ("derivation", "s3Lookup"),
        ("derivation", "restLookup"),
        ("derivation", "dynamodbLookup"),
        ("s3", "s3Lookup"),
        ("s3", "provider"),
    ]
    # Also counts any outside a code block.
    assert sum(text.count('"derivation":') for text in pages().values()) == 4
    discovering = {page: text.count('"discover":') for page, text in pages().items()}
    assert {page: n for page, n in discovering.items() if n} == {"configuration": 1, "stac": 1}


@pytest.fixture
def s3_lookup(put):
    """The derivation page's S3 lookup, with its table in place."""
    config = config_of("derivation", "s3Lookup")
    table = "filename,department,classification,metadata.crew\na.laz,Survey,007,B\nb.laz,x,y,z\n"
    put(json.loads(config)["s3Config"]["bucketName"], "metadata/project-1/attributes.csv", table)
    return config


def test_the_s3_lookup_reads_the_projects_table(stepwell, aws, s3_lookup):
    run = stepwell.succeeds(s3_lookup)
    assert written(run) == on_first_file(department="Survey", classification="007")
    assert_made_under_the_configs_role(*aws.calls("s3"), aws, s3_lookup)


def test_the_copy_and_record_id_fragments_add_to_a_lookup(stepwell, aws, s3_lookup):
    config = json.loads(s3_lookup)
    for key in ("copyFields", "recordIdMapping"):
        config["triggers"][0]["derivation"][key] = fragment("derivation", key)
    assert written(stepwell.succeeds(config)) == on_first_file(
        department="Survey", classification="007", crew="B", external_id="a.laz"
    )


def test_the_rest_lookup_reads_the_filtered_answer(stepwell, aws, api):
    config = config_of("derivation", "restLookup", SECRET_NAME=secret_name(aws, "k3y-90be"))
    config, count = re.subn(r'(?<="apiBase": ")https://[^/"]+', api.url, config)
    assert count == 1
    items = [{"filename": "a.laz", "category": "scan", "owner": "port"}, {"filename": "b.laz"}]
    api.script(Reply(200, {"data": {"items": items}}))
    assert written(stepwell.succeeds(config)) == on_first_file(category="scan", owner="port")
    assert api.only.line == "GET /v1/records?projectId=project-1"
    assert api.only.headers["X-API-Key"] == "k3y-90be"
    assert_made_under_the_configs_role(*aws.calls("secretsmanager"), aws, config)


def test_the_dynamodb_lookup_needs_only_get_item(stepwell, aws, dynamodb):
    config = config_of("derivation", "dynamodbLookup")
    table = json.loads(config)["dynamodbConfig"]
    item = texts(filename="a.laz", status="checked") | {"priority": {"N": "2"}}
    dynamodb.table([item], {"filename": "S"}, table["tableName"], table["region"])
    dynamodb.deny("BatchGetItem", "Query", "Scan", "DescribeTable")
    assert written(stepwell.succeeds(config)) == on_first_file(status="checked", priority="2")
    assert dynamodb.calls[-1].json["ConsistentRead"] is True
    assert_made_under_the_configs_role(dynamodb.calls[-1], aws, config)


SCAN = {"qc_status": "ok", "processing_stage": "raw", "operator_id": "007", "scan_quality": "9.50"}


@pytest.fixture
def enricher(bucket):
    bucket.put("scan_metadata.csv", f"file_name,{','.join(SCAN)}\na.laz,{','.join(SCAN.values())}")
    return config_of("s3", "s3Lookup", SOURCE_BUCKET=bucket.name)


@pytest.mark.parametrize("event", ["asset.uploadComplete", "asset.onDemand"])
def test_the_s3_enricher_uses_the_connectors_mappings(stepwell, aws, enricher, event):
    assert written(stepwell.succeeds(enricher, event=event)) == on_first_file(**SCAN)
    assert_made_under_the_configs_role(*aws.calls("s3"), aws, enricher)


def test_the_s3_enricher_runs_on_an_upload(stepwell, serve, enricher):
    service = serve(json.loads(enricher))
    for path in on_first_file():
        stepwell.write(f"pier-4/{path}", "points")
    upload = stepwell("asset", "upload", "pier-4", "--project", "harbour", "--template", "scans")
    assert upload.code == 0, upload.output
    assert pick(service.ran(), "status") == ["SUCCEEDED"]
    assert files_of(service.get(f"{PROJECT}/assets/pier-4")) == on_first_file(**SCAN)


def test_the_field_provider_serves_distinct_values(serve, bucket):
    bucket.put("sites.csv", "SITE_ID,SITE_NAME\n010,Hamburg\n007,Bremen\n010,Hamburg\n")
    service = serve(json.loads(config_of("s3", "provider", REFERENCE_DATA_BUCKET=bucket.name)))
    route = "/v1/connectors/from-the-page/fields"
    names = pick(service.items(route), "name")
    assert {name: service.items(f"{route}/{name}/values") for name in names} == {
        "site_id": ["007", "010"],
        "site_name": ["Bremen", "Hamburg"],
    }


def test_the_connected_resource_fragments_link_a_project(serve, api):
    resources = fragment("configuration", "resources")
    resources["project"] |= {key: fragment("configuration", key) for key in ("validate", "display")}
    service = serve({"restConfig": {"apiBase": api.url}, "resources": resources}, "publish")
    items = [{"id": f"r{number}", "name": f"Set {number}"} for number in range(101)]
    api.script(Reply(200, {"items": items[:100]}), Reply(200, {"items": items[100:]}))

    link = service.put(LINK, {"project": "harbour", "value": "Set 100"})
    assert service.get(PROJECT)["metadataAttributes"] == {"external_id": "r100"}
    assert (link["displayId"], link["deepLinkUrl"].rpartition("/")[2]) == ("r100", "r100")
    assert [(request.path, dict(request.query)) for request in api.requests] == [
        ("/api/resources", {"offset": "0", "limit": "100"}),
        ("/api/resources", {"offset": "100", "limit": "100"}),
        ("/api/resources/r100", {}),
    ]


def test_the_stac_connector_publishes_to_the_linked_collection(aws, geoportal, serve):
    (block,) = [block for block in code_blocks("stac") if '"discover":' in block]
    name = secret_name(aws, geoportal.secret)
    config = fill(block, STAC_API_HOST=LOOPBACK, PORT=geoportal.port, SECRET_NAME=name)
    service = serve(json.loads(config), "publish")
    geoportal.script(Reply(200, {"collections": [{"id": "quays"}, {"id": "piers"}]}))

    assert service.put(LINK, {"project": "harbour", "value": "piers"})["displayId"] == "piers"
    assert service.get(PROJECT)["metadataAttributes"] == {"stac_collection_id": "piers"}
    asset_id = service.create().rpartition("/")[2]
    assert pick(service.ran(), "status") == ["SUCCEEDED"]
    assert list(geoportal.items) == [("piers", asset_id)]
    discovery, creation = geoportal.requests
    assert discovery.line == "GET /geoportal/stac/collections"
    assert discovery.headers["Authorization"] == creation.headers["Authorization"]
