"""The commands that work on a running service, help and completions."""

import contextlib
import os
import pty
import re
import subprocess
import termios

import pytest

from support.configs import post, rest, trigger
from support.receiver import HANG_UP, Reply
from support.service import ASSETS, hash_of, pick

pytestmark = pytest.mark.any_database

UPLOAD = ("asset", "upload", "pier-4", "--project", "harbour", "--template", "scans")
ON_PIER = ("--project", "harbour", "--asset", "pier-4")


def done(result):
    assert result.code == 0, result.output
    return result


def test_upload_makes_an_asset_of_a_folder(harbour, stepwell):
    files = {"empty": b"", "notes #1?.txt": b"notes", "scans/höhe 50%.laz": b"points"}
    for path, content in files.items():
        stepwell.write(f"pier-4/{path}", content)
        os.utime(stepwell.folder / "pier-4" / path, ns=(0, 1700000000_000001_000))
    result = done(stepwell(*UPLOAD, "--json"))
    assert (result.json, result.stderr) == (harbour.get(f"{ASSETS}/pier-4"), "")
    assert sorted(pick(result.json["files"], "path", "hash", "mtime")) == [
        (path, hash_of(content), 1700000000000001) for path, content in files.items()
    ]
    assert done(stepwell("asset", "show", "pier-4", *ON_PIER[:2], "--json")).json == result.json
    assert "scans/höhe 50%.laz" in done(stepwell("asset", "show", "pier-4", *ON_PIER[:2])).stdout
    assert result.json["assetId"] in done(stepwell("asset", "list", *ON_PIER[:2])).stdout


def test_a_second_upload_adds_only_the_new_and_changed_files(service, stepwell, api):
    service.install(catalogue=rest(api, post("/${file.path}"), on="file.upload"))
    for files in ({"a": "1", "b": "1"}, {"b": "2", "c": "1"}):
        for path, content in files.items():
            stepwell.write(f"pier-4/{path}", content)
        done(stepwell(*UPLOAD, "--name", "North pier"))
    service.settle()
    assert api.paths == ["/a", "/b", "/b", "/c"]
    listed = done(stepwell("asset", "list", "--project", "harbour", "--json")).json
    assert pick(listed, "assetName") == ["North pier"]


def test_upload_shows_a_progress_bar_at_a_terminal(harbour, stepwell):
    stepwell.write("pier-4/a.laz", bytes(3 << 20))
    screen, terminal = pty.openpty()
    termios.tcsetwinsize(terminal, (24, 100))
    with subprocess.Popen(
        [stepwell.binary, *UPLOAD],
        cwd=stepwell.folder,
        env=stepwell.env | {"TERM": "xterm"},
        stdin=subprocess.DEVNULL,
        stdout=subprocess.PIPE,
        stderr=terminal,
    ) as child:
        os.close(terminal)
        shown = b""
        # Linux ends a terminal's output with an error.
        with contextlib.suppress(OSError):
            while chunk := os.read(screen, 4096):
                shown += chunk
        os.close(screen)
        assert (child.wait(), b"MiB" in child.stdout.read()) == (0, False)
    assert "3.00 MiB/3.00 MiB" in shown.decode()


def test_an_upload_with_a_wrong_name_in_it_stores_nothing(harbour, stepwell):
    stepwell.write("pier-4/a.laz", "points")
    for right in ("pier-4", "harbour", "scans"):
        result = stepwell(*("absent" if word == right else word for word in UPLOAD))
        assert (result.code, "absent" in result.stderr) == (2, True), result.output
    assert (harbour.items(ASSETS), list(harbour.data.glob("content/Data/*"))) == ([], [])


@pytest.mark.postgres
def test_invocations_are_listed_shown_retried_and_cancelled(service, stepwell, api):
    api.routes["/v1/bad"] = Reply(400, "no room")
    gate = api.hold("/v1/held")
    service.install(catalogue=rest(api, post("/v1/${asset.assetName}")))
    for name in ("bad", "held"):
        service.create(name)
    service.wait_for("catalogue", "FAILED")
    gate.wait_for()
    failed, held = service.runs()

    def invocation(*args):
        return done(stepwell("invocation", *args))

    assert invocation("list", "--json").json == [held, failed]
    assert invocation("list", "--json", "--limit", 1).json == [held]
    assert invocation("list", "--json", "--status=FAILED", "--connector=catalogue").json == [failed]
    assert re.search(rf"{failed['invocationId']} +catalogue .* FAILED", invocation("list").stdout)
    assert invocation("show", failed["invocationId"], "--json").json == service.show(failed)
    assert "no room" in invocation("show", failed["invocationId"]).stdout

    service.install(catalogue=rest(api, post("/v2")))
    invocation("retry", failed["invocationId"], "--latest")
    invocation("cancel", held["invocationId"])
    assert (pick(service.settle(), "status"), api.paths[-1]) == (["SUCCEEDED", "FAILED"], "/v2")
    assert stepwell("invocation", "retry", failed["invocationId"]).code == 2
    assert stepwell("invocation", "show", "absent").code == 2


def test_trigger_passes_parameters_and_with_wait_exits_as_the_run_ends(service, stepwell, api):
    step = post("/${file.path}", body={"level": "${parameters.level:number}"})
    demand = trigger(step, on="file.onDemand", parameterDefinitions={"level": {"type": "number"}})
    service.install(convert=rest(api, triggers=[demand]))
    service.create(files={"a.laz": b"a", "b.laz": b"b"})

    def convert(level, *args):
        command = ("connector", "trigger", "convert", *ON_PIER, "--file", "b.laz")
        return stepwell(*command, "--param", f"level={level}", *args)

    waited = done(convert(3, "--wait", "--json")).json
    assert pick(waited["invocations"], "status") == ["SUCCEEDED"]
    assert (api.only.path, api.only.json) == ("/b.laz", {"level": 3})
    api.routes["/"] = Reply(400)
    assert (convert(3, "--wait").code, convert("high").code) == (1, 2)
    assert done(convert(3)).stdout.split() == [service.runs()[-1]["invocationId"]]


@pytest.mark.parametrize("commands", [[["enable", "--replay"]], [["enable"], ["replay"]]])
@pytest.mark.postgres
def test_a_tripped_connector_is_listed_enabled_and_replayed(service, stepwell, api, commands):
    api.script(Reply(400))
    policy = {"maxFailures": 1}
    service.install(catalogue=rest(api, post("/${asset.assetName}"), failurePolicy=policy))
    for name in ("fails", "missed"):
        service.create(name)
        service.settle()
    listed = done(stepwell("connector", "list")).stdout
    assert re.search(r"catalogue .* FAILURE_COUNT_EXCEEDED +1\b", listed)
    for verb, *flags in commands:
        done(stepwell("connector", verb, "catalogue", *flags))
    service.settle()
    assert api.paths == ["/fails", "/fails", "/missed"]
    assert pick(stepwell("connector", "list", "--json").json, "status") == ["READY"]


@pytest.mark.postgres
def test_a_token_is_made_used_within_its_scope_and_revoked(harbour, stepwell):
    (token,) = done(stepwell("token", "create", "viewer", "--scope", "read")).stdout.split()
    listed, viewer = done(stepwell("token", "list")).stdout, {"STEPWELL_TOKEN": token}
    assert ("viewer" in listed, token in listed) == (True, False)
    done(stepwell("query", env=viewer))
    forbidden = stepwell("delete", "project", "harbour", env=viewer)
    assert (forbidden.code, "admin" in forbidden.stderr) == (1, True), forbidden.output
    done(stepwell("token", "revoke", "viewer"))
    unknown = stepwell("query", env=viewer)
    assert (unknown.code, "STEPWELL_TOKEN" in unknown.stderr) == (1, True), unknown.output


@pytest.mark.parametrize("reply", [HANG_UP, Reply(200, "<html>"), Reply(502, "Bad Gateway")])
def test_an_address_that_is_not_stepwell_fails_and_is_named(stepwell, other_api, reply):
    other_api.default = reply
    result = stepwell("query", env={"STEPWELL_URL": other_api.url, "STEPWELL_TOKEN": "t0ken"})
    assert (result.code, result.stdout) == (1, ""), result.output
    assert other_api.address in result.stderr


def test_every_commands_help_has_an_example(stepwell):
    def walk(*command):
        text = done(stepwell(*command, "--help")).stdout
        yield " ".join(command), "Example" in text
        listed = text.partition("Commands:\n")[2].partition("\n\n")[0]
        for name in re.findall(r"^  (?!help\b)([a-z-]+)", listed, re.MULTILINE):
            yield from walk(*command, name)

    found = dict(walk())
    assert {"serve", "asset upload", "invocation retry", "token revoke"} <= set(found)
    assert [command for command, has_example in found.items() if not has_example] == []


def test_bash_completes_commands_and_flags(stepwell):
    stepwell.write("completions.bash", done(stepwell("completions", "bash")).stdout)
    script = """source completions.bash
        COMP_WORDS=("$@") COMP_CWORD=$(($# - 1))
        _stepwell stepwell "${@: -1}" "${@: -2:1}"
        echo "${COMPREPLY[@]}"
    """

    def complete(*words):
        argv = ["bash", "-c", script, "bash", "stepwell", *words]
        return subprocess.check_output(argv, cwd=stepwell.folder, text=True).split()

    assert complete("inv") == ["invocation"]
    assert complete("invocation", "retry", "--la") == ["--latest"]


@pytest.mark.parametrize(
    ("shell", "words"), [("zsh", "#compdef stepwell"), ("fish", "complete -c stepwell")]
)
def test_other_shells_get_a_script_of_their_own(stepwell, shell, words):
    script = done(stepwell("completions", shell)).stdout
    assert (words in script, "max-backlog" in script) == (True, True)
