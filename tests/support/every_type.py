"""A record with a field of every data type, and what an independent reader should make of it."""

import base64
from datetime import UTC, date, datetime, time, timedelta
from decimal import Decimal

FIELDS = {
    "id": "BIGINT NOT NULL",
    "part": "INT NOT NULL",
    "char": "CHAR(3)",
    "varchar": "varchar(8)",
    "string": "STRING",
    "binary": "BINARY(2)",
    "varbinary": "VARBINARY(4)",
    "bytes": "BYTES",
    "decimal": "DECIMAL(31, 9)",
    "dec": "DEC(5, 2)",
    "numeric": "NUMERIC",
    "tinyint": "TINYINT",
    "smallint": "SMALLINT",
    "bigint": "BIGINT",
    "float": "FLOAT",
    "double": "DOUBLE",
    "boolean": "BOOLEAN",
    "date": "DATE",
    "time": "TIME(3)",
    "fine_time": "TIME(6)",
    "timestamp": "TIMESTAMP(6)",
    "instant": "TIMESTAMP_LTZ(3)",
    "zoned": "TIMESTAMP(6) WITH TIME ZONE",
    "months": "INTERVAL YEAR TO MONTH",
    "millis": "INTERVAL DAY TO SECOND",
    "array": "INT ARRAY",
    "map": "MAP<STRING, ARRAY<DOUBLE>>",
    "multiset": "MULTISET<STRING>",
    "row": "ROW<name STRING NOT NULL 'its name', inner ROW<at DATE>>",
}
MAPS = ("map", "multiset")


def values(number):
    """In Python's own types. Every seventh record has only what it must."""
    required = {"id": number, "part": number % 3}
    if number % 7 == 3:
        return dict.fromkeys(FIELDS) | required
    moment = datetime(1969, 12, 31, 23, 59, 58, 123456) + timedelta(days=number, seconds=number)
    return required | {
        "char": "äbc",
        "varchar": "",
        "string": f'"{number}"\n\\ \u2028 桟橋 🌊',
        "binary": b"\x00\xff",
        "varbinary": b"",
        "bytes": number.to_bytes(5),
        "decimal": Decimal(f"-9999999999999999{number % 1000:06}.000000027"),
        "dec": Decimal("999.99"),
        "numeric": Decimal(number),
        "tinyint": -128,
        "smallint": 32767,
        "bigint": 2**63 - 1 - number,
        "float": number + 0.25,
        "double": number / 3,
        "boolean": number % 2 == 0,
        "date": moment.date(),
        "time": time(23, 59, 59, 999000),
        "fine_time": moment.time(),
        "timestamp": moment,
        "instant": moment.replace(microsecond=123000, tzinfo=UTC),
        "zoned": moment.replace(tzinfo=UTC),
        "months": -14,
        "millis": 86_400_001,
        "array": [number, None],
        "map": {"a": [0.5], "": [], "none": None},
        "multiset": {"x": 2},
        "row": {"name": "pier", "inner": {"at": date(9999, 12, 31)} if number % 2 else None},
    }


def as_json(value):
    """As a user sends it."""
    match value:
        case dict():
            return {key: as_json(each) for key, each in value.items()}
        case bytes():
            return base64.b64encode(value).decode()
        case Decimal():
            return str(value)
        case date() | time():
            return value.isoformat()
    return value


def from_json(record):
    """Reads a record that was parsed with `parse_float=Decimal`."""
    readers = {
        base64.b64decode: ("binary", "varbinary", "bytes"),
        float: ("float", "double"),
        date.fromisoformat: ("date",),
        time.fromisoformat: ("time", "fine_time"),
        datetime.fromisoformat: ("timestamp", "instant", "zoned"),
    }
    for read, names in readers.items():
        record |= {name: read(record[name]) for name in names if record[name] is not None}
    if inner := (record["row"] or {}).get("inner"):
        inner["at"] = date.fromisoformat(inner["at"])
    return record
