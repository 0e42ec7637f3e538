"""The `postgres` and `mysql` sinks, against PostgreSQL, MySQL and MariaDB."""

import contextlib
import json
import re
from datetime import datetime, time, timedelta

import pytest

from support import every_type, table_values
from support.databases import Tripwire
from support.manual import Reader, opening
from support.postgres import run_postgres
from support.processes import LOOPBACK
from support.servers import Mariadb, Mysql
from support.service import pick, until
from support.streams import numbered, stream
from support.table_sinks import IGNORE, Sinks, Target

pytestmark = pytest.mark.any_database

# A sink must not depend on any of these defaults.
ODD_MYSQL = [
    "--sql-mode=NO_BACKSLASH_ESCAPES,ANSI_QUOTES",
    "--default-time-zone=-08:00",
    "--default-storage-engine=MyISAM",
    "--max-allowed-packet=64K",
    "--innodb-flush-log-at-trx-commit=0",
]
ODD_POSTGRES = ["--TimeZone=Asia/Tokyo", "--default_transaction_isolation=serializable"]
COMMIT = b"skip_ahead = FALSE"
KEYED = {"id": "INT NOT NULL", "code": "STRING"}


def on(*kinds):
    return pytest.mark.parametrize("target", kinds, indirect=True)


@pytest.fixture(scope="module")
def servers(tmp_path_factory):
    starters = {
        "postgres": lambda folder: run_postgres(folder, *ODD_POSTGRES, auth="password"),
        "mysql": lambda folder: Mysql(folder, flags=ODD_MYSQL),
        "mariadb": lambda folder: Mariadb(folder, flags=ODD_MYSQL),
    }
    started = {}
    with contextlib.ExitStack() as running:

        def server(kind):
            if kind not in started:
                started[kind] = running.enter_context(starters[kind](tmp_path_factory.mktemp(kind)))
            return started[kind]

        yield server


@pytest.fixture(params=["postgres", "mysql", "mariadb"])
def target(servers, request):
    target = Target(request.param, servers(request.param))
    with target.client:
        yield target


@pytest.fixture
def sinks(target, stepwell, serve):
    with Tripwire(target.server.port) as wire:
        stepwell.allowed.append(wire.address)
        yield Sinks(serve(), target, wire)


def put(number, code=None, was=None, **more):
    before = {"id": number if was is None else was}
    return {"op": "u", "before": before, "after": {"id": number, "code": code, **more}}


def delete(number):
    return {"op": "d", "before": {"id": number}}


def as_stored(value, name, target):
    """What the target's driver gives for one of `every_type.values`."""
    if value is None:
        return None
    if name in ("map", "multiset", "row"):
        return every_type.as_json(value)
    if target.is_postgres:
        # The driver takes 14 months for a year and 60 days.
        spans = {"months": timedelta(days=-425), "millis": timedelta(days=1, milliseconds=1)}
        return spans.get(name, value)
    if isinstance(value, time):
        return datetime.combine(datetime.min, value) - datetime.min
    return value.replace(tzinfo=None) if isinstance(value, datetime) else value


def test_every_type_goes_into_a_new_table_and_into_other_columns(sinks, target):
    cases = getattr(table_values, target.kind.upper())
    cases = {f"c{number:02}": case for number, case in enumerate(cases)}
    columns = ", ".join(f"{name} {case[2]}" for name, case in cases.items())
    types = table_values.POSTGRES_TYPES if target.is_postgres else []
    target.sql(*types, f"CREATE TABLE others ({columns}) {target.engine}")
    odd_name = "Every`\"type'; --"
    sinks.apply(
        stream("every", every_type.FIELDS),
        stream("others", {name: case[0] for name, case in cases.items()}),
        sinks.mapped({"every": odd_name, "others": None}),
    )
    # More than MySQL takes at a time.
    values = [every_type.values(number) for number in range(300)]
    sinks.deliver(map(every_type.as_json, values), "every")
    stored = target.records(odd_name.replace('"', '""'))
    for row, expected in zip(stored, values, strict=True):
        for name in ("array", "map", "multiset", "row"):
            row[name] = json.loads(row[name]) if isinstance(row[name], str) else row[name]
        assert row == {name: as_stored(value, name, target) for name, value in expected.items()}

    sinks.deliver([{name: case[1] for name, case in cases.items()}], "others")
    text = "text" if target.is_postgres else "char"
    (shown,) = target.rows("others", ", ".join(f"CAST({name} AS {text})" for name in cases))
    assert list(shown) == [case[3] for case in cases.values()]


def test_tables_follow_their_change_streams(sinks, target):
    identity = "GENERATED ALWAYS AS IDENTITY" if target.is_postgres else "AUTO_INCREMENT"
    target.sql(
        f"""CREATE TABLE readings (id int {identity} PRIMARY KEY, code varchar(9) UNIQUE,
            twice int GENERATED ALWAYS AS (depth * 2) STORED, depth int, own int DEFAULT 7)
            {target.engine}""",
        f"""CREATE TABLE strict (id int PRIMARY KEY, code varchar(9) NOT NULL UNIQUE)
            {target.engine}""",
    )
    pairs = {"Name": "STRING NOT NULL", "at": "TIMESTAMP_LTZ(3) NOT NULL"}
    sinks.apply(
        stream(fields=KEYED | {"DEPTH": "INT", "twice": "INT"}, key=["id"]),
        stream("strict", KEYED, key=["id"]),
        stream("pairs", pairs, key=list(pairs)),
        stream("latest", KEYED, key=["id"], type="APPEND"),
        sinks.mapped(dict.fromkeys(["readings", "strict", "pairs", "latest"])),
    )
    for name in ("readings", "strict"):
        sinks.deliver([put(number, f"c{number}") for number in range(7)], name)
    target.sql("UPDATE readings SET own = 8")
    target.end_other_sessions()
    direct_swap = [put(1, "c2"), put(2, "c1")]
    swap_in_steps = [put(3, "spare"), put(4, "c3"), put(3, "c4")]
    others = [delete(5), put(9, "c6", was=6), put(8, "gone"), delete(8), delete(77)]
    for name in ("readings", "strict"):
        sinks.deliver(direct_swap + swap_in_steps + others, name)
    sinks.deliver([put(0, "c0", DEPTH=2, twice=-1)])
    expected = [(0, "c0"), (1, "c2"), (2, "c1"), (3, "c4"), (4, "c3"), (9, "c6")]
    assert target.rows("strict") == target.rows(columns="id, code") == expected
    assert target.rows(columns="id, twice, own") == [
        (0, 4, 8),
        *[(number, None, 8) for number in (1, 2, 3, 4)],
        (9, None, 7),
    ]

    names = ["a", "A", "a ", table_values.HOSTILE, *map(str, range(250))]
    rows = [{"Name": name, "at": "2026-03-01T14:30:00.5Z"} for name in names]
    sinks.deliver([{"op": "c", "after": row} for row in rows], "pairs")
    sinks.deliver([{"op": "d", "before": row} for row in [rows[0], *rows[3:]]], "pairs")
    assert sorted(target.rows("pairs", '"Name"')) == [("A",), ("a ",)]
    sinks.deliver([{"id": 1, "code": "old"}, {"id": 1, "code": "new"}], "latest")
    assert target.rows("latest") == [(1, "new")]


def test_a_refused_row_is_named_or_set_aside_once(sinks, target):
    table = "CREATE TABLE readings (id int PRIMARY KEY, code varchar(3) UNIQUE, depth {} NOT NULL)"
    trigger = "CREATE TRIGGER unlucky BEFORE INSERT ON readings FOR EACH ROW"
    if target.is_postgres:
        target.sql(
            table.format("smallint"),
            """CREATE FUNCTION refuse() RETURNS trigger LANGUAGE plpgsql
               AS $$ BEGIN RAISE 'unlucky'; END $$""",
            f"{trigger} WHEN (new.id = 13) EXECUTE FUNCTION refuse()",
            "ALTER TABLE readings ADD FOREIGN KEY (depth) REFERENCES readings INITIALLY DEFERRED",
        )
    else:
        target.sql(
            table.format("int") + " ENGINE = InnoDB",
            f"""{trigger} IF new.id = 13
                THEN SIGNAL SQLSTATE '45000' SET MESSAGE_TEXT = 'unlucky'; END IF""",
            "ALTER TABLE readings ADD FOREIGN KEY (depth) REFERENCES readings (id)",
        )
    refused = [
        (put(2, "long", depth=1), r"column [`']code"),
        (put(3, "one", depth=1), r"(?i)duplicate .*one"),
        (put(4, depth="deep"), r"column `depth`.*deep"),
        (put(5), r"(?i)column ['\"]depth.*null"),
        (put(6, depth=99), r"foreign key"),
        (put(13, depth=1), r"unlucky"),
        (put(7, "\0" * 40_000, was=1, depth=7), r"NUL character|the server takes 65536"),
    ]
    sinks.apply(stream(fields=KEYED | {"depth": "STRING"}, key=["id"]), sinks.sink())
    sinks.put([put(1, "one", depth=1), *(change for change, _ in refused), put(20, depth=1)])
    assert re.search(r"offset 1, with the key \(2\), is refused by .*readings", sinks.failure())
    assert target.rows() == [(1, "one", 1)]

    sinks.stop()
    sinks.wire.arm(COMMIT, arrives=False)
    sinks.apply(sinks.sink(IGNORE))
    sinks.wire.wait()
    sinks.service.crash_and_restart(blames_tasks=False)
    sinks.wait_until_delivered()
    assert target.rows() == [(1, "one", 1), (20, None, 1)]
    causes = sorted(sinks.causes())
    for offset, (cause, (_, pattern)) in enumerate(zip(causes, refused, strict=True), 1):
        assert f"offset {offset}," in cause
        assert re.search(pattern, cause), cause


@on("mariadb")
def test_more_refused_rows_than_one_transaction_takes(sinks, target):
    target.sql("CREATE TABLE readings (id tinyint unsigned, message text) ENGINE = InnoDB")
    sinks.apply(stream(), sinks.sink(IGNORE))
    sinks.deliver(numbered([1, *range(-250, 0), 2]))
    assert (target.rows(columns="id"), len(sinks.causes())) == ([(1,), (2,)], 250)


def test_a_delete_does_not_cascade_to_rows_that_have_moved_before_it(sinks, target):
    target.sql(f"""CREATE TABLE readings (id int PRIMARY KEY, code int,
        FOREIGN KEY (code) REFERENCES readings (id) ON DELETE CASCADE) {target.engine}""")
    sinks.apply(stream(fields=KEYED, key=["id"]), sinks.sink())
    sinks.deliver([put(1), put(2, 1), put(3, 2)])
    sinks.deliver([put(2), delete(1), put(4), put(2, 4)])
    assert target.rows() == [(2, 4), (3, 2), (4, None)]


@on("mariadb")
def test_a_key_that_only_the_collation_takes_for_another_changes_no_row(sinks, target):
    target.sql("CREATE TABLE readings (id varchar(3) PRIMARY KEY, code text) ENGINE = InnoDB")
    sinks.apply(stream(fields=KEYED | {"id": "STRING NOT NULL"}, key=["id"]), sinks.sink(IGNORE))
    for change in [put("ü", "first"), put("Ü", "second"), delete("Ü"), put("b"), put("B", was="b")]:
        sinks.deliver([change])
    assert target.rows() == [("B", None), ("ü", "first")]
    assert ["Duplicate entry" in cause for cause in sinks.causes()] == [True]


@pytest.mark.kafka
@on("postgres", "mariadb")
def test_rows_are_appended_once_through_kills_and_the_positions_go_with_the_sink(sinks, target):
    # In Kafka, such a stream has several partitions, each with a position of its own.
    sinks.apply(stream(partition_key=["message"]), sinks.sink())
    for round_, (text, arrives) in enumerate([(COMMIT, True), (COMMIT, False), (b"'m250'", True)]):
        sinks.wire.arm(text, arrives)
        sinks.put(numbered(range(100 * round_, 100 * round_ + 100)))
        sinks.wire.wait()
        sinks.service.crash_and_restart(blames_tasks=False)
        sinks.wait_until_delivered()
    assert target.rows() == pick(numbered(range(300)), "id", "message")

    sinks.stop()
    assert set(target.rows("stepwell_positions", "connection_name")) == {("lake",)}
    sinks.command("connection", "delete", "lake")
    assert (target.rows("stepwell_positions"), len(target.rows())) == ([], 300)


@on("postgres", "mysql")
def test_a_commit_that_arrives_after_the_restart_is_waited_for(sinks, target):
    sinks.apply(stream(), sinks.sink())
    sinks.deliver(numbered([0]))
    sinks.wire.arm(COMMIT, arrives=False)
    sinks.put(numbered([1]))
    sinks.wire.wait()
    sinks.service.kill()
    # This session stands for the one that was killed.
    late = (
        "UPDATE stepwell_positions SET next_offset = 2",
        "INSERT INTO readings VALUES (1, 'late')",
    )
    target.sql("BEGIN", *late)
    sinks.service.start()
    until(target.is_locked_out, "the sink to wait")
    target.sql("COMMIT")
    sinks.deliver(numbered([2]))
    assert target.rows() == [(0, "m0"), (1, "late"), (2, "m2")]


@on("postgres")
def test_no_record_is_skipped_after_either_side_is_restored_or_cleared(sinks, target, serve):
    def ids():
        return [number for (number,) in target.rows(columns="id")]

    def statements():
        return re.findall(r"(?:run|with): ((?:UPDATE|INSERT).*?)(?:\. |$)", sinks.failure())

    sinks.apply(stream(), sinks.sink())
    sinks.deliver(numbered([0]))
    sinks.command("backup", "saved", "--data", sinks.service.data)
    sinks.deliver(numbered([1, 2]))
    sinks.service.kill()
    sinks.service = serve(data=sinks.service.stepwell.folder / "saved")
    sinks.put(numbered([11, 12, 13]))
    send_again, skip_ahead = statements()
    assert ids() == [0, 1, 2]
    target.sql(skip_ahead)
    sinks.restart()
    sinks.wait_until_delivered()
    assert ids() == [0, 1, 2, 13]

    # As if the database had lost its last transaction.
    target.sql(send_again, "DELETE FROM readings WHERE id > 0")
    sinks.restart()
    until(lambda: ids() == [0, 11, 12, 13], "the lost rows")

    target.sql("DROP TABLE stepwell_positions")
    sinks.restart()
    target.sql(*statements())
    sinks.restart()
    sinks.deliver(numbered([14]))
    sinks.stop()
    sinks.command("stream", "clear", "readings")
    sinks.act("activate")
    sinks.deliver(numbered([15]))
    assert ids() == [0, 11, 12, 13, 14, 15]


def test_check_gives_the_statements_that_let_the_sink_run(sinks, target):
    user, password = target.name, target.server.password
    admin, target.properties["username"] = target.properties["username"], user
    if target.is_postgres:
        target.sql(f"CREATE USER {user} PASSWORD '{password}'")
        target.sql("CREATE UNLOGGED TABLE flawed (id int, own int NOT NULL)")
        lacks = ["may not use the schema", "is unlogged"]
    else:
        target.sql(f"CREATE USER {user} IDENTIFIED BY '{password}'")
        target.sql("CREATE TABLE flawed (id int, own int NOT NULL)")
        target.sql(f"GRANT INSERT ON flawed TO {user}")
        lacks = ["MyISAM"]
    tables = {"readings": None, "flawed": None}
    sinks.apply(*(stream(name, KEYED, key=["id"]) for name in tables), sinks.mapped(tables))
    assert "; run: " in sinks.failure()
    sinks.stop()

    problems = sinks.problems()
    lacks += ["no table .*readings", "no table .*stepwell_positions", "no column .code"]
    lacks += ["no unique key on", "a value for .own", "lacks SELECT, .*UPDATE, DELETE"]
    for pattern in lacks:
        assert any(re.search(pattern, cause) for cause in pick(problems, "cause")), pattern
    for fix in dict.fromkeys(pick(problems, "fix")):
        target.sql(*fix.split(": ", 1)[1].replace("...", "7").split("; "))
    assert sinks.problems() == []
    sinks.act("activate")
    for name in tables:
        sinks.deliver([put(1, "one"), delete(2)], name)
    assert (target.rows(), target.rows("flawed")) == ([(1, "one")], [(1, 7, "one")])

    sinks.stop()
    for properties, causes in [({}, []), ({"auto-create": "false"}, [True])]:
        sinks.apply(sinks.sink({"username": admin, "table-name": "new"} | properties, active=False))
        assert ["`auto-create`" in cause for cause in pick(sinks.problems(), "cause")] == causes
    assert "has more than the 6" in sinks.refuses(sinks.sink({"table-name": "x" * 65}))[1]


@on("postgres")
def test_the_page_on_database_sinks(target, stepwell):
    server = target.server
    target.sql("CREATE DATABASE erp")
    with Reader(stepwell) as reader:
        stepwell.env["PGPASSWORD"] = server.password
        stepwell.env["PATH"] += f":{server.programs}"
        reader.addresses |= {"db.example": LOOPBACK, "5432": str(server.port)}
        assert any(reader.follow(opening("docs/database-sinks.md")))
