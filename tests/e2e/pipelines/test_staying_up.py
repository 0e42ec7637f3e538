"""No record and no query ends the service, or keeps it from stopping."""

import time

import pytest

from support.pipelines import pipeline
from support.processes import cpu_seconds
from support.service import until
from support.streams import numbered, stream

pytestmark = pytest.mark.any_database

COPY = "INSERT INTO copies SELECT * FROM readings"
# On a few thousand records, its one step takes hours.
ENDLESS = (
    "INSERT INTO pairs SELECT p.id, q.message FROM readings p JOIN readings q "
    "ON SHA512(REPEAT(p.message || q.message, 100)) = ''"
)
JOINED = "INSERT INTO copies SELECT 1, ARRAY_JOIN(SPLIT(x, ','), sep) FROM wide"


@pytest.fixture(autouse=True)
def _streams(pipelines):
    pipelines.apply(stream(), stream("copies"), stream("pairs"))


def wait_until_it_works(service):
    before = cpu_seconds(service.child.pid)
    until(lambda: cpu_seconds(service.child.pid) > before + 1, "a long step")


def is_at_rest(service):
    before = cpu_seconds(service.child.pid)
    time.sleep(0.5)
    return cpu_seconds(service.child.pid) - before < 0.05


def test_a_record_that_multiplies_fails_its_pipeline_and_nothing_else(pipelines, service):
    pipelines.apply(
        stream("wide", {"x": "STRING", "sep": "STRING"}), pipeline(JOINED, reads=["wide"])
    )
    pipelines.put([{"x": "a," * 300_000, "sep": "-" * 1_000_000}], "wide")
    told = "in ARRAY_JOIN, a text would pass the limit of 16 MiB; filter such records out"
    assert pipelines.failure()["message"] == told
    writer = service.make_token("write")
    refused = service.refuses("Invalid", "POST", "/v1/previews", {"sql": JOINED}, token=writer)
    assert refused["message"] == told
    pipelines.apply(pipeline(f"{JOINED} WHERE CHAR_LENGTH(sep) < 10", reads=["wide"]))
    pipelines.put([{"x": "a,b", "sep": "-"}], "wide")
    assert until(lambda: pipelines.read("copies"), "the next") == [{"id": 1, "message": "a-b"}]


def test_a_preview_and_a_deactivated_pipeline_stop_in_the_middle_of_a_step(pipelines, service):
    pipelines.put(numbered(range(8000)))
    pipelines.apply(pipeline(ENDLESS))
    wait_until_it_works(service)
    pipelines.control("deactivate")
    answer = service.post("/v1/previews", {"sql": ENDLESS}, 200)
    assert (answer["isComplete"], answer["records"]) == (False, [])
    until(lambda: is_at_rest(service), "the work to end")
    status = pipelines.state()
    assert (status["actual_state"], status["metrics"]["lag"]) == ("STOPPED", 8000)


@pytest.mark.parametrize("remedy", ["activate", "apply"])
def test_one_that_was_working_in_three_crashes_starts_as_failed(pipelines, service, remedy):
    pipelines.put(numbered(range(8000)))
    pipelines.apply(pipeline(ENDLESS), pipeline(COPY, "innocent"))
    for number in range(3):
        pipelines.catch_up("innocent")
        wait_until_it_works(service)
        assert pipelines.state()["actual_state"] != "FAILED"
        pipelines.put(numbered([number]))
        # As the system does to a process that takes all its memory.
        service.crash_and_restart()
    error = pipelines.failure()
    assert (error["code"], "`stepwell pipeline activate work`" in error["message"]) == (
        "CrashLoop",
        True,
    )
    service.crash_and_restart()
    assert pipelines.catch_up("innocent")["metrics"]["records_out"] == 8003
    until(lambda: is_at_rest(service), "nothing to run")
    assert pipelines.failure() == error
    if remedy == "activate":
        pipelines.control("activate")
        until(lambda: pipelines.state()["actual_state"] == "RUNNING", "it to run")
        wait_until_it_works(service)
    else:
        pipelines.apply(pipeline(COPY.replace("copies", "pairs")))
        until(lambda: pipelines.count("pairs") == 8003, "its records")
    assert pipelines.state()["last_runtime_error"] is None


def test_kills_do_not_count_against_one_that_waits_for_records(pipelines, service):
    pipelines.apply(pipeline(COPY))
    for _ in range(4):
        pipelines.catch_up()
        until(lambda: is_at_rest(service), "it to wait")
        service.crash_and_restart()
    pipelines.put(numbered([1]))
    assert pipelines.catch_up()["metrics"]["records_out"] == 1
    assert "it starts alone" not in service.log
