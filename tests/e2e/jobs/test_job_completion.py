"""Polling and EventBridge events: only GetJob says that a job has ended."""

import pytest

from support.deadline import failure, job_event
from support.jobs import EVERYTHING
from support.receiver import HANG_UP
from support.service import pick, until

pytestmark = pytest.mark.any_database

ROUTE = "/v1/job-events"
# Far beyond any test's patience, so only an event can bring the next poll about.
RARELY = {"pollIntervalSeconds": 600}


def test_polling_needs_no_set_up_and_a_waiting_job_holds_no_worker(site):
    job = site.submit(settings={"pollIntervalSeconds": None})
    site.suspended()
    until(lambda: site.service.metric("stepwell_running") == 0, "no worker to be held")
    assert pick(site.service.runs("convert"), "status") == ["IN_PROGRESS"]
    job.succeed()
    site.succeeded()


def test_polling_outlasts_other_states_and_passing_faults(site):
    faults = [failure("ThrottlingException"), failure("InternalServerErrorException"), HANG_UP]
    site.farm.fail("GetJob", *faults * 2)
    job = site.submit()
    for state in [
        {"lifecycleStatus": "CREATE_IN_PROGRESS"},
        {"lifecycleStatus": "CREATE_COMPLETE", "taskRunStatus": "RUNNING"},
        {"lifecycleStatus": "UPDATE_FAILED", "taskRunStatus": "SUSPENDED"},
    ]:
        job.state, enough = state, job.polls + 2
        until(lambda enough=enough: job.polls >= enough, f"polls of {state}")
    job.succeed()
    site.succeeded()


def test_an_event_ends_the_step_at_once_and_its_repeats_do_nothing(site):
    job = site.submit(settings=RARELY, output=EVERYTHING)
    site.suspended()
    job.succeed({"a.glb": b"mesh"})
    assert site.tell(job.id) == 1
    site.tell(job.id)
    asset, polls = site.succeeded(), job.polls
    assert pick(asset["derivedFiles"], "name") == ["a.glb"]
    assert [site.tell(job.id, status) for status in ("SUCCEEDED", "FAILED")] == [0, 0]
    assert (site.succeeded(), job.polls) == (asset, polls)


def test_an_event_that_lies_is_not_believed(site):
    job = site.submit(settings=RARELY, output=EVERYTHING)
    job.plant({"a.glb": b"half"})
    for status in ("SUCCEEDED", "FAILED"):
        site.suspended()
        polls = job.polls
        assert site.tell(job.id, status) == 1
        until(lambda polls=polls: job.polls > polls, "the event to be checked")
    site.suspended()
    assert site.service.get(site.asset)["derivedFiles"] == []
    job.end("FAILED")
    site.tell(job.id, "SUCCEEDED")
    assert site.failed()["code"] == "JobFailed"


@pytest.mark.postgres
def test_an_event_that_comes_during_a_poll_is_not_lost(site):
    job = site.submit(settings=RARELY)
    site.suspended()
    poll = site.farm.hold("GetJob")
    poll.reply = lambda stale: stale
    site.tell(job.id, "RUNNING")
    poll.wait_for()
    job.succeed()
    site.tell(job.id)
    poll.open()
    site.succeeded()


def test_an_unknown_event_does_nothing(site):
    job = site.submit(settings=RARELY)
    site.suspended()
    polls = job.polls
    assert site.tell("job-" + "0" * 32) == 0
    fleet = job_event(job.id) | {"detail-type": "Fleet Size Recommendation Change", "detail": {}}
    assert site.service.post(ROUTE, fleet, 202) == {"woken": 0}
    assert (pick(site.service.runs("convert"), "status"), job.polls) == (["IN_PROGRESS"], polls)


def test_events_need_a_token_that_may_write(service):
    event = job_event("job-" + "0" * 32)
    service.refuses("Unauthorized", "POST", ROUTE, event, token=None)
    service.refuses("Forbidden", "POST", ROUTE, event, token=service.make_token("read"))
    assert service.post(ROUTE, event, 202, token=service.make_token("write")) == {"woken": 0}
