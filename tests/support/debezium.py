"""Debezium's embedded engine, as scripts/debezium-env installs it.

with Debezium(folder, on_postgres(url) | WITH_SCHEMAS) as debezium:
    debezium.wait_for(3)
    topic, key, value = debezium.messages()[0]
"""

import json
import shutil
import subprocess
import threading
from pathlib import Path
from typing import NamedTuple
from urllib.parse import urlsplit

from support import caches
from support.processes import LOOPBACK, QUICK_JAVA, clean_env, installed
from support.servers import USER
from support.service import until

# Each key and value is then {"schema", "payload"}, as Kafka Connect's JSON converter has it.
WITH_SCHEMAS = {"converter.schemas.enable": "true"}
USUAL = {
    "name": "peer",
    "topic.prefix": "peer",
    "converter.schemas.enable": "false",
    "offset.storage": "org.apache.kafka.connect.storage.FileOffsetBackingStore",
    "offset.storage.file.filename": "offsets",
    "poll.interval.ms": 10,
}


class Message(NamedTuple):
    """Key and value are JSON text. The value of a tombstone is `null`."""

    topic: str
    key: str
    value: str


def on_postgres(url):
    """The server needs `--wal_level=logical`. Topics are `peer.SCHEMA.TABLE`."""
    parts = urlsplit(url)
    return {
        "connector.class": "io.debezium.connector.postgresql.PostgresConnector",
        "plugin.name": "pgoutput",
        "database.hostname": parts.hostname,
        "database.port": parts.port,
        "database.user": parts.username,
        "database.password": parts.password,
        "database.dbname": parts.path[1:],
        "database.sslmode": "disable",
        "slot.name": f"debezium_{parts.path[1:]}",
        "slot.drop.on.stop": "true",
    }


def on_mysql(server, database):
    """The server needs a row binlog. Topics are `peer.DATABASE.TABLE`."""
    return {
        "connector.class": "io.debezium.connector.mysql.MySqlConnector",
        "database.hostname": LOOPBACK,
        "database.port": server.port,
        "database.user": USER,
        "database.password": server.password,
        "database.server.id": 184054,
        "database.include.list": database,
        "database.ssl.mode": "disabled",
        "driver.allowPublicKeyRetrieval": "true",
        "include.schema.changes": "false",
        "schema.history.internal": "io.debezium.storage.file.history.FileSchemaHistory",
        "schema.history.internal.file.filename": "schema-history",
    }


class Debezium:
    """One run of the engine. A later one in the same folder resumes at its offset."""

    def __init__(self, folder, properties, java=QUICK_JAVA):
        self.folder, self.properties, self.java = folder, USUAL | properties, java
        self.count = 0

    def __enter__(self):
        self.folder.mkdir(exist_ok=True)
        lines = (f"{name}={value}\n" for name, value in self.properties.items())
        (self.folder / "properties").write_text("".join(lines).replace("\\", "\\\\"))
        home = installed("debezium")
        argv = [shutil.which("java"), *self.java, "-Duser.timezone=UTC", "-cp"]
        with (self.folder / "log").open("wb") as log:
            self.child = subprocess.Popen(
                [*argv, f"{home}:{home}/lib/*", "Capture", "properties", "messages"],
                cwd=self.folder,
                env=clean_env(self.folder),
                stdin=subprocess.PIPE,
                stdout=subprocess.PIPE,
                stderr=log,
            )
        self._counter = threading.Thread(target=self._count)
        self._counter.start()
        return self

    def __exit__(self, *_):
        self.child.stdin.close()
        try:
            self.child.wait(30)
        except subprocess.TimeoutExpired:
            self.child.kill()
            self.child.wait()
        self._counter.join()

    def _count(self):
        with self.child.stdout as counts:
            for line in counts:
                self.count = int(line)

    @property
    def log(self):
        return (self.folder / "log").read_text(errors="replace")

    def wait_until(self, check, what):
        def holds():
            assert self.child.poll() is None, f"Debezium has ended:\n{self.log[-6000:]}"
            return check()

        return until(holds, f"Debezium to {what}")

    def wait_for(self, count):
        self.wait_until(lambda: self.count >= count, f"write {count} messages")

    def messages(self):
        count = self.count
        lines = (self.folder / "messages").read_bytes().split(b"\n")[:count]
        return [Message(*line.decode().split("\t")) for line in lines]


def remembered(inputs, capture):
    """The messages that `capture()` gives, or gave in an earlier run of the same engine.

    `inputs` is all else that they depend on: the statements, properties and server's version.
    """
    setup = [path.read_text() for path in (Path(__file__), installed("debezium") / "installed")]
    kept = caches.remembered("debezium", (setup, inputs), lambda: json.dumps(capture()).encode())
    return [Message(*each) for each in json.loads(kept)]
