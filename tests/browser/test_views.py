"""Every view, on the demo's examples."""

from pathlib import Path

import pytest
from playwright.sync_api import expect

from support.console import SIZES
from support.service import until

EXAMPLES = Path(__file__).parents[2] / "examples"
VIEWS = {
    "/": "count-requests",
    "/invocations": "report-traffic",
    "/connectors": "publish-index",
    "/connectors/describe-scans": "Dry run",
    "/projects": "harbour",
    "/projects/harbour": "EPSG:25832",
    "/projects/harbour/assets/pier-4": "deck.xyz.json",
    "/streams": "access-log",
    "/streams/traffic": "requests",
    "/streams/access-log?tab=schema": "PROCTIME()",
    "/new/streams": "schema_v2",
    "/new/connections": "datagen",
    "/connections": "asset-lake",
    "/connections/asset-lake": "parquet",
    "/pipelines": "count-requests",
    "/pipelines/count-requests": "TUMBLE",
    "/plugins": "s3Lookup",
    "/plugins/rest": "apiBase",
    "/nowhere": "There is no such view",
}


@pytest.fixture
def _examples(console, stepwell):
    files = [EXAMPLES / name / "resources.yaml" for name in ("chain", "lake")]
    files += [EXAMPLES / "traffic" / name for name in ("source.yaml", "counts.yaml")]
    assert stepwell("apply", *files).code == 0
    upload = [
        "asset",
        "upload",
        EXAMPLES / "archive/pier-4",
        "--project",
        "harbour",
        "--template",
        "scans",
    ]
    assert stepwell(*upload).code == 0
    until(lambda: console.service.runs("report-traffic", status="SUCCEEDED"), "a report")


@pytest.mark.usefixtures("_examples")
def test_every_view_has_a_url_and_passes_the_checks(console):
    # An editor has its text checked after a pause, and a new connection's is not yet whole.
    console.expected_statuses = {422}
    for route, text in reversed(VIEWS.items()):
        console.open(route)
        console.shows(text)
        console.inspect("view" + route.translate(str.maketrans("/?=", "---")))
    assert "token" not in console.page.url
    counts = {
        kind: console.page.locator(f".edge.{kind}").count()
        for kind in ("feeds", "chain", "dependsOn")
    }
    assert counts == {"feeds": 7, "chain": 2, "dependsOn": 1}
    expect(console.page.locator(".figure").first).to_contain_text("runs/min")


@pytest.mark.usefixtures("_examples")
@pytest.mark.parametrize(
    ("scope", "offered"),
    [
        ("read", set()),
        ("write", {"Upload an asset", "Preview"}),
        (
            "admin",
            {
                "Upload an asset",
                "Preview",
                "Save",
                "Deactivate",
                "Pause",
                "Delete",
                "Show the requests",
                "New secret",
            },
        ),
    ],
)
def test_only_what_the_token_may_do_is_offered(console, scope, offered):
    token, found = console.service.make_token(scope), set()
    for route in (
        "/projects/harbour",
        "/pipelines/count-requests",
        "/connectors/describe-scans",
        "/secrets",
    ):
        console.open(route, token)
        console.page.reload()
        console.shows("Definition" if "connectors" in route else VIEWS.get(route, "No secrets"))
        expect(console.page.locator(".loading")).to_have_count(0)
        found |= set(console.page.locator("main button").all_inner_texts())
    assert found == offered


def test_it_is_used_by_keyboard_at_phone_width(console):
    console.page.set_viewport_size(SIZES["phone"])
    console.open()
    expect(console.page.locator("main")).to_be_focused()
    for key in ("Shift+Tab", "Enter", *["Tab"] * 4, "Enter"):
        console.page.keyboard.press(key)
    console.shows("No projects yet")
    console.page.keyboard.press("Tab")
    console.page.keyboard.press("Enter")
    expect(console.field("Name")).to_be_focused()
    console.page.keyboard.press("Escape")
    expect(console.button("New project")).to_be_focused()


def test_a_revoked_token_signs_out(console):
    console.expected_statuses = {401}
    console.open("/invocations", console.service.make_token("read"))
    console.service.delete("/v1/tokens/read-token")
    console.shows("Sign in to Stepwell")
