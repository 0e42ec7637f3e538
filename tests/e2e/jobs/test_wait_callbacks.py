"""A `wait` for another system to call back."""

import json
import re

import pytest

from support.configs import mappings, output, post, rest
from support.receiver import Reply
from support.service import MIB, pick
from support.waits import (
    BROKEN,
    READY,
    accepted,
    await_callback,
    call_back,
    callback_of,
    hand_over,
)

pytestmark = pytest.mark.any_database

SCORED = await_callback(output=output(("score", "asset.score:number")))


def begin(service, api, *steps):
    """Gives the asset's route and the callback, once the run waits."""
    service.install(review=rest(api, *(steps or [hand_over(), SCORED])))
    asset = service.create()
    service.wait_for("review", "WAITING")
    return asset, callback_of(api.requests[0])


def signature_in(callback):
    return re.search(r"[\w-]{32,}$", callback)[0]


@pytest.mark.parametrize("method", ["PUT", "POST"])
def test_a_callback_works_once_even_after_a_kill(service, api, method):
    api.script(Reply(200, {"ticket": "T9"}))
    first = hand_over(responseFieldMapping=mappings(("ticket", "$temp.ticket")))
    asset, callback = begin(service, api, first, SCORED, post("/end/${$temp.ticket}"))
    service.crash_and_restart()
    assert accepted(service, callback, READY | {"score": 92}, method)
    service.crash_and_restart()
    assert call_back(service, callback, READY | {"score": 1}) == 409
    assert pick(service.ran(), "error") == [None]
    assert call_back(service, callback, BROKEN) == 409
    assert service.get(asset)["metadataAttributes"] == {"score": 92}
    assert api.paths[0] == "/start"
    assert set(api.paths[1:]) == {"/end/T9"}


@pytest.mark.parametrize("body", [BROKEN, {"state": "working"}])
def test_a_failure_or_a_body_that_matches_nothing_fails_the_run(service, api, body):
    asset, callback = begin(service, api, hand_over(), SCORED, post("/end"))
    assert accepted(service, callback, body | {"score": 3})
    assert pick(pick(service.ran(), "error"), "code") == ["WaitFailed"]
    assert (service.get(asset)["metadataAttributes"], api.paths) == ({}, ["/start"])


def test_a_refused_callback_does_not_use_the_url_up(service, api):
    _, callback = begin(service, api)
    service.create("pier-5")
    service.wait_for("review", "WAITING", 2)
    signature, foreign = signature_in(callback), signature_in(callback_of(api.requests[1]))
    changed = signature[:8] + ("1" if signature[8] == "0" else "0") + signature[9:]
    for forged in (changed, signature[:-4], foreign):
        assert call_back(service, callback.replace(signature, forged)) == 401
    assert call_back(service, callback, b"{oops") == 400
    assert call_back(service, callback, READY | {"pad": "x" * MIB}) == 413
    assert call_back(service, callback, None, "GET") == 405
    assert pick(service.runs("review"), "status") == ["WAITING"] * 2
    assert accepted(service, callback, READY | {"pad": "x" * (MIB - 100)})
    service.wait_for("review", "SUCCEEDED")
    assert pick(service.runs("review"), "status") == ["SUCCEEDED", "WAITING"]


def test_the_url_is_public_and_its_signature_is_not_shown(serve, api):
    service = serve("--public-url", "https://stepwell.example")
    api.script(lambda request: Reply(200, {"echo": request.json["callback"]}))
    _, callback = begin(service, api)
    assert api.only.json["callback"] == f"https://stepwell.example{callback}"
    assert accepted(service, callback)
    shown = json.dumps(service.show(*service.ran())) + service.download("/metrics").decode()
    assert signature_in(callback) not in shown + service.log


def test_a_run_from_the_command_line_cannot_be_called_back(stepwell, api):
    result = stepwell.run(rest(api, hand_over(), await_callback()))
    assert result.code != 0
    assert "callback" in result.output.lower()
    assert api.requests == []
