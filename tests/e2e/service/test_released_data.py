"""A data folder of each release opens, whole, and its work goes on.

A release that changes what is stored adds its own to tests/released-data/: the first test here
writes it to the path in STEPWELL_KEEP_DATA.
"""

import json
import os
import tarfile
from pathlib import Path

import pytest

from support.configs import connector, output
from support.pipelines import Pipelines, pipeline
from support.receiver import HANG_UP
from support.service import ASSETS, pick, until
from support.streams import INTERVAL, bearer, json_in, numbered, rest_source, sink, stream
from support.tables import final_table

pytestmark = pytest.mark.sqlite
RELEASED = Path(__file__).parents[2] / "released-data"
FLAGS = ["--host-identity", "allow", "--public-url", "https://stepwell.example"]
FLAGS += [f"--{each}-retention-days=10000" for each in ("trace", "invocation", "stream")]
COUNT = "INSERT INTO counts SELECT id, COUNT(*) FROM readings GROUP BY id"


def write_data(prepare, aws_endpoint, api, archive):
    """It ends in a kill, with one run under way."""
    service = prepare(*FLAGS, "--buckets", "buckets").start()
    pipelines, noted = Pipelines(service), output(("s3Uri", "asset.publishedAs"))
    put = {"stepType": "s3PutObject", "bucketName": "out", "objectKey": "${asset.assetName}.json"}
    service.install(catalogue=connector(put | {"output": noted}))
    asset = service.create("pier-4", {"scans/größer.laz": b"points"}, code="007", depth=4.25)
    (run,) = service.ran()
    counts = stream("counts", {"id": "BIGINT NOT NULL", "n": "BIGINT"}, ["id"])
    source = rest_source({"parse-error-policy": "IGNORE"})
    pipelines.apply(stream(), counts, pipeline(COUNT), sink({INTERVAL: "50 ms"}), *source)
    pipelines.send([*numbered([1, 2]), {"id": "x"}])
    pipelines.catch_up()
    pipelines.wait_until_delivered()
    service.post("/v1/pipelines/work/snapshots")
    pipelines.stop()
    routes = [asset, f"{asset}/files", f"/v1/invocations/{run['invocationId']}", "/v1/tokens"]
    routes += [
        f"/v1/streams/{part}"
        for part in ("readings/records", "readings/set-aside", "counts/records")
    ]
    routes += ["/v1/pipelines/work/snapshots", "/v1/pipelines/work/versions"]
    told = {"token": service.make_token("read"), "file": f"{asset}/files/scans/größer.laz"}
    told["answers"] = {route: service.get(route) for route in routes}
    told["resources"] = service.stepwell("query", "--export", "--json").json
    service.stop()

    gate = aws_endpoint.default = api.hold(reply=HANG_UP)
    service = prepare(*FLAGS).start()
    service.create("under-way")
    gate.wait_for()
    service.kill()
    (service.data / "told.json").write_text(json.dumps(told))
    with tarfile.open(archive, "w:xz", preset=1) as packed:
        packed.add(service.data, "data")


def holds(now, then):
    """An answer may have gained fields, and a signed URL has a new time."""
    if isinstance(then, dict):
        return all(
            key in now and holds(now[key], then[key]) for key in then if key != "presignedUrl"
        )
    if isinstance(then, list):
        return len(now) == len(then) and all(map(holds, now, then))
    return now == then


def check_data(prepare, stepwell, archive):
    folder = stepwell.folder / "opened"
    with tarfile.open(archive) as packed:
        packed.extractall(folder, filter="data")
    told = json.loads((folder / "data/told.json").read_text())
    service = prepare(*FLAGS, "--buckets", folder / "buckets", data=folder / "data").start()
    for route, answer in told["answers"].items():
        assert holds(service.get(route), answer), route
    assert service.download(told["file"], token=told["token"]) == b"points"
    assert set(pick(service.apply(*told["resources"])["results"], "result")) == {"unchanged"}
    assert pick(service.ran(), "status") == ["SUCCEEDED"] * 2
    assert service.get(f"{ASSETS}/under-way")["metadataAttributes"] == {
        "publishedAs": "s3://out/under-way.json"
    }

    pipelines = Pipelines(service)
    pipelines.act("activate")
    assert pipelines.send(numbered([2, 3]), token=bearer()).ok
    pipelines.catch_up()
    assert sorted(pick(final_table(pipelines.read("counts")), "id", "n")) == [
        (1, 1),
        (2, 2),
        (3, 1),
    ]
    until(lambda: json_in(folder / "buckets/lake") == numbered([2, 3]), "only the new records")


def test_this_versions_data_opens(prepare, stepwell, aws_endpoint, api):
    archive = os.environ.get("STEPWELL_KEEP_DATA", stepwell.folder / "data.tar.xz")
    write_data(prepare, aws_endpoint, api, archive)
    check_data(prepare, stepwell, archive)


@pytest.mark.parametrize("version", ["0.1.0"])
def test_a_releases_data_opens(prepare, stepwell, version):
    check_data(prepare, stepwell, RELEASED / f"{version}.tar.xz")
