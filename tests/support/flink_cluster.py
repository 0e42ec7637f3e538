"""A session cluster of real Flink, started by its own scripts."""

import contextlib
import os
import sys

import requests
import yaml

from support.flink import ON_LOOPBACK, OPENED
from support.processes import (
    LOOPBACK,
    QUICK_JAVA,
    clean_env,
    free_ports,
    installed,
    listens,
    serving,
)
from support.service import until

LOGGING = """rootLogger.level = WARN
rootLogger.appenderRef.console.ref = console
appender.console.name = console
appender.console.type = CONSOLE
"""


class FlinkCluster:
    def __init__(self, folder, rest_port):
        self.folder, self.url, self.files = folder, f"http://{LOOPBACK}:{rest_port}", folder / "opt"
        self.flags = ["--flink", self.url, "--flink-files", self.files]

    def call(self, method, path):
        with requests.Session() as session:
            session.trust_env = False
            answer = session.request(method, self.url + path, timeout=60)
        answer.raise_for_status()
        return answer.json()

    def get(self, path):
        return self.call("GET", path)

    def has_slots(self):
        try:
            return self.get("/overview")["slots-total"] > 0
        except requests.HTTPError as error:
            # The port opens before a leader is elected.
            if error.response.status_code != 503:
                raise
            return False

    def live_jobs(self):
        ended = {"FINISHED", "FAILED", "CANCELED"}
        return [job["id"] for job in self.get("/jobs")["jobs"] if job["status"] not in ended]

    def cancel(self, job_id):
        self.call("PATCH", f"/jobs/{job_id}?mode=cancel")


@contextlib.contextmanager
def run_flink_cluster(folder):
    home, (rest_port, rpc_port) = installed("flink").resolve(), free_ports(2)
    jars = [*home.glob("lib/*"), *home.glob("opt/flink-python*")]
    for name in ("conf", "lib", "plugins", "tmp"):
        (folder / name).mkdir()
    for jar in [*jars, *installed("kafka").glob("flink-*")]:
        (folder / "lib" / jar.name).symlink_to(jar)
    java = [*QUICK_JAVA, f"-Djava.io.tmpdir={folder}/tmp"]
    java += [f"--add-opens=java.base/{package}=ALL-UNNAMED" for package in OPENED]
    settings = ON_LOOPBACK | {
        "rest.port": rest_port,
        "jobmanager.rpc.address": LOOPBACK,
        "jobmanager.rpc.port": rpc_port,
        "jobmanager.memory.process.size": "2g",
        "jobmanager.memory.jvm-metaspace.size": "512m",
        "taskmanager.memory.process.size": "2g",
        "taskmanager.numberOfTaskSlots": 16,
        "execution.checkpointing.dir": f"file://{folder}/checkpoints",
        "execution.checkpointing.savepoint-dir": f"file://{folder}/savepoints",
        "metrics.fetcher.update-interval": "1 s",
        "python.client.executable": sys.executable,
        "env.java.opts.all": " ".join(java),
    }
    (folder / "conf/config.yaml").write_text(yaml.safe_dump(settings))
    (folder / "conf/log4j-console.properties").write_text(LOGGING)
    env = clean_env(folder, PYTHONPATH=str(home.parent), FLINK_HOME=str(home))
    env["PATH"] = os.environ["PATH"]
    for name, place in {
        "CONF": "conf",
        "LIB": "lib",
        "PLUGINS": "plugins",
        "LOG": "tmp",
        "PID": "tmp",
    }.items():
        env[f"FLINK_{name}_DIR"] = str(folder / place)
    cluster = FlinkCluster(folder, rest_port)
    with contextlib.ExitStack() as running:
        for part, ready in (
            ("taskmanager", lambda: True),
            ("jobmanager", lambda: listens(rest_port)),
        ):
            argv = [home / f"bin/{part}.sh", "start-foreground"]
            running.enter_context(serving(argv, ready=ready, log=folder / f"{part}.log", env=env))
        until(cluster.has_slots, "the TaskManager")
        yield cluster
