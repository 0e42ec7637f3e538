"""Each test has a service of its own, on a fresh data folder."""

import os
from pathlib import Path

import pytest

from support.destination import Destination
from support.service import Service


@pytest.fixture
def api(stepwell):
    """A receiver that the service is allowed to reach."""
    with Destination() as destination:
        stepwell.allowed.append(destination.address)
        yield destination


@pytest.fixture
def prepare(stepwell):
    """Makes a `Service` that has not started, and ends it after the test."""
    services = []

    def make(*flags, **options):
        services.append(Service(stepwell, *flags, **options))
        return services[-1]

    yield make
    for service in services:
        if service.child:
            service.kill()
            print(service.log[-4000:])
            assert "panicked" not in service.log


@pytest.fixture
def serve(api, prepare):
    return lambda *flags, **options: prepare(*flags, **options).start()


@pytest.fixture
def service(serve):
    return serve("--buckets", "buckets")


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
