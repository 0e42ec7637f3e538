"""The column types and values on which Stepwell is held against Debezium, as SQL.

A difference is our value and then Debezium's, in the form of debezium_values.py. It is listed by
type, value and op: `r` in the snapshot, and `c` in the log.
"""

from decimal import Decimal
from unittest.mock import ANY


def quoted(*texts):
    return [f"'{each}'" for each in texts]


def ends(bits):
    return [str(-(2 ** (bits - 1))), str(2 ** (bits - 1) - 1), "0"]


def everywhere(differences):
    return {(*place, op): pair for place, pair in differences.items() for op in "rc"}


TEXTS = quoted("", "a \"b\"\t\n''😀  ", "NULL")
POSTGRES_SETUP = [
    "CREATE TYPE mood AS ENUM ('calm', 'très, rough')",
    "CREATE DOMAIN price AS NUMERIC(8, 3)",
    "CREATE TYPE pair AS (a INT, b TEXT)",
]
POSTGRES = {
    "BOOLEAN": ["true", "false"],
    "SMALLINT": quoted(*ends(16)),
    "INT": quoted(*ends(32)),
    "BIGINT": quoted(*ends(64)),
    "OID": ["4294967295"],
    "REAL": quoted("1.2345678", "-3.4028235e38", "1e-45", "NaN", "Infinity", "-0"),
    "FLOAT8": quoted("0.30000000000000004", "1.7976931348623157e308", "5e-324", "-Infinity", "-0"),
    "NUMERIC(10, 2)": ["-99999999.99", "0.005", "0"],
    "NUMERIC(38, 10)": [f"{'9' * 28}.{'9' * 10}", "-0.0000000001"],
    "NUMERIC(60, 5)": [f"-{'9' * 55}.00001"],
    "NUMERIC(3, -2)": ["12345"],
    "NUMERIC": ["1.500", "1e100", "-1e-100", "'NaN'", "'Infinity'"],
    "MONEY": quoted("1234567.89", "-0.01", "92233720368547758.07"),
    "price": ["12345.678"],
    "TEXT": [*TEXTS, r"'back\slash'"],
    "VARCHAR(20)": TEXTS,
    "CHAR(5)": quoted("ab", ""),
    '"char"': quoted("x"),
    "NAME": quoted("é"),
    "BYTEA": quoted(r"\x00ff5c27", ""),
    "BIT(1)": quoted("0", "1"),
    "BIT(10)": quoted("1000000011", "0000000000"),
    "VARBIT": quoted("101", "1" * 70),
    "DATE": quoted("2024-02-29", "0001-01-01", "1582-10-10", "9999-12-31", "infinity", "-infinity"),
    "TIME": quoted("00:00", "23:59:59.999999", "24:00"),
    "TIME(3)": quoted("01:02:03.456"),
    "TIMETZ": quoted("01:02:03.456789+05:30", "23:00-08"),
    "TIMESTAMP": quoted(
        "1969-12-31 23:59:59.999999", "0001-01-01", "9999-12-31 23:59:59", "infinity", "-infinity"
    ),
    "TIMESTAMP(3)": quoted("2024-02-29 01:02:03.456", "1900-01-01 00:00:00.001"),
    "TIMESTAMPTZ": quoted(
        "2024-03-31 02:30:00.000001+05:45", "1883-01-01 12:00-04:56:02", "infinity", "-infinity"
    ),
    "INTERVAL": quoted("1 year 2 mons 3 days 04:05:06.789", "-1 mon 1 day -00:00:00.5", "0"),
    "UUID": quoted("123E4567-e89b-12d3-a456-426655440000"),
    "JSON": quoted('{"b": 1,  "a": [1.50, null]}', "null"),
    "JSONB": quoted('{"b": 18446744073709551616, "é": "\\n"}', '"text"'),
    "XML": quoted('<a b="c">é</a>'),
    "mood": quoted("calm", "très, rough"),
    "INET": quoted("10.0.0.1", "::ffff:1.2.3.4/120"),
    "CIDR": quoted("10.0.0.0/8"),
    "MACADDR": quoted("08-00-2B-01-02-03"),
    "MACADDR8": quoted("08:00:2b:01:02:03:04:05"),
    "POINT": quoted("(1.5,-2)"),
    "BOX": quoted("(0,0),(1,1)"),
    "CIRCLE": quoted("<(1,2),3>"),
    "POLYGON": quoted("((0,0),(1,1),(1,0))"),
    "INT4RANGE": quoted("[1,5]", "empty"),
    "NUMRANGE": quoted("(,1.50]"),
    "DATERANGE": quoted("[2024-01-01,infinity)"),
    "TSTZRANGE": quoted("[2024-01-01 00:00+02,2024-01-02 00:00+02)"),
    "INT4MULTIRANGE": quoted("{[1,2],[5,6]}"),
    "TSVECTOR": quoted("a:1 fat:2"),
    "PG_LSN": quoted("16/B374D848"),
    "pair": quoted('(1,"a b")'),
    "INT[]": quoted("{1,NULL,-3}", "{}", "[5:6]={1,2}"),
    "TEXT[]": quoted(r'{"a,b","NULL",NULL,"","q\"\\","{é}"}'),
    "BOOLEAN[]": quoted("{t,f,NULL}"),
    "FLOAT8[]": quoted("{1.5,NaN}"),
    "NUMERIC(5, 2)[]": quoted("{1.5,-999.99}"),
    "DATE[]": quoted("{2024-02-29,NULL}"),
    "TIMESTAMP[]": quoted('{"2024-02-29 01:02:03.000004"}'),
    "TIMESTAMPTZ[]": quoted('{"2024-02-29 01:02:03+02"}'),
    "UUID[]": quoted("{123e4567-e89b-12d3-a456-426655440000}"),
    "JSONB[]": quoted(r'{"{\"a\": 1}"}'),
    "mood[]": quoted('{calm,"très, rough"}'),
}
FIRST_MOMENT, LAST_MOMENT = -62_135_596_800 * 10**6, 253_402_300_800 * 10**6 - 1
POSTGRES_DIFFERENCES = everywhere(
    {
        # The infinities and the end of a day are the first and the last that a field holds.
        ("DATE", "'infinity'"): (2_932_896, 2_146_033_979),
        ("DATE", "'-infinity'"): (-719_162, -2_147_472_691),
        ("TIMESTAMP", "'infinity'"): (LAST_MOMENT, 2**63 - 1),
        ("TIMESTAMP", "'-infinity'"): (FIRST_MOMENT, -(2**63)),
        ("TIMESTAMPTZ", "'infinity'"): (LAST_MOMENT, "infinity"),
        ("TIMESTAMPTZ", "'-infinity'"): (FIRST_MOMENT, "-infinity"),
        ("TIME", "'24:00'"): (86_399_999_999, 86_400_000_000),
        # Debezium loses these.
        ("NUMERIC", "'NaN'"): ("NaN", None),
        ("NUMERIC", "'Infinity'"): (Decimal("Infinity"), None),
        # Shapes are PostgreSQL's text here, and geometries there.
        ("BOX", "'(0,0),(1,1)'"): ("(1,1),(0,0)", ANY),
        ("CIRCLE", "'<(1,2),3>'"): ("<(1,2),3>", ANY),
        ("POLYGON", "'((0,0),(1,1),(1,0))'"): ("((0,0),(1,1),(1,0))", ANY),
    }
)

INTEGERS = {"TINYINT": 8, "SMALLINT": 16, "MEDIUMINT": 24, "INT": 32, "BIGINT": 64}
MYSQL = {
    **{name: ends(bits) for name, bits in INTEGERS.items()},
    **{f"{name} UNSIGNED": ["0", str(2**bits - 1)] for name, bits in INTEGERS.items()},
    "BOOL": ["0", "1", "2"],
    "BIT(1)": ["0", "1"],
    "BIT(10)": ["0", "515"],
    "BIT(64)": [str(2**64 - 1), "258"],
    "DECIMAL(10, 2)": ["-99999999.99", "0.005", "0"],
    "DECIMAL(38, 10)": [f"{'9' * 28}.{'9' * 10}", "-0.0000000001"],
    "DECIMAL(65, 30)": [f"-{'9' * 35}.{'9' * 30}", f"0.{'0' * 29}1"],
    "FLOAT": ["1.5", "1.2345678", "-3.4e38"],
    "DOUBLE": ["0.30000000000000004e0", "1.7976931348623157e308", "5e-324"],
    "YEAR": ["1901", "2155", "0"],
    "DATE": quoted(
        "2024-02-29", "1000-01-01", "9999-12-31", "0000-00-00", "2020-00-15", "0050-01-01"
    ),
    "TIME": quoted("00:00:00", "838:59:59", "-838:59:59"),
    "TIME(6)": quoted("23:59:59.999999", "-00:00:01.000001", "-25:00:00.5"),
    "DATETIME": quoted("1000-01-01", "9999-12-31 23:59:59", "0000-00-00"),
    "DATETIME(3)": quoted("1969-12-31 23:59:59.999"),
    "DATETIME(6)": quoted("2024-02-29 01:02:03.000004"),
    "TIMESTAMP NULL": quoted(
        "2038-01-19 08:44:07+05:30", "1970-01-01 00:00:01+00:00", "0000-00-00"
    ),
    "TIMESTAMP(6) NULL": quoted("2024-03-01 05:00:00.000001-08:00"),
    "CHAR(5)": quoted("ab  ", ""),
    "VARCHAR(20)": [*TEXTS, r"'back\\slash\0'"],
    "LONGTEXT": ["REPEAT('é', 40000)"],
    "VARCHAR(9) CHARSET latin1": quoted("€ÿ"),
    "VARCHAR(9) CHARSET cp1251": quoted("Жук"),
    "TEXT CHARSET sjis": quoted("表ｱ日本"),
    "VARCHAR(9) CHARSET gbk": quoted("中文"),
    "VARCHAR(9) CHARSET utf16": quoted("é😀"),
    "BINARY(4)": ["X'ff'", "X'20202020'"],
    "VARBINARY(9)": ["X'00ff00'", "''"],
    "MEDIUMBLOB": ["X'c328'"],
    "ENUM('calm', 'très rough')": quoted("calm", "très rough", "neither"),
    "SET('x', 'y', 'z')": quoted("z,x", ""),
    "JSON": quoted(
        '{"b": [1, -40000, 4294967296, 18446744073709551615, null], "a": {"é": false}}',
        "[0.1, 1e100, -1.5e-7]",
        '"text"',
        "null",
    ),
    "GEOMETRY": ["POINT(1, 2)", "ST_GeomFromText('LINESTRING(0 0, 1 1)', 4326)"],
    "VECTOR(2)": ["STRING_TO_VECTOR('[1.5, -2]')"],
}
MYSQL_DIFFERENCES = {
    # Debezium's snapshot has only the six digits that MySQL prints.
    ("FLOAT", "1.2345678", "r"): ("1.2345677614212036", "1.234570026397705"),
    # It moves early years into another century.
    ("YEAR", "0", "r"): (0, 2000),
    ("YEAR", "0", "c"): (0, 1900),
    **everywhere({("DATE", "'0050-01-01'"): (-701_265, 29_220)}),
    # From the log it writes out a double's every digit, where we have the text that a query gives.
    ("JSON", "'[0.1, 1e100, -1.5e-7]'", "c"): (
        [Decimal("0.1"), Decimal("1e100"), Decimal("-1.5e-7")],
        [Decimal("0.1"), int(1e100), Decimal.from_float(-1.5e-7)],
    ),
}


def create(types):
    columns = ", ".join(f"c{number} {name}" for number, name in enumerate(types))
    return f"CREATE TABLE typed (id INT PRIMARY KEY, {columns})"


def inserts(types, first_id):
    """A row has the next value of each type that has more. The last is all NULL."""
    for row in range(max(map(len, types.values())) + 1):
        values = [each[row] if row < len(each) else "NULL" for each in types.values()]
        yield f"INSERT INTO typed VALUES ({first_id + row}, {', '.join(values)})"
