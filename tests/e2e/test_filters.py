"""Trigger filters on files and on metadata."""

import pytest

from support.configs import file, get, record, rest, trigger

FILES = [
    file("scans/deck.laz", size=500_000),
    file("scans/DECK.COPC.LAZ", size=3_000_000),
    file("old/scans/under-deck.laz", size=30_000_000),
    file("scans/deck.laz.txt", size=10),
    file("scans.laz/topaz", size=10, metadataAttributes={"checked": "yes"}),
]
DECK, COPC, OLD, TEXT, TOPAZ = (entry["path"] for entry in FILES)


def matching_files(stepwell, api, file_filter):
    upload = trigger(get("/${file.path}"), on="file.upload", filter=file_filter)
    config = rest(api, triggers=[upload])
    stepwell.succeeds(config, event="file.upload", record=record(files=FILES))
    return sorted(request.path[1:] for request in api.requests)


@pytest.mark.parametrize(
    ("extension", "expected"),
    [(".laz", [COPC, DECK, OLD]), (".LAZ", [COPC, DECK, OLD]), (".copc.laz", [COPC])],
)
def test_an_extension_matches_the_end_of_the_name_ignoring_case(stepwell, api, extension, expected):
    assert matching_files(stepwell, api, {"fileExtensionFilter": extension}) == sorted(expected)


def test_a_name_pattern_is_anchored_at_the_start_of_the_name_only(stepwell, api):
    assert matching_files(stepwell, api, {"fileNameRegex": r"deck\.la"}) == [DECK, TEXT]


def test_a_path_pattern_is_anchored_at_the_start_of_the_path_only(stepwell, api):
    assert matching_files(stepwell, api, {"pathRegex": "scans/"}) == [COPC, DECK, TEXT]


def test_every_alternative_of_a_pattern_is_anchored(stepwell, api):
    assert matching_files(stepwell, api, {"fileNameRegex": "top|deck"}) == [TOPAZ, DECK, TEXT]


def test_size_limits_are_in_megabytes(stepwell, api):
    assert matching_files(stepwell, api, {"minFileSizeMB": 1, "maxFileSizeMB": 10}) == [COPC]


def test_all_keys_of_a_filter_must_match(stepwell, api):
    keys = {"fileExtensionFilter": ".laz", "pathRegex": "scans/", "maxFileSizeMB": 1}
    assert matching_files(stepwell, api, keys) == [DECK]


def test_file_metadata_is_tested_file_by_file(stepwell, api):
    checked = {"file": {"metadataAttributes": {"checked": "yes"}}}
    assert matching_files(stepwell, api, checked) == [TOPAZ]


def test_a_file_that_the_filter_rejects_is_not_applicable(stepwell, api):
    upload = trigger(get(), on="file.upload", filter={"fileExtensionFilter": ".laz"})
    config = rest(api, triggers=[upload])
    stepwell.does_not_apply(config, "--file", "notes.txt", event="file.upload")
    assert api.lines == []


def test_an_asset_trigger_with_a_file_filter_needs_one_matching_file(stepwell, api):
    triggers = [
        trigger(get(f"/{extension}"), filter={"fileExtensionFilter": f".{extension}"})
        for extension in ("laz", "tif")
    ]
    stepwell.succeeds(rest(api, triggers=triggers), record=record(files=FILES))
    assert api.lines == ["GET /laz"]


@pytest.mark.parametrize(
    ("name", "holds", "does_not_hold"),
    [
        ("region", "north-sea", "baltic"),
        ("region", {"$eq": "north-sea"}, {"$eq": "north"}),
        ("region", {"$ne": "baltic"}, {"$ne": "north-sea"}),
        ("region", {"$in": ["baltic", "north-sea"]}, {"$in": ["baltic"]}),
        ("region", {"$regex": "h-s"}, {"$regex": "^sea"}),
        ("region", {"$exists": True}, {"$exists": False}),
        ("absent", {"$exists": False}, {"$exists": True}),
        ("tags", {"$contains": "lidar"}, {"$contains": "lid"}),
        ("tags", {"$contains": ["sonar", "lidar"]}, {"$contains": ["sonar"]}),
        ("depth", {"$gt": 9}, {"$gt": 10}),
        ("depth", {"$gte": 10}, {"$gte": 11}),
        ("depth", {"$lt": 11}, {"$lt": 10}),
        ("depth", {"$lte": 10}, {"$lte": 9}),
        ("depth", {"$gt": 5, "$lt": 20}, {"$gt": 5, "$lt": 8}),
    ],
    ids=str,
)
def test_a_metadata_condition_decides_whether_a_trigger_runs(
    stepwell, api, name, holds, does_not_hold
):
    triggers = [
        trigger(get(path), filter={"asset": {"metadataAttributes": {name: condition}}})
        for path, condition in (("/holds", holds), ("/does-not-hold", does_not_hold))
    ]
    attributes = {"region": "north-sea", "depth": 10, "tags": ["lidar", "public"]}
    stepwell.succeeds(rest(api, triggers=triggers), record=record(metadataAttributes=attributes))
    assert api.lines == ["GET /holds"]


def test_a_condition_may_test_the_project(stepwell, api):
    triggers = [
        trigger(get(f"/{name}"), filter={"project": {"metadataAttributes": condition}})
        for name in ("piers", "locks")
        for condition in [{"stac_collection_id": name}]
    ]
    stepwell.succeeds(rest(api, triggers=triggers))
    assert api.lines == ["GET /piers"]
