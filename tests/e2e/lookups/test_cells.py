"""Cells are read as a spreadsheet shows them: formatted, merged, and without their errors."""

import io
from datetime import date, datetime, time, timedelta

import pytest
import xlsxwriter
from openpyxl import Workbook

from support.lookups import BERTH, apply_to, s3_lookup, warnings_of, with_files, written

DAY = date(2025, 3, 4)
# A value, its format, how it is shown, and a type suffix with what that gives.
FORMATTED = [
    (7, "000", "007", ":number", 7),
    (1067, "00000", "01067", ":string", "01067"),
    (1.005, "0.00", "1.01", ":number", 1.005),
    (12.5, "0.00", "12.50", ":number", 12.5),
    (0.125, "0.0%", "12.5%", ":number", 0.125),
    (1234, "#,##0", "1,234", ":numberList", [1234]),
    (1500, '#,##0,"k"', "2k", ":number", 1500),
    (42, '"HH-"0000', "HH-0042", ":number", 42),
    (-2.5, '"No. "General', "-No. 2.5", ":number", -2.5),
    (-0.004, "0.00", "0.00", ":number", -0.004),
    (5551234, "000\\-0000", "555-1234", ":number", 5551234),
    (-5, "#,##0.00 [$€-407];[Red](#,##0.00)", "(5.00)", ":number", -5),
    (1, '"Yes";;"No"', "Yes", ":boolean", True),
    (3, ";;;", "3", ":number", 3),
    ("7", '"Berth "@', "Berth 7", ":number", 7),
    (DAY, "dd.mm.yyyy", "04.03.2025", ":date", "2025-03-04"),
    (DAY, "d mmm yy", "4 Mar 25", ":date", "2025-03-04"),
    (DAY, "mm-dd-yy", "2025-03-04", ":date", "2025-03-04"),  # The reader's own short date.
    (DAY, "[$-407]d. mmmm yyyy", "2025-03-04", ":date", "2025-03-04"),
    (datetime(2025, 3, 4, 9, 30), "m/d/yyyy", "3/4/2025", ":date", "2025-03-04T09:30:00"),
    (time(14, 5), "h:mm AM/PM", "2:05 PM", ":string", "2:05 PM"),
    (timedelta(hours=30), "[h]:mm", "30:00", ":string", "30:00"),
]


def sheet_of(rows, merged=()):
    """A cell is its value, or a pair of that and its format."""
    book, saved = Workbook(), io.BytesIO()
    for number, row in enumerate(rows, 1):
        for column, cell in enumerate(row, 1):
            value, code = cell if isinstance(cell, tuple) else (cell, "General")
            book.active.cell(number, column, value).number_format = code
    for cells in merged:
        book.active.merge_cells(cells)
    book.save(saved)
    return saved.getvalue()


def berths(join, table, *paths):
    """Gives each file's berth, and the warnings."""
    run = join(table, record=with_files(*paths))
    return [found.get("berth") for found in written(run).values()], warnings_of(run)


def test_text_is_what_the_cell_shows_and_a_typed_target_gets_its_value(join):
    names = [f"c{index}" for index in range(len(FORMATTED))]
    table = sheet_of([["file", *names], ["a.laz", *(case[:2] for case in FORMATTED)]])
    pairs, expected = [], {}
    for name, (_, _, shown, suffix, value) in zip(names, FORMATTED, strict=True):
        pairs += [(name, f"file.{name}"), (name, f"file.typed_{name}{suffix}")]
        expected |= {name: shown, f"typed_{name}": value}
    assert written(join(table, s3_lookup(apply_to(*pairs))))["scans/a.laz"] == expected


def test_a_key_matches_as_it_is_shown_or_else_by_its_value(join):
    keys = [(7, "000"), (1001, "#,##0"), (8, "00"), 8, 9, (9, "00")]
    table = sheet_of([["file", "berth"], *zip(keys, "ABCDEF", strict=True)])
    assert berths(join, table, "007", "7", "1001", "8", "9") == (["A", None, "B", "D", "E"], "")


def test_a_merged_cell_covers_its_rows_and_columns(join):
    rows = [["file", "quay", "berth"], ["a", "x", (7, "000")], ["b", "x"], ["c", "both"], ["d"]]
    table = sheet_of([*rows, ["e", "x"]], ["C2:C3", "B4:C5"])
    assert berths(join, table, *"abcde") == (["007", "007", "both", "both", None], "")


def test_rows_under_a_merged_key_are_one_record(join):
    table = sheet_of([["file", "berth", "quay"], ["a.laz", "A"], [None, None, "Q"]], ["A2:A3"])
    run = join(table, s3_lookup(apply_to(BERTH, ("quay", "file.quay"))))
    assert (written(run)["scans/a.laz"], warnings_of(run)) == ({"berth": "A", "quay": "Q"}, "")


@pytest.mark.parametrize(
    ("rows", "merged"),
    [
        ([["Scans"], ["file", "Place"], [None, "berth", "quay"]], ["A1:C1", "A2:A3", "B2:C2"]),
        ([["file", "berth"]], ["B1:C1"]),
        ([["file", "berth"], []], ["A1:A2", "B1:B2"]),
        ([["file", "berth"], ["b"]], ["A2:B2"]),
    ],
    ids=["in two rows", "over two columns", "over two rows", "before a heading"],
)
def test_a_header_may_have_merged_cells(join, rows, merged):
    assert berths(join, sheet_of([*rows, ["a", "A"]], merged), "a", "b") == (["A", None], "")


@pytest.mark.parametrize("kind", ["xlsx", "csv"])
def test_an_error_value_is_no_data_and_gets_a_warning(join, kind):
    values = ["#N/A", "#DIV/0!", "#REF!", "#SPILL!", "#WERT!", "Err:502", "#4"]
    rows = [["file", "berth"], *zip("abcdefg", values, strict=True), ["unwanted", "#NUM!"]]
    table = sheet_of(rows) if kind == "xlsx" else "\n".join(map(",".join, rows))
    found, warnings = berths(join, table, *"abcdefg")
    assert found == [None] * 6 + ["#4"]
    assert "row 2, column `berth` is #N/A" in warnings
    assert "#WERT!, and 1 more" in warnings


def test_a_key_that_is_an_error_gets_a_warning(join):
    found, warnings = berths(join, "file,berth\n#REF!,A\nb,B\n", "a", "b")
    assert (found, "row 2, column `file` is #REF!" in warnings) == ([None, "B"], True)


def test_a_formula_that_openpyxl_has_not_calculated_is_no_data(join):
    found, warnings = berths(join, sheet_of([["file", "berth"], ["a", "=1+1"]]), "a")
    assert found == [None]
    assert "row 2, column `berth` is a formula with no saved result" in warnings


def test_the_zero_that_xlsxwriter_saves_for_a_formula_is_no_data(join):
    saved = io.BytesIO()
    with xlsxwriter.Workbook(saved) as book:
        sheet, padded = book.add_worksheet(), book.add_format({"num_format": "000"})
        sheet.write_column("A1", ["file", *"abcdef"])
        sheet.write_string("B7", "_x0041_\x01")
        sheet.write_column("B1", ["berth", "=1+1", 0])
        sheet.write_formula("B4", "=3+4", padded, 7)
        sheet.merge_range("B5:B6", "", padded)
        sheet.write_rich_string("B5", "S & ", book.add_format({"bold": True}), "Sons")
    found, warnings = berths(join, saved.getvalue(), *"abcdef")
    assert found == [None, "0", "007", "S & Sons", "S & Sons", "_x0041_\x01"]
    assert "row 2, column `berth` is a formula with no saved result;" in warnings
