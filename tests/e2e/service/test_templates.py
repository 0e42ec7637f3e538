"""An asset that has no template says so, and can be given one."""

import pytest

from support.configs import envelope, post, rest, trigger
from support.service import ASSETS, document, pick

pytestmark = pytest.mark.any_database

UPLOAD = ("asset", "upload", "pier-4", "--project", "harbour")
PIER = f"{ASSETS}/pier-4"
AS_NEW = ["/scans/asset.create", "/scans/file.upload", "/scans/asset.uploadComplete"]


def listener(api, name, **fields):
    events = ["asset.create", "file.upload", "asset.uploadComplete"]
    triggers = [trigger(post(f"/{name}/{event}"), on=event) for event in events]
    config = rest(api) | {"triggers": triggers}
    return document("connector", name, **envelope(config, direction="publish", **fields))


@pytest.fixture
def port(service, api, stepwell):
    """Its project lists no template, and so permits any."""
    service.apply(
        listener(api, "scans"),
        document("template", "scans", permittedConnectorIds=["scans"]),
        document("template", "photos"),
        document("project", "harbour"),
    )
    stepwell.write("pier-4/a.laz", b"points")
    return service


@pytest.mark.postgres
def test_the_api_warns_until_a_template_is_set_and_then_its_connectors_run(port, api):
    port.apply(listener(api, "audit", default=True))
    created = port.post(ASSETS, {"assetName": "pier-4", "files": port.store({"a.laz": b"points"})})
    assert "no template" in created["warnings"][0]
    for _ in range(2):
        changed = port.patch(PIER, template="scans")
        assert changed["templateId"] == port.get("/v1/templates/scans")["templateId"]
        assert "warnings" not in changed
    port.settle()
    assert [path for path in api.paths if path.startswith("/scans")] == AS_NEW
    assert len(api.to("/audit")) == 3


def test_a_template_must_be_permitted_and_cannot_be_exchanged(port, stepwell):
    port.post(ASSETS, {"assetName": "pier-4"})
    port.apply(document("project", "harbour", permittedTemplateIds=["scans"]))
    for template in ("photos", "nothing"):
        port.refuses("Invalid", "PATCH", PIER, {"template": template})
        assert stepwell(*UPLOAD, "--template", template).code == 2
    assert pick([port.get(PIER)], "templateId", "files") == [(None, [])]
    port.patch(PIER, template="scans")
    port.apply(document("project", "harbour"))
    assert "`scans`" in port.refuses("Conflict", "PATCH", PIER, {"template": "photos"})["message"]


@pytest.mark.parametrize("verb", ["update", "upload"])
def test_the_cli_warns_and_sets_one(port, api, stepwell, verb):
    first = stepwell(*UPLOAD)
    assert first.code == 0
    assert "warning: the asset has no template" in first.stderr
    second = stepwell("asset", verb, *UPLOAD[2:], "--template", "scans")
    assert (second.code, second.stderr) == (0, "")
    port.settle()
    assert api.paths == AS_NEW
