"""What a source adds to a poll, and keeps beside its state."""

import pytest

from support import REPOSITORY
from support.plugins import built, with_verdict
from support.receiver import Reply
from support.service import pick, until
from support.streams import connection, stream


class Journal:
    """The source `feed`, whose numbered polls do as they are told."""

    def __init__(self, streams):
        self.streams, self.polls = streams, {}

    def order(self, number, *orders):
        self.polls[number] = Reply(body=list(orders))

    def said(self, number, *orders):
        """What a poll with these orders gives. The last must give something."""
        before = self.streams.count()
        self.order(number, *orders)
        until(lambda: self.streams.count() > before, f"poll {number}")
        return pick(self.streams.read()[before:], "message")

    def fails_with(self, code):
        def shown():
            error = self.streams.status("feed")["last_runtime_error"] or {}
            return error.get("code") == code and error["message"]

        return until(shown, code)


@pytest.fixture
def journal(streams, api):
    journal = Journal(streams)
    api.default = lambda request: journal.polls.get(int(request.path[1:]), Reply(204))
    assert streams.service.stepwell("plugin", "install", built("journal.wasm")).code == 0
    streams.apply(stream(), connection("feed", "journal", "source", {"url": api.url}))
    return journal


def test_records_that_are_checked_during_their_poll_are_stored_in_order_or_not_at_all(journal):
    # Each of these is handed to the checks in several parts.
    padding = "x" * 300
    many = {"emit": [f'{{"id": #, "message": "#{padding}"}}', 2000]}
    journal.order(0, many, "fail")
    journal.fails_with("Ordered")
    journal.order(0, many, {"emit": ['{"id": "none"}', 1]}, many)
    assert "event 2001, field `id`" in journal.fails_with("RecordDoesNotFit")
    assert journal.streams.count() == 0

    numbered = [f"{number}{padding}" for number in range(2000)]
    assert journal.said(0, many, {"get": "nothing"}) == [*numbered, ""]


def test_entries_are_stored_with_their_poll_or_not_at_all(streams, journal):
    order, said, fails_with = journal.order, journal.said, journal.fails_with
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
    journal.polls.clear()
    streams.act("reset-state", "feed")
    streams.act("activate", "feed")
    assert said(0, get, {"get": "n" * 256}) == ["", ""]


def test_entries_work_in_plugin_test(stepwell):
    cases = REPOSITORY / "tests/guests/cases/journal.test.yaml"
    tested = stepwell("plugin", "test", built("journal.wasm"), "--cases", cases, "--json")
    assert (tested.code, with_verdict(tested, "failed")) == (0, []), tested.output
    assert "delivery.exactly-once" in with_verdict(tested, "passed")
