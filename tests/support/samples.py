"""Seeded tables with nulls, records out of order, updates and deletes."""

import random
from datetime import datetime, timedelta

from support.tables import Table, computed

START = datetime(2026, 2, 28, 23, 58)
SITES = ["north", "south", "quay", "Ölhafen"]
# The last record ends event time, as the end of its file does for Flink.
WATERMARK = (
    "at_time",
    "CASE WHEN is_last THEN TIMESTAMP '2100-01-01 00:00:00.000' "
    "ELSE at_time - INTERVAL '5' SECOND END",
)


def moment(milliseconds):
    return (START + timedelta(milliseconds=milliseconds)).isoformat(" ", "milliseconds")


def sometimes_null(dice, value, share=0.12):
    return None if dice.random() < share else value


def events(seed, count, disorder_ms):
    """Those that are more than five seconds out of order are late. No two have the same time."""
    dice, clock, records, taken = random.Random(seed), 0, [], set()
    for number in range(count):
        clock += dice.choice([40, 250, 500, 1000] * 8 + [9000])
        time = clock - (dice.randrange(disorder_ms) if dice.random() < 0.3 else 0)
        while time in taken:
            time += 1
        taken.add(time)
        record = {
            "site": dice.choice(SITES),
            "gauge": dice.randrange(12),
            "level": dice.randrange(-50, 200),
            "depth": dice.randrange(4000) / 8,
            "price": dice.randrange(-900, 90_000) / 100,
            "tags": [sometimes_null(dice, dice.choice("abc")) for _ in range(dice.randrange(4))],
            "counts": {key: dice.randrange(9) for key in dice.sample("xyz", dice.randrange(3))},
            "parts": [{"kind": dice.choice("pq"), "size": n} for n in range(dice.randrange(3))],
        }
        record = {name: sometimes_null(dice, value) for name, value in record.items()}
        records.append({"id": number, "at_time": moment(time), "is_last": False} | record)
    records[-1]["is_last"] = True
    fields = {
        "id": "BIGINT NOT NULL",
        "at_time": "TIMESTAMP(3)",
        "is_last": "BOOLEAN",
        "site": "STRING",
        "gauge": "INT",
        "level": "INT",
        "depth": "DOUBLE",
        "price": "DECIMAL(10, 2)",
        "tags": "ARRAY<STRING>",
        "counts": "MAP<STRING, INT>",
        "parts": "ARRAY<ROW<kind STRING, size INT>>",
        "doubled": computed("level * 2"),
        "seen": computed("PROCTIME()"),
    }
    return Table(fields, records, WATERMARK)


def changes(seed, count, keys):
    dice, rows, envelopes = random.Random(seed), {}, []
    for _ in range(count):
        key = dice.randrange(keys)
        before, after = rows.pop(key, None), None
        if before is None or dice.random() < 0.75:
            site, level = dice.choice(SITES), dice.randrange(1000) * keys + key
            after = {"gauge": key, "site": sometimes_null(dice, site), "rating": level}
            rows[key] = after = after | {"weight": sometimes_null(dice, dice.randrange(9))}
        op = "c" if before is None else "u" if after else "d"
        envelopes.append({"op": op, "before": before, "after": after})
    fields = {"gauge": "INT NOT NULL", "site": "STRING", "rating": "INT", "weight": "INT"}
    return Table(fields, envelopes, key=["gauge"])


TABLES = {
    "unruly": events(1, 600, 25_000),
    "readings": events(2, 300, 4000),
    "alarms": events(3, 250, 4000),
    "gauges": changes(4, 200, 10),
    "spares": changes(5, 300, 40),
}


def tables_in(query):
    words = set(query.replace("(", " ").replace(")", " ").replace(",", " ").split())
    return {name: table for name, table in TABLES.items() if name in words}
