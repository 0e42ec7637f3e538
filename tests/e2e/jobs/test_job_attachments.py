"""What a job finds on its worker: manifests, content and mount paths."""

import json
import os

import pytest

from support.deadline import ROOT, content_key
from support.jobs import EVERYTHING, Site, as_yaml, deriver, id_of, job_trigger, mount_of, template
from support.service import ASSETS, document, hash_of, pick

pytestmark = pytest.mark.any_database

# By code point U+FF5E comes before U+1F30A, but in UTF-16 after it.
PATHS = [
    "\uff5e.txt",
    "\U0001f30a.txt",
    "Süd/é.laz",
    "海/図.tif",
    "a b.txt",
    "a/b",
    "a.b",
    "Z",
    'q"',
]


def test_a_manifest_equals_that_of_aws_byte_for_byte(site, stepwell):
    for index, path in enumerate(PATHS):
        written = stepwell.folder / stepwell.write(f"pier-4/{path}", path * index)
        os.utime(written, ns=(0, 1_700_000_000_123_456_789 + index * 1000))
    site.service.install(convert=deriver(site.config(job_trigger("asset.uploadComplete"))))
    result = stepwell("asset", "upload", "pier-4", "--project", "harbour", "--template", "scans")
    assert result.code == 0, result.output
    job, root = site.job(), mount_of(site.service.get(f"{ASSETS}/pier-4")["assetId"])
    expected = site.farm.work("manifest_of", folder=stepwell.folder / "pier-4").encode()
    assert job.manifest(root) == expected
    assert job.roots[root]["inputManifestHash"] == hash_of(expected)
    for index, path in enumerate(PATHS):
        content = (path * index).encode()
        assert site.farm.bucket.read(content_key(content)) == content


def test_content_that_the_queue_has_is_not_copied_again(site, aws):
    site.farm.bucket.put(content_key(b"known"), b"known")
    files = {"a": b"known", "b": b"new", "c": b"new"}
    site.submit(files, on="asset.create").succeed()
    site.service.create("pier-5", files)
    site.job(1)
    written = [call.path.split("/", 2)[2] for call in aws.calls("s3") if call.method == "PUT"]
    copied = [key for key in written if "/Data/" in key]
    assert sorted(copied) == sorted(map(content_key, [b"new", as_yaml(template())]))


def test_content_moves_between_the_stores_bucket_and_another_of_the_queue(serve, farm, aws):
    store = aws.bucket()
    site = Site(serve("--content", f"s3://{store.name}/own"), farm)
    site.submit(output=EVERYTHING).succeed({"a.glb": b"mesh"})
    assert pick(site.succeeded()["derivedFiles"], "name") == ["a.glb"]
    assert farm.bucket.read(content_key(b"points")) == b"points"
    assert store.read(f"own/Data/{hash_of(b'mesh')}.xxh128") == b"mesh"


def test_content_moves_between_two_prefixes_of_one_bucket(serve, farm):
    site = Site(serve("--content", f"s3://{farm.bucket.name}/own"), farm)
    site.submit(output=EVERYTHING).succeed({"a.glb": b"mesh"})
    (derived,) = site.succeeded()["derivedFiles"]
    assert farm.bucket.read(content_key(b"points")) == b"points"
    assert site.service.download(derived["contentUrl"]) == b"mesh"


def test_a_job_is_given_the_seven_parameters(site):
    job = site.submit()
    (run,), root = site.service.runs("convert"), mount_of(site.asset)
    assert job.parameters == {
        "InputFile": {"path": f"{root}/scans/a.laz"},
        "WorkspacePath": {"path": f"{root}/workspace"},
        "BundlePath": {"path": mount_of(site.bundle)},
        "SdmaConnectorInvocationId": {"string": run["invocationId"]},
        "SdmaEventCorrelationId": {"string": run["lifecycleId"]},
        "OriginalFilePath": {"string": "scans/a.laz"},
        "InputObjectKey": {"string": f"{ROOT}/Data/{hash_of(b'points')}.xxh128"},
    }
    assert job.inputs() == {root: ["scans/a.laz"], mount_of(site.bundle): ["template.yaml"]}


def test_an_assets_event_gives_its_folder_and_a_workspace_that_hides_nothing(site):
    files = {"workspace/a": b"a", "workspace-1/b": b"b"}
    job = site.submit(files, on="asset.create", output=EVERYTHING)
    root = mount_of(site.asset)
    assert (job.value("InputFile"), job.value("WorkspacePath")) == (root, f"{root}/workspace-2")
    assert (job.value("OriginalFilePath"), job.value("InputObjectKey")) == ("", "")
    job.succeed({"a.glb": b"mesh"})
    assert pick(site.succeeded()["derivedFiles"], "name") == ["a.glb"]


def test_an_asset_without_files_has_no_empty_manifest(site):
    job = site.submit({}, on="asset.create")
    # AWS's package refuses a manifest without paths.
    assert job.inputs() == {mount_of(site.bundle): ["template.yaml"]}
    assert job.roots[mount_of(site.asset)]["outputRelativeDirectories"] == ["workspace"]


def test_a_projects_event_attaches_no_asset_of_its_own(site):
    ids = site.service.install(convert=deriver(site.config(job_trigger("project.onDemand"))))
    site.service.post("/v1/connectors/convert/trigger", {"project": "harbour"}, 202)
    job, root = site.job(), f"/sdma/projects/{ids['harbour']}"
    assert (job.value("InputFile"), job.value("WorkspacePath")) == (root, f"{root}/workspace")
    assert list(job.inputs()) == [mount_of(site.bundle)]


def test_simple_mode_attaches_only_the_events_asset(site):
    simple = {"templateAssetId": site.upload_bundle(), "templateAsset": None}
    simple["templateProjectId"] = site.service.get(site.bundle)["projectId"]
    job = site.submit(settings=simple)
    assert list(job.roots) == [job.value("BundlePath")] == [mount_of(site.asset)]


def test_the_template_asset_may_be_in_another_project_and_named_by_a_variable(site):
    service = site.service
    (project,) = pick(service.apply(document("project", "tools"))["results"], "id")
    files = service.store({"jobs/convert.json": json.dumps(template()).encode()})
    body = {"assetName": "kit", "template": "scans", "files": files}
    kit = service.post("/v1/projects/tools/assets", body)["assetId"]
    settings = {"templateAsset": {"assetId": "${asset.kit}", "projectId": project}}
    job = site.submit(attributes={"kit": kit}, settings=settings, template="jobs/convert.json")
    assert job.inputs()[job.value("BundlePath")] == ["jobs/convert.json"]
    assert job.value("BundlePath") == mount_of(kit)


@pytest.mark.parametrize("project_given", [True, False])
def test_an_additional_asset_of_another_project_needs_that_project_named(site, project_given):
    (project,) = pick(site.service.apply(document("project", "tools"))["results"], "id")
    body = {"assetName": "kit", "template": "scans", "files": site.service.store({"a": b"a"})}
    kit = site.service.post("/v1/projects/tools/assets", body)["assetId"]
    entry = {"assetId": kit} | ({"projectId": project} if project_given else {})
    site.start(settings={"additionalAssets": [entry]})
    if project_given:
        assert site.job().inputs()[mount_of(kit)] == ["a"]
    else:
        assert kit in site.failed()["message"]


def test_an_asset_that_is_its_own_template_asset_is_attached_once(site):
    settings = {"templateAsset": {"assetId": "${asset.assetId}"}}
    job = site.submit({"template.yaml": as_yaml(template())}, settings=settings)
    assert pick(job.request["attachments"]["manifests"], "rootPath") == [mount_of(site.asset)]


def test_a_real_job_reads_additional_assets(site):
    library = site.service.create("library", {"lib/one.txt": b"1"})
    grids = site.service.create("grids", {"two.txt": b"2"})
    script = (
        "mkdir {{Param.WorkspacePath}}; cd {{Param.WorkspacePath}};"
        " cat {{Param.InputFile}} {{Param.Library}}/one.txt {{Param.Grid}} > all.txt"
    )
    site.upload_bundle({"template.yaml": as_yaml(template(script, Library="PATH", Grid="PATH"))})
    additional = [{"assetId": id_of(library), "rootPath": "/opt/kit"}, {"assetId": "${asset.grid}"}]
    job = site.submit(
        attributes={"grid": id_of(grids)},
        settings={"additionalAssets": additional},
        parameters={"Library": "/opt/kit/lib", "Grid": "/sdma/assets/${asset.grid}/two.txt:path"},
        output=EVERYTHING,
    )
    assert set(job.roots) == {"/opt/kit", *map(mount_of, (site.asset, site.bundle, grids))}
    assert job.run(), job.log
    assert pick(site.succeeded()["derivedFiles"], "name", "hash") == [
        ("all.txt", hash_of(b"points12"))
    ]
