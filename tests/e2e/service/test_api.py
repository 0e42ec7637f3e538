"""What all routes share: errors, paging and idempotency keys."""

from concurrent.futures import ThreadPoolExecutor

from support.configs import post, rest
from support.service import ASSETS, MIB, pick, refusal

JSON = {"Content-Type": "application/json"}
KEYED = {"headers": {"Idempotency-Key": "survey-17"}}
PIER = {"assetName": "pier-4", "template": "scans"}


def test_every_kind_of_mistake_has_the_one_error_shape(harbour):
    harbour.refuses("NotFound", "GET", "/v1/nothing")
    harbour.refuses("NotFound", "GET", f"{ASSETS}/nothing")
    harbour.refuses("NotFound", "POST", "/v1/projects/nothing/assets", PIER)
    harbour.refuses("MethodNotAllowed", "DELETE", "/v1/projects")
    harbour.refuses("Invalid", "POST", ASSETS, PIER | {"assetName": " "})
    for body in (b'{"assetName": ', b"", b"\xff\xfe", b"{}", b'{"assetName": 4}', b"[" * 100_000):
        harbour.refuses("InvalidRequest", "POST", ASSETS, body, headers=JSON)
    assert harbour.items(ASSETS) == []


def test_a_json_body_stops_at_8_mib(harbour):
    body = b'{"assetName": "pier-4"}'
    harbour.refuses("TooLarge", "POST", ASSETS, body.ljust(8 * MIB + 1), headers=JSON)
    assert harbour.post(ASSETS, body.ljust(8 * MIB), headers=JSON)["assetName"] == "pier-4"


def test_pages_give_each_item_once_even_while_the_list_changes(harbour):
    assets = [harbour.create(name) for name in "abcde"]
    first = harbour.get(ASSETS, limit=2)
    harbour.delete(assets[0])
    harbour.create("f")
    second = harbour.get(ASSETS, limit=2, nextToken=first["nextToken"])
    third = harbour.get(ASSETS, limit=2, nextToken=second["nextToken"])
    names = [pick(page["items"], "assetName") for page in (first, second, third)]
    assert names == [["a", "b"], ["c", "d"], ["e", "f"]]
    assert "nextToken" not in third


def test_a_page_has_100_items_unless_a_limit_up_to_1000_is_given(harbour):
    (entry,) = harbour.store({"0": b"points"})
    files = f"{harbour.create()}/files"
    harbour.post(files, {"files": [entry | {"path": str(number)} for number in range(1001)]})
    assert len(harbour.get(files)["items"]) == 100
    assert len(harbour.get(files, limit=1000)["items"]) == 1000
    assert pick(harbour.items(files), "path") == [str(number) for number in range(1001)]
    for query in ("limit=0", "limit=1001", "limit=many", "nextToken=%21"):
        harbour.refuses("InvalidRequest", "GET", f"{files}?{query}")


def test_a_repeated_key_gives_the_first_answer_even_after_a_crash(service, api):
    service.install(catalogue=rest(api, post()))
    first = service.post(ASSETS, PIER, **KEYED)
    service.patch(f"{ASSETS}/pier-4", assetName="pier-5")
    service.settle()
    service.crash_and_restart()
    assert service.post(ASSETS, PIER, **KEYED) == first
    assert (len(service.items(ASSETS)), len(service.ran()), api.paths) == (1, 1, ["/items"])


def test_one_key_sent_many_times_at_once_makes_one_asset(harbour):
    with ThreadPoolExecutor(8) as pool:
        answers = list(pool.map(lambda _: harbour.post(ASSETS, PIER, **KEYED), range(16)))
    (asset,) = harbour.items(ASSETS)
    assert pick(answers, "assetId") == [asset["assetId"]] * 16


def test_a_key_with_another_body_is_a_conflict(harbour):
    harbour.post(ASSETS, PIER, **KEYED)
    harbour.refuses("Conflict", "POST", ASSETS, PIER | {"assetName": "pier-5"}, **KEYED)
    assert pick(harbour.items(ASSETS), "assetName") == ["pier-4"]


def test_a_refused_request_does_not_use_up_its_key(service):
    refusal(service.request("POST", ASSETS, PIER, **KEYED), "NotFound")
    service.install()
    assert service.post(ASSETS, PIER, **KEYED)["assetName"] == "pier-4"


def test_resources_and_triggers_take_a_key_too(service, api):
    service.install(catalogue=rest(api, post(), on="project.onDemand"))
    for target, body, status in [
        ("/v1/projects", {"projectName": "marina"}, 201),
        ("/v1/templates", {"templateName": "photos"}, 201),
        ("/v1/secrets", {"secretName": "port-key", "value": "k"}, 201),
        ("/v1/connectors", {"connectorName": "second", "connectorConfig": rest(api, post())}, 201),
        ("/v1/connectors/catalogue/trigger", {"project": "harbour"}, 202),
    ]:
        first, second = (
            service.post(target, body, status, headers={"Idempotency-Key": target}) for _ in "ab"
        )
        assert first == second
    assert pick(service.settle(), "event") == ["project.onDemand"]
