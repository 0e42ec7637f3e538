"""Runs `stepwell serve`, and uses its API as a client would."""

import contextlib
import json
import re
import shutil
import signal
import sqlite3
import subprocess
import tempfile
import threading
import time
from pathlib import Path

import requests
import xxhash
from prometheus_client.parser import text_string_to_metric_families

from support.configs import envelope
from support.processes import LOOPBACK, peak_memory

TOKEN = "admin-7be1c04d52f9a8e36b07"
PROJECT = "/v1/projects/harbour"
ASSETS = f"{PROJECT}/assets"
ENDED = {"SUCCEEDED", "FAILED", "NOT_APPLICABLE", "DEPENDENCY_BLOCKED"}
MIB = 1 << 20
# Only ends a test that would otherwise hang. Nothing is proved by it.
PATIENCE_SECONDS = 120

STATUS_OF = {
    "InvalidRequest": 400,
    "Unauthorized": 401,
    "Forbidden": 403,
    "NotFound": 404,
    "MethodNotAllowed": 405,
    "Conflict": 409,
    "TooLarge": 413,
    "Invalid": 422,
    "Overloaded": 429,
    "Unavailable": 503,
    "DiskFull": 507,
}


def until(check, what, patience=PATIENCE_SECONDS):
    """Gives the first result of `check()` that is true."""
    deadline, pause = time.monotonic() + patience, 0.002
    while not (result := check()):
        assert time.monotonic() < deadline, f"gave up waiting for {what}"
        time.sleep(pause)
        pause = min(pause * 1.5, 0.1)
    return result


def hash_of(content):
    return xxhash.xxh3_128_hexdigest(content)


def pick(items, *keys):
    """Each item's value for one key, or its tuple of values for several."""
    rows = [tuple(item[key] for key in keys) for item in items]
    return rows if len(keys) > 1 else [row[0] for row in rows]


def document(kind, name, **spec):
    return {"kind": kind, "metadata": {"name": name}, "spec_version": "v1", "spec": spec}


def refusal(response, code):
    """Checks an error's status and shape, and gives the error."""
    assert response.status_code == STATUS_OF[code], response.text
    assert response.headers["Content-Type"] == "application/json"
    assert list(response.json()) == ["error"]
    error = response.json()["error"]
    assert (error["code"], set(error) - {"problems"}) == (code, {"code", "message"})
    assert error["message"]
    return error


def integrity_of(data):
    """SQLite's verdict on a copy of the database, so that the check itself repairs nothing."""
    with tempfile.TemporaryDirectory() as folder:
        for path in data.glob("stepwell.db*"):
            shutil.copy(path, folder)
        with contextlib.closing(sqlite3.connect(Path(folder, "stepwell.db"))) as database:
            assert database.execute("SELECT count(*) FROM sqlite_master").fetchone() != (0,)
            return "\n".join(line for (line,) in database.execute("PRAGMA integrity_check"))


def files_holding(folder, text):
    paths = [path for path in folder.rglob("*") if path.is_file()]
    assert folder / "stepwell.db" in paths
    return [path.name for path in paths if text.encode() in path.read_bytes()]


class Process:
    """`stepwell serve` on one data folder, which may be stopped and started again.

    A start points the `stepwell` fixture's commands at it. In `env`, None unsets a variable.
    """

    def __init__(self, stepwell, *flags, env=None, data=None, launcher=()):
        self.stepwell, self.flags, self.launcher = stepwell, flags, launcher
        self.data = data or stepwell.folder / "data"
        self.env = {"STEPWELL_TOKEN": TOKEN} | (env or {})
        self.token = self.env["STEPWELL_TOKEN"]
        self.child = self.url = None
        self.log_lines = []

    def start(self):
        line = self._spawn()
        ready = re.fullmatch(r"listening on (https?://127\.0\.0\.1:\d+)\n", line)
        assert ready, f"printed {line!r}, and ended with {self.kill()}:\n{self.log}"
        self.url = ready[1]
        self.stepwell.env |= {"STEPWELL_URL": self.url, "STEPWELL_TOKEN": self.token or ""}
        return self

    def fails_to_start(self):
        """Gives the exit status and what this start wrote to standard error."""
        self.log_lines.clear()
        assert self._spawn() == ""
        return self.wait(), self.log

    def terminate(self):
        self.child.send_signal(signal.SIGTERM)

    def stop(self):
        self.terminate()
        assert self.wait() == 0, self.log

    def kill(self):
        self.child.kill()
        return self.wait()

    def crash_and_restart(self, blames_tasks=True):
        """Tasks that are blamed start late, and as FAILED after three kills in the same work."""
        assert self.kill() == -signal.SIGKILL, self.log
        if not blames_tasks:
            for marker in self.data.glob("tasks/*"):
                marker.unlink()
        self.start()

    def wait(self):
        code = self.child.wait(PATIENCE_SECONDS)
        self._log_reader.join()
        self.child.stdout.close()
        return code

    @property
    def log(self):
        return "".join(self.log_lines)

    @property
    def peak_memory(self):
        return peak_memory(self.child)

    def _spawn(self):
        argv = [*self.launcher, self.stepwell.binary, "serve", "--data", self.data]
        argv += ["--listen", f"{LOOPBACK}:0", *self.flags]
        for address in self.stepwell.allowed:
            argv += ["--allow-host", address]
        env = self.stepwell.env | self.env
        # A pipe, not a file, so that the log outlasts a limit on file size.
        self.child = subprocess.Popen(
            list(map(str, argv)),
            cwd=self.stepwell.folder,
            env={name: value for name, value in env.items() if value is not None},
            stdin=subprocess.DEVNULL,
            stdout=subprocess.PIPE,
            stderr=subprocess.PIPE,
            text=True,
        )
        self._log_reader = threading.Thread(target=self._read_log, args=(self.child.stderr,))
        self._log_reader.start()
        watchdog = threading.Timer(2 * PATIENCE_SECONDS, self.child.kill)
        watchdog.start()
        try:
            return self.child.stdout.readline()
        finally:
            watchdog.cancel()

    def _read_log(self, stream):
        with stream:
            for line in stream:
                self.log_lines.append(line)


class Service(Process):
    """The process and a client. Each verb checks the status, and gives the answer's JSON."""

    certificate = None

    def request(self, method, target, body=None, *, token=..., headers=None, **options):
        """`target` is a path or one of the service's URLs. `body` is bytes or a JSON value."""
        token = self.token if token is ... else token
        headers = ({"Authorization": f"Bearer {token}"} if token else {}) | (headers or {})
        if body is not None:
            options["data" if isinstance(body, bytes) else "json"] = body
        path = target.removeprefix(self.url)
        assert path.startswith("/"), f"{target} is not at {self.url}"
        with requests.Session() as session:
            session.trust_env = False
            return session.request(
                method,
                self.url + path,
                headers=headers,
                timeout=3 * PATIENCE_SECONDS,
                allow_redirects=False,
                verify=self.certificate or True,
                **options,
            )

    def call(self, status, method, target, body=None, **options):
        response = self.request(method, target, body, **options)
        assert response.status_code == status, f"{method} {target}: {response.text}"
        return response.json() if response.content else None

    def get(self, target, **params):
        return self.call(200, "GET", target, params=params)

    def post(self, target, body=None, status=201, **options):
        return self.call(status, "POST", target, {} if body is None else body, **options)

    def put(self, target, body, **options):
        return self.call(200, "PUT", target, body, **options)

    def patch(self, target, **body):
        return self.call(200, "PATCH", target, body)

    def delete(self, target):
        return self.call(204, "DELETE", target)

    def refuses(self, code, method, target, body=None, **options):
        return refusal(self.request(method, target, body, **options), code)

    def items(self, target, **params):
        """A list, through all its pages."""
        page = self.get(target, limit=1000, **params)
        items = page["items"]
        while "nextToken" in page:
            page = self.get(target, limit=1000, nextToken=page["nextToken"], **params)
            items += page["items"]
        return items

    def download(self, target, **options):
        response = self.request("GET", target, **options)
        assert response.status_code == 200, response.text
        return response.content

    def apply(self, *documents, **fields):
        return self.post("/v1/apply", {"documents": documents, **fields}, 200)

    def install(self, **connectors):
        """Applies connectors, the template `scans` that permits them and the project `harbour`.

        A connector is a config or an envelope. Gives each resource's id by its name.
        """
        specs = {
            name: config if "connectorConfig" in config else envelope(config, direction="publish")
            for name, config in connectors.items()
        }
        applied = self.apply(
            *(document("connector", name, **spec) for name, spec in specs.items()),
            document("template", "scans", permittedConnectorIds=list(specs)),
            document("project", "harbour", permittedTemplateIds=["scans"]),
        )
        return dict(pick(applied["results"], "name", "id"))

    def store(self, files):
        """Stores {path: content}, and gives the entries that put those files in an asset."""
        return [
            {"path": path, "hash": self.post("/v1/content", content)["hash"]}
            for path, content in files.items()
        ]

    def create(self, name="pier-4", files=None, **attributes):
        """Makes an asset in `harbour`, and gives its route."""
        body = {"assetName": name, "template": "scans", "metadataAttributes": attributes}
        created = self.post(ASSETS, body | ({"files": self.store(files)} if files else {}))
        return f"{ASSETS}/{created['assetId']}"

    def make_token(self, scope):
        return self.post("/v1/tokens", {"name": f"{scope}-token", "scope": scope})["token"]

    def runs(self, connector=None, **filters):
        """Invocations, oldest first."""
        return self.items("/v1/invocations", connector=connector, **filters)[::-1]

    def settle(self, connector=None):
        """Waits until nothing is left to run, and gives `runs(connector)`.

        An end commits with what it sets off, so after this nothing more happens.
        """
        until(lambda: self.metric("stepwell_backlog") == 0, "an empty backlog")
        runs = self.runs(connector)
        assert set(pick(runs, "status")) <= ENDED
        return runs

    def ran(self, connector=None):
        """`settle`, without the invocations that did not apply."""
        return [run for run in self.settle(connector) if run["status"] != "NOT_APPLICABLE"]

    def wait_for(self, connector, status, count=1):
        """Waits until `count` of a connector's runs have a status, and gives those."""

        def found():
            runs = self.runs(connector, status=status)
            return len(runs) >= count and runs

        return until(found, f"{count} of {connector} to be {status}")

    def show(self, run):
        return self.get(f"/v1/invocations/{run['invocationId']}")

    def wait_until_paused(self, connector):
        """Waits until a run is suspended or between tries, with that on disk, and gives it."""

        def paused():
            shown = map(self.show, self.runs(connector))
            return next((run for run in shown if "WAITING" in pick(run["steps"], "status")), None)

        return until(paused, f"a step of {connector} to wait")

    def retry(self, run, **body):
        return self.post(f"/v1/invocations/{run['invocationId']}/retry", body, 200)

    def cancel(self, run):
        return self.post(f"/v1/invocations/{run['invocationId']}/cancel", status=200)

    def metric(self, name, /, **labels):
        """The sum of the samples that have this name and these labels."""
        families = text_string_to_metric_families(self.download("/metrics").decode())
        samples = [sample for family in families for sample in family.samples]
        return sum(
            s.value for s in samples if s.name == name and labels.items() <= s.labels.items()
        )

    def log_records(self):
        return [json.loads(line) for line in self.log_lines]
