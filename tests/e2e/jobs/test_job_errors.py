"""Each way in which a job fails says why."""

import pytest

from support.deadline import failure
from support.jobs import EVERYTHING, INJECTED, as_yaml, template
from support.service import pick

pytestmark = pytest.mark.any_database

NO_ASSET = "asset-" + "0" * 32


def refused(site, code, *words):
    error = site.failed()
    assert error["code"] == code, error
    assert all(word in error["message"] for word in words), error
    assert site.farm.jobs == []


@pytest.mark.parametrize("operation", ["GetQueue", "CreateJob"])
def test_a_role_without_access_names_the_action(site, operation):
    site.farm.fail(operation, failure("AccessDeniedException"))
    site.start()
    refused(site, "AccessDeniedException", f"deadline:{operation}")


def test_a_role_that_may_not_poll_names_the_action(site):
    site.farm.fail("GetJob", failure("AccessDeniedException"))
    site.start()
    error = site.failed()
    assert error["code"] == "AccessDeniedException"
    assert "deadline:GetJob" in error["message"]


def test_a_template_asset_that_does_not_exist(site):
    site.start(settings={"templateAsset": {"assetId": NO_ASSET}})
    refused(site, "TemplateAssetNotFound", NO_ASSET)


def test_an_additional_asset_that_does_not_exist(site):
    site.start(settings={"additionalAssets": [{"assetId": NO_ASSET}]})
    assert NO_ASSET in site.failed()["message"]
    assert site.farm.jobs == []


def test_a_template_file_that_does_not_exist(site):
    site.start(template="jobs/template.yaml")
    refused(site, "TemplateNotFound", "jobs/template.yaml")


@pytest.mark.parametrize("text", [b"steps: [", b"just words", b""])
def test_a_template_that_is_none(site, text):
    site.upload_bundle({"template.yaml": text})
    site.start()
    refused(site, "InvalidTemplate", "template.yaml")


def test_a_template_that_lacks_one_of_the_seven_names_it(site):
    site.upload_bundle({name: as_yaml(template(without=name)) for name in INJECTED})
    site.start({name: name.encode() for name in INJECTED}, template="${file.name}")
    errors = pick(site.service.ran("convert"), "error")
    assert pick(errors, "code") == ["InvalidTemplate"] * 7
    assert all(any(name in error["message"] for error in errors) for name in INJECTED)
    assert site.farm.jobs == []


@pytest.mark.parametrize(
    ("kind", "given", "code"),
    [
        ("INT", {}, "MissingParameter"),
        ("INT", {"Level": "1.5"}, "InvalidParameter"),
        ("FLOAT", {"Level": "high"}, "InvalidParameter"),
        ("STRING", {"Level": "x" * 1025}, "InvalidParameter"),
    ],
)
def test_a_parameter_that_is_missing_or_does_not_fit_is_named(site, kind, given, code):
    site.upload_bundle({"template.yaml": as_yaml(template(Level=kind))})
    site.start(parameters=given)
    refused(site, code, "Level")


def test_a_parameter_that_nothing_declares_gives_the_services_refusal(site):
    site.start(parameters={"Levle": "3"})
    assert "Levle" in site.failed()["message"]
    assert site.farm.refusals.pop() == "ValidationException: the template does not declare Levle"


def test_a_queue_without_job_attachments(site):
    site.farm.settings = None
    site.start()
    refused(site, "NoJobAttachments")


@pytest.mark.parametrize("status", ["FAILED", "CANCELED", "NOT_COMPATIBLE", "CREATE_FAILED"])
def test_a_job_that_does_not_succeed_fails_the_step_and_gives_nothing(site, status):
    job = site.submit(output=EVERYTHING)
    job.plant({"half.glb": b"half"})
    if status == "CREATE_FAILED":
        job.state = {"lifecycleStatus": status, "lifecycleStatusMessage": "Step 1 is malformed"}
    else:
        job.end(status)
    error = site.failed()
    assert error["code"] == "JobFailed"
    assert job.id in error["message"]
    assert job.state.get("lifecycleStatusMessage", status) in error["message"]
    assert site.service.get(site.asset)["derivedFiles"] == []
    assert len(site.farm.jobs) == 1


def test_a_retry_submits_a_new_job(site):
    site.upload_bundle({"template.yaml": as_yaml(template("exit 3"))})
    assert not site.submit().run()
    assert site.failed()["code"] == "JobFailed"
    site.service.retry(site.ended())
    site.job(1).succeed()
    site.succeeded()


def test_a_cancelled_run_takes_nothing_from_its_job(site):
    job = site.submit(output=EVERYTHING)
    site.suspended()
    site.service.cancel(*site.service.runs("convert"))
    assert site.failed()["code"] == "Cancelled"
    job.succeed({"late.glb": b"late"})
    assert site.tell(job.id) == 0
    assert site.service.get(site.asset)["derivedFiles"] == []
