"""`pagination`. Links are tested on stac-fastapi, and the other kinds on stand-ins."""

import json

import pytest

from support.aws import unique
from support.configs import connector, get, mappings, output, post, rest
from support.lookups import BERTH, apply_to, assert_error, lookup, warnings_of, written
from support.receiver import Reply, exchange
from support.service import pick

ITEMS = [{"id": number} for number in range(7)]
IDS = output(("data[*].id", "asset.ids:numberList"))
CURSOR = {"type": "cursor", "items": "data", "next": "page.next", "param": "after"}


def paged(pagination, step=get, **fields):
    return step(pagination=pagination, **{"output": IDS} | fields)


def by_cursor(*cursors):
    return [
        Reply(200, {"data": [{"id": at}], "page": {"next": cursor}})
        for at, cursor in enumerate(cursors)
    ]


def test_a_cursor_is_followed_and_the_answer_is_the_last_page_with_all_items(stepwell, api):
    api.script(*by_cursor("a&b=c d", 10**30, None))
    captures = mappings(("response", "$temp.all"))
    steps = paged(CURSOR, path="/items?after=saved&kind=pier", responseFieldMapping=captures)
    run = stepwell.succeeds(rest(api, steps, post(body="${$temp.all}")), "--strict")
    assert [dict(request.query) for request in api.requests[:3]] == [
        {"after": after, "kind": "pier"} for after in ("saved", "a&b=c d", str(10**30))
    ]
    assert api.requests[3].json == {"data": ITEMS[:3], "page": {"next": None}}
    assert run.invocation["warnings"] == []


def test_each_post_has_a_key_of_its_own_which_a_retry_repeats(stepwell, api):
    first, second, third = by_cursor("a", "b", "")
    api.script(first, Reply(503), second, third)
    pagination = CURSOR | {"in": "body", "param": "variables.after", "pageSize": 5}
    run = stepwell.succeeds(rest(api, paged(pagination, post, body={"query": "q"}, sleepTime=0)))
    keys = api.header_values("Idempotency-Key")
    assert (len(set(keys)), keys[1] == keys[2], run.attributes["ids"]) == (3, True, [0, 1, 2])
    assert api.requests[3].json == {"query": "q", "limit": 5, "variables": {"after": "b"}}


def test_the_last_items_id_can_be_the_cursor_with_a_flag_for_the_end(stepwell, api):
    api.script(*(Reply(200, {"data": ITEMS[at : at + 4], "has_more": at == 0}) for at in (0, 4)))
    run = stepwell.succeeds(
        rest(api, paged(CURSOR | {"next": "data[-1].id", "hasMore": "has_more"}))
    )
    assert (api.lines, len(run.attributes["ids"])) == (["GET /items", "GET /items?after=3"], 7)


@pytest.mark.parametrize(("length", "most_requests"), [(1, 2), (3, 4), (40, 120)])
def test_a_cursor_that_comes_round_again_fails_the_step(stepwell, api, length, most_requests):
    api.default = lambda _: Reply(
        200, {"data": ITEMS, "page": {"next": f"c{len(api.requests) % length}"}}
    )
    run = stepwell.fails(rest(api, paged(CURSOR)))
    assert_error(run, "PagesRepeat", "`after`")
    assert (len(api.requests) <= most_requests, "ids" in run.attributes) == (True, False)


def test_an_empty_page_goes_on_with_a_new_cursor_and_ends_with_its_own(stepwell, api):
    pages = [([], "a"), (ITEMS, "b"), ([], "b")]
    api.script(*(Reply(200, {"data": data, "page": {"next": cursor}}) for data, cursor in pages))
    assert len(stepwell.succeeds(rest(api, paged(CURSOR))).attributes["ids"]) == 7


def test_more_than_max_pages_is_a_failure_and_exactly_that_many_is_not(stepwell, api):
    api.script(*by_cursor("a", "b"), *by_cursor("a", None))
    config = rest(api, paged(CURSOR | {"maxPages": 2}))
    assert_error(stepwell.fails(config), "TooManyPages", "maxPages")
    assert stepwell.succeeds(config).attributes["ids"] == [0, 1]


@pytest.mark.parametrize(
    ("pagination", "asked"),
    [
        ({"type": "offset", "pageSize": 100, "maxPages": 3}, ["0", "3", "6", "7"]),
        ({"type": "offset", "total": "responseHeaders.x-total"}, ["0", "3", "6"]),
        ({"type": "page"}, ["1", "2", "3", "4"]),
    ],
)
def test_counted_pages_are_read_to_the_end_though_the_server_caps_their_size(
    stepwell, api, pagination, asked
):
    def answer(request):
        query = dict(request.query)
        start = int(query["offset"]) if "offset" in query else 3 * (int(query["page"]) - 1)
        return Reply(200, ITEMS[start : start + 3], {"X-Total": "7"}) if start < 9 else Reply(404)

    api.default = answer
    step = paged(pagination, output=output(("response[*].id", "asset.ids:numberList")))
    assert stepwell.succeeds(rest(api, step)).attributes["ids"] == list(range(7))
    assert [dict(request.query)[pagination["type"]] for request in api.requests] == asked


def test_a_server_that_ignores_the_offset_fails_the_step(stepwell, api):
    api.default = Reply(200, {"data": ITEMS})
    run = stepwell.fails(rest(api, paged({"type": "offset", "items": "data", "param": "skip"})))
    assert_error(run, "PagesRepeat", "page 2", "`skip`")


def test_a_link_header_is_followed_with_the_secrets_that_it_repeats(stepwell, api):
    def first(request):
        link = (
            f'</items?page=9>; rel="last", <?{request.target.partition("?")[2]}&page=2>; rel="next"'
        )
        return Reply(200, {"data": ITEMS[:1]}, {"Link": link})

    api.script(first, Reply(200, {"data": ITEMS[1:2]}))
    secret = {"apiKey": "key-0123456789", "note": "note-9876543210"}
    security = {"type": "ApiKey", "secretArn": "stepwell:key", "apiKeyLocation": "query"}
    step = paged({"type": "link", "items": "data"}, queryParams={"note": "${secret.note}"})
    run = stepwell.succeeds(
        rest(api, step, securityConfig=security), env={"STEPWELL_SECRET_KEY": json.dumps(secret)}
    )
    assert api.requests[1].query == [
        ("note", secret["note"]),
        ("page", "2"),
        ("api_key", secret["apiKey"]),
    ]
    assert run.attributes["ids"] == [0, 1]


def test_a_link_cannot_leave_the_origin_or_change_the_method(stepwell, api, other_api):
    stepwell.allowed.append(other_api.address)
    config = rest(api, paged({"type": "link", "items": "data", "next": "@odata.nextLink"}))
    for link, code in [
        (other_api.url, "DestinationNotGranted"),
        ({"href": "/x", "method": "DELETE"}, "NextPageNotFound"),
    ]:
        api.script(Reply(200, {"data": ITEMS, "@odata.nextLink": link}))
        assert_error(stepwell.fails(config), code, "page 2")
    assert (api.lines, other_api.lines) == (["GET /items"] * 2, [])


def test_a_page_at_a_listed_origin_cannot_link_back(stepwell, api, other_api):
    stepwell.allowed.append(other_api.address)
    api.script(Reply(200, {"data": ITEMS, "next": other_api.url}))
    other_api.script(*(Reply(200, {"data": ITEMS, "next": link}) for link in ("/more", api.url)))
    step = paged({"type": "link", "items": "data", "next": "next"}, allowedOrigins=[other_api.url])
    assert_error(stepwell.fails(rest(api, step)), "NextPageNotFound", "page 4")
    assert (api.lines, other_api.lines) == (["GET /items"], ["GET /", "GET /more"])


def test_pages_in_xml_may_have_one_item_or_none(stepwell, api):
    pages = ["<i>1</i><i>2</i><next>a</next>", "<i>3</i><next>b</next>", "<next/>"]
    api.script(
        *(Reply(200, f"<list>{page}</list>", {"Content-Type": "text/xml"}) for page in pages)
    )
    pagination = {"type": "cursor", "items": "list.i", "next": "list.next"}
    run = stepwell.succeeds(
        rest(api, paged(pagination, output=output(("list.i", "asset.ids:numberList"))))
    )
    assert run.attributes["ids"] == [1, 2, 3]


def test_no_trouble_leaves_the_list_silently_short(stepwell, api):
    first, _ = by_cursor("a", None)
    for answers, pagination, code, words in [
        ([first], CURSOR | {"items": "dta"}, "ListNotFound", "`data`"),
        ([first, Reply(200, "<html>Sign in</html>")], CURSOR, "UnreadableAnswer", "page 2"),
        ([first, Reply(410)], CURSOR, "Http410", "page 2"),
        (
            [Reply(200, {"data": ITEMS, "more": True})],
            CURSOR | {"hasMore": "more"},
            "NextPageNotFound",
            "next",
        ),
    ]:
        api.script(*answers)
        assert_error(stepwell.fails(rest(api, paged(pagination, acceptStatus=[410]))), code, words)
    api.script(first)
    assert "`page.next`" in warnings_of(
        stepwell.succeeds(rest(api, paged(CURSOR | {"next": "page.nxt"})))
    )


def test_validate_points_at_a_slip_and_a_dry_run_shows_the_first_page(stepwell, api):
    for pagination, words, column in [
        (CURSOR | {"maxPage": 3}, "did you mean `maxPages`", '"maxPage"'),
        (CURSOR | {"type": "cursors"}, "did you mean `cursor`", '"cursors"'),
        ({"type": "cursor"}, "needs `next`", "{"),
        ({"type": "offset", "next": "a"}, "does not read `next`", "{"),
    ]:
        (problem,) = stepwell.validate(rest(api, paged(pagination)), "--json").json
        line = (stepwell.folder / "connector.json").read_text().splitlines()[problem["line"] - 1]
        assert (problem["severity"], words in problem["message"] + problem["help"]) == (
            "error",
            True,
        ), problem
        assert line[problem["column"] - 1 :].startswith(column)
    run = stepwell.succeeds(rest(api, paged({"type": "page", "pageSize": 50})), "--dry-run")
    assert (pick(run.step["requests"], "url"), api.lines) == (
        [f"{api.url}/items?limit=50&page=1"],
        [],
    )


def test_a_lookup_finds_its_records_on_any_page(stepwell, api):
    rows = [{"file": name, "berth": name[0]} for name in ("a.laz", "other", "notes.txt")]
    api.script(*(Reply(200, {"rows": rows[at : at + 1]}) for at in range(4)))
    block = {
        "apiBase": api.url,
        "path": "/",
        "responseFilter": "rows",
        "pagination": {"type": "page"},
    }
    run = stepwell.succeeds(lookup("restLookup", apply_to(BERTH), restConfig=block), "--strict")
    assert written(run) == {"scans/a.laz": {"berth": "a"}, "notes.txt": {"berth": "n"}}


def test_a_kill_repeats_only_the_page_that_was_under_way(destination, service):
    def answer(request):
        page = int(dict(request.query)["page"])
        # Together they are more than a step's state may hold.
        return Reply(200, {"data": [{"id": page, "filler": "é" * 100_000}] if page <= 8 else []})

    gate = destination.hold("/held", answer)
    destination.routes["/"] = lambda request: (gate if request.target.endswith("=7") else answer)(
        request
    )
    service.install(nightly=rest(destination, paged({"type": "page", "items": "data"})))
    asset = service.create()
    gate.wait_for()
    service.kill()
    gate.open()
    service.start()
    assert pick(service.ran(), "status") == ["SUCCEEDED"]
    assert service.get(asset)["metadataAttributes"]["ids"] == list(range(1, 9))
    assert [request.target[-1] for request in destination.requests] == list("1234567789")


def test_the_service_makes_one_handshake_for_all_pages(api, service):
    api.script(Reply(200, {}, {"X-Session": "session-0451"}), *by_cursor("a", "b", None))
    handshake = {"path": "/login", "sessionHeader": "X-Session"}
    service.install(nightly=rest(api, paged(CURSOR, initialize=handshake)))
    service.create()
    assert pick(service.ran(), "status") == ["SUCCEEDED"]
    assert api.header_values("X-Session") == [None, *["session-0451"] * 3]


@pytest.fixture
def collection(stepwell, stac_server):
    """Its name. It has five items."""
    name = unique("piers")

    def create(path, **fields):
        body = json.dumps({"stac_version": "1.0.0", "links": [], **fields})
        reply = exchange(stac_server.port, "POST", path, body, {"Content-Type": "application/json"})
        assert reply.status == 201, reply.body

    extent = {"spatial": {"bbox": [[0, 0, 1, 1]]}, "temporal": {"interval": [[None, None]]}}
    create(
        "/collections",
        type="Collection",
        id=name,
        description="Piers",
        license="MIT",
        extent=extent,
    )
    place = {
        "geometry": {"type": "Point", "coordinates": [1, 1]},
        "bbox": [1, 1, 1, 1],
        "assets": {},
    }
    for day in range(1, 6):
        properties = {"datetime": f"2025-05-0{day}T00:00:00Z"}
        create(
            f"/collections/{name}/items",
            type="Feature",
            id=f"pier-{day}",
            properties=properties,
            **place,
        )
    stepwell.allowed.append(stac_server.address)
    return name


def test_a_stac_server_is_paged_by_its_links_with_get_and_with_post(
    stepwell, stac_server, collection
):
    links = {"type": "link", "items": "features", "pageSize": 2}
    steps = [
        get(f"/collections/{collection}/items", pagination=links),
        post(
            "/search",
            body={"collections": [collection]},
            pagination=links | {"in": "body", "next": "links"},
        ),
    ]
    for step in steps:
        step["output"] = output(("features[*].id", f"asset.{step['method']}:stringList"))
    config = connector(*steps, restConfig={"apiBase": f"http://{stac_server.address}"})
    run = stepwell.succeeds(config, "--strict")
    assert (
        run.attributes["GET"]
        == run.attributes["POST"]
        == [f"pier-{day}" for day in range(5, 0, -1)]
    )
    assert [pick(step["requests"], "method") for step in run.steps] == [["GET"] * 3, ["POST"] * 3]
