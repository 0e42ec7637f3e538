"""The pages on change capture, as they are printed."""

from decimal import Decimal

import psycopg
import pytest

from support.iceberg import RestLake, run_rest_catalog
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


def test_a_table_is_followed(reader, logical_postgres):
    with psycopg.connect(logical_postgres.url("postgres"), autocommit=True) as client:
        client.execute("CREATE DATABASE erp")
    assert any(reader.follow(opening("docs/change-capture.md")))


def test_a_join_of_two_tables_reaches_a_second_database_and_a_lake(reader, stepwell, tmp_path):
    with run_rest_catalog(tmp_path) as port, RestLake(port, stepwell) as lake:
        reader.addresses["catalog.example:8181"] = lake.front.address
        reader.follow(opening("docs/database-to-lake.md"))
        lake.database = "shop"
        assert [tuple(row.values()) for row in lake.rows("sales", by="order_id")] == [
            (10, "North Quay", "DK", Decimal("120.50")),
            (11, "Salt Works", "NL", Decimal("80.00")),
        ]
