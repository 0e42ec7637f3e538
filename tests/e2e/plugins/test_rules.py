"""The harness's rules: each is broken by a flawed plugin, and kept by every built-in."""

import re

import pytest

from support import REPOSITORY
from support.plugins import AMPLE_TIME, built, flawed, patched, with_verdict, without_description

FLAWS = {
    "unknown destination": "describe.valid",
    "unknown type": "describe.schema",
    "no example": "describe.examples",
    "wrong example": "describe.examples",
    "no docs": "describe.docs",
    "traps": "run.completes",
    "broken response": "run.completes",
    "odd code": "run.failure-form",
    "traps on config": "config.invalid",
    "retries a denial": "answer.denied",
    "gives up on Http429": "answer.throttled",
    "drops Retry-After": "answer.retry-after",
    "gives up on Http500": "answer.unavailable",
    "gives up on Http504": "answer.unavailable",
    "retries 400": "answer.refused",
    "ignores 400": "answer.refused",
    "gives up on Timeout": "answer.timeout",
    "traps on empty": "answer.empty",
    "traps on garbage": "answer.malformed",
    "key from the clock": "retry.same-key",
    "no key": "retry.sends-key",
    "ignores state": "suspend.resumes",
    "traps when woken": "suspend.resumes",
    "huge state": "suspend.resumes",
    "floods the log": "limits.within",
    "reads it whole": "limits.large-file",
}
CONNECTION_FLAWS = [
    ("flawed_sink", "traps", ["run.completes"]),
    ("flawed_sink", "traps on config", ["config.invalid"]),
    ("flawed_sink", "never marks", ["sink.checkpoints"]),
    ("flawed_sink", "marks first", ["sink.not-early", "sink.replays"]),
    ("flawed_sink", "posts", ["sink.once"]),
    (
        "flawed_sink",
        "ignores the status",
        ["answer.throttled", "answer.unavailable", "answer.refused", "sink.not-early"],
    ),
    ("flawed_source", "gives text", ["source.records"]),
    ("flawed_source", "ignores state", ["source.resumes"]),
    ("flawed_source", "traps on bytes", ["source.malformed"]),
]
SPEC = dict(
    re.findall(
        r"^\| `(\w+\.[\w-]+)` \| (MUST|SHOULD) \|",
        (REPOSITORY / "docs/testing.md").read_text(),
        re.M,
    )
)
BUILT_INS = sorted(path.stem for path in REPOSITORY.glob("plugins/bundled/components/*.wasm"))


@pytest.fixture
def check(stepwell):
    return lambda component: stepwell(
        "plugin", "test", stepwell.write("p.wasm", component), "--json", AMPLE_TIME
    )


def test_without_a_flaw_each_rule_of_the_spec_is_tried_and_kept(check):
    results = [check(flawed("none", guest)) for guest in ("flawed", "flawed_source", "flawed_sink")]
    assert {
        each["id"]: each["level"] for result in results for each in result.json["checks"]
    } == SPEC
    assert [with_verdict(result, "failed", "warned") for result in results] == [[]] * 3
    assert {rule for result in results for rule in with_verdict(result, "passed")} == set(SPEC)
    broken = {rule for *_, rules in CONNECTION_FLAWS for rule in rules}
    assert set(SPEC) == {*FLAWS.values(), *broken, "wit.version"}


@pytest.mark.parametrize(("guest", "flaw", "rules"), CONNECTION_FLAWS)
def test_a_flaw_of_a_source_or_sink_breaks_its_own_rules(check, guest, flaw, rules):
    assert with_verdict(check(flawed(flaw, guest)), "failed", "warned") == rules


@pytest.mark.parametrize(("flaw", "rule"), FLAWS.items())
def test_a_flaw_breaks_its_own_rule_and_no_other(check, flaw, rule):
    result = check(without_description(flawed(flaw)))
    assert with_verdict(result, "failed", "warned") == [rule]
    assert result.code == (1 if SPEC[rule] == "MUST" else 0)


@pytest.mark.parametrize(
    ("old", "new", "words"),
    [
        (b"@1.1.0", b"@2.0.0", "version 2.0.0 of the WIT"),
        (b"idempotency-key", b"idempotency-kex", "idempotency-kex"),
        (b"\0asm\x0d", b"\x7fELF\x02", "native code"),
    ],
)
def test_a_component_that_cannot_link_breaks_the_first_rule(check, old, new, words):
    result = check(patched(flawed("none"), old, new))
    assert (result.code, with_verdict(result, "failed", "passed")) == (1, ["wit.version"])
    assert words in result.json["checks"][0]["details"][0]


def test_a_description_section_that_is_out_of_date_is_caught(check):
    assert with_verdict(check(flawed("no docs")), "failed") == ["describe.valid"]


def test_a_breach_says_what_was_sent_and_what_the_step_did(stepwell):
    stepwell.write("p.wasm", flawed("gives up on Timeout"))
    lines = stepwell("plugin", "test", "p.wasm").stdout.splitlines()
    at = next(index for index, line in enumerate(lines) if line.startswith("FAIL  answer.timeout"))
    assert lines[at + 1].strip() == (
        "example 1 of `post`: POST https://hooks.example/ got a time-out,"
        " and the step failed as permanent (Timeout: the far side was silent)"
    )


@pytest.mark.parametrize("name", BUILT_INS)
def test_a_built_in_keeps_every_rule_and_passes_its_cases(stepwell, aws_endpoint, name):
    cases = REPOSITORY / "plugins" / name.replace("_", "-")
    result = stepwell(
        "plugin", "test", built(f"../built-in/{name}.wasm"), "--cases", cases, "--json"
    )
    assert (result.code, with_verdict(result, "failed")) == (0, [])
    # The one POST without a key is the session handshake, which may be repeated.
    assert with_verdict(result, "warned") == (["retry.sends-key"] if name == "rest" else [])
    sends = name not in ("datagen", "rest_source", "stream_publish", "transform")
    tried = {"config.invalid", *["answer.denied", "answer.timeout", "answer.malformed"] * sends}
    assert tried <= set(with_verdict(result, "passed"))
    assert aws_endpoint.lines == []


@pytest.mark.parametrize(
    "release", sorted(REPOSITORY.glob("tests/released/*")), ids=lambda path: path.name
)
def test_a_plugin_that_was_compiled_for_a_release_still_runs(stepwell, release):
    result = stepwell("test", release, "--plugin", release / "plugin.wasm")
    assert (result.code, "1 passed, 0 failed" in result.stdout) == (0, True), result.output
