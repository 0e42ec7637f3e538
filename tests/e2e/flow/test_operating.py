"""The commands and routes for quotas, outages, schedules and many runs, on a real clock."""

import collections
import threading
import time

from support.configs import post, rest, trigger
from support.plugins import built
from support.receiver import Reply
from support.service import pick, until

BY_NAME = post("/${asset.assetName}")


class Quota:
    """Refuses a request if it has taken five in the last second."""

    def __init__(self):
        self.taken, self._lock = collections.deque(maxlen=5), threading.Lock()

    def __call__(self, _request):
        with self._lock:
            now = time.monotonic()
            if len(self.taken) == 5 and now - self.taken[0] < 1:
                return Reply(429)
            self.taken.append(now)
        return Reply(body={})


def test_sixty_runs_of_two_connectors_stay_under_a_quota_of_five_a_second(service, api):
    api.routes["/"] = Quota()
    config = rest(api, BY_NAME, rateLimit={"requests": 5, "key": "vendor"})
    service.install(first=config, second=config)
    for number in range(30):
        service.create(f"pier-{number}")
    assert pick(service.ran(), "status") == ["SUCCEEDED"] * 60
    assert [request.reply.status for request in api.requests] == [200] * 60


def test_a_kill_in_a_loop_repeats_only_the_items_under_way(service, api):
    numbers = {"stepType": "transform", "jq": "{all: [range(200)]}"}
    numbers["responseFieldMapping"] = [{"source": "all", "target": "$temp.all"}]
    loop = {"forEach": {"items": "$temp.all", "concurrency": 4}, "steps": [post("/${item}/")]}
    gates = [api.hold(f"/{number}/") for number in range(100, 104)]
    service.install(copier=rest(api, numbers, loop))
    service.create()
    for gate in gates:
        gate.wait_for()
    service.crash_and_restart()
    for gate in gates:
        gate.open()
    assert pick(service.ran(), "status") == ["SUCCEEDED"]
    repeated = [path for path, count in collections.Counter(api.paths).items() if count > 1]
    assert sorted(repeated) == ["/100/", "/101/", "/102/", "/103/"]
    assert len(set(api.keys())) == 200


def test_a_strangers_plugin_gets_conditions_and_loops(stepwell):
    step = {"stepType": "stampStep", "when": {"item.size": {"$gt": 5}}}
    config = {"triggers": [trigger({"forEach": {"items": "asset.files"}, "steps": [step]})]}
    plugin = built("stamp.wasm")
    items = stepwell.succeeds(config, "--plugin", plugin).step["items"]
    assert (items["total"], items["succeeded"], items["skipped"]) == (2, 1, 1)


def test_an_outage_shows_and_its_runs_end_well(stepwell, service, api):
    api.routes["/"] = Reply(503)
    retry = {"firstDelaySeconds": 0.05, "maxDelaySeconds": 0.2}
    service.install(mirror=rest(api, BY_NAME, retry=retry))
    for number in range(10):
        service.create(f"pier-{number}")
    (outage,) = until(lambda: service.get("/v1/connectors/mirror").get("outages"), "an outage")
    assert api.address in outage
    assert "FAILING" in stepwell("connector", "list").stdout
    api.routes["/"] = Reply(body={})
    assert pick(service.ran(), "status") == ["SUCCEEDED"] * 10
    assert service.get("/v1/connectors/mirror")["health"] == "OK"


def test_an_outage_is_that_of_the_origin_which_a_whole_url_leads_to(
    stepwell, serve, api, other_api
):
    other_api.default = Reply(503)
    stepwell.allowed.append(other_api.address)
    service = serve()
    step = {"method": "PUT", "url": other_api.url + "/${asset.assetName}", "body": {}}
    settings = {"allowedOrigins": [other_api.url], "retry": {"firstDelaySeconds": 0.2}}
    service.install(mirror=rest(api, step, **settings))
    for number in range(5):
        service.create(f"pier-{number}")
    (outage,) = until(lambda: service.get("/v1/connectors/mirror").get("outages"), "an outage")
    assert other_api.address in outage


def test_a_loop_uploads_each_of_an_assets_files(service, api):
    step = post("/${item.name}", bodyFormat="multipart", body={"scan": {"file": "${item.path}"}})
    loop = {"forEach": {"items": "asset.files"}, "steps": [step]}
    service.install(uploader=rest(api, loop, on="asset.uploadComplete"))
    service.create(files={"scans/a.xyz": b"1 2 3", "b.xyz": b"4 5 6"})
    assert pick(service.ran(), "status") == ["SUCCEEDED"]
    assert b"1 2 3" in api.to("/a.xyz")[0].body
    assert b"4 5 6" in api.to("/b.xyz")[0].body


def test_many_runs_are_retried_and_cancelled_by_filter(stepwell, service, api):
    api.routes["/"] = Reply(422)
    service.install(mirror=rest(api, BY_NAME))
    for number in range(3):
        service.create(f"pier-{number}")
    service.settle()
    api.routes["/"] = Reply(body={})

    def act(verb, *flags):
        result = stepwell("invocation", verb, "--connector", "mirror", "--json", *flags)
        assert result.code == 0, result.output
        return result.json["counts"]

    assert act("retry", "--since", "2999-01-01")["queued"] == 0
    assert act("retry", "--status", "FAILED", "--since", "1h", "--latest")["queued"] == 3
    assert pick(service.ran(), "status") == ["SUCCEEDED"] * 3

    assert stepwell("connector", "pause", "mirror").code == 0
    service.create("pier-9")
    assert "PAUSED" in stepwell("connector", "list").stdout
    assert act("cancel", "--status", "QUEUED")["cancelled"] == 1
    assert stepwell("connector", "resume", "mirror").code == 0
    assert service.ran()[-1]["error"]["code"] == "Cancelled"
    assert "/pier-9" not in api.paths
    listed = stepwell("batch", "list", "--connector", "mirror", "--json").json
    assert pick(listed, "kind") == ["cancel", "retry", "retry"]

    refused = stepwell("invocation", "retry", "--connector", "mirror", "--since", "yesterday")
    assert (refused.code, "an age such as 2h" in refused.stderr) == (2, True), refused.output


def test_a_backfill_runs_a_new_connector_on_old_assets(stepwell, service, api):
    service.install()
    for number in range(4):
        service.create(f"pier-{number}", depth=str(number))
    service.install(mirror=rest(api, BY_NAME))
    backfill = ["connector", "backfill", "mirror", "--project", "harbour"]
    deep = ["--where", '{"depth": {"$gte": 2}}']

    counted = stepwell(*backfill, *deep, "--dry-run")
    assert "runs that would be queued: 2" in counted.stdout, counted.output
    assert service.runs("mirror") == []
    assert stepwell(*backfill, *deep, "--event", "asset.create").code == 0
    service.settle()
    assert sorted(api.paths) == ["/pier-2", "/pier-3"]

    started = stepwell(*backfill, "--skip-succeeded", "--detach").stdout.strip()
    until(lambda: "SUCCEEDED" in stepwell("batch", "show", started).stdout, "the back-fill")
    service.settle()
    assert sorted(api.paths) == [f"/pier-{number}" for number in range(4)]


def test_a_schedule_runs_by_the_clock_and_an_operator_sets_its_state(stepwell, service, api):
    step = post("/since/${$state.cursor | default('start')}")
    step["responseFieldMapping"] = [{"source": "next", "target": "$state.cursor"}]
    service.install(ticker=rest(api, triggers=[{"schedule": {"everySeconds": 1}, "steps": [step]}]))
    api.wait_for("/since/start", 2)
    assert stepwell("connector", "state", "ticker", "--set", '{"cursor": 7}').json == {"cursor": 7}
    api.wait_for("/since/7")
    assert stepwell("connector", "state", "ticker", "--reset").json == {}
    assert "NEXT RUN" in stepwell("connector", "list").stdout
    assert service.runs("ticker")[0]["event"] == "schedule.tick"
