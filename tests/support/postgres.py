"""A throw-away PostgreSQL."""

import contextlib
import os
import pwd
import secrets
import signal
import subprocess
import tempfile
from pathlib import Path

import psycopg

from support.processes import LOOPBACK, clean_env, free_ports, installed, run_to_end, serving


class Postgres:
    def __init__(self, home, log, auth):
        self.programs, self.log, self.home = installed("postgres-bin").resolve(), log, Path(home)
        (self.port,), self.password = free_ports(1), secrets.token_hex()
        self.options = {"env": clean_env(home, LANG="C"), "cwd": home}
        if os.geteuid() == 0:
            # PostgreSQL refuses to run as root.
            nobody = pwd.getpwnam("nobody")
            os.chown(home, nobody.pw_uid, nobody.pw_gid)
            self.options |= {"user": nobody.pw_uid, "group": nobody.pw_gid, "extra_groups": []}
        self.give("password", self.password)
        initdb = [self.programs / "initdb", "--pgdata=data", "--encoding=UTF8", "--no-sync"]
        login = ["--username=postgres", "--pwfile=password", f"--auth={auth}"]
        run_to_end(initdb + login, **self.options)
        self._running = contextlib.ExitStack()

    def give(self, name, text):
        """Writes a file that only the server can read."""
        (self.home / name).write_text(text)
        (self.home / name).chmod(0o600)
        os.chown(self.home / name, self.options.get("user", -1), -1)
        return self.home / name

    def start(self, *flags):
        address = ["-h", LOOPBACK, "-p", str(self.port)]
        argv = [self.programs / "postgres", "-D", "data", *address, "-k", "", "-F", *flags]

        def ready():
            probe = [self.programs / "pg_isready", "--quiet", *address]
            return subprocess.run(probe, **self.options).returncode == 0

        self._running.enter_context(serving(argv, ready=ready, log=self.log, **self.options))

    def stop(self):
        """As in a crash: its next start recovers from its log."""
        with contextlib.suppress(FileNotFoundError):
            os.kill(self.pid, signal.SIGQUIT)
        self._running.close()

    @property
    def pid(self):
        return int((self.home / "data/postmaster.pid").read_text().split()[0])

    @property
    def variables(self):
        login = {"PGUSER": "postgres", "PGPASSWORD": self.password, "PGDATABASE": "postgres"}
        return {"PGHOST": LOOPBACK, "PGPORT": str(self.port)} | login

    def url(self, name):
        return f"postgres://postgres:{self.password}@{LOOPBACK}:{self.port}/{name}"

    def new_database(self):
        name = f"test_{secrets.token_hex(6)}"
        with psycopg.connect(self.url("postgres"), autocommit=True) as connection:
            connection.execute(f"CREATE DATABASE {name}")
        return self.url(name)


@contextlib.contextmanager
def run_postgres(folder, *flags, auth="scram-sha-256"):
    # Not under pytest's folder, which another user cannot enter.
    with tempfile.TemporaryDirectory(prefix="stepwell-postgres-") as home:
        server = Postgres(home, folder / "postgres.log", auth)
        server.start(*flags)
        try:
            yield server
        finally:
            server.stop()
