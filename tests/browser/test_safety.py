"""Others' text stays text, and other sites get nothing."""

import pytest
from playwright.sync_api import expect

from support.configs import mappings, output, post, rest, trigger
from support.plugins import built
from support.receiver import Reply
from support.service import PROJECT
from support.streams import stream

MARKUP = "<img src=x onerror=alert(1)><b id=injected>"
SVG = b"""<svg xmlns="http://www.w3.org/2000/svg" width="90" height="60" onload="alert(2)">
<script>alert(3)</script><circle r="30"/></svg>"""


def test_markup_shows_as_text(console, api, pipelines):
    api.script(Reply(body={"note": MARKUP}), Reply(400, MARKUP))
    first = post(
        description=MARKUP,
        output=output(("note", "asset.note")),
        fieldMappings=mappings(("asset.assetName", "name")),
    )
    console.service.install(catalogue=rest(api, first, post()))
    asset = console.service.create(MARKUP, {f"{MARKUP}.txt": b"a"})
    pipelines.apply(stream())
    pipelines.put([{"id": 1, "message": MARKUP}])
    (run,) = console.service.ran()
    for route in (
        asset.removeprefix("/v1"),
        f"/invocations/{run['invocationId']}",
        "/projects/harbour",
        "/streams/readings",
        "/",
    ):
        console.open(route)
        console.page.reload()
        console.shows(MARKUP)
        expect(console.page.locator("#injected, main img")).to_have_count(0)


def test_an_uploaded_page_or_picture_runs_no_script(console):
    console.service.install()
    asset = console.service.create(
        files={"plan.svg": SVG, "page.html": b"<script>alert(4)</script>"}
    )
    console.open(asset.removeprefix("/v1"))
    picture = console.page.get_by_alt_text("Preview of plan.svg")
    expect(picture).to_have_js_property("naturalWidth", 90)
    assert picture.get_attribute("src").startswith("data:")
    console.page.get_by_text("page.html").click()
    with console.page.expect_download() as download:
        console.press("Download")
    assert download.value.path().read_bytes() == b"<script>alert(4)</script>"
    headers = console.service.request("GET", f"{asset}/files/page.html").headers
    assert (headers["Content-Security-Policy"], headers["Content-Disposition"][:10]) == (
        "sandbox",
        "attachment",
    )


def test_the_policy_lets_no_markup_into_the_page(console):
    console.open()
    with pytest.raises(Exception, match="TrustedHTML"):
        console.page.evaluate("markup => { document.body.innerHTML = markup }", MARKUP)
    console.page.wait_for_load_state()
    console.errors = [error for error in console.errors if "TrustedHTML" not in error]
    policy = console.service.request("GET", "/", token=None).headers["Content-Security-Policy"]
    assert ("default-src 'none'" in policy, "unsafe" in policy) == (True, False)


def test_another_site_can_neither_act_as_the_user_nor_frame_the_console(console, other_api):
    service = console.service
    service.install()
    console.page.goto(service.url)
    console.field("Token").fill(service.token)
    console.field("Stay signed in on this browser").check()
    console.press("Sign in")
    console.shows("Overview")
    other_api.default = Reply(
        body=f'<iframe src="{service.url}/"></iframe>', headers={"Content-Type": "text/html"}
    )
    other = console.page.context.new_page()
    other.goto(other_api.url)
    options = {
        "method": "POST",
        "mode": "no-cors",
        "credentials": "include",
        "body": '{"assetName": "x"}',
    }
    other.evaluate(
        "([url, options]) => fetch(url, options).catch(() => {})",
        [f"{service.url}{PROJECT}/assets", options],
    )
    assert service.metric("stepwell_http_requests_total", method="POST", status="401") == 1
    assert other.frames[1].url.startswith("chrome-error:")
    assert console.page.context.cookies() == []


def test_markup_in_a_plugins_log_shows_as_text(console, api, stepwell):
    """That plugin logs its note backwards."""
    assert stepwell("plugin", "install", built("probes.wasm")).code == 0
    step = {"stepType": "tellAll", "url": api.url, "note": MARKUP[::-1]}
    console.service.install(teller={"triggers": [trigger(step)]})
    console.service.create()
    console.open(f"/invocations/{console.service.ran()[0]['invocationId']}")
    console.shows("Logs", MARKUP, within=".timeline")
    expect(console.page.locator("#injected, main img")).to_have_count(0)
