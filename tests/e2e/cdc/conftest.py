import pytest

from support.postgres_cdc import captured, run_logical_postgres


@pytest.fixture(scope="session")
def logical_postgres(tmp_path_factory):
    with run_logical_postgres(tmp_path_factory.mktemp("logical")) as server:
        yield server


@pytest.fixture
def erp(logical_postgres, stepwell, serve):
    with captured(logical_postgres, stepwell, serve) as erp:
        yield erp
