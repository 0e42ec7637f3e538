"""Which triggers an event starts, and the parameters they take."""

import pytest

from support.configs import envelope, get, post, rest, trigger

EVENTS = [
    "create",
    "update",
    "delete",
    "upload",
    "uploadComplete",
    "derivationComplete",
    "onDemand",
]


@pytest.mark.parametrize("event", EVENTS)
def test_an_event_starts_only_the_trigger_that_lists_it(stepwell, api, event):
    resource = "file" if event == "upload" else "asset"
    triggers = [trigger(get(f"/{name}"), on=f"{resource}.{name}") for name in EVENTS]
    about = ["--file", "notes.txt"] if resource == "file" else []
    stepwell.succeeds(rest(api, triggers=triggers), *about, event=f"{resource}.{event}")
    assert api.lines == [f"GET /{event}"]


@pytest.mark.parametrize("event", ["project.create", "project.update", "asset.update"])
def test_a_trigger_may_list_several_resources_and_events(stepwell, api, event):
    both = trigger(
        get("/${eventName}"), resources=["project", "asset"], events=["create", "update"]
    )
    stepwell.succeeds(rest(api, triggers=[both]), event=event)
    assert api.lines == [f"GET /{event.split('.')[1]}"]


@pytest.mark.parametrize("event", ["asset.delete", "project.create"])
def test_an_event_that_matches_no_trigger_is_not_applicable_and_says_why(stepwell, api, event):
    run = stepwell.does_not_apply(rest(api, post()), event=event)
    assert run.invocation["status"] == "NOT_APPLICABLE"
    assert run.steps == []
    assert event in " ".join(run.invocation["warnings"])
    assert api.lines == []


def test_a_disabled_connector_sends_nothing(stepwell, api):
    run = stepwell.does_not_apply(envelope(rest(api, post()), enabled=False))
    assert "abled" in " ".join(run.invocation["warnings"])
    assert api.lines == []


def test_each_matching_trigger_is_an_invocation_of_its_own(stepwell, api):
    triggers = [trigger(get("/first/${invocation.id}")), trigger(get("/second/${invocation.id}"))]
    run = stepwell.succeeds(rest(api, triggers=triggers))
    first, second = (invocation["invocationId"] for invocation in run.json["invocations"])
    assert first != second
    assert api.lines == [f"GET /first/{first}", f"GET /second/{second}"]


def test_a_failed_trigger_fails_the_run_but_does_not_stop_the_next_trigger(stepwell, api):
    triggers = [trigger(get("/${asset.metadataAttributes.absent}")), trigger(get("/second"))]
    run = stepwell.fails(rest(api, triggers=triggers))
    assert [each["status"] for each in run.json["invocations"]] == ["FAILED", "SUCCEEDED"]
    assert api.lines == ["GET /second"]


def test_a_file_event_runs_once_for_each_file(stepwell, api):
    run = stepwell.succeeds(rest(api, get("/${file.path}"), on="file.upload"), event="file.upload")
    assert len(run.json["invocations"]) == 2
    assert sorted(api.lines) == ["GET /notes.txt", "GET /scans/a.laz"]


def test_the_file_flag_narrows_a_file_event_to_that_file(stepwell, api):
    config = rest(api, get("/${file.path}"), on="file.upload")
    stepwell.succeeds(config, "--file", "scans/a.laz", event="file.upload")
    assert api.lines == ["GET /scans/a.laz"]


def test_a_file_that_the_asset_lacks_is_refused_by_name(stepwell, api):
    config = rest(api, get(), on="file.upload")
    assert "scans/b.laz" in stepwell.refuses(config, "--file", "scans/b.laz", event="file.upload")
    assert api.lines == []


PARAMETERS = {
    "format": {"type": "string", "allowedValues": ["glb", "usdz"], "default": "glb"},
    "level": {"type": "number", "min": 0, "max": 8, "required": True},
}


def run_with_parameters(run, api, *values):
    step = post(body={"format": "${parameters.format}", "level": "${parameters.level:number}"})
    on_demand = trigger(step, on="asset.onDemand", parameterDefinitions=PARAMETERS)
    flags = [part for value in values for part in ("--param", value)]
    return run(rest(api, triggers=[on_demand]), *flags, event="asset.onDemand")


def test_steps_read_the_parameters_of_the_run(stepwell, api):
    run_with_parameters(stepwell.succeeds, api, "format=usdz", "level=3")
    assert api.only.json == {"format": "usdz", "level": 3}


def test_a_parameter_that_is_left_out_takes_its_default(stepwell, api):
    run_with_parameters(stepwell.succeeds, api, "level=8")
    assert api.only.json == {"format": "glb", "level": 8}


@pytest.mark.parametrize(
    ("values", "named"),
    [
        pytest.param([], "level", id="required but missing"),
        pytest.param(["level=high"], "level", id="wrong type"),
        pytest.param(["level=9"], "level", id="above max"),
        pytest.param(["level=-1"], "level", id="below min"),
        pytest.param(["level=1", "format=obj"], "format", id="not an allowed value"),
    ],
)
def test_a_parameter_that_breaks_its_definition_is_refused_by_name(stepwell, api, values, named):
    assert named in run_with_parameters(stepwell.refuses, api, *values)
    assert api.lines == []
