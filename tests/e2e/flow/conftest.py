import pytest


@pytest.fixture
def api(destination):
    return destination
