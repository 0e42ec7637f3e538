"""Random transactions reach a second database through kills and restarts.

`make faults` has its full length.
"""

import itertools
import random
import time
from collections import Counter
from typing import NamedTuple

import pytest

from support.capture import CHUNK_SIZE, reading, run_database
from support.replay import differences, replay, rows_in
from support.service import pick, until
from support.streams import Streams
from support.workload import FULL_IDENTITY, KEYS, Writer, create_tables, random_transactions

SEED = 18
FIRST_TABLES = [table for table in KEYS if table != "latecomers"]
KINDS_OF_WORK = {"inserts", "updates", "new_bodies", "deletes", "key_changes", "large_updates"}
KINDS_OF_WORK |= {"rollbacks", "undone_to_savepoints", "truncates"}


class Length(NamedTuple):
    kills: int
    restarts: int
    rows: int
    chunk: int
    # Over the whole stock, in a transaction that takes several polls to store.
    passes: int
    # How many of the kills must turn out to have come at each stage.
    at_least: Counter


SHORT = Length(6, 1, rows=150, chunk=6, passes=25, at_least=Counter(snapshot=1, log=1))
LONG = Length(
    100,
    10,
    rows=3000,
    chunk=5,
    passes=30,
    at_least=Counter(snapshot=5, log=25, large_transaction=2),
)


class Fault(NamedTuple):
    """The length of each stream a while before it, just before it, and some time after it."""

    earlier: Counter
    before: Counter
    after: Counter
    is_in_large_transaction: bool = False

    def stage(self, ops):
        """`ops` has a letter for each record of each stream."""
        for tables in (FIRST_TABLES, ["latecomers"]):
            has_begun = any("r" in ops[each][: self.before[each]] for each in tables)
            if has_begun and any("r" in ops[each][self.after[each] :] for each in tables):
                return "snapshot"
        if self.is_in_large_transaction:
            return "large_transaction"
        lately = "".join(ops[each][self.earlier[each] : self.before[each]] for each in KEYS)
        return "log" if lately.strip("r") else "between"


class Run:
    def __init__(self, length, service, source, target):
        self.length, self.service, self.streams = length, service, Streams(service)
        self.source, self.target = source, target
        self.dice, self.kills, self.restarts = random.Random(SEED), [], []
        self.markers = itertools.count(2**62)

    def lengths(self):
        listed = self.service.items("/v1/streams")
        return Counter({each["metadata"]["name"]: each["status"]["records"] for each in listed})

    def wait(self, check, what):
        try:
            until(check, what)
        except AssertionError as error:
            statuses = [self.streams.status(name) for name in ("source", "sink")]
            error.add_note(str(pick(statuses, "actual_state", "last_runtime_error", "metrics")))
            raise

    def wait_for_flow(self):
        """Until records have been stored from now on. Gives the lengths at the start and end."""

        def delivered():
            return self.streams.status("sink")["metrics"]["records"]

        earlier, delivered_earlier = self.lengths(), delivered()
        # Enough that a snapshot ends among the kills, and some find the log still behind it.
        goal = earlier.total() + self.dice.randint(1, self.length.rows // 3)
        self.wait(lambda: self.lengths().total() >= goal, "the source to store more")
        # Not always, so that kills also find the sink in its first batch.
        if len(self.kills) % 3 == 2:
            self.wait(lambda: delivered() > delivered_earlier, "the sink to deliver more")
        time.sleep(self.dice.uniform(0, 0.05))
        return earlier, self.lengths()

    def new_marker(self):
        marker = next(self.markers)
        return marker, f"INSERT INTO ledger (id, token, version) VALUES ({marker}, {marker}, 1)"

    def catch_up(self):
        """Until the streams have all that has committed. Gives their lengths."""
        marker, insert = self.new_marker()
        found = f"SELECT version FROM ledger WHERE id = {marker}"
        self.source.run(insert)
        self.wait(lambda: self.target.run(found), "a new row to arrive")
        # The snapshot may have brought that, but only the log can bring this.
        self.source.run(f"UPDATE ledger SET version = 2 WHERE id = {marker}")
        self.wait(lambda: self.target.run(found) == [(2,)], "its update to arrive")
        return self.lengths()

    def kill(self):
        lengths = self.wait_for_flow()
        self.service.crash_and_restart(blames_tasks=False)
        self.kills.append(Fault(*lengths, self.lengths()))

    def kill_in_large_transaction(self):
        rows, passes = self.length.rows, self.length.passes
        earlier, statements = self.lengths(), []
        for _ in range(passes):
            statements += ["UPDATE stock SET version = version + 1", self.new_marker()[1]]
        self.source.run("BEGIN", *statements, "COMMIT")
        self.wait(lambda: self.streams.count("stock") > earlier["stock"], "its first records")
        before = self.lengths()
        self.service.crash_and_restart(blames_tasks=False)
        after = self.lengths()
        is_partly_stored = after["stock"] % (rows * passes) != rows
        self.kills.append(Fault(earlier, before, after, is_partly_stored))

    def restart_database(self):
        lengths = self.wait_for_flow()
        self.source.restart_server(crash=len(self.restarts) % 2 == 0)
        self.restarts.append(Fault(*lengths, self.lengths()))

    def go_through(self, capture):
        """Gives the offset of each stream from which its log is past its snapshot."""
        length, settled = self.length, None
        for number in range(length.kills):
            if number == length.kills * 2 // 5:
                settled = self.catch_up()
            if number == length.kills // 2:
                self.service.apply(reading(capture, active=False))
                self.streams.wait_for("STOPPED", "source")
                self.service.apply(reading(capture))
            if number == length.kills * 9 // 10:
                settled["latecomers"] = self.catch_up()["latecomers"]
            since_restart = number % (length.kills // length.restarts)
            if since_restart == 1:
                self.restart_database()
            if since_restart == 5 and settled:
                self.kill_in_large_transaction()
            else:
                self.kill()
        return settled


@pytest.mark.sqlite
@pytest.mark.parametrize("kind", ["postgres", "mysql", "mariadb"])
def test_the_target_equals_the_source(kind, stepwell, prepare, tmp_path, request):
    length = LONG if request.config.getoption("--long") else SHORT
    with run_database(kind, tmp_path / kind) as source:
        target = source.another()
        for database in (source, target):
            create_tables(database, length.rows)
        Writer(source, length.rows, SEED, number=0).fill()
        stepwell.allowed.append(source.address)
        run = Run(length, prepare().start(), source, target)
        streams, capture = source.scan(run.service, {CHUNK_SIZE: str(length.chunk)})

        with random_transactions(source, length.rows, SEED, pause=0.02) as count_done:
            run.service.apply(*streams, reading(capture, FIRST_TABLES), target.sink(KEYS))
            settled = run.go_through(capture)
            run.wait(lambda: set(count_done()) >= KINDS_OF_WORK, "every kind of work")
        run.catch_up()
        run.streams.wait_until_delivered("sink")

        ops, rows = {}, 0
        for table in KEYS:
            expected, records = rows_in(source, table), run.streams.read(table)
            logs_whole_rows = kind != "postgres" or table in FULL_IDENTITY
            replayed = replay(table, records, settled[table], logs_whole_rows)
            assert differences(replayed, expected) == [], f"the stream {table}"
            assert differences(rows_in(target, table), expected) == [], f"the table {table}"
            ops[table], rows = "".join(pick(records, "op")), rows + len(expected)

    kills = Counter(each.stage(ops) for each in run.kills)
    restarts = Counter(each.stage(ops) for each in run.restarts)
    print(f"\n{kind}: kills {dict(kills)}, restarts {dict(restarts)}\n{dict(count_done())}")
    print(f"{rows} rows at the end, from the records {dict(Counter(''.join(ops.values())))}")
    assert (kills.total(), restarts.total()) == (length.kills, length.restarts)
    assert kills >= length.at_least
