"""Field mappings: every form of source and target, and `payload.fields`."""

from datetime import datetime, timedelta

import pytest

from support.configs import file, mappings, post, record, rest


@pytest.fixture
def mapped(stepwell, api):
    """Gives the payload that (source, target) pairs build."""

    def run(*pairs, flags=(), step=None, **options):
        config = rest(api, post(**step or {}), fieldMappings=mappings(*pairs))
        stepwell.succeeds(config, *flags, **options)
        return api.only.json

    return run


@pytest.mark.parametrize(
    ("source", "expected"),
    [
        ("project.projectName", "Harbour"),
        ("project.metadataAttributes.stac_collection_id", "piers"),
        ("asset.assetName", "Pier 4"),
        ("asset.geoLocation.lat", 53.5),
        ("asset.metadataAttributes", {"site_code": "007"}),
        ("asset.metadataAttributes.site_code", "007"),
        ("${asset.assetId}", "asset-1"),
        ("interpolate:${asset.assetName} in ${project.projectName}", "Pier 4 in Harbour"),
        ("geoJson:asset.geoLocation", [9.9, 53.5, 9.9, 53.5]),
        ("literal:Feature", "Feature"),
        ("literal:42", "42"),
        ("literal:a:number", "a:number"),
        ("literal:", ""),
        ("literal:[]", []),
        ('literal:["data", 2]', ["data", 2]),
        ('literal:{"tiled": true}', {"tiled": True}),
    ],
    ids=lambda value: value if isinstance(value, str) else "",
)
def test_a_source_gives_its_value(mapped, source, expected):
    assert mapped((source, "value")) == {"value": expected}


def test_the_bounding_box_of_a_polygon_spans_its_corners(mapped):
    ring = [[9.5, 53.25], [10.5, 53.0], [10.0, 54.5], [9.5, 53.25]]
    asset = record(geoLocation={"type": "Polygon", "coordinates": [ring]})
    payload = mapped(("geoJson:asset.geoLocation", "bbox"), record=asset)
    assert payload == {"bbox": [9.5, 53.0, 10.5, 54.5]}


def test_the_system_timestamp_is_iso_8601_in_utc(mapped):
    stamp = datetime.fromisoformat(mapped(("system.timestamp", "at"))["at"])
    assert stamp.utcoffset() == timedelta(0)


def test_file_sources_read_the_file_that_the_event_is_about(stepwell, api):
    fields = mappings(("file.path", "path"), ("file.size", "size"), ("file.contentUrl", "url"))
    config = rest(api, post(), on="file.upload", fieldMappings=fields)
    flags = ["--file", "notes.txt", "--content-base-url", "https://files.example/"]
    stepwell.succeeds(config, *flags, event="file.upload")
    url = "https://files.example/notes.txt"
    assert api.only.json == {"path": "notes.txt", "size": 5, "url": url}


def test_a_content_url_has_the_path_encoded(mapped):
    payload = mapped(
        ("asset.files[*].contentUrl", "urls[${file.path}]"),
        flags=["--content-base-url", "https://files.example/p4/"],
        record=record(files=[file("deck #2/ö.laz")]),
    )
    url = "https://files.example/p4/deck%20%232/%C3%B6.laz"
    assert payload == {"urls": {"deck #2/ö.laz": url}}


@pytest.mark.parametrize(
    "source", ["asset.metadataAttributes.absent", "file.path", "geoJson:asset.geoLocation"]
)
def test_an_absent_source_writes_nothing_not_even_its_parents(mapped, source):
    asset = record()
    del asset["asset"]["geoLocation"]
    payload = mapped(("asset.assetId", "id"), (source, "outer.inner[0]"), record=asset)
    assert payload == {"id": "asset-1"}


def test_dotted_targets_build_nested_objects(mapped):
    payload = mapped(("asset.assetId", "a.b.id"), ("asset.assetName", "a.name"))
    assert payload == {"a": {"b": {"id": "asset-1"}, "name": "Pier 4"}}


def test_an_index_sets_that_place_in_an_array_whatever_the_order(mapped):
    payload = mapped(
        ("asset.geoLocation.lat", "point[1]"),
        ("asset.geoLocation.lon", "point[0]"),
        ("literal:self", "links[0].rel"),
    )
    assert payload == {"point": [9.9, 53.5], "links": [{"rel": "self"}]}


def test_a_variable_in_brackets_names_the_key(mapped):
    payload = mapped(("asset.assetName", "names[${asset.assetId}]"))
    assert payload == {"names": {"asset-1": "Pier 4"}}


@pytest.mark.parametrize("each", ["[*]", "[]"])
def test_iterating_files_gives_one_entry_keyed_by_each_whole_path(mapped, each):
    payload = mapped(
        (f"asset.files{each}.size", "assets[${file.path}].size"),
        record=record(files=[file("v1.2/a.copc.laz", size=1), file("b[0].tif", size=2)]),
    )
    assert payload == {"assets": {"v1.2/a.copc.laz": {"size": 1}, "b[0].tif": {"size": 2}}}


def test_a_literal_aimed_at_a_file_key_is_written_for_every_file(mapped):
    entry = {"roles": ["data"]}
    payload = mapped(("literal:data", "assets[${file.path}].roles[0]"))
    assert payload == {"assets": {"scans/a.laz": entry, "notes.txt": entry}}


def test_a_file_that_lacks_the_iterated_field_gets_no_entry(mapped):
    files = [file("a.laz"), file("b.laz", metadataAttributes={"crs": "EPSG:25832"})]
    payload = mapped(
        ("asset.files[*].metadataAttributes.crs", "crs[${file.path}]"), record=record(files=files)
    )
    assert payload == {"crs": {"b.laz": "EPSG:25832"}}


def test_an_asset_without_files_gets_no_file_entries(mapped):
    payload = mapped(
        ("asset.assetId", "id"),
        ("asset.files[*].size", "assets[${file.path}].size"),
        ("literal:data", "assets[${file.path}].role"),
        record=record(files=[]),
    )
    assert payload == {"id": "asset-1"}


def test_a_colon_in_a_payload_target_is_part_of_the_key(mapped):
    payload = mapped(("asset.assetId", "x:size"), ("asset.assetId", "survey:number"))
    assert payload == {"x:size": "asset-1", "survey:number": "asset-1"}


def test_payload_fields_keeps_only_the_named_top_level_fields(mapped):
    payload = mapped(
        ("asset.assetId", "id"),
        ("asset.assetName", "properties.title"),
        ("project.projectId", "internal"),
        step={"payload": {"format": "json", "fields": ["id", "properties"]}},
    )
    assert payload == {"id": "asset-1", "properties": {"title": "Pier 4"}}


@pytest.mark.parametrize("number", ["123456789012345678901", "0.12345678901234567890123", "1.10"])
def test_numbers_keep_every_digit(mapped, api, number):
    text = '{"asset": {"assetId": "a", "metadataAttributes": {"n": NUMBER}}}'
    mapped(("asset.metadataAttributes.n", "n"), record=text.replace("NUMBER", number))
    assert "".join(api.only.body.decode().split()) == f'{{"n":{number}}}'
