"""A `discover` that takes `params`, passes an answer on, or has a name of its own."""

import base64
import json
import subprocess

import pytest

from support.configs import get, mappings, rest
from support.receiver import Reply
from support.service import pick

pytestmark = pytest.mark.any_database

RESOURCES = "/v1/connectors/viewer/resources"
TILE = b"pnts\x01\xff\xfe\r\n" * 10_000
PASSTHROUGH = {"type": "binary", "encoding": "passthrough", "mediaType": "model/tile"}


@pytest.fixture
def install(service, api):
    def apply(**operations):
        resources = {name: {"discover": discover} for name, discover in operations.items()}
        config = {"restConfig": {"apiBase": api.url}, "resources": resources}
        assert service.stepwell.validate(config, "--json").json == []
        service.install(viewer=config)

    return apply


def ask(service, resource, params=None, token=..., **about):
    query = {"resource": resource, "params": json.dumps(params or {}), **about}
    return service.request("GET", RESOURCES, params=query, token=token)


def test_a_document_of_the_files_ids_goes_in_one_parameter_and_the_answer_comes_back_whole(
    service, api, install
):
    template = {
        "ids": "${file[*].metadataAttributes.remote:intArray}",
        "box": "${params.box}",
        "of": "${table}",
    }
    encoded = {"param": "p", "encoding": "base64json", "template": template}
    install(tileset=get("/tileset", encodedQueryParam=encoded, rawResponse=True))
    asset = service.create(files={"a.laz": b"a", "b.laz": b"b", "c.txt": b"c"}, table="piers???>>>")
    for name, remote in [("a.laz", "7"), ("b.laz", "12")]:
        service.patch(f"{asset}/files/{name}", metadataAttributes={"remote": remote})
    api.default = Reply(200, '{"items": {"error": 0.10000000000000000001}}')
    for about, ids in [({}, [7, 12]), ({"file": "b.laz"}, [12])]:
        answer = ask(
            service, "tileset", {"box": [1, 2]}, project="harbour", asset="pier-4", **about
        )
        assert answer.text == '{"items":{"error":0.10000000000000000001}}'
        sent = json.loads(base64.b64decode(dict(api.requests[-1].query)["p"]))
        assert sent == {"ids": ids, "box": [1, 2], "of": "piers???>>>"}
    assert (
        "`${params.box}`"
        in ask(service, "tileset", project="harbour", asset="pier-4").json()["error"]["message"]
    )


def test_bytes_are_passed_through_or_given_in_base64(stepwell, service, api, install):
    path = "/tiles/${params.uri}"
    install(
        tile=get(path, responseFormat=PASSTHROUGH),
        inline=get(path, responseFormat={"type": "binary"}),
    )
    api.default = Reply(200, TILE, {"Content-Type": "text/plain; charset=latin1"})
    answer = ask(service, "tile", {"uri": "0/1 a?.pnts"}, token=service.make_token("read"))
    assert (answer.content, answer.headers["Content-Type"]) == (TILE, "model/tile")
    assert (answer.headers["Content-Security-Policy"], api.only.target) == (
        "sandbox",
        "/tiles/0/1%20a%3F.pnts",
    )
    assert base64.b64decode(ask(service, "inline", {"uri": "a"}).json()["data"]) == TILE
    command = [
        stepwell.binary,
        "connector",
        "discover",
        "viewer",
        "--resource",
        "tile",
        "--param",
        "uri=a",
    ]
    assert (
        subprocess.run(
            command, env=stepwell.env, capture_output=True, check=True, timeout=60
        ).stdout
        == TILE
    )

    sent = len(api.requests)
    assert ask(service, "tile", {"uri": "../admin"}).status_code == 422
    assert ask(service, "tile", ["uri"]).status_code == 422
    assert "resources.tiles.discover" in ask(service, "tiles").text
    assert len(api.requests) == sent


def test_an_async_operation_is_asked_again_until_it_has_its_list(service, api, install):
    install(project=get("/search?q=${params.q}", responseListField="hits", **{"async": True}))
    api.script(Reply(202, {"job": 7}), Reply(200, {"hits": [{"id": "piers"}]}))
    pending = ask(service, "project", {"q": "a&b"})
    assert (pending.status_code, pending.json(), api.only.query) == (
        202,
        {"job": 7},
        [("q", "a&b")],
    )
    assert pick(ask(service, "project", {"q": "a&b"}).json()["items"], "value") == ["piers"]


def test_a_readers_cached_list_is_that_of_its_own_params(service, api, install):
    switched_off = dict.fromkeys(
        ["rawResponse", "responseFormat", "encodedQueryParam", "async"], False
    )
    install(project=get("/${params.kind}", **switched_off))
    api.default = lambda request: Reply(200, [{"id": request.path}])
    token = service.make_token("read")
    found = [
        ask(service, "project", {"kind": kind}, token).json()["items"][0]["value"] for kind in "aba"
    ]
    assert (found, len(api.requests)) == (["/a", "/b", "/a"], 2)


def test_a_list_can_be_paged_as_a_steps_is_and_linked_with_params(service, api, install):
    discover = {"responseListField": "sets", "fieldMappings": mappings(("id", "set_id"))}
    install(
        project=get("/${params.kind}", pagination={"type": "cursor", "next": "next"}, **discover)
    )
    api.script(
        Reply(200, {"sets": [{"id": "a"}], "next": "x"}), Reply(200, {"sets": [{"id": "b"}]})
    )
    service.put(
        "/v1/connectors/viewer/link",
        {"project": "harbour", "value": "a", "params": {"kind": "sets"}},
    )
    assert api.lines == ["GET /sets", "GET /sets?cursor=x"]


def test_validate_is_judged_by_its_own_status_and_not_by_a_redirects(service, api):
    service.install(
        viewer=rest(api, get(), resources={"project": {"validate": get("/sets/${set_id}")}})
    )
    api.script(Reply(302, headers={"Location": "/sign-in"}))
    link = {"project": "harbour", "metadataAttributes": {"set_id": "a"}}
    assert "302" in service.refuses("Invalid", "PUT", "/v1/connectors/viewer/link", link)["message"]


def test_mistakes_are_reported(stepwell, api):
    secret = {"param": "p", "template": {"keys": ["${secret.key}"]}}
    for resources, severity, words in [
        ({"projects": {"validate": get()}}, "warning", "did you mean `project`"),
        ({"project": {"validate": get("/${params.id}")}}, "error", "only a `discover`"),
        (
            {"tile": {"discover": get(responseFormat=PASSTHROUGH | {"mediaType": "a\nb"})}},
            "error",
            "media type",
        ),
        ({"tile": {"discover": get(encodedQueryParam=secret)}}, "error", "encoded document"),
        ({"tile": {"discover": get(pagination={"pagesize": 5})}}, "error", "`pageSize`"),
    ]:
        problems = stepwell.validate(rest(api, get(), resources=resources), "--json").json
        said = [each["message"] + each["help"] for each in problems if each["severity"] == severity]
        assert any(words in text for text in said), problems
