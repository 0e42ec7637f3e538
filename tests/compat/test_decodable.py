"""Each YAML file of Decodable's examples goes through `validate`, with its expected result."""

import pytest
import yaml

from support.reference import shared
from support.service import pick, until
from support.streams import Streams, bearer, stream
from support.tables import final_table

CORPUS = shared() / "corpus/decodable"
SAMPLES = "postgres-to-snowflake-with-cdc/decodable/sample_connection_resource_definitions"
NO_HOST = ("error", "this is not a host's name or address")
NO_TABLE = ("warning", "this is passed over")
EXPECTED = {
    "declarative-cicd/connections/datagen-01.yaml": [],
    "declarative-cicd/pipelines/count-messages.yaml": [],
    "failover-slots/decodable-resources.yaml": [NO_HOST],
    "postgres-to-snowflake-with-cdc/decodable/pg-secret.yaml": [],
    f"{SAMPLES}/omd-pg.yaml": [NO_HOST],
    f"{SAMPLES}/omd-sf.yaml": [
        ("error", "there is no sink connector `snowflake`"),
        *[NO_TABLE] * 3,
    ],
    "pyflink-decodable/decodable-resources.yaml": [],
    "pyflink-intro/apps/embeddings/decodable-resources.yaml": [],
    "sql-cupi-hybrid/resources/full_example.yaml": [],
}


def test_every_file_has_an_expected_result():
    assert sorted(str(path.relative_to(CORPUS)) for path in CORPUS.rglob("*.y*ml")) == sorted(
        EXPECTED
    )


@pytest.mark.parametrize(("path", "expected"), EXPECTED.items())
def test_a_file_validates_as_expected(stepwell, path, expected):
    result = stepwell("validate", CORPUS / path, "--json")
    assert [
        (each["severity"], each["message"].partition(":")[0]) for each in result.json
    ] == expected
    assert result.code == (2 if any(severity == "error" for severity, _ in expected) else 0)


def test_the_full_example_takes_events_unchanged(service, stepwell):
    """It names no outside host. The corpus lacks its jar, so an empty one stands in."""
    text = (CORPUS / "sql-cupi-hybrid/resources/full_example.yaml").read_text()
    path, streams = stepwell.write("resources/full_example.yaml", text), Streams(service)
    stepwell.write("cupi/target/fruit-enricher-cupi-1.0.0-SNAPSHOT.jar", b"PK\5\6" + bytes(18))
    secret, source, *_ = yaml.safe_load_all(text)
    assert set(pick(stepwell("apply", path, "--json").json, "result")) == {"created"}
    again = stepwell("apply", "-", "--json", stdin=stepwell("query").stdout)
    assert set(pick(again.json, "result")) == {"unchanged"}
    events = [{"name": "quince", "count": 3}]
    response = streams.send(
        events, source["metadata"]["name"], bearer(secret["spec"]["value_literal"])
    )
    assert (response.json(), streams.read(source["spec"]["stream_name"])) == ({"count": 1}, events)

    # In place of the Java pipeline, which would fill this stream.
    nutritions = dict.fromkeys(["calories", "fat", "sugar", "carbohydrates", "protein"], 2)
    streams.put([{"intake": events[0], "nutritions": nutritions}] * 2, "fruit-intake-enriched")
    (totals,) = until(lambda: final_table(streams.read("intake-stats-per-fruit")), "the totals")
    assert (totals["fruit"], totals["total_count"], totals["total_fat"]) == ("quince", 6, 12)


def test_the_datagen_example_runs_unchanged(service, stepwell):
    streams = Streams(service)
    streams.apply(stream("envoy", {"message": "STRING"}))
    assert stepwell("apply", CORPUS / "declarative-cicd/connections/datagen-01.yaml").code == 0
    assert " HTTP/" in until(lambda: streams.read("envoy"), "a record")[0]["message"]


def test_the_counting_pipeline_runs_unchanged(pipelines, stepwell):
    """A count of everything has no key, so each new count takes the place of the old one's row."""
    counts = stream("msg_count", {"ct": "BIGINT NOT NULL"}, ["ct"])
    pipelines.apply(stream("envoy", {"message": "STRING"}), counts)
    assert stepwell("apply", CORPUS / "declarative-cicd/pipelines/count-messages.yaml").code == 0
    pipelines.control("activate", "count-messages")
    for _ in range(2):
        pipelines.put([{"message": "m"}] * 3, "envoy")
        pipelines.catch_up("count-messages")
    assert final_table(pipelines.read("msg_count")) == [{"ct": 6}]
