"""From an empty folder to a tested plugin, and then the same tour of the SDK, in each language."""

import shutil
from pathlib import Path

import pytest

from support import REPOSITORY
from support.configs import connector, record
from support.plugins import AMPLE_TIME, with_verdict
from support.receiver import Reply

TOUR = Path(__file__).with_name("tour")
# The scaffold's source, and where the tour's goes.
SOURCES = {
    "c": ("plugin.c", "plugin.c"),
    "go": ("plugin.go", "plugin.go"),
    "js": ("plugin.ts", "plugin.js"),
    "python": ("plugin.py", "plugin.py"),
    "rust": ("src/lib.rs", "src/lib.rs"),
}


@pytest.mark.parametrize("language", SOURCES)
def test_three_commands_give_a_tested_plugin_that_can_grow(author, stepwell, api, language):
    assert author("plugin", "new", "chat-notify", "--lang", language).code == 0
    project = author.folder = author.folder / "chat-notify"
    for path in project.rglob("*"):
        assert path.is_dir() or str(REPOSITORY).encode() not in path.read_bytes()
    built = author("plugin", "build")
    assert (built.code, "warning" in built.stderr.lower()) == (0, False), built.output
    tested = author("plugin", "test", "--json")
    assert (tested.stderr, with_verdict(tested, "failed", "warned")) == ("", []), tested.output
    assert with_verdict(tested, "skipped") == ["suspend.resumes", "limits.large-file"]

    # Larger than any buffer of an SDK's, and with a number that a float would round.
    fields = {"notes": "pïer " * 600_000, "serial": 2**63 + 1}
    api.script(Reply(body="thanks"))
    mapped = [{"source": "asset.fields", "target": "fields"}]
    step = {"stepType": "chatNotify", "url": api.url, "fieldMappings": mapped}
    stepwell.succeeds(
        connector(step), "--plugin", project / "plugin.wasm", record=record(fields=fields)
    )
    assert api.only.json == {"fields": fields}

    scaffold, tour = (project / path for path in SOURCES[language])
    scaffold.unlink()
    shutil.copyfile(TOUR / tour.name, tour)
    shutil.copyfile(TOUR / "plugin.test.yaml", project / "plugin.test.yaml")
    toured = author("plugin", "test", "--json", AMPLE_TIME)
    assert (with_verdict(toured, "failed", "skipped"), with_verdict(toured, "warned")) == (
        [],
        ["describe.docs"],
    ), toured.output
    (step_type,) = author("plugin", "inspect", "plugin.wasm", "--json").json["stepTypes"]
    assert step_type["schema"]["x-trigger-step"] is True


def test_a_compilers_error_is_shown_and_the_last_build_stays(author):
    author("plugin", "new", "chat", "--lang", "c")
    assert author("plugin", "build", "chat").code == 0
    before = (author.folder / "chat/plugin.wasm").read_bytes()
    author.write("chat/plugin.c", "int main(")
    result = author("plugin", "test", "chat")
    assert (result.code, result.stdout, "plugin.c:1:" in result.stderr) == (1, "", True)
    assert (author.folder / "chat/plugin.wasm").read_bytes() == before
