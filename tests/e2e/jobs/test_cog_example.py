"""examples/cog: a GeoTIFF goes up, a real job converts it, and a second connector publishes it."""

import contextlib

import pytest

from support import REPOSITORY
from support.aws import Bucket, signature_of
from support.deadline import ROOT, content_key, job_event
from support.processes import HOST_ACCESS_KEY, REGION
from support.service import hash_of, pick, until

pytestmark = pytest.mark.any_database

EXAMPLE = REPOSITORY / "examples/cog"


@pytest.fixture
def published(bucket):
    place = {"LocationConstraint": REGION}
    with contextlib.suppress(bucket.s3.exceptions.BucketAlreadyOwnedByYou):
        bucket.s3.create_bucket(Bucket="published-imagery", CreateBucketConfiguration=place)
    return Bucket(bucket.s3, "published-imagery")


@pytest.mark.parametrize("store", ["folder", "s3"])
def test_a_geotiff_is_converted_and_published(stepwell, serve, aws, farm, published, store):
    source = stepwell.folder / stepwell.write("dunes/north/Düne 7.tif", b"")
    plain = farm.work("write_geotiff", path=source)
    assert (plain["layout"], plain["overviews"]) == (None, [])
    service = serve(*(["--content", f"s3://{farm.bucket.name}/{ROOT}"] if store == "s3" else []))
    for command in [
        ("apply", EXAMPLE / "resources.yaml"),
        ("asset", "upload", EXAMPLE / "job", "--project", "tools", "--template", "job-bundles"),
        ("asset", "upload", "dunes", "--project", "coast", "--template", "imagery"),
    ]:
        result = stepwell(*command)
        assert result.code == 0, result.output

    until(lambda: farm.jobs or service.runs(status="FAILED"), "a job")
    assert pick(service.runs(status="FAILED"), "error") == []
    job = farm.job()
    assert job.run(), job.log
    service.post("/v1/job-events", job_event(job.id), 202)
    runs = service.ran()
    assert pick(runs, "event", "status", "error") == [
        ("file.upload", "SUCCEEDED", None),
        ("derivedFile.upload", "SUCCEEDED", None),
    ]

    asset = service.get("/v1/projects/coast/assets/dunes")
    (original,), (derived,) = asset["files"], asset["derivedFiles"]
    assert (derived["name"], derived["derivedFrom"]) == ("Düne 7.cog.tif", "north/Düne 7.tif")
    assert derived["invocationId"] == runs[0]["invocationId"]
    assert asset["metadataAttributes"] == {"crs": "EPSG:25832"}
    described = {"pixels.width": 700, "pixels.height": 600, "overviews": 2}
    assert original["metadataAttributes"] == described

    content = published.read(f"{asset['assetId']}/Düne 7.cog.tif")
    assert hash_of(content) == derived["hash"]
    assert service.download(derived["contentUrl"]) == content
    image = farm.work("describe_image", path=stepwell.folder / stepwell.write("out.tif", content))
    assert image == plain | {"layout": "COG", "block": [256, 256], "overviews": [2, 4]}

    calls = [call for call in aws.calls("s3") if call.path.startswith(f"/{farm.bucket.name}")]
    written = [call.path.split("/", 2)[2] for call in calls if call.method == "PUT"]
    assert written.count(content_key(source.read_bytes())) == 1
    assert content_key(content) not in written
    as_host = {signature_of(call)["access_key"] == HOST_ACCESS_KEY for call in calls}
    assert as_host == {store == "s3"}
