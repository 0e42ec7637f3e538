"""Each test has a service of its own, and for jobs a farm and a bucket of its own."""

import pytest

from support.deadline import Deadline
from support.jobs import Site, relay_heads


@pytest.fixture
def api(destination):
    return destination


@pytest.fixture
def aws(aws, moto):
    relay_heads(aws.endpoint, moto)
    return aws


@pytest.fixture
def farm(stepwell, bucket):
    with Deadline(bucket, stepwell.folder) as stand_in:
        stepwell.env["AWS_ENDPOINT_URL_DEADLINE"] = stand_in.url
        yield stand_in
    assert stand_in.refusals == []


@pytest.fixture
def site(farm, serve):
    return Site(serve(), farm)
