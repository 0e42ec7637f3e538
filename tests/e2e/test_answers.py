"""Answers as servers send them: compressed, in any charset, cut off, or not what was asked for."""

import gzip
import json

import pytest

from support.codings import JSON, SITE, forms_of, packed
from support.configs import ATTRIBUTES, connector, get, mappings, output, post, rest
from support.lambdas import function_arn
from support.lookups import BERTH, apply_to, assert_error, lookup, warnings_of, written
from support.receiver import Reply
from support.waits import poll, wait

FORMS = forms_of({"site": SITE})
MAPPED = output(("site", "asset.site"))
SIGN_IN = Reply(200, "<html>Sign in</html>", {"Content-Type": "text/html"})
CUT_OFF = Reply(200, b'{"site": "S', JSON, missing=20)
UNREADABLE = {
    "a page": (SIGN_IN, "Sign in"),
    "half of the JSON": (Reply(200, '{"site": "S', JSON), '{"site"'),
    "nothing": (Reply(200, b"", JSON), "empty"),
    "half of the gzip": (Reply(200, FORMS["gzip"][0][:-9], packed("gzip")), "gzip"),
    "an unknown coding": (Reply(200, b"\x1f\x9d\x90", packed("compress")), "`compress`"),
    "an unknown charset": (
        Reply(200, b'{"site": "\xfc"}', {"Content-Type": "application/json; charset=x-own"}),
        "`x-own`",
    ),
    "Cyrillic with no charset": (Reply(200, '{"site": "Порт"}'.encode("cp1251"), JSON), "charset"),
    "bytes": (
        Reply(200, b'{"site": "\xfc"}', {"Content-Type": "application/octet-stream"}),
        "not text",
    ),
}


def reply(value, form="gzipped ISO-8859-15", status=200):
    return Reply(status, *forms_of(value)[form])


def test_a_mapped_field_is_the_same_in_every_form(stepwell, api):
    api.script(*(Reply(200, *form) for form in FORMS.values()))
    steps = [get(output=output(("site", f"asset.{name}"))) for name in FORMS]
    run = stepwell.succeeds(rest(api, *steps))
    assert run.attributes == ATTRIBUTES | dict.fromkeys(FORMS, SITE)
    assert warnings_of(run) == ""


def test_a_long_answer_is_decoded_to_its_end(stepwell, api):
    api.script(reply({"notes": "x" * 200_000, "site": SITE}, "ISO-8859-15"))
    assert stepwell.succeeds(rest(api, get(output=MAPPED))).attributes["site"] == SITE


def test_western_text_with_no_charset_is_read_with_a_warning(stepwell, api):
    api.script(Reply(200, f'{{"site": "{SITE}"}}'.encode("cp1252"), JSON))
    run = stepwell.succeeds(rest(api, get(output=MAPPED)))
    assert (run.attributes["site"], "Windows-1252" in warnings_of(run)) == (SITE, True)


@pytest.mark.parametrize("name", UNREADABLE)
def test_an_unreadable_answer_fails_the_step_that_maps_it_and_is_not_asked_for_again(
    stepwell, api, name
):
    api.default, cause = UNREADABLE[name]
    run = stepwell.fails(rest(api, post(output=MAPPED, retryCount=2, sleepTime=0)))
    assert_error(run, "UnreadableAnswer", cause)
    assert (api.lines, run.attributes) == (["POST /items"], ATTRIBUTES)


def test_an_unreadable_answer_does_not_fail_a_step_that_reads_only_its_headers(stepwell, api):
    api.script(*(answer for answer, _ in UNREADABLE.values()))
    captures = mappings(("responseHeaders.content-type", "$temp.type"), ("literal:1", "$temp.one"))
    stepwell.succeeds(rest(api, *[post(responseFieldMapping=captures)] * len(UNREADABLE)))
    assert len(api.requests) == len(UNREADABLE)


def test_a_capture_from_a_page_fails_its_own_step(stepwell, api):
    api.script(SIGN_IN)
    step = post(responseFieldMapping=mappings(("${response.id}", "$temp.id")))
    run = stepwell.fails(rest(api, step, get()))
    assert_error(run, "UnreadableAnswer", "`response.id`", "text/html")
    assert api.lines == ["POST /items"]


def test_files_cannot_be_listed_by_a_page(stepwell, api):
    api.script(SIGN_IN)
    step = post(output={"derivedFiles": [{"filter": {"fileExtensionFilter": ".tif"}}]})
    assert_error(stepwell.fails(rest(api, step)), "UnreadableAnswer", "`derivedFiles`")


def test_text_can_be_mapped_whole(stepwell, api):
    api.script(Reply(200, SITE.encode("latin9"), {"Content-Type": "text/plain; charset=latin9"}))
    run = stepwell.succeeds(rest(api, get(output=output(("response", "asset.site")))))
    assert run.attributes["site"] == SITE


@pytest.mark.parametrize("method", [get, post])
def test_an_answer_that_breaks_off_is_asked_for_again(stepwell, api, method):
    api.script(CUT_OFF, reply({"site": SITE}))
    run = stepwell.succeeds(rest(api, method(output=MAPPED, sleepTime=0)))
    assert (len(api.requests), run.attributes["site"]) == (2, SITE)
    assert len(set(api.header_values("Idempotency-Key"))) == 1


def test_an_errors_body_is_read_too_and_its_status_decides_on_a_retry(stepwell, api):
    api.script(Reply(503, b"\x1f\x8b", packed("gzip")), reply({"error": SITE}, status=422))
    run = stepwell.fails(rest(api, post(sleepTime=0)))
    assert_error(run, "Http422", SITE)
    assert len(api.requests) == 2


@pytest.mark.parametrize("form", ["br", "UTF-16", "ISO-8859-15"])
def test_a_secret_is_hidden_whatever_form_it_comes_back_in(stepwell, api, form):
    api.script(reply({"site": "key schlüssel-71"}, form))
    security = {"type": "ApiKey", "secretArn": "stepwell:key"}
    config = rest(api, get(output=MAPPED), securityConfig=security)
    run = stepwell.succeeds(config, env={"STEPWELL_SECRET_KEY": "schlüssel-71"})
    assert (run.attributes["site"], "ssel-71" in run.output) == ("key [hidden]", False)


def test_an_answer_stops_at_100_mb_once_it_is_unpacked(stepwell, api):
    api.script(Reply(200, gzip.compress(bytes(1 << 20)) * 2000, packed("gzip")))
    stepwell.watches_memory = True
    run = stepwell.fails(rest(api, get()))
    assert_error(run, "ResponseTooLarge", "100 MB")
    assert (len(api.requests), run.peak_rss < 600 << 20) == (1, True)


def test_tokens_sessions_and_polls_are_read_in_the_same_way(stepwell, api):
    answers = [{"access_token": "t-1234567"}, {"session": "s-1234567"}, {"site": SITE}]
    api.script(*map(reply, answers))
    security = {
        "type": "TokenAuth",
        "tokenEndpoint": f"{api.url}/token",
        "secretArn": "stepwell:client",
    }
    handshake = {"path": "/login", "sessionHeader": "X-Session", "sessionField": "session"}
    step = wait(poll=poll(successWhen={"site": SITE}), output=MAPPED)
    config = rest(api, step, securityConfig=security, restConfig={"initialize": handshake})
    run = stepwell.succeeds(config, env={"STEPWELL_SECRET_CLIENT": json.dumps({"id": "harbour"})})
    sent = api.requests[2].headers
    assert (sent["Authorization"], sent["X-Session"]) == ("Bearer t-1234567", "s-1234567")
    assert run.attributes["site"] == SITE


def test_a_poll_that_matches_by_its_status_still_cannot_map_a_page(stepwell, api):
    api.script(SIGN_IN)
    step = wait(poll=poll(successWhen={"$status": 200}), output=MAPPED)
    assert_error(stepwell.fails(rest(api, step)), "UnreadableAnswer", "Sign in")


def test_a_lookup_reads_its_records_in_the_same_way(stepwell, api):
    api.script(reply([{"file": "a.laz", "berth": SITE}]))
    config = lookup("restLookup", apply_to(BERTH), restConfig={"apiBase": api.url, "path": "/"})
    assert written(stepwell.succeeds(config))["scans/a.laz"] == {"berth": SITE}


def test_a_functions_answer_is_read_in_the_same_way(stepwell, aws, lambdas):
    lambdas.script(reply({"site": SITE}, "UTF-16"), Reply(200, json.dumps("Sign in")))
    step = {"lambdaConfig": {"functionArn": function_arn("inspect")}, "output": MAPPED}
    run = stepwell.fails(connector(step, step))
    assert (run.step_statuses, run.attributes["site"]) == (["SUCCEEDED", "FAILED"], SITE)
    assert_error(run, "UnreadableAnswer", "Sign in")
