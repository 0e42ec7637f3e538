"""Each of PostgreSQL's types, as a scan names it, in a snapshot and in the log."""

import pytest

pytestmark = pytest.mark.any_database

UUID = "a0eebc99-9c0b-4ef8-bb6d-6bb9bd380a11"
LAST = "9999-12-31 23:59:59.999999"
AS_WRITTEN = {
    "text": 'a "b"\t\\ é 𝄞\n',
    "name": "pier",
    '"char"': "x",
    "uuid": UUID,
    "json": '{"a":  [1, 2.50]}',
    "jsonb": '{"a": [1, 2.50]}',
    "jsonpath": '$."a"',
    "xml": "<a>b</a>",
    "inet": "192.0.2.1/24",
    "cidr": "2001:db8::/32",
    "macaddr": "08:00:2b:01:02:03",
    "macaddr8": "08:00:2b:01:02:03:04:05",
    "bit(3)": "101",
    "varbit": "1",
    "point": "(1,2.5)",
    "line": "{1,2,3}",
    "lseg": "[(0,0),(1,1)]",
    "box": "(1,1),(0,0)",
    "path": "[(0,0),(1,1)]",
    "polygon": "((0,0),(1,1),(1,0))",
    "circle": "<(0,0),2>",
    "tsvector": "'a':1",
    "tsquery": "'a' & 'b'",
    "int4range": "[1,5)",
    "tstzrange": '["2026-03-01 00:00:00+00",infinity)',
    "int4multirange": "{[1,2),[4,5)}",
    "pg_lsn": "0/16B6C50",
    "tid": "(0,1)",
    "xid": "7",
    "timetz": "14:30:00+05:30",
    "interval": "P1Y2M3DT4H5M6.5S",
    "numeric": "123456789012345678901234567890123456789012345.000001",
    "numeric(50, 2)": "NaN",
    "tide": "ebb",
    "berth": '(4,"north quay")',
}
# The column's type, its value, the field's type, and its value.
CASES = [
    *((column, text, "STRING", text) for column, text in AS_WRITTEN.items()),
    ("boolean", "t", "BOOLEAN", True),
    ("bit(1)", "0", "BOOLEAN", False),
    ("smallint", "-32768", "SMALLINT", -32768),
    ("integer", "2147483647", "INT", 2**31 - 1),
    ("bigint", "-9223372036854775808", "BIGINT", -(2**63)),
    ("oid", "4294967295", "BIGINT", 2**32 - 1),
    ("real", "0.1", "FLOAT", 0.1),
    ("real", "-Infinity", "FLOAT", "-Infinity"),
    ("double precision", "0.30000000000000004", "DOUBLE", 0.1 + 0.2),
    ("double precision", "NaN", "DOUBLE", "NaN"),
    ("numeric", "Infinity", "STRING", "Infinity"),
    ("numeric(38, 0)", "9" * 38, "DECIMAL(38, 0)", 10**38 - 1),
    ("numeric(2, -3)", "12000", "DECIMAL(5, 0)", 12000),
    ("numeric(2, 4)", "-0.0012", "DECIMAL(4, 4)", -0.0012),
    ("depth", "4.25", "DECIMAL(5, 2)", 4.25),
    ("money", "-1234567.89", "DECIMAL(19, 2)", -1234567.89),
    ("char(3)", "é", "VARCHAR(3)", "é  "),
    ("varchar(2)", "𝄞𝄞", "VARCHAR(2)", "𝄞𝄞"),
    ("bytea", "\\x00ff", "BYTES", "AP8="),
    ("date", "0001-01-01", "DATE", "0001-01-01"),
    ("date", "infinity", "DATE", "9999-12-31"),
    ("time", "24:00:00", "TIME(6)", "23:59:59.999999"),
    ("time(1)", "14:30:00.5", "TIME(1)", "14:30:00.5"),
    ("timestamp", "1969-12-31 23:59:59.999999", "TIMESTAMP(6)", "1969-12-31 23:59:59.999999"),
    ("timestamp", "infinity", "TIMESTAMP(6)", LAST),
    ("timestamp(0)", "-infinity", "TIMESTAMP(0)", "0001-01-01 00:00:00"),
    ("timestamptz", "2026-03-01 00:30:00+05:30", "TIMESTAMP_LTZ(6)", "2026-02-28 19:00:00Z"),
    ("timestamptz", "infinity", "TIMESTAMP_LTZ(6)", f"{LAST}Z"),
    ("int[]", "[0:2]={1,NULL,3}", "ARRAY<INT>", [1, None, 3]),
    ("int[][]", "{{1,2},{3,4}}", "ARRAY<ARRAY<INT>>", [[1, 2], [3, 4]]),
    ("text[]", '{"a,b","NULL","\\"",""}', "ARRAY<STRING>", ["a,b", "NULL", '"', ""]),
    ("boolean[]", "{}", "ARRAY<BOOLEAN>", []),
    ("bytea[]", '{"\\\\x00ff"}', "ARRAY<BYTES>", ["AP8="]),
    ("box[]", "{(1,1),(0,0);(2,2),(1,1)}", "ARRAY<STRING>", ["(1,1),(0,0)", "(2,2),(1,1)"]),
    ("tide[]", "{flood}", "ARRAY<STRING>", ["flood"]),
    ("depth[]", "{1.5}", "ARRAY<DECIMAL(5, 2)>", [1.5]),
    ("timestamp[]", "{infinity}", "ARRAY<TIMESTAMP(6)>", [LAST]),
]


def test_every_type_has_the_same_value_in_the_snapshot_and_in_the_log(erp):
    columns = ", ".join(f"c{number} {case[0]}" for number, case in enumerate(CASES))
    name = erp.client.info.dbname
    erp.sql(f"""
        CREATE TYPE tide AS ENUM ('ebb', 'flood');
        CREATE TYPE berth AS (number int, quay text);
        CREATE DOMAIN depth AS numeric(5, 2);
        CREATE TABLE sample (id int PRIMARY KEY, {columns});
        ALTER DATABASE {name} SET TimeZone = 'Asia/Kathmandu';
        ALTER DATABASE {name} SET DateStyle = 'German';
        ALTER DATABASE {name} SET bytea_output = 'escape';
        ALTER DATABASE {name} SET extra_float_digits = -5""")
    insert = f"INSERT INTO sample VALUES (%s{', %s' * len(CASES)})"
    erp.sql(insert, [1, *(case[1] for case in CASES)])
    fields = erp.scan()["sample"]["spec"]["schema_v2"]["fields"]
    assert [field["type"] for field in fields] == ["INT NOT NULL", *(case[2] for case in CASES)]

    erp.follow()
    erp.sql(insert, [2, *(case[1] for case in CASES)])
    erp.sql("INSERT INTO sample VALUES (3)")
    read, logged, nulls = (list(change["after"].values()) for change in erp.changes("sample", 3))
    assert read[1:] == logged[1:] == [case[3] for case in CASES]
    assert set(nulls) == {3, None}


def test_a_field_may_have_another_type_than_a_scan_gives_it(erp):
    erp.sql("""
        CREATE TABLE sample (id uuid PRIMARY KEY, at timestamp, flag boolean, doc jsonb, n int,
            twice int GENERATED ALWAYS AS (2 * n) STORED)""")
    sample = erp.scan()["sample"]
    fields = sample["spec"]["schema_v2"]["fields"]
    for field, own in zip(
        fields[1:], ["STRING", "INT", "ROW<a ARRAY<INT>>", "STRING"], strict=True
    ):
        field["type"] = own
    fields.append({"kind": "physical", "name": "twice", "type": "INT"})
    erp.apply(sample, erp.source("sample"))
    erp.wait(lambda: erp.snapshots, "the snapshot")
    erp.sql(f"""INSERT INTO sample VALUES ('{UUID}', 'infinity', true, '{{"a": [1]}}', 4)""")
    (change,) = erp.changes("sample", 1)
    assert list(change["after"].values()) == [UUID, "infinity", 1, {"a": [1]}, "4", 8]
