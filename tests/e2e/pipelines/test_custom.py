"""Java and Python pipelines on a service with no Flink."""

import hashlib

import pytest

from support.service import document

pytestmark = pytest.mark.any_database

JAR = b"PK\x03\x04 not run here"


def custom(**spec):
    return document("pipeline", "custom", type="JAVA", **spec) | {"spec_version": "v2"}


@pytest.fixture
def apply(service, stepwell):
    stepwell.write("job.jar", JAR)
    return lambda **spec: stepwell("apply", stepwell.write("resources.json", custom(**spec)))


@pytest.mark.postgres
def test_its_files_go_by_their_sha_512(service, stepwell, apply):
    stepwell.write("limits.txt", b"7")
    assert apply(job_file_path="job.jar", config_file_paths=["limits.txt"]).code == 0
    spec = service.get("/v1/pipelines/custom")["spec"]
    assert spec["job_file_sha"] == hashlib.sha512(JAR).hexdigest()
    assert spec["config_files"] == [{"name": "limits.txt", "sha": hashlib.sha512(b"7").hexdigest()}]
    assert apply(job_file_sha=spec["job_file_sha"].upper()).code == 0


@pytest.mark.postgres
def test_activating_one_says_what_is_needed(service, apply):
    applied = apply(job_file_path="job.jar", execution={"active": True})
    assert (applied.code, "--flink" in applied.stderr) == (0, True)
    error = service.refuses("Conflict", "POST", "/v1/pipelines/custom/activate")
    assert "needs a Flink cluster; start the service with --flink" in error["message"]


def test_only_an_administrator_brings_one(service):
    token = service.make_token("write")
    service.refuses("Forbidden", "POST", "/v1/job-files", JAR, token=token)
    spec = custom(job_file_sha=service.post("/v1/job-files", JAR)["sha"])
    service.refuses("Forbidden", "POST", "/v1/apply", {"documents": [spec]}, token=token)
    service.refuses("Forbidden", "POST", "/v1/pipelines", spec, token=token)


def test_mistakes_are_explained(service, apply):
    for spec, told in [
        ({"job_file_path": "absent.jar"}, "give its path from this file's folder"),
        ({"job_file_path": "resources.json"}, "not an archive"),
        ({"job_arguments": "--name 'open"}, "a quote is not closed"),
        ({"config_files": [{"name": "../up", "sha": "0"}]}, "cannot have this name"),
        ({"properties": {"secrets": ["absent"]}}, "there is no such secret"),
        ({"properties": {"secrets": "one"}}, "must be a list"),
    ]:
        result = apply(**{"job_file_path": "job.jar"} | spec)
        assert (result.code, told in result.stderr) == (2, True), result.stderr
    error = service.refuses(
        "Invalid", "POST", "/v1/apply", {"documents": [custom(job_file_path="job.jar")]}
    )
    assert "/v1/job-files" in error["message"]
