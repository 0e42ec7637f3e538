"""The id that is kept by default gives way only to one for the same thing."""

import itertools

import pytest

from support.configs import delete, mappings, post, record, rest, trigger
from support.receiver import Reply
from support.service import ASSETS

pytestmark = pytest.mark.any_database

ID = "${asset.connectedResource.id}"
REMOVE = trigger(delete(f"/items/{ID}/${{asset.connectedResource.externalId}}"), on="asset.delete")


@pytest.fixture
def last_delete(service, api):
    """Creates, updates and deletes an asset. Each POST answers the next id from 1001 on."""
    numbers = itertools.count(1001)
    api.routes["/"] = lambda request: Reply(
        200, {"id": next(numbers)} if request.method == "POST" else {}
    )

    def run(*triggers):
        service.install(catalogue=rest(api, triggers=[*triggers, REMOVE]))
        asset = service.create()
        service.patch(asset, metadataAttributes={"site": "north"})
        service.delete(asset)
        service.settle()
        return api.lines[-1]

    return run


def on_update(*steps):
    return trigger(*steps, on="asset.update")


@pytest.mark.parametrize(
    "other",
    [
        on_update(post(f"/items/{ID}/comments")),
        on_update(post("/comments", body={"on": "${asset.assetName}"})),
        on_update(post("/items", body={"action": "comment", "on": ID})),
        trigger(post("/audit")),
    ],
    ids=["under the item", "elsewhere", "at the same URL", "another trigger of the create"],
)
def test_the_id_of_something_else_does_not_replace_it(last_delete, other):
    assert last_delete(trigger(post()), other) == "DELETE /items/1001/1001"


def test_an_id_that_a_mapping_has_captured_is_not_replaced_by_default(last_delete):
    captures = mappings(("id", "project.id"), ("id", "project.externalId"))
    triggers = trigger(post(responseFieldMapping=captures)), trigger(post("/audit"))
    assert last_delete(*triggers) == "DELETE /items/1001/1001"


def test_the_item_made_anew_replaces_it(last_delete):
    again = on_update(delete(f"/items/{ID}"), post(body={"site": "${asset.site}"}))
    assert last_delete(trigger(post()), again) == "DELETE /items/1002/1002"


def test_the_same_step_replaces_its_own_id(last_delete):
    each_time = trigger(post("/${eventName}")) | {"events": ["create", "update"]}
    assert last_delete(each_time) == "DELETE /items/1002/1002"


@pytest.mark.postgres
def test_a_mapping_always_replaces_it(last_delete):
    moved = post("/moves", responseFieldMapping=mappings(("id", "project.id")))
    assert last_delete(trigger(post()), on_update(moved)) == "DELETE /items/1002/1001"


def test_a_file_that_is_uploaded_again_gets_its_new_id(service, api):
    api.script(*(Reply(200, {"id": number}) for number in (1001, 1, 2)))
    triggers = [
        trigger(post()),
        trigger(post(f"/items/{ID}/files"), on="file.upload"),
        trigger(delete("/files/${file.connectedResource.id}"), on="file.delete"),
    ]
    service.install(catalogue=rest(api, triggers=triggers))
    service.create(files={"a.laz": b"old"})
    service.call(200, "PUT", f"{ASSETS}/pier-4/files/a.laz", b"new")
    service.settle()
    service.delete(f"{ASSETS}/pier-4/files/a.laz")
    service.settle()
    assert api.lines[-1] == "DELETE /files/2"


@pytest.mark.parametrize(("step", "kept"), [(post("/comments"), 1001), (post(), 7)])
def test_an_id_of_unknown_source_gives_way_only_to_a_step_of_the_create(stepwell, api, step, kept):
    api.routes["/"] = Reply(200, {"id": 7})
    result = stepwell.succeeds(
        rest(api, triggers=[trigger(post()), on_update(step), REMOVE]),
        event="asset.update",
        record=record(connectedResource={"id": 1001, "externalId": 1001}),
    )
    assert result.json["record"]["asset"]["connectedResource"] == {"id": kept, "externalId": kept}
