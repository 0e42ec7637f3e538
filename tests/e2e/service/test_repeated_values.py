"""Input that would be multiplied into gigabytes fails its own run or request, and nothing else."""

import pytest

from support.configs import file, mappings, post, record, rest, trigger
from support.lookups import apply_to, assert_error, lookup
from support.receiver import Reply
from support.service import ASSETS, MIB, pick
from support.streams import Streams, connection, stream

pytestmark = pytest.mark.any_database

LONG = "x" * 60_000
EACH_FILE = {"filter": {"fileExtensionFilter": ".laz"}}
BY_HASH = {"responseField": "of", "resourceField": "file.hash", "valueField": "note"}
HASH = "a" * 32
LARGE = {f"note{number}": LONG for number in range(16)}


def test_a_record_fails_its_own_run_and_the_next_is_sent(service, api):
    rows = mappings(("record.items[*]", "rows[*].id"), ("record.note", "rows[*].note"))
    on_records = trigger(post(fieldMappings=rows), on="stream.record", stream="readings")
    streams = Streams(service)
    streams.apply(stream(fields={"items": "ARRAY<INT>", "note": "STRING"}))
    service.install(forward=rest(api, triggers=[on_records]))
    streams.put([{"items": [1] * 100_000, "note": "x" * MIB}, {"items": [1, 2], "note": "n"}])
    (failed,) = service.wait_for("forward", "FAILED")
    assert failed["error"]["code"] == "MappingTooLarge"
    assert "in `fieldMappings`" in failed["error"]["message"]
    assert pick(service.settle(), "status") == ["FAILED", "SUCCEEDED"]
    assert api.only.json == {"rows": [{"id": 1, "note": "n"}, {"id": 2, "note": "n"}]}


def writing(api, mapping, **route):
    return rest(api, post(output={"metadataAttributes": {"fieldMappings": [mapping], **route}}))


@pytest.mark.parametrize("way", ["filter", "correlate", "lookup"])
def test_an_answer_that_goes_to_each_of_many_files_writes_nothing(stepwell, api, way):
    if way == "filter":
        api.default = Reply(200, {"note": LONG})
        config = writing(api, {"source": "note", "target": "file.note"}, **EACH_FILE)
    elif way == "correlate":
        api.default = Reply(200, {"done": [{"of": HASH, "note": LONG}]})
        config = writing(api, {"source": "done[*]", "target": "file.note", "correlate": BY_HASH})
    else:
        api.default = Reply(200, [{"file": "a.laz", "note": LONG}])
        config = lookup("restLookup", apply_to(("note", "file.note")), restConfig={"path": "/"})
        config["restConfig"] = {"apiBase": api.url}

    def with_files(count):
        return record(files=[file(f"{number}/a.laz", hash=HASH) for number in range(count)])

    files = stepwell.succeeds(config, record=with_files(2)).json["record"]["asset"]["files"]
    assert pick(files, "metadataAttributes") == [{"note": LONG}] * 2
    run = stepwell.fails(config, record=with_files(5000))
    assert_error(run, "MappingTooLarge", "256 MiB", "applyTo")
    assert not any(pick(run.json["record"]["asset"]["files"], "metadataAttributes"))


def many_files(service, count):
    (entry,) = service.store({"a.laz": b"a"})
    return [entry | {"path": f"{number:04}.laz"} for number in range(count)]


def report_events(service):
    report = connection("report", "asset-events", "source", {}, on="events")
    service.apply(stream("events", {"event": "STRING", "file_path": "STRING"}), report)


@pytest.mark.parametrize("listener", ["trigger", "source"])
def test_a_write_is_refused_whole_if_its_files_would_copy_too_much(harbour, api, listener):
    files = many_files(harbour, 2000)
    new = {"assetName": "quay", "template": "scans", "metadataAttributes": LARGE, "files": files}
    unheard = f"{ASSETS}/{harbour.post(ASSETS, new | {'assetName': 'pier'})['assetId']}"
    if listener == "trigger":
        harbour.install(catalogue=rest(api, post(), on="file.upload"))
    else:
        report_events(harbour)
    more = {"files": [each | {"path": f"more/{each['path']}"} for each in files]}
    for route, body in [(ASSETS, new), (f"{unheard}/files", more)]:
        message = harbour.refuses("Invalid", "POST", route, body)["message"]
        assert ("2000 files" in message, "1 GiB" in message) == (True, True)
    assert pick(harbour.items(ASSETS), "assetName") == ["pier"]
    assert (len(harbour.get(unheard)["files"]), harbour.settle()) == (2000, [])


@pytest.mark.postgres
def test_events_that_are_stored_in_parts_are_all_there_and_in_order(harbour):
    report_events(harbour)
    files = many_files(harbour, 30)
    harbour.post(ASSETS, {"assetName": "pier", "metadataAttributes": LARGE, "files": files})
    paths = pick(Streams(harbour).read("events"), "file_path")
    assert paths == [None, *pick(files, "path"), None]


def test_an_upload_sends_fewer_files_at_once_to_an_asset_with_large_attributes(harbour, api):
    never = trigger(post(), on="file.upload", filter={"fileExtensionFilter": ".e57"})
    harbour.install(catalogue=rest(api, triggers=[never]))
    asset = harbour.create("pier", **LARGE)
    for number in range(1200):
        harbour.stepwell.write(f"pier/{number}.laz", b"a")
    result = harbour.stepwell("asset", "upload", "pier", "--project", "harbour")
    assert result.code == 0, result.output
    assert len(harbour.get(asset)["files"]) == 1200
