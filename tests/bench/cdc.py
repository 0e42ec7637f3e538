"""Change capture by Stepwell and by Debezium's embedded engine, in turn, from the same table.

Stepwell checks each change against its stream's schema, and syncs it to disk with its position.
Debezium writes JSON without schemas to a buffered file, and syncs nothing. Each figure is from a
new process, and leaves out the first fifth of the changes, for start-up and warm-up.
See docs/performance.md.
"""

import argparse
import itertools
import re
import shutil
import subprocess
import tempfile
import time
from collections import Counter
from pathlib import Path
from typing import NamedTuple

from support.capture import reading, run_database
from support.cli import Stepwell
from support.debezium import Debezium
from support.processes import clean_env, cpu_seconds, peak_memory
from support.service import MIB, Service
from support.streams import Streams

# So that the table is read from memory, and the backlog is quick to make.
SERVER_FLAGS = {
    "postgres": [
        "--shared_buffers=1GB",
        "--max_wal_size=8GB",
        "--autovacuum=off",
        "--max_replication_slots=16",
    ],
    "mysql": [
        "--innodb-buffer-pool-size=1G",
        "--innodb-redo-log-capacity=1G",
        "--innodb-flush-log-at-trx-commit=0",
        "--sync-binlog=0",
    ],
}
TABLE = """CREATE TABLE orders (
    id BIGINT PRIMARY KEY, customer INT NOT NULL, status VARCHAR(16) NOT NULL, quantity INT,
    price DECIMAL(12, 2), email VARCHAR(100), note TEXT, is_gift BOOLEAN, due DATE, changed {})"""
ROW = """{n}, {n} * 7919 % 100003, CASE {n} % 3 WHEN 0 THEN 'open' ELSE 'shipped' END, {n} % 17,
    {n} * 31 % 99991 / 100.0, CONCAT('buyer', {n} * 7919 % 100003, '@shop.example'),
    CONCAT('leave it at the gate, with the code ', {code}), {n} % 9 = 0, {day}, {moment}"""
PIECES = {
    "postgres": {
        "code": "md5(({n})::text)",
        "day": "DATE '2026-01-01' + ({n} % 365)::int",
        "moment": "clock_timestamp()",
    },
    "mysql": {
        "code": "LEFT(SHA2({n}, 256), 32)",
        "day": "DATE '2026-01-01' + INTERVAL {n} % 365 DAY",
        "moment": "SYSDATE(6)",
    },
}
IN_A_TRANSACTION = {"c": 2, "u": 2, "d": 1}
JAVA = ["-XX:+UseParallelGC", "-XX:+ExitOnOutOfMemoryError"]
# In MiB, each with a batch that it has room for. The queue holds four batches.
DEFAULT_HEAP = None, 8192
SMALL_HEAPS = [(40, 512), (64, 1024), (96, 2048), (128, 2048), (256, 4096), (512, 8192)]
KEEPS_ITS_SPEED = 0.9
PATIENCE_SECONDS = 900


class Figures(NamedTuple):
    rate: float
    cpu: float
    memory: int


def row(dialect, n):
    return ROW.format(n=n, **{name: each.format(n=n) for name, each in PIECES[dialect].items()})


def fill(database, rows):
    values = row(database.dialect, "n")
    if database.dialect == "postgres":
        insert = f"INSERT INTO orders SELECT {values} FROM generate_series(1::bigint, {rows}) n"
        database.run(TABLE.format("TIMESTAMP(6)"), insert, "VACUUM ANALYZE orders", "CHECKPOINT")
    else:
        numbers = (
            f"WITH RECURSIVE up (n) AS (SELECT 1 UNION ALL SELECT n + 1 FROM up WHERE n < {rows})"
        )
        insert = f"INSERT INTO orders {numbers} SELECT {values} FROM up"
        database.run(TABLE.format("DATETIME(6)"), f"SET cte_max_recursion_depth = {rows}", insert)


def make_backlog(database, rows, transactions):
    """Updates fall all over the table's first half, and deletes on its second."""
    new = ", ".join(f"({row(database.dialect, f'({rows} + 2 * i - {n})')})" for n in (1, 0))
    updated = f"i * 7919 % {rows // 2 - 1}"
    work = f"""INSERT INTO orders VALUES {new};
        UPDATE orders SET status = 'paid', quantity = quantity + 1
            WHERE id IN ({updated} + 1, {updated} + 2);
        DELETE FROM orders WHERE id = {rows} - i;
        COMMIT; """
    if database.dialect == "postgres":
        loop = f"WHILE i <= {transactions} LOOP {work} i := i + 1; END LOOP;"
        database.run(f"DO $$ DECLARE i BIGINT := 1; BEGIN {loop} END $$", "CHECKPOINT")
    else:
        loop = f"WHILE i <= {transactions} DO START TRANSACTION; {work} SET i = i + 1; END WHILE;"
        procedure = f"CREATE PROCEDURE work() BEGIN DECLARE i BIGINT DEFAULT 1; {loop} END"
        database.run(procedure, "CALL work()")


def measure(child, count, total, patience=PATIENCE_SECONDS):
    """Watches `count()` rise to `total`. Gives nothing if the process or the time ends first."""
    start, seen, deadline = None, 0, time.monotonic() + patience
    while child.poll() is None and time.monotonic() < deadline:
        if (counted := count()) > seen:
            seen, moved, cpu = counted, time.monotonic(), cpu_seconds(child.pid)
            if seen >= total:
                assert start, "it took them all at once: give more --rows"
                done = seen - start[0]
                seconds, cpu = moved - start[1], cpu - start[2]
                return Figures(done / seconds, cpu / done, peak_memory(child))
            if not start and seen >= total // 5:
                start = seen, moved, cpu
        time.sleep(0.05)
    return None


def operations(lines):
    return Counter(re.search(rb'"op":"(\w)"', line)[1].decode() for line in lines)


def on_stepwell(service, source, expected):
    streams = Streams(service.start())
    before = streams.count("orders")
    streams.apply(reading(source))
    figures = measure(service.child, lambda: streams.count("orders") - before, expected.total())
    assert figures, streams.status("source")
    streams.stop("source")
    read = [service.stepwell.binary, "stream", "read", "orders", f"--from={before}"]
    with subprocess.Popen(read, env=service.stepwell.env, stdout=subprocess.PIPE) as reader:
        assert operations(reader.stdout) == expected
    service.stop()
    return figures


class Peer:
    """Runs Debezium on a database. Every run on the log starts where the first snapshot ended."""

    def __init__(self, database, folder):
        self.database, self.folder, self.runs = database, folder, itertools.count()

    def run(self, heap, batch, expected, patience=PATIENCE_SECONDS):
        name = f"peer_{next(self.runs)}"
        if "r" not in expected:
            shutil.copytree(self.folder / "peer_0", self.folder / name)
            if self.database.dialect == "postgres":
                self.database.run(f"SELECT pg_copy_logical_replication_slot('peer_0', '{name}')")
        tuning = {"max.batch.size": batch, "max.queue.size": 4 * batch}
        tuning |= {"tombstones.on.delete": "false", "slot.name": name, "slot.drop.on.stop": "false"}
        java = [*JAVA, *([f"-Xmx{heap}m"] if heap else [])]
        with Debezium(self.folder / name, self.database.for_debezium() | tuning, java) as engine:
            figures = measure(engine.child, lambda: engine.count, expected.total(), patience)
        assert figures or heap, engine.log[-6000:]
        if figures:
            with (engine.folder / "messages").open("rb") as lines:
                assert operations(lines) == expected
        (engine.folder / "messages").unlink(missing_ok=True)
        return figures


def show(name, figures):
    cells = f"{figures.rate:,.0f} | {figures.cpu * 1e6:.1f} | {figures.memory / MIB:.0f}"
    print(f"| {name} | {cells} |", flush=True)


def compare(title, own, peer, expected):
    """Speed and CPU are held against Debezium's best, and memory against both of its heaps."""
    print(f"\n| {title}, {expected.total():,} changes | A second | µs of CPU for each | Peak MiB |")
    show("Stepwell", own)
    runs = [peer.run(*DEFAULT_HEAP, expected)]
    show("Debezium, default heap", runs[0])
    leanest, patience = runs[0], 10 + 2 * expected.total() / runs[0].rate
    for heap, batch in SMALL_HEAPS:
        if not (figures := peer.run(heap, batch, expected, patience)):
            print(f"| Debezium, heap of {heap} MiB | Too slow, or out of memory | | |")
            continue
        show(f"Debezium, heap of {heap} MiB", figures)
        runs.append(figures)
        if figures.rate >= KEEPS_ITS_SPEED * runs[0].rate:
            leanest = figures
            break
    speed, cpu = own.rate / max(run.rate for run in runs), own.cpu / min(run.cpu for run in runs)
    memory = f"{own.memory / leanest.memory:.2f}, and {own.memory / runs[0].memory:.2f} of default"
    print(f"| Ratio | {speed:.2f} | {cpu:.2f} | {memory} |", flush=True)


def run(kind, binary, rows, folder):
    stepwell = Stepwell(binary, folder, clean_env(folder))
    service = Service(stepwell)
    with run_database(kind, folder / kind, *SERVER_FLAGS[kind]) as database:
        fill(database, rows)
        stepwell.allowed.append(database.address)
        try:
            streams, source = database.scan(service.start())
            service.apply(*streams)
            service.stop()
            peer, expected = Peer(database, folder), Counter(r=rows)
            compare(f"{kind}, snapshot", on_stepwell(service, source, expected), peer, expected)

            transactions = rows // sum(IN_A_TRANSACTION.values())
            make_backlog(database, rows, transactions)
            expected = Counter({op: each * transactions for op, each in IN_A_TRANSACTION.items()})
            compare(f"{kind}, log", on_stepwell(service, source, expected), peer, expected)
        finally:
            service.kill()


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("binary", type=Path)
    parser.add_argument("databases", nargs="*", default=list(SERVER_FLAGS))
    parser.add_argument("--rows", type=int, default=2_000_000, help="and as many logged changes")
    options = parser.parse_args()
    for kind in options.databases:
        with tempfile.TemporaryDirectory() as name:
            run(kind, options.binary.resolve(), options.rows, Path(name))


if __name__ == "__main__":
    main()
