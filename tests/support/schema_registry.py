"""A stand-in for Confluent's Schema Registry, since no package has a server of it.

Confluent's own client is what the tests call it with, and Apache Avro's library judges whether Avro
is backward compatible. For JSON Schema it knows only the rules for an object's properties.
"""

import contextlib
import json
import ssl
import threading

import avro.compatibility
import avro.schema
import flask
from confluent_kafka.schema_registry import SchemaRegistryClient
from werkzeug.serving import make_server

from support.processes import LOOPBACK
from support.tls import write_certificates
from support.wsgi import _Quiet

KEY, SECRET = "registry-key", "s3cret-of-the-reg1stry"
# It has the same secret, and may change nothing.
READER = "reader"
MEDIA_TYPE = "application/vnd.schemaregistry.v1+json"


def answer(body, status=200):
    return flask.Response(json.dumps(body), status, content_type=MEDIA_TYPE)


def refuse(code, message):
    flask.abort(answer({"error_code": code, "message": message}, int(str(code)[:3])))


def incompatibilities(new, old):
    """Why a reader with the new schema could not read what was written with the old."""
    if new.get("schemaType") != old.get("schemaType"):
        return ["Incompatible because of different schema type"]
    if new.get("schemaType") == "JSON":
        new, old = (json.loads(each["schema"]) for each in (new, old))
        added = set(new.get("properties", {})) - set(old.get("properties", {}))
        is_open = old.get("additionalProperties") is not False
        needed = set(new.get("required", [])) - set(old.get("required", []))
        return [f"PROPERTY_ADDED_TO_OPEN_CONTENT_MODEL: {name}" for name in added if is_open] + [
            f"REQUIRED_ATTRIBUTE_ADDED: {name}" for name in needed
        ]
    if "references" in new or "references" in old or new.get("schemaType"):
        return []
    checker = avro.compatibility.ReaderWriterCompatibilityChecker()
    result = checker.get_compatibility(*(avro.schema.parse(each["schema"]) for each in (new, old)))
    return [each.name.upper() for each in result.incompatibilities] + sorted(result.messages)


class SchemaRegistry:
    """With `outage` set to a status, that is its answer to everything, as a proxy's would be."""

    def __init__(self, folder):
        write_certificates(folder)
        self.folder, self.authority = folder, (folder / "ca.pem").read_text()
        self.schemas, self.subjects, self.outage = [], {}, None
        self._lock = threading.Lock()
        self.app = flask.Flask(__name__)
        self.app.before_request(self._admit)
        self.app.register_error_handler(404, lambda _: answer({"error_code": 404}, 404))
        for method, path, view in [
            ("GET", "/subjects", self._subjects),
            ("GET", "/schemas/ids/<int:number>", self._schema),
            ("GET", "/subjects/<subject>/versions/<version>", self._version),
            ("POST", "/subjects/<subject>", self._find),
            ("POST", "/subjects/<subject>/versions", self._register),
            ("POST", "/compatibility/subjects/<subject>/versions/latest", self._compare),
        ]:
            self.app.add_url_rule(path, view_func=view, methods=[method])

    def client(self):
        """A new one has nothing cached."""
        login = {"basic.auth.user.info": f"{KEY}:{SECRET}"}
        trust = {"ssl.ca.location": str(self.folder / "ca.pem")}
        return SchemaRegistryClient({"url": self.url} | login | trust)

    def _admit(self):
        if self.outage:
            return "<html>No upstream</html>", self.outage
        login = flask.request.authorization
        if not login or login.username not in (KEY, READER) or login.password != SECRET:
            refuse(401, f"Unauthorized: {login and login.password}")
        if login.username == READER and flask.request.endpoint == "_register":
            refuse(40301, "User is denied operation Write on Subject")
        return None

    def _posted(self):
        """As it is kept: with no `schemaType` for Avro, and no `references` that are empty."""
        body = flask.request.get_json(force=True)
        kept = {name: body.get(name) for name in ("schema", "schemaType", "references")}
        return {name: value for name, value in kept.items() if value and value != "AVRO"}

    def _ids_of(self, subject):
        return self.subjects.get(subject) or refuse(40401, f"Subject '{subject}' not found.")

    def _subjects(self):
        return answer(sorted(self.subjects))

    def _schema(self, number):
        if not 0 < number <= len(self.schemas):
            refuse(40403, f"Schema {number} not found")
        return answer(self.schemas[number - 1])

    def _version(self, subject, version):
        ids = self._ids_of(subject)
        version = len(ids) if version == "latest" else int(version)
        if not 0 < version <= len(ids):
            refuse(40402, f"Version {version} not found.")
        number = ids[version - 1]
        place = {"subject": subject, "version": version, "id": number}
        return answer(place | self.schemas[number - 1])

    def _find(self, subject):
        schemas = [self.schemas[number - 1] for number in self._ids_of(subject)]
        if self._posted() not in schemas:
            refuse(40403, "Schema not found")
        return self._version(subject, schemas.index(self._posted()) + 1)

    def _against_latest(self, subject):
        return incompatibilities(self._posted(), self.schemas[self._ids_of(subject)[-1] - 1])

    def _compare(self, subject):
        messages = self._against_latest(subject)
        return answer({"is_compatible": not messages, "messages": messages})

    def _register(self, subject):
        with self._lock:
            schema, ids = self._posted(), self.subjects.get(subject, [])
            if all(self.schemas[number - 1] != schema for number in ids):
                if ids and (messages := self._against_latest(subject)):
                    start = "Schema being registered is incompatible with an earlier schema"
                    refuse(409, f'{start} for subject "{subject}", details: {messages}')
                if schema not in self.schemas:
                    self.schemas.append(schema)
                self.subjects[subject] = [*ids, self.schemas.index(schema) + 1]
            return answer({"id": self.schemas.index(schema) + 1})


@contextlib.contextmanager
def run_schema_registry(folder):
    """It serves HTTPS, with a certificate from its own `authority`."""
    folder.mkdir(exist_ok=True)
    registry, tls = SchemaRegistry(folder), ssl.SSLContext(ssl.PROTOCOL_TLS_SERVER)
    tls.load_cert_chain(folder / "cert.pem", folder / "key.pem")
    options = {"threaded": True, "request_handler": _Quiet, "ssl_context": tls}
    server = make_server(LOOPBACK, 0, registry.app, **options)
    registry.address = f"{LOOPBACK}:{server.server_port}"
    registry.url = f"https://{registry.address}"
    thread = threading.Thread(target=server.serve_forever, args=(0.01,), daemon=True)
    thread.start()
    try:
        yield registry
    finally:
        server.shutdown()
        thread.join()
        server.server_close()
