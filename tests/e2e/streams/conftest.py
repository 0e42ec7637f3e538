"""Each test has a service of its own."""

import pytest

from support.streams import Streams


@pytest.fixture
def api(destination):
    return destination


@pytest.fixture
def streams(service):
    """Its S3 is a folder."""
    return Streams(service)


@pytest.fixture
def on_aws(aws, serve):
    """Its S3 and STS are moto."""
    return Streams(serve())
