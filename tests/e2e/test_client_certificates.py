"""`securityConfig.tls`, against OpenSSL."""

import json
import ssl

import pytest

from support.configs import get, rest
from support.lookups import assert_error
from support.receiver import Receiver, Reply
from support.tls import write_certificates

CA = {"caSecretArn": "stepwell:ca"}
BOTH = CA | {"certificateSecretArn": "stepwell:identity"}


@pytest.fixture
def pem(stepwell):
    write_certificates(stepwell.folder)
    texts = {name: (stepwell.folder / f"{name}.pem").read_text() for name in ("ca", "cert", "key")}
    stepwell.env["STEPWELL_SECRET_CA"] = texts["ca"]
    stepwell.env["STEPWELL_SECRET_IDENTITY"] = texts["key"] + texts["cert"]
    return texts


def serving(stepwell, clients):
    with Receiver().use_tls(stepwell.folder, clients) as server:
        stepwell.allowed.append(server.address)
        yield server


@pytest.fixture
def strict(stepwell, pem):
    yield from serving(stepwell, ssl.CERT_REQUIRED)


@pytest.fixture
def curious(stepwell, pem):
    """Asks for a certificate, and goes on without one."""
    yield from serving(stepwell, ssl.CERT_OPTIONAL)


def test_a_server_with_a_private_ca_gets_the_certificate(stepwell, strict):
    stepwell.succeeds(rest(strict, get(), securityConfig={"tls": BOTH}), "--strict")
    assert strict.only.client == "service"
    assert_error(stepwell.fails(rest(strict, get())), "UntrustedCertificate", "caSecretArn")
    stepwell.fails(rest(strict, get(retryCount=0), securityConfig={"tls": CA}))
    assert len(strict.requests) == 1


def test_another_origin_and_another_step_do_not_get_it(stepwell, strict, curious):
    with_it = {"securityConfig": {"tls": BOTH}}
    strict.script(Reply(302, headers={"Location": f"{curious.url}/redirected"}))
    steps = [
        get("/own", apiBase=curious.url, **with_it),
        get("/plain", apiBase=curious.url),
        get(**with_it),
    ]
    stepwell.succeeds(
        rest(strict, *steps, securityConfig={"tls": CA}, allowedOrigins=[curious.url])
    )
    seen = [(request.path, request.client) for request in curious.requests]
    assert seen == [("/own", "service"), ("/plain", None), ("/redirected", None)]


def test_a_token_endpoint_gets_the_certificate_and_never_its_key(stepwell, strict, pem):
    secret = {
        "client_id": "app",
        "certificate": pem["cert"],
        "privateKey": pem["key"],
        "ca": pem["ca"],
    }
    security = {
        "type": "TokenAuth",
        "tokenEndpoint": f"{strict.url}/token",
        "tokenRequestBody": {"grant_type": "client_credentials"},
        "secretArn": "stepwell:all",
        "tls": dict.fromkeys(BOTH, "stepwell:all"),
    }
    strict.script(Reply(200, {"access_token": "token-0451"}))
    stepwell.succeeds(
        rest(strict, get(), securityConfig=security),
        env={"STEPWELL_SECRET_ALL": json.dumps(secret)},
    )
    assert strict.requests[0].form == {"grant_type": "client_credentials", "client_id": "app"}


def test_a_secret_that_is_not_what_it_should_be_is_named(stepwell, strict, pem, tmp_path_factory):
    write_certificates(other := tmp_path_factory.mktemp("other"))
    for name, text, words in [
        ("identity", pem["cert"], "no private key"),
        ("identity", pem["cert"] + (other / "key.pem").read_text(), "not its first certificate's"),
        ("ca", pem["key"], "no certificate"),
        ("ca", pem["ca"][:92], "damaged"),
    ]:
        env = {f"STEPWELL_SECRET_{name.upper()}": text}
        run = stepwell.fails(rest(strict, get(), securityConfig={"tls": BOTH}), env=env)
        assert_error(run, "SecretMalformed", f"stepwell:{name}", words)
        assert text.splitlines()[1] not in run.output
    result = stepwell.validate(
        rest(strict, get(), securityConfig={"tls": {"caSecret": "stepwell:ca"}})
    )
    assert (result.code, "caSecretArn" in result.output) == (2, True)
