"""An OAuth server made of Authlib's grants, and an API that takes its tokens.

Authlib reads each request, authenticates the client and checks the assertions. What is ours is
the storage: a refresh token works once, a refresh revokes the access token before it, and a
refresh token that is used twice revokes them all.
"""

import contextlib
import os
import threading
from dataclasses import dataclass, field
from unittest import mock

import flask
from authlib.integrations.flask_oauth2 import AuthorizationServer
from authlib.oauth2.rfc6749 import ClientMixin, TokenMixin, grants
from authlib.oauth2.rfc7523 import JWTBearerClientAssertion, JWTBearerGrant
from cryptography.hazmat.primitives import serialization
from joserfc import jwk

from support import wsgi

CLIENT = {"client_id": "survey:app", "client_secret": "s3cret &9=+%"}
JWT_GRANT = "urn:ietf:params:oauth:grant-type:jwt-bearer"
METHODS = ["client_secret_basic", "client_secret_post", "client_assertion_jwt"]


def pem_of(key, form=serialization.PrivateFormat.PKCS8, passphrase=None):
    lock = (
        serialization.BestAvailableEncryption(passphrase)
        if passphrase
        else serialization.NoEncryption()
    )
    return key.private_bytes(serialization.Encoding.PEM, form, lock).decode()


class _Client(ClientMixin):
    def __init__(self, server):
        self.server = server

    def get_client_id(self):
        return self.server.client_id

    def get_allowed_scope(self, scope):
        return scope or ""

    def check_client_secret(self, secret):
        return secret == self.server.client_secret

    def check_endpoint_auth_method(self, method, _endpoint):
        return self.server.method in (method, "private_key_jwt" if "jwt" in method else None)

    def get_jwks(self):
        return self.server.public_key()

    def check_grant_type(self, _grant_type):
        return True


@dataclass
class _Refresh(TokenMixin):
    text: str

    def check_client(self, _client):
        return True

    def get_scope(self):
        return "read"


@dataclass
class OAuth:
    address: str = ""
    client_id: str = CLIENT["client_id"]
    client_secret: str = CLIENT["client_secret"]
    method: str = "client_secret_basic"  # The only way in which the client may authenticate.
    key: object = None  # The client's private key, whose public half checks its assertions.
    forms: list = field(default_factory=list)  # Of each token request.
    issued: list = field(default_factory=list)
    access_tokens: set = field(default_factory=set)
    refresh_tokens: set = field(default_factory=set)
    spent: set = field(default_factory=set)
    reuses: int = 0
    calls: int = 0  # That the API has taken.
    before_answer: object = None  # Called once a token request has had its effect.

    @property
    def url(self):
        return f"http://{self.address}"

    def security(self, **settings):
        return {
            "type": "TokenAuth",
            "tokenEndpoint": f"{self.url}/token",
            "secretArn": "stepwell:client",
            **settings,
        }

    def consent(self, name):
        """Gives a secret with a first refresh token, as after a user has signed in."""
        self.refresh_tokens.add(name)
        return {
            "client_id": self.client_id,
            "client_secret": self.client_secret,
            "refresh_token": name,
        }

    def public_key(self):
        form = serialization.Encoding.PEM, serialization.PublicFormat.SubjectPublicKeyInfo
        kind = {"RSA": "RSA", "EC": "EC", "Ed": "OKP"}
        name = next(
            name for start, name in kind.items() if type(self.key).__name__.startswith(start)
        )
        return jwk.import_key(self.key.public_key().public_bytes(*form), name)


def _authorization_server(app, state):
    def find_client(client_id):
        return _Client(state) if client_id == state.client_id else None

    def save(token, _request):
        state.issued.append(token)
        state.access_tokens.add(token["access_token"])
        state.refresh_tokens.add(token.get("refresh_token"))

    class Credentials(grants.ClientCredentialsGrant):
        TOKEN_ENDPOINT_AUTH_METHODS = METHODS

    class Refresh(grants.RefreshTokenGrant):
        TOKEN_ENDPOINT_AUTH_METHODS = METHODS
        INCLUDE_NEW_REFRESH_TOKEN = True

        def authenticate_refresh_token(self, text):
            if text in state.spent:
                state.reuses += 1
                state.refresh_tokens.clear()
            return _Refresh(text) if text in state.refresh_tokens else None

        def authenticate_user(self, _token):
            return "surveyor"

        def revoke_old_credential(self, token):
            state.refresh_tokens.remove(token.text)
            state.spent.add(token.text)
            state.access_tokens &= {state.issued[-1]["access_token"]}

    class Bearer(JWTBearerGrant):
        def get_audiences(self):
            return [f"{state.url}/token"]

        def resolve_issuer_client(self, issuer):
            return find_client(issuer)

        def authenticate_user(self, subject):
            return subject

        def has_granted_permission(self, _client, _user):
            return True

    class Assertion(JWTBearerClientAssertion):
        ALGORITHMS = ("RS256", "PS384", "ES256", "ES384", "EdDSA")

        def get_audiences(self):
            return [f"{state.url}/token"]

        def validate_jti(self, _claims, jti):
            is_new = jti not in state.spent
            state.spent.add(jti)
            return is_new

    app.config["OAUTH2_REFRESH_TOKEN_GENERATOR"] = True
    server = AuthorizationServer(app, query_client=find_client, save_token=save)
    for grant in (Credentials, Refresh, Bearer):
        server.register_grant(grant)
    server.register_client_auth_method(Assertion.CLIENT_AUTH_METHOD, Assertion())
    return server


@contextlib.contextmanager
def run_oauth():
    app, state, lock = flask.Flask("oauth"), OAuth(), threading.Lock()
    server = _authorization_server(app, state)

    @app.post("/token")
    def token():
        with lock:
            state.forms.append(flask.request.form.to_dict())
            answer = server.create_token_response()
        if state.before_answer:
            state.before_answer()
        return answer

    @app.get("/items")
    def items():
        with lock:
            if flask.request.authorization.token not in state.access_tokens:
                return {}, 401
            state.calls += 1
        return {}

    with (
        mock.patch.dict(os.environ, AUTHLIB_INSECURE_TRANSPORT="1"),
        wsgi.serving(app) as state.address,
    ):
        yield state
