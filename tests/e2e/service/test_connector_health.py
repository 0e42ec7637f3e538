"""What is said of a connector is true: when it is failing, deleted, disabled or flooded."""

import re
import unicodedata

import pytest

from support.configs import envelope, post, rest
from support.destination import OK
from support.receiver import Reply
from support.service import ASSETS, document, pick, until

CONNECTOR = "/v1/connectors/catalogue"


def test_failed_runs_show_in_the_list_and_the_doctor_until_they_are_delivered(
    service, stepwell, api
):
    api.script(*[Reply(400)] * 3)
    service.install(catalogue=rest(api, post()))
    for _ in range(4):
        service.create()
        service.settle()
    listed, doctor = stepwell("connector", "list"), stepwell("doctor")
    assert re.search(r"catalogue +1 +FAILING +0 +3 +0\n", listed.stdout)
    assert "3 failed runs not delivered" in listed.stderr
    assert doctor.code == 1
    assert re.search(r"FAILED +the connector `catalogue`\n +3 failed runs.*Http400", doctor.stdout)
    assert service.metric("stepwell_connector_failed", connector="catalogue") == 3

    service.post(f"{CONNECTOR}/replay", {}, 200)
    service.settle()
    assert re.search(r"catalogue +1 +READY +0 +0 +0\n", stepwell("connector", "list").stdout)
    assert stepwell("doctor").code == 0


def test_a_list_that_is_cut_short_says_so(service, stepwell, api):
    service.install(catalogue=rest(api, post()))
    for _ in range(3):
        service.create()
    cut, whole = (stepwell("invocation", "list", "--json", "--limit", limit) for limit in (2, 3))
    assert (len(cut.json), "first 2, and there are more" in cut.stderr) == (2, True)
    assert (len(whole.json), whole.stderr) == (3, "")


def test_runs_are_found_by_their_assets_name(service, stepwell, api):
    service.install(catalogue=rest(api, post()))
    service.apply(document("project", "river", permittedTemplateIds=["scans"]))
    service.delete(service.create("café"))
    service.create("other")
    service.post("/v1/projects/river/assets", {"assetName": "café"})
    service.settle()

    def found(*flags):
        return pick(stepwell("invocation", "list", "--json", *flags).json, "event")

    assert found("--asset", "café") == ["asset.create", "asset.delete", "asset.create"]
    assert len(found("--asset", unicodedata.normalize("NFD", "café"))) == 3
    assert found("--asset", "café", "--project", "river") == ["asset.create"]
    unknown = stepwell("invocation", "list", "--asset", "cafe")
    assert (unknown.code, "there is no asset `cafe`" in unknown.stderr) == (2, True)


def delete_connector(service):
    service.install()
    service.delete(CONNECTOR)


def test_a_deleted_connector_sends_nothing_more_and_cannot_be_retried(serve, api):
    service = serve("--connector-concurrency", "1")
    api.script(Reply(400))
    gate = api.hold()
    service.install(catalogue=rest(api, post(), post("/then")))
    for _ in range(4):
        service.create()
    gate.wait_for()
    delete_connector(service)
    gate.open()
    runs = service.runs()
    assert pick(pick(runs, "error"), "code") == ["Http400"] + ["ConnectorDeleted"] * 3
    service.install(catalogue=rest(api, post()))
    for run in runs:
        route = f"/v1/invocations/{run['invocationId']}/retry"
        assert "has been deleted" in service.refuses("Conflict", "POST", route, {})["message"]
    service.stop()
    assert api.paths == ["/items"] * 2


def test_a_deleted_connectors_missed_events_expire(serve, api):
    service = serve("--invocation-retention-days", "0.000001")
    api.script(Reply(400))
    service.install(catalogue=rest(api, post(), failurePolicy={"maxFailures": 1}))
    for _ in range(2):
        service.create()
        service.settle()
    assert service.get(CONNECTOR)["missed"] == 1
    delete_connector(service)
    until(lambda: service.runs() == [], "its runs to expire")


def test_a_connector_that_its_config_disables_is_not_said_to_be_enabled(service, stepwell, api):
    api.script(Reply(400))
    service.install(catalogue=rest(api, post()))
    service.create()
    (run,) = service.settle()
    service.install(catalogue=envelope(rest(api, post()), direction="publish", enabled=False))
    for command in (
        ["connector", "enable", "catalogue"],
        ["connector", "replay", "catalogue"],
        ["invocation", "retry", run["invocationId"]],
    ):
        result = stepwell(*command)
        assert (result.code, result.stdout, "`enabled: true`" in result.stderr) == (2, "", True)


@pytest.mark.parametrize("is_default", [True, False])
def test_a_shared_connectors_full_backlog_stops_no_project(serve, stepwell, api, is_default):
    service = serve("--max-backlog", "3")
    gate = api.hold(reply=OK)
    config = envelope(rest(api, post()), direction="publish", default=is_default)
    service.install(catalogue=config)
    service.apply(
        document("template", "plain"),
        document("project", "river", permittedTemplateIds=["plain" if is_default else "scans"]),
    )
    for assets in [ASSETS] * 5 + ["/v1/projects/river/assets"] * 5:
        service.post(assets, {"assetName": "pier"})
    assert re.search(
        r"catalogue +1 +BACKLOG_FULL +0 +0 +10\n", stepwell("connector", "list").stdout
    )
    assert "its backlog is full, with 10 runs" in stepwell("doctor").stdout
    (line,) = until(lambda: [each for each in service.log_lines if "--max-backlog" in each], "it")
    assert '"connector":"catalogue"' in line
    gate.open()
    assert pick(service.settle(), "status") == ["SUCCEEDED"] * 10
