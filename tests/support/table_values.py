"""Values for columns that the sinks would not create themselves.

Each has the field's type, the value, the column's type, and the text that the server then shows.
"""

UUID = "123e4567-e89b-12d3-a456-426614174000"
HOSTILE = "a'); DROP TABLE t; -- \\' \"{NULL}\", Süd 🌊"

POSTGRES = [
    ("STRING", UUID, "uuid", UUID),
    ("BYTES", "Ej5FZ+ibEtOkVkJmFBdAAA==", "uuid", UUID),
    ("STRING", "\\x41", "bytea", "\\x5c783431"),
    ("STRING", "calm", "mood", "calm"),
    ("ARRAY<STRING>", ["calm", None], "mood[]", "{calm,NULL}"),
    ("ARRAY<STRING>", ["NULL", 'a"\\', ""], "words", '{"NULL","a\\"\\\\",""}'),
    ("ARRAY<ARRAY<INT>>", [[1, 2], [3, None]], "bigint[]", "{{1,2},{3,NULL}}"),
    ("ARRAY<BYTES>", ["AP8="], "bytea[]", '{"\\\\x00ff"}'),
    ("ARRAY<ROW<a INT>>", [{"a": 1}], "jsonb[]", '{"{\\"a\\": 1}"}'),
    ("ARRAY<STRING>", ["(1,1),(0,0)"] * 2, "box[]", "{(1,1),(0,0);(1,1),(0,0)}"),
    ("ARRAY<INT>", [1], "json", "[1]"),
    ("STRING", '{"a": [1.50]}', "jsonb", '{"a": [1.50]}'),
    ("DATE", "2026-03-01", "jsonb", '"2026-03-01"'),
    ("MAP<STRING, STRING>", {"a,": '"', "b": None}, "hstore", '"b"=>NULL, "a,"=>"\\""'),
    ("DOUBLE", "NaN", "numeric", "NaN"),
    ("FLOAT", "-Infinity", "real", "-Infinity"),
    ("ARRAY<DOUBLE>", ["Infinity", 1e-300], "float8[]", "{Infinity,1e-300}"),
    ("BOOLEAN", True, "smallint", "1"),
    ("STRING", "infinity", "timestamptz", "infinity"),
    ("TIMESTAMP(0)", "2026-03-01 14:30:00", "timestamptz", "2026-03-01 14:30:00+00"),
    ("TIMESTAMP_LTZ(0)", "2026-03-01T14:30:00+01:00", "timestamp", "2026-03-01 13:30:00"),
    ("TIMESTAMP_LTZ(0)", "0000-03-01T00:00:00Z", "timestamptz", "0001-03-01 00:00:00+00 BC"),
    ("INTERVAL DAY TO SECOND", -90_061_001, "interval", "-25:01:01.001"),
    ("STRING", "10.0.0.0/8", "cidr", "10.0.0.0/8"),
    ("STRING", HOSTILE, "text", HOSTILE),
]
POSTGRES_TYPES = [
    "CREATE TYPE mood AS ENUM ('calm')",
    "CREATE DOMAIN words AS varchar(4)[]",
    "CREATE EXTENSION hstore",
]

MYSQL = [
    ("DECIMAL(20, 0)", "18446744073709551615", "bigint unsigned", "18446744073709551615"),
    ("STRING", "9007199254740993", "bigint", "9007199254740993"),
    ("INT", 1, "enum('2', '1')", "1"),
    ("ARRAY<STRING>", ["b", "a"], "set('a', 'b')", "a,b"),
    ("STRING", '{"a": "\\\\"}', "json", '{"a": "\\\\"}'),
    ("BOOLEAN", True, "bit(1)", "\x01"),
    ("BYTES", "QQ==", "bit(8)", "A"),
    ("STRING", "01000010", "bit(8)", "B"),
    ("STRING", "Süd", "varchar(3) CHARACTER SET latin1", "Süd"),
    ("STRING", "\\", "blob", "\\"),
    ("FLOAT", 3.4028235e38, "float", "3.40282e38"),
    ("INT", 2026, "year", "2026"),
    ("STRING", "0000-00-00", "date", "0000-00-00"),
    ("TIMESTAMP_LTZ(0)", "2026-03-01T14:30:00+01:00", "timestamp NULL", "2026-03-01 13:30:00"),
    ("INTERVAL DAY TO SECOND", -90_061_001, "time(3)", "-25:01:01.001"),
    ("STRING", HOSTILE + "\0", "text CHARACTER SET utf8mb4", HOSTILE + "\0"),
]
MARIADB = [*MYSQL, ("STRING", UUID, "uuid", UUID)]
