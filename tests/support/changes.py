"""Watches a change source, and reads what it has put on its streams."""

import json

from support.service import until
from support.streams import Streams


class Following(Streams):
    """`name` is the connection's."""

    name = "source"

    @property
    def snapshots(self):
        return self.service.log.count("the snapshot is complete")

    def wait(self, check, what):
        def checked():
            assert not (error := self.status(self.name)["last_runtime_error"]), error
            return check()

        return until(checked, what)

    def changes(self, name, count):
        """Exactly as many."""
        self.wait(lambda: self.count(name) >= count, f"{count} changes of {name}")
        changes = self.read(name)
        assert len(changes) == count, changes[-10:]
        return changes

    def error(self):
        error = until(lambda: self.status(self.name)["last_runtime_error"], "the source to fail")
        return f"{error['code']}: {error['message']}"

    def problems(self):
        result = self.service.stepwell("connection", "check", self.name, "--json")
        problems = json.loads(result.stdout)["problems"]
        assert result.code == bool(problems), result.output
        return problems


def brief(changes, *fields):
    """Each change's op, and these fields of its row."""
    rows = (change["before" if change["op"] == "d" else "after"] for change in changes)
    pairs = zip(changes, rows, strict=True)
    return [(change["op"], *(row[name] for name in fields or ["id"])) for change, row in pairs]


def replay(changes, *key):
    """The rows that changes leave, by key. Fails on a row that is made twice, or is not there."""
    rows = {}
    for change in changes:
        row = change["before" if change["op"] == "d" else "after"]
        own = tuple(row[name] for name in key or ["id"])
        assert (rows.pop(own, None) is not None) == (change["op"] in "ud"), change
        if change["op"] != "d":
            rows[own] = row
    return rows


def has_the_trips_after(erp, statements, count):
    """The stream `trips` comes to `count` changes, which leave the table's rows."""
    erp.sql(statements)
    rows = replay(erp.changes("trips", count), "id", "year")
    assert sorted(rows) == sorted(erp.sql("SELECT id, year FROM trips"))
