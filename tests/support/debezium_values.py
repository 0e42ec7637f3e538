"""Brings a value of Debezium's and one of a stream's to the same form, by Debezium's schema.

Only encodings change, such as a date that is a count of days there and text here. Nothing is
rounded. Parse both sides' JSON with `parse`.
"""

import base64
import json
import re
import struct
from datetime import UTC, date, datetime, timedelta
from decimal import Decimal

EPOCH, MICROSECOND = datetime(1970, 1, 1, tzinfo=UTC), timedelta(microseconds=1)
DAY = 86_400 * 10**6


def parse(text):
    return json.loads(text, parse_float=Decimal)


def _same(value, _=None):
    return value


def _bytes(text, _=None):
    return base64.b64decode(text)


def _decimal(text, scale):
    return Decimal(f"{int.from_bytes(_bytes(text), signed=True)}e{-int(scale)}")


def _number(text):
    """Python's NaN is not equal to itself."""
    return text if text == "NaN" else Decimal(text)


def _single(number, _=None):
    return repr(struct.unpack("f", struct.pack("f", float(number)))[0])


def _double(number, _=None):
    return repr(float(number))


def _moment(text, _=None):
    """In microseconds since 1970, as are the other times."""
    if text.endswith("infinity"):
        return text
    moment = datetime.fromisoformat(text)
    return (moment.replace(tzinfo=moment.tzinfo or UTC) - EPOCH) // MICROSECOND


def _zoned_time(text, _=None):
    return _moment(f"1970-01-01T{text}") % DAY


def _duration(text):
    hours, minutes, seconds = map(Decimal, text.removeprefix("-").split(":"))
    return int((hours * 3600 + minutes * 60 + seconds) * (-(10**6) if text[0] == "-" else 10**6))


def _interval(text, _=None):
    """Months, days and seconds, from ISO 8601."""
    days, _, time = text.partition("T")
    big, small = (
        {unit: Decimal(number) for number, unit in re.findall(r"(-?[\d.]+)(\w)", part)}
        for part in (days, time)
    )
    assert big or small, text
    seconds = small.get("H", 0) * 3600 + small.get("M", 0) * 60 + small.get("S", 0)
    return big.get("Y", 0) * 12 + big.get("M", 0), big.get("D", 0), seconds


def _geometry(value, _):
    return (value["srid"] or 0).to_bytes(4, "little") + _bytes(value["wkb"])


# By the last word of a schema's name, or else by its type: how to read theirs, and how ours.
READERS = {
    "Decimal": (lambda text, schema: _decimal(text, schema["parameters"]["scale"]), Decimal),
    "VariableScaleDecimal": (lambda both, _: _decimal(both["value"], both["scale"]), _number),
    "float": (_single, _single),
    "double": (_double, _double),
    "Date": (_same, lambda text: (date.fromisoformat(text) - EPOCH.date()).days),
    "Time": (lambda millis, _: millis * 1000, _duration),
    "MicroTime": (_same, _duration),
    "ZonedTime": (_zoned_time, _zoned_time),
    "Timestamp": (lambda millis, _: millis * 1000, _moment),
    "MicroTimestamp": (_same, _moment),
    "ZonedTimestamp": (_moment, _moment),
    "Interval": (_interval, _interval),
    "Json": (lambda text, _: parse(text), parse),
    "Bits": (
        lambda text, _: int.from_bytes(_bytes(text), "little"),
        lambda bits: int(bits or "0", 2) if isinstance(bits, str) else bits,
    ),
    "Point": (
        lambda point, _: (point["x"], point["y"]),
        lambda text: tuple(map(Decimal, text.strip("()").split(","))),
    ),
    "Geometry": (_geometry, _bytes),
    "bytes": (_bytes, _bytes),
}


def _readers(schema):
    named = READERS.get(schema.get("name", "").rpartition(".")[2])
    return named or READERS.get(schema["type"], (_same, _same))


def theirs(value, schema):
    if value is None:
        return None
    if schema["type"] == "array":
        return [theirs(each, schema["items"]) for each in value]
    return _readers(schema)[0](value, schema)


def ours(value, schema, field_type):
    if value is None:
        return None
    if schema["type"] == "array" and isinstance(value, list):
        return [ours(each, schema["items"], field_type) for each in value]
    # Debezium gives a type that it does not know as the bytes of its text.
    if _readers(schema) is READERS["bytes"] and "BYTES" not in field_type:
        return value.encode()
    if _readers(schema) is READERS["Geometry"] and "BYTES" not in field_type:
        return value
    return _readers(schema)[1](value)
