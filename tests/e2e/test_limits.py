"""Input past a limit of docs/limits.md is refused within a cap on memory and CPU time."""

import contextlib
import gzip
import json
import re
import socket

import pytest

from support.configs import connector, mappings, post, rest, trigger
from support.processes import LOOPBACK
from support.service import ASSETS, MIB, pick, refusal
from support.streams import Streams, stream

pytestmark = pytest.mark.any_database

STEP = {"stepType": "s3PutObject", "bucketName": "out", "objectKey": "a"}
HEAD = "kind: project\nmetadata: {name: a}\nspec_version: v1\nspec:\n  metadataAttributes:\n"
LAUGHS = "".join(f"    a{n + 1}: &a{n + 1} [{f'*a{n}, ' * 9}*a{n}]\n" for n in range(30))


def filtered(pattern):
    return {"triggers": [trigger(STEP, on="file.upload", filter={"pathRegex": pattern})]}


def mapped(target):
    return connector(STEP | {"fieldMappings": mappings(("asset.assetName", target))})


FILES = {
    "a config's size": ("c.json", lambda: connector(STEP, description="x" * 50 * MIB), "350"),
    "a resource file's size": ("r.yaml", lambda: HEAD + "# x\n" * 10 * MIB, "larger than"),
    "JSON's nesting": ("c.json", lambda: '{"a":' * 50_000, "64"),
    "YAML's nesting": ("r.yaml", lambda: HEAD + "    a: " + "[" * 1_000_000, "deep|nest|recursion"),
    "YAML's nesting in blocks": ("r.yaml", lambda: "- " * 1_000_000, "64"),
    "YAML's aliases": ("r.yaml", lambda: HEAD + "    a0: &a0 x\n" + LAUGHS, "alias"),
    "an index in a target": ("c.json", lambda: mapped("a[4000000000]"), "9999"),
    "a target's depth": ("c.json", lambda: mapped("a." * 100_000 + "a"), "64"),
    "a pattern's length": ("c.json", lambda: filtered("a" * 513), "512"),
    "a pattern's compiled size": ("c.json", lambda: filtered("((a{999}){999}){999}"), "size|large"),
    "steps": ("c.json", lambda: connector(*[STEP] * 257), "256"),
    "a type's depth": ("r.yaml", lambda: stream(fields={"a": "ARRAY<" * 10_000}), "16"),
    "a schema's fields": ("r.yaml", lambda: stream(fields=dict.fromkeys(map(str, range(2001)), "INT")), "2000"),
}  # fmt: skip


@pytest.fixture
def capped(stepwell):
    """Past either cap the process is ended, which the fixture takes for a crash."""
    binary = stepwell.binary
    assert stepwell("schema").code == 0
    stepwell.binary = "prlimit"
    return lambda *args: stepwell(f"--data={512 * MIB}", "--cpu=20", binary, *args)


@pytest.mark.parametrize(("name", "content", "told"), FILES.values(), ids=FILES)
def test_a_file_past_a_limit_is_refused(stepwell, capped, name, content, told):
    result = capped("validate", "--json", stepwell.write(name, content()))
    assert result.code == 2
    assert re.search(told, json.dumps(pick(result.json, "message", "help"))), result.stdout[:2000]


def test_a_plugin_past_its_size_is_not_read_to_its_end(stepwell, capped):
    with (stepwell.folder / "huge.wasm").open("wb") as sparse:
        sparse.truncate(8000 * MIB)
    result = capped("plugin", "inspect", "huge.wasm")
    assert (result.code, "128 MiB" in result.stderr) == (2, True)


def test_requests_past_a_limit_are_refused_in_little_memory(service):
    streams = Streams(service)
    service.install()
    streams.apply(stream())
    before, deep = service.peak_memory, b'{"message":' * 500_000
    bomb = {"headers": {"Content-Encoding": "gzip"}}
    records = "/v1/streams/readings/records"
    service.refuses("TooLarge", "POST", ASSETS, b"{" + b" " * 9 * MIB + b"}")
    service.refuses("InvalidRequest", "POST", ASSETS, b'{"metadataAttributes":' + deep)
    service.refuses("InvalidRequest", "POST", ASSETS, gzip.compress(b" " * 200 * MIB, 1), **bomb)
    service.refuses("Invalid", "POST", records, deep[: 3 * MIB])
    service.refuses(
        "Invalid", "POST", records, json.dumps({"id": 1, "message": "x" * 5 * MIB}).encode()
    )
    service.refuses("TooLarge", "POST", records, b'{"id":1}\n' * 100_001)
    endless = (b" " * MIB for _ in range(9))
    refusal(service.request("POST", ASSETS, data=endless), "TooLarge")
    assert service.peak_memory - before < 64 * MIB


def test_slow_clients_hold_up_no_other(service, api):
    service.install(catalogue=rest(api, post()))
    before, port = service.peak_memory, int(service.url.rpartition(":")[2])
    head = f"POST {ASSETS} HTTP/1.1\r\nHost: a\r\nAuthorization: Bearer {service.token}\r\n"
    starts = ["", head, f"{head}Content-Length: 8000000\r\n\r\n{{"]
    with contextlib.ExitStack() as stack:
        for start in starts * 200:
            stack.enter_context(socket.create_connection((LOOPBACK, port))).sendall(start.encode())
        service.make_token("read")
        assert service.peak_memory - before < 64 * MIB
        service.create()
        assert pick(service.settle(), "status") == ["SUCCEEDED"]
