"""A job's JSON files as attributes, or as suggestions for a user to decide on."""

import pytest

from support.configs import mappings
from support.jobs import EVERYTHING

pytestmark = pytest.mark.any_database

CONVENTION = "spatial_data_mgmt_metadata.json"
FOUND = {"score": 0.94, "checked": True, "grade": "high", "size": {"x": 4096, "unit": "px"}}
FLAT = {"score": 0.94, "checked": True, "grade": "high", "size.x": 4096, "size.unit": "px"}


def declared(*pairs, **only):
    only = only or {"fileExtensionFilter": ".json"}
    return {"metadataAttributes": {"filter": only, "fieldMappings": mappings(*pairs)}}


def test_mapped_fields_go_to_their_targets_and_the_rest_to_the_file(site):
    output = declared(
        ("score", "asset.quality:number"), ("checked", "asset.checked"), ("size.x", "file.width")
    )
    site.submit(attributes={"quality": 1, "owner": "port"}, output=output).succeed(
        {CONVENTION: FOUND}
    )
    asset = site.succeeded()
    (file,) = asset["files"]
    assert asset["metadataAttributes"] == {"quality": 0.94, "checked": "true", "owner": "port"}
    assert file["metadataAttributes"] == {"width": "4096", "grade": "high", "size.unit": "px"}
    assert file["provenance"]["grade"]["invocationId"] == site.ended()["invocationId"]
    assert ("suggestions" in file, asset["derivedFiles"]) == (False, [])


def test_without_a_file_every_matching_file_is_flattened_to_the_asset(site):
    output = {"metadataAttributes": {"filter": {"pathRegex": "meta/", "maxFileSizeMB": 0.001}}}
    files = {"meta/a.json": FOUND, "meta/b.json": {"more": 1}, "c.json": {"undeclared": 1}}
    files["meta/big.json"] = {"long": "x" * 2000}
    site.submit(on="asset.create", output=output).succeed(files)
    assert site.succeeded()["metadataAttributes"] == FLAT | {"more": 1}


def test_a_long_key_over_many_fields_fails_the_step_before_their_names_are_made(site):
    nested = {"k" * (1 << 20): {f"field{number}": 1 for number in range(100_000)}}
    site.submit(output=declared()).succeed({"report.json": nested})
    error = site.failed()
    assert (error["code"], "report.json" in error["message"]) == ("MappingTooLarge", True)


def test_a_declared_file_that_is_not_json_fails_the_step_and_nothing_is_taken(site):
    site.submit(output=declared() | EVERYTHING).succeed({"report.json": b"{oops", "a.glb": b"a"})
    assert "report.json" in site.failed()["message"]
    assert site.service.get(site.asset)["derivedFiles"] == []


def test_the_conventional_file_is_only_suggested_until_a_user_decides(site):
    output = declared(fileNameRegex="other")
    site.submit(output=output).succeed({CONVENTION: FOUND})
    asset, route = site.succeeded(), f"{site.asset}/suggestions"
    (file,) = asset["files"]
    assert (file["suggestions"], file["metadataAttributes"]) == (FLAT, {})
    assert "suggestions" not in asset

    on_file = {"file": "scans/a.laz"}
    for body in (on_file | {"accept": ["score", "nope"]}, on_file | {"reject": ["nope"]}):
        assert "nope" in site.service.refuses("Invalid", "POST", route, body)["message"]
    site.service.refuses("Invalid", "POST", route, {"accept": ["score"]})
    decision = on_file | {"accept": ["score", "size.x"], "reject": ["grade"]}
    site.service.refuses(
        "Forbidden", "POST", route, decision, token=site.service.make_token("read")
    )
    assert site.service.get(site.asset) == asset

    (file,) = site.service.post(route, decision, 200)["files"]
    assert file["metadataAttributes"] == {"score": 0.94, "size.x": 4096}
    assert file["suggestions"] == {"checked": True, "size.unit": "px"}
    site.service.crash_and_restart()
    (stored,) = site.service.get(site.asset)["files"]
    assert stored["suggestions"] == file["suggestions"]


@pytest.mark.parametrize("on_file", [True, False])
def test_suggestions_are_decided_from_the_command_line(site, stepwell, on_file):
    site.submit(on="file.upload" if on_file else "asset.create").succeed({CONVENTION: FOUND})
    site.succeeded()
    where = ("--project", "harbour", *(["--file", "scans/a.laz"] if on_file else []))
    assert stepwell("asset", "accept", "pier-4", "nope", *where).code != 0
    for verb, names in [("reject", ["size.x", "size.unit"]), ("accept", [])]:
        result = stepwell("asset", verb, "pier-4", *names, *where)
        assert result.code == 0, result.output
    asset = site.service.get(site.asset)
    holder = asset["files"][0] if on_file else asset
    assert holder["metadataAttributes"] == {"score": 0.94, "checked": True, "grade": "high"}
    assert "suggestions" not in holder
