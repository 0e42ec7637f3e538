"""A throw-away PostgreSQL."""

import contextlib
import functools
import os
import pwd
import secrets
import signal
import socket
import subprocess
import tempfile
from pathlib import Path

import psycopg

from support.processes import LOOPBACK, clean_env, free_ports, installed, run_to_end, serving

# For many short-lived databases, each of which is sent the built-in plugins.
QUICK = [
    "--autovacuum=off",
    "--default_toast_compression=lz4",
    "--full_page_writes=off",
    "--max_wal_senders=0",
    "--wal_level=minimal",
]
PASSWORD = secrets.token_hex()


def _as_owner_of(home):
    """Options for a child process. PostgreSQL refuses to run as root."""
    options = {"env": clean_env(home, LANG="C"), "cwd": home}
    if os.geteuid() == 0:
        nobody = pwd.getpwnam("nobody")
        os.chown(home, nobody.pw_uid, nobody.pw_gid)
        options |= {"user": nobody.pw_uid, "group": nobody.pw_gid, "extra_groups": []}
    return options


def _new_home():
    # Not under pytest's folder, which another user cannot enter.
    return tempfile.TemporaryDirectory(prefix="stepwell-postgres-")


@functools.cache
def _initialised(auth):
    """A home for servers to copy their data from, which is much quicker than initdb."""
    home = _new_home()
    Path(home.name, "password").write_text(PASSWORD)
    Path(home.name, "password").chmod(0o644)
    initdb = [installed("postgres-bin").resolve() / "initdb", "--pgdata=data", "--encoding=UTF8"]
    login = ["--username=postgres", "--pwfile=password", f"--auth={auth}"]
    run_to_end([*initdb, "--no-sync", *login], **_as_owner_of(home.name))
    return home


class Postgres:
    def __init__(self, home, log, auth):
        self.programs, self.log, self.home = installed("postgres-bin").resolve(), log, Path(home)
        (self.port,), self.password = free_ports(1), PASSWORD
        self.options = _as_owner_of(home)
        run_to_end(["cp", "-Rp", f"{_initialised(auth).name}/data", "data"], **self.options)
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
        self._execute(f"CREATE DATABASE {name}")
        return self.url(name)

    def drop_database(self, url):
        self._execute(f"DROP DATABASE {url.rpartition('/')[2]} WITH (FORCE)")

    def _execute(self, statement):
        with psycopg.connect(self.url("postgres"), autocommit=True) as connection:
            connection.execute(statement)


@contextlib.contextmanager
def run_pgbouncer(postgres, **settings):
    """In transaction mode, with few connections, which it takes in turn. Gives its port."""
    (port,) = free_ports(1)
    settings = {
        "listen_addr": LOOPBACK,
        "listen_port": port,
        "unix_socket_dir": "",
        "auth_type": "scram-sha-256",
        "auth_file": postgres.give("users", f'"postgres" "{postgres.password}"'),
        "pool_mode": "transaction",
        "default_pool_size": 4,
        "server_round_robin": 1,
        **settings,
    }
    lines = ["[databases]", f"* = host={LOOPBACK} port={postgres.port}", "[pgbouncer]"]
    lines += [f"{name} = {value}" for name, value in settings.items()]
    argv = [installed("bin/pgbouncer").resolve(), postgres.give("pgbouncer.ini", "\n".join(lines))]

    def ready():
        with socket.socket() as probe:
            return probe.connect_ex((LOOPBACK, port)) == 0

    with serving(
        argv, ready=ready, log=postgres.log.with_name("pgbouncer.log"), **postgres.options
    ):
        yield port


@contextlib.contextmanager
def run_postgres(folder, *flags, auth="scram-sha-256"):
    with _new_home() as home:
        server = Postgres(home, folder / "postgres.log", auth)
        server.start(*flags)
        try:
            yield server
        finally:
            server.stop()
