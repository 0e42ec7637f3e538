"""stac-fastapi-pgstac on a throw-away PostgreSQL."""

import contextlib
import json
import os
import pwd
import secrets
import subprocess
import tempfile
from dataclasses import dataclass
from pathlib import Path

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


@contextlib.contextmanager
def run_postgres(folder):
    """Yields the PG* variables that reach the server."""
    programs = installed("postgres-bin").resolve()
    (port,) = free_ports(1)
    password = secrets.token_hex()
    # Not under pytest's folder, which another user cannot enter.
    with tempfile.TemporaryDirectory(prefix="stepwell-postgres-") as home:
        options = {"env": clean_env(home, LANG="C"), "cwd": home}
        if os.geteuid() == 0:
            # PostgreSQL refuses to run as root.
            nobody = pwd.getpwnam("nobody")
            os.chown(home, nobody.pw_uid, nobody.pw_gid)
            options |= {"user": nobody.pw_uid, "group": nobody.pw_gid, "extra_groups": []}
        password_file = Path(home, "password")
        password_file.write_text(password)
        password_file.chmod(0o644)
        initdb = [programs / "initdb", "--pgdata=data", "--encoding=UTF8", "--no-sync"]
        login = ["--username=postgres", "--pwfile=password", "--auth=scram-sha-256"]
        run_to_end(initdb + login, **options)

        address = ["-h", LOOPBACK, "-p", str(port)]
        postgres = [programs / "postgres", "-D", "data", *address, "-k", "", "-F"]

        def ready():
            probe = [programs / "pg_isready", "--quiet", *address]
            return subprocess.run(probe, **options).returncode == 0

        with serving(postgres, ready=ready, log=folder / "postgres.log", **options):
            yield {
                "PGHOST": LOOPBACK,
                "PGPORT": str(port),
                "PGUSER": "postgres",
                "PGPASSWORD": password,
                "PGDATABASE": "postgres",
            }


@contextlib.contextmanager
def run_stac_server(folder):
    with run_postgres(folder) as database:
        env = clean_env(folder, ENABLE_TRANSACTIONS_EXTENSIONS="true", **database)
        run_to_end([installed("bin/pypgstac"), "migrate"], env=env, cwd=folder)
        (port,) = free_ports(1)
        argv = [installed("bin/uvicorn"), "--factory", "stac_fastapi.pgstac.app:create_app"]
        argv += ["--host", LOOPBACK, "--port", str(port)]
        log = folder / "stac.log"
        with serving(argv, ready=lambda: listens(port), log=log, env=env, cwd=folder):
            yield StacServer(port)
