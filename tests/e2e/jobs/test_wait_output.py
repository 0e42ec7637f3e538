"""A `wait` for objects to appear in S3."""

import pytest

from support.aws import DERIVE_ROLE, signature_of
from support.configs import assume, connector, mappings
from support.jobs import deriver
from support.service import hash_of, pick, until
from support.waits import await_output

pytestmark = pytest.mark.any_database

ROLE = {"securityConfig": assume(DERIVE_ROLE)}


def results(bucket):
    folder = f"s3://{bucket}/${{asset.assetName}}/"
    return {
        "metadataAttributes": {
            "uri": folder,
            "filter": {"fileNameRegex": r".*_summary\.json$"},
            "fieldMappings": mappings(("count", "asset.count:number")),
        },
        "derivedFiles": [{"uri": folder, "filter": {"fileExtensionFilter": ".zip"}}],
        "files": [{"uri": f"{folder}done.txt"}],
    }


@pytest.mark.parametrize("last", ["a_summary.json", "a.zip", "done.txt"])
def test_it_ends_when_every_target_is_there_and_reads_as_the_last_role(serve, aws, bucket, last):
    objects = {"a_summary.json": b'{"count": 12}', "a.zip": b"zip", "done.txt": b"", "a.log": b"x"}
    objects["done.txt.part"] = b"part"
    for name in set(objects) - {last}:
        bucket.put(f"pier-4/{name}", objects[name])
    put = {"stepType": "s3PutObject", "s3Config": {"bucketName": bucket.name, "objectKey": "go"}}
    service = serve()
    service.install(infer=deriver(connector(put | ROLE, await_output(results(bucket.name)))))
    route = service.create()
    service.wait_until_paused("infer")
    enough = len(aws.calls("s3")) + 8
    until(lambda: len(aws.calls("s3")) >= enough, "more polls")
    assert pick(service.runs("infer"), "status") == ["IN_PROGRESS"]

    bucket.put(f"pier-4/{last}", objects[last])
    assert pick(service.ran(), "error") == [None]
    asset = service.get(route)
    assert asset["metadataAttributes"] == {"count": 12}
    assert pick(asset["derivedFiles"], "name", "hash") == [("a.zip", hash_of(b"zip"))]
    assert pick(asset["files"], "path") == ["done.txt"]
    keys = {session.credentials.access_key for session in aws.sessions()}
    assert {signature_of(call)["access_key"] for call in aws.calls("s3")} <= keys


@pytest.mark.parametrize(("timeout", "code"), [(600, "WaitFailed"), (0.3, "WaitTimedOut")])
def test_it_fails_at_a_failure_object_or_in_time(aws, service, stepwell, timeout, code):
    stepwell.write("buckets/work/pier-4/a.zip", "zip")
    if code == "WaitFailed":
        stepwell.write("buckets/work/errors/pier-4", "out of memory")
    failure = {"uri": "s3://work/errors/${asset.assetName}"}
    step = await_output(results("work"), timeout=timeout, failure=failure)
    service.install(infer=deriver(connector(step | ROLE)))
    route = service.create()
    assert pick(pick(service.ran(), "error"), "code") == [code]
    assert service.get(route)["derivedFiles"] == []


@pytest.mark.postgres
def test_output_that_appears_while_the_service_is_down_is_taken_in(aws, service, stepwell):
    stepwell.write("buckets/work/other", "")
    step = await_output({"derivedFiles": [{"uri": "s3://work/${invocation.id}.zip"}]})
    service.install(infer=deriver(connector(step | ROLE)))
    route = service.create()
    run = service.wait_until_paused("infer")
    service.kill()
    stepwell.write(f"buckets/work/{run['invocationId']}.zip", "zip")
    assert pick(service.start().ran(), "error") == [None]
    assert pick(service.get(route)["derivedFiles"], "hash") == [hash_of(b"zip")]
