"""A token that may only read cannot spend a connector's credential at will, or unseen."""

import pytest

from support.configs import mappings, post, rest
from support.receiver import Reply
from support.service import pick, until

pytestmark = pytest.mark.any_database

RESOURCES = "/v1/connectors/catalogue/resources?project=harbour"
LINKS = "/v1/links?project=harbour&validate=true"
DISCOVER = {
    "path": "/sets",
    "responseListField": "sets",
    "labelField": "key",
    "valueField": "key",
    "fieldMappings": mappings(("key", "set_id")),
}


@pytest.fixture
def reader(service, api):
    api.default = Reply(200, {"sets": [{"key": "piers"}]})
    parts = {"discover": DISCOVER, "validate": {"path": "/sets/${set_id}"}}
    service.install(catalogue=rest(api, post(), resources={"project": parts, "asset": parts}))
    service.put("/v1/connectors/catalogue/link", {"project": "harbour", "value": "piers"})
    api.requests.clear()
    return service.post("/v1/tokens", {"name": "viewer", "scope": "read"})


@pytest.mark.parametrize(("route", "purpose"), [(RESOURCES, "discover"), (LINKS, "validate")])
def test_its_requests_share_one_call_which_the_log_tells_of(service, api, reader, route, purpose):
    answers = [service.call(200, "GET", route, token=reader["token"]) for _ in range(10)]
    assert (len(api.requests), answers[0]) == (1, answers[-1])
    lines = until(lambda: [each for each in service.log_records() if purpose in str(each)], "it")
    fields = [line.get("fields", line) for line in lines]
    assert pick(fields, "connector", "token") == [("catalogue", reader["tokenId"])]
    service.call(200, "GET", route)
    assert len(api.requests) == 2


def test_asking_about_other_assets_is_bounded_too(service, api, reader):
    assets = [service.create().rpartition("/")[2] for _ in range(62)]
    service.settle()
    api.requests.clear()
    ask = [
        service.request("GET", f"{RESOURCES}&asset={id}", token=reader["token"]) for id in assets
    ]
    assert ([each.status_code for each in ask], len(api.requests)) == ([200] * 60 + [429] * 2, 60)
