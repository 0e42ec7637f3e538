"""Whatever frees room works on a full disk, and the room goes back to the file system."""

import tarfile

import pytest

from support import REPOSITORY
from support.disks import BUILT_INS, SmallDisk, small_disk
from support.service import ASSETS, MIB, document, integrity_of, refusal, until
from support.streams import Streams, lines, noise, numbered, rest_source, sink, stream

pytestmark = pytest.mark.sqlite
# More than the built-in plugins and the reserve take.
EMPTY = BUILT_INS + 5 * MIB
RESERVE = 2 * MIB


@pytest.fixture
def disk(tmp_path_factory):
    with small_disk(tmp_path_factory.mktemp("disk")) as disk:
        assert isinstance(disk, SmallDisk), "these tests must be able to mount a file system"
        yield disk


@pytest.fixture
def service(disk, serve):
    return serve("--buckets", "buckets", data=disk.data, launcher=disk.launcher)


def size_of(folder):
    """Counts the reserve as whole, since the service empties it briefly whenever it frees room."""
    files = [path for path in folder.iterdir() if path.is_file() and path.name != "reserve"]
    files += folder.glob("segments/*")
    return RESERVE + sum(path.stat().st_size for path in files)


def wait_for_room(service, disk, target, body):
    """Room comes back in steps, so the folder is small a little before a write fits."""

    def is_accepted():
        answer = service.request("POST", target, body)
        if not answer.ok:
            refusal(answer, "DiskFull")
        return answer.ok

    until(lambda: size_of(disk.seen_from_here) < EMPTY, "the folder to shrink")
    until(is_accepted, "a write to fit")


def fill(service, name="readings"):
    """Gives how many records were acknowledged."""
    for count in range(200):
        answer = service.request("POST", f"/v1/streams/{name}/records", lines([noise(300_000)]))
        if not answer.ok:
            refusal(answer, "DiskFull")
            return count
    pytest.fail("the disk did not fill")


def clear(service):
    assert service.post("/v1/streams/readings/clear", status=200)["status"]["records"] == 0


def delete(service):
    service.delete("/v1/streams/readings")


@pytest.mark.parametrize("free", [clear, delete])
@pytest.mark.parametrize("restarts", [False, True])
def test_a_stream_that_has_filled_the_disk_can_be_removed(service, disk, free, restarts):
    streams = Streams(service)
    streams.apply(stream(), stream("kept"))
    streams.put(numbered([1]), "kept")
    assert fill(service) > 20
    disk.fill(service)
    service.refuses("Unavailable", "GET", "/readyz")
    if restarts:
        service.crash_and_restart()
    free(service)
    assert size_of(disk.seen_from_here) < EMPTY
    assert service.request("GET", "/readyz").ok
    assert streams.read("kept") == numbered([1])
    assert fill(service, "kept") > 20
    service.stop()
    assert integrity_of(disk.seen_from_here) == "ok"


def test_more_small_rows_than_the_reserve_holds_are_cleared(service, disk):
    streams = Streams(service)
    streams.apply(stream(), *rest_source({"parse-error-policy": "IGNORE"}))
    assert streams.send([noise(1700) | {"id": "x"}] * 1500).json()["setAside"] == 1500
    streams.apply(stream("small"))
    for seed in range(1000):
        streams.put([noise(2500, seed)], "small")
    for name in ("readings", "small"):
        disk.fill(service)
        status = service.post(f"/v1/streams/{name}/clear", status=200)["status"]
        assert (status["records"], status["set_aside"]) == (0, 0)
        disk.free(service)
    assert size_of(disk.seen_from_here) < EMPTY


def test_what_stands_in_the_way_can_be_stopped_and_deleted(service, disk):
    service.install()
    service.apply(stream(), sink(), document("secret", "old", value_literal="k3y"))
    asset = service.create(files={"a.laz": b"points"})
    service.make_token("read")
    disk.fill(service)
    service.refuses("DiskFull", "POST", ASSETS, {"assetName": "refused"})
    service.post("/v1/connections/lake/deactivate", status=200)
    for route in (f"{asset}/files/a.laz", asset, "/v1/tokens/read-token", "/v1/secrets/old"):
        disk.fill(service)
        service.delete(route)
    service.delete("/v1/connections/lake")
    delete(service)


def test_the_service_starts_on_a_disk_that_filled_while_it_was_stopped(service, disk):
    service.apply(stream())
    Streams(service).put([noise(1_000_000)])
    service.stop()
    disk.fill(service)
    clear(service.start())
    assert Streams(service).put(numbered([1])) == {"count": 1}


@pytest.mark.parametrize("by", ["PUT", "apply"])
def test_retention_frees_a_full_disk(service, disk, by):
    service.apply(stream())
    fill(service)
    disk.fill(service)
    brief = stream(properties={"retention.ms": "1"})
    if by == "PUT":
        service.put("/v1/streams/readings", brief)
    else:
        service.apply(brief)
    wait_for_room(service, disk, "/v1/streams/readings/records", lines(numbered([1])))


def test_expiry_frees_a_full_disk(service, disk, serve):
    service.install()
    notes = {f"note{number}": "x" * 60_000 for number in range(15)}
    for _ in range(5):
        service.delete(service.create(**notes))
    service.stop()
    assert size_of(disk.seen_from_here) > EMPTY
    disk.fill(service)
    service = serve("--invocation-retention-days=0.00001", data=disk.data, launcher=disk.launcher)
    asset = {"assetName": "later", "template": "scans", "metadataAttributes": notes}
    wait_for_room(service, disk, ASSETS, asset)


@pytest.mark.parametrize("made_by", ["this version", "0.1.0"])
def test_a_clear_shrinks_the_folder(serve, stepwell, made_by):
    if made_by != "this version":
        with tarfile.open(REPOSITORY / f"tests/released-data/{made_by}.tar.xz") as packed:
            packed.extractall(stepwell.folder, filter="data")
    service = serve("--buckets", "buckets")
    service.stop()
    before = size_of(service.data)
    streams = Streams(service.start())
    streams.apply(stream("large"), stream("later"))
    for seed in range(12):
        streams.put([noise(MIB, seed)], "large")
    streams.put([noise(100_000)], "later")
    assert size_of(service.data) > before + 6 * MIB
    service.post("/v1/streams/large/clear", status=200)
    assert size_of(service.data) < before + MIB
    assert streams.read("later") == [noise(100_000)]
    service.stop()
    assert integrity_of(service.data) == "ok"
