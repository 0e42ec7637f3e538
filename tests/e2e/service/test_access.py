"""Bearer tokens, their scopes, and TLS."""

import re

import pytest
import requests

from support.service import TOKEN, files_holding, pick, refusal

pytestmark = pytest.mark.any_database

SCOPES = ["read", "write", "admin"]
WITHOUT_TOKEN = {
    "/healthz",
    "/readyz",
    "/v1/signed/{hash}",
    "/v1/callbacks/{invocation}/{number}",
    "/v1/hooks/{connector}",
    "/v1alpha2/connections/{connection}/events",
}


def operations(service):
    paths = service.get("/v1/openapi.json")["paths"]
    found = [
        (method.upper(), path, item[method]) for path, item in paths.items() for method in item
    ]
    assert len(found) > 40
    return found


def guarded(service):
    """Each method and route that needs a token, with a target that names nothing that exists."""
    for method, path, _ in operations(service):
        if path not in WITHOUT_TOKEN:
            yield method, path, re.sub(r"\{\w+\}", "absent", path)


def scope_needed(method, path):
    """The rule, stated apart from the spec so that a slip in the spec shows."""
    if path.startswith(("/v1/tokens", "/v1/job-files")):
        return "admin"
    if method == "GET":
        return "read"
    if path == "/v1/connectors/{connector}/state":
        return "admin"
    is_work = re.search(
        r"/assets|^/v1/(content|job-events|previews)$|/(trigger|retry|cancel|stop|link|records)$",
        path,
    )
    return "write" if is_work or method == "PATCH" else "admin"


def test_the_spec_gives_each_operations_scope(service):
    for method, path, operation in operations(service):
        needed = {} if path in WITHOUT_TOKEN else {"bearer": [scope_needed(method, path)]}
        assert operation["security"] == [needed], (method, path)


def test_the_health_routes_are_open(service):
    answers = [service.request("GET", path, token=None) for path in ("/healthz", "/readyz")]
    assert [answer.status_code for answer in answers] == [200, 200]


def test_every_other_route_refuses_a_missing_wrong_or_revoked_token(service):
    revoked = service.make_token("admin")
    service.delete("/v1/tokens/admin-token")
    wrong = [None, "Bearer", f"Bearer {TOKEN[:-1]}", f"Bearer {TOKEN}0", f"Bearer {revoked}"]
    for method, _, target in guarded(service):
        for header in [*wrong, f"Basic {TOKEN}"]:
            answer = service.request(method, target, headers={"Authorization": header})
            refusal(answer, "Unauthorized")
            assert answer.headers["WWW-Authenticate"] == "Bearer"
        if method == "GET":
            assert service.request("HEAD", target, token=None).status_code == 401


def test_every_route_takes_its_scope_and_wider_ones_and_refuses_narrower_ones(service):
    tokens = {scope: service.make_token(scope) for scope in SCOPES}
    for method, path, target in guarded(service):
        for scope, token in tokens.items():
            answer = service.request(method, target, token=token)
            if SCOPES.index(scope) < SCOPES.index(scope_needed(method, path)):
                assert scope_needed(method, path) in refusal(answer, "Forbidden")["message"]
            else:
                assert answer.status_code in (200, 201, 400, 404, 422), (method, path, scope)


@pytest.mark.sqlite
def test_a_token_is_shown_once_and_stored_hashed(service):
    made = service.post("/v1/tokens", {"name": "uploader", "scope": "write"})
    (listed,) = (token for token in service.items("/v1/tokens") if token["name"] == "uploader")
    assert pick([listed], "tokenId", "scope") == [(made["tokenId"], "write")]
    assert made["token"] not in str(listed)
    service.refuses("Conflict", "POST", "/v1/tokens", {"name": "uploader", "scope": "read"})
    service.crash_and_restart()
    assert service.call(200, "GET", "/v1/projects", token=made["token"]) == {"items": []}
    assert files_holding(service.data, made["token"]) == files_holding(service.data, TOKEN) == []


@pytest.mark.postgres
def test_a_revoked_token_stays_revoked_after_a_crash(service):
    made = service.post("/v1/tokens", {"name": "uploader", "scope": "write"})
    service.delete(f"/v1/tokens/{made['tokenId']}")
    service.crash_and_restart()
    service.refuses("Unauthorized", "GET", "/v1/projects", token=made["token"])


def test_with_a_certificate_it_serves_only_https(serve, stepwell, tls):
    service = serve(*tls)
    service.certificate = str(stepwell.folder / "ca.pem")
    service.install()
    (file,) = service.get(service.create(files={"a.laz": b"points"}))["files"]
    assert file["contentUrl"].startswith("https://")
    assert service.download(file["contentUrl"]) == b"points"
    service.url = service.url.replace("https:", "http:")
    with pytest.raises(requests.ConnectionError):
        service.request("GET", "/healthz", token=None)


def test_the_cli_trusts_the_certificate_only_through_ssl_cert_file(serve, stepwell, tls):
    serve(*tls)
    trusting = stepwell("query", "--json", env={"SSL_CERT_FILE": "ca.pem"})
    assert (trusting.code, trusting.stdout.strip()) == (0, "[]"), trusting.output
    wary = stepwell("query", "--json")
    assert (wary.code, "certificate" in wary.stderr) == (1, True), wary.output


def test_a_key_file_without_a_key_stops_the_start(prepare, tls):
    code, log = prepare("--tls-cert", "cert.pem", "--tls-key", "ca.pem").fails_to_start()
    assert (code, "ca.pem" in log) == (2, True), log
