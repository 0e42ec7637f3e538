"""Unknown keys that are errors, `--strict`, and the size of a report."""

import json

import pytest

from support.configs import connector, post, record, rest, trigger
from support.receiver import Reply
from support.service import document, pick

MEGABYTE = 1 << 20


def test_a_filter_with_an_unknown_key_publishes_nothing(stepwell, api):
    config = rest(api, triggers=[trigger(post(), filter={"asset": {"status": "approved"}})])
    assert '"metadataAttributes": { "status"' in stepwell.refuses(config)
    assert api.lines == []


@pytest.mark.parametrize("key", ["securityconfig", "successConditions"])
def test_a_guard_that_a_block_would_not_pass_on_sends_nothing(stepwell, api, key):
    assert f"`{key}`" in stepwell.refuses(rest(api, post(), restConfig={key: {}}))
    assert api.lines == []


def test_a_slip_in_what_a_wait_takes_for_failure_is_an_error(stepwell, api):
    poll = {"path": "/jobs/1", "successWhen": {"a": 1}, "failurWhen": {"a": 2}}
    result = stepwell.validate(rest(api, {"stepType": "wait", "wait": {"poll": poll}}), "--json")
    assert pick(result.json, "severity", "help") == [("error", "did you mean `failureWhen`?")]


@pytest.mark.parametrize(
    ("key", "advice"), [("url", "`apiBase`"), ("monitor", "remove it"), ("bucket", "remove it")]
)
@pytest.mark.parametrize("place", ["step", "connector", "block"])
def test_only_keys_of_the_steps_own_type_are_suggested(stepwell, api, place, key, advice):
    config = {
        "step": rest(api, post(**{key: "a"})),
        "connector": rest(api, post(), **{key: "a"}),
        "block": rest(api, post(), restConfig={key: "a"}),
    }[place]
    (warning,) = stepwell.validate(config, "--json").json
    assert advice in warning["help"]


def test_a_step_of_that_type_still_gets_the_suggestion(stepwell):
    step = {"stepType": "s3PutObject", "bucket": "archive", "objectKey": "a"}
    result = stepwell.validate(connector(step), "--json")
    assert "did you mean `bucketName`?" in pick(result.json, "help")


def test_a_file_with_no_trigger_is_not_ok(stepwell):
    result = stepwell.validate({"Triggers": [trigger(post())]})
    assert (result.code, result.stdout.splitlines()[-1]) == (
        2,
        "connector.json: 1 error, 1 warning",
    )


def test_resources_in_a_json_file_are_checked_as_resources(stepwell):
    assert stepwell.validate([document("project", "harbour")]).stdout == "connector.json: ok\n"
    assert "no kind `projekt`" in stepwell.validate(document("projekt", "harbour")).stdout


def test_strict_makes_each_warning_an_error(stepwell, api):
    config = rest(api, post(retryCuont=2))
    assert stepwell.validate(config).code == 0
    result = stepwell.validate(config, "--strict", "--json")
    assert (result.code, pick(result.json, "severity")) == (2, ["error"])
    path = stepwell.write("resources.yaml", document("project", "harbour", colour="red"))
    assert [stepwell("validate", path, *flags).code for flags in ([], ["--strict"])] == [0, 2]

    assert "error: unknown key `retryCuont`" in stepwell.refuses(config, "--strict")
    assert "`extra`" in stepwell.refuses(
        rest(api, post()), "--strict", record=record() | {"extra": 1}
    )
    assert api.lines == []
    stepwell.succeeds(rest(api, post()), "--strict")


@pytest.mark.parametrize("flags", [[], ["--json"]])
def test_a_huge_key_gets_a_short_report_on_its_own_line(stepwell, flags):
    key = "k" * MEGABYTE
    text = json.dumps(document("project", "harbour", **{key: 1}), indent=1)
    result = stepwell("validate", stepwell.write("resources.yaml", text), "--strict", *flags)
    assert (result.code, len(result.output) < 2000) == (2, True), result.output[:3000]
    assert ('"line": 8' if flags else "resources.yaml:8:3") in result.stdout


def test_a_file_whose_problems_are_crowded_out_is_not_called_ok(stepwell):
    many = document("project", "harbour", **{f"key{number}": 1 for number in range(150)})
    paths = [
        stepwell.write("many.yaml", many),
        stepwell.write("one.yaml", document("project", "marina", colour="red")),
    ]
    shown = stepwell("validate", *paths).stdout
    assert "51 more problems are not shown" in shown
    assert shown.splitlines()[-1].startswith("one.yaml: not reported on")


def test_an_unknown_key_in_an_answers_filter_fails_the_step(stepwell, api, aws_endpoint):
    entry = {"s3UriPrefix": "s3://results/run-1/", "filter": {"extension": ".png"}}
    api.script(Reply(200, {"derivedFiles": [entry]}))
    error = stepwell.fails(rest(api, post(output={"derivedFiles": [{"filter": {}}]}))).error
    assert (error["code"], aws_endpoint.lines) == ("InvalidResponse", [])
    assert "did you mean `fileExtensionFilter`?" in error["message"]


def test_a_url_that_steps_share_stays_another_plugins(stepwell, api):
    shared = rest(api, {"method": "POST"}, post(), url="https://hooks.example/a")
    stepwell.succeeds(shared)
    assert api.lines == ["POST /", "POST /items"]
