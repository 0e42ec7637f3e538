"""`stepwell run` as a command: its inputs, its report, dry runs and mixed steps."""

import json
import os
import re

import pytest

from support.aws import ACCOUNT, PUBLISH_ROLE
from support.configs import assume, connector, get, mappings, post, record, rest
from support.lambdas import function_arn
from support.processes import REGION
from support.receiver import Reply


def test_the_json_report_shows_each_step_with_its_request_and_answer(stepwell, api):
    api.script(Reply(201, "made"))
    step = post(description="Register", headers={"X-Team": "survey"}, body={"a": 1})
    run = stepwell.succeeds(rest(api, step))
    assert (run.invocation["status"], run.error) == ("SUCCEEDED", None)
    assert run.invocation["warnings"] == []
    summary = [run.step[key] for key in ("stepType", "description", "status", "tries", "error")]
    assert summary == ["rest", "Register", "SUCCEEDED", 1, None]
    (request,) = run.step["requests"]
    assert (request["method"], request["url"]) == ("POST", f"{api.url}/items")
    assert (request["headers"]["x-team"], request["body"]) == ("survey", api.only.body.decode())
    assert (request["status"], request["responseBody"]) == (201, "made")


def test_a_run_without_output_gives_the_record_back_as_it_came(stepwell, api):
    assert stepwell.succeeds(rest(api, get())).json["record"] == record()


def test_the_plain_report_names_each_step_and_the_reason_for_a_failure(stepwell, api):
    api.script(Reply(), Reply(400, "bbox is missing"))
    config = rest(api, get(description="Look around"), post(description="Register"))
    run = stepwell.run(config, as_json=False)
    assert run.code == 1
    assert re.search("Look around.*Register.*bbox is missing", run.stdout, re.DOTALL), run.stdout
    assert "\x1b" not in run.output


def test_a_folder_becomes_an_asset_of_its_files(stepwell, api):
    for name, content in (("notes.txt", "hello"), ("scans/ö 1.bin", "hello"), ("z.json", "{}")):
        path = stepwell.folder / stepwell.write(f"Pier 4/{name}", content)
        os.utime(path, ns=(0, 1_700_000_000_123_456_000))
    asset = stepwell.succeeds(rest(api, get()), "--dir", "Pier 4").json["record"]["asset"]
    assert asset["assetName"] == "Pier 4"
    notes, scan, other = asset["files"]
    assert [(each["path"], each["size"]) for each in asset["files"]] == [
        ("notes.txt", 5),
        ("scans/ö 1.bin", 5),
        ("z.json", 2),
    ]
    assert (notes["type"], notes["mtime"]) == ("text/plain", 1_700_000_000_123_456)
    assert notes["hash"] == scan["hash"] != other["hash"]


def test_a_folders_files_can_be_sent_and_have_file_urls(stepwell, api):
    path = stepwell.folder / stepwell.write("site/scans/a b.laz", b"points")
    step = post(bodyFromFile={}, headers={"X-Source": "${file.contentUrl}"})
    stepwell.succeeds(rest(api, step, on="file.upload"), "--dir", "site", event="file.upload")
    assert (api.only.body, api.only.headers["X-Source"]) == (b"points", path.resolve().as_uri())


def test_an_invalid_connector_is_refused_before_its_first_step(stepwell, api):
    diagnostics = stepwell.refuses(rest(api, get(), get(method="FETCH")))
    assert re.search(r"--> connector\.json:\d+:\d+", diagnostics), diagnostics
    assert api.lines == []


@pytest.mark.parametrize("content", ['{"asset": ', "[]", '{"asset": {"files": "none"}}'])
def test_an_invalid_record_is_refused_by_name(stepwell, api, content):
    assert "record.json" in stepwell.refuses(rest(api, get()), record=content)
    assert api.lines == []


@pytest.mark.parametrize("event", ["asset.craete", "assett.create", "create"])
def test_an_unknown_event_is_bad_usage(stepwell, api, event):
    assert event in stepwell.refuses(rest(api, get()), event=event)


def test_a_folder_that_does_not_exist_is_refused_by_name(stepwell, api):
    assert "nowhere" in stepwell.refuses(rest(api, get()), "--dir", "nowhere")


@pytest.mark.parametrize("command", ["run", "validate", "schema"])
def test_each_commands_help_has_an_example(stepwell, command):
    result = stepwell(command, "--help")
    assert result.code == 0
    assert re.search(rf"Example.*stepwell {command}", result.stdout, re.DOTALL), result.stdout


def every_step_type(api, bucket_name, bus_arn):
    """Registers the asset, then passes the id it was given to the three AWS services."""
    event = {"eventBusArn": bus_arn, "source": "harbour", "detailType": "Registered"}
    key = {"bucketName": bucket_name, "objectKey": "${$temp.id}.json"}
    register = post(
        restConfig={"apiBase": api.url},
        body={"name": "${asset.assetName}"},
        responseFieldMapping=mappings(("id", "$temp.id")),
    )
    return connector(
        register,
        {"stepType": "s3PutObject", "s3Config": key},
        {"lambdaConfig": {"functionArn": function_arn("inspect")}},
        {"eventBridgeConfig": event},
        securityConfig=assume(PUBLISH_ROLE),
        fieldMappings=mappings(("$temp.id", "remote")),
    )


def test_one_trigger_can_mix_every_step_type(stepwell, api, aws, bucket, lambdas):
    bus, payload = aws.bus(), {"remote": "r-17"}
    api.script(Reply(201, {"id": "r-17"}))
    run = stepwell.succeeds(every_step_type(api, bucket.name, bus.arn))
    step_types = [step["stepType"] for step in run.steps]
    assert step_types == ["rest", "s3PutObject", "lambdaInvoke", "eventBridgePutEvents"]
    assert bucket.json("r-17.json") == payload
    assert lambdas.handled() == [("inspect", payload)]
    assert [event["detail"] for event in bus.take_events()] == [payload]


def test_a_dry_run_shows_every_steps_request_and_touches_no_server(stepwell, api, aws_endpoint):
    config = every_step_type(api, "archive", f"arn:aws:events:{REGION}:{ACCOUNT}:event-bus/b")
    run = stepwell.succeeds(config, "--dry-run")
    assert [len(step["requests"]) for step in run.steps] == [1, 1, 1, 1]
    (first,), (second,) = (step["requests"] for step in run.steps[:2])
    assert (first["method"], first["url"]) == ("POST", f"{api.url}/items")
    assert json.loads(first["body"]) == {"name": "Pier 4"}
    assert "archive" in second["url"]
    assert (api.lines, aws_endpoint.lines) == ([], [])


def test_a_dry_run_leaves_bucket_folders_alone(stepwell):
    kept = stepwell.folder / stepwell.write("buckets/archive/old.json", "{}")
    steps = (
        {"stepType": "s3PutObject", "s3Config": {"objectKey": "new.json"}},
        {"stepType": "s3DeleteObject", "s3Config": {"objectKey": "old.json"}},
    )
    config = connector(*steps, s3Config={"bucketName": "archive"})
    stepwell.succeeds(config, "--dry-run", "--buckets", "buckets")
    assert list(kept.parent.iterdir()) == [kept]


@pytest.mark.parametrize("as_json", [True, False], ids=["json", "text"])
@pytest.mark.parametrize("secret", ["stepwell:key", "in-secrets-manager"])
def test_a_dry_run_hides_secrets_and_reads_none(stepwell, api, aws_endpoint, secret, as_json):
    config = rest(api, get(), securityConfig={"type": "ApiKey", "secretArn": secret})
    env = {"STEPWELL_SECRET_KEY": "k3y-7c1f09"}
    run = stepwell.run(config, "--dry-run", env=env, as_json=as_json)
    assert run.code == 0, run.output
    assert f"{api.url}/items" in run.stdout
    assert "[hidden]" in run.stdout
    assert "k3y-7c1f09" not in run.output
    assert (api.lines, aws_endpoint.lines) == ([], [])


def test_a_dry_run_still_fails_on_a_variable_without_a_value(stepwell, api):
    run = stepwell.fails(rest(api, get("/${asset.metadataAttributes.berth}")), "--dry-run")
    assert "asset.metadataAttributes.berth" in run.error["message"]


def test_a_compiled_component_is_cached_on_disk_and_not_compiled_again(stepwell, api):
    cache = stepwell.folder / "cache"

    def cached_after_a_run():
        stepwell.succeeds(rest(api, get()), env={"STEPWELL_CACHE_DIR": str(cache)})
        # Small files are the cache's own bookkeeping, which a hit may update.
        files = {path: path.stat() for path in cache.rglob("*") if path.is_file()}
        return {path: (s.st_ino, s.st_mtime_ns) for path, s in files.items() if s.st_size > 10_000}

    first = cached_after_a_run()
    assert first
    assert cached_after_a_run() == first
