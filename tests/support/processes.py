"""Child processes: their environment, their ports and their lifetime."""

import contextlib
import os
import re
import signal
import socket
import subprocess
import sys
import time
from pathlib import Path

LOOPBACK = "127.0.0.1"
REGION = "eu-central-1"
HOST_ACCESS_KEY = "AKIAHOSTIDENTITY0000"
HOST_SECRET_KEY = "host-identity-secret"
START_SECONDS = 120
# For a JVM that loads many classes and then does little.
QUICK_JAVA = [
    "-XX:TieredStopAtLevel=1",
    "-XX:+UseSerialGC",
    "-XX:+UnlockDiagnosticVMOptions",
    "-XX:-BytecodeVerificationRemote",
    "-XX:+DisplayVMOutputToStderr",
]

_reserved = []


def clean_env(home, **extra):
    """An environment without the developer's proxies, AWS profiles or credentials."""
    return {
        "PATH": os.defpath,
        "HOME": str(home),
        "LANG": "C.UTF-8",
        "AWS_EC2_METADATA_DISABLED": "true",
        "AWS_ACCESS_KEY_ID": HOST_ACCESS_KEY,
        "AWS_SECRET_ACCESS_KEY": HOST_SECRET_KEY,
        "AWS_REGION": REGION,
        **extra,
    }


def installed(name):
    """The path of something that scripts/test-env put in the virtual environment."""
    path = Path(sys.prefix) / name
    if not path.exists():
        raise RuntimeError(f"{path} is missing: run scripts/test-env, which says what it needs")
    return path


def peak_memory(child):
    status = Path(f"/proc/{child.pid}/status").read_text()
    return int(re.search(r"VmHWM:\s+(\d+) kB", status)[1]) * 1024


def wait_for_peak_memory(child):
    """Samples it until the child ends, since the peak that wait4 gives includes the parent's."""
    peak = 0
    while child.poll() is None:
        # A child that has just ended has no such figure.
        with contextlib.suppress(TypeError, OSError):
            peak = peak_memory(child)
        time.sleep(0.005)
    return peak


def cpu_seconds(pid):
    """With that of its children that are running."""
    ticks = Path(f"/proc/{pid}/stat").read_text().rpartition(") ")[2].split()[11:13]
    children = Path(f"/proc/{pid}/task/{pid}/children").read_text().split()
    return sum(map(int, ticks)) / os.sysconf("SC_CLK_TCK") + sum(map(cpu_seconds, children))


def free_ports(count):
    """Ports that refuse connections until a server binds them with SO_REUSEADDR.

    They stay bound here, so that the system gives them to no other test in the meantime.
    """
    held = [socket.socket() for _ in range(count)]
    for each in held:
        each.setsockopt(socket.SOL_SOCKET, socket.SO_REUSEADDR, 1)
        each.bind((LOOPBACK, 0))
    _reserved.extend(held)
    return [each.getsockname()[1] for each in held]


def listens(port):
    with socket.socket() as probe:
        return probe.connect_ex((LOOPBACK, port)) == 0


def run_to_end(argv, **options):
    done = subprocess.run(argv, capture_output=True, text=True, timeout=300, **options)
    if done.returncode != 0:
        raise RuntimeError(f"{argv[0]} exited with {done.returncode}:\n{done.stdout}{done.stderr}")


@contextlib.contextmanager
def serving(argv, *, ready, log, **options):
    """Runs a server from the moment `ready()` holds until the block ends."""
    with log.open("wb") as output:
        server = subprocess.Popen(
            argv,
            stdin=subprocess.DEVNULL,
            stdout=output,
            stderr=output,
            start_new_session=True,
            **options,
        )
    try:
        deadline = time.monotonic() + START_SECONDS
        while not ready():
            if server.poll() is not None or time.monotonic() > deadline:
                raise RuntimeError(f"{argv[0]} did not start:\n{log.read_text(errors='replace')}")
            time.sleep(0.05)
        yield server
    finally:
        server.terminate()
        try:
            server.wait(timeout=15)
        except subprocess.TimeoutExpired:
            os.killpg(server.pid, signal.SIGKILL)
            server.wait()
