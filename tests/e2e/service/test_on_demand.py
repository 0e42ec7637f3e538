"""Runs started by hand, and their parameters."""

import pytest

from support.configs import envelope, post, rest, trigger
from support.service import document, pick

pytestmark = pytest.mark.any_database

TRIGGER = "/v1/connectors/convert/trigger"
ON_PIER = {"project": "harbour", "asset": "pier-4"}
PARAMETERS = {
    "format": {"type": "string", "required": True, "allowedValues": ["glb", "obj"]},
    "level": {"type": "number", "default": 3, "min": 1, "max": 9},
}


def converter(api):
    body = {"format": "${parameters.format}", "level": "${parameters.level:number}"}
    demand = trigger(post(body=body), on="asset.onDemand", parameterDefinitions=PARAMETERS)
    return rest(api, triggers=[demand])


def test_a_trigger_runs_only_the_named_connector_with_its_parameters(service, api):
    service.install(convert=converter(api), bystander=rest(api, post(), on="asset.onDemand"))
    service.create()
    started = service.post(TRIGGER, ON_PIER | {"parameters": {"format": "glb"}}, 202)
    assert pick(service.ran(), "invocationId", "event", "status") == [
        (*started["invocationIds"], "asset.onDemand", "SUCCEEDED")
    ]
    assert api.only.json == {"format": "glb", "level": 3}


def test_a_bad_parameter_is_refused_by_name(service, api):
    service.install(convert=converter(api))
    service.create()
    for name, parameters in [
        ("format", {}),
        ("format", {"format": "stl"}),
        ("level", {"format": "glb", "level": 10}),
        ("level", {"format": "glb", "level": "high"}),
    ]:
        error = service.refuses("Invalid", "POST", TRIGGER, ON_PIER | {"parameters": parameters})
        assert name in error["message"]
    assert service.ran() == []


@pytest.mark.postgres
def test_a_run_may_be_on_a_project_an_asset_or_a_file(service, api):
    triggers = [
        trigger(post("/${project.projectName}"), on="project.onDemand"),
        trigger(post("/${asset.assetName}"), on="asset.onDemand"),
        trigger(post("/${file.path}"), on="file.onDemand"),
    ]
    service.install(convert=rest(api, triggers=triggers))
    service.create(files={"a.laz": b"a", "scans/b.laz": b"b"})
    for body in ({"project": "harbour"}, ON_PIER, ON_PIER | {"file": "scans/b.laz"}):
        service.post(TRIGGER, body, 202)
        service.settle()
    assert api.paths == ["/harbour", "/pier-4", "/scans/b.laz"]
    service.refuses("NotFound", "POST", TRIGGER, ON_PIER | {"file": "c.laz"})


def test_a_connector_must_be_permitted_and_have_a_trigger_that_matches(service, api):
    config = rest(api, post(), on="asset.onDemand")
    service.apply(document("connector", "stranger", **envelope(config)))
    picky = trigger(post(), on="asset.onDemand", filter={"fileExtensionFilter": ".e57"})
    service.install(
        deleter=rest(api, post(), on="asset.delete"),
        picky=rest(api, triggers=[picky]),
        disabled=envelope(config, enabled=False),
    )
    service.create(files={"a.laz": b"a"})
    for name in ("stranger", "deleter", "picky", "disabled"):
        error = service.refuses("Invalid", "POST", f"/v1/connectors/{name}/trigger", ON_PIER)
        assert name in error["message"]
    assert service.ran() == []
