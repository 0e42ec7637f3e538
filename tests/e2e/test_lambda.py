"""`lambdaInvoke`, against a real handler in AWS's emulator."""

from urllib.parse import unquote

import pytest

from support.aws import DERIVE_ROLE, PUBLISH_ROLE, signature_of
from support.configs import ATTRIBUTES, assume, connector, mappings, output, record
from support.lambdas import function_arn
from support.receiver import Reply

PAYLOAD = {"id": "asset-1", "name": "Pier 4"}
SCORE = output(("qualityScore", "asset.score:number"), ("fileCount", "asset.file_count:number"))


def invoke(function="inspect", invocation_type=None, **fields):
    settings = {"invocationType": invocation_type} if invocation_type else {}
    return {"lambdaConfig": {"functionArn": function_arn(function), **settings}, **fields}


def config(*steps, **settings):
    fields = mappings(("asset.assetId", "id"), ("asset.assetName", "name"))
    return connector(*steps, fieldMappings=fields, **settings)


def test_publish_mode_sends_the_mapped_payload_under_the_role(stepwell, aws, lambdas):
    run = stepwell.succeeds(config(invoke(), securityConfig=assume(PUBLISH_ROLE)))
    assert lambdas.handled() == [("inspect", PAYLOAD)]
    assert unquote(lambdas.only.path.split("/")[3]) == function_arn("inspect")
    (session,) = aws.sessions()
    assert signature_of(lambdas.only)["access_key"] == session.credentials.access_key
    assert run.attributes == ATTRIBUTES


def test_derive_mode_sends_the_record_and_writes_the_answer_back(stepwell, aws, lambdas):
    run = stepwell.succeeds(config(invoke(output=SCORE), securityConfig=assume(DERIVE_ROLE)))
    ((_, event),) = lambdas.handled()
    assert sorted(event) == ["asset", "project"]
    assert event["project"] == record()["project"]
    assert event["asset"]["metadataAttributes"] == ATTRIBUTES
    assert [entry["path"] for entry in event["asset"]["files"]] == ["scans/a.laz", "notes.txt"]
    assert run.attributes == ATTRIBUTES | {"score": 87.5, "file_count": 2}


def test_derive_mode_adds_the_file_of_a_file_event(stepwell, lambdas):
    on_upload = config(invoke(output=SCORE), on="file.upload")
    stepwell.succeeds(on_upload, "--file", "notes.txt", event="file.upload")
    ((_, event),) = lambdas.handled()
    assert (sorted(event), event["file"]["path"]) == (["asset", "file", "project"], "notes.txt")


@pytest.mark.parametrize("mode", [{}, {"output": SCORE}], ids=["publish", "derive"])
def test_payload_fields_selects_what_the_function_gets(stepwell, lambdas, mode):
    stepwell.succeeds(config(invoke(payload={"fields": ["id"]}, **mode)))
    assert lambdas.handled() == [("inspect", {"id": "asset-1"})]


def test_a_later_step_can_use_the_functions_answer(stepwell, lambdas):
    first = invoke(responseFieldMapping=mappings(("classification", "$temp.kind")))
    second = invoke("file-away", fieldMappings=mappings(("${$temp.kind}", "kind")))
    stepwell.succeeds(config(first, second))
    assert lambdas.handled() == [("inspect", PAYLOAD), ("file-away", {"kind": "survey"})]


def test_a_function_that_throws_fails_the_step_although_lambda_answers_200(stepwell, lambdas):
    run = stepwell.fails(config(invoke("throws", output=output(("errorType", "asset.leaked")))))
    assert lambdas.only.reply.status == 200
    assert "the scan has no points" in run.error["message"]
    assert run.attributes == ATTRIBUTES


def test_an_answer_that_only_looks_like_an_error_succeeds(stepwell, lambdas):
    step = invoke("returns-error-text", output=output(("errorMessage", "asset.note")))
    assert stepwell.succeeds(config(step)).attributes["note"] == "nothing went wrong"


def test_an_event_invocation_does_not_wait_for_the_outcome(stepwell, lambdas):
    stepwell.succeeds(config(invoke("throws", "Event")))
    assert lambdas.only.headers["X-Amz-Invocation-Type"] == "Event"
    assert lambdas.handled() == [("throws", PAYLOAD)]


def test_a_throttled_invocation_is_retried(stepwell, lambdas):
    throttled = {"X-Amzn-ErrorType": "TooManyRequestsException"}
    lambdas.script(Reply(429, {"message": "Rate exceeded"}, throttled))
    stepwell.succeeds(config(invoke(sleepTime=0)))
    assert (len(lambdas.requests), lambdas.handled()) == (2, [("inspect", PAYLOAD)])


def test_a_missing_function_is_a_permanent_failure(stepwell, lambdas):
    missing = {"X-Amzn-ErrorType": "ResourceNotFoundException"}
    lambdas.default = Reply(404, {"Message": "Function not found"}, missing)
    error = stepwell.fails(config(invoke())).error
    assert (error["kind"], error["code"]) == ("permanent", "ResourceNotFoundException")
    assert len(lambdas.requests) == 1


@pytest.mark.parametrize(
    ("invocation_type", "limit"), [("RequestResponse", 6 * 1024 * 1024), ("Event", 1024 * 1024)]
)
def test_a_payload_over_the_limit_fails_before_the_call(stepwell, lambdas, invocation_type, limit):
    step = invoke(invocation_type=invocation_type, payload={"fields": ["name"]})
    fits = "x" * (limit - len('{"name":""}'))

    run = stepwell.fails(config(step), record=record(assetName=fits + "x"))
    assert (run.error["kind"], run.error["code"]) == ("permanent", "ConnectorPayloadTooLarge")
    assert lambdas.lines == []

    stepwell.succeeds(config(step), record=record(assetName=fits))
    assert lambdas.only.size == limit
    assert [len(event["name"]) for _, event in lambdas.handled()] == [len(fits)]
