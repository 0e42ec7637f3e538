"""`.xlsx` files, written by openpyxl."""

import io
from datetime import date, datetime

import pytest
from openpyxl import Workbook
from openpyxl.utils.datetime import CALENDAR_MAC_1904

from support.lookups import apply_to, assert_error, s3_lookup, warnings_of, with_files, written


def workbook(hidden=(), epoch=None, **sheets):
    book, saved = Workbook(), io.BytesIO()
    book.remove(book.active)
    book.epoch = epoch or book.epoch
    for name, rows in sheets.items():
        sheet = book.create_sheet(name)
        sheet.sheet_state = "hidden" if name in hidden else "visible"
        for row in rows:
            sheet.append(row)
    book.save(saved)
    return saved.getvalue()


def berth(value):
    return [["file", "berth"], ["a.laz", value]]


def test_a_sheet_with_a_title_and_a_margin_reads_like_the_clean_file(join):
    rows = [["Scans"], [], [None, " File", "BERTH "], [], [None, "a.laz", "Süd\n007"], [None, " "]]
    run = join(workbook(Scans=rows))
    assert written(run) == {"scans/a.laz": {"berth": "Süd\n007"}, "notes.txt": {}}
    assert written(run, "provenance")["scans/a.laz"]["berth"]["row"] == 5


@pytest.mark.parametrize(
    ("cell", "suffix", "expected"),
    [
        ("007", "", "007"),
        (7, "", "7"),
        (7, ":number", 7),
        (1.234, ":number", 1.234),
        (0.1, "", "0.1"),
        (123456789012, "", "123456789012"),
        ("12,5", ":number", 12.5),
        (True, ":boolean", True),
        (date(2025, 3, 4), ":date", "2025-03-04"),
        (date(2025, 3, 4), "", "2025-03-04"),
        ("17.03.2025", ":date", "2025-03-17"),
    ],
    ids=str,
)
def test_a_cell_gives_its_value(join, cell, suffix, expected):
    config = s3_lookup(apply_to(("berth", f"file.value{suffix}")))
    value = written(join(workbook(Scans=berth(cell)), config))["scans/a.laz"]["value"]
    assert (value, type(value)) == (expected, type(expected))


@pytest.mark.parametrize("epoch", [None, CALENDAR_MAC_1904], ids=["1900", "1904"])
def test_a_time_is_the_same_in_both_date_systems(join, epoch):
    table = workbook(epoch=epoch, Scans=berth(datetime(2025, 3, 4, 9, 30, 1)))
    run = join(table, s3_lookup(apply_to(("berth", "file.when:date"))))
    assert written(run)["scans/a.laz"]["when"].startswith("2025-03-04T09:30:01")


def test_a_number_serves_as_a_key(join):
    run = join(workbook(Scans=[["file", "berth"], [1001, "A"]]), record=with_files("1001"))
    assert written(run) == {"1001": {"berth": "A"}}


def test_an_error_cell_is_not_written_as_a_number(join):
    config = s3_lookup(apply_to(("berth", "file.berth:number")))
    run = join(workbook(Scans=berth("#DIV/0!")), config)
    assert (written(run)["scans/a.laz"], "row 2" in warnings_of(run)) == ({}, True)


SHEETS = workbook(
    Cover=[["About this file"]],
    Blank=[],
    Old=berth("old"),
    Spring=berth("spring"),
    Autumn=berth("autumn"),
    hidden=["Old"],
)


@pytest.mark.parametrize(
    ("settings", "expected"), [({}, "spring"), ({"sheet": "Autumn"}, "autumn")]
)
def test_the_sheet_is_the_named_one_or_the_first_with_the_columns(join, settings, expected):
    assert written(join(SHEETS, s3_lookup(s3=settings)))["scans/a.laz"] == {"berth": expected}


def test_an_unknown_sheet_lists_the_sheets(join):
    run = join(SHEETS, s3_lookup(s3={"sheet": "Winter"}), fails=True)
    assert_error(run, "InvalidTable", "`sheet`", "Spring", "Autumn")


def test_a_missing_column_names_the_sheet_and_its_columns(join):
    run = join(workbook(Scans=[["file", "quay"], ["a.laz", 1]]), fails=True)
    assert_error(run, "MissingColumn", "Scans", "`berth`", "quay")
