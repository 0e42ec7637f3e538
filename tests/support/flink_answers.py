"""Flink as a reference, asked each question once."""

import functools
import json
import shutil
from pathlib import Path

from support import REPOSITORY, caches
from support.flink import Flink
from support.processes import QUICK_JAVA, installed


class FlinkAnswers:
    """Starts Flink when it is asked something that no earlier run has had an answer to."""

    def __init__(self, folder, running):
        self._flink = functools.cache(lambda: running.enter_context(Flink(folder, *QUICK_JAVA)))
        sources = [
            *(Path(__file__).with_name(name) for name in ("flink.py", "tables.py")),
            *sorted(REPOSITORY.glob("tests/flink/java/*")),
            installed("flink").resolve().with_name("installed"),
        ]
        java = Path(shutil.which("java")).resolve()
        self._setup = [path.read_text() for path in sources], QUICK_JAVA, java, java.stat().st_mtime

    def run(self, *question):
        """As `Flink.run`. A refusal is not kept."""

        def ask():
            return json.dumps(self._flink().run(*question)).encode()

        return json.loads(caches.remembered("flink", (self._setup, question), ask))
