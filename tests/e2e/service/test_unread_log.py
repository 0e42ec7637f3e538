"""Nothing waits for whoever reads the service's output."""

import contextlib
import json
import os
import subprocess

import pytest

from support.configs import connector, post, record, rest
from support.processes import LOOPBACK, free_ports, listens
from support.receiver import Reply
from support.service import pick, until

pytestmark = pytest.mark.any_database


@pytest.fixture
def pipe(tmp_path):
    os.mkfifo(tmp_path / "pipe")
    return tmp_path / "pipe"


def reader_of(pipe):
    return open(os.open(pipe, os.O_RDONLY | os.O_NONBLOCK), "rb", buffering=0)


@pytest.fixture
def full_pipe(pipe):
    with reader_of(pipe):
        writer = os.open(pipe, os.O_WRONLY | os.O_NONBLOCK)
        with contextlib.suppress(BlockingIOError):
            for _ in range(1 << 20):
                os.write(writer, b"\n" * 512)
        os.close(writer)
        yield pipe


def redirecting(redirection):
    return ["sh", "-c", f'exec "$@" {redirection}', "sh"]


def fail_runs(service, api, count):
    """Each is logged."""
    api.default = Reply(400)
    service.install(catalogue=rest(api, post()))
    for _ in range(count):
        service.create()
    assert set(pick(service.ran(), "status")) == {"FAILED"}


def test_work_goes_on_and_sigterm_ends_it_while_the_log_is_not_read(serve, api, full_pipe):
    service = serve(launcher=redirecting(f"2>{full_pipe}"))
    fail_runs(service, api, 5)
    assert service.request("GET", "/readyz").status_code == 200
    service.stop()


def test_a_start_that_fails_ends_though_nobody_reads_why(prepare, full_pipe):
    launcher = redirecting(f"2>{full_pipe}")
    service = prepare(launcher=launcher, env={"STEPWELL_MASTER_KEY": "short"})
    assert service.fails_to_start()[0] == 1


@pytest.mark.parametrize("target", ["a full pipe", "a full disk"])
def test_it_serves_though_standard_output_takes_nothing(prepare, full_pipe, target):
    (port,) = free_ports(1)
    output = full_pipe if target == "a full pipe" else "/dev/full"
    # Its port cannot be read from its output, so it is given one.
    script = f'exec "$1" "$2" "$3" "$4" --listen {LOOPBACK}:{port} >{output}'
    service = prepare(launcher=["sh", "-c", script, "sh"])
    assert service._spawn() == ""
    until(lambda: listens(port), "the port to open")
    service.url = f"http://{LOOPBACK}:{port}"
    service.install()
    service.stop()


def test_lines_lost_to_a_closed_pipe_are_counted_and_told_of_later(serve, api, pipe):
    with reader_of(pipe):
        service = serve(launcher=redirecting(f"2>{pipe}"))
    fail_runs(service, api, 3)
    until(lambda: service.metric("stepwell_log_lines_dropped_total") >= 3, "the count")
    with reader_of(pipe) as reader:
        service.stop()
        lines = map(json.loads, reader.read().splitlines())
    assert sum(line["lines"] for line in lines if "dropped" in line["message"]) >= 3


def test_a_command_does_its_work_though_nobody_reads_its_warnings(stepwell):
    reader, writer = os.pipe()
    os.close(reader)
    stepwell.write(
        "typo.json", connector(post(colour="x"), restConfig={"apiBase": "https://a.example"})
    )
    stepwell.write("record.json", record())
    command = [
        "run",
        "typo.json",
        "--event",
        "asset.create",
        "--record",
        "record.json",
        "--dry-run",
    ]
    with open(writer, "wb") as closed:
        done = subprocess.run(
            [stepwell.binary, *command],
            cwd=stepwell.folder,
            env=stepwell.env,
            stdout=subprocess.PIPE,
            stderr=closed,
        )
    assert (done.returncode, b"POST https://a.example/items" in done.stdout) == (0, True)
