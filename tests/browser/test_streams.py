"""Streams, connections, pipelines and secrets."""

from playwright.sync_api import expect

from support.streams import KEY, numbered, sink, stream


def test_a_stream_is_previewed_live_and_a_sink_is_started_and_stopped(console, pipelines):
    pipelines.apply(stream(), sink(active=False))
    console.open("/streams/readings")
    console.shows("No records yet")
    pipelines.put(numbered([*range(40), 2**63 - 1]))
    console.shows("m9223372036854775807", within=".records")
    expect(console.page.locator(".records td").first).to_have_text("9223372036854775807")
    console.follow("Schema")
    console.shows("BIGINT NOT NULL")
    console.open("/connections/lake")
    console.press("Activate")
    console.field("Start from").select_option("earliest")
    console.press("Start")
    console.shows("Running", "Lag41")
    console.press("Deactivate")
    console.shows("Stopped", "Lag0")


def test_sql_is_checked_previewed_and_run(console, pipelines):
    console.expected_statuses = {422}
    pipelines.apply(stream())
    pipelines.put(numbered(range(6)))
    sql = (
        "INSERT INTO halves\nSELECT id % 2 AS side, SUM(id) AS total FROM readings GROUP BY id % 2"
    )
    console.open("/new/pipelines")
    console.field("Name").fill("work")
    console.write(sql.replace("SUM(id)", "SUM(idd)"))
    expect(console.page.locator(".cm-lintRange-error")).to_have_text("idd")
    console.write(sql)
    console.press("Preview")
    expect(console.page.locator(".records td")).to_have_text(["0", "6", "1", "9"])
    console.inspect("pipeline-preview")
    console.press("Create the stream halves")
    expect(console.button("Create the stream halves")).to_have_count(0)
    console.press("Create")
    console.press("Activate")
    console.field("Start from").select_option("earliest")
    console.press("Start")
    console.shows("Running", "Written2")


def test_a_secret_is_written_and_never_read(console):
    console.open("/secrets")
    console.press("New secret")
    console.field("Name").fill("intake-key")
    console.field("Value").fill("an earlier value")
    console.press("Create")
    console.shows("intake-key", within="table")
    console.press("Write a value")
    console.field("Value").fill(KEY)
    console.press("Save")
    expect(console.page.locator("input[type=password]")).to_have_count(0)
    console.inspect("secrets")
    assert KEY not in console.page.content()
    assert console.service.get("/v1/secrets/intake-key")["version"] == 2
