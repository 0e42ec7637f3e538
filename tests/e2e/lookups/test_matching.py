"""Which resources a record matches, what is written to them, and what is reported."""

import pytest

from support.configs import ATTRIBUTES, connector, file, mappings, post, record
from support.lookups import (
    BERTH,
    TABLE,
    apply_to,
    assert_error,
    s3_lookup,
    warnings_of,
    with_files,
    written,
)

SCANS = "file,berth,quay\nother.laz,1,west\na.laz,007,north\n"
SOURCE = "s3://surveys/scans.csv"


@pytest.mark.parametrize(
    ("target", "key", "matched"),
    [
        ("file.path", "x/Deck.LAZ", ["x/Deck.LAZ"]),
        ("file.path", "Deck.LAZ", []),
        ("file.path:basename", "Deck.LAZ", ["x/Deck.LAZ", "y/Deck.LAZ"]),
        ("file.path:basename", "deck.laz", []),
        ("file.path:tolower", "X/DECK.laz", ["x/Deck.LAZ"]),
        ("file.path:basename:tolower", "DECK.laz", ["x/Deck.LAZ", "y/Deck.LAZ"]),
        ("file.path:basename:tolower", "HÖHE.copc.laz", ["höhe.copc.laz"]),
        ("file.path:ext", "laz", ["höhe.copc.laz"]),
        ("file.path:ext", ".laz", ["höhe.copc.laz"]),
        ("file.path:ext:tolower", "Laz", ["x/Deck.LAZ", "y/Deck.LAZ", "höhe.copc.laz"]),
    ],
    ids=str,
)
def test_transforms(join, target, key, matched):
    files = with_files("x/Deck.LAZ", "y/Deck.LAZ", "höhe.copc.laz", "v1.laz/README")
    config = s3_lookup(apply_to(BERTH, match=("file", target)))
    run = join(f"file,berth\n{key},1\n", config, record=files)
    assert [path for path, attributes in written(run).items() if attributes] == matched


def test_an_unknown_transform_is_refused(stepwell):
    config = s3_lookup(apply_to(BERTH, match=("file", "file.path:basname")))
    assert "basename" in stepwell.refuses(config)


@pytest.mark.parametrize(
    ("target", "expected"),
    [
        ("asset.assetName", "by name"),
        ("asset.metadataAttributes.site_code", "by code"),
        ("file.path:basename", "by last file"),
    ],
)
def test_an_asset_is_matched(join, target, expected):
    table = "key,how\nPier 4,by name\n007,by code\n7,no\nnotes.txt,no\na.laz,by last file\n"
    applied = apply_to(("how", "asset.how"), match=("key", target), resource="asset")
    run = join(table, s3_lookup(applied))
    assert run.attributes == ATTRIBUTES | {"how": expected}
    assert not any(written(run).values())


def test_a_files_event_enriches_that_file_only(join):
    config = s3_lookup(on="file.upload")
    config["triggers"][0]["filter"] = {"fileExtensionFilter": ".laz"}
    run = join(f"{SCANS}notes.txt,2,\n", config, event="file.upload")
    assert written(run) == {"scans/a.laz": {"berth": "007"}, "notes.txt": {}}


def test_derived_files_are_matched(join):
    applied = apply_to(
        ("berth", "derivedFile.berth"), match=("file", "derivedFile.path"), resource="derivedFile"
    )
    run = join(SCANS, s3_lookup(applied), record=record(derivedFiles=[file("a.laz")]))
    (derived,) = run.json["record"]["asset"]["derivedFiles"]
    assert (derived["metadataAttributes"], any(written(run).values())) == ({"berth": "007"}, False)


@pytest.mark.parametrize(
    ("policy", "berth"),
    [({}, "mine"), ({"mappingPolicy": "inherit"}, "mine"), ({"mappingPolicy": "override"}, "007")],
    ids=str,
)
def test_the_policy_says_whether_a_value_is_replaced(join, policy, berth):
    files = record(files=[file("a.laz", metadataAttributes={"berth": "mine"})])
    run = join(SCANS, s3_lookup(apply_to(BERTH, ("quay", "file.quay"), **policy)), record=files)
    assert written(run) == {"a.laz": {"berth": berth, "quay": "north"}}


def test_an_empty_cell_leaves_the_value_even_under_override(join):
    files = record(files=[file("a.laz", metadataAttributes={"berth": "mine"})])
    config = s3_lookup(apply_to(BERTH, mappingPolicy="override"))
    assert written(join("file,berth\na.laz, \n", config, record=files)) == {
        "a.laz": {"berth": "mine"}
    }


@pytest.mark.parametrize(
    ("own", "expected"), [([], {"quay": "north"}), ([BERTH], {"berth": "007"})], ids=str
)
def test_the_connectors_mappings_serve_a_lookup_that_has_none(join, own, expected):
    config = s3_lookup(apply_to(*own)) | {"fieldMappings": mappings(("quay", "file.quay"))}
    assert written(join(SCANS, config))["scans/a.laz"] == expected


@pytest.mark.parametrize(
    "table",
    [
        "file,meta.depth,meta.crew,meta.none,other\na.laz,5,B,,x\n",
        [{"file": "a.laz", "meta": {"depth": 5, "crew": "B", "none": None}, "other": "x"}],
    ],
    ids=["CSV", "JSON"],
)
@pytest.mark.parametrize("prefix", ["", "survey_"])
def test_copy_fields_writes_those_with_the_prefix_as_text(join, table, prefix):
    copy = {"sourcePrefix": "meta.", "targetPrefix": f"file.{prefix}"}
    run = join(table, s3_lookup(apply_to(), copyFields=copy))
    assert written(run)["scans/a.laz"] == {f"{prefix}depth": "5", f"{prefix}crew": "B"}


def test_the_record_id_is_the_key_as_the_table_spells_it(join):
    applied = apply_to(match=("file", "file.path:basename:tolower"))
    run = join("file\nA.LAZ\n", s3_lookup(applied, recordIdMapping={"target": "file.row_id"}))
    assert written(run) == {"scans/a.laz": {"row_id": "A.LAZ"}, "notes.txt": {}}


def test_a_dotted_name_reaches_into_a_json_record(join):
    table = [{"scan": {"name": "a.laz", "depths": [1.5, 2]}}]
    applied = apply_to(
        ("scan.depths", "file.depths:numberList"), match=("scan.name", "file.path:basename")
    )
    assert written(join(table, s3_lookup(applied)))["scans/a.laz"] == {"depths": [1.5, 2]}


def test_provenance_names_the_source_and_the_row(join):
    provenance = written(join(SCANS), "provenance")["scans/a.laz"]
    assert provenance == {"berth": {"source": SOURCE, "row": 3}}


def test_the_report_counts_matches_and_names_20_that_have_none(join):
    strays = [f"stray-{number:02}.laz" for number in range(25)]
    run = join(SCANS, record=with_files("a.laz", *strays))
    assert run.step["lookup"] == {
        "source": SOURCE,
        "recordsRead": 2,
        "matched": 1,
        "unmatched": 25,
        "unmatchedExamples": strays[:20],
    }
    assert warnings_of(run) == ""


def test_the_plain_report_names_what_did_not_match(stepwell, save):
    save(SCANS)
    result = stepwell.run(s3_lookup(), "--buckets", "buckets", as_json=False)
    assert result.code == 0, result.output
    assert "matched" in result.output
    assert "notes.txt" in result.output


def test_of_rows_that_disagree_the_last_wins_with_a_warning(join):
    run = join(f"{SCANS}a.laz,008,north\n")
    assert written(run)["scans/a.laz"] == {"berth": "008"}
    assert all(word in warnings_of(run) for word in ("a.laz", "3", "4", "last"))


def test_rows_that_agree_on_the_mapped_columns_give_no_warning(join):
    assert warnings_of(join(f"{SCANS}a.laz,007,south\n")) == ""


@pytest.mark.parametrize("table", ["file,berth\n", "file,berth\nA.LAZ,1\n", "[]"], ids=repr)
def test_matching_nothing_succeeds_with_a_warning(join, table):
    run = join(table)
    assert run.step["lookup"]["matched"] == 0
    assert all(word in warnings_of(run) for word in (SOURCE, "a.laz", "applyTo.match"))


def test_one_bad_cell_writes_nothing_to_any_file(join):
    config = s3_lookup(apply_to(("berth", "file.berth:boolean")))
    run = join("file,berth\na.laz,true\nnotes.txt,perhaps\n", config, fails=True)
    assert_error(run, "TypeMismatch", "row 3")
    assert not any(written(run).values())


def test_record_and_continue_keeps_the_error_and_succeeds(join):
    run = join("file,quay\n", s3_lookup(onError="record-and-continue"))
    assert (run.step["status"], run.step["error"]["code"]) == ("FAILED", "MissingColumn")


def test_a_later_step_sees_what_a_lookup_step_wrote(join, api):
    applied = apply_to(("berth", "asset.berth"), resource="asset")
    config = connector(
        {"stepType": "s3Lookup", "s3Config": TABLE, "applyTo": applied},
        post("/${asset.metadataAttributes.berth}", stepType="rest", apiBase=api.url),
    )
    join(SCANS, config)
    assert api.lines == ["POST /007"]
