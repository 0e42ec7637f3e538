"""An error is short, however large the input that it is about."""

import pytest

from support.configs import post, rest
from support.service import ASSETS
from support.streams import Streams, rest_source, stream

pytestmark = pytest.mark.any_database

LONG = "k" * 1_000_000
MOST = 5000


def test_an_answer_keeps_its_cause_and_its_fix(harbour):
    asset = harbour.create()
    harbour.apply(stream())
    for target, body, told in [
        (ASSETS, {LONG: 1}, ["unknown field", "expected one of `assetName`"]),
        (ASSETS, {"two words " * 100_000: 1}, ["unknown field", "expected one of `assetName`"]),
        (ASSETS, {"assetName": "a", "files": LONG}, ["files", "expected a sequence"]),
        (ASSETS, {"assetName": "a", "metadataAttributes": {"a:number": LONG}}, ["number"]),
        ("/v1/tokens", {"name": "a", "scope": LONG}, ["unknown variant", "`admin`"]),
        (f"{asset}/suggestions", {"accept": [LONG]}, ["suggest"]),
        ("/v1/streams/readings/records", {"id": LONG}, ["line 1", "BIGINT"]),
    ]:
        answer = harbour.request("POST", target, body)
        assert answer.status_code in (400, 404, 409, 422)
        assert len(answer.content) < MOST
        assert all(part in answer.json()["error"]["message"] for part in told), answer.text


def test_a_reason_for_setting_aside_is_short_and_the_record_is_whole(service):
    streams = Streams(service)
    fields = {"counts": "MAP<STRING, INT>"}
    streams.apply(stream(fields=fields), *rest_source({"parse-error-policy": "IGNORE"}))
    assert streams.send([{"counts": {LONG: LONG}}]).ok
    (aside,) = service.items("/v1/streams/readings/set-aside")
    assert aside.pop("record").count(LONG) == 2
    assert len(str(aside)) < MOST
    assert "INT" in aside["cause"]


def test_a_runs_error_and_its_log_line_are_short(service, api):
    service.install(catalogue=rest(api, post(headers={"X-Note": "${asset.note}"})))
    service.create(note="a\n" * 20_000)
    (run,) = service.ran()
    service.stop()
    assert run["status"] == "FAILED"
    assert len(run["error"]["message"]) < MOST
    assert max(map(len, service.log_lines)) < MOST


def test_a_commands_error_is_short(stepwell):
    long = LONG[:100_000]
    for args, told in [
        (["--" + long], "--help"),
        (["serve", "--concurrency", long], "--concurrency"),
        (["run", "connector.json", "--event", long, "--dir", "."], "--event"),
    ]:
        result = stepwell(*args)
        assert result.code == 2
        assert len(result.stderr) < MOST
        assert told in result.stderr
