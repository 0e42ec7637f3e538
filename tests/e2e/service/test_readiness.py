"""`/readyz` says whether writes commit."""

import contextlib
import sqlite3

import pytest

from support.disks import SizeLimit, small_disk
from support.service import ASSETS, until

pytestmark = pytest.mark.sqlite


def is_ready(service):
    return service.request("GET", "/readyz", token=None).status_code == 200


def test_a_writer_that_is_stuck_shows_until_it_goes_on(harbour):
    assert is_ready(harbour)
    with contextlib.closing(sqlite3.connect(harbour.data / "stepwell.db")) as other:
        other.execute("BEGIN IMMEDIATE")
        error = harbour.refuses("Unavailable", "GET", "/readyz", token=None)
        assert "writes cannot commit" in error["message"]
        assert harbour.request("GET", "/healthz").status_code == 200
    until(lambda: is_ready(harbour), "readiness")


def test_nothing_is_acknowledged_once_the_database_has_been_deleted(harbour):
    (harbour.data / "stepwell.db").unlink()
    assert "deleted" in harbour.refuses("Unavailable", "GET", "/readyz", token=None)["message"]
    assert harbour.request("POST", ASSETS, {"assetName": "lost"}).status_code == 500


@pytest.mark.parametrize("kind", [small_disk, lambda at: contextlib.nullcontext(SizeLimit(at))])
def test_a_full_disk_shows_before_any_write_has_failed(serve, tmp_path_factory, kind):
    with kind(tmp_path_factory.mktemp("disk")) as disk:
        service = serve(data=disk.data, launcher=disk.launcher)
        assert is_ready(service)
        disk.fill(service)
        error = service.refuses("Unavailable", "GET", "/readyz", token=None)
        assert "free some space" in error["message"]
        disk.free(service)
        assert is_ready(service)
