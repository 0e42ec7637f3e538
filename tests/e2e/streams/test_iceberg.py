"""The `iceberg` sink, on Iceberg's own REST catalog and on moto's Glue. pyiceberg is the reader."""

import dataclasses
import random
from datetime import date, datetime

import pyarrow as pa
import pyarrow.parquet as pq
import pytest
from pyiceberg.conversions import from_bytes
from pyiceberg.partitioning import PartitionField, PartitionSpec
from pyiceberg.schema import Schema
from pyiceberg.transforms import BucketTransform, IdentityTransform
from pyiceberg.types import DoubleType, LongType, NestedField, StringType

from support import every_type
from support.iceberg import GlueLake, RestLake, run_rest_catalog
from support.manual import Reader, opening
from support.oauth import run_oauth
from support.receiver import HANG_UP, Reply
from support.service import document, until
from support.streams import FIELDS, Streams, numbered, stream

pytestmark = pytest.mark.any_database

ORDERS = {"id": "BIGINT NOT NULL", "site": "STRING NOT NULL", "day": "DATE", "note": "STRING"}


@pytest.fixture(scope="module")
def rest_catalog(tmp_path_factory):
    with run_rest_catalog(tmp_path_factory.mktemp("iceberg")) as port:
        yield port


@pytest.fixture
def rest(rest_catalog, stepwell):
    with RestLake(rest_catalog, stepwell) as lake:
        yield lake


@pytest.fixture(params=["rest", "glue"])
def lake(request, stepwell):
    if request.param == "rest":
        return request.getfixturevalue("rest")
    return GlueLake(request.getfixturevalue("moto"), request.getfixturevalue("aws"), stepwell)


def deliver(streams, records):
    streams.put([every_type.as_json(record) for record in records])
    streams.wait_until_delivered()


def rewrite(lake):
    """Moves every row to another file, as a compaction does, and expires the older snapshots."""
    table = lake.table()
    table.overwrite(table.scan().to_arrow())
    table.maintenance.expire_snapshots().older_than(datetime(2999, 1, 1)).commit()


class Orders:
    """Random changes to few rows, whose key is `id` and `site`, and what they come to."""

    def __init__(self):
        self.by_key, self.random = {}, random.Random(1)

    def changes(self, count):
        return [self._change() for _ in range(count)]

    @property
    def rows(self):
        return [row for _, row in sorted(self.by_key.items())]

    def _change(self):
        key, other = self.random.sample(range(60), 2)
        day = self.random.choice([None, date(1969, 12, 31), date(2026, 3, 1)])
        after = {"id": key, "site": "süd", "day": day, "note": f"n{self.random.random()}"}
        if not self.by_key.pop(key, None):
            self.by_key[key] = after
            return {"op": "c", "after": after}
        before = {"id": key, "site": "süd"}
        if self.random.random() < 0.3:
            return {"op": "d", "before": before}
        if other not in self.by_key:
            after["id"] = other
        self.by_key[after["id"]] = after
        return {"op": "u", "before": before, "after": after}


def test_every_type_goes_to_its_partition_with_statistics(rest, streams):
    by = "part, bucket(3, string), truncate(100, dec), year(date), month(zoned), day(instant)"
    by += ", hour(timestamp), bucket(decimal, 2), truncate(bytes, 4), row.name, time, boolean"
    fields = every_type.FIELDS | {"nanos": "TIMESTAMP(9)", "pairs": "MAP<INT, TIMESTAMP(3)>"}
    streams.apply(stream(fields=fields), rest.sink({"partition-by": by}))
    moment = datetime(1969, 12, 31, 23, 59, 59, 999999)
    rows = [every_type.values(number) | {"nanos": moment} for number in range(6)]
    rows = [row | {"pairs": {7: datetime(2026, 3, 1)}} for row in rows]
    deliver(streams, [row | {"nanos": f"{moment}999"} for row in rows])

    assert rest.rows() == rows
    table = rest.table()
    assert (table.format_version, len(table.snapshots())) == (2, 1)
    for task in table.scan().plan_files():
        path = rest.buckets / task.file.file_path.removeprefix("s3://")
        (row,) = pq.read_table(path).flatten().to_pylist()
        assert task.file.file_size_in_bytes == path.stat().st_size
        for place, field in enumerate(table.spec().fields):
            name, kind = table.schema().find_column_name, table.schema().find_type
            bound = task.file.lower_bounds.get(field.source_id)
            assert (bound is None) == (row[name(field.source_id)] is None)
            value = None if bound is None else from_bytes(kind(field.source_id), bound)
            expected = field.transform.transform(kind(field.source_id))(value)
            assert task.file.partition[place] == expected, field
    for only, expected in {
        "bigint == 9223372036854775805": [2],
        "double > 1.5": [5],
        "numeric == 4": [4],
        "decimal > -9999999999999999000001.000000000": [0],
        "timestamp < '1970-01-01T00:00:00'": [0],
        "date == '1970-01-01'": [1],
        "string is null": [3],
    }.items():
        assert [row["id"] for row in rest.rows(row_filter=only)] == expected, only
        assert len(list(table.scan(row_filter=only).plan_files())) == 1, only


def test_upserts_are_exact_through_kills_lost_answers_and_other_writers(lake, streams):
    def killed_before(_send):
        streams.service.child.kill()
        return HANG_UP

    def killed_after_and_forgotten(send):
        send()
        rewrite(lake)
        return killed_before(send)

    def lost(send):
        send()
        return HANG_UP

    def repeated_by_a_proxy(send):
        send()
        return send()

    def rewritten_first(send):
        rewrite(lake)
        return send()

    orders = Orders()
    sink = lake.sink({"partition-by": "day"})
    streams.apply(stream(fields=ORDERS, key=["site", "id"]), sink)
    deliver(streams, orders.changes(60))
    kills = [killed_before, killed_after_and_forgotten]
    for trouble in [lost, *kills, repeated_by_a_proxy, rewritten_first, lambda send: send()]:
        lake.on_commit.append(trouble)
        streams.put([every_type.as_json(change) for change in orders.changes(40)])
        if trouble in kills:
            streams.service.wait()
            streams.service.crash_and_restart(blames_tasks=False)
        streams.wait_until_delivered()
        assert (lake.rows(), lake.on_commit) == (orders.rows, []), trouble.__name__

    table = lake.table()
    assert sorted(table.schema().identifier_field_names()) == ["id", "site"]
    tasks = list(table.scan().plan_files())
    assert {len(task.delete_files) for task in tasks} == {0, 1}
    on_one_day = [row for row in orders.rows if row["day"] == date(1969, 12, 31)]
    assert lake.rows(row_filter="day == '1969-12-31'") == on_one_day
    deliver(streams, [{"op": "d", "before": row} for row in orders.rows])
    assert list(lake.table().scan().plan_files()) == []


def test_appends_are_not_doubled_by_a_commit_that_is_late_or_has_expired(lake, streams):
    held = []

    def hold(send):
        held.append(send)
        streams.service.child.kill()
        return HANG_UP

    def overtaken(send):
        assert held[0]().status == 200
        return send()

    def expired(send):
        send()
        rewrite(lake)
        return hold(send)

    streams.apply(stream(), lake.sink({"commit-interval": "1 h"}))
    streams.put(numbered(range(3)))
    lake.on_commit += [hold, overtaken]
    streams.act("deactivate")
    streams.service.wait()
    streams.service.crash_and_restart(blames_tasks=False)
    streams.put(numbered(range(3, 5)))
    streams.wait_for("STOPPED")
    streams.apply(lake.sink())
    streams.wait_until_delivered()

    assert lake.rows() == numbered(range(5))
    added = [snapshot.summary["added-records"] for snapshot in lake.table().snapshots()]
    assert added == ["3", "2"]

    lake.on_commit.append(expired)
    streams.put(numbered([5]))
    streams.service.wait()
    streams.service.crash_and_restart(blames_tasks=False)
    deliver(streams, numbered([6]))
    assert lake.rows() == numbered(range(7))

    streams.stop()
    table = lake.table()
    (offset,) = [name for name in table.properties if name.startswith("stepwell.offset.")]
    table.transaction().set_properties({offset: "100"}).commit_transaction()
    streams.act("activate")
    error = streams.wait_for("FAILED")["last_runtime_error"]
    assert "as after a restore; reset the connection's state" in error["message"]


def test_an_existing_table_keeps_its_ids_and_is_widened_with_the_stream(lake, streams):
    schema = Schema(
        NestedField(1, "spare", DoubleType()),
        NestedField(2, "message", StringType()),
        NestedField(3, "id", LongType(), required=True),
    )
    spec = PartitionSpec(PartitionField(3, 1000, BucketTransform(2), "half"))
    properties = {
        "commit.manifest.min-count-to-merge": "3",
        "write.metadata.previous-versions-max": "2",
        "write.avro.compression-codec": "zstd",
    }
    lake.catalog.create_namespace(lake.database)
    table = lake.catalog.create_table(
        f"{lake.database}.readings", schema, partition_spec=spec, properties=properties
    )
    theirs = [{"id": number, "message": "theirs", "spare": 0.5} for number in range(9)]
    table.update_spec().remove_field("half").commit()
    table.append(pa.Table.from_pylist(theirs, table.schema().as_arrow()))
    table.update_schema().rename_column("message", "text").commit()
    table.update_spec().add_field("text", IdentityTransform(), "by text").commit()

    fields = {"id": "INT NOT NULL", "message": "STRING", "at": "ROW<x FLOAT>"}
    streams.apply(stream(fields=fields, key=["id"]), lake.sink({"partition-by": "id"}))
    for number in range(5):
        deliver(streams, [{"op": "c", "after": {"id": number, "message": "ours", "at": {"x": 1}}}])
    wider = fields | {"at": "ROW<x DOUBLE, y INT>", "tags": "ARRAY<STRING>"}
    streams.apply(stream(fields=wider, key=["id"]))
    until(lambda: len(lake.table().schema().fields) == 5, "the new column")
    last = {"id": 0, "at": {"x": 0.1, "y": 2}, "tags": ["a"]}
    deliver(streams, [{"op": "u", "before": {"id": 0}, "after": last}])

    empty = dict.fromkeys(["spare", "text", "at", "tags"])
    ours = [empty | {"id": n, "text": "ours", "at": {"x": 1, "y": None}} for n in range(1, 5)]
    left = [empty | {"id": n, "text": "theirs", "spare": 0.5} for n in range(5, 9)]
    assert lake.rows() == [empty | last, *ours, *left]
    table = lake.table()
    assert [field.name for field in table.spec().fields] == ["by text"]
    assert len(table.current_snapshot().manifests(table.io)) <= 5
    assert len(table.metadata.metadata_log) == 2
    totals = table.current_snapshot().summary
    assert int(totals["total-records"]) - int(totals["total-position-deletes"]) == 9
    assert len(table.scan(snapshot_id=table.snapshots()[2].snapshot_id).to_arrow()) == 9


@pytest.mark.kafka
def test_the_partitions_of_a_stream_commit_to_one_table(rest, streams):
    orders = Orders()
    streams.apply(stream(fields=ORDERS, key=["site", "id"]), rest.sink())
    for _ in range(2):
        streams.put([every_type.as_json(change) for change in orders.changes(150)])
        rest.wait_for(orders.rows)


def test_the_host_logs_in_and_keeps_what_the_catalog_vends(rest, stepwell, serve):
    def guarded(request):
        if request.headers["Authorization"] not in {f"Bearer {t}" for t in server.access_tokens}:
            return Reply(401, {"error": {"message": "who is it"}})
        if request.path == "/v1/config":
            assert request.query == [("warehouse", "north & south")]
            # The sink could not read this list, if it were passed on.
            return Reply(body={"defaults": {"s3.keys": ["k"]}, "overrides": {"prefix": "a/b"}})
        assert request.path.startswith("/v1/a/b/namespaces")
        return rest.relay(dataclasses.replace(request, target=request.target.replace("/a/b", "")))

    with run_oauth() as server:
        server.client_id, server.method = "survey", "client_secret_post"
        server.access_tokens.add("t0ken-of-the-lake")
        stepwell.allowed.append(server.address)
        rest.front.default, rest.database = guarded, f"{rest.database}.eu west"
        streams = Streams(serve("--buckets", "buckets"))
        named = {"rest.warehouse": "north & south"}
        client = {"credential": "client", "oauth2-server-uri": f"{server.url}/token"}
        streams.apply(
            document("secret", "client", value_literal=f"survey:{server.client_secret}"),
            document("secret", "token", value_literal="t0ken-of-the-lake"),
            stream(),
            rest.sink(named | client | {"scope": "PRINCIPAL_ROLE:ALL"}),
            rest.sink(named | {"token": "token", "catalog-table": "second"}, "second"),
            rest.sink(named, "stranger", active=False),
        )
        deliver(streams, numbered([1]))
        streams.wait_until_delivered("second")
        assert rest.rows("second") == numbered([1])
        server.access_tokens.clear()
        deliver(streams, numbered([2]))
        assert rest.rows() == numbered([1, 2])
        assert [form["scope"] for form in server.forms] == ["PRINCIPAL_ROLE:ALL"] * 2
        refused = stepwell("connection", "check", "stranger")
    assert refused.code == 1
    assert "401" in refused.output
    assert "check `token` or `credential`" in refused.output
    for secret in server.client_secret, "t0ken", server.issued[0]["access_token"]:
        assert secret not in streams.service.log


def test_check_names_what_a_table_lacks_and_changes_nothing(lake, streams, stepwell):
    lake.catalog.create_namespace(lake.database)
    number = NestedField(1, "message", LongType())
    lake.catalog.create_table(f"{lake.database}.old", Schema(), properties={"format-version": "1"})
    lake.catalog.create_table(f"{lake.database}.unfit", Schema(number))
    lake.catalog.create_table(f"{lake.database}.away", Schema(), "s3://lake/tables-2/away")
    streams.apply(stream())
    for table, said in {
        "missing": None,
        "old": "run ALTER TABLE … SET TBLPROPERTIES ('format-version' = '2')",
        "unfit": "`message` is string in the stream, and long in the table",
        "away": "is outside s3://lake/tables/",
    }.items():
        streams.apply(lake.sink({"catalog-table": table}, table, active=False))
        result = stepwell("connection", "check", table)
        assert result.code == (1 if said else 0), result.output
        assert (said or "") in result.output
    assert len(lake.catalog.list_tables(lake.database)) == 3
    assert lake.table("unfit").schema().fields == (number,)


def test_what_can_be_told_offline_is_refused_at_its_property(rest, streams):
    for wrong, said in [
        ({"catalog-type": "hive"}, "write one of glue, rest"),
        ({"warehouse": "analytics"}, "`rest.warehouse`"),
        ({"format": "orc"}, "write one of parquet"),
        ({"partition-by": "day(message)"}, "`message` is string, which day does not take"),
        ({"catalog-database": "a..b"}, "not a namespace"),
    ]:
        pointer, message = streams.refuses(stream(fields=FIELDS), rest.sink(wrong))
        assert pointer.endswith(*wrong), pointer
        assert said in message
    assert rest.front.requests == []


def test_the_page_upserts_a_row(rest, stepwell):
    with Reader(stepwell) as reader:
        reader.addresses["catalog.example:8181"] = rest.front.address
        reader.follow(opening("docs/iceberg.md"))
    rest.database = "survey"
    assert rest.rows("gauges", by="gauge") == [{"gauge": "north", "river": "Aire", "depth": 4.5}]


def test_rows_are_found_among_more_keys_than_memory_holds(rest, streams):
    count = 1_100_000
    ids = pa.table({"id": pa.array(range(count))})
    rest.catalog.create_namespace(rest.database)
    rest.catalog.create_table(f"{rest.database}.readings", ids.schema).append(ids)
    gone = {*range(0, count, 1009), count - 1}
    streams.apply(stream(fields={"id": "BIGINT NOT NULL"}, key=["id"]), rest.sink())
    deliver(streams, [{"op": "d", "before": {"id": number}} for number in gone])
    left = rest.table().scan().to_arrow()["id"].to_pylist()
    assert left == [number for number in range(count) if number not in gone]
