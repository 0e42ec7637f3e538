"""Secrets go in and reach their destination, and are seen nowhere else."""

import base64
import stat

import pytest

from support.configs import post, rest
from support.receiver import Reply
from support.service import TOKEN, document, files_holding, pick

pytestmark = pytest.mark.any_database

KEY = "k3y-7c1f09e2b64d"
API_KEY = {"type": "ApiKey", "secretArn": "stepwell:port-key"}
MASTER_KEY = "5e" * 32


def install(service, api):
    service.post("/v1/secrets", {"secretName": "port-key", "value": KEY})
    service.install(catalogue=rest(api, post(), securityConfig=API_KEY))


@pytest.mark.sqlite
def test_a_secret_is_in_no_answer_trace_log_or_file(serve, api):
    service = serve("--log-level", "debug")
    body, keyed = {"secretName": "port-key", "value": KEY}, {"Idempotency-Key": "once"}
    seen = [service.post("/v1/secrets", body, headers=keyed)]
    seen.append(service.refuses("Conflict", "POST", "/v1/secrets", body))
    seen.append(service.apply(document("secret", "other-key", value_literal=KEY)))
    service.install(catalogue=rest(api, post(), securityConfig=API_KEY))
    api.script(Reply(200, f"hello {KEY}"), Reply(403, f"{KEY} has expired"))
    service.create()
    service.create()
    runs = [service.show(run) for run in service.settle()]
    assert api.header_values("X-API-Key") == [KEY, KEY]
    assert sorted(run["steps"][0]["requests"][0]["responseBody"] for run in runs) == [
        "[hidden] has expired",
        "hello [hidden]",
    ]
    routes = ["/v1/secrets", "/v1/secrets/port-key", "/v1/resources", "/metrics"]
    seen += [*runs, *map(service.download, routes)]
    # Killed, so that the write-ahead log is still there to be searched.
    service.kill()
    for text in (KEY, KEY.encode().hex(), base64.b64encode(KEY.encode()).decode(), TOKEN):
        assert text not in str(seen) + service.log
        assert files_holding(service.data, text) == []


@pytest.mark.postgres
def test_the_next_run_uses_a_replaced_value(service, api):
    install(service, api)
    service.create()
    service.settle()
    replaced = service.put("/v1/secrets/port-key", {"secretName": "port-key", "value": "new-k3y"})
    service.create()
    service.settle()
    assert (replaced["version"], api.header_values("X-API-Key")) == (2, [KEY, "new-k3y"])


def test_applying_the_same_value_changes_nothing(service):
    applied = [service.apply(document("secret", "port-key", value_literal=v)) for v in "aab"]
    results = [each["results"][0] for each in applied]
    assert pick(results, "result") == ["created", "unchanged", "updated"]


@pytest.mark.postgres
def test_a_secret_that_a_connector_names_cannot_be_deleted(service, api):
    install(service, api)
    error = service.refuses("Conflict", "DELETE", "/v1/secrets/port-key")
    assert "catalogue" in error["message"]


def test_the_service_does_not_read_its_own_environment_or_files_for_a_client(service, stepwell):
    for source in ({"value_env_var": "HOME"}, {"value_file": stepwell.write("key.txt", KEY)}):
        body = {"documents": [document("secret", "port-key", **source)]}
        service.refuses("Invalid", "POST", "/v1/apply", body)
    assert service.items("/v1/secrets") == []


@pytest.mark.parametrize("given", [None, MASTER_KEY], ids=["key file", "environment"])
@pytest.mark.postgres
def test_only_the_master_key_that_sealed_the_secrets_starts_the_service(serve, api, given):
    service = serve(env={"STEPWELL_MASTER_KEY": given})
    install(service, api)
    service.stop()
    modes = [stat.S_IMODE(path.stat().st_mode) for path in service.data.glob("master.key")]
    assert modes == ([] if given else [0o600])
    for wrong, words in [("a7" * 32, "master key"), ("a7", "64 hex digits")]:
        service.env["STEPWELL_MASTER_KEY"] = wrong
        code, log = service.fails_to_start()
        assert (code, words in log) == (1, True), log
    service.env["STEPWELL_MASTER_KEY"] = given
    service.start().create()
    service.settle()
    assert api.header_values("X-API-Key") == [KEY]


def test_a_lost_key_file_is_reported_and_not_made_anew(service, api):
    install(service, api)
    service.stop()
    (service.data / "master.key").unlink()
    code, log = service.fails_to_start()
    assert (code, "master.key" in log) == (1, True), log
    assert not (service.data / "master.key").exists()
