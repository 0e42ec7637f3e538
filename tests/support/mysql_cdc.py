"""A database of a MySQL or a MariaDB with a binlog, and a connection that captures its tables."""

import contextlib

from support.capture import reading
from support.changes import Following


class Captured(Following):
    """The connection is `source`, and a table's stream has its name."""

    def __init__(self, service, database, session):
        super().__init__(service)
        self.database, self.cursor = database, session.cursor()
        self.is_mariadb = "MariaDB" in session.get_server_info()

    def sql(self, statements):
        """They are separated by `;`, and run in one lasting session. Gives the last one's rows."""
        for statement in statements.split(";"):
            self.cursor.execute(statement)
        return list(self.cursor.fetchall())

    @contextlib.contextmanager
    def setting(self, **variables):
        before = {name: self.sql(f"SELECT @@GLOBAL.{name}")[0][0] for name in variables}
        try:
            for name, value in variables.items():
                self.cursor.execute(f"SET GLOBAL {name} = %s", [value])
            yield
        finally:
            for name, value in before.items():
                self.cursor.execute(f"SET GLOBAL {name} = %s", [value])

    def scan(self, **properties):
        """The streams' documents, by name."""
        streams, self.source = self.database.scan(self.service, properties)
        return {stream["metadata"]["name"]: stream for stream in streams}

    def follow(self, streams=None, **properties):
        """Captures these streams or every table, and waits until their snapshots are read."""
        streams, before = streams or self.scan(**properties), self.snapshots
        self.apply(*streams.values(), reading(self.source, streams))
        self.wait(lambda: self.snapshots > before, "the snapshot")

    @contextlib.contextmanager
    def stopped(self):
        self.stop("source")
        yield
        self.act("activate", "source")


def set_types(stream, **types):
    """Changes or adds fields of a stream's document."""
    fields = stream["spec"]["schema_v2"]["fields"]
    for field in fields:
        field["type"] = types.pop(field["name"], field["type"])
    fields += [{"kind": "physical", "name": name, "type": each} for name, each in types.items()]
