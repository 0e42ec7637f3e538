"""`s3PutObject` and `s3DeleteObject`, against moto and against bucket folders."""

import json

import pytest

from support.aws import PUBLISH_ROLE, signature_of
from support.configs import assume, connector, file, mappings, record
from support.receiver import Reply

PAYLOAD = {"id": "asset-1", "name": "Pier 4"}
LOCAL = ("--buckets", "buckets")


def s3(bucket_name, *steps, **settings):
    return connector(
        *steps,
        s3Config={"bucketName": bucket_name},
        fieldMappings=mappings(("asset.assetId", "id"), ("asset.assetName", "name")),
        **settings,
    )


def put(key, **fields):
    return {"stepType": "s3PutObject", "s3Config": {"objectKey": key}, **fields}


def remove(key):
    return {"stepType": "s3DeleteObject", "s3Config": {"objectKey": key}}


def local_objects(stepwell):
    root = stepwell.folder / "buckets"
    paths = (path for path in root.rglob("*") if path.is_file())
    return {str(path.relative_to(root)): path.read_bytes() for path in paths}


def test_put_writes_the_payload_as_json_under_the_role(stepwell, aws, bucket):
    step = put("assets/${project.projectId}/${asset.assetId}.json")
    stepwell.succeeds(s3(bucket.name, step, securityConfig=assume(PUBLISH_ROLE)))
    key = "assets/project-1/asset-1.json"
    assert bucket.keys() == [key]
    assert (bucket.json(key), bucket.content_type(key)) == (PAYLOAD, "application/json")
    (session,), (call,) = aws.sessions(), aws.calls("s3")
    assert signature_of(call)["access_key"] == session.credentials.access_key


def test_payload_fields_selects_what_is_written(stepwell, bucket):
    stepwell.succeeds(s3(bucket.name, put("a.json", payload={"fields": ["name"]})))
    assert bucket.json("a.json") == {"name": "Pier 4"}


@pytest.mark.parametrize("name", ["Köhlbrand", "a=b", "a b+c", "50%2F?#", "${asset.assetId}"])
def test_an_awkward_object_key_is_stored_and_deleted_as_written(stepwell, bucket, name):
    key, asset = "höhe=3/${asset.assetName}.json", record(assetName=name)
    stepwell.succeeds(s3(bucket.name, put(key)), record=asset)
    assert bucket.keys() == [f"höhe=3/{name}.json"]
    stepwell.succeeds(s3(bucket.name, remove(key)), record=asset)
    assert bucket.keys() == []


def test_delete_removes_only_its_key_and_may_be_repeated(stepwell, bucket):
    bucket.put("asset-1.json", b"{}")
    bucket.put("asset-1.json.bak", b"{}")
    step = remove("${asset.assetId}.json")
    stepwell.succeeds(s3(bucket.name, step, step))
    assert bucket.keys() == ["asset-1.json.bak"]


def test_a_step_may_name_another_bucket(stepwell, aws, bucket):
    other = aws.bucket()
    elsewhere = put("", s3Config={"bucketName": other.name, "objectKey": "there.json"})
    stepwell.succeeds(s3(bucket.name, elsewhere, put("here.json")))
    assert (other.keys(), bucket.keys()) == (["there.json"], ["here.json"])


def test_the_configs_region_beats_the_hosts(stepwell, aws, bucket):
    step = put("", s3Config={"objectKey": "a.json", "region": "ap-south-1"})
    stepwell.succeeds(s3(bucket.name, step))
    assert signature_of(aws.endpoint.only)["region"] == "ap-south-1"


def test_body_from_file_stores_the_files_bytes(stepwell, bucket):
    content = bytes(range(256)) * 4000
    stepwell.write("scans/a b.laz", content)
    step = put("raw/${file.path}", bodyFromFile={"contentType": "application/vnd.laszip"})
    asset = record(files=[file("scans/a b.laz", size=len(content))])
    stepwell.succeeds(s3(bucket.name, step, on="file.upload"), event="file.upload", record=asset)
    assert bucket.read("raw/scans/a b.laz") == content
    assert bucket.content_type("raw/scans/a b.laz") == "application/vnd.laszip"


@pytest.mark.parametrize("step", [put, remove])
def test_an_empty_value_in_a_key_fails_by_name_before_any_call(stepwell, aws_endpoint, step):
    run = stepwell.fails(s3("archive", step("a/${asset.assetName}")), record=record(assetName=""))
    assert "asset.assetName" in run.error["message"]
    assert aws_endpoint.lines == []


def test_a_missing_bucket_is_a_permanent_failure(stepwell, aws):
    run = stepwell.fails(s3("no-such-bucket", put("a.json")))
    assert (run.error["kind"], run.error["code"]) == ("permanent", "NoSuchBucket")
    assert len(aws.calls("s3")) == 1


SLOW_DOWN = Reply(503, "<Error><Code>SlowDown</Code><Message>Later.</Message></Error>")


def test_a_throttled_put_is_retried(stepwell, aws, bucket):
    aws.endpoint.script(SLOW_DOWN)
    stepwell.succeeds(s3(bucket.name, put("a.json", sleepTime=0)))
    assert bucket.json("a.json") == PAYLOAD


def test_retry_count_bounds_the_calls_that_reach_aws(stepwell, aws_endpoint):
    aws_endpoint.default = SLOW_DOWN
    run = stepwell.fails(s3("archive", put("a.json", retryCount=1, sleepTime=0)))
    assert (run.error["kind"], len(aws_endpoint.requests)) == ("retryable", 2)


def test_a_bucket_folder_is_made_on_demand_and_no_role_is_assumed(stepwell, aws_endpoint):
    config = s3("archive", put("höhe=3/a.json"), securityConfig=assume(PUBLISH_ROLE))
    stepwell.succeeds(config, *LOCAL)
    stored = {key: json.loads(body) for key, body in local_objects(stepwell).items()}
    assert stored == {"archive/höhe=3/a.json": PAYLOAD}
    assert aws_endpoint.lines == []


def test_in_a_bucket_folder_put_replaces_and_delete_may_be_repeated(stepwell):
    stepwell.write("buckets/archive/kept.json", "x" * 1000)
    stepwell.write("buckets/archive/gone.json", "{}")
    steps = (put("kept.json"), remove("gone.json"), remove("gone.json"))
    stepwell.succeeds(s3("archive", *steps), *LOCAL)
    stored = {key: json.loads(body) for key, body in local_objects(stepwell).items()}
    assert stored == {"archive/kept.json": PAYLOAD}


@pytest.mark.parametrize("step", [put, remove])
def test_a_key_cannot_leave_its_bucket_folder(stepwell, step):
    stepwell.write("buckets/private/a.json", "untouched")
    asset = record(assetName="../private/a.json")
    stepwell.fails(s3("archive", step("${asset.assetName}")), *LOCAL, record=asset)
    assert local_objects(stepwell) == {"private/a.json": b"untouched"}
