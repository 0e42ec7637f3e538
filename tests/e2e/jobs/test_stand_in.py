"""The stand-in itself, through boto3: the other tests are worth only what it refuses."""

import boto3
import pytest
from botocore.config import Config
from botocore.exceptions import ClientError

from support.deadline import FARM, QUEUE, ROOT, content_key
from support.jobs import INJECTED, as_yaml, template
from support.processes import HOST_ACCESS_KEY, HOST_SECRET_KEY, REGION

IDS = {"farmId": FARM, "queueId": QUEUE}
GIVEN = {name: {kind.lower(): "/in"} for name, kind in INJECTED.items()}


@pytest.fixture
def client(farm):
    return boto3.client(
        "deadline",
        endpoint_url=farm.url,
        region_name=REGION,
        aws_access_key_id=HOST_ACCESS_KEY,
        aws_secret_access_key=HOST_SECRET_KEY,
        config=Config(
            proxies={},
            retries={"total_max_attempts": 1},
            inject_host_prefix=False,
            parameter_validation=False,
        ),
    )


def request(script="true", parameters=None, **fields):
    text = as_yaml(template(script, Level={"type": "INT", "default": 1})).decode()
    call = {"template": text, "templateType": "YAML", "priority": 50, **IDS}
    call |= {"parameters": GIVEN | (parameters or {})} | fields
    return {name: value for name, value in call.items() if value is not None}


def test_it_refuses_what_the_model_or_the_template_does_not_allow(farm, client):
    for word, call in [
        ("priority is required", request(priority=None)),
        ("priority is out of range", request(priority=101)),
        ("clientToken", request(clientToken="x" * 65)),
        ("farmId", request(farmId="farm-1")),
        ("templateType", request(templateType="TOML")),
        ("not JSON", request(templateType="JSON")),
        ("is no string", request(parameters={"Level": {"int": 3}})),
        ("does not match", request(parameters={"Level": {"int": "3.0"}})),
        ("Level is INT", request(parameters={"Level": {"float": "3"}})),
        ("declare Other", request(parameters={"Other": {"string": "x"}})),
        ("manifests is out of range", request(attachments={"manifests": []})),
    ]:
        with pytest.raises(ClientError, match=f"ValidationException.*{word}"):
            client.create_job(**call)
    assert farm.jobs == []
    farm.refusals.clear()


def test_a_client_token_stands_for_one_request(farm, client):
    first, again = (client.create_job(**request(clientToken="t"))["jobId"] for _ in range(2))
    assert first == again != client.create_job(**request(clientToken="u"))["jobId"]
    with pytest.raises(ClientError, match="ConflictException"):
        client.create_job(**request(clientToken="t", priority=1))
    farm.refusals.clear()


def test_a_job_reads_and_writes_attachments_through_mapped_paths(farm, client, stepwell):
    stepwell.write("in/a.txt", "quay")
    farm.bucket.put(content_key(b"quay"), b"quay")
    farm.bucket.put(f"{ROOT}/Manifests/m", farm.work("manifest_of", folder=stepwell.folder / "in"))
    root = {"rootPath": "/in", "rootPathFormat": "posix", "inputManifestPath": "m"}
    attachments = {"manifests": [root | {"outputRelativeDirectories": ["out"]}]}
    script = "cd {{Param.BundlePath}}; mkdir out; tr a-z A-Z < a.txt > out/b.txt"
    job_id = client.create_job(**request(script, attachments=attachments))["jobId"]
    assert client.get_queue(**IDS)["jobAttachmentSettings"] == farm.settings
    assert client.get_job(jobId=job_id, **IDS)["taskRunStatus"] == "READY"
    assert farm.job().run(), farm.job().log
    assert client.get_job(jobId=job_id, **IDS)["taskRunStatus"] == "SUCCEEDED"
    keys = farm.bucket.keys()
    (key,) = (key for key in keys if key.startswith(f"{ROOT}/Manifests/{FARM}/{QUEUE}/{job_id}/"))
    assert farm.bucket.json(key)["paths"][0]["path"] == "out/b.txt"
    assert farm.bucket.read(content_key(b"QUAY")) == b"QUAY"
