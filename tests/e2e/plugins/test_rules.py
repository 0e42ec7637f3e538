"""The harness's rules: each is broken by a flawed plugin, and kept by every built-in."""

import re

import pytest

from support import REPOSITORY
from support.plugins import AMPLE_TIME, built, flawed, patched, with_verdict, without_description

STEP_FLAWS = {
    "unknown destination": "describe.valid",
    "unknown type": "describe.schema",
    "no example": "describe.examples",
    "wrong example": "describe.examples",
    "no docs": "describe.docs",
    "no operations": "describe.operations",
    "traps": "run.completes",
    "broken response": "run.completes",
    "no destination": "run.granted",
    "odd code": "run.failure-form",
    "traps on config": "config.invalid",
    "retries a denial": "answer.denied",
    "gives up on Http429": "answer.throttled",
    "drops Retry-After": "answer.retry-after",
    "gives up on Http500": "answer.unavailable",
    "gives up on Http504": "answer.unavailable",
    "retries 400": "answer.refused",
    "ignores Http400": "answer.refused",
    "ignores Http401": "answer.unauthorized",
    "ignores Http404": "answer.not-found",
    "ignores Http302": "answer.redirected",
    "gives up on Timeout": "answer.timeout",
    "traps on empty": "answer.empty",
    "traps on garbage": "answer.malformed",
    "constant key": "retry.own-key",
    "no key": "retry.sends-key",
    "ignores state": "suspend.resumes",
    "traps when woken": "suspend.resumes",
    "huge state": "suspend.resumes",
    "floods the log": "limits.within",
    "reads it whole": "limits.large-file",
}
REFUSALS = ["answer.unauthorized", "answer.not-found", "answer.client-error"]
FLAWS = [
    *[("flawed", flaw, [rule]) for flaw, rule in STEP_FLAWS.items()],
    ("flawed", "retries 4xx but 400", REFUSALS),
    ("flawed", "key from the clock", ["retry.same-key", "retry.own-key"]),
    ("flawed_socket", "gives up when closed", ["socket.closed"]),
    ("flawed_socket", "gives up on a time-out", ["socket.silent"]),
    ("flawed_socket", "traps on nonsense", ["socket.malformed"]),
    ("flawed_socket", "ignores the last reply", ["socket.silent"]),
    ("flawed_sink", "traps on config", ["config.invalid"]),
    ("flawed_sink", "never marks", ["sink.checkpoints"]),
    ("flawed_sink", "marks first", ["sink.not-early", "sink.replays"]),
    ("flawed_sink", "skips a batch's first", ["sink.replays"]),
    ("flawed_sink", "posts", ["sink.once"]),
    ("flawed_sink", "posts, and claims once", ["delivery.exactly-once"]),
    (
        "flawed_sink",
        "ignores the status",
        [
            "answer.throttled",
            "answer.unavailable",
            "answer.refused",
            *REFUSALS,
            "answer.redirected",
            "sink.not-early",
        ],
    ),
    ("flawed_two_phase", "commits only its own", ["sink.replays"]),
    ("flawed_two_phase", "commits as it prepares", ["delivery.exactly-once"]),
    ("flawed_two_phase", "never aborts", ["delivery.exactly-once"]),
    ("flawed_two_phase", "stages twice", ["delivery.exactly-once"]),
    ("flawed_source", "gives text", ["source.records"]),
    ("flawed_source", "ignores state", ["source.resumes", "source.once"]),
    ("flawed_source", "traps on bytes", ["source.malformed"]),
    ("flawed_queue", "gives up when closed", ["socket.closed"]),
    ("flawed_queue", "acknowledges first", ["source.replays"]),
    ("flawed_queue", "repeats", ["source.once"]),
    ("flawed_queue", "repeats, and claims once", ["delivery.exactly-once"]),
]
GUESTS = sorted({guest for guest, *_ in FLAWS})
CASES = REPOSITORY / "tests/guests/cases"
SPEC = dict(
    re.findall(
        r"^\| `(\w+\.[\w-]+)` \| (MUST|SHOULD) \|",
        (REPOSITORY / "docs/testing.md").read_text(),
        re.M,
    )
)
BUILT_INS = sorted(path.stem for path in REPOSITORY.glob("plugins/bundled/components/*.wasm"))
WARNINGS = {
    # The one POST without a key is the session handshake, which may be repeated.
    "rest": ["retry.sends-key"],
    # MQTT has no way to make a message replace an earlier one.
    "mqtt_sink": ["sink.once"],
}


@pytest.fixture
def check(stepwell):
    """Tests a component, with the cases of the guest that is named."""

    def run(component, guest=None, limit=AMPLE_TIME):
        cases = [f"--cases={path}" for path in CASES.glob(f"{guest}.test.yaml")]
        path = stepwell.write("p.wasm", component)
        return stepwell("plugin", "test", path, *cases, "--json", limit)

    return run


def rules_of(result):
    return [each for each in result.json["checks"] if each["level"] != "CASE"]


def breaches(result):
    """The details of each rule that is broken."""
    assert result.code in (0, 1), result.output
    broken = [each for each in rules_of(result) if each["verdict"] in ("failed", "warned")]
    return {each["id"]: "\n".join(each["details"]) for each in broken}


def test_without_a_flaw_each_rule_of_the_spec_is_tried_and_kept(check):
    results = [check(flawed("none", guest), guest) for guest in GUESTS]
    assert [with_verdict(result, "failed", "warned") for result in results] == [[]] * len(GUESTS)
    rules = [each for result in results for each in rules_of(result)]
    assert {each["id"]: each["level"] for each in rules} == SPEC
    assert {each["id"] for each in rules if each["verdict"] == "passed"} == set(SPEC)
    assert {rule for *_, rules in FLAWS for rule in rules} == set(SPEC) - {"wit.version"}


@pytest.mark.parametrize(("guest", "flaw", "rules"), FLAWS)
def test_a_flaw_breaks_just_these_rules(check, guest, flaw, rules):
    result = check(without_description(flawed(flaw, guest)), guest)
    found = breaches(result)
    assert list(found) == rules
    assert ("\nlog: stopped in " in found[rules[0]]) == flaw.startswith(("traps", "floods"))
    assert result.code == (1 if any(SPEC[rule] == "MUST" for rule in rules) else 0)


def test_a_404_is_a_success_only_with_a_case_that_says_so(check):
    found = breaches(check(flawed("none", "flawed_source")))
    assert list(found) == ["answer.not-found"]
    assert "got a 404, and it went on; if that is meant, add a case" in found["answer.not-found"]


@pytest.mark.parametrize(
    ("guest", "flaw", "rule", "words"),
    [
        ("flawed_socket", "panics", "run.completes", "log: the tide table is upside down"),
        ("flawed_socket", "spins", "limits.within", "CpuLimit"),
        ("flawed_sink", "aborts", "run.completes", "PluginTrapped"),
        ("flawed_queue", "spins", "limits.within", "CpuLimit"),
    ],
)
def test_a_crash_shows_where_it_happened_and_the_log(check, guest, flaw, rule, words):
    limit = "--max-step-cpu-seconds=0.3" if flaw == "spins" else AMPLE_TIME
    result = check(flawed(flaw, guest), guest, limit)
    assert list(breaches(result)) == [rule]
    # The cases fail too, and show the same.
    for failed in [each for each in result.json["checks"] if each["verdict"] == "failed"]:
        shown = "\n".join(failed["details"])
        assert words in shown
        assert "log: reading the tide table\n" in shown
        assert re.search(f"stopped in test_guests::crash_if_flawed\n.*called by <?{guest}::", shown)
        assert bool(re.search(r"guests/src/lib\.rs:\d+", shown)) == (flaw == "panics")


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
    assert with_verdict(result, "warned") == WARNINGS.get(name, [])
    tried = {"config.invalid"}
    if name in ("mysql_sink", "postgres_sink"):
        # A sink is judged further only if its run succeeds, and these need a server's catalog.
        assert "answer.denied" in with_verdict(result, "skipped")
    elif name.startswith(("mqtt", "mysql", "postgres", "redis")):
        tried |= {"answer.denied", "answer.timeout", "socket.closed", "socket.malformed"}
    elif name not in ("datagen", "rest_source", "stream_publish", "transform"):
        tried |= {"answer.denied", "answer.timeout", "answer.malformed", "answer.unauthorized"}
    assert tried <= set(with_verdict(result, "passed"))
    assert aws_endpoint.lines == []


@pytest.mark.parametrize(
    "release", sorted(REPOSITORY.glob("tests/released/*")), ids=lambda path: path.name
)
def test_a_plugin_that_was_compiled_for_a_release_still_runs(stepwell, release):
    result = stepwell("test", release, "--plugin", release / "plugin.wasm")
    assert (result.code, "1 passed, 0 failed" in result.stdout) == (0, True), result.output
