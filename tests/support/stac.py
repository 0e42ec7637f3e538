"""stac-fastapi-pgstac on a throw-away PostgreSQL."""

import contextlib
import json
from dataclasses import dataclass

from support.postgres import run_postgres
from support.processes import (
    LOOPBACK,
    clean_env,
    free_ports,
    installed,
    listens,
    run_to_end,
    serving,
)
from support.receiver import exchange


@dataclass
class StacServer:
    port: int

    @property
    def address(self):
        return f"{LOOPBACK}:{self.port}"

    def get(self, path):
        """The status and the JSON body."""
        reply = exchange(self.port, "GET", path)
        return reply.status, json.loads(reply.body)

    def send(self, method, path, body):
        headers = {"Content-Type": "application/json"}
        reply = exchange(self.port, method, path, json.dumps(body), headers)
        assert reply.status in (200, 201), reply.body

    def add_collection(self, name):
        """Gives the path of its items."""
        extent = {
            "spatial": {"bbox": [[-180, -90, 180, 90]]},
            "temporal": {"interval": [["2020-01-01T00:00:00Z", None]]},
        }
        fields = {"type": "Collection", "stac_version": "1.1.0", "license": "other", "links": []}
        self.send(
            "POST", "/collections", fields | {"id": name, "description": name, "extent": extent}
        )
        return f"/collections/{name}/items"


@contextlib.contextmanager
def run_stac_server(folder):
    with run_postgres(folder) as database:
        env = clean_env(folder, ENABLE_TRANSACTIONS_EXTENSIONS="true", **database.variables)
        run_to_end([installed("bin/pypgstac"), "migrate"], env=env, cwd=folder)
        (port,) = free_ports(1)
        argv = [installed("bin/uvicorn"), "--factory", "stac_fastapi.pgstac.app:create_app"]
        argv += ["--host", LOOPBACK, "--port", str(port)]
        log = folder / "stac.log"
        with serving(argv, ready=lambda: listens(port), log=log, env=env, cwd=folder):
            yield StacServer(port)
