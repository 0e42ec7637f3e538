"""What the service refuses to save, and what it makes of such a connector that is stored."""

import contextlib
import json
import sqlite3

import pytest

from support.configs import envelope, post, rest, trigger
from support.service import document, pick

pytestmark = pytest.mark.any_database


def test_strict_refuses_a_warning_on_every_route_that_takes_a_config(harbour, api):
    config = rest(api, post(retryCuont=2))
    saved = document("connector", "catalogue", **envelope(config))
    body = {"connectorName": "catalogue", "connectorConfig": config}
    dry_run = {"connector": config, "event": "project.create", "project": "harbour"}
    for route, request in [
        ("/v1/apply", {"documents": [saved], "strict": True}),
        ("/v1/connectors?strict=true", body),
        ("/v1/dry-runs", dry_run | {"strict": True}),
    ]:
        (problem,) = harbour.refuses("Invalid", "POST", route, request)["problems"]
        assert problem["severity"] == "error"
        assert problem["pointer"].endswith("/triggers/0/steps/0/retryCuont")
    path = harbour.stepwell.write("resources.yaml", saved)
    result = harbour.stepwell("apply", "--strict", path)
    assert (result.code, "error: unknown key `retryCuont`" in result.stderr) == (2, True)
    assert harbour.items("/v1/connectors") == []

    assert pick(harbour.post("/v1/dry-runs", dry_run, 200)["warnings"], "severity") == ["warning"]
    assert harbour.stepwell("apply", path).code == 0
    harbour.refuses("Invalid", "PUT", "/v1/connectors/catalogue?strict=true", body)
    assert harbour.put("/v1/connectors/catalogue", body)["warnings"] == []


@pytest.mark.parametrize("place", ["in the resource", "in its file"])
def test_a_filter_that_stands_twice_is_not_applied(service, api, place):
    config = rest(api, triggers=[trigger(post(), filter={"pathRegex": "a"}, FILTER={})])
    spec = envelope(config) if place == "in the resource" else {"file": "catalogue.json"}
    files = {"catalogue.json": envelope(config), "all.yaml": document("connector", "a", **spec)}
    for name, content in files.items():
        service.stepwell.write(name, json.dumps(content).replace("FILTER", "filter"))
    for command in ("validate", "apply"):
        result = service.stepwell(command, "all.yaml")
        assert (result.code, result.output.count("`filter` stands twice")) == (2, 1), result.output
    assert service.items("/v1/connectors") == []


def test_an_origin_that_an_attribute_chooses_is_warned_of_and_stays_flagged(service):
    config = {"restConfig": {"apiBase": "https://${asset.site}"}, "triggers": [trigger(post())]}
    (warning,) = service.apply(document("connector", "catalogue", **envelope(config)))["warnings"]
    assert warning["pointer"].endswith("/restConfig/apiBase")
    (flag,) = service.get("/v1/connectors/catalogue")["warnings"]
    assert "allowedOrigins" in flag


@pytest.mark.sqlite
def test_a_stored_connector_with_a_key_that_is_now_refused_runs_and_is_flagged(service, api):
    loose = envelope(
        rest(api, triggers=[trigger(post(), filter={"asset": {"status": "approved"}})])
    )
    documents = [document("connector", "catalogue", **loose)]
    service.refuses("Invalid", "POST", "/v1/apply", {"documents": documents})
    service.install(catalogue=rest(api, post()))
    service.stop()
    with contextlib.closing(sqlite3.connect(service.data / "stepwell.db")) as database, database:
        database.execute(
            "UPDATE resources SET spec = ? WHERE kind = 'connector'", [json.dumps(loose)]
        )
        database.execute("UPDATE connector_versions SET spec = ?", [json.dumps(loose)])
    service.start()

    service.create()
    assert (pick(service.ran(), "status"), api.lines) == (["SUCCEEDED"], ["POST /items"])
    (flag,) = service.get("/v1/connectors/catalogue")["warnings"]
    assert "unknown key `status` in `filter`" in flag
    (exported,) = service.items("/v1/resources", kind="connector")
    assert exported["status"]["warnings"] == [flag]
    (logged,) = (line for line in service.log_records() if flag in line["message"])
    assert (logged["level"], logged["connector"]) == ("WARN", "catalogue")

    service.apply(document("template", "others"))
    service.install(catalogue=rest(api, post()))
    assert service.get("/v1/connectors/catalogue")["warnings"] == []


def test_a_huge_key_gets_a_short_answer(service):
    huge = {"k" * (1 << 20): 1}
    documents = [document("project", "harbour", **huge), document("project", "marina") | huge]
    for strict, status in [(True, 422), (False, 200)]:
        response = service.request("POST", "/v1/apply", {"documents": documents, "strict": strict})
        assert (response.status_code, len(response.content) < 3000) == (status, True)
