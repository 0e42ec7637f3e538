"""A source that refuses or is absent gives the cause and the fix, and is not tried again."""

import pytest

from support.lookups import BERTH, apply_to, assert_error, lookup, s3_lookup, with_files
from support.receiver import Reply


def assert_explained(run, code, *words):
    assert_error(run, code, *words)
    assert run.step["tries"] == 1


def test_s3_denies_the_read(stepwell, aws_endpoint):
    denial = "<Error><Code>AccessDenied</Code><Message>No</Message></Error>"
    aws_endpoint.default = Reply(403, denial)
    run = stepwell.fails(s3_lookup())
    assert_explained(run, "AccessDenied", "scans.csv", "s3:GetObject", "role")


def test_the_object_is_absent(stepwell, bucket):
    place = {"bucketName": bucket.name, "objectKey": "${project.projectId}/scans.csv"}
    run = stepwell.fails(s3_lookup(s3=place))
    assert_explained(run, "NoSuchKey", "project-1/scans.csv", "objectKey")


def test_the_object_is_absent_from_a_local_bucket(join):
    run = join("", s3_lookup(s3={"objectKey": "absent.csv"}), fails=True)
    assert_explained(run, "NoSuchKey", "absent.csv", "objectKey")


def test_the_bucket_is_absent(stepwell, aws):
    assert_explained(stepwell.fails(s3_lookup()), "NoSuchBucket", "surveys", "name and region")


@pytest.mark.parametrize(
    ("status", "words"),
    [(401, ["securityConfig"]), (403, ["securityConfig"]), (404, ["apiBase", "`path`"])],
    ids=str,
)
def test_the_api_refuses(stepwell, api, status, words):
    api.default = Reply(status)
    config = lookup("restLookup", apply_to(BERTH), restConfig={"apiBase": api.url, "path": "/x"})
    assert_explained(stepwell.fails(config), f"Http{status}", str(status), *words)


@pytest.fixture(params=[["a.laz"], ["a.laz", "b.laz"]], ids=["one file", "several"])
def read_absent_table(request, stepwell):
    table = {"tableName": "absent-table", "partitionKey": "file"}
    config = lookup("dynamodbLookup", apply_to(BERTH), dynamodbConfig=table)
    return lambda: stepwell.fails(config, record=with_files(*request.param))


def test_dynamodb_denies_the_read(dynamodb, read_absent_table):
    dynamodb.deny("GetItem", "BatchGetItem")
    assert_explained(read_absent_table(), "AccessDeniedException", "dynamodb:GetItem", "role")


def test_the_table_is_absent(dynamodb, read_absent_table):
    run = read_absent_table()
    assert_explained(run, "ResourceNotFoundException", "absent-table", "tableName", "region")
