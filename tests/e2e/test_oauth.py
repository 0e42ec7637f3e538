"""Client authentication, refresh tokens and JWT assertions, against Authlib."""

import base64
import functools
import json
import threading

import pytest
from cryptography.hazmat.primitives.asymmetric import ec, ed25519, rsa
from cryptography.hazmat.primitives.serialization import PrivateFormat

from support.configs import get, rest
from support.lookups import assert_error, warnings_of
from support.oauth import CLIENT, JWT_GRANT, pem_of, run_oauth
from support.service import document, files_holding, pick, until

REFRESH = {"tokenClientAuth": "basic", "tokenRequestBody": {"grant_type": "refresh_token"}}
KEYS = {
    "RSA": functools.cache(lambda: rsa.generate_private_key(65537, 2048)),
    "P-256": lambda: ec.generate_private_key(ec.SECP256R1()),
    "P-384": lambda: ec.generate_private_key(ec.SECP384R1()),
    "Ed25519": ed25519.Ed25519PrivateKey.generate,
}


@pytest.fixture
def oauth(stepwell):
    with run_oauth() as server:
        stepwell.allowed.append(server.address)
        yield server


def run(ends, oauth, secret, *steps, **security):
    config = rest(oauth, *steps or [get()], securityConfig=oauth.security(**security))
    text = secret if isinstance(secret, str) else json.dumps(secret)
    return ends(config, "--strict", env={"STEPWELL_SECRET_CLIENT": text})


def parts_of(jwt):
    return [json.loads(base64.urlsafe_b64decode(part + "==")) for part in jwt.split(".")[:2]]


def test_the_client_authenticates_in_the_way_that_the_config_says(stepwell, oauth):
    run(stepwell.succeeds, oauth, CLIENT, tokenClientAuth="basic")
    assert oauth.forms == [{"grant_type": "client_credentials"}]
    refused = run(stepwell.fails, oauth, CLIENT, tokenClientAuth="body")
    assert_error(refused, "TokenRefused", "invalid_client", "tokenClientAuth")
    oauth.method = "client_secret_post"
    body = {"grant_type": "client_credentials", "scope": "${secret.scope}"}
    secret = {
        "clientId": CLIENT["client_id"],
        "clientSecret": CLIENT["client_secret"],
        "scope": "read",
    }
    run(stepwell.succeeds, oauth, secret, tokenClientAuth="body", tokenRequestBody=body)
    assert (oauth.forms[-1]["scope"], oauth.calls) == ("read", 2)


@pytest.mark.parametrize(
    ("kind", "asked", "algorithm"),
    [
        ("RSA", None, "RS256"),
        ("RSA", "PS384", "PS384"),
        ("P-256", None, "ES256"),
        ("P-384", None, "ES384"),
        pytest.param("Ed25519", None, "EdDSA", marks=pytest.mark.filterwarnings("ignore:EdDSA")),
    ],
)
def test_a_private_key_proves_who_the_client_is(stepwell, oauth, kind, asked, algorithm):
    oauth.method, oauth.key = "private_key_jwt", KEYS[kind]()
    form = PrivateFormat.PKCS8 if kind == "Ed25519" else PrivateFormat.TraditionalOpenSSL
    secret = {
        "client_id": oauth.client_id,
        "private_key": pem_of(oauth.key, form),
    }
    assertion = {"keyId": "key-1"} | ({"algorithm": asked} if asked else {})
    run(
        stepwell.succeeds,
        oauth,
        secret,
        get(),
        get(),
        tokenClientAuth="private_key_jwt",
        tokenAssertion=assertion,
    )
    (form,) = oauth.forms
    assert set(form) == {"grant_type", "client_id", "client_assertion_type", "client_assertion"}
    assert parts_of(form["client_assertion"])[0] == {"alg": algorithm, "typ": "JWT", "kid": "key-1"}


def test_an_assertion_is_the_grant_and_a_bare_key_is_a_secret(stepwell, oauth):
    oauth.key = KEYS["P-256"]()
    assertion = {
        "claims": {"iss": oauth.client_id, "sub": "${asset.site_code}"},
        "lifetimeSeconds": 60,
    }
    run(stepwell.succeeds, oauth, pem_of(oauth.key).replace("\n", "\r\n"), tokenAssertion=assertion)
    _, claims = parts_of(oauth.forms[0]["assertion"])
    assert (claims["sub"], claims["exp"] - claims["iat"]) == ("007", 60)


def test_a_google_service_account_works_as_it_is_downloaded(stepwell, oauth):
    oauth.client_id, oauth.key = "surveys@harbour.iam.example", KEYS["RSA"]()
    account = {
        "type": "service_account",
        "private_key_id": "4f1c",
        "private_key": pem_of(oauth.key),
        "client_email": oauth.client_id,
        "client_id": "1093",
    }
    run(
        stepwell.succeeds,
        oauth,
        account,
        tokenRequestBody={"grant_type": JWT_GRANT, "scope": "read"},
    )
    (form,) = oauth.forms
    header, claims = parts_of(form["assertion"])
    assert (set(form), header["kid"]) == ({"grant_type", "assertion"}, "4f1c")
    assert (claims["iss"], claims["scope"], "sub" in claims) == (oauth.client_id, "read", False)


def test_a_key_that_cannot_sign_is_explained_and_not_shown(stepwell, oauth):
    key = KEYS["P-256"]()
    for text, algorithm, words in [
        (pem_of(key, passphrase=b"harbour"), "ES256", "passphrase"),
        (pem_of(key), "RS256", "does not fit RS256"),
        (pem_of(key)[:90], "ES256", "key"),
    ]:
        secret = {"client_id": "app", "private_key": text}
        failed = run(stepwell.fails, oauth, secret, tokenAssertion={"algorithm": algorithm})
        assert_error(failed, "SecretMalformed", "stepwell:client", words)
        assert text.splitlines()[1] not in failed.output
    assert oauth.forms == []


def test_settings_that_would_do_nothing_are_errors(stepwell, oauth):
    for settings, words in [
        ({"tokenAssertion": {"algorithms": "RS256"}}, "did you mean `algorithm`"),
        ({"tokenAssertion": {"claims": {"exp": 1}}}, "lifetimeSeconds"),
        ({"tokenAssertion": {}, "tokenRequestBody": {"grant_type": "password"}}, "nothing sends"),
        ({"tokenClientAuth": "header"}, "private_key_jwt"),
    ]:
        result = stepwell.validate(rest(oauth, get(), securityConfig=oauth.security(**settings)))
        assert (result.code, words in result.output) == (2, True), result.output


def test_a_local_run_follows_the_rotation_and_says_that_it_cannot_store_it(stepwell, oauth):
    oauth.before_answer = lambda: len(oauth.forms) == 1 and oauth.access_tokens.clear()
    secret = oauth.consent("first-refresh-token")
    done = run(stepwell.succeeds, oauth, secret, **REFRESH)
    assert pick(oauth.forms, "refresh_token") == [
        "first-refresh-token",
        oauth.issued[0]["refresh_token"],
    ]
    assert "ends with this process" in warnings_of(done)
    assert_error(
        run(stepwell.fails, oauth, secret, **REFRESH), "TokenRefused", "put a new one in the secret"
    )


def store_secret(service, secret):
    service.apply(document("secret", "client", value_literal=json.dumps(secret)))


@pytest.fixture
def refreshing(oauth, service):
    store_secret(service, oauth.consent("first-refresh-token"))
    service.install(catalogue=rest(oauth, get(), securityConfig=oauth.security(**REFRESH)))
    return service


def deliver(service, *names):
    for name in names:
        service.create(name)
    assert set(pick(service.ran(), "status")) == {"SUCCEEDED"}


def test_the_newest_refresh_token_outlasts_kills_until_the_secret_has_another(oauth, refreshing):
    deliver(refreshing, *(f"pier-{number}" for number in range(8)))
    assert len(oauth.forms) == 1
    refreshing.crash_and_restart()
    deliver(refreshing, "with-the-stored-access-token")
    assert len(oauth.forms) == 1

    oauth.access_tokens.clear()
    oauth.client_secret = "another client secret"
    store_secret(refreshing, oauth.consent("first-refresh-token"))
    deliver(refreshing, "with-the-stored-refresh-token")
    store_secret(refreshing, oauth.consent("second-refresh-token"))
    deliver(refreshing, "after-a-new-consent")
    used = ["first-refresh-token", oauth.issued[0]["refresh_token"], "second-refresh-token"]
    assert (pick(oauth.forms, "refresh_token"), oauth.reuses) == (used, 0)


@pytest.mark.sqlite
def test_no_token_is_stored_or_logged_in_the_clear(oauth, refreshing):
    deliver(refreshing, "pier-4")
    for token in [
        oauth.issued[0]["access_token"],
        oauth.issued[0]["refresh_token"],
        "first-refresh-token",
    ]:
        assert (files_holding(refreshing.data, token), token in refreshing.log) == ([], False)


def test_a_run_that_is_cancelled_during_a_refresh_does_not_lose_the_new_token(oauth, refreshing):
    cancelled = threading.Event()
    oauth.before_answer = cancelled.wait
    try:
        refreshing.create("cancelled")
        until(lambda: oauth.issued, "the refresh")
        (first,) = refreshing.wait_for("catalogue", "IN_PROGRESS")
        refreshing.cancel(first)
    finally:
        cancelled.set()
    refreshing.create("next")
    assert pick(refreshing.ran(), "status") == ["FAILED", "SUCCEEDED"]
    assert (len(oauth.forms), oauth.reuses) == (1, 0)
