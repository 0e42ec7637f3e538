"""Events as a source, triggers on records, and steps that publish."""

import duckdb
import pytest

from support import REPOSITORY
from support.configs import connector, mappings, post, rest, trigger
from support.receiver import Reply
from support.service import document, pick, until
from support.streams import Streams, connection, numbered, stream


def on_records(*steps, name="readings", **fields):
    return trigger(*steps, on="stream.record", stream=name, **fields)


def forward(api, **fields):
    return rest(api, triggers=[on_records(post("/r/${record.id}", body="${record}"), **fields)])


def publish(name="readings", **fields):
    return {"stepType": "streamPublish", "streamName": name, **fields}


def reporter(source, fields):
    return stream("events", fields), connection("report", source, "source", {}, on="events")


def test_each_change_to_an_asset_is_a_record_as_soon_as_it_is_acknowledged(streams):
    fields = {
        "event": "STRING",
        "asset_name": "STRING",
        "file_path": "STRING",
        "attributes": "MAP<STRING, STRING>",
    }
    streams.apply(*reporter("asset-events", fields))
    streams.service.install()
    asset = streams.service.create(files={"a.laz": b"1"}, depth="7")
    streams.service.patch(asset, metadataAttributes={"depth": "8"})
    streams.service.delete(asset)
    streams.service.crash_and_restart()
    streams.stop("report")
    streams.service.create("unseen")
    records = streams.read("events")
    assert [
        (each["event"], each["file_path"], each["attributes"]["depth"]) for each in records
    ] == [
        ("asset.create", None, "7"),
        ("file.upload", "a.laz", "7"),
        ("asset.uploadComplete", None, "7"),
        ("asset.update", None, "8"),
        ("asset.delete", None, "8"),
    ]
    assert set(pick(records, "asset_name")) == {"pier-4"}


@pytest.mark.any_database
def test_a_field_that_the_source_does_not_give_is_refused(streams):
    assert (
        "gives no field `asset`"
        in streams.refuses(*reporter("asset-events", {"asset": "STRING"}))[1]
    )


def test_each_outcome_is_a_record(streams, api):
    api.routes["/bad"] = Reply(400)
    streams.apply(
        *reporter(
            "invocation-events", dict.fromkeys(["invocation_id", "status", "error_code"], "STRING")
        )
    )
    streams.service.install(
        works=rest(api, post("/good")),
        fails=rest(api, post("/bad")),
        other=rest(api, post(), on="asset.delete"),
    )
    streams.service.create()
    runs = [
        (run["invocationId"], run["status"], (run["error"] or {}).get("code"))
        for run in streams.service.ran()
    ]
    assert len(runs) == 2
    assert sorted(pick(streams.read("events"), "invocation_id", "status", "error_code")) == sorted(
        runs
    )


def test_each_record_that_passes_the_filter_starts_one_run_across_kills(streams, api):
    streams.apply(stream())
    streams.put(numbered([999]))
    streams.service.install(forward=forward(api, filter={"record": {"message": {"$ne": "m7"}}}))
    for start in range(0, 600, 200):
        streams.put(numbered(range(start, start + 200)))
        streams.service.crash_and_restart()
    until(lambda: streams.service.metric("stepwell_connection_lag") == 0, "the trigger to catch up")
    runs = streams.service.settle()
    assert (len(runs), set(pick(runs, "status", "event", "projectId", "assetId"))) == (
        599,
        {("SUCCEEDED", "stream.record", None, None)},
    )
    assert {request.json["id"] for request in api.requests} == set(range(600)) - {7}
    assert api.to("/r/599")[0].json == {"id": 599, "message": "m599"}


def test_runs_on_one_key_keep_their_order_and_others_pass(streams, api):
    streams.apply(stream(partition_key=["message"]))
    streams.put([{"id": number, "message": key} for number, key in enumerate("aaba")])
    gate = api.hold("/r/0")
    streams.service.install(forward=forward(api, startPosition="earliest"))
    gate.wait_for()
    streams.service.wait_for("forward", "SUCCEEDED")
    assert sorted(api.paths) == ["/r/0", "/r/2"]
    gate.open()
    streams.service.settle()
    assert api.paths[2:] == ["/r/1", "/r/3"]


def test_records_wait_in_the_stream_while_the_backlog_is_full(serve, api):
    streams, gate = Streams(serve("--max-backlog", "10")), api.hold()
    streams.apply(stream())
    streams.service.install(forward=forward(api))
    streams.put(numbered(range(300)))
    gate.wait_for()
    assert streams.service.metric("stepwell_connection_lag") == 300 - 256
    gate.open()
    api.wait_for("/r", 300)


def test_a_trigger_needs_its_stream_and_keeps_it_from_being_deleted(streams, api):
    saved = document("connector", "forward", direction="publish", connectorConfig=forward(api))
    assert "there is no stream `readings`" in streams.refuses(saved)[1]
    streams.apply(stream(), saved)
    assert (
        "`forward`"
        in streams.service.refuses("Conflict", "DELETE", "/v1/streams/readings")["message"]
    )


def test_a_step_publishes_with_its_outcome(streams, api):
    gate = api.hold()
    streams.apply(stream())
    mapped = mappings(("asset.metadataAttributes.number", "id"), ("asset.assetName", "message"))
    steps = [publish(), publish(body=[{"id": 8}, {"id": 9}]), post()]
    streams.service.install(publisher=rest(api, *steps, fieldMappings=mapped))
    streams.service.create(number="7")
    gate.wait_for()
    streams.service.crash_and_restart()
    gate.open()
    assert pick(streams.service.settle(), "status") == ["SUCCEEDED"]
    assert pick(streams.read(), "id", "message") == [(7, "pier-4"), (8, None), (9, None)]


@pytest.mark.parametrize(
    ("step", "code"),
    [
        (publish(body=[{"id": 1}, {"id": "x"}]), "RecordDoesNotFit"),
        (publish("other", body={"id": 1}), "NoSuchStream"),
        (
            publish(
                body={"id": 1, "message": "${secret.key}"},
                securityConfig={"secretArn": "stepwell:keys"},
            ),
            "SecretInRecord",
        ),
    ],
)
def test_a_step_that_cannot_publish_fails_and_stores_nothing(streams, step, code):
    streams.apply(stream(), document("secret", "keys", value_literal='{"key": "hunter2"}'))
    streams.service.install(publisher=connector(step))
    streams.service.create()
    (run,) = streams.service.settle()
    assert (run["error"]["code"], streams.count()) == (code, 0)


def test_a_loop_through_a_stream_stops_after_five_hops(streams):
    streams.apply(stream())
    streams.service.install(looping=connector(triggers=[on_records(publish(body="${record}"))]))
    streams.put(numbered([1]))
    (cut,) = streams.service.wait_for("looping", "NOT_APPLICABLE")
    assert (cut["error"]["code"], streams.count()) == ("ChainTooDeep", 7)


def test_run_tries_a_trigger_on_a_record_with_no_service(stepwell):
    config = connector(
        triggers=[on_records(publish("copies", body={"was": "${record.id:number}"}))]
    )
    result = stepwell.succeeds(config, event="stream.record", record={"record": {"id": 4}})
    assert result.json["record"]["published"] == {"copies": [{"was": 4}]}


@pytest.mark.any_database
def test_the_example_sends_asset_changes_to_a_partitioned_lake(streams, stepwell):
    assert stepwell("apply", REPOSITORY / "examples/lake/resources.yaml").code == 0
    streams.service.install()
    streams.service.create(files={"a.laz": b"123"}, site="007")
    streams.stop("asset-lake")
    columns = "event, typeof(date), asset_name, file_size, attributes['site']"
    query = f"SELECT {columns} FROM read_parquet(?) ORDER BY event"
    with duckdb.connect() as database:
        assert database.execute(
            query, [f"{streams.lake}/assets/date=*/event=*/*.parquet"]
        ).fetchall() == [
            ("asset.create", "DATE", "pier-4", None, "007"),
            ("asset.uploadComplete", "DATE", "pier-4", None, "007"),
            ("file.upload", "DATE", "pier-4", 3, "007"),
        ]
