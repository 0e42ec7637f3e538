"""A query is checked against the spec."""

import re

from support.service import pick


def test_every_route_that_needs_a_token_refuses_a_parameter_that_it_does_not_know(service):
    refused = 0
    for path, item in service.get("/v1/openapi.json")["paths"].items():
        for method, operation in item.items():
            target = re.sub(r"\{\w+\}", "x", path) + "?colour=red"
            if operation["security"] == [{}]:
                assert "colour" not in service.request(method, target).text
                continue
            assert "`colour`" in service.refuses("InvalidRequest", method, target)["message"]
            refused += 1
    assert refused > 80


def test_a_refused_query_changes_nothing_and_names_the_near_parameter(harbour):
    asset = harbour.create()
    error = harbour.refuses("InvalidRequest", "PUT", f"{asset}/files/a.laz?complet=true", b"points")
    assert "did you mean `complete`?" in error["message"]
    assert harbour.get(asset)["files"] == []
    error = harbour.refuses("InvalidRequest", "GET", "/v1/invocations?status=FAILD")
    assert "status" in error["message"]
    assert "FAILED" in error["message"]


def test_a_list_that_is_made_whole_can_be_paged_too(service):
    names = pick(service.get("/v1/plugins")["items"], "pluginName")
    first = service.get("/v1/plugins", limit=2)
    rest = service.get("/v1/plugins", limit=1000, nextToken=first["nextToken"])
    assert (pick(first["items"], "pluginName"), pick(rest["items"], "pluginName")) == (
        names[:2],
        names[2:],
    )
    assert "nextToken" not in rest
