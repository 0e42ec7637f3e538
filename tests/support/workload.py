"""Seeded random transactions, from several sessions at once, on tables with every kind of key.

Each row shows whether its history is whole. `token` names it for life, whatever its key becomes.
`version` starts at 1, and every update adds 1. `digest` is made from `body`, which is sometimes so
long that PostgreSQL stores it apart, and leaves it out of the log when it has not changed.
"""

import contextlib
import itertools
import random
import threading
import time
import zlib
from collections import Counter
from concurrent.futures import ThreadPoolExecutor

import psycopg
import pymysql

WRITERS, BUCKETS, LONG_BODY = 3, 8, 5000
VALUES = ("token", "version", "bucket", "amount", "body", "digest")
# Bytes and the collations order these differently, and MySQL's takes the first three for the same.
WORDS = ["a", "A", "á", "Z", "b", "o'", "_", "\\", "ß", "%", "😀", '"', " x"]
KEYS = {
    "accounts": {"id": "BIGINT"},
    "people": {"name": "{text}"},
    "order_lines": {"region": "{text}", "line": "INT"},
    "readings": {"id": "INT"},
    "drafts": {"id": "INT"},
    "latecomers": {"id": "INT"},
    "ledger": {"id": "BIGINT"},
    "stock": {"id": "INT"},
}
# Each transaction adds a row to the ledger, where nothing later can hide that it was lost.
# The stock is filled, and then left to the test.
CHANGING = [table for table in KEYS if table not in ("ledger", "stock")]
FULL_IDENTITY = ("order_lines", "stock")
TEXT = {
    "postgres": 'VARCHAR(40) COLLATE "en-x-icu"',
    "mysql": "VARCHAR(40) COLLATE utf8mb4_unicode_ci",
}
IMPATIENCE = {
    "postgres": "SET deadlock_timeout = '20ms'",
    "mysql": "SET innodb_lock_wait_timeout = 1, lock_wait_timeout = 1",
}
KEY_IS_TAKEN = (psycopg.errors.UniqueViolation, pymysql.IntegrityError)
# Deadlocks, and a server that has gone.
INTERRUPTED = (psycopg.OperationalError, pymysql.OperationalError, pymysql.InterfaceError)


def columns_of(table):
    return (*KEYS[table], *VALUES)


def digest_of(body):
    return body and f"{len(body)} {zlib.crc32(body.encode())}"


def is_long(digest):
    return bool(digest) and digest.startswith(f"{LONG_BODY} ")


def create_tables(database, size):
    values = "token BIGINT NOT NULL, version INT NOT NULL, bucket INT, amount BIGINT, body TEXT"
    is_postgres, statements = database.dialect == "postgres", []
    for table, key in KEYS.items():
        columns = "".join(f"{name} {kind} NOT NULL, " for name, kind in key.items())
        columns = columns.format(text=TEXT[database.dialect])
        parts = "RANGE (id)" if is_postgres else "HASH (id) PARTITIONS 3"
        statements.append(
            f"CREATE TABLE {table} ({columns}{values}, digest VARCHAR(32), "
            f"PRIMARY KEY ({', '.join(key)}))"
            + (f" PARTITION BY {parts}" if table == "readings" else "")
        )
    if is_postgres:
        statements += [
            f"CREATE TABLE early PARTITION OF readings FOR VALUES FROM (MINVALUE) TO ({size // 3})",
            "CREATE TABLE other PARTITION OF readings DEFAULT",
            *(f"ALTER TABLE {table} REPLICA IDENTITY FULL" for table in FULL_IDENTITY),
        ]
    database.run(*statements)


def key_of(table, number, size):
    word, rest = WORDS[number % len(WORDS)], number // len(WORDS)
    if table == "people":
        return (f"{word}{rest}",)
    if table == "order_lines":
        return word, rest
    # Below zero, and past what a double holds exactly.
    return ((number - size) * (2**47 + 1) if table == "accounts" else number,)


class Writer:
    """One session. The tables start with `size` rows, and have twice as many possible keys."""

    def __init__(self, database, size, seed, number):
        self.database, self.size, self.dice = database, size, random.Random(f"{seed} {number}")
        self.tokens, self.done = itertools.count(number * 10**9), Counter()
        self.cursor = None

    def fill(self):
        with self.database.connect() as session:
            self.cursor = session.cursor()
            for table in [*CHANGING, "stock"]:
                self.insert(table, self.dice.sample(range(2 * self.size), self.size))

    def write_until(self, stopping, pause):
        while not stopping.is_set():
            try:
                with contextlib.closing(self.database.connect()) as session:
                    self.cursor = session.cursor()
                    self.cursor.execute(IMPATIENCE[self.database.dialect])
                    while not stopping.wait(self.dice.uniform(0, 2 * pause)):
                        self.done += self.transact()
            except INTERRUPTED:
                self.done["interrupted"] += 1
                time.sleep(0.05)

    def transact(self):
        """Gives the count of what it has done."""
        dice, done = self.dice, Counter(transactions=1)
        if dice.random() < 0.01:
            self.cursor.execute("TRUNCATE TABLE drafts")
            self.insert("drafts", dice.sample(range(2 * self.size), 40))
            return Counter(truncates=1)
        self.cursor.execute("BEGIN")
        weights = {self.inserts: 25, self.updates: 40, self.new_bodies: 8, self.deletes: 15}
        weights |= {self.key_changes: 20, self.large_updates: 1}
        for change in dice.choices(list(weights), list(weights.values()), k=dice.randint(1, 6)):
            self.cursor.execute("SAVEPOINT change_made")
            try:
                change(dice.choice(CHANGING), dice.randrange(2 * self.size))
                is_kept = dice.random() > 0.05
            except KEY_IS_TAKEN:
                is_kept = False
            if is_kept:
                done[change.__name__] += self.cursor.rowcount > 0
            else:
                self.cursor.execute("ROLLBACK TO SAVEPOINT change_made")
                done["undone_to_savepoints"] += 1
        self.insert("ledger", [next(self.tokens)])
        # While it is open, others that began later commit before it.
        time.sleep(0.1 if dice.random() < 0.03 else 0)
        if dice.random() < 0.1:
            self.cursor.execute("ROLLBACK")
            return Counter(rollbacks=1)
        self.cursor.execute("COMMIT")
        return done

    def inserts(self, table, number):
        self.insert(table, [number])

    def updates(self, table, number):
        self.update(table, number, {"amount": self.dice.randrange(-(2**63), 2**63)})

    def new_bodies(self, table, number):
        body = self.body(long_share=0.5)
        self.update(table, number, {"body": body, "digest": digest_of(body)})

    def deletes(self, table, number):
        self.cursor.execute(f"DELETE FROM {table} {self.where(table)}", self.key(table, number))

    def key_changes(self, table, number):
        # The next key may differ only in case or accent.
        to = self.dice.choice([number + 1, self.dice.randrange(2 * self.size)])
        self.update(table, number, dict(zip(KEYS[table], self.key(table, to), strict=True)))

    def large_updates(self, table, number):
        change = f"UPDATE {table} SET version = version + 1, amount = %s WHERE bucket <= %s"
        self.cursor.execute(change, [number, number % BUCKETS])

    def insert(self, table, numbers):
        rows = []
        for number in numbers:
            body = self.body(long_share=0 if table == "ledger" else 0.1)
            rest = (next(self.tokens), 1, number % BUCKETS, None, body, digest_of(body))
            rows.append((*self.key(table, number), *rest))
        places = ", ".join([f"({', '.join(['%s'] * len(rows[0]))})"] * len(rows))
        statement = {
            "postgres": f"INSERT INTO {table} VALUES {places} ON CONFLICT DO NOTHING",
            "mysql": f"INSERT IGNORE INTO {table} VALUES {places}",
        }[self.database.dialect]
        self.cursor.execute(statement, [value for row in rows for value in row])

    def update(self, table, number, values):
        changes = "".join(f"{name} = %s, " for name in values)
        self.cursor.execute(
            f"UPDATE {table} SET {changes}version = version + 1 {self.where(table)}",
            [*values.values(), *self.key(table, number)],
        )

    def body(self, long_share):
        if self.dice.random() < long_share:
            return self.dice.randbytes(LONG_BODY // 2).hex()
        return self.dice.choice([None, "", "tab\there\nand \\N", "naïve 😀", "it's"])

    def key(self, table, number):
        return key_of(table, number, self.size)

    def where(self, table):
        return "WHERE " + " AND ".join(f"{name} = %s" for name in KEYS[table])


@contextlib.contextmanager
def random_transactions(database, size, seed, pause):
    """Runs them during the block. Gives a function that counts what they have done so far."""
    writers = [Writer(database, size, seed, number + 1) for number in range(WRITERS)]
    stopping = threading.Event()
    with ThreadPoolExecutor(WRITERS) as pool:
        running = [pool.submit(writer.write_until, stopping, pause) for writer in writers]

        def done():
            for each in running:
                if each.done():
                    each.result()
            return sum((writer.done.copy() for writer in writers), Counter())

        try:
            yield done
        finally:
            stopping.set()
    done()
