"""The test guests' bytes, changed into other plugins, and the harness's reports."""

import hashlib
import json
import os
from pathlib import Path

# A step's computing is timed by the clock, and a large file takes long on busy cores.
AMPLE_TIME = "--max-step-cpu-seconds=120"
DESCRIPTION = b"\x14stepwell:description"


def built(path):
    """A component that scripts/build-plugins has made, by its path from the guests' folder."""
    found = Path(os.environ.get("STEPWELL_GUESTS", "missing"), path).resolve()
    assert found.exists(), "set STEPWELL_GUESTS to the built guests, or use `make test`"
    return found


def patched(component, old, new):
    assert old in component
    assert len(old) == len(new)
    return component.replace(old, new)


def without_description(component):
    """Cuts off the last section: a zero, its size in LEB128, and its name."""
    start = component.rindex(DESCRIPTION) - 2
    while component[start]:
        start -= 1
    return component[:start]


def description_of(component):
    return json.loads(component[component.rindex(DESCRIPTION) + len(DESCRIPTION) :])


def with_description(component, description):
    """The same code, under another description."""
    section = DESCRIPTION + json.dumps(description).encode()
    size, head = len(section), bytearray([0])
    while size >= 0x80:
        head.append(size & 0x7F | 0x80)
        size >>= 7
    return without_description(component) + head + bytes([size]) + section


def stamp(version="0.1.0", step_type="stampStep"):
    component = patched(built("stamp.wasm").read_bytes(), b"0.1.0", version.encode())
    return patched(component, b"stampStep", step_type.encode())


def digest_of(content):
    return f"sha256:{hashlib.sha256(content).hexdigest()}"


def with_verdict(result, *verdicts):
    """The ids of the checks that have any of these verdicts."""
    assert result.code in (0, 1), result.output
    return [check["id"] for check in result.json["checks"] if check["verdict"] in verdicts]


def flawed(flaw, guest="flawed"):
    """A guest that keeps every rule but for this flaw."""
    component = built(f"{guest}.wasm").read_bytes()
    return patched(component, b"flaw=none".ljust(32), f"flaw={flaw}".encode().ljust(32))
