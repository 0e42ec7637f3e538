"""A database of a PostgreSQL with a logical log, and a connection that captures its tables."""

import contextlib

import psycopg
import yaml

from support.changes import Following
from support.databases import SECRET
from support.postgres import run_postgres
from support.processes import LOOPBACK
from support.service import document, until
from support.streams import connection

LOGICAL = [
    "--wal_level=logical",
    "--max_replication_slots=50",
    "--autovacuum=off",
    "--full_page_writes=off",
    "--logical_decoding_work_mem=1MB",
]


def run_logical_postgres(folder):
    return run_postgres(folder, *LOGICAL, auth="password")


class Captured(Following):
    """A table's stream has its name."""

    name = "erp"

    def __init__(self, service, server, client):
        super().__init__(service)
        self.server, self.client, self.sql = server, client, client.execute
        self.properties = {
            "hostname": LOOPBACK,
            "port": str(server.port),
            "database-name": client.info.dbname,
            "username": "postgres",
            "password": SECRET,
        }
        self.apply(document("secret", SECRET, value_literal=server.password))

    def scan(self):
        """The streams' documents, by name."""
        flags = [f"--prop={name}={value}" for name, value in self.properties.items()]
        names = "--output-resource-name-template=stream-name={table-name}"
        scan = ["connection", "scan", "--name=erp", "--connector=postgres-cdc", names]
        result = self.service.stepwell(*scan, *flags)
        assert result.code == 0, result.output
        *streams, _ = yaml.safe_load_all(result.stdout)
        return {stream["metadata"]["name"]: stream for stream in streams}

    def source(self, *tables, active=True, **properties):
        mappings = [
            {"stream_name": name, "external_resource_specifier": {"table-name": name}}
            for name in tables
        ]
        options = {"on": None, "active": active, "stream_mappings": mappings}
        return connection("erp", "postgres-cdc", "source", self.properties | properties, **options)

    def follow(self, **properties):
        """Captures every table, and waits until their snapshots are read."""
        streams, before = self.scan(), self.snapshots
        self.apply(*streams.values(), self.source(*streams, **properties))
        self.wait(lambda: self.snapshots > before, "the snapshot")

    def slots(self, column="slot_name"):
        own = f"SELECT {column} FROM pg_replication_slots WHERE database = current_database()"
        return [value for (value,) in self.sql(own)]

    def stop_source(self):
        self.stop("erp")
        until(lambda: not any(self.slots("active")), "the slot to be let go")


@contextlib.contextmanager
def captured(server, stepwell, serve):
    stepwell.allowed.append(f"{LOOPBACK}:{server.port}")
    with psycopg.connect(server.new_database(), autocommit=True) as client:
        yield Captured(serve(), server, client)
