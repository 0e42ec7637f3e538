"""Connected resources: discover, link, validate, display and unlink."""

import json
from urllib.parse import unquote

import pytest

from support.aws import unique
from support.configs import mappings, post, rest
from support.receiver import Reply, exchange
from support.service import PROJECT, pick

pytestmark = pytest.mark.any_database

RESOURCES, LINK = "/v1/connectors/catalogue/resources", "/v1/connectors/catalogue/link"
DISCOVER = {
    "path": "/sets",
    "responseListField": "page.sets",
    "labelField": "title",
    "valueField": "key",
    "fieldMappings": mappings(("key", "set_id"), ("owner.name", "set_owner")),
}
VALIDATE = {"path": "/sets/${set_id}"}
DISPLAY = {
    "connectedResourceName": "Data set",
    "displayId": {"name": "Set", "value": "${set_id}"},
    "deepLinkUrl": "https://catalogue.example/view/${set_id}",
}
PAGING = {"type": "offset", "offsetParam": "skip", "limitParam": "take", "pageSize": 2}
PIERS = {"set_id": "piers", "set_owner": "port"}


@pytest.fixture
def sets(api):
    """What the other system holds."""
    held = [
        {"key": "piers", "title": "All piers", "owner": {"name": "port"}},
        {"key": "north #1", "title": "North"},
        *({"key": key, "title": "Draft"} for key in (3, 4, 5)),
    ]

    def answer(request):
        if request.path.startswith("/sets/"):
            key = unquote(request.path.removeprefix("/sets/"))
            return Reply(200 if key in map(str, pick(held, "key")) else 404, {})
        query = dict(request.query)
        page = held[int(query.get("skip", 0)) :][: int(query.get("take", 99))]
        return Reply(200, {"page": {"sets": page}})

    api.default = answer
    return held


@pytest.fixture
def install(service, api, sets):
    """A part that is None is left out."""

    def apply(owner="project", **parts):
        parts = {"discover": DISCOVER, "validate": VALIDATE, "display": DISPLAY} | parts
        resources = {owner: {name: part for name, part in parts.items() if part}}
        step = post("/publish/${project.metadataAttributes.set_id}")
        service.install(catalogue=rest(api, step, resources=resources))

    return apply


def link(service, value, **about):
    return service.put(LINK, {"project": "harbour", "value": value, **about})


def refused_link(service, **body):
    return service.refuses("Invalid", "PUT", LINK, {"project": "harbour", **body})["message"]


def stored(service, route=PROJECT):
    return service.get(route)["metadataAttributes"]


def links(service, **query):
    return service.get("/v1/links", project="harbour", **query)["items"]


def test_discover_gives_labels_values_and_what_a_link_would_store(service, install, api):
    install()
    found = service.get(RESOURCES)
    assert pick(found["items"], "value", "label", "metadataAttributes")[:3] == [
        ("piers", "All piers", PIERS),
        ("north #1", "North", {"set_id": "north #1"}),
        ("3", "Draft", {"set_id": "3"}),
    ]
    assert (api.lines, found["truncated"]) == (["GET /sets"], False)


@pytest.mark.parametrize(
    ("paging", "offsets", "count", "truncated"),
    [
        ({}, [0, 2, 4], 5, False),
        ({"pageSize": 5}, [0, 5], 5, False),
        ({"maxPages": 2}, [0, 2], 4, True),
    ],
    ids=str,
)
def test_discover_pages_by_offset(service, install, api, paging, offsets, count, truncated):
    paging = PAGING | paging
    install(discover=DISCOVER | {"pagination": paging, "queryParams": {"kind": "scan"}})
    found = service.get(RESOURCES)
    assert (len(found["items"]), found["truncated"]) == (count, truncated)
    assert [dict(request.query) for request in api.requests] == [
        {"kind": "scan", "skip": str(offset), "take": str(paging["pageSize"])} for offset in offsets
    ]


def test_a_server_that_ignores_the_offset_gives_each_resource_once(service, install, api):
    install(discover=DISCOVER | {"pagination": PAGING | {"offsetParam": "from"}})
    assert pick(service.get(RESOURCES)["items"], "value") == ["piers", "north #1"]
    assert len(api.requests) == 2


@pytest.mark.parametrize(
    ("reply", "word"),
    [
        (Reply(503), "503"),
        (Reply(200, {"results": []}), "responseListField"),
        (Reply(200, {"page": {"sets": [{"id": 1}]}}), "valueField"),
    ],
    ids=["down", "no list", "no value"],
)
def test_a_failed_discovery_is_explained(service, install, api, reply, word):
    install()
    api.default = reply
    assert word in service.call(502, "GET", RESOURCES)["error"]["message"]


def test_a_link_is_validated_stored_shown_and_used_by_a_trigger(service, install, api):
    install()
    assert links(service) == []
    made = link(service, "piers")
    assert pick([made], "connectedResourceName", "displayName", "displayId", "deepLinkUrl") == [
        ("Data set", "Set", "piers", "https://catalogue.example/view/piers")
    ]
    assert (stored(service), links(service)) == (PIERS, [made])
    service.create()
    assert pick(service.ran(), "status") == ["SUCCEEDED"]
    assert api.lines == ["GET /sets", "GET /sets/piers", "POST /publish/piers"]


@pytest.mark.parametrize(
    "target", ["set_id", "project.set_id", "project.metadataAttributes.set_id"]
)
def test_the_older_mapping_goes_from_target_to_source(service, install, target):
    older = {name: part for name, part in DISCOVER.items() if name != "fieldMappings"}
    install(discover=older | {"fieldMapping": {target: "key"}})
    link(service, "piers")
    assert stored(service) == {"set_id": "piers"}


def test_linking_again_replaces_and_unlinking_removes_only_the_links_values(service, install):
    install()
    service.patch(PROJECT, metadataAttributes={"crew": "B"})
    link(service, "piers")
    assert link(service, "North")["deepLinkUrl"] == "https://catalogue.example/view/north%20%231"
    assert stored(service) == {"crew": "B", "set_id": "north #1"}
    service.delete(f"{LINK}?project=harbour")
    assert (stored(service), links(service)) == ({"crew": "B"}, [])
    service.refuses("NotFound", "DELETE", f"{LINK}?project=harbour")


def test_a_link_outlasts_a_restart_and_applying_the_project_again(service, install):
    install()
    link(service, "piers")
    service.crash_and_restart()
    install()
    assert stored(service) == PIERS
    service.delete(f"{LINK}?project=harbour")
    assert stored(service) == {}


def test_only_a_discovered_resource_can_be_linked(service, install):
    install()
    assert "`piers`" in refused_link(service, value="peirs")
    assert "Draft" in refused_link(service, value="Draft")
    assert "`value`" in refused_link(service, metadataAttributes={"set_id": "piers"})
    body, reader = {"project": "harbour", "value": "piers"}, service.make_token("read")
    service.refuses("Forbidden", "PUT", LINK, body, token=reader)
    assert stored(service) == {}


def test_without_discover_the_given_attributes_are_validated(service, install):
    install(discover=None)
    service.put(LINK, {"project": "harbour", "metadataAttributes": {"set_id": "piers"}})
    assert "404" in refused_link(service, metadataAttributes={"set_id": "gone"})
    assert stored(service) == {"set_id": "piers"}


@pytest.mark.parametrize(("answer", "status"), [(204, 200), (409, 200), (200, 422), (503, 502)])
def test_validate_goes_by_the_listed_status_codes(service, install, api, answer, status):
    install(discover=None, validate=VALIDATE | {"successCriteria": {"statusCodes": [204, 409]}})
    api.default = Reply(answer)
    service.call(status, "PUT", LINK, {"project": "harbour", "metadataAttributes": PIERS})
    assert stored(service) == (PIERS if status == 200 else {})


def test_a_link_is_checked_again_on_request(service, install, sets):
    install()
    link(service, "piers")
    assert pick(links(service, validate="true"), "valid") == [True]
    del sets[0]
    assert pick(links(service, validate="true"), "valid") == [False]


@pytest.mark.parametrize(
    ("owner", "about"), [("asset", {}), ("file", {"file": "a.laz"})], ids=["asset", "file"]
)
def test_an_asset_or_a_file_is_linked(service, install, owner, about):
    install(owner)
    route, about = service.create(files={"a.laz": b"a"}), {"asset": "pier-4", **about}
    assert len(service.get(RESOURCES, resource=owner)["items"]) == 5
    link(service, "piers", **about)
    asset = service.get(route)
    assert (asset["files"][0] if owner == "file" else asset)["metadataAttributes"] == PIERS
    assert (pick(links(service, **about), "displayId"), stored(service)) == (["piers"], {})
    assert "resources.project" in refused_link(service, value="piers")


def test_the_commands(service, install, stepwell):
    def printed(*args):
        result = stepwell("connector", *args, "--project", "harbour")
        assert result.code == 0, result.output
        return result

    install(discover=DISCOVER | {"pagination": PAGING | {"maxPages": 1}})
    found = stepwell("connector", "discover", "catalogue")
    assert ("All piers" in found.stdout, "maxPages" in found.stderr) == (True, True), found.output
    assert printed("discover", "catalogue", "--json").json == service.get(RESOURCES)["items"]
    assert "https://catalogue.example/view/piers" in printed("link", "catalogue", "piers").stdout
    assert "Data set" in printed("links").stdout
    assert pick(printed("links", "--validate", "--json").json, "displayId", "valid") == [
        ("piers", True)
    ]
    printed("unlink", "catalogue")
    assert stored(service) == {}
    install(discover=None)
    printed("link", "catalogue", "--set", "set_id=3")
    assert stored(service) == {"set_id": "3"}


def test_a_project_is_linked_to_a_collection_of_a_real_stac_server(stac_server, stepwell, prepare):
    names = [unique("piers") for _ in range(3)]
    extent = {"spatial": {"bbox": [[9, 53, 10, 54]]}, "temporal": {"interval": [[None, None]]}}
    for name in names:
        fields = {"id": name, "description": name, "license": "other", "extent": extent}
        body = json.dumps({"type": "Collection", "stac_version": "1.1.0", "links": [], **fields})
        headers = {"Content-Type": "application/json"}
        assert exchange(stac_server.port, "POST", "/collections", body, headers).status == 201
    connection = {
        "discover": {
            "path": "/collections",
            "responseListField": "collections",
            "fieldMapping": {"project.collection": "id"},
            "pagination": {"type": "offset", "pageSize": 2, "maxPages": 50},
        },
        "validate": {"path": "/collections/${collection}"},
    }
    stepwell.allowed.append(stac_server.address)
    service = prepare().start()
    base = {"apiBase": f"http://{stac_server.address}"}
    service.install(catalogue={"restConfig": base, "resources": {"project": connection}})

    assert set(names) <= set(pick(service.get(RESOURCES)["items"], "value"))
    link(service, names[2])
    assert stored(service) == {"collection": names[2]}
    assert pick(links(service, validate="true"), "valid") == [True]
    exchange(stac_server.port, "DELETE", f"/collections/{names[2]}")
    assert pick(links(service, validate="true"), "valid") == [False]
