"""Projects, assets and their metadata."""

from playwright.sync_api import expect

from support.configs import connector, mappings, post, rest
from support.receiver import Reply
from support.service import ASSETS, MIB, PROJECT


def test_drop_downs_cascade_and_a_lookup_names_its_row(console, stepwell):
    (stepwell.folder / "buckets/lists").mkdir(parents=True)
    stepwell.write(
        "buckets/lists/berths.csv", "site,berth,depth\nHAM,North,9\nHAM,South,11\nRTM,Maas,14\n"
    )
    table = {"bucketName": "lists", "objectKey": "berths.csv"}
    site, berth = mappings(("site", "asset.site"), ("berth", "asset.berth"))
    lookup = {
        "stepType": "s3Lookup",
        "applyTo": {"resource": "asset", "match": {"source": "berth", "target": "asset.berth"}},
        "responseFieldMapping": mappings(("depth", "asset.depth")),
    }
    console.service.install(
        berths={
            "s3Config": table,
            "fieldMappings": [site, berth | {"options": {"label": "Berth", "dependsOn": ["site"]}}],
        },
        depths=connector(lookup, s3Config=table),
    )
    console.open("/projects/harbour")
    console.press("Upload an asset")
    console.field("Name").fill("pier-4")
    console.field("site").select_option(label="RTM")
    expect(console.field("Berth").locator("option")).to_have_text(["Not set", "Maas"])
    console.field("Berth").select_option(label="Maas")
    console.field("site").select_option(label="HAM")
    expect(console.field("Berth").locator("option")).to_have_text(["Not set", "North", "South"])
    console.field("Berth").select_option(label="South")
    console.inspect("upload")
    console.press("Upload")
    console.shows("depths", "berths.csv, row 3")
    console.press("Choose values")
    console.field("Berth").select_option("")
    console.press("Save")
    expect(console.page.get_by_role("dialog")).to_have_count(0)
    assert console.service.get(f"{ASSETS}/pier-4")["metadataAttributes"] == {
        "site": "HAM",
        "depth": "11",
    }


def test_an_upload_shows_its_progress(console, stepwell):
    console.service.install()
    asset = console.service.create()
    (stepwell.folder / "scans/north").mkdir(parents=True)
    (stepwell.folder / "scans/north/a.laz").write_bytes(bytes(2 * MIB))
    console.open(asset.removeprefix("/v1"))
    conditions = {"offline": False, "latency": 0, "downloadThroughput": -1, "uploadThroughput": MIB}
    console.page.context.new_cdp_session(console.page).send(
        "Network.emulateNetworkConditions", conditions
    )
    console.press("Add files")
    console.field("Or a whole folder").set_input_files(stepwell.folder / "scans")
    console.press("Upload")
    expect(console.page.get_by_role("progressbar")).to_have_attribute("max", str(2 * MIB))
    console.shows("north/a.laz", within=".files")


def test_a_project_is_linked_and_shows_its_deep_link(console, api):
    api.default = Reply(
        body={"sets": [{"id": "quays", "title": "Quays"}, {"id": "piers", "title": "All piers"}]}
    )
    discover = {
        "path": "/sets",
        "responseListField": "sets",
        "labelField": "title",
        "fieldMappings": mappings(("id", "set_id")),
    }
    display = {
        "displayId": {"name": "Set", "value": "${set_id}"},
        "deepLinkUrl": "https://catalogue.example/${set_id}",
    }
    console.service.install(
        catalogue=rest(
            api, post(), resources={"project": {"discover": discover, "display": display}}
        )
    )
    console.open("/projects/harbour")
    console.press("Link a resource")
    console.field("Resource").select_option(label="All piers")
    console.press("Link")
    expect(console.page.get_by_role("link", name="piers ↗")).to_have_attribute(
        "href", "https://catalogue.example/piers"
    )
    console.inspect("project-linked")
    console.press("Unlink")
    console.shows("Not linked")
    assert console.service.get(PROJECT)["metadataAttributes"] == {}
