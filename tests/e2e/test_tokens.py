"""TokenAuth: fetching, reusing and renewing a token."""

import json
import time

import pytest

from support.configs import get, post, rest
from support.receiver import Receiver, Reply

CLIENT = {"client_id": "survey-app", "client_secret": "s3cret&9=+"}


class Issuer(Receiver):
    """A token endpoint whose tokens are token-1, token-2 and so on."""

    def __init__(self):
        super().__init__(self._issue)
        self.expires_in = 3600

    def _issue(self, _):
        token = f"token-{len(self.requests)}"
        return Reply(body={"access_token": token, "expires_in": self.expires_in})

    def security(self, **settings):
        return {
            "type": "TokenAuth",
            "tokenEndpoint": f"{self.url}/token",
            "tokenMethod": "POST",
            "tokenRequestBody": {"grant_type": "client_credentials"},
            "tokenResponseField": "access_token",
            "headerName": "Authorization",
            "tokenPrefix": "Bearer",
            "secretArn": "stepwell:client",
            **settings,
        }


@pytest.fixture
def issuer(stepwell):
    with Issuer() as server:
        stepwell.allowed.append(server.address)
        stepwell.env["STEPWELL_SECRET_CLIENT"] = json.dumps(CLIENT)
        yield server


def test_an_oauth_grant_goes_as_a_form_with_the_secrets_fields_added(stepwell, api, issuer):
    stepwell.succeeds(rest(api, get(), securityConfig=issuer.security()))
    assert issuer.only.line == "POST /token"
    assert issuer.only.headers["Content-Type"] == "application/x-www-form-urlencoded"
    assert issuer.only.form == {"grant_type": "client_credentials", **CLIENT}
    assert api.only.headers["Authorization"] == "Bearer token-1"


def test_any_other_token_request_goes_as_json_with_only_the_fields_it_names(stepwell, api, issuer):
    security = issuer.security(tokenRequestBody={"key": "${secret.client_secret}", "ttl": 60})
    stepwell.succeeds(rest(api, get(), securityConfig=security))
    assert issuer.only.headers["Content-Type"] == "application/json"
    assert issuer.only.json == {"key": CLIENT["client_secret"], "ttl": 60}


def test_the_config_names_the_tokens_field_header_and_prefix(stepwell, api, issuer):
    issuer.script(Reply(body={"ticket": "ticket-77"}))
    security = issuer.security(tokenResponseField="ticket", headerName="X-Auth", tokenPrefix="Key")
    stepwell.succeeds(rest(api, get(), securityConfig=security))
    assert (api.only.headers["X-Auth"], api.only.headers["Authorization"]) == (
        "Key ticket-77",
        None,
    )


def test_one_token_serves_every_step_and_invocation_while_it_lasts(stepwell, api, issuer):
    config = rest(api, get(), get(), on="file.upload", securityConfig=issuer.security())
    stepwell.succeeds(config, event="file.upload")
    assert api.header_values("Authorization") == ["Bearer token-1"] * 4
    assert issuer.lines == ["POST /token"]


def test_a_token_that_expires_between_two_steps_is_replaced_before_use(stepwell, api, issuer):
    def outlast_the_token(_):
        time.sleep(1.1)
        return Reply()

    issuer.expires_in = 1
    api.script(outlast_the_token)
    stepwell.succeeds(rest(api, get(), get(), securityConfig=issuer.security()))
    assert api.header_values("Authorization") == ["Bearer token-1", "Bearer token-2"]


def test_a_token_revoked_between_two_steps_is_renewed_on_the_401(stepwell, api, issuer):
    api.script(Reply(), Reply(401))
    steps = (get("/a"), post("/b", body={"n": 1}, retryCount=0), get("/c"))
    stepwell.succeeds(rest(api, *steps, securityConfig=issuer.security()))
    assert api.lines == ["GET /a", "POST /b", "POST /b", "GET /c"]
    assert api.header_values("Authorization") == ["Bearer token-1"] * 2 + ["Bearer token-2"] * 2
    assert api.requests[2].json == {"n": 1}


def test_a_token_is_renewed_only_once(stepwell, api, issuer):
    api.default = Reply(401)
    stepwell.fails(rest(api, get(retryCount=3, sleepTime=0), securityConfig=issuer.security()))
    assert api.header_values("Authorization") == ["Bearer token-1", "Bearer token-2"]


def test_the_token_stays_hidden_when_a_server_echoes_it(stepwell, api, issuer):
    api.default = lambda request: Reply(400, f"bad {request.headers['Authorization']}")
    run = stepwell.fails(rest(api, get(), securityConfig=issuer.security()))
    assert "[hidden]" in run.error["message"]
    assert "token-1" not in run.output


def test_a_refused_token_request_fails_the_step_and_hides_the_secret(stepwell, api, issuer):
    issuer.default = lambda request: Reply(400, request.body)
    run = stepwell.fails(rest(api, get(), securityConfig=issuer.security()))
    assert (issuer.lines, api.lines) == (["POST /token"], [])
    assert "s3cret" not in run.output


def test_a_token_endpoint_that_is_briefly_down_is_tried_again(stepwell, api, issuer):
    issuer.script(Reply(503))
    stepwell.succeeds(rest(api, get(sleepTime=0), securityConfig=issuer.security()))
    assert api.only.headers["Authorization"] == "Bearer token-2"


def test_an_answer_without_the_token_field_fails_by_name(stepwell, api, issuer):
    issuer.default = Reply(body={"something": "else"})
    run = stepwell.fails(rest(api, get(), securityConfig=issuer.security()))
    assert "access_token" in run.error["message"]
    assert api.lines == []


def test_the_token_endpoint_obeys_the_address_rules(stepwell, api, issuer):
    stepwell.allowed.remove(issuer.address)
    run = stepwell.fails(rest(api, get(), securityConfig=issuer.security()))
    assert (run.error["kind"], issuer.lines, api.lines) == ("denied", [], [])
