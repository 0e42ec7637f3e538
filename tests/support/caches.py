"""What the tests keep between runs. Every entry is named by a hash of all that it was made from."""

import contextlib
import hashlib
import os
import sys
import tempfile
from pathlib import Path

BUILD_CACHE = Path(sys.prefix).parent
KEPT = BUILD_CACHE / "kept"
KEPT_BYTES = 2 << 30


def folder(name):
    (KEPT / name).mkdir(mode=0o700, parents=True, exist_ok=True)
    return KEPT / name


def remembered(kind, inputs, make):
    """The bytes that `make()` gives, or gave in an earlier run for the same `inputs`."""
    path = folder(kind) / hashlib.sha256(repr(inputs).encode()).hexdigest()
    with contextlib.suppress(FileNotFoundError):
        return path.read_bytes()
    made = make()
    with tempfile.NamedTemporaryFile(dir=path.parent, delete=False) as partial:
        partial.write(made)
    os.replace(partial.name, path)
    return made


def prune():
    """Keeps the most recently read, and drops descriptions, which the host's own code has made."""
    entries = []
    for path in KEPT.rglob("*"):
        # Another run may be at work here.
        with contextlib.suppress(FileNotFoundError):
            if path.suffix == ".description":
                path.unlink()
            elif path.is_file():
                entries.append((path.stat(), path))
    room = KEPT_BYTES
    for status, path in sorted(entries, key=lambda entry: -entry[0].st_atime):
        room -= status.st_size
        if room < 0:
            path.unlink(missing_ok=True)
