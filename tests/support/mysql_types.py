"""Every type of MySQL and MariaDB, with values at its edges."""

import base64
import struct
from dataclasses import dataclass

# The value is whatever text the server gives for it.
AS_SELECTED = object()


@dataclass
class Type:
    """`values` has what a stream must hold for each SQL expression. A scan chooses no `field`."""

    column: str
    values: dict
    field: str | None = None


def text(column, *texts):
    return Type(column, {f"'{each}'": each for each in texts})


def numbers(column, *values):
    return Type(column, {repr(each): each for each in values})


def selected(column, *expressions):
    return Type(column, dict.fromkeys(expressions, AS_SELECTED))


def encoded(data):
    return base64.b64encode(data).decode()


POINT = struct.pack("<BIdd", 1, 1, 1, 2)
MANY_LABELS = ",".join(f"'l{number}'" for number in range(300))
ALL_BITS = ",".join(f"'b{number}'" for number in range(64))
INTEGERS = {"TINYINT": 8, "SMALLINT": 16, "MEDIUMINT": 24, "INT": 32, "BIGINT": 64}
DOUBLES = "1e100, 1.0, 1e14, 1e15, 1234567890123456.7, -1.5e-7, 1e-15, 1.25e-16, -0.0, 0.1, 12.5"
LARGE = "JSON_OBJECT('pad', REPEAT('x', 70000), 'a', JSON_ARRAY(70000, -70000, true))"

SHARED = [
    Type("YEAR", {"0": 0, "1901": 1901, "2155": 2155}),
    Type("BIT(1)", {"0": False, "1": True}),
    numbers("BIT(10)", 0, 513),
    numbers("BIT(64)", 2**64 - 1),
    Type("BIT(10)", {"513": encoded(b"\x02\x01")}, "BYTES"),
    *(numbers(name, -(2 ** (bits - 1)), 2 ** (bits - 1) - 1) for name, bits in INTEGERS.items()),
    *(numbers(f"{name} UNSIGNED", 0, 2**bits - 1) for name, bits in INTEGERS.items()),
    numbers("INT(8) ZEROFILL", 0, 42),
    Type("BOOL", {"0": False, "2": True}, "BOOLEAN"),
    numbers("DECIMAL(10, 2) ZEROFILL", 0.05, 12345678.5),
    text("DECIMAL(65, 30)", f"-{'9' * 35}.{'9' * 30}", f"0.{'0' * 29}1", f"1000000000.{'0' * 30}"),
    numbers("FLOAT", 1.2345678, -3.4e38),
    numbers("FLOAT(7, 3)", 1.1),
    numbers("DOUBLE", 0.1 + 0.2, 1.7976931348623157e308, 5e-324),
    Type("DATE", {"'1000-01-01'": "1000-01-01", "'0000-00-00'": None, "'2023-02-30'": None}),
    Type("DATE", {"'0000-00-00'": "0000-00-00", "'2020-00-15'": "2020-00-15"}, "STRING"),
    Type("DATETIME", {"'9999-12-31 23:59:59'": "9999-12-31 23:59:59", "0": None}),
    text("DATETIME(1)", "2024-02-29 01:02:03.4"),
    text("DATETIME(3)", "1969-12-31 23:59:59.999"),
    text("DATETIME(6)", "2024-02-29 01:02:03.000004"),
    # The test writes them at +05:30.
    Type("TIMESTAMP NULL", {"'2038-01-19 08:44:07'": "2038-01-19 03:14:07Z", "0": None}),
    Type("TIMESTAMP(5) NULL", {"'2024-03-01 05:00:00.00001'": "2024-02-29 23:30:00.00001Z"}),
    text("TIME", "-838:59:59", "838:59:59", "00:00:00"),
    text("TIME(2)", "-00:00:00.01", "-25:00:01.10"),
    text("TIME(3)", "-01:00:00.001", "24:00:00.999"),
    text("TIME(6)", "-00:00:01.000001", "100:00:00.500000"),
    Type("TIME(3)", {"'23:59:59.123'": "23:59:59.123"}, "TIME(3)"),
    Type("GEOMETRY", {"POINT(1, 2)": encoded(bytes(4) + POINT)}),
    Type("POINT", {"POINT(1, 2)": {"srid": 0, "wkb": encoded(POINT)}}, "ROW<srid INT, wkb BYTES>"),
    Type("CHAR(3)", {"'a  '": "a", "''": ""}),
    text("CHAR(255)", "😀" * 255),
    text("VARCHAR(20)", 'a "b"\t\n😀  ', ""),
    text("TINYTEXT", "é"),
    Type("LONGTEXT", {"REPEAT('é', 40000)": "é" * 40000}),
    text("VARCHAR(300) CHARSET latin1", "€ÿ\x81", "plain"),
    text("TEXT CHARSET sjis", "表ｱ日本"),
    text("CHAR(5) CHARSET ujis", "丂ｱあ"),
    text("CHAR(5) CHARSET eucjpms", "丂ｱあ"),
    text("CHAR(5) CHARSET gbk", "中文丂"),
    text("CHAR(5) CHARSET swe7", "Åäb"),
    text("CHAR(5) CHARSET ucs2", "é\u2020"),
    text("CHAR(5) CHARSET utf16le", "😀\u2020"),
    text("CHAR(5) CHARSET utf32", "😀\u2020"),
    Type("VARCHAR(5)", {"'abcd'": encoded(b"abcd")}, "BYTES"),
    Type("BINARY(4)", {"X'ff'": encoded(b"\xff\0\0\0"), "X'20202020'": encoded(b"    ")}),
    Type("VARBINARY(9)", {"X'00ff00'": encoded(b"\0\xff\0"), "''": ""}),
    Type("MEDIUMBLOB", {"X'c328'": encoded(b"\xc3\x28")}),
    Type("ENUM('é', 'a''b,\\\\c') CHARSET latin1", {"1": "é", "2": "a'b,\\c", "'no'": ""}),
    text(f"ENUM({MANY_LABELS})", "l299"),
    text(f"SET({ALL_BITS})", "", "b0,b9,b63"),
    Type("SET('x', 'y')", {"'y,x'": ["x", "y"], "''": []}, "ARRAY<STRING>"),
    selected(
        "JSON",
        """'{"b": [1, -40000, 4294967296, 18446744073709551615, null], "": {"é": false}}'""",
        f"'[{DOUBLES}]'",
        LARGE,
    ),
    selected(
        "JSON", "JSON_QUOTE(CONCAT('\"\\\\/', CHAR(1, 8, 9, 10, 12, 13 USING utf8mb4)))", "'7'"
    ),
    Type("JSON", {"""'{"a": [1]}'""": {"a": [1]}}, "ROW<a ARRAY<INT>>"),
    Type("INT AS (id * 0 + 7) VIRTUAL", {"DEFAULT": 7}),
    numbers("INT INVISIBLE", 1),
]
OPAQUE = "-1.50, DATE '2020-01-02', TIME '-30:00:00.5', TIMESTAMP '2020-01-02 03:04:05.6', X'cafe'"
MYSQL = [
    Type("VECTOR(2)", {"STRING_TO_VECTOR('[1.5, -2]')": [1.5, -2]}),
    text("TEXT CHARSET gb18030", "中ÿ😀"),
    selected("JSON", f"JSON_ARRAY({OPAQUE})", "JSON_ARRAY(CAST(REPEAT('x', 114) AS BINARY))"),
]
MARIADB = [
    text("UUID", "123e4567-e89b-12d3-a456-426655440000", "123e4567-e89b-72d3-a456-426655440001"),
    text("INET4", "10.0.0.0"),
    selected("INET6", "'::ffff:1.2.3.4'", "'::1.2.3.4'", "'1:0:2:3:4:5:6:7'"),
    selected("INET6", "'::'", "'::2'", "'1:0:0:2:0:0:3:0'"),
    text("TEXT COMPRESSED", "é" * 500, "short", ""),
    text("VARCHAR(255) COMPRESSED CHARSET latin1", "é" * 255),
    text("VARCHAR(5) COLLATE utf8mb4_uca1400_ai_ci", "é"),
    # Its key is a hidden column.
    Type("BLOB UNIQUE", {"NULL": None}),
]
