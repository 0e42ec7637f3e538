"""The `mysql-cdc` source, against MySQL and MariaDB. It is one file so that each starts once."""

from concurrent.futures import ThreadPoolExecutor
from threading import Event
from uuid import uuid4

import pytest

from support.capture import CHUNK_SIZE, reading, run_database
from support.changes import brief, has_the_trips_after, replay
from support.databases import Tripwire
from support.manual import Reader, opening
from support.mysql_cdc import Captured, set_types
from support.mysql_types import AS_SELECTED, MARIADB, MYSQL, SHARED
from support.processes import LOOPBACK
from support.service import MIB, until

only_mysql = pytest.mark.parametrize("server", ["mysql"], indirect=True)
only_mariadb = pytest.mark.parametrize("server", ["mariadb"], indirect=True)


@pytest.fixture(scope="module")
def servers(tmp_path_factory):
    flags = ["--default-time-zone=-08:00", "--sync-binlog=0", "--innodb-flush-log-at-trx-commit=0"]
    folder = tmp_path_factory.mktemp("binlogs")
    with (
        run_database("mysql", folder / "mysql", *flags) as mysql,
        run_database("mariadb", folder / "mariadb", *flags) as mariadb,
    ):
        yield {"mysql": mysql, "mariadb": mariadb}


@pytest.fixture(params=["mysql", "mariadb"])
def server(servers, request):
    return servers[request.param]


@pytest.fixture
def erp(server, stepwell, serve):
    database = server.another()
    stepwell.allowed.append(database.address)
    with database.connect() as session:
        yield Captured(serve(), database, session)


def test_every_type_is_the_same_from_the_snapshot_and_from_the_log(erp):
    types = SHARED + (MARIADB if erp.is_mariadb else MYSQL)
    types = {f"c{number}": each for number, each in enumerate(types)}
    columns = ", ".join(f"{name} {each.column}" for name, each in types.items())
    erp.sql(f"""
        SET sql_mode = 'ALLOW_INVALID_DATES', time_zone = '+05:30';
        CREATE TABLE every (id int PRIMARY KEY, {columns})""")
    nulls = {
        name: ("DEFAULT", 7 if "AS" in each.column.split() else None)
        for name, each in types.items()
    }
    rows = [
        {name: [*each.values.items(), *[nulls[name]] * 3][row] for name, each in types.items()}
        for row in range(4)
    ]

    def insert(first):
        for number, row in enumerate(rows, first):
            values = ", ".join(expression for expression, _ in row.values())
            erp.sql(f"INSERT INTO every (id, {', '.join(types)}) VALUES ({number}, {values})")

    insert(0)
    streams = erp.scan()
    set_types(streams["every"], **{name: each.field for name, each in types.items() if each.field})
    erp.follow(streams)
    insert(4)
    with erp.setting(binlog_row_metadata="FULL"):
        insert(8)
    erp.sql("DELETE FROM every WHERE id > 7")
    wrong = []
    for change in erp.changes("every", 16):
        row = change["after"] or change["before"]
        for name, (_, value) in rows[row["id"] % 4].items():
            if value is AS_SELECTED:
                [(value,)] = erp.sql(f"SELECT {name} FROM every WHERE id = {row['id'] % 4}")
            if row[name] != value:
                wrong.append(
                    (row["id"], types[name].column[:40], str(row[name])[:300], str(value)[:300])
                )
    assert not wrong, "\n".join(map(str, wrong))


def test_many_tables_share_one_reader_and_one_is_added_later(erp):
    erp.sql("""
        CREATE TABLE orders (id int PRIMARY KEY, item text NOT NULL);
        CREATE TABLE later (id int NOT NULL, UNIQUE (id));
        CREATE TABLE `Odd ``é's` (id varchar(9), `Part` int, PRIMARY KEY (`Part`, id));
        CREATE TABLE keyless (id int);
        INSERT INTO orders VALUES (2, 'rope'), (1, 'chain'), (3, 'buoy');
        INSERT INTO `Odd ``é's` VALUES ('it''s', 1), ('a\\\\b', 1), ('a', 2)""")
    streams = erp.scan(**{CHUNK_SIZE: "1", "server-id": "5400-5404"})
    (odd,) = set(streams) - {"orders", "later"}
    erp.follow({name: streams[name] for name in ["orders", odd]})
    erp.sql("""
        BEGIN; INSERT INTO orders VALUES (9, 'never'); ROLLBACK;
        BEGIN; INSERT INTO orders VALUES (4, 'oar'); INSERT INTO later VALUES (1); COMMIT;
        UPDATE orders SET item = 'line' WHERE id = 2;
        UPDATE orders SET id = 5 WHERE id = 1;
        SET binlog_row_image = MINIMAL; DELETE FROM orders WHERE id = 3;
        SET binlog_row_image = FULL; TRUNCATE `Odd ``é's`""")
    changes = erp.changes("orders", 8)
    assert brief(changes, "id", "item") == [
        *[("r", 1, "chain"), ("r", 2, "rope"), ("r", 3, "buoy"), ("c", 4, "oar")],
        *[("u", 2, "line"), ("d", 1, "chain"), ("c", 5, "chain"), ("d", 3, None)],
    ]
    assert changes[4]["before"] == {"id": 2, "item": "rope"}
    changes = erp.changes(odd, 6)
    assert brief(changes[:3]) == [("r", "a\\b"), ("r", "it's"), ("r", "a")]
    assert replay(changes, "Part", "id") == {}

    erp.stop("source")
    erp.sql("INSERT INTO later VALUES (2); INSERT INTO orders VALUES (6, 'net')")
    erp.follow(streams)
    erp.sql("DELETE FROM later WHERE id = 1")
    assert brief(erp.changes("later", 3)) == [("r", 1), ("r", 2), ("d", 1)]
    assert brief(erp.changes("orders", 9))[-1] == ("c", 6)
    readers = "SELECT 1 FROM information_schema.processlist WHERE command LIKE 'Binlog Dump%'"
    erp.wait(lambda: len(erp.sql(f"FLUSH BINARY LOGS; {readers}")) == 1, "one reader")
    erp.wait(lambda: erp.status("source")["metrics"]["lag_ms"] == 0, "no lag")


def test_columns_change_many_times_while_the_source_is_stopped(erp):
    erp.sql("CREATE TABLE t (id int PRIMARY KEY, a int, b int); INSERT INTO t VALUES (1, 1, 2)")
    streams = erp.scan()
    set_types(streams["t"], a="BIGINT", größe="STRING", state="STRING")
    erp.follow(streams)
    with erp.stopped():
        erp.sql("""
            ALTER TABLE t MODIFY b int FIRST, ADD INDEX (a); INSERT INTO t VALUES (2, 2, 1);
            ALTER TABLE t CHANGE a b int, CHANGE b a int unsigned;
            INSERT INTO t VALUES (4000000000, 3, 2)""")
        latin = "ALTER TABLE t ADD größe text AFTER a, ADD state enum('é', 'x'), CHARSET latin1"
        erp.sql("SET NAMES latin1")
        erp.cursor.execute(latin.encode("latin1"))
        erp.sql("""
            SET NAMES utf8mb4; INSERT INTO t VALUES (1, 'é', 4, 2, 'é');
            ALTER TABLE t DROP b, MODIFY state enum('x', 'é'), CONVERT TO CHARACTER SET utf8mb4;
            INSERT INTO t VALUES (1, 'é', 5, 'é')""")
    assert brief(erp.changes("t", 5), "id", "a", "b", "größe", "state") == [
        *[("r", 1, 1, 2, None, None), ("c", 2, 1, 2, None, None)],
        *[("c", 3, 4000000000, 2, None, None), ("c", 4, 1, 2, "é", "é")],
        ("c", 5, 1, None, "é", "é"),
    ]

    erp.sql("SET sql_log_bin = 0; ALTER TABLE t ADD b int FIRST; SET sql_log_bin = 1")
    with erp.setting(binlog_row_metadata="FULL"):
        erp.sql("INSERT INTO t (id, b) VALUES (6, 2)")
    erp.sql("INSERT INTO t (id, b) VALUES (7, 2)")
    assert "binlog_row_metadata = FULL" in erp.error()
    assert brief(erp.read("t")[5:], "id", "b") == [("c", 6, 2)]


def test_a_table_is_read_again_if_its_rows_change_without_events(erp):
    erp.sql("""
        CREATE TABLE trips (id int, year int, PRIMARY KEY (id, year)) PARTITION BY LIST (year)
            (PARTITION p25 VALUES IN (25), PARTITION p26 VALUES IN (26));
        INSERT INTO trips VALUES (1, 25), (2, 25), (3, 26)""")
    erp.follow()
    has_the_trips_after(erp, "UPDATE trips SET year = 26 WHERE id = 1", 5)
    has_the_trips_after(erp, "ALTER TABLE trips DROP PARTITION p25", 10)
    has_the_trips_after(
        erp,
        """CREATE TABLE ghost (year int, id int, PRIMARY KEY (id, year));
        INSERT INTO ghost VALUES (27, 4);
        RENAME TABLE trips TO old, ghost TO trips""",
        13,
    )
    has_the_trips_after(erp, "INSERT INTO trips VALUES (28, 5); DELETE FROM old", 14)
    if erp.is_mariadb:
        erp.sql("CREATE TABLE plain (id int) ENGINE = MyISAM")
        has_the_trips_after(
            erp,
            """BEGIN; DELETE FROM trips WHERE id = 4; SAVEPOINT s; INSERT INTO plain VALUES (1);
            INSERT INTO trips VALUES (29, 6); ROLLBACK TO s; COMMIT""",
            19,
        )
    count = erp.count("trips")
    erp.sql("DROP TABLE trips")
    assert f"there is no table {erp.database.name}.trips" in erp.error()
    assert erp.count("trips") == count


def test_a_snapshot_goes_on_after_a_kill_in_the_servers_order_of_keys(erp):
    erp.sql("""
        CREATE TABLE t (
            size enum('small', 'large'), name varchar(9) COLLATE latin1_german2_ci, at time(1),
            n int, PRIMARY KEY (size, name, at));
        INSERT INTO t SELECT size, name, at, 0 FROM
            (SELECT 'small' size UNION SELECT 'large') sizes,
            (SELECT 'a' name UNION SELECT 'Öl' UNION SELECT 'Z') names,
            (SELECT '-2:00:00' at UNION SELECT '99:00:00' UNION SELECT '100:00:00') times""")
    streams = erp.scan(**{CHUNK_SIZE: "4"})
    with Tripwire(erp.database.server.port) as wire:
        erp.service.stop()
        erp.service.stepwell.allowed.append(wire.address)
        erp.service.start()
        erp.source["spec"]["properties"] |= {"port": str(wire.port), "tls.mode": "off"}
        wire.arm(b"X'5A'", arrives=False)
        erp.apply(streams["t"], reading(erp.source))
        wire.wait()
        erp.wait(lambda: erp.count("t") == 8, "two chunks")
        # The snapshot's transaction is open, and holds no lock between its chunks.
        erp.sql("SET lock_wait_timeout = 60; ALTER TABLE t COMMENT 'altered'")
        erp.service.kill()
        erp.sql("""
            UPDATE t SET n = 1; ALTER TABLE t MODIFY n int FIRST;
            DELETE FROM t WHERE at < 0; UPDATE t SET name = 'zz' WHERE name = 'a'""")
        erp.service.start()
        erp.wait(lambda: erp.snapshots, "the snapshot")
        erp.sql("UPDATE t SET n = 2")
        # Eight rows are read before, and the changes to only those follow the other nine.
        rows = replay(erp.changes("t", 8 + 9 + 8 + 3 + 2 + 12), "size", "name", "at")
    assert sorted(rows) == sorted(erp.sql("SELECT size, name, CAST(at AS char) FROM t"))


@only_mysql
def test_a_snapshot_of_a_server_that_is_never_quiet_takes_no_lock(erp):
    erp.sql("""
        CREATE TABLE t (id varchar(9) COLLATE latin1_bin PRIMARY KEY, n int);
        INSERT INTO t VALUES ('a', 0), ('é', 0), ('held', 0)""")
    streams, done = erp.scan(), Event()

    def count_up(key):
        with erp.database.connect() as session:
            while not done.is_set():
                session.query(f"UPDATE t SET n = n + 1 WHERE id = '{key}'")

    with erp.database.connect() as open_one, ThreadPoolExecutor() as pool:
        # It would keep out any lock, and with its GTID it looks like a commit that never ends.
        open_one.query("SET gtid_next = 'bbbbbbbb-0000-0000-0000-000000000001:1'")
        open_one.begin()
        open_one.query("UPDATE t SET n = 1 WHERE id = 'held'")
        writers = [pool.submit(count_up, key) for key in "aé"]
        try:
            erp.follow(streams)
        finally:
            done.set()
        assert [writer.result() for writer in writers] == [None, None]
        open_one.commit()
    last = dict(erp.sql("SELECT id, n FROM t"))
    erp.wait(lambda: {row["id"]: row["n"] for row in replay(erp.read("t")).values()} == last, "all")
    for key, final in last.items():
        counts = [n for _, id, n in brief(erp.read("t"), "id", "n") if id == key]
        assert counts == list(range(counts[0], final + 1))


def test_what_a_foreign_key_deletes_is_captured_or_else_named_by_check(erp):
    erp.sql("""
        CREATE TABLE ships (id int PRIMARY KEY);
        CREATE TABLE crew (
            id int PRIMARY KEY, FOREIGN KEY (id) REFERENCES ships (id) ON DELETE CASCADE);
        INSERT INTO ships VALUES (1); INSERT INTO crew VALUES (1)""")
    erp.follow()
    erp.sql("DELETE FROM ships")
    if erp.is_mariadb:
        (problem,) = erp.problems()
        assert "crew that a foreign key's CASCADE" in problem["cause"]
    else:
        assert (erp.problems(), brief(erp.changes("crew", 2))) == ([], [("r", 1), ("d", 1)])


def test_gtids_of_other_servers_xa_and_compression_outlast_a_restart(erp):
    erp.sql("CREATE TABLE t (id int PRIMARY KEY, body mediumtext)")
    with erp.database.connect() as early:
        for statement in [
            "XA START 'e'",
            "INSERT INTO t VALUES (1, '')",
            "XA END 'e'",
            "XA PREPARE 'e'",
        ]:
            early.query(statement)
        erp.follow()
        early.query("XA COMMIT 'e'")
    assert brief(erp.changes("t", 1)) == [("r", 1)]
    if erp.is_mariadb:
        origins = ["gtid_domain_id = 7", "server_id = 9", "gtid_domain_id = 0"]
        compression = {"log_bin_compress": 1, "log_bin_compress_min_len": 10}
        compression["binlog_alter_two_phase"] = 1
    else:
        # Tests share the server, which passes over a GTID that it has had.
        other = uuid4()
        origins = [
            f"gtid_next = '{each}'" for each in [f"{other}:7", f"{other}:x:300", "AUTOMATIC:y"]
        ]
        compression = {"binlog_transaction_compression": 1}
    for number, origin in enumerate(origins, 2):
        erp.sql(f"SET {origin}; INSERT INTO t VALUES ({number}, '')")
    with erp.setting(**compression):
        erp.database.run(
            "ALTER TABLE t ADD n int FIRST",
            "INSERT INTO t VALUES (0, 5, REPEAT('a', 300000))",
            "XA START 'one'",
            "UPDATE t SET n = 1 WHERE id = 5",
            "XA END 'one'",
            "XA COMMIT 'one' ONE PHASE",
        )
    for number, xid in [(6, "'kept', 'é', 3"), (7, "'undone'")]:
        insert = f"INSERT INTO t (id) VALUES ({number})"
        erp.database.run(f"XA START {xid}", insert, f"XA END {xid}", f"XA PREPARE {xid}")
    erp.sql("INSERT INTO t (id) VALUES (8)")
    erp.changes("t", 7)
    with erp.stopped():
        erp.sql("XA ROLLBACK 'undone'; XA COMMIT 'kept', 'é', 3; DELETE FROM t WHERE id = 6")
    changes = erp.changes("t", 9)
    assert brief(changes[1:]) == [*zip("ccccuccd", [2, 3, 4, 5, 5, 8, 6, 6], strict=True)]
    assert changes[5]["after"] == {"id": 5, "body": "a" * 300000}


@only_mysql
def test_a_change_without_its_whole_row_stops_the_source_after_those_before_it(erp):
    erp.sql("CREATE TABLE t (id int PRIMARY KEY, n int, doc json); CREATE TABLE other (id int)")
    erp.sql("INSERT INTO t VALUES (1, 0, JSON_OBJECT('a', 1, 'pad', REPEAT('x', 99)))")
    streams = erp.scan()
    for count, (name, value, fix) in enumerate(
        [
            ("binlog_format", "STATEMENT", "binlog_format = ROW"),
            ("binlog_row_image", "MINIMAL", "binlog_row_image = FULL"),
            ("binlog_row_value_options", "PARTIAL_JSON", "binlog_row_value_options = ''"),
        ],
        1,
    ):
        erp.follow(streams)
        with erp.stopped():
            erp.database.run(f"SET {name} = {value}", "INSERT INTO other SELECT id FROM t")
            erp.sql("UPDATE t SET n = n + 1")
            erp.database.run(
                f"SET {name} = {value}", f"UPDATE t SET doc = JSON_SET(doc, '$.a', -{count})"
            )
        assert erp.error().startswith("UnreadableChange")
        assert fix in erp.error()
        assert erp.count("t") == 2 * count
        erp.stop("source")
        erp.act("reset-state", "source")


def test_a_purge_does_no_harm_to_idle_tables_and_stops_a_source_that_is_behind(erp):
    def purge():
        newest = erp.sql("FLUSH BINARY LOGS; SHOW BINARY LOGS")[-1][0]
        only_one = f"PURGE BINARY LOGS TO '{newest}'; SHOW BINARY LOGS"
        until(lambda: len(erp.sql(only_one)) == 1, "the purge")

    erp.sql("CREATE TABLE t (id int PRIMARY KEY); INSERT INTO t VALUES (1)")
    streams = erp.scan(**{"scan.startup.mode": "latest-offset"})
    erp.apply(streams["t"], reading(erp.source))
    erp.wait(lambda: erp.status("source")["metrics"].get("lag_ms") == 0, "the log")
    erp.sql("INSERT INTO t VALUES (2)")
    erp.changes("t", 1)
    erp.sql("CREATE TABLE busy (id int); INSERT INTO busy VALUES (1)")
    purge()
    until(lambda: not erp.problems(), "the stored position to pass the other table's changes")
    with erp.stopped():
        erp.sql("INSERT INTO t VALUES (3)")
    assert brief(erp.changes("t", 2)) == [("c", 2), ("c", 3)]
    with erp.stopped():
        erp.sql("INSERT INTO t VALUES (4)")
        purge()
        erp.sql("INSERT INTO t VALUES (5)")
        assert "has purged" in erp.problems()[0]["cause"]
    assert erp.error().startswith("LogLost: the server has purged")
    assert erp.count("t") == 2


@only_mariadb
def test_a_transaction_larger_than_the_plugins_memory_outlasts_a_kill(erp):
    erp.sql("CREATE TABLE wide (id int PRIMARY KEY, body text)")
    erp.service.stop()
    erp.service.flags += ("--max-step-memory-mb=16",)
    erp.service.start()
    erp.follow()
    rows, width = 2_500, 10_000
    assert rows * width > 16 * MIB
    erp.sql(f"INSERT INTO wide SELECT seq, REPEAT('x', {width}) FROM seq_1_to_{rows}")
    erp.wait(lambda: erp.count("wide"), "the first rows")
    erp.service.crash_and_restart(blames_tasks=False)
    erp.sql("DELETE FROM wide WHERE id = 1")
    assert brief(erp.changes("wide", rows + 1)) == [*(("c", n + 1) for n in range(rows)), ("d", 1)]


def test_check_gives_statements_that_mend_what_it_finds(erp):
    erp.sql("""
        CREATE TABLE plain (id int PRIMARY KEY) ENGINE = MyISAM;
        CREATE TABLE keyless (id int PRIMARY KEY);
        CREATE TABLE moods (id int PRIMARY KEY, mood enum('😀'));
        INSERT INTO moods VALUES (1, 1)""")
    streams, user = erp.scan(), erp.database.name
    erp.sql(f"""
        ALTER TABLE keyless DROP PRIMARY KEY;
        CREATE USER {user} IDENTIFIED BY '{erp.database.server.password}'""")
    erp.source["spec"]["properties"]["username"] = user
    erp.apply(*streams.values(), reading(erp.source, active=False))
    ran = []
    with erp.setting(
        binlog_format="MIXED", binlog_row_image="MINIMAL", binlog_row_metadata="MINIMAL"
    ):
        while problems := erp.problems():
            for problem in problems:
                statement = problem["fix"].partition("run ")[2].partition(", ")[0]
                assert statement not in ran, problem
                erp.sql(statement.replace("PERSIST", "GLOBAL"))
                ran.append(statement)
        erp.follow(streams)
        erp.sql("INSERT INTO moods VALUES (2, 1)")
        assert brief(erp.changes("moods", 2), "mood") == [("r", "😀"), ("c", "😀")]
    needed = ["binlog_format", "binlog_row_image", "binlog_row_metadata", "CLIENT", "SLAVE"]
    needed += ["SELECT", "InnoDB", "PRIMARY KEY"]
    assert [word for word in needed if word not in " ".join(ran)] == []


@only_mariadb
def test_a_stricter_ssl_mode_is_not_ignored(erp):
    erp.sql("CREATE TABLE t (id int PRIMARY KEY)")
    streams = erp.scan(**{"ssl-mode": "REQUIRED"})
    erp.source["spec"]["properties"]["ssl-mode"] = "VERIFY_IDENTITY"
    erp.apply(streams["t"], erp.source)
    assert "certificate" in erp.problems()[0]["cause"]
    erp.source["spec"]["properties"]["ssl-mode"] = "STRICT"
    assert "there is no such `ssl-mode`" in erp.refuses(erp.source)[1]


@only_mariadb
def test_the_opening_example_of_the_page(server, stepwell):
    server.run(
        "CREATE TABLE erp.berths (id int unsigned PRIMARY KEY, ship text, since date)",
        "SET sql_mode = ''",
        "INSERT INTO erp.berths VALUES (1, 'Alma', '0000-00-00')",
    )
    stepwell.env["MYSQL_PWD"] = server.server.password
    with Reader(stepwell) as reader:
        reader.addresses |= {"db.example": LOOPBACK, "3306": str(server.server.port)}
        reader.follow(opening("docs/mysql-cdc.md"))
