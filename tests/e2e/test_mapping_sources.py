"""Mapping sources that would otherwise leave a field out without a word."""

from support.configs import get, mappings, post, record, rest


def test_the_event_and_a_typed_attribute_reach_the_destination(stepwell, api):
    pairs = mappings(("system:event", "event"), ("asset.depth:number", "depth"))
    config = rest(api, post(), on="asset.uploadComplete", fieldMappings=pairs)
    deep = record(metadataAttributes={"depth": "12.5"})
    stepwell.succeeds(config, event="asset.uploadComplete", record=deep)
    assert api.only.json == {"event": "uploadComplete", "depth": 12.5}

    unfit = record(metadataAttributes={"depth": "deep"})
    run = stepwell.fails(config, event="asset.uploadComplete", record=unfit)
    assert (run.error["code"], len(api.lines)) == ("TypeMismatch", 1)


def test_the_step_that_sends_a_payload_warns_of_what_it_left_out(stepwell, api):
    pairs = mappings(("asset.name", "title"), ("asset.assetId", "id"))
    run = stepwell.succeeds(rest(api, get(), post(), fieldMappings=pairs))
    assert "did you mean `assetName`?" in run.stderr
    assert api.requests[1].json == {"id": "asset-1"}
    (warning,) = run.invocation["warnings"]
    assert warning.startswith("step 2 (rest): `title` is left out, as `asset.name` gave nothing")
