"""Which of a job's files are taken in."""

import pytest

from support.configs import post, rest, trigger
from support.deadline import content_key
from support.jobs import EVERYTHING
from support.service import MIB, hash_of, pick

pytestmark = pytest.mark.any_database

FILES = {"a.GLB": b"mesh", "tiles/0.png": b"tile", "tiles/big.bin": bytes(MIB + 1), "run.log": b""}


def taken(site):
    return sorted(pick(site.succeeded()["derivedFiles"], "name"))


@pytest.mark.parametrize(
    ("only", "names"),
    [
        ({"fileExtensionFilter": ".glb"}, ["a.GLB"]),
        ({"fileNameRegex": r"\d"}, ["0.png"]),
        ({"pathRegex": "tiles/"}, ["0.png", "big.bin"]),
        ({"minFileSizeMB": 1}, ["big.bin"]),
        ({"maxFileSizeMB": 1, "pathRegex": "tiles/"}, ["0.png"]),
    ],
)
def test_each_filter_key_selects_files(site, only, names):
    site.submit(output={"derivedFiles": [{"filter": only}]}).succeed(FILES)
    assert taken(site) == names
    (warning,) = site.ended()["warnings"]
    assert any(path in warning for path in FILES if not path.endswith(tuple(names)))


def test_without_an_output_block_nothing_is_taken_and_a_warning_says_so(site):
    site.submit().succeed(FILES)
    asset = site.succeeded()
    assert (asset["derivedFiles"], pick(asset["files"], "path")) == ([], ["scans/a.laz"])
    assert "output" in " ".join(site.ended()["warnings"])
    assert not list(site.service.data.glob(f"content/Data/{hash_of(b'mesh')}*"))


def test_files_and_previews_go_where_they_are_declared(site):
    output = {
        "derivedFiles": [
            {"filter": {"fileExtensionFilter": ".glb"}, "preview": True},
            {"filter": {"fileExtensionFilter": ".log"}},
        ],
        "files": [{"filter": {"fileExtensionFilter": ".png"}}],
    }
    site.submit(on="asset.create", output=output).succeed(FILES)
    asset = site.succeeded()
    assert sorted(pick(asset["derivedFiles"], "name", "preview", "size")) == [
        ("a.GLB", True, 4),
        ("run.log", False, 0),
    ]
    assert sorted(pick(asset["files"], "path")) == ["scans/a.laz", "tiles/0.png"]
    assert site.service.download(f"{site.asset}/files/tiles/0.png") == b"tile"


@pytest.mark.parametrize("kind", ["derivedFiles", "files"])
@pytest.mark.parametrize("path", ["../../up.glb", "a/../../../up.glb", "/etc/up.glb"])
def test_a_declared_path_that_leaves_the_asset_fails_the_step(site, kind, path):
    job = site.submit(on="asset.create", output={kind: [{"filter": {"pathRegex": ".*glb"}}]})
    job.succeed({"good.glb": b"good", path: b"bad"})
    assert "up.glb" in site.failed()["message"]
    asset = site.service.get(site.asset)
    assert (asset["derivedFiles"], pick(asset["files"], "path")) == ([], ["scans/a.laz"])


def test_files_outside_the_workspace_and_undeclared_bad_paths_are_passed_over(site):
    job = site.submit(output={"derivedFiles": [{"filter": {"fileExtensionFilter": ".glb"}}]})
    job.plant({"scans/b.glb": b"b", "workspace-2/c.glb": b"c"}, task=1, folder="")
    job.succeed({"a.glb": b"a", "../../up.log": b"log"})
    assert taken(site) == ["a.glb"]


@pytest.mark.parametrize("stored", [b"fake", None])
def test_content_that_is_wrong_or_absent_fails_the_step(site, stored):
    job, bucket = site.submit(output=EVERYTHING), site.farm.bucket
    job.plant({"a.glb": b"good", "b.glb": b"mesh"})
    bucket.s3.delete_object(Bucket=bucket.name, Key=content_key(b"mesh"))
    if stored:
        bucket.put(content_key(b"mesh"), stored)
    job.succeed()
    message = site.failed()["message"]
    assert "b.glb" in message or hash_of(b"mesh") in message
    assert site.service.get(site.asset)["derivedFiles"] == []


def test_each_tasks_last_session_action_counts_and_every_one_without_a_task(site):
    job = site.submit(output=EVERYTHING)
    job.plant({"0.png": b"first try", "stale.png": b"stale"}, task=1, action=1)
    job.plant({"0.png": b"second try"}, task=1, action=2)
    job.plant({"1.png": b"1"}, task=10, action=0)
    job.plant({"2.png": b"2"}, step=1, task=None, action=3)
    job.plant({"3.png": b"3"}, step=1, task=None, action=4)
    job.succeed()
    assert sorted(pick(site.succeeded()["derivedFiles"], "name", "hash")) == [
        ("0.png", hash_of(b"second try")),
        *((f"{n}.png", hash_of(str(n).encode())) for n in (1, 2, 3)),
    ]


def test_of_two_steps_that_write_one_path_the_later_wins(site):
    job = site.submit(output=EVERYTHING)
    job.plant({"a.glb": b"draft"}, step=9, action=1)
    job.plant({"a.glb": b"final"}, step=2, action=2)
    job.succeed()
    assert pick(site.succeeded()["derivedFiles"], "hash") == [hash_of(b"final")]


def test_derivation_is_complete_once_the_output_is_in(site, api):
    body = {"made": "${asset.derivedFiles[0].name}"}
    triggers = [
        trigger(post("/${file.path}", body=body), on="file.derivationComplete"),
        trigger(post("/asset", body=body), on="asset.derivationComplete"),
    ]
    job = site.submit(output=EVERYTHING, others={"announce": rest(api, triggers=triggers)})
    site.suspended()
    assert api.requests == []
    job.succeed({"a.glb": b"mesh"})
    site.succeeded()
    assert sorted(api.paths) == ["/asset", "/scans/a.laz"]
    assert [request.json for request in api.requests] == [{"made": "a.glb"}] * 2
