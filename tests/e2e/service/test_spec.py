"""The API against its own OpenAPI spec."""

import json
import subprocess

import pytest
from openapi_spec_validator import validate

from support import REPOSITORY
from support.configs import trigger
from support.processes import installed
from support.service import TOKEN, document, pick

pytestmark = pytest.mark.any_database

# A request may fit the schema and still name nothing, clash, or hold a wrong value.
SETTINGS = """
[checks.positive_data_acceptance]
expected-statuses = ["2xx", "401", "404", "409", "422"]
"""
# Made-up names seldom get past a 404, so a second run uses real ones and deletes nothing.
REAL_NAMES = """
[parameters]
"path.project" = "harbour"
"path.template" = "scans"
"path.connector" = "counter"
"path.plugin" = "rest"
"path.secret" = "port-key"
"path.asset" = "{assetId}"
"path.file" = "a.laz"
"path.invocation" = "{invocationId}"
"""


def test_the_spec_is_valid_openapi_and_describes_every_operation(service):
    spec = service.get("/v1/openapi.json")
    validate(spec)
    operations = [operation for item in spec["paths"].values() for operation in item.values()]
    assert [operation for operation in operations if not operation.get("summary")] == []


@pytest.mark.parametrize("names", ["made-up names", "real names"])
def test_schemathesis_finds_no_server_error_and_no_departure_from_the_spec(
    prepare, stepwell, probes, aws_endpoint, names
):
    service = prepare(*probes).start()
    # Something of each kind to find. This step makes no call.
    step = {"stepType": "countCalls"}
    triggers = [trigger(step, on=on) for on in ("asset.create", "asset.onDemand")]
    ids = service.install(counter={"triggers": triggers})
    service.apply(document("secret", "port-key", value_literal="k3y"))
    service.create(files={"a.laz": b"points"}, depth=12)
    spec = service.get("/v1/openapi.json")
    # A made-up URL must not be fetched.
    del spec["paths"]["/v1/components/fetch"]
    methods = [method for item in spec["paths"].values() for method in item]
    settings, flags = SETTINGS, []
    if names == "real names":
        settings += REAL_NAMES.format(**service.settle()[0])
        flags = ["--exclude-method=DELETE", "--phases=coverage,fuzzing"]
        methods = [method for method in methods if method != "delete"]
    stepwell.write("schemathesis.toml", settings)
    argv = [installed("bin/schemathesis"), "run", stepwell.write("spec.json", json.dumps(spec))]
    argv += ["--url", service.url, "--header", f"Authorization: Bearer {TOKEN}"]
    argv += ["--checks=all", "--mode=all", "--seed=7", "--max-examples=5", "--max-redirects=0"]
    argv += ["--generation-database=none", "--suppress-health-check=all", "--no-shrink", *flags]
    hooks = {"SCHEMATHESIS_HOOKS": str(REPOSITORY / "tests/support/fuzz_hooks.py")}
    done = subprocess.run(
        argv,
        cwd=stepwell.folder,
        env=stepwell.env | hooks,
        stdin=subprocess.DEVNULL,
        capture_output=True,
        text=True,
        timeout=600,
    )
    assert done.returncode == 0, done.stdout + done.stderr
    assert f"Tested: {len(methods)}\n" in done.stdout, done.stdout
    assert set(pick(service.settle(), "connectorId", "connectorVersion")) == {(ids["counter"], 1)}
    assert aws_endpoint.lines == []
