"""Numbers, dates and booleans as people write them."""

import pytest

from support import REPOSITORY
from support.lookups import apply_to, assert_error, s3_lookup, with_files, written


@pytest.fixture
def read(join):
    """Maps the first cell to a type. The others stand below it, in rows that match no file."""

    def run(kind, cell, *others, delimiter="\t", fails=False, **settings):
        rows = [("file", "value"), ("a.laz", cell), *(("other.laz", other) for other in others)]
        table = "".join(f'{key}{delimiter}"{value}"\n' for key, value in rows)
        config = s3_lookup(apply_to(("value", f"file.value:{kind}")), settings)
        run = join(table, config, fails=fails)
        return run if fails else written(run)["scans/a.laz"]["value"]

    return run


@pytest.mark.parametrize(
    ("kind", "cell", "expected"),
    [
        ("number", "12.5", 12.5),
        ("number", "12,5", 12.5),
        ("number", "-0,125", -0.125),
        ("number", "1234,567", 1234.567),
        ("number", "1.234,5", 1234.5),
        ("number", "1,234.5", 1234.5),
        ("number", "1,234,567", 1234567),
        ("number", "1.234.567", 1234567),
        ("number", "1 234,5", 1234.5),
        ("number", "1\N{NARROW NO-BREAK SPACE}234,5", 1234.5),
        ("number", "1'234.5", 1234.5),
        ("number", "1,5E+03", 1500),
        ("number", "007", 7),
        ("number", "1.234", 1.234),
        ("number", "12345678901234567890123", 12345678901234567890123),
        ("date", "2025-03-04", "2025-03-04"),
        ("date", "2025/03/04", "2025-03-04"),
        ("date", "17/03/2025", "2025-03-17"),
        ("date", "3/17/2025", "2025-03-17"),
        ("date", "04/04/2025", "2025-04-04"),
        ("date", "03.04.2025", "2025-04-03"),
        ("date", "4 March 2025", "2025-03-04"),
        ("date", "Mar 4, 2025", "2025-03-04"),
        ("date", "04-Mar-2025", "2025-03-04"),
        ("date", "2025-03-04T09:30:00Z", "2025-03-04T09:30:00Z"),
        ("boolean", "TRUE", True),
        ("boolean", "Yes", True),
        ("boolean", "no", False),
        ("string", "1,234", "1,234"),
        ("stringList", "north, south", ["north", "south"]),
    ],
    ids=str,
)
def test_a_spelling_with_one_reading_coerces(read, kind, cell, expected):
    assert read(kind, cell) == expected


@pytest.mark.parametrize(
    ("kind", "cells", "delimiter", "setting"),
    [
        ("number", ["1,234"], ",", "decimalSeparator"),
        ("number", ["1,234", "5,678", "9"], "\t", "decimalSeparator"),
        ("number", ["1.234"], ";", "decimalSeparator"),
        ("number", ["1,234", "1,5", "2.5"], "\t", "decimalSeparator"),
        ("date", ["03/04/2025"], ",", "dateOrder"),
        ("date", ["03/04/2025", "2025-01-17"], ",", "dateOrder"),
        ("date", ["03/04/2025", "17/03/2025", "03/17/2025"], ",", "dateOrder"),
    ],
    ids=str,
)
def test_two_readings_fail_and_name_the_setting(read, kind, cells, delimiter, setting):
    run = read(kind, *cells, delimiter=delimiter, fails=True)
    assert_error(run, "AmbiguousValue", cells[0], "row 2", "`value`", setting)


@pytest.mark.parametrize(
    ("kind", "cell", "other", "setting", "expected"),
    [
        ("number", "1,234", "0,5", {"decimalSeparator": ","}, 1.234),
        ("number", "1,234", "0.5", {"decimalSeparator": "."}, 1234),
        ("number", "1.234", "0,5", {"decimalSeparator": ","}, 1234),
        ("date", "03/04/2025", "17/03/2025", {"dateOrder": "DMY"}, "2025-04-03"),
        ("date", "03/04/2025", "03/17/2025", {"dateOrder": "MDY"}, "2025-03-04"),
        ("date", "03.04.2025", "03.17.2025", {"dateOrder": "MDY"}, "2025-03-04"),
    ],
    ids=str,
)
def test_a_setting_or_a_later_row_settles_it(read, kind, cell, other, setting, expected):
    assert read(kind, cell, **setting) == expected
    assert read(kind, cell, other) == expected


def test_a_column_follows_itself_and_else_the_other_columns(join):
    config = s3_lookup(apply_to(("x", "file.x:number"), ("y", "file.y:number")))
    run = join("file;x;y\na.laz;1,234;2,5\n", config)
    assert written(run)["scans/a.laz"] == {"x": 1.234, "y": 2.5}
    run = join("file;x;y\na.laz;1,234;2,5\nb.laz;0.5;\n", config)
    assert written(run)["scans/a.laz"] == {"x": 1234, "y": 2.5}


@pytest.mark.parametrize(
    ("kind", "cell", "settings"),
    [
        ("number", "deep", {}),
        ("number", "12 m", {}),
        ("number", "1,2,3", {}),
        ("number", "12,5", {"decimalSeparator": "."}),
        ("date", "30/02/2025", {}),
        ("date", "17/03/2025", {"dateOrder": "MDY"}),
        ("boolean", "maybe", {}),
    ],
    ids=str,
)
def test_a_cell_with_no_reading_fails_with_its_row_and_column(read, kind, cell, settings):
    assert_error(read(kind, cell, fails=True, **settings), "TypeMismatch", cell, "row 2", "value")


def test_a_bad_cell_in_a_row_that_matches_nothing_does_no_harm(read):
    assert read("number", "5", "deep", "1,234") == 5


def test_the_example_runs(stepwell):
    example = REPOSITORY / "examples/lookup"
    run = stepwell.succeeds(
        example / "connector.json",
        *("--buckets", example / "buckets"),
        event="asset.uploadComplete",
        record=with_files("deck.xyz"),
    )
    assert written(run) == {"deck.xyz": {"berth": "007", "depth": 12.5, "surveyed": "2025-03-04"}}
