"""The commands of the README and of docs/, as they are printed."""

import json
import os
import re
import shutil
import subprocess

import pytest

from support import REPOSITORY
from support.processes import LOOPBACK, free_ports


def block(page, start):
    """The page's one shell block that starts so."""
    blocks = re.findall(r"```sh\n(.*?)```", (REPOSITORY / page).read_text(), re.S)
    (found,) = (each for each in blocks if each.startswith(start))
    return found


def wait_for(command, text):
    return f"until {command} | grep '{text}'; do sleep 0.1; done"


@pytest.fixture
def follow(stepwell):
    """Runs blocks in one shell, beside a copy of the examples, and gives what they print."""
    shutil.copytree(REPOSITORY / "examples", stepwell.folder / "examples")
    # The usual port may be taken.
    address = f"{LOOPBACK}:{free_ports(1)[0]}"
    env = {"STEPWELL_LISTEN": address, "STEPWELL_URL": f"http://{address}"}
    env["PATH"] = f"{stepwell.binary.parent}:{os.defpath}"

    def run(*blocks):
        done = subprocess.run(
            ["timeout", "180", "bash", "-ec", "\n".join(["trap 'kill $!' EXIT", *blocks])],
            cwd=stepwell.folder,
            env=stepwell.env | env,
            stdin=subprocess.DEVNULL,
            capture_output=True,
            text=True,
        )
        assert done.returncode == 0, done.stdout + done.stderr
        return done.stdout

    return run


def test_the_readme_archives_and_publishes_a_scan(follow, stepwell):
    index = stepwell.folder / "out/published/pier-4/index.json"
    follow(
        block("README.md", "stepwell run"),
        block("README.md", "stepwell serve"),
        wait_for(f"cat {index}", "piling"),
    )
    assert (stepwell.folder / "out/archive/pier-4/scans/deck.xyz").exists()
    assert len(json.loads(index.read_text())["descriptions"]) == 2


def test_the_pages_lead_from_a_service_to_a_pipeline_and_a_backup(follow, stepwell):
    printed = follow(
        block("docs/service.md", "stepwell serve"),
        block("docs/recovery.md", "stepwell connector list"),
        block("docs/streams.md", "stepwell stream create"),
        block("docs/pipelines.md", "echo"),
        wait_for("stepwell stream read deepest", "north"),
        block("docs/deployment.md", "stepwell backup"),
    )
    changes = [json.loads(line) for line in printed.splitlines() if line.startswith('{"op"')]
    assert changes[-1]["after"] == {"gauge": "north", "depth": 4.2}
    assert (stepwell.folder / "new/stepwell.db").exists()
