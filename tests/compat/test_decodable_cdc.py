"""Decodable's two `postgres-cdc` files run with only their address filled in."""

import re

import psycopg
import pytest
import yaml

from support.postgres_cdc import run_logical_postgres
from support.processes import LOOPBACK
from support.reference import shared
from support.service import until
from support.streams import Streams

CORPUS = shared() / "corpus/decodable"
KENNEL = CORPUS / "postgres-to-snowflake-with-cdc/decodable"
COLUMNS = {"STRING": "text", "DOUBLE": "double precision"}
VALUES = {"BOOLEAN": True, "INT": 7, "BIGINT": 7, "DOUBLE": 2.5}


@pytest.mark.parametrize(
    "paths",
    [
        [CORPUS / "failover-slots/decodable-resources.yaml"],
        [KENNEL / "pg-secret.yaml", KENNEL / "sample_connection_resource_definitions/omd-pg.yaml"],
    ],
    ids=["failover-slots", "omd"],
)
def test_a_file_captures_its_tables(paths, stepwell, serve, tmp_path):
    """The corpus lacks the databases, so each table is made from its stream."""
    with run_logical_postgres(tmp_path) as server:
        text = "\n".join(path.read_text() for path in paths)
        text = re.sub("%DB_HOST%|<hostname>", LOOPBACK, text)
        text = re.sub("%DB_PORT%|<port>", str(server.port), text)
        secret, source, *documents = yaml.safe_load_all(text)
        login, password = source["spec"]["properties"], secret["spec"]["value_literal"]
        user, database = login["username"], login["database-name"]
        with psycopg.connect(server.url("postgres"), autocommit=True) as admin:
            if user != "postgres":
                admin.execute(f'CREATE USER "{user}" REPLICATION')
                admin.execute(f'CREATE DATABASE {database} OWNER "{user}"')
            admin.execute(f"""ALTER USER "{user}" PASSWORD '{password}'""")
        client = psycopg.connect(
            server.url(database), user=user, password=password, autocommit=True
        )

        specs = {each["metadata"]["name"]: each["spec"]["schema_v2"] for each in documents}
        tables = {}
        for mapping in source["spec"]["stream_mappings"]:
            place, schema = mapping["external_resource_specifier"], specs[mapping["stream_name"]]
            table = f"{place['schema-name']}.{place['table-name']}"
            types = {each["name"]: each["type"].split()[0] for each in schema["fields"]}
            columns = ", ".join(f"{name} {COLUMNS.get(own, own)}" for name, own in types.items())
            (key,) = schema["constraints"]["primary_key"]
            row = {name: VALUES.get(own, name) for name, own in types.items()}
            client.execute(f"CREATE SCHEMA IF NOT EXISTS {place['schema-name']}")
            client.execute(f"CREATE TABLE {table} ({columns}, PRIMARY KEY ({key}))")
            client.execute(
                f"INSERT INTO {table} VALUES ({', '.join(['%s'] * len(row))})", [*row.values()]
            )
            tables[mapping["stream_name"]] = table, row

        stepwell.allowed.append(f"{LOOPBACK}:{server.port}")
        streams = Streams(serve())
        applied = stepwell("apply", stepwell.write("resources.yaml", text))
        assert applied.code == 0, applied.output
        if "execution" not in source["spec"]:
            streams.act("activate", source["metadata"]["name"])
        for name, (table, row) in tables.items():
            until(lambda name=name: streams.count(name), "the snapshot")
            client.execute(f"DELETE FROM {table}")
            until(lambda name=name: streams.count(name) == 2, "the delete")
            assert [(each["op"], each["after"]) for each in streams.read(name)] == [
                ("r", row),
                ("d", None),
            ]
        client.close()
