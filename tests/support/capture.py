"""PostgreSQL, MySQL and MariaDB behind one interface, and the documents that capture from them."""

import contextlib
import os
import secrets
import signal

import psycopg

from support import debezium
from support.postgres import run_postgres
from support.processes import LOOPBACK
from support.servers import USER, Mariadb, Mysql
from support.service import document, until
from support.streams import connection

SECRET = "database-password"
CHUNK_SIZE = "scan.incremental.snapshot.chunk.size"


class Database:
    """A new database in a server. `dialect` is also the name of its sink."""

    def __init__(self, server):
        self.server, self.name = server, f"test_{secrets.token_hex(6)}"
        self.create()

    @property
    def properties(self):
        address = {"hostname": LOOPBACK, "port": str(self.server.port), "database-name": self.name}
        return address | {"username": self.user, "password": SECRET}

    @property
    def address(self):
        return f"{LOOPBACK}:{self.server.port}"

    def another(self):
        return type(self)(self.server)

    def run(self, *statements):
        """In one session, which commits each unless told otherwise. Gives the last one's rows."""
        with self.connect() as session, session.cursor() as cursor:
            for statement in statements:
                cursor.execute(statement)
            return list(cursor.fetchall()) if cursor.description else None

    def scan(self, service, properties=None):
        """Gives a stream for each table, under the table's name, and the source that fills them."""
        service.apply(document("secret", SECRET, value_literal=self.server.password))
        request = {
            "name": "source",
            "connector": f"{self.dialect}-cdc",
            "properties": self.properties | (properties or {}),
            "includePatterns": {"database-name": self.name},
            "streamNameTemplate": "{table-name}",
        }
        *streams, source = service.post("/v1/connection-scans", request, 200)["documents"]
        return streams, source

    def sink(self, tables):
        mappings = [
            {"stream_name": name, "external_resource_specifier": self.specifier(name)}
            for name in tables
        ]
        return connection(
            "sink", self.dialect, "sink", self.properties, on=None, stream_mappings=mappings
        )


class PostgresDatabase(Database):
    dialect, user = "postgres", "postgres"
    flags = ("--wal_level=logical",)

    def create(self):
        self.name = self.server.new_database().rpartition("/")[2]

    def connect(self):
        return psycopg.connect(self.server.url(self.name), autocommit=True, sslmode="disable")

    def specifier(self, table):
        return {"database-name": self.name, "schema-name": "public", "table-name": table}

    def for_debezium(self):
        return debezium.on_postgres(self.server.url(self.name))

    def restart_server(self, crash):
        if not crash:
            # This waits for every reader of the log to confirm all that it was sent.
            os.kill(self.server.pid, signal.SIGINT)
            pid_file = self.server.home / "data/postmaster.pid"
            until(lambda: not pid_file.exists(), "PostgreSQL to shut down")
        self.server.stop()
        self.server.start(*self.flags)


class MysqlDatabase(Database):
    dialect, user = "mysql", USER

    def create(self):
        with self.server.client() as session:
            session.cursor().execute(f"CREATE DATABASE {self.name} CHARACTER SET utf8mb4")

    def connect(self):
        session = self.server.client()
        session.select_db(self.name)
        return session

    def specifier(self, table):
        return {"database-name": self.name, "table-name": table}

    def for_debezium(self):
        return debezium.on_mysql(self.server, self.name)

    def restart_server(self, crash):
        if crash:
            self.server.process.kill()
        self.server.stop()
        self.server.start()


@contextlib.contextmanager
def run_database(kind, folder, *flags):
    """A server of its own, whose log can be captured: `postgres`, `mysql` or `mariadb`."""
    folder.mkdir()
    if kind == "postgres":
        with run_postgres(folder, *PostgresDatabase.flags, *flags, auth="password") as server:
            yield PostgresDatabase(server)
    else:
        with {"mysql": Mysql, "mariadb": Mariadb}[kind](folder, binlog=True, flags=flags) as server:
            yield MysqlDatabase(server)
            # It would give a reader of its binlog some seconds to leave.
            server.process.kill()


def reading(source, tables=None, active=True):
    """A scanned source's document, for all of its tables or some."""
    mappings = source["spec"]["stream_mappings"]
    mappings = [each for each in mappings if tables is None or each["stream_name"] in tables]
    changed = {"stream_mappings": mappings, "execution": {"active": active}}
    return source | {"spec": source["spec"] | changed}
