"""Pipelines on a real Flink cluster, over streams in a real Kafka."""

import shutil
import zipfile
from pathlib import Path

import pytest

from support.kafka import PASSWORD, USER
from support.pipelines import Pipelines, pipeline
from support.processes import LOOPBACK, free_ports, installed, run_to_end
from support.service import document, pick, until
from support.streams import INTERVAL, json_in, numbered, sink, stream
from support.tables import Table, comparable, computed, final_table

EXAMPLE = Path(__file__).parents[2] / "examples/flink"
COUNTS = stream("counts", {"message": "STRING NOT NULL", "n": "BIGINT"}, ["message"])
COUNT = "INSERT INTO counts SELECT COALESCE(message, '-'), COUNT(*) FROM readings GROUP BY COALESCE(message, '-')"


@pytest.fixture
def on_flink(prepare, kafka, flink_cluster, stepwell):
    """Both reach Kafka by SASL over TLS."""
    stepwell.write("password", PASSWORD)
    options = ["security.protocol=SASL_SSL", f"sasl.username={USER}", "sasl.password=@password"]
    options.append(f"tls.broker.certificate=@{kafka.folder}/ca.pem")
    flags = ["--kafka", kafka.at("SASL_SSL"), *(f"--kafka-option={each}" for each in options)]
    service = prepare("--buckets", "buckets", *flags, *flink_cluster.flags).start()
    yield Pipelines(service)
    service.kill()
    for job_id in flink_cluster.live_jobs():
        flink_cluster.cancel(job_id)
    assert PASSWORD not in service.log


def wait_for_table(pipelines, name, rows):
    def stands():
        return sorted(tuple(row.values()) for row in final_table(pipelines.read(name))) == rows

    until(stands, f"{name} to be {rows}")


def survey():
    """One file, with a window, a join on a change stream, and a sink."""
    minute = "INTERVAL '1' MINUTE"
    fields = {
        "id": "BIGINT NOT NULL",
        "gauge": "INT NOT NULL",
        "price": "DECIMAL(9, 2)",
        "place": "ROW<depth DOUBLE, tags ARRAY<STRING>>",
        "at": "TIMESTAMP(3)",
        "doubled": computed("id * 2"),
    }
    readings = [
        {
            "id": n,
            "gauge": n % 17,
            "price": n / 4,
            "place": {"depth": n / 8, "tags": ["ö", f"it's {n}"]},
            "at": f"2026-03-01 10:{n // 60:02}:{n % 60:02}.250",
        }
        for n in range(330)
    ]
    gauges = [{"op": "c", "after": {"gauge": n, "site": f"site {n % 3}"}} for n in range(17)]
    gauges += [
        {"op": "u", "after": {"gauge": 1, "site": "moved"}},
        {"op": "d", "before": {"gauge": 2}},
    ]
    tables = {
        "readings": Table(
            fields, readings, ("at", "`at` - INTERVAL '2' SECOND"), partition_key=["gauge"]
        ),
        "gauges": Table(
            {"gauge": "INT NOT NULL", "site": "STRING NOT NULL"}, gauges, key=["gauge"]
        ),
        "deep": Table(
            {"id": "BIGINT", "price": "DECIMAL(9, 2)", "tag": "STRING", "at": "TIMESTAMP(3)"}
        ),
        "minutes": Table({"ended": "TIMESTAMP(3)", "n": "BIGINT", "deepest": "DOUBLE"}),
        "sites": Table({"site": "STRING NOT NULL", "total": "DECIMAL(38, 2)"}, key=["site"]),
    }
    queries = {
        "deep": "SELECT doubled, price, place.tags[2], `at` FROM readings WHERE place.depth > 30;",
        "minutes": f"SELECT window_end, COUNT(*), MAX(place.depth) FROM TABLE(TUMBLE(TABLE readings, DESCRIPTOR(`at`), {minute})) GROUP BY window_start, window_end",
        "sites": "SELECT site, SUM(price) FROM readings r JOIN gauges g ON r.gauge = g.gauge GROUP BY site",
    }
    documents = [table.document(name) for name, table in tables.items()]
    for name, query in queries.items():
        reads = ["readings", "gauges"] if name == "sites" else ["readings"]
        documents.append(
            pipeline(f"INSERT INTO `{name}` {query}", f"to-{name}", reads, task_count=2)
        )
    return tables, queries, [*documents, sink({INTERVAL: "100 ms"}, on="deep")]


def test_one_file_gives_the_same_result_here_and_on_flink(
    on_flink, prepare, flink_cluster, tmp_path
):
    tables, queries, documents = survey()

    def results(pipelines):
        pipelines.service.stepwell.env["STEPWELL_URL"] = pipelines.service.url
        rows = {name: pipelines.read(name) for name in queries}
        rows["sites"] = final_table(rows["sites"])
        return {name: comparable(rows[name], tables[name].fields) for name in queries}

    embedded = Pipelines(prepare("--buckets", "embedded", data=tmp_path / "alone").start())
    for pipelines in (embedded, on_flink):
        pipelines.apply(*documents)
        pipelines.fill(tables, 3)
        states = [pipelines.catch_up(f"to-{name}") for name in queries]
    expected = results(embedded)
    assert [len(rows) for rows in expected.values()] == [89, 5, 4]
    until(lambda: results(on_flink) == expected, "the same results")
    for pipelines in (embedded, on_flink):
        pipelines.wait_until_delivered()
    assert json_in(on_flink.lake) == json_in(tmp_path / "embedded") != []
    for state in states:
        job = flink_cluster.get(f"/jobs/{state['flink']['job_id']}")
        assert (job["state"], state["flink"]["state"]) == ("RUNNING", "RUNNING")
        assert (max(pick(job["vertices"], "parallelism")), state["actual_tasks"]) == (2, 2)


def test_a_job_outlives_its_host_and_goes_on_from_its_savepoints(on_flink, flink_cluster):
    def put(count):
        on_flink.put([{"id": 1, "message": "m"}] * count)

    on_flink.apply(stream(), COUNTS)
    put(100)
    on_flink.apply(pipeline(COUNT, reads=()))
    put(2)
    job_id = on_flink.catch_up()["flink"]["job_id"]
    wait_for_table(on_flink, "counts", [("m", 2)])
    assert on_flink.state()["metrics"]["records"] == 2
    snapshot = on_flink.service.post("/v1/pipelines/work/snapshots")
    assert (Path(snapshot["savepoint"].removeprefix("file:")) / "_metadata").exists()

    on_flink.service.crash_and_restart()
    put(3)
    wait_for_table(on_flink, "counts", [("m", 5)])
    assert flink_cluster.live_jobs() == [job_id]

    flink_cluster.cancel(job_id)
    put(1)
    wait_for_table(on_flink, "counts", [("m", 6)])
    assert "CANCELED" in on_flink.state()["last_runtime_error"]["message"]

    on_flink.halt()
    assert flink_cluster.live_jobs() == []
    put(1)
    on_flink.control("activate", taskCount=2)
    wait_for_table(on_flink, "counts", [("m", 7)])
    on_flink.halt()
    assert len(on_flink.service.items("/v1/pipelines/work/snapshots")) == 3

    on_flink.service.post("/v1/streams/counts/clear", status=200)
    on_flink.control("activate", force=True, snapshotId=snapshot["snapshotId"])
    until(lambda: {"message": "m", "n": 7} in pick(on_flink.read("counts"), "after"), "the count")
    assert on_flink.read("counts")[0]["before"] == {"message": "m", "n": 2}


def test_flinks_error_is_in_the_status_and_a_mended_version_goes_on(on_flink):
    copy = "INSERT INTO copy SELECT {}(message AS BIGINT), 'x' FROM readings"
    on_flink.apply(
        stream(),
        stream("copy", {"id": "BIGINT", "message": "STRING"}),
        pipeline(copy.format("CAST")),
    )
    on_flink.put(numbered([1]))
    error = on_flink.failure()
    assert (error["code"], "'m1'" in error["message"]) == ("FlinkJobFailed", True), error
    on_flink.apply(pipeline(copy.format("TRY_CAST")))
    assert until(lambda: on_flink.read("copy"), "the record") == [{"id": None, "message": "x"}]
    until(lambda: on_flink.state()["actual_state"] == "RUNNING", "it to recover")


def test_doctor_tries_both_clusters(on_flink, prepare, stepwell, tmp_path):
    def problems():
        return dict(pick(stepwell("doctor", "--json").json, "subject", "problem"))

    assert {"Kafka": None, "Flink": None}.items() <= problems().items()
    closed = f"{LOOPBACK}:{free_ports(1)[0]}"
    prepare("--kafka", closed, "--flink", f"http://{closed}", data=tmp_path / "cut-off").start()
    found = problems()
    assert ("check the brokers" in found["Kafka"], "gives no answer" in found["Flink"]) == (
        True,
        True,
    )


def test_what_flink_lacks_is_refused_by_name(on_flink):
    on_flink.apply(
        stream(partition_key=["id"]),
        stream("changes", key=["id"]),
        stream("copy", {"text": "STRING"}),
    )
    for name, statement in {
        "grok": "INSERT INTO copy SELECT GROK(message, '%{WORD:w}')['w'] FROM readings",
        "xpaths": "INSERT INTO copy SELECT xpaths(message, 'a', '/a')['a'] FROM readings",
        "to_append": "INSERT INTO copy SELECT op FROM TABLE(to_append(changes))",
        "to_change": "INSERT INTO changes SELECT * FROM TABLE(to_change(readings))",
    }.items():
        pointer, message = on_flink.refuses(pipeline(statement, reads=()))
        assert (pointer, f"Flink, which has no `{name}`" in message) == (
            "/documents/0/spec/sql",
            True,
        )


@pytest.fixture(scope="session")
def built_example(tmp_path_factory, flink_cluster):
    folder = shutil.copytree(EXAMPLE, tmp_path_factory.mktemp("example") / "flink")
    run_to_end(
        ["javac", "-proc:none", "-cp", f"{installed('flink')}/lib/*", "Totals.java"], cwd=folder
    )
    run_to_end(["jar", "cfe", "totals.jar", "Totals", "Totals.class"], cwd=folder)
    with zipfile.ZipFile(folder / "totals.zip", "w") as archive:
        archive.write(folder / "main.py", "main.py")
    resources = folder / "resources.yaml"
    resources.write_text(resources.read_text().replace("/opt", str(flink_cluster.files)))
    return resources


@pytest.mark.parametrize("language", ["java", "python"])
def test_a_custom_job_runs_stops_with_a_snapshot_and_resumes(
    on_flink, flink_cluster, built_example, stepwell, language
):
    name, label = f"in-{language}", f"{language} at north mm"
    assert stepwell("apply", built_example).code == 0
    assert set(pick(stepwell("apply", built_example, "--json").json, "result")) == {"unchanged"}
    on_flink.put([{"gauge": "north", "depth": depth} for depth in (1, 2)])
    on_flink.control("activate", name)
    on_flink.catch_up(name)
    wait_for_table(on_flink, "totals", [(label, 3000)])
    until(lambda: on_flink.state(name)["flink"]["metrics"].get("numRecordsIn"), "the metric")
    assert [path for path in flink_cluster.files.rglob("*") if path.is_file()] == []
    assert flink_cluster.get("/jars")["files"] == []

    on_flink.halt(name)
    (snapshot,) = on_flink.service.items(f"/v1/pipelines/{name}/snapshots")
    on_flink.put([{"gauge": "north", "depth": 4}])
    on_flink.control("activate", name, force=True, snapshotId=snapshot["snapshotId"])
    wait_for_table(on_flink, "totals", [(label, 7000)])
    assert pick(filter(None, pick(on_flink.read("totals"), "after")), "total") == [1000, 3000, 7000]


def test_a_custom_jobs_failures_are_explained_without_its_secrets(
    on_flink, built_example, stepwell
):
    assert stepwell("apply", built_example).code == 0
    stored = on_flink.service.get("/v1/pipelines/in-java")["spec"]

    def failure(name, **changes):
        spec = {key: value for key, value in (stored | changes).items() if value}
        spec["execution"] = {"active": True}
        on_flink.apply(document("pipeline", name, **spec) | {"spec_version": "v2"})
        message = on_flink.failure(name)["message"]
        on_flink.halt(name)
        return message

    assert "ClassNotFoundException: Absent" in failure("no-class", entry_class="Absent")
    assert "is for Flink 1.18-java11" in failure(
        "older", properties={"flink_version": "1.18-java11"}
    )
    on_flink.apply(document("secret", "factor", value_literal="n0t-a-number"))
    assert 'For input string: "[hidden]"' in failure("by-manifest", entry_class=None)
    assert "n0t-a-number" not in on_flink.service.log
    unknown = document("pipeline", "unknown", type="JAVA", job_file_sha="ab" * 64)
    assert "no file with this SHA-512" in on_flink.refuses(unknown)[1]
