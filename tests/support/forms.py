"""A server that reads forms with Werkzeug's parser."""

import contextlib
import hashlib
from dataclasses import dataclass, field

import flask

from support import wsgi


@dataclass
class Upload:
    fields: list  # (name, text)
    files: list  # (name, file name, type, SHA-256)
    headers: dict


@dataclass
class FormServer:
    address: str = ""
    uploads: list = field(default_factory=list)

    @property
    def url(self):
        return f"http://{self.address}"

    @property
    def only(self):
        (upload,) = self.uploads
        return upload


def sha256(content):
    return hashlib.sha256(content).hexdigest()


@contextlib.contextmanager
def run_form_server():
    app, server = flask.Flask("forms"), FormServer()

    @app.post("/<path:_path>")
    def take(_path):
        request = flask.request
        files = [
            (
                name,
                file.filename,
                file.content_type,
                hashlib.file_digest(file.stream, "sha256").hexdigest(),
            )
            for name, file in request.files.items(multi=True)
        ]
        server.uploads.append(
            Upload(list(request.form.items(multi=True)), files, dict(request.headers))
        )
        return {"id": f"document-{len(server.uploads)}"}, 201

    with wsgi.serving(app) as server.address:
        yield server
