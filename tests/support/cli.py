"""Runs the `stepwell` binary as a user would."""

import json
import subprocess
import tempfile
import threading
from dataclasses import dataclass, field
from functools import cached_property
from pathlib import Path

from support import configs
from support.processes import wait_for_peak_memory

TIMEOUT_SECONDS = 240


@dataclass
class Result:
    code: int
    stdout: str
    stderr: str
    peak_rss: int | None = field(repr=False)  # Bytes, if `Stepwell.watches_memory`.

    @property
    def output(self):
        return self.stdout + self.stderr

    @cached_property
    def json(self):
        return json.loads(self.stdout)

    @property
    def invocation(self):
        assert len(self.json["invocations"]) == 1, self.output
        return self.json["invocations"][0]

    @property
    def error(self):
        return self.invocation["error"]

    @property
    def steps(self):
        return self.invocation["steps"]

    @property
    def step(self):
        assert len(self.steps) == 1, self.output
        return self.steps[0]

    @property
    def step_statuses(self):
        return [step["status"] for step in self.steps]

    @property
    def attributes(self):
        """The asset's metadata after the run."""
        return self.json["record"]["asset"]["metadataAttributes"]


class Stepwell:
    """The binary, with a working folder, an environment and the addresses it may reach."""

    def __init__(self, binary, folder, env, timeout=TIMEOUT_SECONDS):
        self.binary, self.folder, self.env, self.timeout = binary, folder, env, timeout
        self.allowed, self.watches_memory = [], False

    def __call__(self, *args, env=None, stdin=b""):
        argv = [self.binary, *map(str, args)]
        with (
            tempfile.TemporaryFile() as given,
            tempfile.TemporaryFile() as stdout,
            tempfile.TemporaryFile() as stderr,
        ):
            given.write(stdin if isinstance(stdin, bytes) else stdin.encode())
            given.seek(0)
            child = subprocess.Popen(
                argv,
                cwd=self.folder,
                env=self.env | (env or {}),
                stdin=given,
                stdout=stdout,
                stderr=stderr,
            )
            watchdog = threading.Timer(self.timeout, child.kill)
            watchdog.daemon = True
            watchdog.start()
            peak_rss = wait_for_peak_memory(child) if self.watches_memory else None
            child.wait()
            watchdog.cancel()
            stdout.seek(0)
            stderr.seek(0)
            result = Result(
                child.returncode, stdout.read().decode(), stderr.read().decode(), peak_rss
            )
        assert result.code in (0, 1, 2), f"crashed or timed out:\n{result.output}"
        return result

    def write(self, name, content):
        """Writes bytes, text or a JSON value into the working folder, and gives `name` back."""
        if not isinstance(content, bytes | str):
            content = json.dumps(content, indent=2, ensure_ascii=False)
        path = self.folder / name
        path.parent.mkdir(parents=True, exist_ok=True)
        path.write_bytes(content if isinstance(content, bytes) else content.encode())
        return name

    def run(self, connector, *args, event="asset.create", record=None, env=None, as_json=True):
        """`connector` and `record` are paths, or content for `write`.

        Without `record` or a `--dir` argument, the record is `configs.record()`.
        """
        argv = ["run", self._file("connector.json", connector), "--event", event, *args]
        if "--dir" not in args:
            argv += ["--record", self._file("record.json", record or configs.record())]
        for address in self.allowed:
            argv += ["--allow-host", address]
        return self(*argv, *(["--json"] if as_json else []), env=env)

    def succeeds(self, *args, **options):
        return self._ends(0, "SUCCEEDED", args, options)

    def fails(self, *args, **options):
        return self._ends(1, "FAILED", args, options)

    def does_not_apply(self, *args, **options):
        return self._ends(0, "NOT_APPLICABLE", args, options)

    def refuses(self, *args, **options):
        """The input is invalid. Gives the diagnostics."""
        result = self.run(*args, **options)
        assert (result.code, result.stdout) == (2, ""), result.output
        return result.stderr

    def validate(self, connector, *args):
        return self("validate", self._file("connector.json", connector), *args)

    def _ends(self, code, status, args, options):
        result = self.run(*args, **options)
        assert result.code == code, result.output
        assert result.json["status"] == status, result.output
        return result

    def _file(self, name, content):
        return content if isinstance(content, Path) else self.write(name, content)
