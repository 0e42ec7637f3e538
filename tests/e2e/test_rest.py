"""The `rest` step: requests, answers, file bodies, sessions and destinations."""

import hashlib
import json

import pytest

from support.configs import ATTRIBUTES, connector, file, get, mappings, output, post, record, rest
from support.receiver import Reply

FIELDS = mappings(("asset.assetId", "id"))
MIB = 1 << 20


@pytest.mark.parametrize("method", ["POST", "PUT", "PATCH"])
def test_a_writing_method_sends_the_mapped_payload_as_json(stepwell, api, method):
    stepwell.succeeds(rest(api, post(method=method), fieldMappings=FIELDS))
    assert (api.only.line, api.only.json) == (f"{method} /items", {"id": "asset-1"})
    assert api.only.headers.get_all("Content-Type") == ["application/json"]


@pytest.mark.parametrize("method", ["GET", "DELETE"])
def test_get_and_delete_send_no_mapped_payload(stepwell, api, method):
    stepwell.succeeds(rest(api, get(method=method), fieldMappings=FIELDS))
    assert (api.only.line, api.only.body) == (f"{method} /items", b"")


def test_a_body_takes_the_place_of_the_mapped_payload(stepwell, api):
    stepwell.succeeds(rest(api, post(body={"own": True}), fieldMappings=FIELDS))
    assert api.only.json == {"own": True}


@pytest.mark.parametrize("base", ["/v1", "/v1/"])
def test_the_path_is_appended_to_the_api_base_with_one_slash(stepwell, api, base):
    stepwell.succeeds(rest(api, get("/items"), restConfig={"apiBase": api.url + base}))
    assert api.lines == ["GET /v1/items"]


def test_a_steps_headers_join_the_connectors_and_win_whatever_their_case(stepwell, api):
    step = post(body={}, headers={"x-tier": "step", "Content-Type": "application/geo+json"})
    shared = {"headers": {"X-Tier": "connector", "X-Team": "survey"}}
    stepwell.succeeds(rest(api, step, restConfig=shared))
    received = [api.only.headers.get_all(name) for name in ("X-Tier", "X-Team", "Content-Type")]
    assert received == [["step"], ["survey"], ["application/geo+json"]]


def test_query_parameters_from_the_path_the_connector_and_the_step_are_all_sent(stepwell, api):
    step = get("/items?a=path", queryParams={"c": "step"})
    shared = {"queryParams": {"b": "${project.projectId}", "c": "connector"}}
    stepwell.succeeds(rest(api, step, restConfig=shared))
    assert sorted(api.only.query) == [("a", "path"), ("b", "project-1"), ("c", "step")]


@pytest.mark.parametrize(
    "reply",
    [
        pytest.param(Reply(204), id="empty 204"),
        pytest.param(Reply(204, headers={"Content-Type": "application/json"}), id="JSON 204"),
        pytest.param(Reply(202), id="empty 202"),
    ],
)
def test_a_success_that_has_no_body_routes_nothing_and_says_so(stepwell, api, reply):
    api.script(reply)
    step = post(
        responseFieldMapping=mappings(("id", "$temp.id")), output=output(("id", "asset.remote"))
    )
    run = stepwell.succeeds(rest(api, step, get("/next")))
    assert api.lines == ["POST /items", "GET /next"]
    assert run.attributes == ATTRIBUTES
    assert "`id` gives nothing" in run.invocation["warnings"][0]


def test_an_accepted_status_ends_the_step_and_its_id_is_not_kept(stepwell, api):
    api.script(Reply(409, {"id": "error-7", "reason": "taken"}), Reply(404))
    step = post(acceptStatus=[409], output=output(("reason", "asset.reason")))
    run = stepwell.fails(rest(api, step, step))
    assert (run.step_statuses, run.attributes["reason"]) == (["SUCCEEDED", "FAILED"], "taken")
    assert "connectedResource" not in run.json["record"]["asset"]
    assert stepwell.validate(rest(api, get(acceptStatus=[4040]))).code == 2


def test_head_sends_no_payload_and_gives_the_headers(stepwell, api):
    api.script(Reply(200, bytes(300), {"Content-Encoding": "gzip"}))
    step = {"method": "HEAD", "output": output(("responseHeaders.content-length", "asset.bytes"))}
    security = {"type": "ApiKey", "secretArn": "stepwell:key"}
    config = rest(api, step, fieldMappings=FIELDS, securityConfig=security)
    run = stepwell.succeeds(config, env={"STEPWELL_SECRET_KEY": "key-0123456789"})
    assert (api.only.line, api.only.size, run.attributes["bytes"]) == ("HEAD /", 0, "300")


@pytest.mark.parametrize("announced", [True, False], ids=["with a length", "without a length"])
def test_a_response_stops_at_100_mb(stepwell, api, announced):
    api.script(Reply(200, bytes(101 * MIB), announce_length=announced))
    run = stepwell.fails(rest(api, get()))
    assert "100 M" in run.error["message"]
    assert api.lines == ["GET /items"]


def upload(run, api, size, **fields):
    """Sends `scans/a.laz`, which the test has put beside the record."""
    step = {"method": "PUT", "path": "/${file.path}", "bodyFromFile": {}, **fields}
    config = rest(api, step, on="file.upload", fieldMappings=FIELDS)
    return run(config, event="file.upload", record=record(files=[file("scans/a.laz", size=size)]))


@pytest.mark.parametrize("content", [bytes(range(256)) * 1000, b""], ids=["binary", "empty"])
def test_body_from_file_sends_the_bytes_and_ignores_body_and_mappings(stepwell, api, content):
    stepwell.write("scans/a.laz", content)
    typed = {"contentType": "application/vnd.laszip"}
    upload(stepwell.succeeds, api, len(content), bodyFromFile=typed, body={"ignored": True})
    assert (api.only.line, api.only.body) == ("PUT /scans/a.laz", content)
    assert api.only.headers["Content-Type"] == "application/vnd.laszip"


def test_a_retry_sends_the_whole_file_again(stepwell, api):
    stepwell.write("scans/a.laz", b"point cloud")
    api.script(Reply(503))
    upload(stepwell.succeeds, api, 11, sleepTime=0)
    assert [request.body for request in api.requests] == [b"point cloud"] * 2


def test_a_json_file_can_be_parsed_and_written_out_afresh(stepwell, api):
    text = '{\n\n  "id":   123456789012345678901\n}'
    stepwell.write("scans/a.laz", text)
    upload(stepwell.succeeds, api, len(text), bodyFromFile={"parseAndReSerializeJson": True})
    assert api.only.json == json.loads(text)
    assert api.only.size < len(text)


def test_a_file_whose_content_is_missing_fails_by_name(stepwell, api):
    assert "scans/a.laz" in upload(stepwell.fails, api, 12).error["message"]
    assert api.lines == []


def test_a_gigabyte_file_is_streamed_and_never_held_in_memory(stepwell, api):
    size = 1024 * MIB
    path = stepwell.folder / stepwell.write("scans/a.laz", b"first bytes")
    with path.open("r+b") as sparse:
        sparse.seek(size - 10)
        sparse.write(b"last bytes")
        sparse.seek(0)
        digest = hashlib.file_digest(sparse, "sha256").hexdigest()
    stepwell.watches_memory = True
    run = upload(stepwell.succeeds, api, size)
    path.unlink()
    assert (api.only.size, api.only.sha256) == (size, digest)
    assert 0 < run.peak_rss < size / 2


SESSION = {
    "path": "/session",
    "body": {"client": "survey"},
    "sessionHeader": "X-Session",
    "sessionField": "result.session",
}


@pytest.mark.parametrize(
    "reply",
    [
        pytest.param(Reply(200, {"result": {"session": "no"}}, {"X-Session": "s-1"}), id="header"),
        pytest.param(Reply(200, {"result": {"session": "s-1"}}), id="body"),
    ],
)
def test_initialize_opens_one_session_that_every_step_uses(stepwell, api, reply):
    api.script(reply)
    stepwell.succeeds(rest(api, get("/a"), get("/b"), restConfig={"initialize": SESSION}))
    assert api.lines == ["POST /session", "GET /a", "GET /b"]
    assert api.requests[0].json == {"client": "survey"}
    assert api.header_values("X-Session") == [None, "s-1", "s-1"]


def test_each_invocation_opens_its_own_session(stepwell, api):
    api.script(Reply(headers={"X-Session": "s-1"}), Reply(), Reply(headers={"X-Session": "s-2"}))
    config = rest(api, get(), on="file.upload", restConfig={"initialize": SESSION})
    stepwell.succeeds(config, event="file.upload")
    assert api.header_values("X-Session") == [None, "s-1", None, "s-2"]


def test_a_failed_initialize_fails_the_invocation(stepwell, api):
    api.script(Reply(403))
    stepwell.fails(rest(api, get(), restConfig={"initialize": SESSION}))
    assert api.lines == ["POST /session"]


@pytest.mark.parametrize("host", ["127.0.0.1", "localhost"])
def test_loopback_is_denied_and_the_error_gives_the_flag_that_permits_it(stepwell, other_api, host):
    address = f"{host}:{other_api.port}"
    config = connector(get(), restConfig={"apiBase": f"http://{address}"})
    run = stepwell.fails(config)
    assert (run.error["kind"], run.step["tries"], other_api.lines) == ("denied", 1, [])
    assert f"--allow-host {address}" in run.error["message"]

    stepwell.succeeds(config, "--allow-host", address)
    assert other_api.lines == ["GET /items"]


def test_allowing_one_port_does_not_allow_another(stepwell, api, other_api):
    run = stepwell.fails(rest(api, get(), get(restConfig={"apiBase": other_api.url})))
    assert (run.step_statuses, run.error["kind"]) == (["SUCCEEDED", "FAILED"], "denied")
    assert other_api.lines == []
