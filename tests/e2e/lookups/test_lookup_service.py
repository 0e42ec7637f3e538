"""Lookups in the service, which knows who set each value."""

import pytest

from support.configs import envelope
from support.lookups import BERTH, apply_to, files_of, s3_lookup
from support.service import pick

pytestmark = pytest.mark.any_database

FILES = {"a.laz": b"a", "b.laz": b"b", "c.laz": b"c"}


def deriver(on="asset.onDemand", **fields):
    return envelope(s3_lookup(apply_to(BERTH, **fields), on=on), direction="derive")


@pytest.fixture
def enrich(service, save):
    """Runs a connector on a table that gives every file one berth, and gives the files' berths."""

    def run(name, route, berth):
        save("file,berth\n" + "".join(f"{path},{berth}\n" for path in FILES))
        service.post(
            f"/v1/connectors/{name}/trigger", {"project": "harbour", "asset": "pier-4"}, 202
        )
        assert set(pick(service.ran(), "status")) == {"SUCCEEDED"}
        return [attributes["berth"] for attributes in files_of(service.get(route)).values()]

    return run


def test_values_carry_their_writer_source_and_row(service, save):
    save("file,berth\nb.laz,1\na.laz,2\nb.laz,3\n")
    ids = service.install(berths=deriver("asset.create"))
    route = service.create(files=FILES)
    (run,) = service.ran()
    asset = service.get(route)
    assert files_of(asset) == {"a.laz": {"berth": "2"}, "b.laz": {"berth": "3"}, "c.laz": {}}
    assert files_of(asset, "provenance")["a.laz"]["berth"] == {
        "type": "string",
        "invocationId": run["invocationId"],
        "connectorId": ids["berths"],
        "source": "s3://surveys/scans.csv",
        "row": 3,
    }
    shown = service.show(run)
    assert pick([shown["steps"][0]["lookup"]], "matched", "unmatchedExamples") == [(2, ["c.laz"])]
    assert "b.laz" in shown["warnings"][0]


@pytest.mark.parametrize(
    ("policy", "expected"), [("inherit", ["3", "by hand", "3"]), ("override", ["3", "3", "3"])]
)
def test_its_own_values_are_refreshed_and_a_users_follow_the_policy(
    service, enrich, policy, expected
):
    service.install(berths=deriver(mappingPolicy=policy))
    route = service.create(files=FILES)
    assert enrich("berths", route, "1") == ["1", "1", "1"]
    assert enrich("berths", route, "2") == ["2", "2", "2"]
    service.patch(f"{route}/files/b.laz", metadataAttributes={"berth": "by hand"})
    assert enrich("berths", route, "3") == expected


def test_inherit_keeps_another_lookups_value(service, enrich):
    service.install(first=deriver(), second=deriver(), forceful=deriver(mappingPolicy="override"))
    route = service.create(files=FILES)
    assert enrich("first", route, "1") == ["1"] * 3
    assert enrich("second", route, "2") == ["1"] * 3
    assert enrich("forceful", route, "3") == ["3"] * 3
    assert enrich("first", route, "4") == ["3"] * 3


def test_a_moved_row_moves_the_provenance(service, save):
    service.install(berths=deriver())
    route = service.create(files=FILES)
    for row in (2, 5):
        save("file,berth" + "\n" * (row - 1) + "a.laz,1\n")
        service.post(
            "/v1/connectors/berths/trigger", {"project": "harbour", "asset": "pier-4"}, 202
        )
        service.settle()
        assert files_of(service.get(route), "provenance")["a.laz"]["berth"]["row"] == row


def test_each_upload_enriches_its_own_file(service, save):
    save("file,berth\na.laz,1\nb.laz,2\n")
    service.install(berths=deriver("file.upload"))
    route = service.create(files=FILES)
    assert pick(service.ran(), "status") == ["SUCCEEDED"] * 3
    expected = {"a.laz": {"berth": "1"}, "b.laz": {"berth": "2"}, "c.laz": {}}
    assert files_of(service.get(route)) == expected


def test_a_lookup_on_update_does_not_set_itself_off_for_ever(service, save):
    save("name,berth\npier-4,1\n")
    applied = apply_to(
        ("berth", "asset.berth"), match=("name", "asset.assetName"), resource="asset"
    )
    service.install(berths=envelope(s3_lookup(applied, on="asset.update"), direction="derive"))
    route = service.create()
    service.patch(route, metadataAttributes={"crew": "B"})
    assert pick(service.ran(), "status") == ["SUCCEEDED"]
    assert service.get(route)["metadataAttributes"] == {"crew": "B", "berth": "1"}
