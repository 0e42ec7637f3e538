"""SIGKILL while a job is submitted, runs and is taken in."""

import pytest

from support.deadline import content_key
from support.destination import Gate
from support.jobs import EVERYTHING
from support.receiver import HANG_UP
from support.service import integrity_of, pick

pytestmark = pytest.mark.any_database


def finish(site):
    site.job().succeed({"a.glb": b"mesh"})
    assert pick(site.succeeded()["derivedFiles"], "name") == ["a.glb"]
    assert len(site.farm.jobs) == 1


@pytest.mark.parametrize("arrived", [True, False])
@pytest.mark.postgres
def test_a_kill_during_submission_makes_one_job(site, arrived):
    answer = site.farm.hold("CreateJob", effect=arrived)
    site.start(on="asset.create", output=EVERYTHING)
    answer.wait_for()
    # The request would now come out differently, were it made anew.
    site.service.put(f"{site.bundle}/files/extra.txt", b"extra")
    site.service.crash_and_restart()
    site.suspended()
    finish(site)
    first, again = (request for request in site.farm.requests if request.method == "POST")
    assert first.json == again.json
    assert first.headers["X-Amz-Client-Token"] == again.headers["X-Amz-Client-Token"]


@pytest.mark.sqlite
def test_a_job_that_ends_while_the_service_is_down_is_taken_in(site):
    job = site.submit(output=EVERYTHING)
    site.suspended()
    site.service.kill()
    assert integrity_of(site.service.data) == "ok"
    job.succeed({"a.glb": b"mesh"})
    site.service.start()
    assert pick(site.succeeded()["derivedFiles"], "name") == ["a.glb"]
    assert [request.method for request in site.farm.requests].count("POST") == 1


@pytest.mark.postgres
def test_an_event_finds_its_job_after_a_restart(site):
    job = site.submit(settings={"pollIntervalSeconds": 600})
    site.suspended()
    site.service.crash_and_restart()
    job.succeed()
    assert site.tell(job.id) == 1
    site.succeeded()


def test_a_kill_during_a_poll_loses_nothing(site):
    poll = site.farm.hold("GetJob")
    site.start(output=EVERYTHING)
    poll.wait_for()
    site.service.crash_and_restart()
    finish(site)


def test_a_kill_while_output_is_fetched_takes_all_of_it_once(site, aws):
    relay, fetch = aws.endpoint.default, Gate(HANG_UP)
    aws.endpoint.default = lambda request: (
        fetch if request.path.endswith(content_key(b"second")) else relay
    )(request)
    site.submit(output=EVERYTHING).succeed({"a.glb": b"first", "b.glb": b"second"})
    fetch.wait_for()
    assert site.service.get(site.asset)["derivedFiles"] == []
    site.service.kill()
    aws.endpoint.default = relay
    fetch.open()
    site.service.start()
    assert sorted(pick(site.succeeded()["derivedFiles"], "name")) == ["a.glb", "b.glb"]
    assert len(site.farm.jobs) == 1
