"""A name in Unicode's composed form and in its decomposed form is one name."""

import contextlib
import hashlib
import sqlite3
from urllib.parse import quote

import pytest

from support.configs import connector, post, rest
from support.receiver import Reply
from support.service import ASSETS, document, hash_of, pick
from support.streams import Streams, numbered, stream

pytestmark = pytest.mark.any_database

NFC, NFD = "caf\u00e9", "cafe\u0301"
BOTH_WAYS = pytest.mark.parametrize(("one", "other"), [(NFC, NFD), (NFD, NFC)], ids=["NFC", "NFD"])


@BOTH_WAYS
@pytest.mark.postgres
def test_a_file_an_asset_and_an_attribute_are_found_by_either(harbour, one, other):
    harbour.create(one, {f"{one}/{one}.txt": b"first"}, **{one: 1})
    asset = f"{ASSETS}/{other}"
    harbour.put(f"{asset}/files/{one}/{other}.txt", b"second")
    found = harbour.patch(asset, metadataAttributes={other: 2})
    assert (found["assetName"], found["metadataAttributes"]) == (NFC, {one: 2})
    assert pick(found["files"], "path") == [f"{NFC}/{NFC}.txt"]
    assert harbour.download(f"{asset}/files/{other}/{other}.txt") == b"second"
    twice = {"files": harbour.store({one: b"a", other: b"b"})}
    assert "twice" in harbour.refuses("Invalid", "POST", f"{asset}/files", twice)["message"]


@BOTH_WAYS
def test_resources_and_tokens_are_found_by_either(service, one, other):
    service.apply(document("template", one), stream(one))
    service.apply(document("project", one, permittedTemplateIds=[other]))
    service.apply(document("project", other, permittedTemplateIds=[other]))
    assert len(service.items("/v1/resources", kind="project", name=other)) == 1
    service.put(f"/v1/streams/{other}", stream(other))
    created = service.post(f"/v1/projects/{other}/assets", {"assetName": "a", "template": other})
    assert created["templateId"] == service.get(f"/v1/templates/{other}")["templateId"]
    service.refuses("Conflict", "DELETE", f"/v1/templates/{one}")
    assert Streams(service).put(numbered([1]), other) == {"count": 1}
    service.post("/v1/tokens", {"name": one, "scope": "read"})
    service.delete(f"/v1/tokens/{other}")


def test_a_folder_from_another_system_updates_the_same_asset(harbour, stepwell):
    for name in (NFD, NFC):
        stepwell.write(f"{name}/{name}.txt", name)
        assert stepwell("asset", "upload", name, "--project", "harbour").code == 0
    (asset,) = harbour.items(ASSETS)
    files = harbour.items(f"{ASSETS}/{asset['assetId']}/files")
    assert pick(files, "path", "hash") == [(f"{NFC}.txt", hash_of(NFC.encode()))]
    stepwell.write(f"{NFC}/{NFD}.txt", b"twin")
    result = stepwell("asset", "upload", NFC, "--project", "harbour")
    assert result.code == 2
    assert "rename" in result.stderr


def test_a_local_run_has_composed_paths_and_reaches_the_files_on_disk(stepwell, api):
    stepwell.write(f"{NFD}/{NFD}.txt", b"menu")
    copy = {"stepType": "s3PutObject", "bucketName": "out", "objectKey": "${file.path}"}
    copy["payload"] = {"fields": ["url"]}
    config = connector(copy, on="file.upload")
    config["fieldMappings"] = [{"source": "file.contentUrl", "target": "url"}]
    flags = ["--dir", NFD, "--file", f"{NFD}.txt", "--buckets", "buckets"]
    asset = stepwell.succeeds(config, *flags, event="file.upload").json["record"]["asset"]
    assert (asset["assetName"], pick(asset["files"], "path")) == (NFC, [f"{NFC}.txt"])
    assert quote(f"/{NFD}.txt") in (stepwell.folder / f"buckets/out/{NFC}.txt").read_text()


def as_stored_by_the_first_release(service, asset, paths):
    """It kept each path as it was written, and made the file's id from that."""
    asset_id = asset.rsplit("/", 1)[1]
    service.stop()
    with contextlib.closing(sqlite3.connect(service.data / "stepwell.db")) as database, database:
        database.execute("UPDATE assets SET name = ?", [NFD])
        for old, new in paths.items():
            digest = hashlib.sha256(f"{asset_id}\0false\0\0{new}".encode()).hexdigest()
            change = "UPDATE files SET id = ?, path = ? WHERE path = ?"
            database.execute(change, [f"file-{digest[:32]}", new, old])
    service.start()


@pytest.mark.sqlite
def test_files_that_were_stored_decomposed_or_in_both_forms_stay_whole(harbour):
    asset = harbour.create(files={"alone": b"alone", "twin": b"decomposed", NFC: b"composed"})
    as_stored_by_the_first_release(harbour, asset, {"alone": f"{NFC}/{NFD}", "twin": NFD})
    files = f"{ASSETS}/{NFC}/files"
    harbour.put(f"{files}/{NFC}/{NFC}", b"replaced")
    assert pick(harbour.items(files), "path") == [f"{NFC}/{NFD}", NFD, NFC]
    contents = [harbour.download(f"{files}/{path}") for path in (f"{NFD}/{NFD}", NFD, NFC)]
    assert contents == [b"replaced", b"decomposed", b"composed"]
    harbour.delete(f"{files}/{NFD}")
    assert harbour.download(f"{files}/{NFC}") == b"composed"


@pytest.mark.sqlite
def test_a_steps_file_replaces_the_one_of_its_name(service, api):
    routes = [{"hash": "${response.hash}", "path": "${response.path}"}]
    service.install(maker=rest(api, post(output={"files": routes}), on="asset.onDemand"))
    asset = service.create(files={"old": b"old", f"new {NFC}": b"old"})
    as_stored_by_the_first_release(service, asset, {"old": NFD})
    made = service.post("/v1/content", b"made")["hash"]
    for path in (NFC, f"new {NFD}"):
        api.default = Reply(200, {"hash": made, "path": path})
        service.post("/v1/connectors/maker/trigger", {"project": "harbour", "asset": NFC}, 202)
        assert pick(service.ran(), "status", "error")[-1] == ("SUCCEEDED", None)
    assert pick(service.get(asset)["files"], "path", "hash") == [(NFD, made), (f"new {NFC}", made)]
