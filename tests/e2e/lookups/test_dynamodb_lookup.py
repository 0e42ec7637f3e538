"""`dynamodbLookup`, against moto."""

import json
import threading
import unicodedata
from dataclasses import replace

import pytest

from support.aws import DERIVE_ROLE, signature_of
from support.configs import ATTRIBUTES, assume
from support.dynamodb import texts
from support.lookups import BERTH, apply_to, assert_error, lookup, warnings_of, with_files, written
from support.receiver import Reply
from support.service import PATIENCE_SECONDS

SCAN = texts(file="a.laz", berth="007")
EXPECTED = {"scans/a.laz": {"berth": "007"}, "notes.txt": {}}


def get_items(table, applied=None, block="dynamodbConfig", **settings):
    config = lookup("dynamodbLookup", applied or apply_to(BERTH), **{block: settings})
    return {block: {"tableName": table, "partitionKey": "file"}, **config}


def many(dynamodb, count):
    """A connector, a record of `count` files, and their attributes. Every tenth has no item."""
    expected = {f"{n}.laz": {"berth": str(n)} if n % 10 else {} for n in range(count)}
    table = dynamodb.table([texts(file=path, **found) for path, found in expected.items() if found])
    return get_items(table), with_files(*expected), expected


@pytest.mark.parametrize("block", ["dynamodbConfig", "ddbConfig"])
def test_the_key_comes_from_the_match(stepwell, dynamodb, block):
    table = dynamodb.table([SCAN, texts(file="other.laz", berth="1")])
    run = stepwell.succeeds(get_items(table, block=block))
    assert (written(run), warnings_of(run)) == (EXPECTED, "")
    provenance = written(run, "provenance")["scans/a.laz"]["berth"]
    assert provenance == {"source": f"dynamodb:{table}", "row": "a.laz"}


def test_the_two_names_of_the_block_merge(stepwell, dynamodb):
    config = get_items(dynamodb.table([SCAN]), consistentRead=True)
    config["ddbConfig"] = config.pop("dynamodbConfig")
    assert written(stepwell.succeeds(config)) == EXPECTED
    assert b'"ConsistentRead":true' in dynamodb.calls[0].body


def test_every_attribute_type_is_read(stepwell, dynamodb):
    cases = {
        "text": ({"S": "Süd"}, "text", "", "Süd"),
        "number": ({"N": "-1.234"}, "number", ":number", -1.234),
        "long": ({"N": "1" * 38}, "long", ":number", int("1" * 38)),
        "flag": ({"BOOL": False}, "flag", ":boolean", False),
        "bytes": ({"B": b"\x00\xff"}, "bytes", "", "AP8="),
        "map": ({"M": {"in": {"M": {"depth": {"N": "5"}}}}}, "map.in.depth", ":number", 5),
        "list": ({"L": [{"N": "2"}, {"N": "1"}]}, "list", ":numberList", [2, 1]),
        "maps": ({"L": [{"M": texts(name="x")}]}, "maps[0].name", "", "x"),
        "texts": ({"SS": ["b", "a"]}, "texts", ":stringList", ["a", "b"]),
        "numbers": ({"NS": ["10", "9"]}, "numbers", ":numberList", [9, 10]),
        "blobs": ({"BS": [b"a"]}, "blobs", ":stringList", ["YQ=="]),
    }
    item = SCAN | {name: case[0] for name, case in cases.items()} | {"none": {"NULL": True}}
    pairs = [(source, f"file.{name}{suffix}") for name, (_, source, suffix, _) in cases.items()]
    config = get_items(dynamodb.table([item]), apply_to(*pairs, ("none", "file.none")))
    expected = {name: case[-1] for name, case in cases.items()}
    assert written(stepwell.succeeds(config))["scans/a.laz"] == expected


def test_a_given_key_gets_one_item_which_is_then_matched(stepwell, dynamodb):
    table = dynamodb.table([texts(id="asset-1", name="Pier 4", berth="007")], {"id": "S"})
    applied = apply_to(
        ("berth", "asset.berth"), match=("name", "asset.assetName"), resource="asset"
    )
    config = get_items(table, applied, partitionKey="id", partitionKeyValue="${asset.assetId}")
    assert stepwell.succeeds(config).attributes == ATTRIBUTES | {"berth": "007"}
    assert dynamodb.operations == ["GetItem"]


@pytest.mark.parametrize("paths", [["12"], ["12", "13", "notes.txt"]], ids=["one", "several"])
def test_a_partition_key_may_be_a_number(stepwell, dynamodb, paths):
    table = dynamodb.table([SCAN | {"file": {"N": "12"}}], {"file": "N"})
    run = stepwell.succeeds(get_items(table), record=with_files(*paths))
    assert written(run) == {path: {} for path in paths} | {"12": {"berth": "007"}}


@pytest.mark.parametrize("kind", ["S", "N"])
def test_a_sort_key_picks_the_item(stepwell, dynamodb, kind):
    items = [texts(file="a.laz", berth=year) | {"year": {kind: year}} for year in ("2024", "2025")]
    table = dynamodb.table(items, {"file": "S", "year": kind})
    config = get_items(table, sortKey="year", sortKeyValue="2024")
    run = stepwell.succeeds(config, record=with_files("a.laz"))
    assert written(run) == {"a.laz": {"berth": "2024"}}


def test_a_missing_sort_key_names_the_settings(stepwell, dynamodb):
    table = dynamodb.table([], {"file": "S", "year": "S"})
    run = stepwell.fails(get_items(table), record=with_files("a.laz"))
    assert_error(run, "ValidationException", "sortKey", "sortKeyValue")


@pytest.mark.parametrize(("in_table", "in_name"), [("NFC", "NFD"), ("NFD", "NFC")])
def test_accents_match_however_they_are_composed(stepwell, dynamodb, in_table, in_name):
    key, path = (unicodedata.normalize(form, "höhe.laz") for form in (in_table, in_name))
    config = get_items(dynamodb.table([texts(file=key, berth="1")]))
    assert written(stepwell.succeeds(config, record=with_files(path))) == {path: {"berth": "1"}}


@pytest.mark.parametrize("paths", [["a.laz"], ["a.laz", "b.laz"]], ids=["one", "several"])
@pytest.mark.parametrize("settings", [{}, {"consistentRead": True}], ids=["default", "consistent"])
def test_reads_are_consistent_on_request(stepwell, dynamodb, settings, paths):
    table = dynamodb.table([SCAN])
    stepwell.succeeds(get_items(table, **settings), record=with_files(*paths))
    (call,) = dynamodb.calls
    read = call.json.get("RequestItems", {table: call.json})[table]
    assert read.get("ConsistentRead", False) == bool(settings)


def test_the_call_is_made_in_the_tables_region_under_the_role(stepwell, aws, dynamodb):
    config = get_items(dynamodb.table([SCAN], region="ap-south-1"))
    config["dynamodbConfig"] |= {"region": "ap-south-1", "securityConfig": assume(DERIVE_ROLE)}
    assert written(stepwell.succeeds(config)) == EXPECTED
    (session,) = aws.sessions()
    assert signature_of(*dynamodb.calls)["access_key"] == session.credentials.access_key


def test_files_with_one_name_ask_for_it_once(stepwell, dynamodb):
    files = with_files("x/a.laz", "y/a.laz", "b.laz")
    run = stepwell.succeeds(get_items(dynamodb.table([SCAN])), record=files)
    assert run.step["lookup"]["matched"] == 2
    assert sum(call.body.count(b"a.laz") for call in dynamodb.calls) == 1


def test_many_files_take_a_request_for_each_hundred(stepwell, dynamodb):
    config, record, expected = many(dynamodb, 950)
    assert written(stepwell.succeeds(config, record=record)) == expected
    assert dynamodb.operations == ["BatchGetItem"] * 10


def test_a_role_that_may_not_batch_gets_items_several_at_a_time(stepwell, dynamodb):
    config, record, expected = many(dynamodb, 150)
    arrived, overlapped = [], threading.Event()

    def hold_the_first(request, relay):
        arrived.append(request)
        if len(arrived) > 1:
            overlapped.set()
        return relay(request) if overlapped.wait(PATIENCE_SECONDS) else Reply(400)

    dynamodb.deny("BatchGetItem")
    dynamodb.intercept("GetItem", hold_the_first)
    assert written(stepwell.succeeds(config, record=record)) == expected
    assert dynamodb.operations.count("GetItem") == 150
    assert dynamodb.operations.count("BatchGetItem") <= 2


def test_unprocessed_keys_are_asked_for_again(stepwell, dynamodb):
    config, record, expected = many(dynamodb, 130)

    def answer_40(request, relay):
        ((table, read),) = request.json["RequestItems"].items()
        first, rest = ({table: read | {"Keys": k}} for k in (read["Keys"][:40], read["Keys"][40:]))
        body = json.dumps({"RequestItems": first}).encode()
        request.headers.replace_header("Content-Length", str(len(body)))
        answer = json.loads(relay(replace(request, body=body)).body)
        return Reply(200, answer | {"UnprocessedKeys": rest if rest[table]["Keys"] else {}})

    dynamodb.intercept("BatchGetItem", answer_40)
    assert written(stepwell.succeeds(config, record=record)) == expected
    assert dynamodb.operations == ["BatchGetItem"] * 4


def test_a_table_that_processes_no_key_is_a_retryable_failure(stepwell, dynamodb):
    def answer_none(request, _):
        return Reply(200, {"Responses": {}, "UnprocessedKeys": request.json["RequestItems"]})

    dynamodb.intercept("BatchGetItem", answer_none)
    run = stepwell.fails(get_items("scans"))
    assert_error(run, "ThrottlingException", "capacity")
    assert run.error["kind"] == "retryable"
