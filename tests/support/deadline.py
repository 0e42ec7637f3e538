"""A stand-in for Deadline Cloud's CreateJob, GetJob and GetQueue, with one farm and one queue.

A job stays READY until the test runs it, or ends it by hand.
"""

import json
import subprocess
import threading
import uuid
from collections import defaultdict, deque
from pathlib import Path

from support.aws import ACCOUNT, signature_of
from support.deadline_checks import Refusal, read_call, read_template, require
from support.destination import Gate
from support.processes import REGION, clean_env, installed
from support.receiver import HANG_UP, Receiver, Reply
from support.service import hash_of, until

FARM = "farm-0123456789abcdef0123456789abcdef"
QUEUE = "queue-0123456789abcdef0123456789abcdef"
ROOT = "farm/cas"
CREATED = {"createdAt": "2026-01-05T08:00:00Z", "createdBy": "tests"}
STATUS_OF = {
    "ValidationException": 400,
    "AccessDeniedException": 403,
    "ResourceNotFoundException": 404,
    "UnknownOperationException": 404,
    "ConflictException": 409,
    "ThrottlingException": 429,
    "InternalServerErrorException": 500,
}


def failure(code, message="as scripted"):
    return Reply(STATUS_OF[code], {"message": message}, {"X-Amzn-ErrorType": code})


def job_event(job_id, status="SUCCEEDED"):
    """What an EventBridge rule for `aws.deadline` delivers."""
    return {
        "version": "0",
        "id": str(uuid.uuid4()),
        "detail-type": "Job Run Status Change",
        "source": "aws.deadline",
        "account": ACCOUNT,
        "time": "2026-01-05T08:10:00Z",
        "region": REGION,
        "resources": [],
        "detail": {"farmId": FARM, "queueId": QUEUE, "jobId": job_id, "taskRunStatus": status},
    }


class Job:
    def __init__(self, farm, request, name):
        self.farm, self.request, self.name = farm, request, name
        self.id = f"job-{uuid.uuid4().hex}"
        self.state = {"lifecycleStatus": "CREATE_COMPLETE", "taskRunStatus": "READY"}
        self.polls, self.log = 0, ""
        self.parameters = request.get("parameters", {})
        manifests = request.get("attachments", {}).get("manifests", [])
        self.roots = {entry["rootPath"]: entry for entry in manifests}

    def value(self, name):
        (text,) = self.parameters[name].values()
        return text

    def manifest(self, root):
        return self.farm.bucket.read(f"{ROOT}/Manifests/{self.roots[root]['inputManifestPath']}")

    def inputs(self):
        """The paths of the attached files, by their root."""
        return {
            root: [each["path"] for each in json.loads(self.manifest(root))["paths"]]
            for root, entry in self.roots.items()
            if "inputManifestPath" in entry
        }

    def run(self):
        """Really runs the template, and ends as that does. Gives whether it succeeded."""
        ids = {"farm": FARM, "queue": QUEUE, "job": self.id}
        result = self.farm.work("run_job", request=self.request, settings=self.farm.settings, **ids)
        self.log = result["log"]
        self.end("SUCCEEDED" if result["succeeded"] else "FAILED")
        return result["succeeded"]

    def end(self, status):
        self.state = self.state | {"taskRunStatus": status}

    def succeed(self, files=None):
        if files:
            self.plant(files)
        self.end("SUCCEEDED")

    def plant(self, files, *, step=0, task=0, action=0, folder=None):
        """Writes {path: bytes or JSON value} as the output of one session action.

        Paths are from `folder`, by default the workspace. `task=None` leaves that level out.
        """
        root, _, workspace = self.value("WorkspacePath").rpartition("/")
        assert workspace in self.roots[root]["outputRelativeDirectories"]
        folder = f"{workspace}/" if folder is None else folder
        paths = []
        for path, content in files.items():
            data = content if isinstance(content, bytes) else json.dumps(content).encode()
            self.farm.bucket.put(content_key(data), data)
            entry = {"hash": hash_of(data), "mtime": 1, "path": folder + path, "size": len(data)}
            paths.append(entry)
        manifest = {"hashAlg": "xxh128", "manifestVersion": "2023-03-03", "paths": paths}
        manifest["totalSize"] = sum(entry["size"] for entry in paths)
        levels = [
            f"{ROOT}/Manifests/{FARM}/{QUEUE}/{self.id}/step-{step:032x}",
            *([] if task is None else [f"task-{step:032x}-{task}"]),
            f"2026-01-05T08:00:{action:02}.000000Z_sessionaction-{uuid.uuid4().hex}-{action}",
            f"{hash_of(root.encode())}_output",
        ]
        self.farm.bucket.s3.put_object(
            Bucket=self.farm.bucket.name,
            Key="/".join(levels),
            Body=json.dumps(manifest, separators=(",", ":")),
            Metadata={"asset-root": root},
        )


def content_key(content):
    return f"{ROOT}/Data/{hash_of(content)}.xxh128"


class Deadline(Receiver):
    """`refusals` lists the requests that AWS would have refused; scripted failures are not."""

    def __init__(self, bucket, home):
        super().__init__(self._serve)
        self.bucket, self.home = bucket, home
        self.settings = {"s3BucketName": bucket.name, "rootPrefix": ROOT}
        self.queue_parameters = {}
        self.jobs, self.refusals = [], []
        self._by_token, self._scripts, self._gates = {}, defaultdict(deque), []
        self._lock = threading.Lock()

    def __exit__(self, *exception):
        for gate in self._gates:
            gate.reply = HANG_UP
            gate.open()
        super().__exit__(*exception)

    def job(self, index=0):
        until(lambda: len(self.jobs) > index or self.refusals, "a job to be submitted")
        assert self.refusals == []
        return self.jobs[index]

    def fail(self, operation, *replies):
        """The operation's next calls get these replies, and have no effect."""
        self._scripts[operation].extend(lambda _, reply=reply: reply for reply in replies)

    def hold(self, operation, *, effect=True):
        """The operation's next call gets no answer, whether or not it has had its effect."""
        gate = Gate(HANG_UP)
        self._gates.append(gate)
        self._scripts[operation].append(lambda perform: gate(perform() if effect else None))
        return gate

    def work(self, function, **arguments):
        """Calls a function of deadline_worker.py, whose only AWS is the bucket's moto."""
        programs = installed("worker/bin").resolve()
        env = clean_env(
            self.home,
            AWS_ENDPOINT_URL=self.bucket.s3.meta.endpoint_url,
            AWS_DEFAULT_REGION=REGION,
            AWS_ACCOUNT_ID=ACCOUNT,
            DEADLINE_CLOUD_TELEMETRY_OPT_OUT="true",
        )
        env["PATH"] = f"{programs}:{env['PATH']}"
        # Without -I, this module would hide AWS's package of the same name.
        argv = [programs / "python", "-I", Path(__file__).with_name("deadline_worker.py"), function]
        text = json.dumps(arguments, default=str)
        done = subprocess.run(
            argv, input=text, env=env, capture_output=True, text=True, timeout=300
        )
        assert done.returncode == 0, done.stderr
        return json.loads(done.stdout)

    def _serve(self, request):
        try:
            signed = request.headers["Authorization"] and signature_of(request)["service"]
            require(signed == "deadline", "not signed for deadline", "AccessDeniedException")
            operation, call = read_call(request)
            script = self._scripts[operation.name]

            def perform():
                known = (call["farmId"], call["queueId"]) == (FARM, QUEUE)
                require(known, "no such queue", "ResourceNotFoundException")
                with self._lock:
                    body = getattr(self, f"_{operation.name}")(call)
                assert set(operation.output_shape.required_members) <= set(body)
                return Reply(operation.http["responseCode"], body)

            return script.popleft()(perform) if script else perform()
        except Refusal as refusal:
            self.refusals.append(f"{refusal.code}: {refusal}")
            return failure(refusal.code, str(refusal))

    def _CreateJob(self, call):
        token = call.get("clientToken", uuid.uuid4())
        if token not in self._by_token:
            job = Job(self, call, read_template(call, self.queue_parameters)["name"])
            self._by_token[token] = job
            self.jobs.append(job)
        job = self._by_token[token]
        require(job.request == call, "the token was used for another request", "ConflictException")
        return {"jobId": job.id}

    def _GetJob(self, call):
        job = next((job for job in self.jobs if job.id == call["jobId"]), None)
        require(job, "no such job", "ResourceNotFoundException")
        shown = ("priority", "parameters", "attachments", "maxRetriesPerTask")
        body = {name: job.request[name] for name in shown if name in job.request} | CREATED
        body |= {"jobId": job.id, "name": job.name, "lifecycleStatusMessage": ""} | job.state
        job.polls += 1
        return body

    def _GetQueue(self, _):
        body = {"farmId": FARM, "queueId": QUEUE, "displayName": "Tests", "status": "IDLE"}
        body |= {"defaultBudgetAction": "NONE"} | CREATED
        return body | ({"jobAttachmentSettings": self.settings} if self.settings else {})
