"""Assets, their files and their typed attributes."""

from urllib.parse import quote

from support.service import ASSETS, PROJECT, document, hash_of, pick


def test_an_asset_reads_back_by_id_or_name_as_it_was_made(service):
    ids = service.install()
    fields = {"geoLocation": {"lat": 53.5, "lon": 9.9}, "metadataAttributes": {"site_code": "007"}}
    made = service.post(ASSETS, {"assetName": "Köhlbrand 4/a", "template": ids["scans"], **fields})
    expected = {"projectId": ids["harbour"], "templateId": ids["scans"], "connectedResources": {}}
    assert made.items() >= (fields | expected | {"files": [], "derivedFiles": []}).items()
    assert service.get(f"/v1/projects/{ids['harbour']}/assets/{made['assetId']}") == made
    assert service.get(f"{ASSETS}/{quote('Köhlbrand 4/a', safe='')}") == made


def test_an_attribute_has_the_type_of_its_value_or_of_its_suffix(harbour):
    plain = {"code": "007", "id": 2**70 + 1, "wet": True, "tags": ["a"], "tides": [1, 2.5]}
    asset = harbour.get(harbour.create(**plain, **{"when:date": "2024-03-01T12:00:00Z"}))
    assert asset["metadataAttributes"] == plain | {"when": "2024-03-01T12:00:00Z"}
    types = ["string", "number", "boolean", "stringList", "numberList", "date"]
    names = [*plain, "when"]
    assert asset["provenance"] == {n: {"type": t} for n, t in zip(names, types, strict=True)}


def test_a_value_that_has_no_type_is_refused_by_name_and_changes_nothing(harbour):
    asset = harbour.create(depth=12)
    for key, value in [("owner", {"a": 1}), ("owner:date", "soon"), ("owner:number", "many")]:
        body = {"metadataAttributes": {"depth": 13, key: value}}
        assert "owner" in harbour.refuses("Invalid", "PATCH", asset, body)["message"]
    assert harbour.get(asset)["metadataAttributes"] == {"depth": 12}


def test_a_patch_merges_and_null_removes(harbour):
    asset = harbour.create(depth=12, owner="port", grade="B")
    harbour.patch(asset, geoLocation={"lat": 1, "lon": 2})
    changed = harbour.patch(
        asset, assetName="pier-5", metadataAttributes={"owner": None, "grade": 1}
    )
    assert pick([changed], "assetName", "geoLocation", "metadataAttributes") == [
        ("pier-5", {"lat": 1, "lon": 2}, {"depth": 12, "grade": 1})
    ]
    assert harbour.get(asset) == changed
    assert harbour.patch(asset, geoLocation=None).get("geoLocation") is None


def test_a_projects_attributes_are_patched_the_same_way(harbour):
    harbour.patch(PROJECT, metadataAttributes={"port": "Hamburg", "berths": 4})
    harbour.patch(PROJECT, metadataAttributes={"port": None})
    assert harbour.get(PROJECT)["metadataAttributes"] == {"berths": 4}


def test_a_name_that_two_assets_have_is_a_conflict_until_one_is_deleted(harbour):
    first, second = harbour.create(), harbour.create()
    for method in ("GET", "DELETE"):
        harbour.refuses("Conflict", method, f"{ASSETS}/pier-4")
    harbour.delete(first)
    harbour.refuses("NotFound", "GET", first)
    assert harbour.get(f"{ASSETS}/pier-4") == harbour.get(second)


def test_an_asset_is_not_found_through_another_project(harbour):
    harbour.apply(document("project", "marina"))
    harbour.refuses("NotFound", "GET", harbour.create().replace("harbour", "marina"))


def test_a_template_must_exist_and_be_permitted_by_the_project(harbour):
    harbour.apply(document("template", "photos"))
    for template in ("photos", "absent"):
        body = {"assetName": "pier-4", "template": template}
        assert template in harbour.refuses("Invalid", "POST", ASSETS, body)["message"]
    assert harbour.items(ASSETS) == []


def test_a_file_has_what_its_entry_gave_it(harbour):
    (entry,) = harbour.store({"scans/höhe 1.laz": b"points"})
    entry |= {"mtime": 1700000000000001, "type": "text/x-laz", "metadataAttributes": {"epsg": 4326}}
    (file,) = harbour.post(ASSETS, {"assetName": "pier-4", "files": [entry]})["files"]
    assert file.items() >= (entry | {"name": "höhe 1.laz", "size": 6}).items()
    assert (file["provenance"], file.get("invocationId")) == ({"epsg": {"type": "number"}}, None)
    for name in (file["fileId"], "scans/höhe 1.laz"):
        assert harbour.download(f"{ASSETS}/pier-4/files/{name}") == b"points"


def test_a_file_is_replaced_patched_and_deleted_in_place(harbour):
    asset = harbour.create(files={"a.laz": b"old", "b.laz": b"old"})
    route, before = f"{asset}/files/a.laz", harbour.get(asset)["files"][0]
    harbour.put(route, b"newer")
    file = harbour.patch(route, metadataAttributes={"grade": "A"})
    assert pick([file], "fileId", "hash", "size", "metadataAttributes") == [
        (before["fileId"], hash_of(b"newer"), 5, {"grade": "A"})
    ]
    harbour.delete(route)
    harbour.refuses("NotFound", "GET", route)
    assert pick(harbour.items(f"{asset}/files"), "path") == ["b.laz"]
    assert harbour.download(f"{asset}/files/b.laz") == b"old"


def test_one_bad_entry_keeps_a_whole_asset_from_being_made(harbour):
    (sound,) = harbour.store({"a.laz": b"points"})
    paths = ["", "../b.laz", "/b.laz", "scans//b.laz", "scans/./b.laz", "b\0.laz"]
    bad = [sound | {"path": path} for path in paths]
    bad += [{"path": "b.laz", "hash": text} for text in (hash_of(b"absent"), "../../master.key")]
    for entry in bad:
        harbour.refuses("Invalid", "POST", ASSETS, {"assetName": "a", "files": [sound, entry]})
    assert harbour.items(ASSETS) == []
