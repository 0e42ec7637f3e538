"""What steps write back into the record, and who is recorded as the writer."""

import pytest

from support.aws import DERIVE_ROLE
from support.configs import assume, connector, delete, mappings, output, post, rest, trigger
from support.lambdas import function_arn
from support.receiver import Reply
from support.service import PROJECT, hash_of, pick

pytestmark = pytest.mark.any_database

GRADE = output(("grade", "asset.grade"))


def deriver(api, routing, on="file.upload"):
    config = rest(api, post(output=routing), on=on)
    return {"direction": "derive", "connectorConfig": config}


def reading(uri, **fields):
    return {"uri": uri, "securityConfig": assume(DERIVE_ROLE), **fields}


@pytest.mark.postgres
def test_each_attribute_records_the_invocation_that_wrote_it(service, api):
    api.script(Reply(200, {"score": 87.5, "grade": "A", "undeclared": 1}))
    routing = output(
        ("score", "asset.score:number"), ("grade", "file.grade"), ("grade", "project.best")
    )
    ids = service.install(grader=deriver(api, routing))
    route = service.create(files={"a.laz": b"a"}, owner="port")
    (run,) = service.ran()
    writer = {"invocationId": run["invocationId"], "connectorId": ids["grader"]}
    asset = service.get(route)
    assert asset["metadataAttributes"] == {"owner": "port", "score": 87.5}
    assert asset["provenance"] == {
        "owner": {"type": "string"},
        "score": {"type": "number"} | writer,
    }
    assert pick(asset["files"], "metadataAttributes", "provenance") == [
        ({"grade": "A"}, {"grade": {"type": "string"} | writer})
    ]
    assert service.get(PROJECT)["metadataAttributes"] == {"best": "A"}
    overwritten = service.patch(route, metadataAttributes={"score": 90})
    assert overwritten["provenance"]["score"] == {"type": "number"}


def test_a_lambdas_answer_is_routed_like_any_other(serve, lambdas):
    service = serve("--host-identity", "allow")
    step = {"output": output(("qualityScore", "asset.score:number"))}
    service.install(grader=connector(step, lambdaConfig={"functionArn": function_arn("grade")}))
    asset = service.create()
    (run,) = service.settle()
    assert service.get(asset)["metadataAttributes"] == {"score": 87.5}, run


def test_attributes_are_read_from_the_object_at_a_uri(service, api, stepwell):
    stepwell.write("buckets/work/pier-4/report.json", {"points": 1200})
    source = reading("s3://work/${asset.assetName}/report.json")
    routing = source | {"fieldMappings": mappings(("points", "asset.points:number"))}
    service.install(grader=deriver(api, {"metadataAttributes": routing}, on="asset.create"))
    asset = service.create()
    assert pick(service.ran(), "error") == [None]
    assert service.get(asset)["metadataAttributes"] == {"points": 1200}


def test_only_the_declared_objects_become_derived_files(service, api, stepwell):
    for name in ("a.png", "a.glb", "debug.log"):
        stepwell.write(f"buckets/work/out/{name}", f"made {name}")
    entries = [
        reading("s3://work/out/", filter={"fileExtensionFilter": ".glb"}),
        reading("s3://work/out/a.png", preview=True),
    ]
    service.install(convert=deriver(api, {"derivedFiles": entries}))
    route = service.create(files={"scans/a.laz": b"points"})
    (run,), asset = service.ran(), service.get(route)
    (source,), derived = asset["files"], asset["derivedFiles"]
    assert sorted(pick(derived, "name", "preview", "hash")) == [
        ("a.glb", False, hash_of(b"made a.glb")),
        ("a.png", True, hash_of(b"made a.png")),
    ]
    assert set(pick(derived, "derivedFrom", "derivedFromId", "invocationId")) == {
        ("scans/a.laz", source["fileId"], run["invocationId"])
    }
    for file in derived:
        assert service.download(file["contentUrl"]) == f"made {file['name']}".encode()


def test_a_response_may_list_derived_files_by_uri_or_hash(service, api, stepwell):
    stepwell.write("buckets/work/a.glb", "mesh")
    stepwell.write("buckets/work/a.log", "undeclared")
    listed = [{"s3Uri": f"s3://work/{name}"} for name in ("a.glb", "a.log")]
    api.script(Reply(200, {"derivedFiles": listed + service.store({"b.glb": b"stored"})}))
    entry = {"filter": {"fileExtensionFilter": ".glb"}, "securityConfig": assume(DERIVE_ROLE)}
    service.install(convert=deriver(api, {"derivedFiles": [entry]}))
    asset = service.create(files={"a.laz": b"points"})
    assert pick(service.ran(), "error") == [None]
    assert sorted(pick(service.get(asset)["derivedFiles"], "name", "hash")) == [
        ("a.glb", hash_of(b"mesh")),
        ("b.glb", hash_of(b"stored")),
    ]


def test_a_files_s3_uri_on_the_folder_store_can_be_routed(service, api):
    service.install(copier=deriver(api, {"derivedFiles": [{"uri": "${file.s3Uri}", "path": "c"}]}))
    asset = service.create(files={"a.laz": b"points"})
    assert pick(service.ran(), "error") == [None]
    assert pick(service.get(asset)["derivedFiles"], "name", "hash") == [("c", hash_of(b"points"))]


def test_files_go_among_the_assets_own_and_siblings_beside_a_derived_file(service, api):
    mesh, notes, thumb = service.store({"a.glb": b"mesh", "notes.txt": b"n", "a.png": b"thumb"})
    on_mesh = trigger(
        post(output={"siblingDerivedFiles": [thumb], "files": [notes]}),
        on="derivedFile.upload",
        filter={"fileExtensionFilter": ".glb"},
    )
    only_scans = {"fileExtensionFilter": ".laz"}
    on_scan = trigger(post(output={"derivedFiles": [mesh]}), on="file.upload", filter=only_scans)
    service.install(convert=rest(api, triggers=[on_scan]), render=rest(api, triggers=[on_mesh]))
    route = service.create(files={"a.laz": b"points"})
    (render,), asset = service.ran("render"), service.get(route)
    assert pick(asset["derivedFiles"], "name", "derivedFrom") == [
        ("a.glb", "a.laz"),
        ("a.png", "a.laz"),
    ]
    assert [(file["path"], file.get("invocationId")) for file in asset["files"]] == [
        ("a.laz", None),
        ("notes.txt", render["invocationId"]),
    ]


def test_a_step_with_one_missing_object_routes_nothing(service, api):
    api.script(Reply(200, {"grade": "A"}))
    entries = [*service.store({"a.glb": b"mesh"}), reading("s3://work/absent.png")]
    service.install(convert=deriver(api, GRADE | {"derivedFiles": entries}))
    asset = service.create(files={"a.laz": b"points"})
    assert pick(service.ran(), "status") == ["FAILED"]
    assert pick([service.get(asset)], "metadataAttributes", "derivedFiles") == [({}, [])]


@pytest.mark.postgres
def test_deleting_a_file_deletes_what_was_derived_from_it(service, api):
    routing = {"derivedFiles": [{"hash": "${file.hash}", "path": "${file.name}.glb"}]}
    service.install(
        convert=deriver(api, routing), watcher=rest(api, post(), on="derivedFile.delete")
    )
    asset = service.create(files={"a.laz": b"a", "b.laz": b"b"})
    service.settle()
    service.delete(f"{asset}/files/a.laz")
    assert pick(service.get(asset)["derivedFiles"], "name") == ["b.laz.glb"]
    assert pick(service.ran("watcher"), "filePath") == ["a.laz.glb"]


@pytest.mark.postgres
def test_each_connector_keeps_the_id_it_captured_even_for_a_delete_already_queued(service, api):
    def mirror(name):
        remove = delete(f"/{name}/${{asset.connectedResource.externalId}}")
        return rest(api, triggers=[trigger(post(f"/{name}")), trigger(remove, on="asset.delete")])

    api.routes["/north"] = Reply(201, {"id": "n-1"})
    gate = api.hold("/south", Reply(201, {"id": "s-2"}))
    ids = service.install(north=mirror("north"), south=mirror("south"))
    asset = service.create()
    service.wait_for("north", "SUCCEEDED")
    captured = {ids["north"]: {"id": "n-1", "externalId": "n-1"}}
    assert service.get(asset)["connectedResources"] == captured
    service.delete(asset)
    gate.open()
    service.settle()
    assert sorted(api.lines) == [
        "DELETE /north/n-1",
        "DELETE /south/s-2",
        "POST /north",
        "POST /south",
    ]
