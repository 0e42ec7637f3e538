"""CNCF Distribution's registry, and a stand-in for the token service that it trusts."""

import base64
import contextlib
import json
import time
import uuid

import bcrypt
import oras.client
from cryptography import x509
from cryptography.hazmat.primitives.serialization import Encoding
from joserfc import jwt
from joserfc.jwk import ECKey

from support.processes import LOOPBACK, free_ports, installed, listens, serving
from support.receiver import Receiver, Reply

LOGIN = {"username": "deployer", "password": "tide-table-0451"}
REPOSITORY = "harbour/stamp"


@contextlib.contextmanager
def run_registry(folder, name, **settings):
    """Gives its address. All the registries in one folder share their storage."""
    program = installed("bin/docker-registry")
    (port,) = free_ports(1)
    http = {"addr": f"{LOOPBACK}:{port}"}
    if name != "plain":
        http["tls"] = {"certificate": str(folder / "cert.pem"), "key": str(folder / "key.pem")}
    storage = {"filesystem": {"rootdirectory": str(folder / "registry")}}
    config = folder / f"{name}.yml"
    config.write_text(json.dumps({"version": 0.1, "http": http, "storage": storage, **settings}))
    with serving(
        [program, "serve", config], ready=lambda: listens(port), log=folder / f"{name}.log"
    ):
        yield http["addr"]


def push(folder, component, tag):
    """Pushes with ORAS, and gives the manifest's digest."""
    (folder / "pushed.wasm").write_bytes(component)
    with run_registry(folder, "plain") as address, contextlib.chdir(folder):
        client = oras.client.OrasClient(hostname=address, insecure=True)
        client.session.trust_env = False
        target = f"{address}/{REPOSITORY}:{tag}"
        pushed = client.push(target=target, files=["pushed.wasm:application/wasm"], quiet=True)
    return pushed.headers["Docker-Content-Digest"]


def with_password(folder):
    hashed = bcrypt.hashpw(LOGIN["password"].encode(), bcrypt.gensalt(4)).decode()
    (folder / "htpasswd").write_text(f"{LOGIN['username']}:{hashed}\n")
    auth = {"htpasswd": {"realm": "plugins", "path": str(folder / "htpasswd")}}
    return run_registry(folder, "password", auth=auth)


@contextlib.contextmanager
def with_tokens(folder):
    """Gives the registry's address, and the token service, which grants whatever is asked."""
    certificate = x509.load_pem_x509_certificate((folder / "cert.pem").read_bytes())
    header = {
        "alg": "ES256",
        "x5c": [base64.b64encode(certificate.public_bytes(Encoding.DER)).decode()],
    }

    def grant(request):
        asked, now = dict(request.query), int(time.time())
        kind, name, actions = asked["scope"].split(":")
        claims = {"iss": "tests", "aud": asked["service"], "nbf": now - 60, "exp": now + 600}
        access = [{"type": kind, "name": name, "actions": actions.split(",")}]
        claims |= {"jti": uuid.uuid4().hex, "access": access}
        key = ECKey.import_key((folder / "key.pem").read_text())
        return Reply(body={"token": jwt.encode(header, claims, key)})

    with Receiver(grant).use_tls(folder) as tokens:
        trust = {"issuer": "tests", "rootcertbundle": str(folder / "ca.pem")}
        auth = {"token": {"realm": f"{tokens.url}/token", "service": "plugins", **trust}}
        with run_registry(folder, "tokens", auth=auth) as address:
            yield address, tokens
