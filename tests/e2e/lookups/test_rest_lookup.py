"""`restLookup`."""

import base64
import json

import pytest

from support.lookups import BERTH, apply_to, assert_error, lookup, warnings_of, written
from support.receiver import Reply

RECORDS = [{"file": "other.laz", "berth": "1"}, {"file": "a.laz", "berth": "007"}]
EXPECTED = {"scans/a.laz": {"berth": "007"}, "notes.txt": {}}
KEY = "k3y-51d0aa"


def rest_lookup(api, applied=None, security=None, **request):
    config = lookup(
        "restLookup", applied or apply_to(BERTH), restConfig={"path": "/scans"} | request
    )
    shared = {"apiBase": f"{api.url}/v2"} | ({"securityConfig": security} if security else {})
    return {"restConfig": shared, **config}


def test_get_is_the_default_and_its_query_is_filled_in(stepwell, api):
    api.script(Reply(200, RECORDS))
    run = stepwell.succeeds(rest_lookup(api, queryParams={"asset": "${asset.assetName} & co"}))
    assert (api.only.method, api.only.path, api.only.body) == ("GET", "/v2/scans", b"")
    assert api.only.query == [("asset", "Pier 4 & co")]
    assert written(run) == EXPECTED
    provenance = written(run, "provenance")["scans/a.laz"]["berth"]
    assert provenance == {"source": f"{api.url}/v2/scans", "row": 2}


def test_post_sends_its_body(stepwell, api):
    api.script(Reply(200, RECORDS))
    request = {"body": {"asset": "${asset.assetId}"}, "headers": {"X-Port": "HAM"}}
    run = stepwell.succeeds(rest_lookup(api, method="POST", **request))
    assert (api.only.line, api.only.json) == ("POST /v2/scans", {"asset": "asset-1"})
    assert (api.only.headers["Content-Type"], api.only.headers["X-Port"]) == (
        "application/json",
        "HAM",
    )
    assert written(run) == EXPECTED


@pytest.mark.parametrize(
    ("answer", "path"),
    [
        ({"page": {"hits": RECORDS, "facets": [{"file": "notes.txt", "berth": "x"}]}}, "page.hits"),
        ({"page": {"hit": RECORDS[1]}}, "page.hit"),
        ({"hits": RECORDS, "total": 2}, None),
        (RECORDS[1], None),
        (json.dumps(RECORDS).encode("utf-8-sig"), None),
    ],
    ids=["nested list", "nested record", "the only list", "one record", "BOM"],
)
def test_the_records_are_found_in_the_answer(stepwell, api, answer, path):
    api.script(Reply(200, answer))
    config = rest_lookup(api, **({"responseFilter": path} if path else {}))
    assert written(stepwell.succeeds(config)) == EXPECTED


def test_json_values_keep_their_types_and_a_number_is_a_key(stepwell, api):
    api.script(Reply(200, [{"size": 12, "depth": 1.234, "dry": False, "crew": None}]))
    pairs = [("depth", "file.depth:number"), ("dry", "file.dry:boolean"), ("crew", "file.crew")]
    config = rest_lookup(api, apply_to(*pairs, match=("size", "file.size")), decimalSeparator=",")
    assert written(stepwell.succeeds(config))["scans/a.laz"] == {"depth": 1.234, "dry": False}


@pytest.mark.parametrize("reply", [Reply(200, []), Reply(204)], ids=["empty list", "204"])
def test_an_empty_answer_is_a_warning(stepwell, api, reply):
    api.script(reply)
    assert "no record" in warnings_of(stepwell.succeeds(rest_lookup(api)))


@pytest.mark.parametrize(
    ("answer", "words"),
    [({"page": {"hits": []}}, ["responseFilter", "page"]), ("<html>", ["not JSON", "`path`"])],
    ids=["wrong filter", "HTML"],
)
def test_an_answer_without_the_records_fails(stepwell, api, answer, words):
    api.script(Reply(200, answer))
    message = stepwell.fails(rest_lookup(api, responseFilter="data.hits")).error["message"]
    assert all(word in message for word in words), message


def test_a_key_field_that_no_record_has_lists_the_fields(stepwell, api):
    api.script(Reply(200, [{"name": "a.laz", "berth": "1"}]))
    assert_error(stepwell.fails(rest_lookup(api)), "MissingColumn", "`file`", "name")


@pytest.mark.parametrize(
    ("security", "secret", "header", "sent"),
    [
        ({"type": "ApiKey", "headerName": "X-Key"}, KEY, "X-Key", KEY),
        (
            {"type": "BasicAuth"},
            json.dumps({"username": "crew", "password": KEY}),
            "Authorization",
            "Basic " + base64.b64encode(f"crew:{KEY}".encode()).decode(),
        ),
    ],
    ids=["ApiKey", "BasicAuth"],
)
def test_credentials_are_sent_and_not_shown(stepwell, api, security, secret, header, sent):
    api.script(Reply(200, RECORDS))
    config = rest_lookup(api, security=security | {"secretArn": "stepwell:key"})
    run = stepwell.succeeds(config, env={"STEPWELL_SECRET_KEY": secret})
    assert (api.only.headers[header], written(run)) == (sent, EXPECTED)
    assert KEY not in run.output


def test_a_token_is_fetched_first(stepwell, api):
    api.script(Reply(200, {"access_token": KEY, "expires_in": 600}), Reply(200, RECORDS))
    security = {
        "type": "TokenAuth",
        "tokenEndpoint": f"{api.url}/token",
        "tokenRequestBody": {"grant_type": "client_credentials"},
        "headerName": "Authorization",
        "tokenPrefix": "Bearer",
        "secretArn": "stepwell:key",
    }
    secret = json.dumps({"client_id": "crew", "client_secret": "low-tide-4"})
    run = stepwell.succeeds(
        rest_lookup(api, security=security), env={"STEPWELL_SECRET_KEY": secret}
    )
    assert api.lines == ["POST /token", "GET /v2/scans"]
    assert (api.requests[1].headers["Authorization"], written(run)) == (f"Bearer {KEY}", EXPECTED)


def test_a_secret_in_the_path_stays_out_of_provenance(stepwell, api):
    api.script(Reply(200, RECORDS))
    security = {"type": "ApiKey", "secretArn": "stepwell:key"}
    config = rest_lookup(api, security=security, path="/${secret.apiKey}/scans")
    run = stepwell.succeeds(config, env={"STEPWELL_SECRET_KEY": json.dumps({"apiKey": KEY})})
    assert (api.only.path, written(run)) == (f"/v2/{KEY}/scans", EXPECTED)
    assert KEY not in run.output


def test_a_private_address_must_be_allowed(stepwell, other_api):
    stepwell.fails(rest_lookup(other_api))
    assert other_api.lines == []
