"""The shapes and encodings a config may have, and how its settings merge."""

import codecs
import json

import pytest

from support.configs import connector, envelope, get, mappings, post, rest, trigger


def test_a_config_runs_the_same_inside_the_envelope(stepwell, api):
    bare = rest(api, post(body={"name": "${asset.assetName}"}))
    fields = {"direction": "publish", "connectorType": "RESTApi", "enabled": True, "default": False}
    for config in (bare, envelope(bare, **fields)):
        assert stepwell.validate(config, "--json").json == []
        stepwell.succeeds(config)
    assert [request.json for request in api.requests] == [{"name": "Pier 4"}] * 2


def test_settings_merge_from_connector_to_defaults_to_trigger_to_step(stepwell, api):
    def sets(level, *names):
        return {"headers": {f"X-{name}": level for name in names}}

    config = rest(
        api,
        restConfig=sets("connector", "A", "B", "C", "D"),
        defaultStepConfig={"restConfig": sets("defaults", "B", "C", "D")},
        triggers=[trigger(get(restConfig=sets("step", "D")), restConfig=sets("trigger", "C", "D"))],
    )
    stepwell.succeeds(config)
    received = [api.only.headers.get_all(f"X-{name}") for name in "ABCD"]
    assert received == [["connector"], ["defaults"], ["trigger"], ["step"]]


def test_an_array_replaces_the_inherited_one_for_that_step_only(stepwell, api):
    own = post(fieldMappings=mappings(("asset.assetName", "name")))
    stepwell.succeeds(rest(api, own, post(), fieldMappings=mappings(("asset.assetId", "id"))))
    assert [request.json for request in api.requests] == [{"name": "Pier 4"}, {"id": "asset-1"}]


def test_an_empty_step_takes_everything_from_the_defaults(stepwell, api):
    stepwell.succeeds(rest(api, {}, defaultStepConfig=get("/inherited")))
    assert api.lines == ["GET /inherited"]


def test_without_a_step_type_the_one_config_block_decides(stepwell, api):
    assert stepwell.succeeds(rest(api, get())).step["stepType"] == "rest"


def test_a_step_type_on_the_step_beats_the_one_on_the_trigger(stepwell, api):
    steps = ({}, get(stepType="rest"))
    config = rest(
        api,
        s3Config={"bucketName": "archive", "objectKey": "a.json"},
        fieldMappings=mappings(("asset.assetId", "id")),
        triggers=[trigger(*steps, stepType="s3PutObject")],
    )
    run = stepwell.succeeds(config, "--buckets", "buckets")
    assert [step["stepType"] for step in run.steps] == ["s3PutObject", "rest"]


def test_a_step_whose_type_cannot_be_told_is_refused(stepwell):
    assert "stepType" in stepwell.refuses(connector({}))


def test_method_and_path_may_sit_on_the_step_or_in_its_rest_config(stepwell, api):
    stepwell.succeeds(rest(api, get("/outside"), {"restConfig": post("/inside")}))
    assert api.lines == ["GET /outside", "POST /inside"]


def test_a_step_may_name_its_own_api_base(stepwell, api, other_api):
    stepwell.allowed.append(other_api.address)
    stepwell.succeeds(rest(api, get("/there", restConfig={"apiBase": other_api.url}), get("/here")))
    assert (other_api.lines, api.lines) == (["GET /there"], ["GET /here"])


def test_an_unknown_key_does_not_stop_a_run(stepwell, api):
    stepwell.succeeds(rest(api, get(colour="blue"), restConfig={"vendorHint": "none"}))
    assert api.lines == ["GET /items"]


ENCODINGS = {
    "UTF-8 with a BOM": lambda text: text.encode("utf-8-sig"),
    "UTF-16 LE": lambda text: codecs.BOM_UTF16_LE + text.encode("utf-16-le"),
    "UTF-16 BE": lambda text: codecs.BOM_UTF16_BE + text.encode("utf-16-be"),
    "Windows-1252": lambda text: text.encode("cp1252"),
    "CRLF": lambda text: text.replace("\n", "\r\n").encode(),
}


@pytest.mark.parametrize("encoding", ENCODINGS)
def test_a_file_saved_by_a_windows_editor_reads_like_the_clean_one(stepwell, api, encoding):
    body = {"fee": "Höhe: 5 €"}
    text = json.dumps(rest(api, post(body=body)), indent=2, ensure_ascii=False)
    stepwell.succeeds(ENCODINGS[encoding](text))
    assert api.only.json == body


def test_comments_and_trailing_commas_are_accepted_but_strings_are_left_alone(stepwell, api):
    text = """{
      // Where the items go.
      "restConfig": { "apiBase": "API_BASE", },
      "triggers": [ /* only one */ {
        "resources": ["asset",], "events": ["create"],
        "steps": [{ "method": "POST", "path": "/items", "body": { "note": "a // b /* c */ ,]" } },],
      }],
    }"""
    stepwell.succeeds(text.replace("API_BASE", api.url))
    assert api.only.json == {"note": "a // b /* c */ ,]"}
