"""Which write raises which event, for which connectors, and what a run sees of the record."""

import pytest

from support.configs import envelope, mappings, output, post, rest, trigger
from support.receiver import Reply
from support.service import ASSETS, PROJECT, document, pick

pytestmark = pytest.mark.any_database


def watching(api, *events, **fields):
    return rest(api, triggers=[trigger(post(), on=on, **fields) for on in events])


def events_of(service, connector=None):
    return pick(service.ran(connector), "event", "filePath")


@pytest.mark.postgres
def test_an_asset_raises_create_update_and_delete(service, api):
    step = post("/${eventName}/${asset.assetName}")
    events = ["asset.create", "asset.update", "asset.delete"]
    ids = service.install(catalogue=rest(api, triggers=[trigger(step, on=on) for on in events]))
    asset = service.create()
    service.patch(asset, assetName="pier-5")
    service.delete(asset)
    runs = service.settle()
    assert api.paths == ["/create/pier-4", "/update/pier-5", "/delete/pier-5"]
    assert pick(runs, "event", "status") == [(event, "SUCCEEDED") for event in events]
    assert set(pick(runs, "connectorId", "connectorName", "projectId", "assetId")) == {
        (ids["catalogue"], "catalogue", ids["harbour"], asset.rpartition("/")[2])
    }
    assert len(set(pick(runs, "lifecycleId"))) == 3


def test_an_asset_made_with_files_raises_all_its_events_in_one_lifecycle(service, api):
    events = ["asset.uploadComplete", "asset.update", "file.upload", "asset.create"]
    service.install(catalogue=watching(api, *events))
    service.create(files={"a.laz": b"a", "b.laz": b"b"})
    assert events_of(service) == [
        ("asset.create", None),
        ("file.upload", "a.laz"),
        ("file.upload", "b.laz"),
        ("asset.uploadComplete", None),
    ]
    assert len(set(pick(service.runs(), "lifecycleId"))) == 1


def test_only_a_new_or_changed_file_raises_upload(service, api):
    service.install(catalogue=watching(api, "file.upload", "asset.update", "asset.uploadComplete"))
    files = f"{service.create()}/files"
    service.post(files, {"files": service.store({"a.laz": b"a", "b.laz": b"b"})})
    service.post(files, {"files": service.store({"a.laz": b"a", "b.laz": b"changed"})})
    service.put(f"{files}/a.laz", b"a")
    service.put(f"{files}/a.laz?complete=true", b"a")
    assert events_of(service) == [
        ("file.upload", "a.laz"),
        ("file.upload", "b.laz"),
        ("asset.update", None),
        ("file.upload", "b.laz"),
        ("asset.update", None),
        ("asset.uploadComplete", None),
    ]


@pytest.mark.postgres
def test_a_file_raises_update_and_delete(service, api):
    step = post("/${eventName}/${file.path}/${file.grade}")
    triggers = [trigger(step, on=on) for on in ("file.update", "file.delete")]
    service.install(catalogue=rest(api, triggers=triggers))
    route = f"{service.create(files={'scans/a.laz': b'a'})}/files/scans/a.laz"
    service.patch(route, metadataAttributes={"grade": "A"})
    service.delete(route)
    service.settle()
    assert api.paths == ["/update/scans/a.laz/A", "/delete/scans/a.laz/A"]


def test_a_projects_events_go_to_default_connectors_and_those_of_its_templates(service, api):
    events = ["project.create", "project.update", "project.delete"]
    config = watching(api, *events)
    service.apply(document("connector", "everywhere", **envelope(config, default=True)))
    service.apply(document("connector", "elsewhere", **envelope(config)))
    service.install(permitted=config)
    service.patch(PROJECT, metadataAttributes={"port": "Hamburg"})
    service.delete(PROJECT)
    for name, expected in [("everywhere", events), ("permitted", events), ("elsewhere", [])]:
        assert pick(service.settle(name), "event", "status") == [(e, "SUCCEEDED") for e in expected]


def test_an_asset_gets_its_templates_connectors_and_the_default_ones_if_enabled(service, api):
    config = rest(api, post())
    service.apply(
        document("connector", "everywhere", **envelope(config, default=True)),
        document("connector", "elsewhere", **envelope(config)),
        document("template", "photos", permittedConnectorIds=["elsewhere"]),
    )
    both, off = envelope(config, default=True), envelope(config, enabled=False)
    service.install(permitted=config, doubly=both, disabled=off)
    service.create()
    assert sorted(pick(service.settle(), "connectorName")) == ["doubly", "everywhere", "permitted"]


def test_a_write_that_matches_no_trigger_gives_one_not_applicable_invocation(service, api):
    service.install(catalogue=watching(api, "file.upload", filter={"fileExtensionFilter": ".e57"}))
    service.create(files={"a.laz": b"a", "b.laz": b"b"})
    assert pick(service.settle(), "status", "error") == [("NOT_APPLICABLE", None)]
    assert api.lines == []


def test_each_matching_trigger_is_an_invocation(service, api):
    service.install(catalogue=rest(api, triggers=[trigger(post("/a")), trigger(post("/b"))]))
    service.create()
    assert (pick(service.settle(), "status"), api.paths) == (["SUCCEEDED"] * 2, ["/a", "/b"])


def test_every_key_of_a_filter_must_match(service, api):
    keys = {"fileExtensionFilter": ".copc.laz", "pathRegex": "scans/", "fileNameRegex": "deck"}
    service.install(catalogue=watching(api, "file.upload", filter=keys))
    passing = ["scans/deck.copc.laz", "scans/old/deck-2.COPC.LAZ"]
    failing = ["scans/deck.laz", "old/scans/deck.copc.laz", "scans/sundeck.copc.laz"]
    service.create(files=dict.fromkeys(passing + failing, b"points"))
    assert pick(service.ran(), "filePath") == passing


def test_metadata_conditions_are_tested_on_the_record_as_the_write_left_it(service, api):
    conditions = {
        "project": {"metadataAttributes": {"port": "Hamburg"}},
        "asset": {"metadataAttributes": {"depth": {"$gte": 10}}},
    }
    step = post("/${asset.depth}")
    triggers = [trigger(step, on="asset.update", filter=conditions)]
    service.install(catalogue=rest(api, triggers=triggers))
    asset = service.create()
    service.patch(asset, metadataAttributes={"depth": 11})
    service.patch(PROJECT, metadataAttributes={"port": "Hamburg"})
    for depth in (10, 9, 100):
        service.patch(asset, metadataAttributes={"depth": depth})
    service.settle()
    assert api.paths == ["/10", "/100"]


def test_change_state_tells_added_files_from_modified_ones(service, api):
    service.install(
        added=watching(api, "file.upload", filter={"changeState": "added"}),
        modified=watching(api, "file.upload", filter={"changeState": "modified"}),
        asset=watching(api, "asset.update", filter={"changeState": "modified"}),
    )
    asset = service.create(files={"a.laz": b"a"})
    service.put(f"{asset}/files/a.laz", b"changed")
    service.put(f"{asset}/files/b.laz", b"b")
    service.patch(asset, assetName="pier-5")
    assert pick(service.ran("added"), "filePath") == ["a.laz", "b.laz"]
    (modified,) = service.ran("modified")
    assert modified["filePath"] == "a.laz"
    assert pick(service.ran("asset"), "lifecycleId") == [modified["lifecycleId"]]


@pytest.mark.postgres
def test_a_run_sees_users_values_as_of_its_event_and_connectors_values_and_files_as_now(
    service, api
):
    seen = mappings(
        ("asset.assetName", "name"),
        ("asset.depth", "depth"),
        ("asset.grade", "grade"),
        ("asset.files[*].path", "files"),
    )
    gate = api.hold("/grade", Reply(200, {"grade": "A"}))
    triggers = [
        trigger(post("/grade", output=output(("grade", "asset.grade")))),
        trigger(post("/seen"), on="asset.update", fieldMappings=seen),
    ]
    service.install(catalogue=rest(api, triggers=triggers))
    asset = service.create()
    gate.wait_for()
    service.patch(asset, metadataAttributes={"depth": 1})
    service.patch(asset, assetName="pier-5", metadataAttributes={"depth": 2})
    service.put(f"{asset}/files/a.laz", b"a")
    gate.open()
    service.settle()
    now = {"grade": "A", "files": ["a.laz"]}
    assert [request.json for request in api.to("/seen")[:2]] == [
        {"name": "pier-4", "depth": 1, **now},
        {"name": "pier-5", "depth": 2, **now},
    ]


@pytest.mark.postgres
def test_a_refused_write_raises_nothing(service, api):
    service.install(catalogue=rest(api, post("/${asset.assetName}")))
    body = {"assetName": "refused", "metadataAttributes": {"owner": {}}}
    service.refuses("Invalid", "POST", ASSETS, body)
    service.create()
    assert (len(service.settle()), api.paths) == (1, ["/pier-4"])
