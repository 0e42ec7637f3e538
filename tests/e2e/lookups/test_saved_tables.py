"""However a table was saved, it gives the attributes that the clean file gives."""

import codecs
import csv
import io
import json
import unicodedata

import pytest

from support.lookups import (
    BERTH,
    apply_to,
    assert_error,
    s3_lookup,
    warnings_of,
    with_files,
    written,
)

HEADER = ["file", "berth", "note"]
NOTE = 'Süd; "alt", 5 €\nzweite Zeile'
ROWS = [["a.laz", "007", NOTE], ["other.laz", "008", "unused"], ["höhe.laz", "009", ""]]
RECORDS = [dict(zip(HEADER, row, strict=True)) for row in ROWS]
RECORD = with_files("scans/a.laz", "höhe.laz", "notes.txt")
EXPECTED = {
    "scans/a.laz": {"berth": "007", "note": NOTE},
    "höhe.laz": {"berth": "009"},
    "notes.txt": {},
}
APPLIED = apply_to(BERTH, ("note", "file.note"))
TITLE = [["Scans of pier 4, spring; draft"], [], ["", "", ""]]
EMPTY = [["", "", ""], [], [" ", "", ""], []]
SLOPPY = [" File", "BERTH  ", "\N{NO-BREAK SPACE}Note "]


def text(rows=(HEADER, *ROWS), delimiter=",", end="\n", **options):
    lines = io.StringIO()
    csv.writer(lines, delimiter=delimiter, lineterminator="\n", **options).writerows(rows)
    return lines.getvalue().replace("\n", end)


def utf16(content, order="le"):
    return f"\ufeff{content}".encode(f"utf-16-{order}")


def json_lines(end="\n"):
    return "".join(json.dumps(record, ensure_ascii=False) + end for record in RECORDS)


MESSY = [*TITLE, SLOPPY, *ROWS, *EMPTY]
FORMS = {
    "clean": text(),
    "no last line break": text().rstrip(),
    "all quoted": text(quoting=csv.QUOTE_ALL),
    "BOM": text().encode("utf-8-sig"),
    "BOM before a quote": text(quoting=csv.QUOTE_ALL).encode("utf-8-sig"),
    "UTF-16 LE": utf16(text()),
    "UTF-16 BE": utf16(text(), "be"),
    "UTF-16 LE without a mark": text().encode("utf-16-le"),
    "UTF-16 BE without a mark": text().encode("utf-16-be"),
    "CRLF": text(end="\r\n"),
    "CR": text(end="\r"),
    "semicolons": text(delimiter=";"),
    "tabs": text(delimiter="\t"),
    "bars": text(delimiter="|"),
    "sep line": "sep=;\n" + text(delimiter=";"),
    "sep line with a rare delimiter": "sep=^\n" + text(delimiter="^"),
    "title and blank rows": text([*TITLE, HEADER, *ROWS]),
    "title that names a column": text([["File", "survey.xlsx"], HEADER, *ROWS]),
    "header in row 100": text([*[["remark"]] * 99, HEADER, *ROWS]),
    "trailing empty rows": text([HEADER, *ROWS, *EMPTY]),
    "header case and spaces": text([SLOPPY, *ROWS]),
    "padded cells": text([HEADER, *([f"  {cell} " for cell in row] for row in ROWS)]),
    "other columns": text([["", *row[::-1], "x", ""] for row in (HEADER, *ROWS)]),
    "short last row": text().replace("009,", "009"),
    "Excel's Unicode text": utf16(text(MESSY, "\t", "\r\n")),
    "UTF-16 BE, sep line, CR": utf16("sep=;\r" + text(MESSY, ";", "\r"), "be"),
    "BOM, sep line, CRLF": ("sep=;\r\n" + text(MESSY, ";", "\r\n")).encode("utf-8-sig"),
    "JSON": json.dumps(RECORDS, indent=2),
    "JSON in an object": json.dumps({"count": 3, "scans": RECORDS}),
    "JSON rows": json.dumps([HEADER, *ROWS]),
    "JSON with sloppy names": json.dumps([dict(zip(SLOPPY, row, strict=True)) for row in ROWS]),
    "JSON in UTF-16": utf16(json.dumps(RECORDS, ensure_ascii=False)),
    "JSON Lines": json_lines(),
    "JSON Lines, BOM, blank lines": codecs.BOM_UTF8 + json_lines("\r\n\r\n").encode(),
}


@pytest.mark.parametrize("form", FORMS)
def test_a_saved_form_reads_like_the_clean_file(join, form):
    run = join(FORMS[form], s3_lookup(APPLIED), record=RECORD)
    assert (written(run), warnings_of(run)) == (EXPECTED, "")


@pytest.mark.parametrize(
    "table",
    [text(), text(MESSY, ";", "\r\n"), "sep=;\r" + text(MESSY, ";", "\r"), json_lines()],
    ids=["plain", "German Excel", "sep line, CR", "JSON Lines"],
)
def test_windows_1252_is_read_with_a_warning(join, table):
    run = join(table.encode("cp1252"), s3_lookup(APPLIED), record=RECORD)
    assert written(run) == EXPECTED
    assert "Windows-1252" in warnings_of(run)


@pytest.mark.parametrize("form", ["clean", "Excel's Unicode text", "JSON Lines"])
def test_a_table_reads_the_same_from_s3(stepwell, bucket, form):
    bucket.put("Kai 4/höhe+tiefe.csv", FORMS[form])
    place = {"bucketName": bucket.name, "objectKey": "Kai 4/höhe+tiefe.csv"}
    assert written(stepwell.succeeds(s3_lookup(APPLIED, place), record=RECORD)) == EXPECTED


@pytest.mark.parametrize(("in_table", "in_name"), [("NFC", "NFD"), ("NFD", "NFC"), ("NFD", "NFD")])
@pytest.mark.parametrize("encoding", ["utf-8", "utf-16"])
def test_accents_match_however_they_are_composed(join, in_table, in_name, encoding):
    table = unicodedata.normalize(in_table, "file,Höhe\nmôle é.laz,7\n").encode(encoding)
    path = unicodedata.normalize(in_name, "môle é.laz")
    run = join(table, s3_lookup(apply_to(("Höhe", "file.height"))), record=with_files(path))
    assert written(run) == {path: {"height": "7"}}


@pytest.mark.parametrize(
    "table",
    [text(ROWS), text(ROWS, ";"), utf16(text(ROWS, "\t", "\r\n")), json.dumps(ROWS)],
    ids=["commas", "semicolons", "UTF-16 tabs", "JSON"],
)
def test_without_a_header_columns_are_numbered_from_0(join, table):
    applied = apply_to(("1", "file.berth"), ("2", "file.note"), match=("0", "file.path:basename"))
    run = join(table, s3_lookup(applied, {"csvOptions": {"hasHeader": False}}), record=RECORD)
    assert written(run) == EXPECTED


def test_a_configured_delimiter_and_encoding_are_used(join):
    options = {"csvOptions": {"delimiter": ":", "encoding": "shift_jis"}}
    run = join("file:berth\na.laz:横浜港\n".encode("shift_jis"), s3_lookup(s3=options))
    assert (written(run)["scans/a.laz"], warnings_of(run)) == ({"berth": "横浜港"}, "")


def test_an_exact_column_name_beats_a_loose_one(join):
    assert written(join("file,Berth,berth\na.laz,1,2\n"))["scans/a.laz"] == {"berth": "2"}


@pytest.mark.parametrize("end", ["\n", "\r\n", "\r"], ids=repr)
def test_rows_are_numbered_as_a_spreadsheet_shows_them(join, end):
    table = text([*TITLE, HEADER, ROWS[0], [], *ROWS[1:]], end=end)
    provenance = written(join(table, record=RECORD), "provenance")
    assert [provenance[path]["berth"]["row"] for path in ("scans/a.laz", "höhe.laz")] == [5, 8]


@pytest.mark.parametrize("encoding", ["utf-8", "utf-16", "cp1252"])
def test_the_last_row_of_a_long_table_is_read_like_the_first(join, encoding):
    filler = ([f"{number}.laz", "1", "two\nlines"] for number in range(40_000))
    table = text([HEADER, *filler, *ROWS], end="\r\n").encode(encoding)
    run = join(table, s3_lookup(APPLIED), record=RECORD)
    assert written(run) == EXPECTED
    assert written(run, "provenance")["höhe.laz"]["berth"]["row"] == 40_004


@pytest.mark.parametrize(
    ("table", "code", "words"),
    [
        ("file,quay,depth\na.laz,1,2\n", "MissingColumn", ["`berth`", "quay", "depth"]),
        ("name;berth\na.laz;1\n", "MissingColumn", ["`file`", "name", "berth"]),
        ('[{"file": "a.laz", "quay": 1}]', "MissingColumn", ["`berth`", "quay"]),
        ("file,berth,berth\na.laz,1,2\n", "AmbiguousColumn", ["`berth`", "more than once"]),
        ('file,berth\nb.laz,"1\na.laz,2\n', "InvalidTable", ["row 2", "quote"]),
        ("file,berth\na.laz,1,5\n", "InvalidTable", ["row 2", "3 cells"]),
        ("file,berth\na.laz," + "x" * (2 << 20), "InvalidTable", ["row 2", "1 MiB"]),
        ("", "InvalidTable", ["empty"]),
        ('[{"file": "a.laz", "berth": 1},', "InvalidTable", ["JSON"]),
        ('{"file": "a.laz", "berth": 1}\n{"file":: 2}\n', "InvalidTable", ["line 2"]),
        (bytes.fromhex("d0cf11e0a1b11ae1") + bytes(512), "InvalidTable", [".xls", "save"]),
        (b"PK\x03\x04" + bytes(64), "InvalidTable", [".xlsx"]),
        (b"\x89PNG\r\n\x1a\n\0\0\0\rIHDR" + bytes(range(256)), "InvalidTable", ["CSV"]),
        (text().encode("utf-32"), "InvalidTable", ["UTF-32"]),
        ("file,berth\na.laz,Причал\n".encode("cp1251"), "UnknownEncoding", ["csvOptions.encoding"]),
        (b"file,berth\na.laz,S\xc3\xbcd\nnotes.txt,S\xfcd\n", "UnknownEncoding", ["row 3"]),
    ],
    ids=lambda value: ascii(value[:24]) if isinstance(value, str | bytes) else "",
)
def test_a_broken_table_fails_with_its_cause_and_writes_nothing(join, table, code, words):
    run = join(table, fails=True)
    assert_error(run, code, "scans.csv", *words)
    assert not any(written(run).values())
    assert run.step["tries"] == 1


def test_a_row_whose_key_may_have_slipped_gives_a_warning(join):
    assert "row 2 has 3 cells" in warnings_of(join("berth,file\n1,5,a.laz\n2,notes.txt\n"))


def test_a_wrong_configured_delimiter_is_named(join):
    config = s3_lookup(s3={"csvOptions": {"delimiter": ","}})
    run = join("file;berth\na.laz;1\n", config, fails=True)
    assert_error(run, "MissingColumn", "`;`", "csvOptions.delimiter")


@pytest.mark.parametrize("end", ["\n", "\r\n", "\r"], ids=repr)
def test_rows_swallowed_by_stray_quotes_give_a_warning(join, end):
    table = 'file,berth\nnotes.txt,1\nb.laz,"2\na.laz,3\nc.laz,4"\n'.replace("\n", end)
    assert "quote" in warnings_of(join(table))
