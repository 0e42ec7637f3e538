"""A connector that keeps failing is disabled, and what it misses can be replayed."""

from support.configs import post, rest, trigger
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
