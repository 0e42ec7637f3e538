"""A connector that keeps failing is disabled, and what it misses can be replayed."""

from support.configs import post, rest, trigger
from support.destination import OK
from support.receiver import Reply
from support.service import pick

CONNECTOR = "/v1/connectors/catalogue"


def catalogue(api, path="/v1", **policy):
    step = post(path + "/${asset.assetName}")
    config = rest(api, triggers=[trigger(step), trigger(step, on="asset.update")])
    return config | ({"failurePolicy": {"onExceeded": "disable", **policy}} if policy else {})


def state(service):
    return pick([service.get(CONNECTOR)], "status", "missed")[0]


def trip(service, api):
    """Fails once, and then misses an asset's create and two updates."""
    api.script(Reply(400))
    service.install(catalogue=catalogue(api, maxFailures=1))
    service.create("fails")
    service.settle()
    asset = service.create("a")
    for name in "bc":
        service.patch(asset, assetName=name)
    return asset


def test_a_policy_trips_on_the_last_allowed_failure_whatever_succeeds_between(service, api):
    api.script(Reply(400), OK, Reply(400), Reply(400))
    service.install(catalogue=catalogue(api, maxFailures=3))
    states = []
    for _ in range(4):
        service.create()
        service.settle()
        states.append(state(service)[0])
    assert states == ["READY", "READY", "READY", "FAILURE_COUNT_EXCEEDED"]


def test_a_failure_that_has_left_the_window_no_longer_counts(service, api):
    api.routes["/"] = Reply(503)
    # Each run lasts longer than the window of 60 ms.
    policy = {"maxFailures": 2, "windowMinutes": 0.001}
    service.install(catalogue=rest(api, post(retryCount=1, sleepTime=0.2), failurePolicy=policy))
    for _ in range(3):
        service.create()
        runs = service.settle()
    assert (pick(runs, "status"), state(service)) == (["FAILED"] * 3, ("READY", 0))


def test_without_a_policy_nothing_trips(service, api):
    api.routes["/"] = Reply(400)
    service.install(catalogue=catalogue(api))
    for _ in range(12):
        service.create()
    assert (pick(service.settle(), "status"), state(service)) == (["FAILED"] * 12, ("READY", 0))


def test_missed_events_outlast_a_crash_and_replay_in_order_on_the_current_version(service, api):
    asset = trip(service, api)
    service.crash_and_restart()
    missed = service.settle()[1:]
    assert pick(missed, "status") == ["NOT_APPLICABLE"] * 3
    assert pick(pick(missed, "error"), "code") == ["ConnectorDisabled"] * 3
    assert state(service) == ("FAILURE_COUNT_EXCEEDED", 3)
    service.install(catalogue=catalogue(api, "/v2", maxFailures=1))
    assert service.post(f"{CONNECTOR}/enable", {"replay": True}, 200) == {"replayed": 4}
    service.patch(asset, assetName="d")
    service.settle()
    assert api.paths == ["/v1/fails", "/v2/fails", "/v2/a", "/v2/b", "/v2/c", "/v2/d"]
    assert state(service) == ("READY", 0)


def test_enabling_alone_keeps_the_missed_events_for_one_later_replay(service, api):
    trip(service, api)
    service.refuses("Conflict", "POST", f"{CONNECTOR}/replay", {})
    assert service.post(f"{CONNECTOR}/enable", {}, 200) == {"replayed": 0}
    service.create("new")
    service.settle()
    assert (api.paths, state(service)) == (["/v1/fails", "/v1/new"], ("READY", 3))
    replays = [service.post(f"{CONNECTOR}/replay", {}, 200) for _ in range(2)]
    service.settle()
    assert (pick(replays, "replayed"), api.paths[2:]) == (
        [4, 0],
        ["/v1/fails", "/v1/a", "/v1/b", "/v1/c"],
    )


def test_runs_that_were_queued_when_it_tripped_are_missed_too(service, api):
    gate = api.hold("/v1/fails", Reply(400))
    service.install(catalogue=catalogue(api, maxFailures=1))
    service.patch(service.create("fails"), assetName="queued")
    gate.open()
    assert pick(service.settle(), "status") == ["FAILED", "NOT_APPLICABLE"]
    assert (api.paths, state(service)) == (["/v1/fails"], ("FAILURE_COUNT_EXCEEDED", 1))


def test_enabling_starts_the_count_afresh(service, api):
    api.routes["/"] = Reply(400)
    service.install(catalogue=catalogue(api, maxFailures=2))
    for expected in ("READY", "FAILURE_COUNT_EXCEEDED") * 2:
        service.create()
        service.settle()
        assert state(service) == (expected, 0)
        if expected != "READY":
            service.post(f"{CONNECTOR}/enable", {}, 200)


def test_cancelling_is_not_a_failure(service, api):
    gate = api.hold()
    service.install(catalogue=catalogue(api, maxFailures=1))
    service.create()
    gate.wait_for()
    service.cancel(*service.runs())
    assert (pick(service.settle(), "status"), state(service)) == (["FAILED"], ("READY", 0))
