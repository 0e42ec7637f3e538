"""What `postgres-cdc` needs of a server, what it makes there, and what it does without them."""

import re

import psycopg
import pytest

from support.postgres_cdc import captured
from support.service import until
from support.streams import stream

pytestmark = pytest.mark.any_database

ORDERS = "CREATE TABLE orders (id int PRIMARY KEY)"
KEYED = {"fields": {"id": "INT NOT NULL"}, "key": ["id"]}


def statement_of(problem):
    return re.search("run `(.*?)`", problem["fix"])[1]


def test_the_statements_that_a_check_names_make_the_source_run(erp):
    user = erp.client.info.dbname
    erp.sql(f"""
        CREATE USER {user} PASSWORD '{erp.server.password}';
        CREATE UNLOGGED TABLE orders (id int NOT NULL);
        ALTER TABLE orders REPLICA IDENTITY NOTHING, ENABLE ROW LEVEL SECURITY;
        INSERT INTO orders VALUES (1)""")
    properties = {"username": user, "publication.name": "Our's"}
    erp.apply(stream("orders", **KEYED), erp.source("orders", active=False, **properties))
    statements = []
    while (problems := erp.problems()) and len(statements) < 10:
        statements.append(statement_of(problems[0]))
        erp.sql(statements[-1])
    assert statements == [
        f"ALTER ROLE {user} REPLICATION",
        "ALTER TABLE public.orders SET LOGGED",
        'ALTER TABLE public.orders ADD PRIMARY KEY ("id")',
        "ALTER TABLE public.orders REPLICA IDENTITY FULL",
        f"GRANT SELECT ON public.orders TO {user}",
        f"ALTER ROLE {user} BYPASSRLS",
        """CREATE PUBLICATION "Our's" FOR TABLE ONLY public.orders""",
    ]
    assert erp.slots() == []
    erp.act("activate", "erp")
    erp.changes("orders", 1)
    erp.sql("DELETE FROM orders")
    erp.changes("orders", 2)

    erp.sql("""ALTER PUBLICATION "Our's" DROP TABLE orders""")
    assert "does not have public.orders" in erp.error()


def test_a_server_without_a_logical_log_and_a_missing_table_are_named(postgres, stepwell, serve):
    with captured(postgres, stepwell, serve) as erp:
        erp.apply(stream("orders", **KEYED), erp.source("orders"))
        level, senders, table = erp.problems()
        assert statement_of(level) == "ALTER SYSTEM SET wal_level = logical"
        assert statement_of(senders) == "ALTER SYSTEM SET max_wal_senders = 10"
        assert "there is no table public.orders" in table["cause"]
        assert "`wal_level` is minimal" in erp.error()
        assert (
            "not a change stream"
            in erp.refuses(stream("plain"), erp.source("plain", active=False))[1]
        )


@pytest.mark.postgres
def test_the_slot_moves_on_while_its_tables_are_idle_and_goes_with_the_connection(erp):
    erp.sql(ORDERS)
    erp.follow()
    erp.sql("CREATE TABLE other AS SELECT generate_series(1, 1000)")
    (end,) = erp.sql("SELECT pg_current_wal_lsn()").fetchone()
    erp.wait(lambda: erp.slots(f"confirmed_flush_lsn >= '{end}'") == [True], "the slot to move")
    metrics = {"records": 0, "set_aside": 0, "lag": 0, "lag_ms": 0, "lag_bytes": 0}
    erp.wait(lambda: erp.status("erp")["metrics"] == metrics, "no lag")

    # A snapshot that has to wait holds the log back.
    erp.stop_source()
    erp.sql("CREATE TABLE later (id int PRIMARY KEY)")
    with erp.client.transaction():
        erp.sql("INSERT INTO later SELECT generate_series(1, 3)")
        with psycopg.connect(erp.server.url("postgres")) as other:
            other.execute(
                "SELECT txid_current(), pg_logical_emit_message(true, '', repeat('x', 200000))"
            )
        erp.apply(stream("later", **KEYED), erp.source("orders", "later"))
        erp.wait(lambda: erp.status("erp")["metrics"]["lag_bytes"] > 100_000, "a lag")
        assert erp.service.metric("stepwell_connection_lag_bytes", stream="orders") > 100_000
    erp.changes("later", 3)

    erp.stop_source()
    deleted = erp.service.stepwell("connection", "delete", "erp")
    assert deleted.code == 0, deleted.output
    assert (erp.slots(), erp.sql("SELECT FROM pg_publication").fetchall()) == ([], [])


@pytest.mark.parametrize(
    ("loss", "cause"),
    [
        ("SELECT pg_drop_replication_slot('{slot}')", "is gone"),
        (
            "SELECT pg_replication_slot_advance('{slot}', pg_current_wal_lsn())",
            "is past the stored",
        ),
        ("DROP PUBLICATION {slot}", "so changes may have been missed"),
        (None, "max_slot_wal_keep_size"),
    ],
)
def test_a_lost_slot_stops_the_source_until_it_is_reset(erp, loss, cause):
    erp.sql(ORDERS)
    erp.follow()
    erp.stop_source()
    erp.sql("INSERT INTO orders VALUES (1)")
    if loss:
        erp.sql(loss.format(slot=erp.slots()[0]))
    else:
        erp.sql("ALTER SYSTEM SET max_slot_wal_keep_size = 0")
        erp.sql("SELECT pg_reload_conf()")
        moves_on = "SELECT pg_logical_emit_message(false, '', ''), pg_switch_wal(); CHECKPOINT"
        until(lambda: erp.sql(moves_on) and erp.slots("wal_status") == ["lost"], "the loss")
        erp.sql("ALTER SYSTEM RESET max_slot_wal_keep_size")
        erp.sql("SELECT pg_reload_conf()")
    erp.act("activate", "erp")
    message = erp.error()
    assert cause in message
    assert "reset-state" in message
    assert cause in erp.problems()[0]["cause"]
    assert erp.count("orders") == 0

    erp.stop_source()
    erp.act("activate", "erp", force=True)
    assert erp.changes("orders", 1)[0]["op"] == "r"
    assert len(erp.slots()) == 1
