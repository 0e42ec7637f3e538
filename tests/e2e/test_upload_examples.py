"""examples/multipart-upload against Werkzeug, and examples/presigned-upload against moto."""

import hashlib
import json

import boto3
import pytest
from botocore.config import Config

from support import REPOSITORY
from support.forms import run_form_server, sha256
from support.lookups import written
from support.processes import HOST_ACCESS_KEY, HOST_SECRET_KEY, REGION
from support.receiver import Reply

PATH, CONTENT = "scans/Süd pier+1 (50%).laz", bytes(range(256)) * 3000
KEY = "key-0123456789"


@pytest.fixture
def run(stepwell):
    """Runs an example on one file, with its addresses replaced."""
    stepwell.write(f"pier-4/{PATH}", CONTENT)

    def run(name, addresses, *args):
        text = (REPOSITORY / "examples" / name / "connector.json").read_text()
        for old, new in addresses.items():
            assert old in text
            text = text.replace(old, new)
        env = dict.fromkeys(["STEPWELL_SECRET_DOCUMENTS_KEY", "STEPWELL_SECRET_VIEWER_KEY"], KEY)
        return stepwell.succeeds(
            text, "--dir", "pier-4", "--strict", *args, event="file.upload", env=env
        )

    return run


def test_the_multipart_upload(stepwell, run):
    with run_form_server() as server:
        stepwell.allowed.append(server.address)
        result = run("multipart-upload", {"https://documents.example": server.url})
    name, fields = PATH.removeprefix("scans/"), dict(server.only.fields)
    assert (fields["title"], json.loads(fields["details"])) == (
        name,
        {"site": "pier-4", "path": PATH},
    )
    ((field, file_name, _, digest),) = server.only.files
    assert (field, file_name, digest) == ("document", name, sha256(CONTENT))
    assert written(result)[PATH] == {"document_id": "document-1"}


def test_the_presigned_upload(stepwell, run, api, aws, bucket):
    # The relay in front of moto shows the request as it arrives. moto does not check the signature.
    stepwell.allowed.append(aws.endpoint.address)
    keys = {"aws_access_key_id": HOST_ACCESS_KEY, "aws_secret_access_key": HOST_SECRET_KEY}
    s3 = boto3.client(
        "s3", REGION, endpoint_url=aws.endpoint.url, config=Config(signature_version="s3v4"), **keys
    )
    url = s3.generate_presigned_url("put_object", {"Bucket": bucket.name, "Key": PATH})
    api.script(Reply(201, {"id": "upload-1", "uploadUrl": url}))
    bucket_origin = "https://viewer-uploads.s3.eu-central-1.amazonaws.com"
    result = run(
        "presigned-upload", {"https://viewer.example": api.url, bucket_origin: aws.endpoint.url}
    )

    put = aws.endpoint.only
    assert (aws.endpoint.url + put.target, put.headers["X-API-Key"]) == (url, None)
    assert (bucket.read(PATH), put.headers["Content-Length"]) == (CONTENT, str(len(CONTENT)))
    assert api.lines == ["POST /v1/uploads", "POST /v1/uploads/upload-1/complete"]
    assert api.requests[1].json == {"etag": f'"{hashlib.md5(CONTENT).hexdigest()}"'}
    assert dict(put.query)["X-Amz-Signature"] not in result.output


@pytest.mark.parametrize("name", ["multipart-upload", "presigned-upload"])
def test_a_dry_run_shows_the_file_without_reading_it(run, name):
    assert f"({len(CONTENT)} bytes, streamed)" in run(name, {}, "--dry-run").stdout
