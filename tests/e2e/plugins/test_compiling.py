"""A plugin is compiled once, in a child process that the service does not wait on."""

import os
import signal
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import pytest

from support.configs import connector, post
from support.plugins import built, stamp
from support.service import pick, refusal, until

pytestmark = pytest.mark.any_database


@pytest.fixture(autouse=True)
def _empty_cache(stepwell):
    stepwell.env["STEPWELL_CACHE_DIR"] = str(stepwell.folder / "cache")


def compilers_of(service):
    def is_one(process):
        try:
            parent = int((process / "stat").read_text().rpartition(")")[2].split()[1])
            return (
                parent == service.child.pid
                and b"compile-plugin" in (process / "cmdline").read_bytes()
            )
        except OSError:
            return False

    return [int(process.name) for process in Path("/proc").glob("[0-9]*") if is_one(process)]


def test_runs_go_on_while_the_compiler_hangs_and_its_death_fails_only_the_install(service, api):
    service.install(calling=connector(post(restConfig={"apiBase": api.url})))
    # The largest to hand, so that its compiler lives long enough to be seen.
    component = built("../built-in/s3_lookup.wasm").read_bytes()
    with ThreadPoolExecutor() as pool:
        sending = pool.submit(service.request, "POST", "/v1/components", component)
        (compiler,) = until(lambda: compilers_of(service), "the compiler")
        os.kill(compiler, signal.SIGSTOP)
        try:
            assert Path(f"/proc/{compiler}/environ").read_bytes() == b""
            service.create()
            assert pick(service.settle(), "status") == ["SUCCEEDED"]
            assert not sending.done()
        finally:
            os.kill(compiler, signal.SIGKILL)
        assert "the compiler was stopped" in refusal(sending.result(), "Invalid")["message"]
    assert service.post("/v1/components", component)["name"] == "s3-lookup"


def test_a_compiler_past_its_deadline_is_ended(serve):
    service = serve("--max-compile-seconds", 0.001)
    error = service.refuses("Invalid", "POST", "/v1/components", stamp())
    assert "raise --max-compile-seconds" in error["message"]
    until(lambda: not compilers_of(service), "the compiler's end")


def test_an_installed_plugin_is_not_compiled_again(serve, install, stamping):
    first = serve()
    install()
    first.install(stamper=stamping())
    first.stop()
    unable_to_compile = serve("--max-compile-seconds", 0)
    unable_to_compile.create()
    assert pick(unable_to_compile.settle(), "status") == ["SUCCEEDED"]


def test_a_lost_cache_is_made_again_from_the_database(service, stepwell, install, stamping):
    install()
    service.install(stamper=stamping())
    for entry in stepwell.folder.glob("cache/compiled/*"):
        entry.unlink()
    service.crash_and_restart()
    service.create()
    assert pick(service.settle(), "status") == ["SUCCEEDED"]
