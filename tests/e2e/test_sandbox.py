"""The plugin contract, shown with the tiny guests in tests/guests/."""

import json
import os
from pathlib import Path

import pytest

from support.configs import connector, get, mappings, output, record, rest, trigger
from support.plugins import AMPLE_TIME
from support.receiver import Reply

BUS = "arn:aws:events:eu-west-1:123456789012:event-bus/scans"


@pytest.fixture
def guest():
    """The flags that load a guest."""
    folder = Path(os.environ.get("STEPWELL_GUESTS", "missing"))
    assert folder.is_dir(), "set STEPWELL_GUESTS to the built guests, or use `make test`"
    return lambda name: ("--plugin", folder / f"{name}.wasm")


def step(step_type, **fields):
    return {"stepType": step_type, **fields}


@pytest.mark.parametrize(
    ("name", "step_type", "flags", "code", "words"),
    [
        ("endless_loop", "endlessLoop", ["--max-step-cpu-seconds=1"], "CpuLimit", "1s of CPU"),
        ("runaway_memory", "runawayMemory", [], "MemoryLimit", "256 MiB"),
        ("trap", "trap", [], "PluginTrapped", "the tide table is upside down"),
        ("probes", "deepRecursion", [], "PluginTrapped", "crashed"),
        ("log_flood", "logFlood", [], "LogLimit", "64 KiB"),
        ("log_flood", "stdoutFlood", [], "LogLimit", "--max-step-log-kb"),
        ("probes", "sleepForever", ["--max-step-wall-seconds=2"], "TimeLimit", "more than 2s"),
        ("probes", "hoardHandles", [], "HandleLimit", "1024 open handles"),
        ("probes", "callFlood", ["--max-step-host-calls=5000"], "HostCallLimit", "5000 host"),
        ("snoop", "readFile", [], "NothingGranted", "no folder"),
        ("snoop", "readEnv", [], "NothingGranted", "no environment variable"),
        ("snoop", "openSocket", [], "NothingGranted", "no socket"),
    ],
)
def test_a_misbehaving_guest_fails_its_own_step_and_the_next_runs(
    stepwell, api, guest, name, step_type, flags, code, words
):
    bad = step(step_type, onError="record-and-continue")
    result = stepwell.succeeds(rest(api, bad, get("/next")), *guest(name), *flags)
    assert result.step_statuses == ["FAILED", "SUCCEEDED"]
    failed = result.steps[0]
    assert (failed["error"]["code"], failed["tries"]) == (code, 1)
    assert words in failed["error"]["message"]
    assert sum(len(line["message"]) for line in failed["logs"]) <= 64 * 1024
    assert api.lines == ["GET /next"]


@pytest.mark.parametrize("via", ["http", "wasi"])
def test_a_guest_reaches_only_the_origin_that_its_config_names(
    stepwell, api, other_api, guest, via
):
    stepwell.allowed.append(other_api.address)
    api.script(Reply(200, {"depth": 12}))
    stray = step("strayCall", via=via, url=api.url, target=f"{other_api.url}/x")
    granted = stray | {"target": f"{api.url}/x", "output": output(("depth", "asset.depth"))}
    config = connector(stray | {"onError": "record-and-continue"}, granted)
    result = stepwell.succeeds(config, *guest("stray_call"))
    error = result.steps[0]["error"]
    assert (error["kind"], error["code"]) == ("denied", "DestinationNotGranted")
    assert f'"url": "{other_api.url}"' in error["message"]
    assert (other_api.lines, api.lines) == ([], ["GET /x"])
    assert result.attributes["depth"] == "12"


def test_wasi_http_gets_the_credentials_and_the_address_check(stepwell, api, other_api, guest):
    security = {"type": "ApiKey", "secretArn": "stepwell:key"}
    env = {"STEPWELL_SECRET_KEY": "k-0123456789"}

    def fetch(server):
        fields = {"url": server.url, "target": f"{server.url}/", "securityConfig": security}
        return connector(step("strayCall", via="wasi", **fields))

    stepwell.succeeds(fetch(api), *guest("stray_call"), env=env)
    assert api.only.headers["x-api-key"] == "k-0123456789"
    result = stepwell.fails(fetch(other_api), *guest("stray_call"), env=env)
    assert (result.error["code"], other_api.lines) == ("AddressNotAllowed", [])


@pytest.mark.parametrize(
    ("via", "field", "granted", "wanted"),
    [
        ("s3", "bucket", "mine", "theirs"),
        ("lambda", "function", "mine", "theirs"),
        ("events", "bus", BUS, "default"),
        ("asset", "asset", "asset-2", "asset-3"),
    ],
)
def test_a_denial_gives_the_line_that_would_permit_the_call(
    stepwell, aws_endpoint, guest, via, field, granted, wanted
):
    config = connector(step("strayCall", via=via, target=wanted, **{field: granted}))
    result = stepwell.fails(config, *guest("stray_call"))
    assert result.error["kind"] == "denied"
    assert f'"{field}": "{wanted}"' in result.error["message"]
    assert aws_endpoint.lines == []


def test_a_guest_reads_its_own_asset_and_its_own_bucket(stepwell, guest):
    asset = step("strayCall", via="asset", target="asset-1")
    bucket = step("strayCall", via="s3", target="mine", bucket="mine")
    config = connector(
        asset | {"output": output(("assetName", "asset.seen"))},
        bucket | {"output": output(("response", "asset.read"))},
    )
    result = stepwell.succeeds(config, *guest("stray_call"), "--buckets", "out")
    assert (result.attributes["seen"], result.attributes["read"]) == ("Pier 4", "x")


def test_no_call_that_returns_credentials_is_open(stepwell, aws_endpoint, guest):
    result = stepwell.fails(
        connector(step("strayCall", via="sts", target="")), *guest("stray_call")
    )
    assert (result.error["kind"], result.error["code"]) == ("denied", "CallNotAllowed")
    assert aws_endpoint.lines == []


def test_a_secret_never_enters_the_guest_even_when_the_server_repeats_it(stepwell, api, guest):
    secret = {"apiKey": "key-0123456789", "note": "note-9876543210"}

    def echo(request):
        heard = f"{request.headers['x-api-key']} {request.headers['x-note']}"
        return Reply(200, {"heard": heard}, {"X-Echo": heard})

    api.script(echo)
    security = {"type": "ApiKey", "secretArn": "stepwell:key"}
    config = connector(step("tellAll", url=api.url, note="${secret.note}", securityConfig=security))
    env = {"STEPWELL_SECRET_KEY": json.dumps(secret)}
    seen = stepwell.succeeds(config, *guest("probes"), env=env).step["logs"][0]["message"][::-1]
    assert api.only.headers["x-note"] == secret["note"]
    assert seen.count("[hidden] [hidden]") == 2
    assert not [text for text in [*secret.values(), "stepwell:key"] if text in seen]


def test_each_call_gets_a_fresh_instance(stepwell, guest):
    steps = [step("countCalls", output=output(("calls", f"asset.{n}:number"))) for n in "abc"]
    result = stepwell.succeeds(connector(*steps), *guest("probes"))
    assert [result.attributes[name] for name in "abc"] == [1, 1, 1]


def test_a_suspended_step_resumes_with_its_state_and_its_key(stepwell, api, guest):
    api.script(Reply(200, {"id": "r-9"}))
    config = rest(
        api,
        get(responseFieldMapping=mappings(("id", "$temp.id"))),
        step("nap", times=2, ms=10, output=output(("keys", "asset.keys:stringList"))),
        step("nap", times=0, ms=10, output=output(("keys", "asset.other:stringList"))),
        get("/items/${$temp.id}"),
    )
    result = stepwell.succeeds(config, *guest("probes"))
    key = result.attributes["keys"][0]
    assert result.attributes["keys"] == [key] * 3
    assert result.attributes["other"] != [key]
    assert result.steps[1]["tries"] == 1
    assert api.lines == ["GET /items", "GET /items/r-9"]


def test_run_says_that_it_cannot_wait_for_a_callback(stepwell, guest):
    result = stepwell.fails(connector(step("awaitCallback")), *guest("probes"))
    assert result.error["code"] == "CannotWait"


def test_a_file_larger_than_the_memory_limit_is_read_in_bounded_chunks(stepwell, guest):
    size = 200 * 1024 * 1024
    with (stepwell.folder / "big.laz").open("wb") as big:
        big.truncate(size)
    routed = output(("bytes", "asset.bytes:number"), ("largest", "asset.largest:number"))
    result = stepwell.succeeds(
        {"triggers": [trigger(step("sumFile", output=routed), on="file.upload")]},
        *guest("probes"),
        "--max-step-memory-mb=8",
        AMPLE_TIME,
        event="file.upload",
        record=record(files=[{"path": "big.laz"}]),
    )
    assert result.attributes["bytes"] == size
    assert result.attributes["largest"] <= 1024 * 1024


def test_a_plugins_schema_checks_its_config(stepwell, guest):
    result = stepwell.validate(connector(step("nap", times="twice", mss=1)), *guest("probes"))
    assert result.code == 2
    for words in ["`times` must be a whole number", "needs `ms`", "did you mean `ms`?"]:
        assert words in result.stdout


@pytest.mark.parametrize(
    ("content", "words"),
    [
        (b"print('hello')", "not WebAssembly"),
        (b"\0asm\x01\0\0\0", "core Wasm module"),
        (b"\0asm\x0d\0\x01\0", "does not fit the world"),
    ],
)
def test_a_file_that_is_no_plugin_is_refused_by_name(stepwell, content, words):
    error = stepwell.refuses(connector(step("x")), "--plugin", stepwell.write("x.wasm", content))
    assert "x.wasm" in error
    assert words in error


def test_compiled_components_are_reused_and_a_damaged_one_is_replaced(stepwell, api):
    cache = stepwell.folder / "cache"
    env = {"STEPWELL_CACHE_DIR": str(cache)}

    def run_and_list():
        stepwell.succeeds(rest(api, get()), env=env)
        return {path: path.stat().st_ino for path in cache.rglob("*.code")}

    first = run_and_list()
    assert first
    assert run_and_list() == first
    for path in first:
        damaged = bytearray(path.read_bytes())
        damaged[len(damaged) // 2] ^= 0xFF
        path.write_bytes(damaged)
    assert run_and_list() != first
