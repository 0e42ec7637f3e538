"""Tables come from a local folder of buckets, unless a test asks for moto."""

import pytest

from support.lookups import TABLE, s3_lookup


@pytest.fixture
def save(stepwell):
    """Stores the table that `s3_lookup` reads."""
    return lambda table: stepwell.write("buckets/{bucketName}/{objectKey}".format(**TABLE), table)


@pytest.fixture
def join(stepwell, save):
    """Runs a lookup on a table. The record's files are `scans/a.laz` and `notes.txt`."""

    def run(table, config=None, *, fails=False, **options):
        save(table)
        ends = stepwell.fails if fails else stepwell.succeeds
        return ends(config or s3_lookup(), "--buckets", "buckets", **options)

    return run


@pytest.fixture
def service(stepwell, api, prepare):
    (stepwell.folder / "buckets").mkdir(exist_ok=True)
    return prepare("--buckets", "buckets").start()
