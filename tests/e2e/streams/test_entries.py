"""What a source keeps beside its state."""

from support import REPOSITORY
from support.plugins import built, with_verdict
from support.receiver import Reply
from support.service import pick, until
from support.streams import connection, stream


def test_entries_are_stored_with_their_poll_or_not_at_all(streams, api):
    polls = {}
    api.default = lambda request: polls.get(int(request.path[1:]), Reply(204))

    def order(number, *orders):
        polls[number] = Reply(body=list(orders))

    def said(number, *orders):
        """What a poll with these orders gives. The last must give something."""
        before = streams.count()
        order(number, *orders)
        until(lambda: streams.count() > before, f"poll {number}")
        return pick(streams.read()[before:], "message")

    def fails_with(code):
        def is_shown():
            return (streams.status("feed")["last_runtime_error"] or {}).get("code") == code

        until(is_shown, code)

    assert streams.service.stepwell("plugin", "install", built("journal.wasm")).code == 0
    streams.apply(stream(), connection("feed", "journal", "source", {"url": api.url}))
    get = {"get": "log"}
    own = [get, {"append": ["log", "x"]}, {"set": ["log", "a"]}, {"append": ["log", "b"]}, get]
    assert said(0, *own, {"set": ["gone", "x"]}) == ["", "ab"]
    assert said(1, {"append": ["log", "c"]}, {"set": ["gone", ""]}, get) == ["abc"]

    order(2, {"append": ["log", "lost"]}, {"set": ["gone", "lost"]}, "fail")
    fails_with("Ordered")
    assert said(2, get, {"get": "gone"}, {"append": ["log", "d"]}) == ["abc", ""]
    streams.service.crash_and_restart()
    assert said(3, get) == ["abcd"]

    # One poll may write 64 MiB, and an entry that has grown past that cannot be read.
    assert said(4, {"fill": ["big", 2]}, {"fill": ["big", 63]}) == ["TooLarge"]
    assert said(5, {"fill": ["big", 63]}, {"get": "big"}, {"set": ["big", ""]}) == ["TooLarge"]
    order(6, {"get": "n" * 257})
    fails_with("InvalidEntryName")
    order(6, "late")
    fails_with("NotPolling")

    streams.stop("feed")
    polls.clear()
    streams.act("reset-state", "feed")
    streams.act("activate", "feed")
    assert said(0, get, {"get": "n" * 256}) == ["", ""]


def test_entries_work_in_plugin_test(stepwell):
    cases = REPOSITORY / "tests/guests/cases/journal.test.yaml"
    tested = stepwell("plugin", "test", built("journal.wasm"), "--cases", cases, "--json")
    assert (tested.code, with_verdict(tested, "failed")) == (0, []), tested.output
    assert "delivery.exactly-once" in with_verdict(tested, "passed")
