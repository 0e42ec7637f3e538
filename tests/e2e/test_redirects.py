"""Redirects and URLs that an answer gave. A credential goes to its own origin only."""

import json

import pytest

from support.configs import connector, file, get, mappings, output, post, record, rest
from support.lookups import assert_error
from support.plugins import built
from support.receiver import Reply
from support.waits import poll, wait

SECRET = {"apiKey": "key-0123456789", "note": "note-9876543210"}
SECURITY = {"type": "ApiKey", "secretArn": "stepwell:key"}
ASK = get("/ask", responseFieldMapping=mappings(("url", "$temp.url")))


@pytest.fixture(autouse=True)
def _both_reachable(stepwell, other_api):
    stepwell.allowed.append(other_api.address)
    stepwell.env["STEPWELL_SECRET_KEY"] = json.dumps(SECRET)


def to(location, status=302):
    return Reply(status, headers={"Location": location})


def credentials_in(request):
    seen = f"{request.target} {request.headers} {request.body}"
    return [
        word for word in (*SECRET.values(), "session-0451", "written-out", "secret") if word in seen
    ]


def test_redirects_at_the_own_origin_are_followed_with_the_credential(stepwell, api):
    api.script(
        lambda request: to(f"moved/?{request.target.partition('?')[2]}", 301),
        to(f"{api.url}/last", 308),
        Reply(200, {"depth": 12}),
    )
    security = SECURITY | {"apiKeyLocation": "query"}
    run = stepwell.succeeds(
        rest(api, get("/v1/a", output=output(("depth", "asset.depth"))), securityConfig=security)
    )
    assert api.lines == [
        f"GET {path}?api_key={SECRET['apiKey']}" for path in ("/v1/a", "/v1/moved/", "/last")
    ]
    assert [request["status"] for request in run.step["requests"]] == [301, 308, 200]
    assert (run.attributes["depth"], SECRET["apiKey"] in run.output) == ("12", False)


def test_a_307_sends_a_file_again_and_a_303_asks_for_the_result(stepwell, api):
    stepwell.write("a.laz", content := bytes(range(256)) * 2000)
    api.script(to("/there", 307), to("/result", 303))
    config = rest(api, post(bodyFromFile={"contentType": "a/b"}), on="file.upload")
    stepwell.succeeds(
        config, event="file.upload", record=record(files=[file("a.laz", size=len(content))])
    )
    assert api.lines == ["POST /items", "POST /there", "GET /result"]
    assert [request.body for request in api.requests] == [content, content, b""]
    assert api.header_values("Content-Type") == ["a/b", "a/b", None]


@pytest.mark.parametrize("status", [301, 302])
def test_a_post_becomes_a_get_only_if_the_config_asks_for_it(stepwell, api, status):
    api.script(to("/sign-in", status), to("/result", status))
    assert_error(stepwell.fails(rest(api, post())), f"Http{status}", "followRedirects")
    stepwell.succeeds(rest(api, post(followRedirects=True)))
    assert api.lines == ["POST /items", "POST /items", "GET /result"]


def test_a_redirect_that_is_accepted_switched_off_or_waited_for_is_not_followed(stepwell, api):
    api.default = to("/there")
    accepted = get(acceptStatus=[302], output=output(("responseHeaders.location", "asset.at")))
    waiting = wait(poll=poll(successWhen={"$status": 302}))
    run = stepwell.fails(rest(api, accepted, waiting, get(followRedirects=False)))
    assert (run.error["code"], run.attributes["at"], len(api.requests)) == ("Http302", "/there", 3)


def test_a_loop_ends(stepwell, api):
    api.default = to("/items")
    assert_error(stepwell.fails(rest(api, get())), "RedirectFailed", "10")
    assert len(api.requests) == 11


def test_another_origin_must_be_listed_and_gets_no_credential(stepwell, api, other_api):
    headers = {"X-Note": "${secret.note}", "Authorization": "Bearer written-out", "X-Site": "north"}
    block = {"headers": headers, "initialize": {"path": "/login", "sessionHeader": "X-Session"}}
    config = rest(api, get(), restConfig=block, securityConfig=SECURITY)
    answers = Reply(200, {}, {"X-Session": "session-0451"}), to(f"{other_api.url}/file")
    api.script(*answers)
    assert_error(stepwell.fails(config), "DestinationNotGranted", "allowedOrigins", other_api.url)
    assert other_api.lines == []

    api.script(*answers)
    other_api.script(to(f"{api.url}/back"))
    stepwell.succeeds(config | {"allowedOrigins": [other_api.url]}, "--strict")
    own, back = api.requests[-2:]
    assert len(credentials_in(own)) == 4
    assert (credentials_in(other_api.only), other_api.only.headers["X-Site"]) == ([], "north")
    assert (back.path, credentials_in(back)) == ("/back", [])


def test_a_secret_in_the_body_or_the_location_stops_a_redirect_to_another_origin(
    stepwell, api, other_api
):
    api.script(to(other_api.url, 307), to(f"{other_api.url}/?key={SECRET['apiKey']}"))
    for step, part in [(post(body={"note": "${secret.note}"}), "body"), (get(), "URL")]:
        run = stepwell.fails(
            rest(api, step, securityConfig=SECURITY, allowedOrigins=[other_api.url])
        )
        assert_error(run, "SecretNotForOrigin", part)
        assert [text for text in SECRET.values() if text in run.output] == []
    assert other_api.lines == []


def test_a_listed_origin_still_obeys_the_address_rules(stepwell, api, other_api):
    stepwell.allowed.remove(other_api.address)
    api.script(to(other_api.url))
    run = stepwell.fails(rest(api, get(), allowedOrigins=[other_api.url]))
    assert (run.error["code"], other_api.lines) == ("AddressNotAllowed", [])


def test_a_url_from_an_answer_is_sent_as_it_is_and_what_follows_it_is_encoded(
    stepwell, api, other_api
):
    target = "/a%2Fb/c+d~%7e//e?z=1&a=%2f+%2B&&empty&X-Goog-Signature=0f3c9d"
    api.script(Reply(200, {"url": other_api.url + target}))
    steps = [
        {"method": "GET", "url": "${$temp.url}" + more} for more in ("", "&name=${asset.assetName}")
    ]
    block = {"queryParams": {"version": "2"}, "allowedOrigins": [other_api.url]}
    run = stepwell.succeeds(
        rest(api, ASK, *steps, restConfig=block, securityConfig=SECURITY), "--strict"
    )
    assert other_api.lines == [f"GET {target}", f"GET {target}&name=Pier%204"]
    assert (credentials_in(other_api.requests[0]), "0f3c9d" in run.output) == ([], False)


def test_a_url_at_the_own_origin_gets_the_credential_and_any_other_is_denied(
    stepwell, api, other_api
):
    api.script(Reply(200, {"url": "/jobs/7"}), Reply(), Reply(200, {"url": other_api.url}))
    follow = {"method": "GET", "url": "${$temp.url}", "queryParams": {"version": 2}}
    config = rest(api, ASK, follow, securityConfig=SECURITY)
    stepwell.succeeds(config)
    assert (api.lines[1], api.requests[1].headers["X-API-Key"]) == (
        "GET /jobs/7?version=2",
        SECRET["apiKey"],
    )
    assert_error(stepwell.fails(config), "DestinationNotGranted", "allowedOrigins")
    assert other_api.lines == []
    assert (
        stepwell.succeeds(config, "--dry-run").steps[1]["requests"][0]["url"] == "url-from-step-1"
    )


def test_validate_refuses_a_url_that_no_run_could_call(stepwell, api, other_api):
    bare = {"stepType": "rest", "method": "GET", "url": other_api.url}
    for config, words in [
        (connector(bare), "allowedOrigins"),
        (connector(bare | {"url": "${asset.link}"}), "allowedOrigins"),
        (rest(api, get(url=api.url)), "beside `path`"),
    ]:
        result = stepwell.validate(config)
        assert (result.code, words in result.output) == (2, True), result.output
    stepwell.succeeds(connector(bare, allowedOrigins=[other_api.url]), "--strict")
    assert other_api.lines == ["GET /"]


@pytest.mark.parametrize("via", ["http", "wasi"])
def test_the_host_holds_any_plugin_to_these_rules(stepwell, api, other_api, via):
    def run(ends, target):
        step = {
            "stepType": "strayCall",
            "via": via,
            "url": api.url,
            "target": other_api.url + target,
        }
        config = connector(step, securityConfig=SECURITY, allowedOrigins=[other_api.url])
        return ends(config, "--plugin", built("stray_call.wasm"))

    run(stepwell.succeeds, "/")
    assert run(stepwell.fails, "/${secret.note}").error["code"] == "SecretNotForOrigin"
    assert credentials_in(other_api.only) == []
