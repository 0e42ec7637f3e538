"""A pytest plugin that deals the tests out to xdist's workers, which have their own servers."""

import pytest

from support.backends import backend_of

# Costly to start, so one worker takes all the tests that use one. The longest groups come first.
COSTLY = ["example", "flink_cluster", "kafka", "browser", "author", "flink", "stac_server"]


def pytest_collection_modifyitems(items):
    items.sort(key=_rank)
    for item in items:
        group = [*COSTLY, item.nodeid.partition("::")[0]][_rank(item)]
        item.add_marker(pytest.mark.xdist_group(group))


def _rank(item):
    used = {*item.fixturenames, backend_of(item)}
    return next((rank for rank, name in enumerate(COSTLY) if name in used), len(COSTLY))
