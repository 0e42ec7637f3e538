"""A schema or a database of its own for each test of the `postgres` and `mysql` sinks."""

import secrets

import psycopg

from support.databases import SECRET
from support.processes import LOOPBACK
from support.servers import USER
from support.service import document, until
from support.streams import Streams, connection

IGNORE = {"parse-error-policy": "IGNORE"}


class Target:
    """In its session, names are quoted with `"`, and times are in UTC."""

    def __init__(self, kind, server):
        self.kind, self.server, self.name = kind, server, f"t{secrets.token_hex(4)}"
        self.is_postgres = kind == "postgres"
        self.engine = "" if self.is_postgres else "ENGINE = InnoDB"
        self.client = self.connect()
        self.sql(f"CREATE SCHEMA {self.name}", self._use)
        self.properties = {"database-name": self.name, "username": USER}
        if self.is_postgres:
            own = {"database-name": "postgres", "schema-name": self.name, "username": "postgres"}
            self.properties = own

    @property
    def _use(self):
        return f"SET search_path = {self.name}" if self.is_postgres else f"USE {self.name}"

    def connect(self):
        if self.is_postgres:
            url = self.server.url("postgres")
            return psycopg.connect(url, autocommit=True, options="-c TimeZone=UTC")
        client = self.server.client()
        client.query("SET sql_mode = 'ANSI_QUOTES,STRICT_ALL_TABLES', time_zone = '+00:00'")
        return client

    def sql(self, *statements):
        """Gives the rows of the last."""
        with self.client.cursor() as cursor:
            for statement in statements:
                cursor.execute(statement)
            return list(cursor.fetchall()) if cursor.description else None

    def rows(self, table="readings", columns="*"):
        return self.sql(f'SELECT {columns} FROM "{table}" ORDER BY 1')

    def records(self, table):
        with self.client.cursor() as cursor:
            cursor.execute(f'SELECT * FROM "{table}" ORDER BY 1')
            names = [column[0] for column in cursor.description]
            return [dict(zip(names, row, strict=True)) for row in cursor.fetchall()]

    def is_locked_out(self):
        """Whether a sink is waiting for its position."""
        if self.is_postgres:
            return self.sql("SELECT 1 FROM pg_locks WHERE NOT granted")
        return any("FOR UPDATE" in (row[7] or "") for row in self.sql("SHOW FULL PROCESSLIST"))

    def end_other_sessions(self):
        if self.is_postgres:
            others = "datname = 'postgres' AND pid <> pg_backend_pid()"
            self.sql(
                f"SELECT pg_terminate_backend(pid, 10000) FROM pg_stat_activity WHERE {others}"
            )
            return
        others = f"user = '{USER}' AND id <> connection_id()"
        for (session,) in self.sql(f"SELECT id FROM information_schema.processlist WHERE {others}"):
            self.sql(f"KILL {session}")


class Sinks(Streams):
    """A service whose sinks reach the target through `wire`."""

    def __init__(self, service, target, wire):
        super().__init__(service)
        self.target, self.wire = target, wire
        self.apply(document("secret", SECRET, value_literal=target.server.password))

    def sink(self, properties=None, name="lake", **options):
        login = {"hostname": LOOPBACK, "port": str(self.wire.port), "password": SECRET}
        properties = login | {"tls.mode": "off"} | self.target.properties | (properties or {})
        connector = "postgres" if self.target.is_postgres else "mysql"
        return connection(name, connector, "sink", properties, **options)

    def mapped(self, tables, properties=None, **options):
        """One sink for several streams. A stream with no table's name goes to one of its own."""
        mappings = [
            {"stream_name": on, "external_resource_specifier": {"table-name": to} if to else {}}
            for on, to in tables.items()
        ]
        return self.sink(properties, on=None, stream_mappings=mappings, **options)

    def deliver(self, records, name="readings"):
        def is_delivered():
            status = self.status()
            assert not status.get("last_runtime_error"), status["last_runtime_error"]["message"]
            return status["metrics"]["lag"] == 0

        self.put(records, name)
        until(is_delivered, "the sink to deliver")

    def failure(self):
        return self.wait_for("FAILED")["last_runtime_error"]["message"]

    def restart(self):
        """Also forgets its last error."""
        self.stop()
        self.act("activate")

    def causes(self, name="readings"):
        """Of the records that are set aside."""
        return [each["cause"] for each in self.read(name, "--set-aside")]

    def command(self, *words):
        result = self.service.stepwell(*words)
        assert result.code == 0, result.output

    def problems(self):
        result = self.service.stepwell("connection", "check", "lake", "--json")
        assert result.code == bool(result.json["problems"]), result.output
        return result.json["problems"]
