"""Wraps a toolchain's last step: `python -m support.replayed_build VERSION PROGRAM ARGS...`.

The Python and JavaScript toolchains write different bytes each time, tens of megabytes that the
host would compile anew. So a build whose files, arguments and tools are all unchanged is replayed.
"""

import hashlib
import os
import pickle
import subprocess
import sys
from pathlib import Path

from support import caches

BUILT = Path(".stepwell/built.wasm")
NOT_INPUTS = {BUILT.name, "plugin.wasm", "node_modules", "__pycache__", ".mypy_cache"}
# npm's record of what is in node_modules, with each package's hash.
INSTALLED = Path("node_modules/.package-lock.json")


def files():
    found = [INSTALLED] if INSTALLED.exists() else []
    for folder, inner, names in os.walk("."):
        inner[:] = set(inner) - NOT_INPUTS
        found += [Path(folder, name) for name in set(names) - NOT_INPUTS]
    return sorted((str(path), hashlib.sha256(path.read_bytes()).hexdigest()) for path in found)


def build(argv):
    done = subprocess.run(argv, capture_output=True)
    if done.returncode != 0:
        show(done.stdout, done.stderr)
        sys.exit(done.returncode)
    return pickle.dumps((BUILT.read_bytes(), done.stdout, done.stderr))


def show(stdout, stderr):
    sys.stdout.buffer.write(stdout)
    sys.stderr.buffer.write(stderr)


if __name__ == "__main__":
    version, *argv = sys.argv[1:]
    inputs = version, [each.replace(os.getcwd(), ".") for each in argv], files()
    component, *printed = pickle.loads(caches.remembered("builds", inputs, lambda: build(argv)))
    BUILT.write_bytes(component)
    show(*printed)
