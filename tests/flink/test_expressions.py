"""Each line of the files in expressions/, on awkward values: the same type and value as on Flink."""

import random
import re
from pathlib import Path

import pytest

from support.samples import sometimes_null
from support.tables import Table, bare_type, comparable

VALUES = {
    "tiny": ("TINYINT", [0, -128, 127, 5]),
    "small": ("SMALLINT", [0, -300, 32767]),
    "i": ("INT", [0, 1, -7, 45, 1255, 2147483647, -2147483647]),
    "j": ("INT", [0, 1, 2, 3, -2, 9, -15]),
    "big": ("BIGINT", [0, 1, -7, 5_000_000_123, -(2**53) + 1]),
    "f": ("FLOAT", [0.0, 0.1, -2.5, 16777216.0]),
    "d": ("DOUBLE", [0.0, 0.5, -2.5, 2.675, 1e-5, 12345678.9, 3e12]),
    "n": ("DECIMAL(10, 2)", [0, 12.5, -0.05, 2.25, -99.99, 12345.67]),
    "m": ("DECIMAL(5, 0)", [0, 15, -25, 99999]),
    "wide": ("DECIMAL(38, 18)", [0, 1.5, -123.456, 0.000001]),
    "flag": ("BOOLEAN", [True, False]),
    "s": ("STRING", ["", "abc", "  two words ", "Hello, wORLD", "a=1,b=2=3,,c,", "Größe 100%", "a%20b+c", 'say "no"\n']),
    "t": ("STRING", ["", "a", "abc", "o", "Word"]),
    "digits": ("STRING", ["", "1", " 42 ", "-7.9", "1e3", "3000000000", "true", "x1", "+5"]),
    "written": ("STRING", ["", "2024-02-29", "2024-02-29 13:05:09", "2024-02-29 13:05:09.25", "2024-02-29T13:05:09Z", "2023-02-30", "soon"]),
    "ts": ("TIMESTAMP(3)", ["2024-02-29 23:59:59.999", "2021-01-01 00:00:00", "2019-12-31 12:30:45.12", "1999-07-04 05:06:07"]),
    "instant": ("TIMESTAMP_LTZ(3)", ["2024-02-29 23:59:59.999Z", "1970-01-01 00:00:00Z"]),
    "day_of": ("DATE", ["2024-01-31", "2021-01-01", "1969-12-31"]),
    "numbers": ("ARRAY<INT>", [[], [3], [3, 1, 3, None], [2, 9, -2]]),
    "labels": ("MAP<STRING, STRING>", [{}, {"a": "x"}, {"a": None, "o": "y", "abc": "z"}]),
    "pair": ("ROW<x INT, y STRING>", [{"x": 1, "y": "one"}, {"x": None, "y": None}]),
    "doc": ("STRING", ["", "not json", "[1]", "7", '{"a": "text", "count": 4}', '{"a": 1.50, "b": {"c": true}, "list": [1, "two"], "two words": 2}', '{"a": null, "b": {}}']),
}  # fmt: skip


def awkward():
    dice = random.Random(8)

    def record(number):
        return {"id": number} | {
            name: sometimes_null(dice, dice.choice(values)) for name, (_, values) in VALUES.items()
        }

    fields = {"id": "INT"} | {name: data_type for name, (data_type, _) in VALUES.items()}
    return Table(fields, [record(number) for number in range(250)])


@pytest.mark.parametrize(
    "path", sorted(Path(__file__).parent.glob("expressions/*")), ids=lambda path: path.stem
)
def test_expressions_give_flinks_values(flink, pipelines, path):
    tables, expressions = {"awkward": awkward()}, path.read_text().splitlines()
    listed = ", ".join(f"{expression} AS e{index}" for index, expression in enumerate(expressions))
    query = f"SELECT id, {listed} FROM awkward"
    types, theirs = flink.run(tables, query)
    assert len(theirs) == 250
    pipelines.create(tables)
    pipelines.fill(tables)
    preview = pipelines.preview(query)

    differences = []
    for expression, field in zip(
        expressions, preview["stream"]["spec"]["schema_v2"]["fields"][1:], strict=True
    ):
        name = field["name"]
        if bare_type(field["type"]) != bare_type(types[name]):
            differences.append(f"{expression} is {field['type']}, and {types[name]} on Flink")
        both = (
            comparable(rows, {"id": "INT", name: types[name]})
            for rows in (preview["records"], theirs)
        )
        differing = {
            f"{own[1]!r} for {other[1]!r}": own[0]
            for own, other in zip(*both, strict=True)
            if own != other
        }
        for difference, row in list(differing.items())[:4]:
            used = {
                key: value
                for key, value in tables["awkward"].records[row].items()
                if key in re.findall(r"\w+", expression)
            }
            differences.append(f"{expression} gives {difference} on {used}")
    assert not differences, "\n".join(differences)
