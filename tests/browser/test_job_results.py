"""What a job leaves on an asset: previews and suggestions."""

import pytest
from playwright.sync_api import expect

from support.deadline import Deadline
from support.jobs import Site, relay_heads

PLAN = b"""<svg xmlns="http://www.w3.org/2000/svg" width="240" height="120">
<circle cx="120" cy="60" r="40" fill="teal"/></svg>"""


@pytest.fixture
def farm(stepwell, aws, moto, bucket):
    relay_heads(aws.endpoint, moto)
    with Deadline(bucket, stepwell.folder) as stand_in:
        stepwell.env["AWS_ENDPOINT_URL_DEADLINE"] = stand_in.url
        yield stand_in


@pytest.fixture
def service(farm, serve):
    return serve()


def test_a_preview_shows_and_suggestions_are_judged(console, farm):
    site = Site(console.service, farm)
    output = {"derivedFiles": [{"filter": {"fileExtensionFilter": ".svg"}, "preview": True}]}
    found = {"plan.svg": PLAN, "spatial_data_mgmt_metadata.json": {"grade": "high", "score": 9}}
    site.submit(output=output).succeed(found)
    site.succeeded()
    console.open(site.asset.removeprefix("/v1"))
    expect(console.page.get_by_alt_text("Preview of plan.svg")).to_have_js_property(
        "naturalWidth", 240
    )
    console.page.get_by_text("2 suggested").click()
    console.shows("Suggested by a job")
    console.inspect("asset-suggestions")
    console.press("Accept")
    console.shows("1 suggested")
    console.press("Reject")
    expect(console.button("Reject")).to_have_count(0)
    (file,) = console.service.get(site.asset)["files"]
    assert (file["metadataAttributes"], "suggestions" in file) == ({"grade": "high"}, False)
