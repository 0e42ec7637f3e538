"""Flow under `stepwell run`, `--dry-run` and `stepwell test`."""

import json

import pytest

from support.configs import get, mappings, post, record, rest
from support.receiver import Reply

VERIFY = {"type": "token", "secretArn": "stepwell:key"}
LISTS = get("/parts", responseFieldMapping=mappings(("data", "$temp.parts")))


def urls(run):
    return [request["url"].split("/", 3)[3] for step in run.steps for request in step["requests"]]


@pytest.mark.parametrize(
    ("when", "holds"),
    [
        ({"asset.depth": 12}, True),
        ({"asset.depth": {"$gt": 9, "$lt": 13}}, True),
        ({"asset.depth": 12, "asset.state": "draft"}, False),
        ({"asset.state": {"$in": ["Approved", "draft"]}}, True),
        ({"${asset.state | lower}": "approved"}, True),
        ({"asset.depth": {"$gte": "${asset.least:number}"}}, True),
        ({"asset.metadataAttributes.absent": {"$exists": False}}, True),
        ({"asset.metadataAttributes.absent": "x"}, False),
        ({"$or": [{"asset.depth": 1}, {"asset.assetName": {"$regex": "Pier"}}]}, True),
        ({"$and": [{"asset.depth": 12}, {"$not": {"eventName": "create"}}]}, False),
    ],
)
def test_conditions(stepwell, api, when, holds):
    asset = record(metadataAttributes={"depth": "12", "least": "9", "state": "Approved"})
    run = stepwell.succeeds(rest(api, post(when=when)), record=asset)
    assert (run.step["status"], len(api.requests)) == ("SUCCEEDED" if holds else "SKIPPED", holds)


def test_a_loop_collects_in_order_and_each_item_has_its_own_key(stepwell, api):
    api.routes["/parts"] = Reply(body={"data": [{"id": f"p/{number}"} for number in range(20)]})
    api.routes["/copies"] = lambda request: Reply(body={"copy": request.json["at"]})
    each = post("/copies/${item.id}", body={"at": "${itemIndex:number}"})
    loop = {"items": "$temp.parts", "concurrency": 4, "collect": "$temp.copies"}
    last = post("/done", body={"all": "${$temp.copies}"})
    run = stepwell.succeeds(rest(api, LISTS, {"forEach": loop, "steps": [each]}, last))
    assert api.requests[-1].json == {"all": [{"copy": number} for number in range(20)]}
    assert {each.path for each in api.to("/copies")} == {f"/copies/p%2F{n}" for n in range(20)}
    assert len(set(api.keys("/copies"))) == 20
    assert (run.steps[1]["items"]["total"], run.steps[1]["items"]["succeeded"]) == (20, 20)


def test_the_report_says_what_was_skipped_which_item_failed_and_what_followed(stepwell, api):
    api.routes["/parts"] = Reply(body={"data": ["a", "b", "c"]})
    api.routes["/copies/b"] = Reply(422, "too deep")
    config = rest(
        api,
        LISTS,
        post("/never", when={"asset.assetName": "other"}),
        {"forEach": {"items": "$temp.parts"}, "steps": [post("/copies/${item}")]},
        onFailure=[post("/alerts/${failure.code}/${failure.step}")],
    )
    result = stepwell.run(config, as_json=False)
    assert (result.code, api.paths) == (
        1,
        ["/parts", "/copies/a", "/copies/b", "/alerts/Http422/3"],
    )
    for text in (
        "2. rest (skipped)",
        "items: 1 of 3 succeeded",
        "itemIndex 1",
        "4. on failure: rest",
    ):
        assert text in result.stdout, result.stdout


def test_a_dry_run_shows_each_branch_and_one_item_of_a_list_that_it_cannot_know(stepwell, api):
    config = rest(
        api,
        get("/item", responseFieldMapping=mappings(("responseStatus", "$temp.status"))),
        post("/create", when={"$temp.status": 404}),
        post("/replace", when={"$temp.status": 200}),
        post("/never", when={"asset.assetName": "other"}),
        LISTS,
        {"forEach": {"items": "$temp.parts"}, "steps": [post("/copies")]},
        {"forEach": {"items": "asset.files"}, "steps": [post("/files/${item.size}")]},
        rateLimit={"requests": 1, "perSeconds": 86400},
    )
    run = stepwell.succeeds(config, "--dry-run")
    assert urls(run) == ["item", "create", "replace", "parts", "copies", "files/12", "files/5"]
    assert api.requests == []


def test_new_names_give_way_to_an_attribute_or_an_answers_field(stepwell, api):
    api.routes["/old"] = Reply(body={"responseStatus": "open", "item": 4, "failure": "none"})
    names = ("responseStatus", "item", "failure")
    read = get("/old", responseFieldMapping=mappings(*((name, f"asset.{name}") for name in names)))
    run = stepwell.succeeds(rest(api, read, post("/${asset.item}/${asset.failure}")))
    assert (run.attributes["responseStatus"], api.paths[1]) == ("open", "/4/none")


def test_state_is_read_from_its_file_and_written_only_after_a_success(stepwell, api):
    pull = get("/since/${$state.cursor | default('0')}")
    pull["responseFieldMapping"] = mappings(("next", "$state.cursor"))
    triggers = [{"schedule": {"everySeconds": 60}, "steps": [pull, post("/store")]}]
    config = stepwell.write("connector.json", rest(api, triggers=triggers))
    run = ["run", config, "--event", "schedule", "--state", "state.json"]
    for cursor, status in [(5, 200), (8, 422), (9, 200)]:
        api.routes |= {"/since": Reply(body={"next": cursor}), "/store": Reply(status)}
        assert stepwell(*run, "--allow-host", api.address).code == (status != 200)
    assert [each.path for each in api.to("/since")] == ["/since/0", "/since/5", "/since/5"]
    assert json.loads((stepwell.folder / "state.json").read_text()) == {"cursor": 9}


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16"])
def test_a_webhooks_body_comes_from_a_file(stepwell, api, encoding):
    triggers = [{"webhook": {"verify": VERIFY}, "steps": [post("/${webhook.body.site}")]}]
    config = stepwell.write("connector.json", rest(api, triggers=triggers))
    body = stepwell.write("body.json", '{"site": "Höft"}\r\n'.encode(encoding))
    run = stepwell("run", config, "--event", "webhook", "--body", body, "--dry-run", "--json")
    assert urls(run) == ["H%C3%B6ft"]


def test_a_local_run_gives_up_a_long_retry_early(stepwell, api):
    api.routes["/"] = Reply(503)
    config = rest(api, post(), retry={"maxSeconds": 86400, "firstDelaySeconds": 0.01})
    run = stepwell.fails(config, "--max-retry-seconds", "1")
    assert run.error["code"] == "Http503"
    assert len(api.requests) > 1


def test_a_case_gives_state_and_expects_steps(stepwell):
    pull = get("/since/${$state.cursor}", responseFieldMapping=mappings(("next", "$state.cursor")))
    steps = [pull, post("/more", when={"$state.cursor": {"$gt": 100}})]
    case = {
        "name": "goes on",
        "connector": {
            "restConfig": {"apiBase": "https://catalogue.example"},
            "triggers": [{"schedule": {"cron": "0 2 * * *"}, "steps": steps}],
        },
        "record": {"state": {"cursor": 5}},
        "answers": [{"to": "GET */since/5", "body": {"next": 9}}],
        "expect": {
            "steps": ["SUCCEEDED", "SKIPPED"],
            "record": {"state": {"cursor": 9}},
        },
    }
    result = stepwell("test", stepwell.write("pull.test.json", [case]))
    assert result.code == 0, result.output
    case["expect"]["steps"][1] = "SUCCEEDED"
    assert stepwell("test", stepwell.write("pull.test.json", [case])).code == 1


def test_apply_to_with_a_source_goes_over_that_list(stepwell, api):
    config = rest(api, post("/${item}"))
    config["triggers"][0]["applyTo"] = {"source": "asset.berths"}
    stepwell.succeeds(config, record=record(metadataAttributes={"berths": ["north", "south"]}))
    assert api.paths == ["/north", "/south"]
