"""The six type suffixes, on metadata targets and inside `${}`."""

import json

import pytest

from support.configs import ATTRIBUTES, get, output, post, record, rest
from support.receiver import Reply

FITS = [
    ("string", 42, "42"),
    ("string", "007", "007"),
    ("number", "42", 42),
    ("number", "-0.25", -0.25),
    ("number", 123456789012345678901, 123456789012345678901),
    ("boolean", "true", True),
    ("boolean", False, False),
    ("date", "2025-05-17", "2025-05-17"),
    ("date", "2025-05-17T09:30:00Z", "2025-05-17T09:30:00Z"),
    ("stringList", ["a", 1], ["a", "1"]),
    ("numberList", ["1", 2.5], [1, 2.5]),
]
MISFITS = [
    ("number", "tall"),
    ("number", "NaN"),
    ("number", {"metres": 3}),
    ("boolean", "maybe"),
    ("date", "yesterday"),
    ("date", "2025-02-30"),
    ("stringList", {"a": "b"}),
    ("numberList", ["1", "two"]),
]


def exactly(value):
    """Python finds True, 1 and 1.0 equal. Their JSON differs."""
    return json.dumps(value)


@pytest.mark.parametrize(("suffix", "given", "expected"), FITS, ids=str)
def test_a_suffix_converts_on_a_target_and_in_a_variable(stepwell, api, suffix, given, expected):
    api.script(Reply(body={"answer": given}))
    step = post(
        body={"sent": f"${{asset.metadataAttributes.given:{suffix}}}"},
        output=output(("answer", f"asset.metadataAttributes.stored:{suffix}")),
    )
    run = stepwell.succeeds(rest(api, step), record=record(metadataAttributes={"given": given}))
    assert exactly(api.only.json["sent"]) == exactly(expected)
    assert exactly(run.attributes["stored"]) == exactly(expected)


@pytest.mark.parametrize(("suffix", "given"), MISFITS, ids=str)
def test_a_value_that_does_not_fit_its_target_fails_the_step_by_name(stepwell, api, suffix, given):
    api.script(Reply(body={"answer": given}))
    step = get(output=output(("answer", f"asset.metadataAttributes.height:{suffix}")))
    run = stepwell.fails(rest(api, step))
    assert "height" in run.error["message"]
    assert run.attributes == ATTRIBUTES
    assert api.lines == ["GET /items"]


def test_a_variable_that_does_not_fit_fails_by_name_before_anything_is_sent(stepwell, api):
    run = stepwell.fails(rest(api, post(body={"n": "${asset.assetName:number}"})))
    assert "asset.assetName" in run.error["message"]
    assert api.lines == []


def test_without_a_suffix_metadata_is_stored_as_a_string(stepwell, api):
    api.script(Reply(body={"count": 42, "ratio": 0.5, "ok": True}))
    step = get(output=output(*((name, f"asset.{name}") for name in ("count", "ratio", "ok"))))
    run = stepwell.succeeds(rest(api, step))
    assert run.attributes == ATTRIBUTES | {"count": "42", "ratio": "0.5", "ok": "true"}


def test_any_other_word_after_a_colon_is_part_of_the_name(stepwell, api):
    api.script(Reply(body={"size": 7}))
    step = post(
        body={"epsg": "${asset.metadataAttributes.proj:epsg}"},
        output=output(("size", "asset.x:size"), ("size", "asset.y:size:number")),
    )
    run = stepwell.succeeds(
        rest(api, step), record=record(metadataAttributes={"proj:epsg": "4326"})
    )
    assert api.only.json == {"epsg": "4326"}
    assert run.attributes == {"proj:epsg": "4326", "x:size": "7", "y:size": 7}
