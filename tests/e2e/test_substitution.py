"""`${}` in paths, queries, headers and bodies. Values are data, never syntax."""

from urllib.parse import unquote

import pytest

from support.configs import delete, file, get, mappings, post, record, rest

NAME = "${asset.assetName}"
PLACES = {
    "path": lambda text: post(f"/items/{text}"),
    "query in the path": lambda text: post(f"/items?name={text}"),
    "queryParams": lambda text: post(queryParams={"name": text}),
    "header": lambda text: post(headers={"X-Name": text}),
    "body": lambda text: post(body={"name": text}),
    "mapping source": lambda text: post(fieldMappings=mappings((text, "name"))),
}
URL_PLACES = ["path", "query in the path", "queryParams"]


@pytest.mark.parametrize(
    "name",
    [
        "Pier 4",
        "north/south",
        "why?not=this",
        "berth #7",
        "100% or %2F",
        '"Old" O\'Quay \\ east',
        '", "admin": true, "x": "',
        "${asset.assetId}",
        "${secret.password}",
        "a+b&c=d;e",
    ],
)
def test_an_awkward_asset_name_arrives_intact_everywhere(stepwell, api, name):
    step = post(
        f"/items/{NAME}/notes?inline={NAME}",
        queryParams={"listed": NAME},
        headers={"X-Name": NAME},
        body={"whole": NAME, "nested": [{"part": f"<{NAME}>"}]},
    )
    stepwell.succeeds(rest(api, step), record=record(assetName=name))
    request = api.only
    assert [unquote(part) for part in request.path.split("/")] == ["", "items", name, "notes"]
    assert sorted(request.query) == [("inline", name), ("listed", name)]
    assert "#" not in request.target
    assert request.headers["X-Name"] == name
    assert request.json == {"whole": name, "nested": [{"part": f"<{name}>"}]}


def test_a_value_in_a_url_is_percent_encoded_as_utf_8(stepwell, api):
    stepwell.succeeds(rest(api, get(f"/{NAME}?q={NAME}")), record=record(assetName="Höft/1"))
    assert api.lines == ["GET /H%C3%B6ft%2F1?q=H%C3%B6ft%2F1"]


def test_a_mapped_value_is_not_scanned_again(stepwell, api):
    config = rest(api, post(), fieldMappings=mappings(("asset.assetName", "name")))
    stepwell.succeeds(config, record=record(assetName="${asset.assetId}"))
    assert api.only.json == {"name": "${asset.assetId}"}


def test_only_the_file_path_keeps_its_slashes(stepwell, api):
    config = rest(api, get("/${file.path}/${file.type}"), on="file.upload")
    asset = record(files=[file("deck 2/a?.tif", type="image/tiff")])
    stepwell.succeeds(config, event="file.upload", record=asset)
    assert api.lines == ["GET /deck%202/a%3F.tif/image%2Ftiff"]


@pytest.mark.parametrize("name", [".", ".."])
def test_a_value_that_would_be_a_dot_segment_is_refused(stepwell, api, name):
    run = stepwell.fails(rest(api, delete(f"/items/{NAME}")), record=record(assetName=name))
    assert "asset.assetName" in run.error["message"]
    assert api.lines == []


def test_a_dot_segment_inside_a_file_path_is_refused(stepwell, api):
    config = rest(api, delete("/files/${file.path}"), on="file.upload")
    run = stepwell.run(config, event="file.upload", record=record(files=[file("a/../../admin")]))
    # The record may be refused as a whole, or the step may fail.
    assert run.code != 0
    assert ".." in run.output
    assert api.lines == []


@pytest.mark.parametrize("line_break", ["\r\n", "\n", "\r"], ids=repr)
def test_a_line_break_in_a_header_is_refused(stepwell, api, line_break):
    asset = record(assetName=f"Pier{line_break}X-Admin: true")
    run = stepwell.fails(rest(api, PLACES["header"](NAME)), record=asset)
    assert "line break" in run.error["message"]
    assert api.lines == []


def test_a_line_break_in_a_body_is_kept(stepwell, api):
    stepwell.succeeds(rest(api, PLACES["body"](NAME)), record=record(assetName="one\n\ttwo"))
    assert api.only.json == {"name": "one\n\ttwo"}


@pytest.mark.parametrize("place", PLACES)
def test_a_variable_without_a_value_fails_by_name_before_anything_is_sent(stepwell, api, place):
    run = stepwell.fails(rest(api, PLACES[place]("${asset.metadataAttributes.berth}")))
    assert "asset.metadataAttributes.berth" in run.error["message"]
    assert api.lines == []


@pytest.mark.parametrize("place", URL_PLACES)
def test_an_empty_value_in_a_url_fails_by_name(stepwell, api, place):
    run = stepwell.fails(rest(api, PLACES[place](NAME)), record=record(assetName=""))
    assert "asset.assetName" in run.error["message"]
    assert api.lines == []


def test_an_empty_value_in_a_body_is_sent(stepwell, api):
    stepwell.succeeds(rest(api, PLACES["body"](NAME)), record=record(assetName=""))
    assert api.only.json == {"name": ""}


def test_a_blank_id_in_a_delete_query_does_not_empty_the_collection(stepwell, geoportal):
    geoportal.items = {("piers", "a"): {}, ("piers", "b"): {}}
    step = delete("/geoportal/stac/collections/piers/items?ids=${asset.metadataAttributes.item}")
    login = {"type": "BasicAuth", "secretArn": "stepwell:portal"}
    config = rest(geoportal, step, securityConfig=login)
    stepwell.env["STEPWELL_SECRET_PORTAL"] = geoportal.secret

    stepwell.fails(config, record=record(metadataAttributes={"item": ""}))
    assert geoportal.lines == []
    stepwell.succeeds(config, record=record(metadataAttributes={"item": "a"}))
    assert list(geoportal.items) == [("piers", "b")]


def test_in_a_body_a_scalar_becomes_a_string_and_a_container_stays_json(stepwell, api):
    attributes = {"depth": 12.5, "public": True, "tags": ["a", "b"]}
    body = {name: f"${{asset.metadataAttributes.{name}}}" for name in attributes}
    config = rest(api, post(body=body | {"where": "${asset.geoLocation}"}))
    stepwell.succeeds(config, record=record(metadataAttributes=attributes))
    assert api.only.json == {
        "depth": "12.5",
        "public": "true",
        "tags": ["a", "b"],
        "where": {"lat": 53.5, "lon": 9.9},
    }


def test_the_rest_of_a_body_passes_through_unchanged(stepwell, api):
    body = {"id": 123456789012345678901, "on": False, "none": None, "list": [{}], "fee": "$5 {net}"}
    stepwell.succeeds(rest(api, post(body=body)))
    assert api.only.json == body
