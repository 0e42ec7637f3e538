"""A request's body and query are in the form that the request declares."""

import email
import email.policy
import json
from urllib.parse import parse_qsl
from xml.etree import ElementTree

import pytest

from support.configs import get, mappings, post, record, rest
from support.lookups import BERTH, apply_to, assert_error, lookup
from support.receiver import Reply
from support.waits import READY, poll, wait

NAME = "Smith & Sons <Pier> \"4\" 'Süd'\t]]>\r\n--€"
FORM = "application/x-www-form-urlencoded"
ASSET = record(assetName=NAME, metadataAttributes={"tags": ["a&b", "c"], "none": [], "depth": 12.5})
FIELDS = {"tag": "${asset.tags}", "site": {"name": "${asset.assetName}"}, "parts": [{"n": 1}]}
SITE = json.dumps({"name": NAME}, ensure_ascii=False, separators=(",", ":"))
PAIRS = [("tag", "a&b"), ("tag", "c"), ("site", SITE), ("parts", '[{"n":1}]')]


def typed(content_type, **fields):
    return post(headers={"content-Type": content_type}, **fields)


@pytest.fixture
def send(stepwell, api):
    def run(content_type, body, env=None, **fields):
        config = rest(api, typed(content_type, body=body, **fields))
        stepwell.succeeds(config, record=ASSET, env=env)
        return api.requests[-1]

    return run


@pytest.mark.parametrize("content_type", ["application/xml", "Application/SOAP+XML; charset=utf-8"])
def test_a_value_stays_text_wherever_it_stands_in_xml(send, content_type):
    body = "<a b='X' c=\"X\"><!-- X --><d>X</d><e><![CDATA[X]]></e></a>"
    root = ElementTree.fromstring(send(content_type, body.replace("X", "${asset.assetName}")).body)
    assert [root.get("b"), root.get("c"), root[0].text] == [NAME] * 3
    assert root[1].text == NAME.replace("\r\n", "\n")


def test_a_secret_is_escaped_for_xml_too(send):
    request = send(
        "text/xml",
        "<a b='${secret.key}'><![CDATA[${secret.key}]]></a>",
        securityConfig={"secretArn": "stepwell:key"},
        env={"STEPWELL_SECRET_KEY": json.dumps({"key": "p<&'word"})},
    )
    root = ElementTree.fromstring(request.body)
    assert (root.get("b"), root.text) == ("p<&'word", "p<&'word")


@pytest.mark.parametrize(
    ("content_type", "body", "expected"),
    [
        ("text/html", "<p>${asset.tags[0]}</p>", "<p>a&amp;b</p>"),
        ("text/plain", "<p>${asset.tags[0]}</p>", "<p>a&b</p>"),
        (FORM, "tag=${asset.tags[0]}&n=1", "tag=a%26b&n=1"),
        ("text/csv", "${asset.depth},${asset.tags}\n", '12.5,"[""a&b"",""c""]"\n'),
        ("application/x-ndjson", '{"t":${asset.tags[0]}}\n{}\n', '{"t":"a&b"}\n{}\n'),
        ("application/json", "[draft] ${asset.depth}", '"[draft] 12.5"'),
    ],
)
def test_a_string_is_encoded_for_its_type(send, content_type, body, expected):
    assert send(content_type, body).body.decode() == expected


def test_json_that_is_written_as_a_string_is_sent_as_json(send):
    body = '{"name": "of \\"${asset.assetName}", "depth": ${asset.depth}, "tags": ${asset.tags}}'
    expected = {"name": f'of "{NAME}', "depth": 12.5, "tags": ["a&b", "c"]}
    assert send("application/json", body).json == expected


def test_text_goes_in_the_charset_that_it_declares(send):
    body = "<?xml version='1.0' encoding='ISO-8859-1'?><a>${asset.assetName}</a>"
    request = send("text/xml", body)
    assert (ElementTree.fromstring(request.body).text, b"S\xfcd" in request.body) == (NAME, True)


def test_a_character_that_xml_cannot_carry_stops_the_request(stepwell, api):
    config = rest(api, typed("text/xml", body="<a>${asset.assetName}</a>"))
    run = stepwell.fails(config, record=record(assetName="a\x07"))
    assert_error(run, "InvalidBody", "asset.assetName", "U+0007")
    assert api.lines == []


def test_an_object_goes_as_xml(send):
    body = {"item": {"@name": "${asset.assetName}", "tag": "${asset.tags}", "n": {"#text": 1}}}
    root = ElementTree.fromstring(send("application/xml", body).body)
    assert (root.tag, root.attrib) == ("item", {"name": NAME})
    assert [(each.tag, each.text) for each in root] == [("tag", "a&b"), ("tag", "c"), ("n", "1")]


def test_an_object_goes_as_a_form(send):
    assert parse_qsl(send(FORM, FIELDS).body.decode()) == PAIRS


def test_an_object_goes_as_a_multipart_form(send):
    request = send("multipart/form-data", FIELDS)
    head = f"Content-Type: {request.headers['Content-Type']}\r\n\r\n".encode()
    parts = email.message_from_bytes(head + request.body, policy=email.policy.HTTP).iter_parts()
    assert [
        (part.get_param("name", header="content-disposition"), part.get_payload(decode=True))
        for part in parts
    ] == [(name, value.encode()) for name, value in PAIRS]


@pytest.mark.parametrize(
    ("step", "fix"),
    [
        (typed("text/xml", body={"a": 1, "b": 2}), "root"),
        (typed("application/atom+xml", body=[{"a": 1}]), "root"),
        (typed("text/xml", fieldMappings=mappings(("asset.assetName", "name"))), "root"),
        (typed("text/csv", body={"a": 1}), "as a string"),
        (typed("multipart/related", body={"a": 1}), "as a string"),
        (typed("text/html", fieldMappings=mappings(("asset.assetName", "name"))), "as a string"),
        (typed(FORM, body=[1]), "as an object"),
    ],
)
def test_fields_that_the_type_has_no_form_for_are_refused_with_the_fix(stepwell, api, step, fix):
    result = stepwell.validate(rest(api, step))
    assert (result.code != 0, fix in result.output) == (True, True), result.output


def test_a_query_takes_lists_and_objects_as_a_form_does(stepwell, api):
    query = FIELDS | {"json": "${asset.tags:string}"}
    config = rest(api, get("/items?t=${asset.tags}", queryParams=query))
    stepwell.succeeds(config, record=ASSET)
    assert api.only.query == [("t", "a&b"), ("t", "c"), *PAIRS, ("json", '["a&b","c"]')]


@pytest.mark.parametrize(
    "step", [get(queryParams={"ids": "${asset.none}"}), get("/items?ids=${asset.none}")]
)
def test_an_empty_list_cannot_drop_its_parameter_from_a_query(stepwell, api, step):
    assert_error(stepwell.fails(rest(api, step), record=ASSET), "BlankVariable", "asset.none")
    assert api.lines == []


def test_lookups_polls_and_token_requests_encode_in_the_same_way(stepwell, api):
    api.script(Reply(200, {"access_token": "t-1234567"}), Reply(200, []), Reply(200, READY))
    security = {
        "type": "TokenAuth",
        "tokenEndpoint": f"{api.url}/token",
        "tokenRequestBody": {"grant_type": "${secret.grant}", **FIELDS},
        "secretArn": "stepwell:client",
    }
    config = lookup("restLookup", apply_to(BERTH), restConfig=post(body=FIELDS))
    config["triggers"][0]["steps"] = [
        wait(poll=poll(method="POST", body="name=${asset.assetName}"))
    ]
    shared = {"apiBase": api.url, "headers": {"Content-Type": FORM}, "securityConfig": security}
    env = {"STEPWELL_SECRET_CLIENT": json.dumps({"grant": "client_credentials"})}
    stepwell.succeeds(config | {"restConfig": shared}, record=ASSET, env=env)
    assert [parse_qsl(request.body.decode()) for request in api.requests] == [
        [("grant_type", "client_credentials"), *PAIRS],
        PAIRS,
        [("name", NAME)],
    ]
