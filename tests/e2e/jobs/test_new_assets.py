"""`output.assets`: steps that make assets."""

import json

import pytest

from support.aws import DERIVE_ROLE
from support.configs import assume, connector, post, rest, trigger
from support.jobs import deriver
from support.receiver import Reply
from support.service import ASSETS, document, hash_of, pick
from support.waits import await_output

pytestmark = pytest.mark.any_database

ROLE = {"securityConfig": assume(DERIVE_ROLE)}
ON_PIER = {"project": "harbour", "asset": "pier-4"}
FROM_FILES = {"assetTemplateIds": ["tiles"], "filter": {"fileExtensionFilter": ".json"}}


def install(service, maker, permitted=True, **others):
    """`maker` runs on `scans`, and makes assets under `tiles`, where the others run."""
    connectors = {"maker": deriver(maker), **others}
    applied = service.apply(
        *(document("connector", name, **spec) for name, spec in connectors.items()),
        document("template", "scans", permittedConnectorIds=["maker"]),
        document("template", "tiles", permittedConnectorIds=["maker"] * permitted + list(others)),
        document("project", "harbour", permittedTemplateIds=["scans", "tiles"]),
    )
    return dict(pick(applied["results"], "name", "id"))


def start(service, files=None, on=ON_PIER):
    source = service.get(service.create(files=files or {"a.laz": b"points"}))
    service.post("/v1/connectors/maker/trigger", on, 202)
    return source


def made(service):
    names = sorted(set(pick(service.items(ASSETS), "assetName")) - {"pier-4"})
    assert len(service.items(ASSETS)) == len(names) + 1
    return [service.get(f"{ASSETS}/{name}") for name in names]


def described(name, **fields):
    return {"templateId": "tiles", "name": name, "idempotencyKey": name, **fields}


def reading_envelopes(api, *more, on="asset.onDemand"):
    routing = {"assets": [FROM_FILES | ROLE | {"uri": "s3://work/out/"}]}
    return rest(api, post(output=routing), *more, on=on)


def test_each_file_waits_for_its_result_and_that_becomes_an_asset(aws, service, api, stepwell):
    stepwell.write("buckets/work/other", "")
    files = [{"path": "${file.path}", "s3Uri": "s3://work/${file.hash}/out"}]
    entry = described("of-${file.name}", files=files, metadataAttributes={"of": "${file.name}"})
    step = await_output({"assets": [entry | {"assetTemplateIds": ["tiles"]}]}) | ROLE
    spread = trigger(step, on="asset.onDemand", applyTo={"resource": "file", "concurrency": 2})
    events = ("asset.create", "file.upload", "asset.uploadComplete")
    hearing = [trigger(post(f"/${{asset.assetName}}/{on}"), on=on) for on in events]
    listener = {"connectorConfig": rest(api, triggers=hearing)}
    ids = install(service, connector(triggers=[spread]), listener=listener)
    source = start(service, {"a": b"a", "b": b"b"})
    service.wait_until_paused("maker")
    assert made(service) == []
    for name in "ab":
        stepwell.write(f"buckets/work/{hash_of(name.encode())}/out", name.upper())
    runs = {run["invocationId"]: run for run in service.ran("maker")}
    assert pick(runs.values(), "error") == [None] * 3

    assert sorted(api.paths) == sorted(f"/of-{name}/{on}" for name in "ab" for on in events)
    for name, asset in zip("ab", made(service), strict=True):
        target = {"path": name, "hash": hash_of(name.upper().encode())}
        assert pick(asset["files"], "path", "hash") == [tuple(target.values())]
        assert asset["metadataAttributes"] == {"of": name}
        (link,) = asset["lineage"]
        run, origin = runs[link["derivedBy"]["connectorInvocationId"]], source["assetId"]
        original = {"assetId": origin, "path": name, "hash": hash_of(name.encode())}
        assert link == {
            "kind": "derivedFrom",
            "at": link["at"],
            "derivedBy": {
                "connectorId": ids["maker"],
                "connectorInvocationId": run["invocationId"],
                "eventCorrelationId": run["lifecycleId"],
            },
            "sources": [{"assetId": origin}],
            "files": [{"target": target, "sources": [original]}],
        }
    route = f"{ASSETS}/{asset['assetId']}"
    service.request("PATCH", route, {"lineage": []})
    service.patch(route, metadataAttributes={"lineage": "none"})
    assert service.get(route)["lineage"] == [link]


@pytest.mark.parametrize("resource", ["asset", "project"])
def test_envelopes_under_a_uri_make_one_asset_for_each_key(service, api, stepwell, resource):
    stored = {"manifest": {"paths": [{"path": "in/a.laz", "hash": hash_of(b"points")}]}}
    fetched = {"files": [{"path": "b.png", "s3Uri": "s3://work/b.png"}]}
    stepwell.write("buckets/work/b.png", "tile")
    stepwell.write("buckets/work/out/one.json", described("north", **stored))
    listed = [described("south", metadataAttributes={"zoom": 3}, **fetched), described("west")]
    stepwell.write("buckets/work/out/many.json", [*listed, described("west")])
    stepwell.write("buckets/work/out/ignored.txt", described("east"))
    install(service, reading_envelopes(api, post("/after"), on=f"{resource}.onDemand"))
    api.routes["/after"] = Reply(400)
    start(service, on=ON_PIER if resource == "asset" else {"project": "harbour"})
    (run,) = service.ran("maker")
    del api.routes["/after"]
    service.retry(run)
    assert pick(service.ran("maker"), "error") == [None]
    assert [
        (asset["assetName"], asset["metadataAttributes"], pick(asset["files"], "path", "hash"))
        for asset in made(service)
    ] == [
        ("north", {}, [("in/a.laz", hash_of(b"points"))]),
        ("south", {"zoom": 3}, [("b.png", hash_of(b"tile"))]),
        ("west", {}, []),
    ]


def test_two_steps_with_one_key_make_one_asset(service, api):
    step = post(output={"assets": [described("north", assetTemplateIds=["tiles"])]})
    install(service, rest(api, step, step, on="asset.onDemand"))
    start(service)
    assert pick(service.ran("maker"), "error") == [None]
    assert pick(made(service), "assetName") == ["north"]


@pytest.mark.parametrize(
    ("bad", "word"),
    [
        ([described("south", templateId="scans")], "scans"),
        ([{"templateId": "tiles", "name": "south"}], "idempotencyKey"),
        ([described("south", files=[{"path": "../up", "hash": hash_of(b"points")}])], "../up"),
        ([described("south", files=[{"path": "a", "hash": "0" * 32}])], "0" * 32),
        ([described("south", files=[{"path": "a", "s3Uri": "s3://work/absent"}])], "absent"),
        ([described(f"tile-{number}") for number in range(1000)], "1000"),
    ],
)
def test_one_bad_envelope_means_no_assets(service, api, stepwell, bad, word):
    stepwell.write("buckets/work/out/all.json", json.dumps([described("north"), *bad]))
    install(service, reading_envelopes(api))
    start(service)
    (run,) = service.ran("maker")
    assert word in run["error"]["message"].replace(",", "")
    assert made(service) == []


def test_the_template_must_permit_the_connector(service, api, stepwell):
    stepwell.write("buckets/work/out/all.json", described("north"))
    install(service, reading_envelopes(api), permitted=False)
    start(service)
    (run,) = service.ran("maker")
    assert "permit" in run["error"]["message"]
    assert made(service) == []


def test_a_jobs_envelope_may_name_another_of_its_files_by_hash(site):
    step = {"stepType": "deadlineJob", "template": "template.yaml"}
    config = site.config(trigger(step | {"output": {"assets": [FROM_FILES]}}, on="asset.onDemand"))
    install(site.service, config)
    start(site.service)
    envelope = described("north", files=[{"path": "0/0.png", "hash": hash_of(b"tile")}])
    site.farm.job().succeed({"assets.json": envelope, "tile.png": b"tile"})
    assert pick(site.service.ran("maker"), "error") == [None]
    assert site.service.download(f"{ASSETS}/north/files/0/0.png") == b"tile"
