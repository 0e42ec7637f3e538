import itertools

import pytest

from support.flink_cluster import run_flink_cluster
from support.pipelines import Pipelines
from support.postgres import run_postgres


@pytest.fixture
def api(destination):
    return destination


@pytest.fixture
def postgres(tmp_path):
    """One for each test, since some stop it."""
    with run_postgres(tmp_path) as server:
        yield server


@pytest.fixture
def database(postgres):
    return postgres.new_database()


@pytest.fixture
def host(api, prepare, database, bucket, tmp_path):
    """Makes one more host, which has not started, on the same database and content."""
    numbers = itertools.count()
    env = {"STEPWELL_MASTER_KEY": "7e" * 32, "AWS_ENDPOINT_URL": bucket.s3.meta.endpoint_url}

    def make(*flags, url=database, lease=3):
        shared = [
            "--database",
            url,
            "--content",
            f"s3://{bucket.name}/content",
            "--buckets",
            "buckets",
        ]
        return prepare(
            *shared,
            "--lease-seconds",
            lease,
            *flags,
            env=env,
            data=tmp_path / f"host-{next(numbers)}",
        )

    return make


@pytest.fixture
def streams(serve, kafka):
    return Pipelines(serve("--buckets", "buckets", "--kafka", kafka.address))


@pytest.fixture(scope="session")
def flink_cluster(tmp_path_factory):
    with run_flink_cluster(tmp_path_factory.mktemp("flink")) as cluster:
        yield cluster
