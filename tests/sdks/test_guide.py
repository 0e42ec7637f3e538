"""docs/first-plugin.md, followed word for word outside the checkout."""

import contextlib
import json
import os
import re
import signal
import subprocess

from support import REPOSITORY
from support.processes import LOOPBACK, free_ports
from support.service import until


def script_of(page):
    """Its shell blocks in order. One after "Save this as `NAME`:" is written to that file."""
    lines = ["set -euo pipefail"]
    for name, language, text in re.findall(
        r"(?:[Ss]ave this as `([^`]+)`:\n\n)?```(\w*)\n(.*?)```", page, re.S
    ):
        assert name or language == "sh", f"nothing says what to do with:\n{text}"
        lines.append(f"cat >{name} <<'END'\n{text}END" if name else text)
    return "\n".join(lines)


def test_the_guide_ends_with_its_plugin_at_work_in_a_service(author):
    # The usual port may be taken.
    address = f"{LOOPBACK}:{free_ports(1)[0]}"
    author.env |= {"STEPWELL_LISTEN": address, "STEPWELL_URL": f"http://{address}"}
    script, log = (
        script_of((REPOSITORY / "docs/first-plugin.md").read_text()),
        author.folder / "log",
    )
    with log.open("w") as output:
        shell = subprocess.Popen(
            ["bash", "-c", script],
            cwd=author.folder,
            env=author.env,
            stdin=subprocess.DEVNULL,
            stdout=output,
            stderr=output,
            start_new_session=True,
        )
    try:
        assert shell.wait(1200) == 0, log.read_text()
        author.env["STEPWELL_TOKEN"] = (author.folder / "line-count/data/admin.token").read_text()
        until(
            lambda: author("invocation", "list", "--status", "SUCCEEDED", "--json").json, "the run"
        )
        asset = author("asset", "show", "pier-4", "--project", "harbour", "--json").json
        assert [file["metadataAttributes"] for file in asset["files"]] == [{"lines": 3}], (
            json.dumps(asset)
        )
    finally:
        with contextlib.suppress(ProcessLookupError):
            os.killpg(shell.pid, signal.SIGKILL)
