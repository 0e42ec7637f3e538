"""Each SQL file of Decodable's examples runs unchanged, as a pipeline. The schemas are ours."""

import json
import re

import pytest

from support.flink import FlinkError
from support.pipelines import pipeline, result_table
from support.reference import shared
from support.tables import Table, comparable, final_table

CORPUS = shared() / "corpus/decodable"


def texts(names, **more):
    return dict.fromkeys(names.split(), "STRING") | more


def row_of(fields):
    return f"ROW<{', '.join(f'`{name}` {each}' for name, each in fields.items())}>"


def one(fields, **values):
    return Table(fields, [values])


def sample(path):
    return json.loads((CORPUS / "scenarios" / path).read_text())


def timed(fields, column, rows):
    """Its last row only ends event time."""
    records = [dict(zip(fields, row, strict=False)) for row in rows]
    return Table(fields, [*records, {column: "2100-01-01T00:00:00Z"}], (column, column))


COIN = texts(
    "id currency symbol name logo_url status price price_date price_timestamp "
    "circulating_supply max_supply market_cap_dominance high high_timestamp"
)
COINS = one(COIN, id="ORE", price_timestamp="2026-01-02T03:04:05.678Z")
CUSTOMERS = one(
    texts("id first_name last_name email gender ip_address", cc="BIGINT"),
    ip_address="10.2.33.4",
    cc=4000111122223333,
)
USER = texts("userid first_name last_name phone")
PROCESSES = Table(
    texts("name hostIdentifier calendarTime unixTime epoch counter numerics action")
    | {"columns": "MAP<STRING, STRING>"},
    [
        {"name": name, "numerics": "false", "columns": {"cmdline": name, "pid": "7"}}
        for name in ("osqueryd", "", "sshd", "miner")
    ],
)
POINTERS = f"ARRAY<{row_of(texts('determined_at', pos='ROW<dx DOUBLE, dy DOUBLE>', radius_major='DOUBLE', size='DOUBLE'))}>"
BUNDLE = texts(
    "location_data accelerometer_data magnetometer_data gyroscope_data battery activity_data orientation_data",
    pointer_data=POINTERS,
)
CLOCKS = texts("wall_time_millis timer_millis timer_realtime_millis")
MOONSENSE = sample("fraud_detection/moonsense_raw.json")
TICKER = sample("financial_analysis/coinbase_btc_usd_ticker.json")
DEVICE = texts(
    "patient_id device_id measurement_type measured_at",
    values="ARRAY<ROW<`value` INT, type STRING>>",
    signal_strength_percentage="INT",
    battery_percentage="INT",
)
AT = "2026-01-01T00:00:0{}Z".format
LOG_LINE = '[2026-01-01T00:00:00Z] "GET /a HTTP/1.1" {} - 1 2 3 4 "x" "agent" "id" "host" "peer"'

# The streams that it reads, the key of the one that it writes, and some columns of its result.
RUNS = {
    "change-streams/sql/pipeline.sql": (
        {"demo_day_envoy_raw": Table(texts("value"), [{"value": LOG_LINE.format(code)} for code in (200, 404, 200)])},
        "status_code",
        {"status_code": ["200", "404"], "count": [2, 1]},
    ),
    "confluent/clickstream_users_last_click.sql": (
        {
            "clickstream_avro": one(texts("userid ip remote_user time request status bytes referrer agent"), userid="u", request="GET /tides HTTP/1.1"),
            "customers_pg": Table(USER | {"userid": "STRING NOT NULL"}, [{"op": "c", "after": {"userid": "u", "phone": phone}} for phone in "12"], key=["userid"]),
        },
        "userid",
        {"url": ["/tides"], "phone": ["2"]},
    ),
    "kafka2s3/sql/materialize_crypto_raw.sql": ({"crypto_raw": COINS}, "id", {"id": ["ORE"]}),
    "kafka2s3/sql/pipeline.sql": (
        {"crypto_raw_table": COINS, "crypto_desc": one(texts("id description"), id="ORE", description="heavy")},
        "id",
        {"description": ["heavy"]},
    ),
    "kafka2s3/sql/transform.sql": ({"crypto_raw": COINS}, "", {"price_date": ["2026-01-02 03:04:05.678"]}),
    "masking/sql/overlay.sql": ({"customers": CUSTOMERS}, "", {"cc": ["*************3333"]}),
    "masking/sql/regex.sql": ({"customers": CUSTOMERS}, "", {"ip_address": ["**.*.**.*"]}),
    "mssql_cdc/sql/filter.cleanse.sql": (
        {"mssql_cdc": Table({"payload": row_of(texts("op", after=row_of(USER), ts_ms="BIGINT"))}, [{"payload": {"op": op, "after": {"userid": op}, "ts_ms": 1500}} for op in "cd"])},
        "",
        {"userid": ["c"], "ts_ms": ["1970-01-01 00:00:01.5"]},
    ),
    "mssql_cdc/sql/materialize.sql": (
        {"mssql_cdc_partitioned": Table(USER, [{"userid": "u", "phone": phone} for phone in "12"], partition_key=["userid"])},
        "userid",
        {"phone": ["2"]},
    ),
    "osquery/sql/cleanse.sql": ({"filtered_processes": PROCESSES}, "", {"pid": [7] * 4, "numerics": [False] * 4}),
    "osquery/sql/noise.sql": ({"osquery_processes": PROCESSES}, "", {"name": ["sshd", "miner"]}),
    "osquery/sql/suspicious.sql": ({"filtered_processes": PROCESSES}, "", {"name": ["osqueryd", "", "miner"]}),
    "scenarios/financial_analysis/coinbase_exchange_transactions.sql": (
        {"coinbase-btc-usd-ticker": one(texts("time type product_id side") | dict.fromkeys(["sequence", "price", "open_24h", "volume_24h", "low_24h", "high_24h", "volume_30d", "best_bid", "best_ask", "trade_id", "last_size"], "DOUBLE"), **TICKER | {"time": "2026-01-02T03:04:05.678901Z"})},
        "",
        {"volume_24h": [205991.38], "tx_time": ["2026-01-02 03:04:05.678"]},
    ),
    "scenarios/financial_analysis/coinbase_transaction_summary.sql": (
        {"coinbase_exchange_transactions": timed({"tx_time": "TIMESTAMP(3)", "price": "DECIMAL(10, 2)"} | texts("product_id side"), "tx_time", [(AT(second), price, "BTC-USD", "buy") for second, price in [(1, 10), (2, 11), (7, 13.25)]])},
        "",
        {"volume": [2, 1], "price_avg_change": [None, 2.75]},
    ),
    "scenarios/fraud_detection/parse_moonsense_data.sql": (
        {"moonsense_raw": one(texts("app_id session_id user_id server_time_millis", client_time=row_of(CLOCKS), bundle=row_of(BUNDLE)), **MOONSENSE, client_time=MOONSENSE["bundle"]["client_time"])},
        "",
        {"server_time": ["2021-12-21 21:37:54.226"], "timer_millis": [137168]},
    ),
    "scenarios/fraud_detection/extract_pointer_records.sql": (
        {"moonsense_parsed": one(texts("app_id session_id user_id server_time wall_time timer_millis timer_realtime_millis", pointer_data=POINTERS), pointer_data=MOONSENSE["bundle"]["pointer_data"])},
        "",
        {"determined_at": [136893], "dy": [208]},
    ),
    "scenarios/fraud_detection/calculate_pointer_velocity.sql": (
        {"moonsense_pointer_records": Table({"server_time": "TIMESTAMP_LTZ(3)", "determined_at": "BIGINT", "dx": "DOUBLE", "dy": "DOUBLE"} | texts("session_id size"), [{"server_time": AT(n), "determined_at": 10 * n, "dx": 3 * n, "dy": 4 * n} for n in range(3)], ("server_time", "server_time - INTERVAL '0.001' SECOND"))},
        "",
        {"velocity": [0, 0.5]},
    ),
    "scenarios/fraud_detection/calculate_pointer_statistics.sql": (
        {"moonsense_pointer_velocity": timed({"server_time": "TIMESTAMP_LTZ(3)", "inst_velocity": "DOUBLE", "d_delta": "DOUBLE", "t_delta": "BIGINT", "session_id": "STRING"}, "server_time", [(AT(n), n, 3, 2) for n in range(1, 6)])},
        "",
        {"velocity_p50": [3], "total_velocity": [1.5]},
    ),
    "scenarios/healthcare_monitoring/consolidate_device_measurements.sql": (
        {"parsed": Table(texts("patient_id device_id measurement_type measured_at signal_status battery_status") | dict.fromkeys(["diastolic", "systolic", "pulse", "irregular"], "INT"), [{"patient_id": "p", "pulse": pulse} for pulse in (-1, 62, -1)])},
        "patient_id",
        {"pulse": [62]},
    ),
    "scenarios/healthcare_monitoring/extract_monitoring_data.sql": (
        {"device-raw": one(DEVICE, **sample("healthcare_monitoring/device_raw.json"))},
        "",
        {"pulse": [-1, -1, 62, -1], "battery_status": ["BATTERY OKAY"] * 4},
    ),
    "xml/sql/pipeline.sql": (
        {"demo_day_xml_raw": one(texts("xml"), xml="<employee><fname>first</fname><lname>a &amp; b</lname></employee>")},
        "",
        {"first_name": ["first"], "last_name": ["a & b"]},
    ),
}  # fmt: skip

PLACE = row_of(texts("airport timezone iata gate estimated actual", delay="INT"))
FLIGHT = {
    "departure": PLACE,
    "arrival": PLACE,
    "live": row_of(texts("updated", is_ground="BOOLEAN")),
}
# The streams, the reason here, and Flink's.
REFUSED = {
    "scenarios/airline_tracking/extract_flight_data.sql": (
        {"flights-raw": Table({"flights": f"ARRAY<{row_of(FLIGHT)}>"})},
        "there is no column `flight.live.updated`",
        "not found",
    ),
}


def test_every_file_is_accounted_for():
    assert {str(path.relative_to(CORPUS)) for path in CORPUS.rglob("*.sql")} == {*RUNS, *REFUSED}


@pytest.mark.parametrize("path", RUNS)
def test_a_statement_runs_unchanged(pipelines, path):
    (tables, key, expected), sql = RUNS[path], (CORPUS / path).read_text()
    pipelines.create(tables)
    inferred = pipelines.preview(sql, limit=0)["stream"]
    output, fields = inferred["metadata"]["name"], inferred["spec"]["schema_v2"]["fields"]
    types = {field["name"]: field["type"].removesuffix(" NOT NULL") for field in fields}
    pipelines.create({output: result_table(types, key.split() or None)})
    pipelines.apply(pipeline(sql, reads=tables))
    pipelines.fill(tables)
    pipelines.catch_up()
    rows = final_table(pipelines.read(output)) if key else pipelines.read(output)
    wanted = [dict(zip(expected, row, strict=True)) for row in zip(*expected.values(), strict=True)]
    types = {name: types[name] for name in expected}
    assert comparable(rows, types) == comparable(wanted, types)


@pytest.mark.parametrize("path", REFUSED)
def test_a_statement_that_flink_refuses_is_refused_with_its_reason(flink, pipelines, path):
    (tables, reason, flinks), sql = REFUSED[path], (CORPUS / path).read_text()
    pipelines.create(tables)
    assert (
        reason
        in pipelines.service.refuses("Invalid", "POST", "/v1/previews", {"sql": sql})["message"]
    )
    with pytest.raises(FlinkError, match=flinks):
        flink.run(tables, re.sub(r"insert into \w+", "", sql))
