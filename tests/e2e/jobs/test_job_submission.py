"""What CreateJob is sent, and a job as one step among others."""

import json

import pytest
import yaml

from support.aws import DERIVE_ROLE, signature_of
from support.configs import mappings, post, trigger
from support.deadline import FARM, QUEUE, failure
from support.jobs import as_yaml, deriver, template
from support.receiver import HANG_UP, Reply
from support.service import pick

pytestmark = pytest.mark.any_database


@pytest.mark.parametrize("kind", ["yaml", "json"])
@pytest.mark.parametrize(
    ("encoding", "newline"), [("utf-8", "\n"), ("utf-8-sig", "\r\n"), ("utf-16", "\r\n")]
)
def test_a_template_is_read_however_it_was_saved(site, kind, encoding, newline):
    text = as_yaml(template()).decode()
    if kind == "json":
        text = json.dumps(template(), indent="\t", ensure_ascii=False)
    site.upload_bundle({f"job.{kind}": text.replace("\n", newline).encode(encoding)})
    sent = site.submit(template=f"job.{kind}").request
    parse = json.loads if sent["templateType"] == "JSON" else yaml.safe_load
    assert parse(sent["template"]) == template()


def test_each_parameter_is_sent_as_the_type_that_is_declared(site):
    cases = {
        "Count": ("INT", "${asset.tiles}:number", {"int": "256"}),
        "Plain": ("INT", "-7", {"int": "-7"}),
        "Bare": ("INT", 12, {"int": "12"}),
        "Scale": ("FLOAT", "0.25:number", {"float": "0.25"}),
        "Quality": ("STRING", "high:string", {"string": "high"}),
        "Code": ("STRING", "007", {"string": "007"}),
        "Uri": ("STRING", "s3://bucket/key", {"string": "s3://bucket/key"}),
        "Data": ("STRING", "${asset.odd}", {"string": "${x}:number"}),
        "Grid": ("PATH", "/grids/${file.name}", {"path": "/grids/a.laz"}),
        "InputFile": ("PATH", "/other/b.e57:path", {"path": "/other/b.e57"}),
    }
    declared = {name: kind for name, (kind, _, _) in cases.items()}
    optional = {"type": "STRING", "default": "x"}
    site.upload_bundle({"template.yaml": as_yaml(template(Optional=optional, **declared))})
    job = site.submit(
        attributes={"tiles": 256, "odd": "${x}:number"},
        parameters={name: value for name, (_, value, _) in cases.items()},
    )
    assert {name: job.parameters[name] for name in cases} == {
        name: sent for name, (_, _, sent) in cases.items()
    }
    assert "Optional" not in job.parameters


def test_a_parameter_of_the_queue_is_sent_as_its_suffix_says(site):
    site.farm.queue_parameters = {"CondaPackages": "STRING", "Share": "FLOAT", "Cache": "PATH"}
    given = {"CondaPackages": "gdal=3", "Share": "0.5:number", "Cache": "/cache:path"}
    job = site.submit(parameters=given)
    assert [job.parameters[name] for name in given] == [
        {"string": "gdal=3"},
        {"float": "0.5"},
        {"path": "/cache"},
    ]


@pytest.mark.parametrize("limits", [{}, {"maxRetriesPerTask": 0, "maxFailedTasksCount": 3}])
def test_the_limits_on_tasks_are_passed_on(site, limits):
    sent = site.submit(settings=limits).request
    assert {key: sent[key] for key in sent if key.startswith("max")} == (
        {"maxRetriesPerTask": 1} | limits
    )


def test_every_call_is_made_as_the_connectors_role(site, aws):
    site.submit().succeed()
    site.succeeded()
    keys = {each.credentials.access_key for each in aws.sessions() if each.role == DERIVE_ROLE}
    calls = site.farm.requests + aws.calls("s3")
    assert {signature_of(call)["access_key"] for call in calls} <= keys


def test_a_lost_or_throttled_answer_does_not_make_two_jobs(site):
    site.farm.fail("CreateJob", failure("ThrottlingException"), HANG_UP)
    answer = site.farm.hold("CreateJob")
    answer.open()
    site.submit().succeed()
    site.succeeded()
    creates = [request for request in site.farm.requests if request.method == "POST"]
    assert len(creates) == 4
    assert len({request.headers["X-Amz-Client-Token"] for request in creates}) == 1
    assert len(site.farm.jobs) == 1


def test_a_job_is_a_step_among_others_and_links_to_the_monitor(site, api):
    api.script(Reply(200, {"ticket": "T-9"}))
    site.upload_bundle({"template.yaml": as_yaml(template(Ticket="STRING"))})
    fields = ("jobId", "jobUrl", "name", "taskRunStatus")
    steps = [
        post("/open", stepType="rest", responseFieldMapping=mappings(("ticket", "$temp.ticket"))),
        {
            "stepType": "deadlineJob",
            "template": "template.yaml",
            "parameters": {"Ticket": "${$temp.ticket}"},
            "responseFieldMapping": mappings(*((name, f"$temp.job.{name}") for name in fields)),
        },
        post("/close/${$temp.ticket}", stepType="rest", body={"job": "${$temp.job}"}),
    ]
    monitor = "https://yard.eu-central-1.deadlinecloud.example"
    config = site.config(trigger(*steps), deadlineMonitorUrl=f"{monitor}/")
    site.service.install(convert=deriver(config | {"restConfig": {"apiBase": api.url}}))
    site.asset = site.service.create()
    job, details = site.job(), site.suspended()["details"]
    link = details["jobUrl"]
    assert (job.value("Ticket"), details["jobId"], api.paths) == ("T-9", job.id, ["/open"])
    assert link.startswith(f"{monitor}/")
    assert link.count("//") == 1
    assert all(part in link for part in (FARM, QUEUE, job.id))
    job.succeed()
    site.succeeded()
    assert pick(site.ended()["steps"], "status") == ["SUCCEEDED"] * 3
    assert site.ended()["steps"][1]["details"]["jobUrl"] == link
    assert api.paths == ["/open", "/close/T-9"]
    assert api.requests[1].json["job"] == dict(
        zip(fields, (job.id, link, job.name, "SUCCEEDED"), strict=True)
    )
