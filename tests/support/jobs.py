"""Templates and connectors for Deadline Cloud jobs, and a service that is set up to run them."""

import http.client

import yaml

from support.aws import DERIVE_ROLE
from support.configs import assume, envelope
from support.deadline import FARM, QUEUE, job_event
from support.processes import LOOPBACK
from support.receiver import Receiver, Request
from support.service import until

INJECTED = {
    "InputFile": "PATH",
    "WorkspacePath": "PATH",
    "BundlePath": "PATH",
    "SdmaConnectorInvocationId": "STRING",
    "SdmaEventCorrelationId": "STRING",
    "OriginalFilePath": "STRING",
    "InputObjectKey": "STRING",
}
EVERYTHING = {"derivedFiles": [{"filter": {"pathRegex": ".*"}}]}


def template(script="true", without=None, **parameters):
    """A job that runs a shell script. A parameter is its type, or its whole definition."""
    definitions = [
        {"name": name, **({"type": kind} if isinstance(kind, str) else kind)}
        for name, kind in (INJECTED | parameters).items()
        if name != without
    ]
    action = {"command": "sh", "args": ["-ec", script]}
    return {
        "specificationVersion": "jobtemplate-2023-09",
        "name": "Vermessung Süd",
        "parameterDefinitions": definitions,
        "steps": [{"name": "Work", "script": {"actions": {"onRun": action}}}],
    }


def as_yaml(value):
    return yaml.safe_dump(value, allow_unicode=True).encode()


def deadline_config(**fields):
    """A field that is None is left out."""
    config = {"farmId": FARM, "queueId": QUEUE, "securityConfig": assume(DERIVE_ROLE)}
    config |= {"pollIntervalSeconds": 0.1} | fields
    return {name: value for name, value in config.items() if value is not None}


def job_trigger(on="file.upload", **job):
    resource, event = on.split(".")
    job = {"template": "template.yaml", **job}
    return {"resources": [resource], "events": [event], "deadlineJob": job}


def deriver(config):
    return envelope(config, direction="derive")


def id_of(route):
    return route.rpartition("/")[2]


def mount_of(route):
    return f"/sdma/assets/{id_of(route)}"


def relay_heads(receiver: Receiver, port):
    """Makes a receiver record HEAD requests too, and pass them on to a loopback port."""

    class Handler(receiver._server.RequestHandlerClass):
        def do_HEAD(self):
            receiver.requests.append(Request("HEAD", self.path, self.headers, b"", 0, ""))
            connection = http.client.HTTPConnection(LOOPBACK, port, timeout=60)
            connection.request("HEAD", self.path, headers=dict(self.headers))
            answer = connection.getresponse()
            connection.close()
            self.send_response_only(answer.status)
            for name, value in answer.getheaders():
                self.send_header(name, value)
            self.end_headers()

    receiver._server.RequestHandlerClass = Handler


class Site:
    """A service that reaches the stand-in. Its job connector is `convert`."""

    def __init__(self, service, farm):
        self.service, self.farm = service, farm
        self.bundle = self.asset = None
        service.install()

    def upload_bundle(self, files=None):
        """Makes the template asset, and gives its id."""
        self.bundle = self.service.create("bundle", files or {"template.yaml": as_yaml(template())})
        return id_of(self.bundle)

    def config(self, *triggers, **settings):
        if not self.bundle:
            self.upload_bundle()
        settings = {"templateAsset": {"assetId": id_of(self.bundle)}} | settings
        return {"deadlineConfig": deadline_config(**settings), "triggers": list(triggers)}

    def start(self, files=None, attributes=None, settings=None, others=None, **job):
        """Installs `convert` with one job, and uploads an asset."""
        config = self.config(job_trigger(**job), **settings or {})
        self.service.install(convert=deriver(config), **others or {})
        files = {"scans/a.laz": b"points"} if files is None else files
        self.asset = self.service.create(files=files, **attributes or {})

    def submit(self, *args, **options):
        self.start(*args, **options)
        return self.job()

    def job(self, index=0):
        """Waits for a job, but not in vain if `convert` has failed."""

        def failed():
            return self.service.runs("convert", status="FAILED")

        until(lambda: len(self.farm.jobs) > index or failed(), "a job")
        assert len(self.farm.jobs) > index, failed()
        return self.farm.job(index)

    def suspended(self):
        """Waits until the job's id is on disk and its step is asleep, and gives that step."""

        def asleep():
            steps = self.service.wait_until_paused("convert")["steps"]
            return next((step for step in steps if (step.get("details") or {}).get("jobId")), None)

        return until(asleep, "the job's id to be recorded")

    def tell(self, job_id, status="SUCCEEDED"):
        """Posts an event, and gives the number of invocations that it woke."""
        return self.service.post("/v1/job-events", job_event(job_id, status), 202)["woken"]

    def ended(self):
        (run,) = self.service.ran("convert")
        return self.service.show(run)

    def succeeded(self):
        """Gives the asset, once the one run has succeeded."""
        run = self.ended()
        assert (run["status"], run["error"]) == ("SUCCEEDED", None), run["error"]
        return self.service.get(self.asset)

    def failed(self):
        """Gives the one run's error."""
        run = self.ended()
        assert run["status"] == "FAILED", run
        return run["error"]
