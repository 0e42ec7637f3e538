"""The data folder, the first token, and the starts that are refused."""

import contextlib
import sqlite3
import stat

import pytest

from support.configs import connector, post, rest
from support.service import PROJECT, TOKEN, pick


def test_a_first_start_makes_a_private_token_and_says_where_it_is(serve):
    service = serve(env={"STEPWELL_TOKEN": None})
    path = service.data / "admin.token"
    assert stat.S_IMODE(path.stat().st_mode) == 0o600
    service.token = path.read_text().strip()
    service.install()
    service.stop()
    assert str(path) in service.log
    assert service.token not in service.log
    assert service.start().get(PROJECT)["projectName"] == "harbour"


def test_a_token_from_the_environment_is_not_written_and_can_be_replaced(service):
    assert not (service.data / "admin.token").exists()
    service.stop()
    service.token = service.env["STEPWELL_TOKEN"] = "admin-0d4e9c1177a2b35f6e88"
    assert service.start().items("/v1/projects") == []
    service.refuses("Unauthorized", "GET", "/v1/projects", token=TOKEN)


@pytest.mark.any_database
def test_it_listens_on_loopback_by_default(stepwell):
    assert "[default: 127.0.0.1:8080]" in " ".join(stepwell("serve", "--help").stdout.split())


@pytest.mark.any_database
def test_an_address_that_is_taken_is_named(stepwell, api):
    result = stepwell("serve", "--data", "data", "--listen", api.address)
    assert (result.code, result.stdout) == (1, "")
    assert api.address in result.stderr


def test_a_second_service_on_one_folder_is_refused(harbour, prepare):
    code, log = prepare().fails_to_start()
    assert code == 1
    assert str(harbour.data) in log
    assert harbour.get(harbour.create())["assetName"] == "pier-4"


@pytest.mark.sqlite
def test_a_database_from_a_newer_version_is_refused_and_left_alone(harbour):
    harbour.stop()
    path = harbour.data / "stepwell.db"
    with contextlib.closing(sqlite3.connect(path)) as database:
        (version,) = database.execute("PRAGMA user_version").fetchone()
        assert version >= 1
        database.execute(f"PRAGMA user_version = {version + 1}")
    before = path.read_bytes()
    code, log = harbour.fails_to_start()
    assert (code, "newer" in log) == (1, True), log
    assert path.read_bytes() == before


def test_the_record_and_its_history_survive_a_restart(serve, api):
    service = serve("--public-url", "https://stepwell.example")
    service.install(catalogue=rest(api, post()))
    asset = service.create(files={"a.laz": b"points"}, depth=12.5)
    (run,) = service.settle()

    def everything():
        return service.get(asset), service.show(run), service.items("/v1/resources")

    before = everything()
    service.stop()
    service.start()
    assert everything() == before
    assert service.download(f"{asset}/files/a.laz") == b"points"


@pytest.mark.any_database
def test_a_private_destination_needs_allow_host(service, other_api):
    service.install(catalogue=rest(other_api, post()))
    service.create()
    (run,) = service.settle()
    assert (run["status"], run["error"]["kind"], other_api.lines) == ("FAILED", "denied", [])


@pytest.mark.any_database
def test_a_step_has_the_hosts_identity_only_if_the_operator_allows_it(serve, bucket):
    service = serve()
    s3 = {"bucketName": bucket.name, "objectKey": "a.json"}
    service.install(archive=connector({"body": {"a": 1}}, s3Config=s3))
    service.create()
    (run,) = service.settle()
    assert (run["error"]["kind"], bucket.keys()) == ("denied", [])
    service.stop()
    service.flags = ("--host-identity", "allow")
    service.start().retry(run)
    assert (pick(service.settle(), "status"), bucket.keys()) == (["SUCCEEDED"], ["a.json"])
