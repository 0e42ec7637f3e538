"""Throw-away Redis, Mosquitto, MySQL and MariaDB servers, each with a password, and with TLS."""

import contextlib
import os
import pwd
import secrets
import socket

import pymysql
import redis

from support.processes import (
    LOOPBACK,
    clean_env,
    free_ports,
    installed,
    listens,
    run_to_end,
    serving,
)
from support.tls import write_certificates

USER = "stepwell"
OWN_USER = pwd.getpwuid(os.geteuid()).pw_name


class Server:
    """`port` is plain, or for MySQL has TLS on request. `folder` has the certificates."""

    def __init__(self, folder):
        self.folder, self.password = folder, f"pw-{secrets.token_hex(12)}"
        self.port, self.tls_port = free_ports(2)
        self._running = contextlib.ExitStack()
        write_certificates(folder)

    @property
    def addresses(self):
        return [f"{LOOPBACK}:{port}" for port in (self.port, self.tls_port)]

    def is_ready(self):
        return listens(self.port)

    def start(self):
        options = {"cwd": self.folder, "env": clean_env(self.folder), "log": self.folder / "log"}
        self.process = self._running.enter_context(
            serving(self.command(), ready=self.is_ready, **options)
        )
        return self

    def stop(self):
        self._running.close()

    __enter__ = start

    def __exit__(self, *_):
        self.stop()


class Redis(Server):
    """The default user and USER have the same password. Its TLS port wants a client certificate."""

    def command(self):
        settings = {
            "bind": LOOPBACK,
            "port": self.port,
            "tls-port": self.tls_port,
            "tls-cert-file": "cert.pem",
            "tls-key-file": "key.pem",
            "tls-ca-cert-file": "ca.pem",
            "requirepass": self.password,
            "user": f"{USER} on >{self.password} ~* &* +@all -config",
            "databases": 1024,
            "save": '""',
        }
        text = "".join(f"{name} {value}\n" for name, value in settings.items())
        (self.folder / "redis.conf").write_text(text)
        return [installed("bin/redis-server"), "redis.conf"]

    def client(self, **options):
        return redis.Redis(LOOPBACK, self.port, password=self.password, **options)


class Mosquitto(Server):
    """It takes USER alone, and keeps sessions over a restart."""

    def command(self):
        passwords = self.folder / "passwords"
        add_user = [installed("bin/mosquitto_passwd"), "-b", "-c", passwords, USER, self.password]
        run_to_end(add_user)
        (self.folder / "mosquitto.conf").write_text(
            f"user {OWN_USER}\n"
            "password_file passwords\n"
            "persistence true\n"
            "max_queued_messages 100000\n"
            f"listener {self.port} {LOOPBACK}\n"
            f"listener {self.tls_port} {LOOPBACK}\n"
            "certfile cert.pem\n"
            "keyfile key.pem\n"
        )
        return [installed("bin/mosquitto"), "-c", "mosquitto.conf"]


class Mysql(Server):
    """USER may use the database `erp`, with the server's usual method: caching_sha2_password.

    With `binlog`, it logs rows with GTIDs. `flags` come last, so they override any other.
    """

    program = "bin/mysqld"
    binlog_flags = ("--gtid-mode=ON", "--enforce-gtid-consistency=ON")

    def __init__(self, folder, binlog=False, flags=()):
        super().__init__(folder)
        (folder / "tmp").mkdir(exist_ok=True)
        logging = ["--log-bin=binlog", "--server-id=1", *self.binlog_flags]
        self.flags = [*(logging if binlog else ["--skip-log-bin"]), *flags]

    def _flags(self):
        return [
            installed(self.program).resolve(),
            "--no-defaults",
            f"--user={OWN_USER}",
            f"--datadir={self.folder}/data",
            # As it starts it deletes every temporary table there, other servers' too.
            f"--tmpdir={self.folder}/tmp",
            "--innodb-buffer-pool-size=16M",
            "--innodb-doublewrite=OFF",
            "--performance-schema=OFF",
        ]

    def prepare(self):
        flags = [*self._flags(), "--innodb-redo-log-capacity=8M"]
        if not (self.folder / "data").exists():
            initialize = [*flags, "--skip-log-bin", "--initialize-insecure"]
            run_to_end(initialize, env=clean_env(self.folder))
        return [*flags, "--mysqlx=OFF"]

    def command(self):
        (self.folder / "init.sql").write_text(
            "CREATE DATABASE IF NOT EXISTS erp;\n"
            f"CREATE USER IF NOT EXISTS {USER} IDENTIFIED BY '{self.password}';\n"
            f"GRANT ALL ON *.* TO {USER} WITH GRANT OPTION;\n"
        )
        files = {"ssl-ca": "ca.pem", "ssl-cert": "cert.pem", "ssl-key": "key.pem"}
        files["init-file"] = "init.sql"
        return [
            *self.prepare(),
            *(f"--{flag}={self.folder / name}" for flag, name in files.items()),
            f"--bind-address={LOOPBACK}",
            f"--port={self.port}",
            "--socket=socket",
            "--skip-name-resolve",
            *self.flags,
        ]

    def is_ready(self):
        """It listens before it has run init.sql, and greets only after."""
        with contextlib.suppress(OSError), socket.create_connection((LOOPBACK, self.port)) as probe:
            return probe.recv(5)[4:] == b"\x0a"

    def client(self):
        return pymysql.connect(
            host=LOOPBACK, port=self.port, user=USER, password=self.password, autocommit=True
        )


class Mariadb(Mysql):
    """Its usual method is mysql_native_password."""

    program = "bin/mariadbd"
    binlog_flags = ("--binlog-format=ROW",)

    def prepare(self):
        flags = [*self._flags(), "--innodb-log-file-size=8M"]
        if not (self.folder / "data").exists():
            install = [installed("bin/mariadb-install-db").resolve(), *flags[1:], "--skip-test-db"]
            run_to_end(install, env=clean_env(self.folder, PATH=f"{os.defpath}:/usr/sbin"))
        return flags
