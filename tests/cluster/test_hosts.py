"""What holds across hosts."""

import signal
from concurrent.futures import ThreadPoolExecutor

import psycopg

from support.configs import output, post, rest
from support.pipelines import Pipelines, pipeline
from support.plugins import built
from support.receiver import Reply
from support.service import pick, until
from support.streams import INTERVAL, json_in, numbered, sink, stream


def test_hosts_that_start_together_see_each_others_writes_at_once(host, api):
    with ThreadPoolExecutor() as pool:
        first, second = pool.map(lambda each: each.start(), [host(), host()])
    first.install(catalogue=rest(api, post()))
    asset = second.create(files={"a.laz": b"points"})
    assert first.download(f"{asset}/files/a.laz") == b"points"
    token = first.make_token("read")
    assert second.request("GET", asset, token=token).ok
    second.delete("/v1/tokens/read-token")
    first.refuses("Unauthorized", "GET", asset, token=token)
    first.apply(stream())
    assert Pipelines(second).put(numbered([1]))["count"] == 1


def test_a_host_with_no_room_wakes_another_which_has_its_plugin(host, api, stepwell):
    """With this lease, no beat comes in time to do the waking."""
    _idle, busy = host(lease=3600).start(), host("--concurrency", "1", lease=3600).start()
    assert stepwell("plugin", "install", built("probes.wasm")).code == 0
    gate = api.hold()
    busy.install(catalogue=rest(api, {"stepType": "tellAll", "url": api.url, "note": "n"}, post()))
    for name in "abc":
        busy.create(name)
    gate.wait_for(3)
    assert busy.metric("stepwell_running") == 1
    gate.open()
    assert pick(busy.settle(), "status") == ["SUCCEEDED"] * 3


def test_a_claim_skips_the_rows_that_another_host_has(host, api, database):
    service = host(lease=3600).start()
    api.routes["/"] = Reply(503)
    service.install(retried=rest(api, post("/${asset.assetName}", sleepTime=3, retryCount=1)))
    for name in ("locked", "free"):
        service.create(name)
    with psycopg.connect(database) as other:
        waiting = "SELECT seq FROM invocations WHERE phase = 'due' AND claim = 1 ORDER BY seq"
        until(lambda: len(other.execute(waiting).fetchall()) == 2, "both to wait for a retry")
        other.execute(f"{waiting} LIMIT 1 FOR UPDATE")
        api.routes["/"] = Reply(200)
        api.wait_for("/free", 2)
        assert len(api.to("/locked")) == 1
    service.create("last")
    assert pick(service.settle(), "status") == ["SUCCEEDED"] * 3


def test_a_host_that_has_outslept_its_lease_cannot_commit(host, api):
    frozen, gate = host().start(), api.hold("/", Reply(body={"by": "the frozen one"}))
    frozen.install(catalogue=rest(api, post(output=output(("by", "asset.by")))))
    asset = frozen.create()
    gate.wait_for()
    frozen.child.send_signal(signal.SIGSTOP)
    gate.open()
    later = api.hold("/", Reply(body={"by": "the other"}))
    other = host().start()
    later.wait_for()
    frozen.child.send_signal(signal.SIGCONT)
    until(lambda: "lease had expired" in frozen.log, "it to notice")
    until(lambda: frozen.metric("stepwell_running") == 0, "its worker to end")
    assert other.get(asset)["metadataAttributes"] == {}
    later.open()
    other.settle()
    assert frozen.get(asset)["metadataAttributes"] == {"by": "the other"}


def test_a_pipeline_and_a_sink_move_and_stay_exactly_once(host, api):
    hosts = [Pipelines(host().start()) for _ in range(3)]
    copy = pipeline("INSERT INTO copies SELECT * FROM readings")
    hosts[0].apply(stream(), stream("copies"), copy, sink({INTERVAL: "50ms"}, on="copies"))
    for turn, each in enumerate(hosts * 2):
        hosts[turn % 3 - 1].put(numbered(range(100 * turn, 100 * turn + 100)))
        each.service.kill()
        hosts[turn % 3 - 1].catch_up()
        hosts[turn % 3 - 1].wait_until_delivered()
        each.service.start()
    assert json_in(hosts[0].lake) == numbered(range(600))


def test_hosts_must_share_their_content(host, prepare, database, tmp_path):
    running = host().start()
    code, log = prepare(
        "--database", database, env=running.env, data=tmp_path / "apart"
    ).fails_to_start()
    assert (code, "the same --content" in log) == (1, True)
