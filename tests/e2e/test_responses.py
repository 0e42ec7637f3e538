"""What a response leaves behind: `$temp` for later steps, and metadata on the record."""

import pytest

from support.configs import ATTRIBUTES, get, mappings, output, post, record, rest, trigger
from support.receiver import Reply


def capture(source, name="id"):
    return post(responseFieldMapping=mappings((source, f"$temp.{name}")))


def test_a_21_digit_id_passes_through_temp_with_every_digit(stepwell, api):
    number = 123456789012345678901
    api.script(Reply(201, {"id": number}))
    use = post(
        "/items/${$temp.id}",
        queryParams={"id": "${$temp.id}"},
        headers={"X-Id": "${$temp.id}"},
        body={"text": "${$temp.id}", "number": "${$temp.id:number}"},
    )
    stepwell.succeeds(rest(api, capture("id"), use))
    request = api.requests[1]
    assert request.target == f"/items/{number}?id={number}"
    assert request.headers["X-Id"] == str(number)
    assert request.json == {"text": str(number), "number": number}


@pytest.mark.parametrize(
    ("source", "expected"),
    [
        ("id", "top"),
        ("response.id", "top"),
        ("${response.id}", "top"),
        ("result.items[1].id", "second"),
        ("responseHeaders.x-job-id", "job-9"),
    ],
)
def test_a_response_source_reads_the_body_or_a_header(stepwell, api, source, expected):
    body = {"id": "top", "result": {"items": [{"id": "first"}, {"id": "second"}]}}
    api.script(Reply(200, body, {"X-Job-Id": "job-9"}))
    stepwell.succeeds(rest(api, capture(source), get("/${$temp.id}")))
    assert api.lines[1:] == [f"GET /{expected}"]


@pytest.mark.parametrize("source", ["$temp.job", "${$temp.job}"])
def test_temp_is_a_mapping_source_and_keeps_an_object_whole(stepwell, api, source):
    api.script(Reply(body={"job": {"id": 7, "tags": ["a"]}}))
    use = post(fieldMappings=mappings((source, "job")))
    stepwell.succeeds(rest(api, capture("job", "job"), use))
    assert api.requests[1].json == {"job": {"id": 7, "tags": ["a"]}}


def test_a_captured_value_is_not_scanned_again(stepwell, api):
    api.script(Reply(body={"id": "${asset.assetId}"}))
    stepwell.succeeds(rest(api, capture("id"), post(body={"id": "${$temp.id}"})))
    assert api.requests[1].json == {"id": "${asset.assetId}"}


def test_a_later_capture_replaces_an_earlier_one(stepwell, api):
    api.script(Reply(body={"id": "old"}), Reply(body={"id": "new"}))
    stepwell.succeeds(rest(api, capture("id"), capture("id"), get("/${$temp.id}")))
    assert api.lines[2:] == ["GET /new"]


def test_a_field_that_the_response_lacks_fails_the_step_that_uses_it(stepwell, api):
    run = stepwell.fails(rest(api, capture("id"), get("/${$temp.id}")))
    assert run.step_statuses == ["SUCCEEDED", "FAILED"]
    assert "$temp.id" in run.error["message"]
    assert api.lines == ["POST /items"]


def test_each_trigger_starts_with_an_empty_temp(stepwell, api):
    api.script(Reply(body={"id": "first"}))
    triggers = [trigger(capture("id")), trigger(capture("other"), get("/${$temp.id}"))]
    run = stepwell.fails(rest(api, triggers=triggers))
    assert [each["status"] for each in run.json["invocations"]] == ["SUCCEEDED", "FAILED"]
    assert api.lines == ["POST /items"] * 2


@pytest.mark.parametrize("target", ["asset.grade", "asset.metadataAttributes.grade"])
@pytest.mark.parametrize("source", ["result.grade", "response.result.grade"])
def test_output_writes_a_response_field_to_the_asset(stepwell, api, source, target):
    api.script(Reply(body={"result": {"grade": "A"}}))
    run = stepwell.succeeds(rest(api, get(output=output((source, target)))))
    assert run.attributes == ATTRIBUTES | {"grade": "A"}


def test_a_file_target_writes_to_the_file_of_the_event_only(stepwell, api):
    api.script(Reply(body={"lines": 3}))
    step = get(output=output(("lines", "file.metadataAttributes.lines:number")))
    run = stepwell.succeeds(
        rest(api, step, on="file.upload"), "--file", "notes.txt", event="file.upload"
    )
    files = run.json["record"]["asset"]["files"]
    written = {entry["path"]: entry["metadataAttributes"] for entry in files}
    assert written == {"scans/a.laz": {}, "notes.txt": {"lines": 3}}
    assert run.attributes == ATTRIBUTES


def test_output_replaces_a_value_but_an_absent_source_leaves_it_alone(stepwell, api):
    api.script(Reply(body={"grade": "A"}))
    step = get(output=output(("grade", "asset.grade"), ("owner", "asset.owner")))
    asset = record(metadataAttributes={"grade": "C", "owner": "port"})
    run = stepwell.succeeds(rest(api, step), record=asset)
    assert run.attributes == {"grade": "A", "owner": "port"}


def test_a_later_step_sees_what_an_earlier_one_wrote(stepwell, api):
    api.script(Reply(body={"grade": "A"}))
    write = get(output=output(("grade", "asset.grade")))
    stepwell.succeeds(rest(api, write, get("/${asset.metadataAttributes.grade}")))
    assert api.lines[1:] == ["GET /A"]


def test_a_failed_step_routes_no_output(stepwell, api):
    api.script(Reply(422, {"grade": "F"}))
    step = get(onError="record-and-continue", output=output(("grade", "asset.grade")))
    run = stepwell.succeeds(rest(api, step))
    assert (run.step_statuses, run.attributes) == (["FAILED"], ATTRIBUTES)


def test_a_steps_output_is_written_whole_or_not_at_all(stepwell, api):
    api.default = Reply(body={"grade": "A", "score": "high"})
    sound = get(output=output(("grade", "asset.first")))
    broken = get(output=output(("grade", "asset.second"), ("score", "asset.score:number")))
    run = stepwell.fails(rest(api, sound, broken))
    assert run.step_statuses == ["SUCCEEDED", "FAILED"]
    assert run.attributes == ATTRIBUTES | {"first": "A"}
