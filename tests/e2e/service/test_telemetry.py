"""Metrics, logs and OpenTelemetry traces."""

import datetime
import json
from concurrent.futures import ThreadPoolExecutor

import pytest
from opentelemetry.proto.collector.trace.v1.trace_service_pb2 import ExportTraceServiceRequest

from support.configs import post, rest
from support.receiver import Receiver, Reply
from support.service import ASSETS, TOKEN, document, pick, until

pytestmark = pytest.mark.any_database

NAMED = post("/${asset.assetName}")


@pytest.mark.postgres
def test_metrics_count_invocations_steps_requests_and_the_backlog(service, api):
    api.routes["/bad"] = Reply(400)
    gate = api.hold("/held")
    service.install(catalogue=rest(api, NAMED))
    for name in ("good", "good", "bad", "held"):
        service.create(name)

    def ended(**labels):
        return service.metric("stepwell_invocations_total", connector="catalogue", **labels)

    until(lambda: ended() == 3, "three runs to be counted")
    assert (ended(status="SUCCEEDED"), ended(status="FAILED")) == (2, 1)
    assert service.metric("stepwell_backlog", connector="catalogue") == 1
    assert service.metric("stepwell_step_duration_seconds_count") == 3
    created = {"method": "POST", "route": "/v1/projects/{project}/assets", "status": "201"}
    assert service.metric("stepwell_http_requests_total", **created) == 4
    gate.wait_for()
    service.crash_and_restart()
    assert service.metric("stepwell_backlog", connector="catalogue") == 1


def test_what_a_client_sends_makes_no_new_label(harbour):
    harbour.request("GET", "/zebra")
    harbour.request("GET", f"{ASSETS}/zebra")
    harbour.request("ZEBRA", "/healthz")
    assert "zebra" not in harbour.download("/metrics").decode().lower()
    assert harbour.metric("stepwell_http_requests_total", status="404") == 2


@pytest.mark.postgres
def test_writes_at_the_same_time_share_commits(service, api):
    service.install(catalogue=rest(api, post()))
    with ThreadPoolExecutor(32) as pool:
        list(pool.map(lambda _: service.create(), range(200)))
    service.settle()
    assert 0 < service.metric("stepwell_commits_total") < service.metric("stepwell_writes_total")


@pytest.mark.postgres
def test_an_idle_service_commits_nothing(serve, api):
    # On PostgreSQL, each renewal of the host's lease is a commit.
    service = serve("--lease-seconds", 3600)
    api.script(Reply(503))
    service.install(catalogue=rest(api, post(sleepTime=300)))
    service.create()
    service.wait_until_paused("catalogue")
    before = service.metric("stepwell_commits_total")
    for _ in range(200):
        service.get(ASSETS)
    service.make_token("read")
    assert service.metric("stepwell_commits_total") == before + 1


def test_each_log_line_is_json_and_a_failed_run_is_named(service, api):
    api.script(Reply(400, "no room\nfor this"))
    service.install(catalogue=rest(api, post()))
    service.create()
    (run,) = service.settle()
    service.stop()
    records = service.log_records()
    for timestamp, level, message in pick(records, "timestamp", "level", "message"):
        assert datetime.datetime.fromisoformat(timestamp).utcoffset() == datetime.timedelta(0)
        assert (level in ("INFO", "WARN", "ERROR"), bool(message)) == (True, True)
    about_it = [record for record in records if record.get("invocation") == run["invocationId"]]
    assert pick(about_it, "level", "connector", "status") == [("WARN", "catalogue", "FAILED")]


def test_logs_can_be_plain_text(serve):
    service = serve("--log-format", "text")
    service.stop()
    assert " INFO " in service.log_lines[0]
    assert "\x1b" not in service.log
    with pytest.raises(json.JSONDecodeError):
        service.log_records()


def test_one_trace_leads_from_the_request_to_each_step_and_is_sent_by_the_exit(serve, api):
    with Receiver(Reply(200, b"", {"Content-Type": "application/x-protobuf"})) as collector:
        service = serve(env={"OTEL_EXPORTER_OTLP_ENDPOINT": collector.url})
        service.apply(document("secret", "port-key", value_literal="k3y-7c1f09"))
        security = {"type": "ApiKey", "secretArn": "stepwell:port-key", "apiKeyLocation": "query"}
        service.install(catalogue=rest(api, post(), post(), securityConfig=security))
        service.create()
        (run,) = service.settle()
        service.stop()
    assert set(collector.lines) == {"POST /v1/traces"}
    assert set(collector.header_values("Content-Type")) == {"application/x-protobuf"}
    exported = b"".join(request.body for request in collector.requests)
    batches = ExportTraceServiceRequest.FromString(exported).resource_spans
    resource = {each.key: each.value.string_value for each in batches[0].resource.attributes}
    assert resource["service.name"] == "stepwell"
    spans = [span for batch in batches for scope in batch.scope_spans for span in scope.spans]

    def named(name):
        return [span for span in spans if span.name == name]

    (request,), (invocation,) = named("POST /v1/projects/{project}/assets"), named("invocation")
    assert (invocation.trace_id, invocation.parent_span_id) == (request.trace_id, request.span_id)
    assert [step.parent_span_id for step in named("step")] == [invocation.span_id] * 2
    assert run["invocationId"] in [each.value.string_value for each in invocation.attributes]
    assert [text for text in ("k3y-7c1f09", TOKEN) if text.encode() in exported] == []


def test_a_collector_that_fails_holds_up_nothing(serve, api):
    with Receiver(Reply(400)) as collector:
        service = serve(env={"OTEL_EXPORTER_OTLP_ENDPOINT": collector.url})
        service.install(catalogue=rest(api, post()))
        service.create()
        assert pick(service.settle(), "status") == ["SUCCEEDED"]
        service.stop()
    assert set(collector.lines) == {"POST /v1/traces"}
