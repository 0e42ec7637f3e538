"""`allowedOrigins`, with two servers that the operator both allows."""

import json
from urllib.parse import urlsplit

import pytest

from support.configs import connector, mappings, post, record
from support.lookups import BERTH, apply_to
from support.receiver import Reply
from support.service import PROJECT

pytestmark = pytest.mark.any_database

KEY = "k3y-51d0aa"
SECURITY = {"type": "ApiKey", "secretArn": "stepwell:key"}
OPEN = "http://127.0.0.1:${asset.port}"
STEPS = {
    "rest": post(),
    "restLookup": {"op": "restLookup", "path": "/scans", "applyTo": apply_to(BERTH)},
    "wait": {
        "stepType": "wait",
        "wait": {"poll": {"path": "/job", "successWhen": {"state": "done"}}},
    },
}


@pytest.fixture(autouse=True)
def _both_reachable(stepwell, other_api):
    stepwell.allowed.append(urlsplit(other_api.url).netloc)
    stepwell.env["STEPWELL_SECRET_KEY"] = KEY


def port_of(server):
    return urlsplit(server.url).port


def aimed_at(server):
    return record(metadataAttributes={"port": port_of(server)})


@pytest.mark.parametrize("step_type", STEPS)
def test_the_key_goes_to_a_listed_origin_only(stepwell, api, other_api, step_type):
    block = {"apiBase": OPEN, "securityConfig": SECURITY}
    (warning,) = stepwell.validate(connector(STEPS[step_type], restConfig=block), "--json").json
    assert (warning["severity"], "allowedOrigins" in warning["help"]) == ("warning", True)

    config = connector(STEPS[step_type], restConfig=block | {"allowedOrigins": [api.url]})
    api.script(Reply(200, {"state": "done"} if step_type == "wait" else []))
    stepwell.succeeds(config, "--strict", record=aimed_at(api))
    assert api.only.headers["X-API-Key"] == KEY
    error = stepwell.fails(config, record=aimed_at(other_api)).error
    assert (error["code"], other_api.url in error["message"]) == ("DestinationNotGranted", True)
    assert other_api.lines == []


def test_an_answer_cannot_choose_another_origin_and_a_dry_run_still_shows(stepwell, api, other_api):
    ask = post(apiBase=api.url, responseFieldMapping=mappings(("host", "$temp.host")))
    follow = post(apiBase=f"http://${{$temp.host}}:{port_of(other_api)}")
    config = connector(ask, follow, stepType="rest", allowedOrigins=[api.url])
    stepwell.succeeds(config, "--dry-run")
    api.script(Reply(200, {"host": "127.0.0.1"}))
    assert stepwell.fails(config).step_statuses == ["SUCCEEDED", "FAILED"]
    assert other_api.lines == []


def test_a_client_secret_goes_to_a_listed_token_endpoint_only(stepwell, api, other_api):
    stepwell.env["STEPWELL_SECRET_KEY"] = json.dumps({"client_secret": KEY})
    security = SECURITY | {"type": "TokenAuth", "tokenEndpoint": f"{OPEN}/token"}
    block = {"apiBase": api.url, "securityConfig": security, "allowedOrigins": [api.url]}
    config = connector(post(), restConfig=block)
    assert "tokenEndpoint" in stepwell.fails(config, record=aimed_at(other_api)).error["message"]
    assert (api.lines, other_api.lines) == ([], [])
    api.script(Reply(200, {"access_token": "token-1"}))
    stepwell.succeeds(config, record=aimed_at(api))
    assert api.lines == ["POST /token", "POST /items"]


def test_a_discovery_keeps_to_the_list(service, api, other_api):
    block = {"apiBase": "http://127.0.0.1:${project.port}", "allowedOrigins": [api.url]}
    resources = {"project": {"discover": {"path": "/sets"}}}
    service.install(catalogue={"restConfig": block, "resources": resources})
    api.script(Reply(200, [{"id": "piers"}]))
    answers = []
    for server in (api, other_api):
        service.patch(PROJECT, metadataAttributes={"port": port_of(server)})
        answers.append(service.request("GET", "/v1/connectors/catalogue/resources?project=harbour"))
    assert "piers" in answers[0].text
    assert "allowedOrigins" in answers[1].json()["error"]["message"]
    assert (api.lines, other_api.lines) == (["GET /sets"], [])
