"""The pages on change capture, as they are printed."""

import psycopg
import pytest

from support.manual import Reader, opening
from support.processes import LOOPBACK

pytestmark = pytest.mark.sqlite


@pytest.fixture
def reader(stepwell, logical_postgres):
    server = logical_postgres
    with Reader(stepwell) as reader:
        stepwell.env["PGPASSWORD"] = server.password
        stepwell.env["PATH"] += f":{server.programs}"
        reader.addresses |= {"db.example": LOOPBACK, "5432": str(server.port)}
        yield reader


def create_databases(server, *names):
    with psycopg.connect(server.url("postgres"), autocommit=True) as client:
        for name in names:
            client.execute(f"CREATE DATABASE {name}")


def test_a_table_is_followed(reader, logical_postgres):
    create_databases(logical_postgres, "erp")
    assert any(reader.follow(opening("docs/change-capture.md")))
