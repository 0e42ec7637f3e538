"""Stepwell and Debezium capture one database at the same time, and must tell of the same changes.

Every difference is listed here or in support/debezium_types.py, with our value and then Debezium's.
"""

from collections import defaultdict
from typing import NamedTuple

import pytest

from support import debezium_types as types
from support import debezium_values as values
from support.capture import reading, run_database
from support.debezium import WITH_SCHEMAS, Debezium
from support.service import until
from support.streams import Streams

# Whatever makes it lose least.
SETTINGS = WITH_SCHEMAS | {
    "tombstones.on.delete": "false",
    "skipped.operations": "none",
    "converter.replace.null.with.default": "false",
    "publish.via.partition.root": "true",
    "table.exclude.list": r"public\.(early|late)",
    "publication.autocreate.mode": "filtered",
    "include.unknown.datatypes": "true",
    "interval.handling.mode": "string",
    "bigint.unsigned.handling.mode": "precise",
}
IGNORE = {"parse-error-policy": "IGNORE"}
TABLES = [
    "CREATE TABLE marks (id INT PRIMARY KEY)",
    "CREATE TABLE orders (id INT PRIMARY KEY, item VARCHAR(20), amount INT)",
    "CREATE TABLE berths (pier VARCHAR(9), place INT, ship TEXT, PRIMARY KEY (place, pier))",
    "CREATE TABLE drafts (id INT PRIMARY KEY, amount INT)",
    "CREATE TABLE growing (id INT PRIMARY KEY, amount INT)",
]
ROWS = [
    "INSERT INTO orders VALUES (1, 'rope', 10), (2, 'tar', NULL), (3, NULL, 30)",
    "INSERT INTO berths VALUES ('north', 1, 'Ada'), ('south', 1, NULL)",
    "INSERT INTO drafts VALUES (1, 1), (2, 2)",
    "INSERT INTO growing VALUES (1, 1)",
    "INSERT INTO readings VALUES (1, 1), (2, 2), (100, 3)",
]
CHANGES = [
    "INSERT INTO orders VALUES (4, 'sail', 40)",
    "UPDATE orders SET amount = NULL, item = 'cord' WHERE id = 1",
    "UPDATE orders SET amount = amount WHERE id = 3",
    "DELETE FROM orders WHERE id = 2",
    "UPDATE orders SET id = 5, amount = 50 WHERE id = 4",
    "UPDATE berths SET pier = 'North' WHERE pier = 'north'",
    "UPDATE berths SET place = place + 1, ship = 'Bo'",
    *("BEGIN", "INSERT INTO orders VALUES (6, 'never', 0)", "DELETE FROM berths", "ROLLBACK"),
    "BEGIN",
    "INSERT INTO orders VALUES (7, 'kept', 1)",
    "SAVEPOINT here",
    "UPDATE orders SET item = 'undone'",
    "ROLLBACK TO SAVEPOINT here",
    "UPDATE orders SET amount = 2 WHERE id = 7",
    "DELETE FROM orders WHERE id = 7",
    "INSERT INTO orders VALUES (7, 'again', 3)",
    "COMMIT",
    "BEGIN",
    "INSERT INTO orders VALUES " + ", ".join(f"({n}, 'nail', {n})" for n in range(999, 99, -1)),
    "UPDATE orders SET amount = -amount WHERE id % 2 = 0",
    "DELETE FROM orders WHERE id > 500",
    "COMMIT",
    "INSERT INTO readings VALUES (3, 4), (101, 5)",
    "UPDATE readings SET amount = 6 WHERE id = 100",
    # To the other partition, and within one.
    "UPDATE readings SET id = 102 WHERE id = 1",
    "UPDATE readings SET id = 4 WHERE id = 2",
    "DELETE FROM readings WHERE id = 101",
    "INSERT INTO drafts VALUES (3, 3)",
    "DELETE FROM drafts WHERE id = 1",
    "TRUNCATE TABLE drafts",
    "INSERT INTO drafts VALUES (2, 4)",
    "ALTER TABLE growing ADD COLUMN colour VARCHAR(9)",
    "INSERT INTO growing VALUES (2, 2, 'red')",
]
AFTER_WIDENING = ["INSERT INTO growing VALUES (3, 3, 'blue')", "UPDATE growing SET amount = 0"]
LOGGED_IDS, LONG, UNAVAILABLE = 100, "long " * 1000, "__debezium_unavailable_value"
# Until a stream is widened, it has no field for a column that was added.
ADDED_COLUMN = {("growing", "c", 2, "after", "colour"): (None, "red")}


class Change(NamedTuple):
    op: str
    key: tuple
    before: dict | None
    after: dict | None


def capture(database, service, folder, changes):
    """Gives Debezium's messages by table, and the streams' documents."""
    streams, (documents, source) = Streams(service), database.scan(service, IGNORE)
    service.apply(*documents, reading(source))

    def catch_up(mark):
        database.run(f"INSERT INTO marks VALUES ({mark})")
        until(lambda: streams.count("marks") > mark or failed(), f"mark {mark}")
        engine.wait_until(lambda: len(by_table()["marks"]) > mark, f"reach mark {mark}")

    def failed():
        assert not streams.status("source")["last_runtime_error"]

    def by_table():
        found = defaultdict(list)
        for message in engine.messages() if engine.count else []:
            found[message.topic.rpartition(".")[2]].append(message)
        return found

    with Debezium(folder, database.for_debezium() | SETTINGS) as engine:
        # The first may be in a snapshot, and the second cannot.
        catch_up(0)
        catch_up(1)
        database.run(*changes)
        catch_up(2)
        service.apply(reading(source, active=False))
        streams.wait_for("STOPPED", "source")
        documents, source = database.scan(service, IGNORE)
        service.apply(*documents, reading(source))
        database.run(*AFTER_WIDENING)
        catch_up(3)
        return by_table(), documents


def read_both(service, document, messages):
    """Gives our changes and theirs, in one form. Their TRUNCATE is a change with no key."""
    name, schema = document["metadata"]["name"], document["spec"]["schema_v2"]
    field_types = {field["name"]: field["type"] for field in schema["fields"]}
    key, theirs, ours = schema["constraints"]["primary_key"], [], []

    def change(record, read):
        before, after = (
            record[side] and {column: read(column, value) for column, value in record[side].items()}
            for side in ("before", "after")
        )
        row = after or before
        return Change(record["op"], row and tuple(row[column] for column in key), before, after)

    schemas = {}
    for message in messages:
        value = values.parse(message.value)
        schemas.update({each["field"]: each for each in value["schema"]["fields"][0]["fields"]})
        theirs.append(change(value["payload"], lambda c, value: values.theirs(value, schemas[c])))
        if theirs[-1].op != "t":
            own_key = values.parse(message.key)["payload"]
            assert own_key == dict(zip(key, theirs[-1].key, strict=True))
    for line in service.stepwell("stream", "read", name).stdout.split("\n")[:-1]:
        record = values.parse(line)
        ours.append(change(record, lambda c, value: values.ours(value, schemas[c], field_types[c])))
    return ours, theirs


def compare(database, service, folder, changes):
    """Gives each value that differs, by table, op, key, side and column."""
    messages, documents = capture(database, service, folder, [*CHANGES, *changes])
    assert {document["metadata"]["name"] for document in documents} == set(messages)
    found = {}
    for document in documents:
        table = document["metadata"]["name"]
        ours, theirs = read_both(service, document, messages[table])
        if table == "marks":
            # The first may be in one's snapshot and in the other's log.
            del ours[0], theirs[0]
        if table == "drafts":
            # A TRUNCATE is a delete for each row here, in any order, and one message there.
            deletes = sorted(each[:2] for each in ours[4:6])
            assert (deletes, theirs[4].op) == ([("d", (2,)), ("d", (3,))], "t")
            del ours[4:6], theirs[4]
        if table == "misfits":
            aside = Streams(service).read(table, "--set-aside")
            assert (ours, len(aside)) == ([], len(theirs))
            found[table] = [tuple(each.after.values()) for each in theirs]
            continue
        assert [each[:2] for each in ours] == [each[:2] for each in theirs], table
        for own, other in zip(ours, theirs, strict=True):
            for side in ("before", "after"):
                mine, peer = getattr(own, side), getattr(other, side)
                assert (mine is None) == (peer is None), (table, own, other)
                for column in {*(mine or {}), *(peer or {})}:
                    if (pair := (mine[column], peer.get(column)))[0] != pair[1]:
                        found[table, own.op, *own.key, side, column] = pair
    return found


def of_types(found, listed):
    """Takes out those of the table `typed`, and gives them by type, value and op."""
    names, differing = list(listed), {}
    for place in [place for place in found if place[0] == "typed"]:
        _, op, row, _, column = place
        name = names[int(column[1:])]
        literal = [*listed[name], *["NULL"] * LOGGED_IDS][row % LOGGED_IDS]
        differing[name, literal, op] = found.pop(place)
    return differing


@pytest.fixture
def start(stepwell, serve, tmp_path):
    def started(database):
        stepwell.allowed.append(database.address)
        return database, serve(), tmp_path / "debezium"

    return started


def test_postgres(start, tmp_path):
    tables = [
        "CREATE TABLE readings (id INT PRIMARY KEY, amount INT) PARTITION BY RANGE (id)",
        "CREATE TABLE early PARTITION OF readings FOR VALUES FROM (0) TO (100)",
        "CREATE TABLE late PARTITION OF readings DEFAULT",
        "ALTER TABLE berths REPLICA IDENTITY FULL",
        "CREATE TABLE required (id INT PRIMARY KEY, item TEXT NOT NULL)",
        "CREATE TABLE misfits (id INT PRIMARY KEY, day DATE, amount NUMERIC(5, 2), list INT[])",
    ]
    changes = [
        "INSERT INTO required VALUES (1, 'rope')",
        "DELETE FROM required",
        "INSERT INTO misfits (id, day) VALUES (1, '0044-03-15 BC'), (2, '10000-01-01')",
        "INSERT INTO misfits (id, amount) VALUES (3, 'NaN')",
        "INSERT INTO misfits (id, list) VALUES (4, '{{1,2},{3,4}}')",
    ]
    for table, identity in {"toasted": "DEFAULT", "toasted_whole": "FULL"}.items():
        tables += [
            f"CREATE TABLE {table} (id INT PRIMARY KEY, amount INT, body TEXT)",
            f"ALTER TABLE {table} REPLICA IDENTITY {identity}, ALTER body SET STORAGE EXTERNAL",
            f"INSERT INTO {table} SELECT n, 0, '{LONG}' FROM generate_series(1, 4) n",
        ]
        changes += [
            f"UPDATE {table} SET amount = 1 WHERE id = 1",
            f"UPDATE {table} SET id = 12 WHERE id = 2",
            "BEGIN",
            f"UPDATE {table} SET amount = 1 WHERE id IN (3, 4)",
            f"UPDATE {table} SET id = 3, body = 'later' WHERE id = 3",
            f"DELETE FROM {table} WHERE id = 4",
            "COMMIT",
        ]
    tables += [*types.POSTGRES_SETUP, types.create(types.POSTGRES)]
    with run_database("postgres", tmp_path / "postgres") as database:
        database.run(*TABLES, *tables, *ROWS, *types.inserts(types.POSTGRES, 0))
        changes += types.inserts(types.POSTGRES, LOGGED_IDS)
        found = compare(*start(database), changes)
    assert of_types(found, types.POSTGRES) == types.POSTGRES_DIFFERENCES
    assert found == ADDED_COLUMN | {
        # Debezium makes up a value for a NOT NULL column that the log lacks.
        ("required", "d", 1, "before", "item"): (None, ""),
        # What the log leaves out is looked up. By then it may have changed, or be gone.
        ("toasted", "u", 1, "after", "body"): (LONG, UNAVAILABLE),
        ("toasted", "c", 12, "after", "body"): (LONG, UNAVAILABLE),
        ("toasted", "u", 3, "after", "body"): ("later", UNAVAILABLE),
        ("toasted", "u", 4, "after", "body"): (None, UNAVAILABLE),
        # No field holds these, so they are set aside. Debezium has the dates, and loses the rest.
        "misfits": [
            (1, -735_160, None, None),
            (2, 2_932_897, None, None),
            (3, None, None, None),
            (4, None, None, [None, None]),
        ],
    }


def test_mysql(start, tmp_path):
    tables = [
        "CREATE TABLE readings (id INT PRIMARY KEY, amount INT) PARTITION BY RANGE (id) "
        "(PARTITION early VALUES LESS THAN (100), PARTITION late VALUES LESS THAN MAXVALUE)",
        types.create(types.MYSQL),
    ]
    flags = ["--sql-mode=", "--default-time-zone=+00:00"]
    with run_database("mysql", tmp_path / "mysql", *flags) as database:
        database.run(*TABLES, *tables, *ROWS, *types.inserts(types.MYSQL, 0))
        found = compare(*start(database), types.inserts(types.MYSQL, LOGGED_IDS))
    assert of_types(found, types.MYSQL) == types.MYSQL_DIFFERENCES
    assert found == ADDED_COLUMN
