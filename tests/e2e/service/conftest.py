"""Each test has a service of its own, on a fresh data folder."""

import os
from pathlib import Path

import pytest


@pytest.fixture
def api(destination):
    return destination


@pytest.fixture
def harbour(service):
    """A service with the project `harbour`, the template `scans` and no connector."""
    service.install()
    return service


@pytest.fixture
def probes():
    """The flags that load the guest with `nap` and `awaitCallback`."""
    path = Path(os.environ.get("STEPWELL_GUESTS", "missing"), "probes.wasm")
    assert path.is_file(), "set STEPWELL_GUESTS to the built guests, or use `make test`"
    return "--plugin", path.resolve()
