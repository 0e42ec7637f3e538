"""Large batches and checkpoints are files beside the database, which go with their rows."""

import pytest

from support.pipelines import Pipelines, pipeline
from support.service import until
from support.streams import lines, noise, rest_source, stream

pytestmark = pytest.mark.sqlite

LARGE = 200_000
LONGEST = (
    "INSERT INTO lengths SELECT id, CHAR_LENGTH(MAX(message)), COUNT(*) FROM readings GROUP BY id"
)


def segments(service):
    return list((service.data / "segments").iterdir())


def test_records_outlast_a_kill_and_their_files_go_with_them(streams):
    streams.apply(stream(), *rest_source())
    streams.put([noise(LARGE, 1)])
    streams.put([noise(10, 2)])
    assert streams.send([noise(LARGE, 3)]).ok
    assert len(segments(streams.service)) == 2
    streams.service.crash_and_restart()
    assert streams.read() == [noise(LARGE, 1), noise(10, 2), noise(LARGE, 3)]

    streams.apply(stream(properties={"retention.bytes": 1}))
    until(lambda: len(segments(streams.service)) == 1, "the older file to go")
    assert streams.read() == [noise(LARGE, 3)]
    streams.service.post("/v1/streams/readings/clear", status=200)
    assert segments(streams.service) == []


def test_a_request_that_is_repeated_leaves_no_second_file(streams):
    streams.apply(stream(), stream("other"))
    for _ in range(2):
        streams.put([noise(LARGE)], headers={"Idempotency-Key": "once"})
    streams.service.delete("/v1/streams/other")
    assert (streams.count(), len(segments(streams.service))) == (1, 1)


def test_a_snapshot_keeps_the_files_of_a_state_that_was_reset(service):
    pipelines = Pipelines(service)
    fields = {"id": "BIGINT NOT NULL", "length": "INT", "n": "BIGINT"}
    pipelines.apply(stream(), stream("lengths", fields, ["id"]), pipeline(LONGEST))
    pipelines.put([noise(LARGE)])
    pipelines.catch_up()
    snapshot = service.post("/v1/pipelines/work/snapshots")["snapshotId"]
    pipelines.halt()
    pipelines.control("reset-state")
    service.post("/v1/streams/readings/clear", status=200)
    assert len(segments(service)) == 1

    pipelines.control("activate", force=True, snapshotId=snapshot)
    pipelines.put([{"id": 1}])
    pipelines.catch_up()
    assert pipelines.read("lengths")[-1]["after"] == {"id": 1, "length": 2 * LARGE, "n": 2}
    pipelines.halt()
    service.delete("/v1/pipelines/work")
    assert segments(service) == []


@pytest.mark.parametrize("source", ["a backup", "the folder itself"])
def test_a_restore_has_what_was_in_the_files(streams, stepwell, serve, source):
    streams.apply(stream())
    streams.put([noise(LARGE)])
    if source == "a backup":
        assert stepwell("backup", "saved", "--data", "data").code == 0
    streams.service.kill()
    saved = "saved" if source == "a backup" else "data"
    assert stepwell("restore", saved, "--data", "new").code == 0
    for path in segments(streams.service):
        path.unlink()
    assert Pipelines(serve(data=stepwell.folder / "new")).read() == [noise(LARGE)]


@pytest.mark.parametrize(
    ("damage", "told"),
    [(lambda kept: kept[:-1], "cannot be read"), (lambda kept: kept[::-1], "fail their checksum")],
)
def test_damage_to_a_file_is_caught(streams, stepwell, damage, told):
    streams.apply(stream())
    streams.service.call(200, "POST", "/v1/streams/readings/records", lines([noise(LARGE)]))
    (path,) = segments(streams.service)
    path.write_bytes(damage(path.read_bytes()))
    result = stepwell("stream", "read", "readings")
    assert (result.code, result.stdout, told in result.stderr + streams.service.log) == (
        1,
        "",
        True,
    )
