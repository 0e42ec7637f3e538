"""`templateS3Bucket` and `templateS3Prefix`."""

import pytest
import yaml

from support.jobs import as_yaml, deadline_config, deriver, id_of, job_trigger, template

pytestmark = pytest.mark.any_database

DECLARED = ["InputFile", "WorkspacePath", "AssetId", "ProjectId", "ConnectorId"]


def config(**settings):
    return deriver({"deadlineConfig": deadline_config(**settings), "triggers": [job_trigger()]})


def start(site, **settings):
    site.service.install(convert=config(**settings))
    site.asset = site.service.create(files={"scans/a.laz": b"points"})


@pytest.mark.parametrize(
    ("prefix", "folder"), [("jobs/cad", "jobs/cad/"), ("jobs/", "jobs/"), (None, "")]
)
def test_the_template_is_under_the_prefix_and_gets_what_it_declares(site, bucket, prefix, folder):
    job = template(AssetId="STRING", ProjectId="STRING", ConnectorId="STRING")
    definitions = [each for each in job["parameterDefinitions"] if each["name"] in DECLARED]
    job["parameterDefinitions"] = definitions
    bucket.put(f"{folder}template.yaml", as_yaml(job))
    start(site, templateS3Bucket=bucket.name, templateS3Prefix=prefix)
    sent = site.job()
    assert yaml.safe_load(sent.request["template"]) == job
    assert sorted(sent.parameters) == sorted(DECLARED)
    assert sent.value("AssetId") == id_of(site.asset)
    assert sent.value("ProjectId") == site.service.get(site.asset)["projectId"]
    assert sent.value("ConnectorId") == site.service.runs("convert")[0]["connectorId"]
    sent.succeed()
    site.succeeded()


def test_a_missing_template_is_named_by_its_uri(site, bucket):
    start(site, templateS3Bucket=bucket.name, templateS3Prefix="jobs")
    error = site.failed()
    assert error["code"] == "TemplateNotFound"
    assert f"s3://{bucket.name}/jobs/template.yaml" in error["message"]


@pytest.mark.parametrize(
    ("settings", "problem"),
    [
        ({"templateS3Prefix": "jobs"}, "needs `templateS3Bucket`"),
        ({"templateS3Bucket": "jobs", "templateAsset": {"assetId": "a"}}, "mutually exclusive"),
    ],
)
def test_a_template_has_one_place(stepwell, settings, problem):
    result = stepwell.validate(config(**settings))
    assert (result.code != 0, problem in result.output) == (True, True), result.output
