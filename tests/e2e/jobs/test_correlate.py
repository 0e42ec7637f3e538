"""Requests about many files, and answers that are written back to each."""

import pytest

from support.configs import mappings, post, rest, trigger
from support.receiver import Reply
from support.service import hash_of, pick

pytestmark = pytest.mark.any_database

FILES = {"scans/a.laz": b"a", "scans/b.laz": b"b", "twin.laz": b"a"}
A, B = hash_of(b"a"), hash_of(b"b")


def correlating(source="done[*]", target="file.id", **correlate):
    mapping = {"source": source, "target": target, "correlate": correlate}
    return post(output={"metadataAttributes": {"fieldMappings": [mapping]}})


def written(service, asset):
    assert set(pick(service.ran(), "status")) == {"SUCCEEDED"}, service.ran()
    return [file["metadataAttributes"].get("id") for file in service.get(asset)["files"]]


@pytest.mark.parametrize(
    ("field", "resource", "given", "expected"),
    [
        ("of", "file.hash", A, ["7", None, "7"]),
        ("of", "file.path", "scans/b.laz", [None, "7", None]),
        ("stripExtension:of", "file.hash", f"{B}.xxh128", [None, "7", None]),
        ("basename:of", "file.path", "in/box/twin.laz", [None, None, "7"]),
        ("tolower:of", "file.hash", B.upper(), [None, "7", None]),
        ("tolower:stripExtension:basename:of", "file.hash", f"x/{B.upper()}.L", [None, "7", None]),
    ],
)
def test_an_entry_is_written_to_its_files(service, api, field, resource, given, expected):
    api.script(Reply(200, {"done": [{"of": given, "n": 7}, {"of": "stranger", "n": 8}]}))
    step = correlating(responseField=field, resourceField=resource, valueField="n")
    service.install(publish=rest(api, step))
    assert written(service, service.create(files=FILES)) == expected
    assert len(service.ran()[0]["warnings"]) == 1


def test_an_objects_keys_are_the_values_and_a_source_may_hold_a_variable(service, api):
    api.script(Reply(200, {"tables": {"piers": {"41": {"of": B}}, "roads": {"9": {"of": A}}}}))
    source, target = "tables.${asset.table}[*]", "file.metadataAttributes.id:number"
    step = correlating(source, target, responseField="of", resourceField="file.hash")
    service.install(publish=rest(api, step))
    assert written(service, service.create(files=FILES, table="piers")) == [None, 41, None]


def test_the_events_file_is_looked_at_before_the_assets_others(service, api):
    api.script(Reply(200, {"done": [{"of": A, "n": 1}, {"of": B, "n": 2}]}))
    step = correlating(responseField="of", resourceField="file.hash", valueField="n")
    on_twin = trigger(step, on="file.upload", filter={"fileNameRegex": "twin"})
    service.install(publish=rest(api, triggers=[on_twin]))
    assert written(service, service.create(files=FILES)) == [None, "2", "1"]


def test_batches_send_object_keys_and_write_back_without_triggering_themselves(service, api):
    def publish(request):
        entries = request.json["Objects"]
        return Reply(200, {"done": [{"of": each["Hash"], "n": each["Key"]} for each in entries]})

    api.routes["/"] = publish
    step = correlating(responseField="of", resourceField="file.hash", valueField="n")
    step["fieldMappings"] = mappings(
        ("files[*].objectKey", "Objects[*].Key"),
        ("files[*].hash", "Objects[*].Hash"),
        ("interpolate:${asset.assetName} of ${project.projectName}", "Title"),
    )
    batched = trigger(step, applyTo={"resource": "file", "batchSize": 2})
    service.install(publish=rest(api, triggers=[batched | {"events": ["create", "update"]}]))
    keys = written(service, service.create(files=FILES))
    assert keys == [f"Data/{each}.xxh128" for each in (A, B, A)]
    assert [request.json["Title"] for request in api.requests] == ["pier-4 of harbour"] * 2
