"""A full disk gives a clear refusal and no damage."""

import random

import pytest

from support.configs import output, post, rest
from support.disks import SizeLimit, small_disk
from support.receiver import Reply
from support.service import ASSETS, integrity_of, pick, refusal, until

pytestmark = pytest.mark.any_database


@pytest.fixture(params=["small disk", "size limit"])
def disk(request, tmp_path_factory):
    folder = tmp_path_factory.mktemp("disk")
    if request.param == "size limit":
        yield SizeLimit(folder)
        return
    with small_disk(folder) as disk:
        yield disk


@pytest.fixture
def service(disk, serve):
    return serve(data=disk.data, launcher=disk.launcher)


def write_until_refused(service):
    """Gives the names that were acknowledged, since the database may have room left inside."""
    for number in range(500):
        body = {"assetName": f"more-{number}", "metadataAttributes": {"notes": "x" * 30_000}}
        answer = service.request("POST", ASSETS, body)
        if answer.status_code != 201:
            assert "disk" in refusal(answer, "DiskFull")["message"]
            return [f"more-{earlier}" for earlier in range(number)]
    pytest.fail("no write was refused")


@pytest.mark.sqlite
def test_what_was_acknowledged_is_delivered_once_space_returns(service, api, disk):
    gate = api.hold("/first", Reply(200, {"grade": "A"}))
    first = post("/first/${asset.assetName}", output=output(("grade", "asset.grade")))
    service.install(catalogue=rest(api, first, post("/second/${asset.assetName}")))
    names = ["a", "b", "c"]
    for name in names:
        service.create(name)
    gate.wait_for(3)
    disk.fill(service)
    names += write_until_refused(service)
    # These steps end while their results cannot be stored.
    gate.open()
    until(lambda: service.metric("stepwell_step_duration_seconds_count") >= 3, "the steps to end")
    service.refuses("DiskFull", "POST", ASSETS, {"assetName": "refused"})
    assert pick(service.items(ASSETS), "assetName") == names
    assert service.request("GET", "/healthz").status_code == 200

    disk.free(service)
    service.create("later")
    names.append("later")
    assert pick(service.settle(), "status") == ["SUCCEEDED"] * len(names)
    assert sorted(api.paths) == sorted(
        f"/{step}/{n}" for step in ("first", "second") for n in names
    )
    service.crash_and_restart()
    graded = [(a["assetName"], a["metadataAttributes"]["grade"]) for a in service.items(ASSETS)]
    assert graded == [(name, "A") for name in names]
    service.stop()
    assert integrity_of(disk.seen_from_here) == "ok"


def test_an_upload_is_refused_and_leaves_no_part_behind(service, disk):
    service.install()
    asset, content = service.create(), random.Random(1).randbytes(50_000)
    disk.fill(service)
    service.refuses("DiskFull", "PUT", f"{asset}/files/a.laz", content)
    left = [path for path in (disk.seen_from_here / "content").rglob("*") if path.is_file()]
    assert (left, service.get(asset)["files"]) == ([], [])
    disk.free(service)
    service.put(f"{asset}/files/a.laz", content)
    assert service.download(f"{asset}/files/a.laz") == content
