"""Follows the manual's pages as a reader would, and checks the output that they show.

- An `sh` block is run. A command that must fail ends in the comment `# exits with N`.
- A block after "Save this as `NAME`:" is written to that file.
- A `text` block is everything that the `sh` block before it prints. Ids, times, durations and
  spacing may differ. `…` stands for any text within a line or, alone on a line, for any lines.

A page's opening example is its blocks before the first `##` heading.
"""

import contextlib
import os
import re
import shutil
import signal
import subprocess
import sys
import tempfile
from dataclasses import dataclass
from pathlib import Path

from support import REPOSITORY
from support.processes import LOOPBACK, free_ports

BLOCK = re.compile(r"(?:[Ss]ave\sthis\sas\s`([^`]+)`:\n\n)?^```(\w*)\n(.*?)^```$", re.S | re.M)
VARYING = {
    "<id>": r"\b[0-9a-f]{32}\b",
    "<time>": r"\d{4}-\d\d-\d\dT[\d:.]+Z",
    "<duration>": r"\b\d+(\.\d+)? m?s\b",
}
# Building a release takes many minutes, and the binary under test is on PATH already.
CARGO_STAND_IN = """cargo() {
  [ "$1 $2 $3" = "install --locked --path" ] && grep -qx 'name = "stepwell"' "$4/Cargo.toml"
}"""


@dataclass
class Action:
    """One block to run or to save, and the output that the page shows for it."""

    script: str
    shown: str | None = None


def text_of(page):
    return (REPOSITORY / page).read_text()


def opening(page):
    return text_of(page).split("\n## ")[0]


def section(page, heading):
    _, rest = text_of(page).split(f"\n## {heading}\n")
    return rest.split("\n## ")[0]


def actions_in(markdown):
    actions = []
    for name, language, text in BLOCK.findall(markdown):
        if name:
            actions.append(Action(f"cat >{name} <<'END_OF_FILE'\n{text}END_OF_FILE\n"))
        elif language == "sh":
            checked = r"status=0; \1 || status=$?; [ $status = \2 ]"
            actions.append(Action(re.sub(r"(?m)^(.*\S) +# exits with (\d+)$", checked, text)))
        else:
            is_output = language == "text" and actions and actions[-1].shown is None
            assert is_output, f"nothing says what to do with:\n{text}"
            actions[-1].shown = text
    return actions


def comparable(output):
    for name, pattern in VARYING.items():
        output = re.sub(pattern, name, output)
    return [" ".join(line.split()) for line in output.splitlines() if line.strip()]


def matches(shown, printed):
    pattern = "".join(
        r"(?:.*\n)*" if line == "…" else ".*".join(map(re.escape, line.split("…"))) + r"\n"
        for line in comparable(shown)
    )
    return re.fullmatch(pattern, "".join(f"{line}\n" for line in comparable(printed))) is not None


class Reader(contextlib.ExitStack):
    """A shell in the folder of `stepwell`. What it leaves running is killed on exit."""

    def __init__(self, stepwell):
        super().__init__()
        self.stepwell, self.folder = stepwell, stepwell.folder
        own, other = map(str, free_ports(2))
        # The pages' ports may be taken. A test adds the addresses of its own servers.
        self.addresses = {"8080": own, "8081": other}
        self.url = f"http://{LOOPBACK}:{own}"
        programs = [stepwell.binary.parent, Path(sys.executable).parent, stepwell.env["PATH"]]
        stepwell.env |= {
            "STEPWELL_LISTEN": f"{LOOPBACK}:{own}",
            "STEPWELL_URL": self.url,
            "TMPDIR": str(self.folder),
            "PATH": os.pathsep.join(map(str, programs)),
        }

    def copy_clone(self):
        """Gives the folder what the examples use of a clone of the repository."""
        shutil.copytree(REPOSITORY / "examples", self.folder / "examples")
        (self.folder / "host").symlink_to(REPOSITORY / "host")

    def follow(self, markdown):
        """Runs the blocks in one shell, and gives what each has printed.

        The folder is empty unless the text tells the reader to be in a clone. An example's
        resources that the text links to get the test's addresses too.
        """
        if re.search(r"[Ii]n\sa\sclone", markdown):
            self.copy_clone()
        for path in self.folder.glob("examples/*/resources.yaml"):
            if f"{path.relative_to(self.folder)})" in markdown:
                path.write_text(self._with_addresses(path.read_text()))
        actions = actions_in(self._with_addresses(markdown))
        assert actions, f"there is nothing to run in:\n{markdown}"
        printed = self._run(actions)
        for action, output in zip(actions, printed, strict=True):
            assert action.shown is None or matches(action.shown, output), (
                f"{action.script}\nprinted:\n{output}\nbut the page shows:\n{action.shown}"
            )
        return printed

    def _with_addresses(self, text):
        on_page = "|".join(rf"\b{re.escape(address)}\b" for address in self.addresses)
        return re.sub(on_page, lambda found: self.addresses[found[0]], text)

    def _run(self, actions):
        logs = Path(self.enter_context(tempfile.TemporaryDirectory()))
        outputs = [logs / str(number) for number in range(len(actions))]
        script = [CARGO_STAND_IN]
        for action, output in zip(actions, outputs, strict=True):
            script += [f"exec >>'{output}' 2>&1", action.script]
        shell = subprocess.Popen(
            ["bash", "-euc", "\n".join(script)],
            cwd=self.folder,
            env=self.stepwell.env,
            stdin=subprocess.DEVNULL,
            start_new_session=True,
        )
        self.callback(end_group, shell)
        with contextlib.suppress(subprocess.TimeoutExpired):
            shell.wait(self.stepwell.timeout)
        printed = [output.read_text() for output in outputs if output.exists()]
        ending = "did not end" if shell.returncode is None else f"exited with {shell.returncode}"
        assert shell.returncode == 0, (
            f"{actions[len(printed) - 1].script}\n{ending}. The page printed:\n{''.join(printed)}"
        )
        return printed


def end_group(shell):
    with contextlib.suppress(ProcessLookupError):
        os.killpg(shell.pid, signal.SIGKILL)
    shell.wait()
