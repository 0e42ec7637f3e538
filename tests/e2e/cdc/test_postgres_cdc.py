"""What the `postgres-cdc` source makes of a table's rows and changes."""

import re
import secrets

import psycopg
import pytest

from support.changes import brief, has_the_trips_after, replay
from support.service import MIB, until
from support.streams import stream

pytestmark = pytest.mark.any_database


def test_rows_and_then_changes_of_many_tables_come_through_one_slot(erp):
    erp.sql("""
        CREATE TABLE orders (id int PRIMARY KEY, item text NOT NULL);
        CREATE TABLE "Odd ""name""'s" (id text, "Part" int, PRIMARY KEY ("Part", id));
        INSERT INTO orders VALUES (2, 'rope'), (1, 'chain'), (3, 'buoy');
        INSERT INTO "Odd ""name""'s" VALUES ('it''s', 1), ('a\\b', 1), ('a', 2)""")
    streams = erp.scan()
    source = erp.source(*streams, **{"scan.incremental.snapshot.chunk.size": "1"})
    source["spec"]["stream_mappings"][0]["external_resource_specifier"]["table-name"] = (
        'Odd "name"\'s'
    )
    # A second stream of one table, with only some of its columns.
    mapping = {"stream_name": "ids", "external_resource_specifier": {"table-name": "orders"}}
    source["spec"]["stream_mappings"].append(mapping)
    erp.apply(*streams.values(), stream("ids", {"ID": "BIGINT NOT NULL"}, ["ID"]), source)
    assert brief(erp.changes("Odd__name__s", 3), "id") == [("r", "a\\b"), ("r", "it's"), ("r", "a")]
    erp.changes("ids", 3)

    erp.sql("""
        BEGIN; INSERT INTO orders VALUES (9, 'never'); ROLLBACK;
        INSERT INTO orders VALUES (4, 'oar');
        UPDATE orders SET item = 'line' WHERE id = 2;
        UPDATE orders SET id = 5 WHERE id = 1;
        DELETE FROM orders WHERE id = 3""")
    changes = erp.changes("orders", 8)
    assert brief(changes, "id", "item") == [
        *[("r", 1, "chain"), ("r", 2, "rope"), ("r", 3, "buoy"), ("c", 4, "oar")],
        *[("u", 2, "line"), ("d", 1, None), ("c", 5, "chain"), ("d", 3, None)],
    ]
    assert brief(erp.changes("ids", 8), "ID") == brief(changes, "id")
    assert len(erp.slots()) == 1


def test_a_table_and_a_column_are_added_later(erp):
    erp.sql("""
        CREATE TABLE orders (id int PRIMARY KEY);
        CREATE TABLE later (id int PRIMARY KEY);
        INSERT INTO later VALUES (1)""")
    streams = erp.scan()
    erp.apply(*streams.values(), erp.source("orders"))
    erp.wait(lambda: erp.snapshots, "the snapshot")
    erp.sql("ALTER TABLE orders ADD note text; INSERT INTO orders VALUES (1, 'unseen')")
    erp.changes("orders", 1)
    erp.apply(erp.scan()["orders"])
    erp.stop_source()

    # It has written before the table is published, so only a snapshot that waits can see it.
    with psycopg.connect(erp.server.url(erp.client.info.dbname)) as open_one:
        open_one.execute("INSERT INTO later VALUES (2)")
        erp.sql("INSERT INTO orders VALUES (2, 'seen')")
        erp.apply(erp.source("orders", "later"))
        erp.wait(lambda: "the snapshot waits for" in erp.service.log, "the warning")
    erp.changes("later", 2)
    erp.sql("UPDATE later SET id = 3 WHERE id = 2")
    assert brief(erp.changes("later", 4), "id") == [("r", 1), ("r", 2), ("d", 2), ("c", 3)]
    assert brief(erp.changes("orders", 2), "id", "note") == [("c", 1, None), ("c", 2, "seen")]


def test_an_update_has_the_large_value_that_it_has_not_changed(erp):
    text = secrets.token_hex(20_000)
    for name, identity in [("by_key", "DEFAULT"), ("in_full", "FULL")]:
        erp.sql(f"""
            CREATE TABLE {name} (id int PRIMARY KEY, n int, body text);
            ALTER TABLE {name} REPLICA IDENTITY {identity};
            INSERT INTO {name} VALUES (1, 0, '{text}'), (2, 0, '{text}')""")
    erp.follow()
    for name in ["by_key", "in_full"]:
        erp.sql(f"""
            UPDATE {name} SET n = 1;
            UPDATE {name} SET body = 'x' || body, id = 3 WHERE id = 1;
            UPDATE {name} SET n = 2 WHERE id = 3;
            DELETE FROM {name} WHERE id = 2""")
    last = [("d", 1), ("c", 3), ("u", 3), ("d", 2)]
    by_key, in_full = erp.changes("by_key", 8)[2:], erp.changes("in_full", 8)[2:]
    assert brief(by_key, "id") == brief(in_full, "id") == [("u", 1), ("u", 2), *last]
    bodies = [text, text, text, f"x{text}", f"x{text}", text]
    assert [body for _, body in brief(in_full, "body")] == bodies
    # Those rows were gone by the time that their values could be looked up.
    assert [body for _, body in brief(by_key, "body")] == [None] * 3 + bodies[3:5] + [None]
    assert "REPLICA IDENTITY FULL" in erp.service.log


@pytest.mark.postgres
def test_partitions_are_one_table_and_a_truncate_or_a_drop_deletes_their_rows(erp):
    erp.sql("""
        CREATE TABLE trips (id int, year int, PRIMARY KEY (id, year)) PARTITION BY LIST (year);
        CREATE TABLE trips_25 PARTITION OF trips FOR VALUES IN (25);
        CREATE TABLE trips_26 (year int NOT NULL, id int NOT NULL);
        ALTER TABLE trips ATTACH PARTITION trips_26 FOR VALUES IN (26);
        INSERT INTO trips VALUES (1, 25), (2, 25), (3, 26)""")
    erp.follow()
    has_the_trips_after(erp, "UPDATE trips SET year = 26 WHERE id = 1", 5)
    has_the_trips_after(erp, "TRUNCATE trips_26; INSERT INTO trips VALUES (3, 26)", 8)
    has_the_trips_after(
        erp,
        """DROP TABLE trips_25;
        CREATE TABLE trips_new (id int NOT NULL, year int NOT NULL);
        INSERT INTO trips_new VALUES (2, 25), (4, 27);
        ALTER TABLE trips ATTACH PARTITION trips_new DEFAULT;
        INSERT INTO trips VALUES (5, 28)""",
        12,
    )
    has_the_trips_after(erp, "TRUNCATE trips", 16)


def test_a_transaction_larger_than_the_plugins_memory_outlasts_a_kill(erp):
    erp.sql("CREATE TABLE wide (id int PRIMARY KEY, body text)")
    erp.service.stop()
    erp.service.flags += ("--max-step-memory-mb=16",)
    erp.service.start()
    erp.follow()
    rows, width = 4_000, 10_000
    assert rows * width > 2 * 16 * MIB
    erp.sql(f"INSERT INTO wide SELECT n, repeat('x', {width}) FROM generate_series(1, {rows}) n")
    until(lambda: erp.count("wide"), "the first changes")
    erp.service.crash_and_restart(blames_tasks=False)
    erp.sql("TRUNCATE wide")
    changes = erp.changes("wide", 2 * rows)
    assert brief(changes[:rows], "id") == [("c", number) for number in range(1, rows + 1)]
    assert replay(changes) == {}


def test_a_table_of_many_empty_columns_stays_within_the_values_of_one_write(erp):
    columns, rows = 1500, 7000
    assert 2 * columns * rows > 20_000_000
    empty = ", ".join(f"c{number} int" for number in range(columns))
    erp.sql(f"CREATE TABLE sparse (id int PRIMARY KEY, {empty})")
    erp.sql(f"INSERT INTO sparse (id) SELECT generate_series(1, {rows})")
    erp.follow()
    erp.wait(lambda: erp.count("sparse") == rows, "every row")


def test_only_changes_are_read_and_a_truncate_is_skipped_if_the_user_says_so(erp):
    erp.sql("CREATE TABLE orders (id int PRIMARY KEY); INSERT INTO orders VALUES (1)")
    properties = {"scan.startup.mode": "latest-offset", "truncate.handling.mode": "skip"}
    erp.apply(*erp.scan().values(), erp.source("orders", **properties))
    erp.wait(lambda: erp.slots("active AND confirmed_flush_lsn IS NOT NULL") == [True], "the slot")
    erp.sql("INSERT INTO orders VALUES (2); TRUNCATE orders; INSERT INTO orders VALUES (3)")
    assert brief(erp.changes("orders", 2), "id") == [("c", 2), ("c", 3)]
    assert "its rows stay on `orders`" in erp.service.log


def test_a_row_that_does_not_fit_is_named_and_may_be_set_aside(erp):
    erp.sql("CREATE TABLE prices (id int PRIMARY KEY, price numeric(5, 2), body text)")
    erp.follow()
    erp.sql("""
        INSERT INTO prices VALUES (7, 'NaN', ''), (8, 1, repeat('x', 33 << 20)), (9, 2, '')""")
    # Either may come first, as the host tells of a misfit only once the poll has ended.
    assert re.search('`prices`, with the key {"id":7}|public.prices with the key 8', erp.error())
    erp.stop_source()
    erp.apply(erp.source("prices", **{"parse-error-policy": "IGNORE"}))
    assert brief(erp.changes("prices", 1), "id") == [("c", 9)]
    not_a_number, too_large = erp.read("prices", "--set-aside")
    assert (not_a_number["field"], "with the key 8: it has over 32 MiB" in too_large["cause"]) == (
        "after.price",
        True,
    )
    assert 'of `prices`, with the key {"id":7}' in not_a_number["place"]
