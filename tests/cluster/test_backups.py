"""Backups of a live service, and moves between the databases."""

import pytest

from support.configs import post, rest
from support.pipelines import Pipelines, pipeline
from support.service import document, pick
from support.streams import noise, numbered, stream

TOTALS = "INSERT INTO totals SELECT 1, SUM(id) FROM readings"


@pytest.mark.parametrize("source", ["sqlite", "postgres"])
@pytest.mark.parametrize("target", ["sqlite", "postgres"])
def test_a_live_service_is_restored_whole(serve, api, stepwell, postgres, bucket, source, target):
    stepwell.env["AWS_ENDPOINT_URL"] = bucket.s3.meta.endpoint_url
    old = ["--database", postgres.new_database()] if source == "postgres" else []
    new = (
        ["--database", postgres.new_database(), "--content", f"s3://{bucket.name}/c"]
        if target == "postgres"
        else []
    )
    before, gate = Pipelines(serve(*old)), api.hold()
    totals = stream("totals", {"k": "INT NOT NULL", "total": "BIGINT"}, ["k"])
    before.apply(
        document("secret", "key", value_literal="hunter2"),
        stream(**{"properties": {"parse-error-policy": "IGNORE"}}),
        totals,
        pipeline(TOTALS),
    )
    config = rest(api, post()) | {"securityConfig": {"type": "ApiKey", "secretArn": "stepwell:key"}}
    before.service.install(catalogue=config)
    asset, token = (
        before.service.create(files={"a.laz": b"points"}),
        before.service.make_token("read"),
    )
    before.put([noise(100_000, 5)])
    before.service.call(200, "POST", "/v1/streams/readings/records", b"\0\x010 \x011")
    before.catch_up()
    gate.wait_for()
    exported = stepwell("query", "--export").stdout

    assert stepwell("backup", "saved", "--data", "data", *old).code == 0
    before.service.kill()
    gate.open()
    restored = stepwell("restore", "saved", "--data", "new", *new)
    assert "1 files, and the master key" in restored.stdout, restored.output
    after = Pipelines(serve(*new, data=stepwell.folder / "new"))

    assert stepwell("query", "--export").stdout == exported
    assert after.service.download(f"{asset}/files/a.laz", token=token) == b"points"
    assert pick(after.service.items("/v1/streams/readings/set-aside"), "record") == [
        "\0\x010 \x011"
    ]
    after.service.create("later")
    assert pick(after.service.settle(), "status") == ["SUCCEEDED"] * 2
    assert all("hunter2" in str(request.headers) for request in api.requests)
    assert after.read() == [noise(100_000, 5)]
    after.put(numbered([6]))
    after.catch_up()
    assert after.read("totals")[-1]["after"]["total"] == 11


def test_nothing_is_overwritten_and_damage_is_found(serve, stepwell, database):
    def told(*arguments):
        result = stepwell(*arguments)
        assert result.code != 0
        return result.stderr

    service = serve("--database", database)
    service.install()
    service.create(files={"a.laz": b"points"})
    assert "has no stepwell.db" in told("backup", "saved", "--data", "data")
    assert stepwell("backup", "saved", "--data", "data", "--database", database).code == 0
    assert "give a new folder" in told("backup", "saved", "--data", "data", "--database", database)
    assert "is in use already" in told("restore", "saved", "--data", "new", "--database", database)
    next(stepwell.folder.glob("saved/content/Data/*")).write_bytes(b"pints")
    assert "is damaged" in told("restore", "saved", "--data", "other")
