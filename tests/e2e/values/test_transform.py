"""The `transform` step. `test_jq.py` has the language itself."""

import json

import pytest

from support.configs import connector, get, mappings, output, post, record, rest
from support.receiver import Reply

PARTS = [{"id": 12345678901234567890, "old": True}, {"id": 2, "old": False}]


def transform(program, **fields):
    return {"stepType": "transform", "jq": program, **fields}


def kept(program, **fields):
    """A step whose answer becomes the attribute `answer`."""
    return transform(program, output=output(("${response | json}", "asset.answer")), **fields)


def answer_of(stepwell, step, **options):
    return json.loads(
        stepwell.succeeds(connector(step), "--strict", **options).attributes["answer"]
    )


def between_requests(api):
    return rest(
        api,
        get(responseFieldMapping=mappings(("data", "$temp.parts"), ("total", "$temp.total"))),
        transform(
            "{stale: map(select(.old).id), left: ($total - 1)}",
            input="${$temp.parts}",
            variables={"total": "${$temp.total}"},
            responseFieldMapping=mappings(("response", "$temp.report")),
        ),
        post(body="${$temp.report}"),
    )


def test_it_shapes_one_answer_for_the_next_request(stepwell, api):
    api.script(Reply(body={"data": PARTS, "total": 2}), Reply())
    stepwell.succeeds(between_requests(api), "--strict")
    assert api.requests[1].json == {"stale": [12345678901234567890], "left": 1}


@pytest.mark.parametrize(
    ("step", "expected"),
    [
        (kept("[.asset.files[].path]"), ["scans/a.laz", "notes.txt"]),
        (kept(".", fieldMappings=mappings(("asset.assetName", "name"))), {"name": "Pier 4"}),
        (kept(".", fieldMappings=mappings(("asset.metadataAttributes.none", "name"))), {}),
        (kept("[., $record.project.projectName]", input=None), [None, "Harbour"]),
        (kept(".", input={"a": ["${asset.geoLocation.lat}"]}), {"a": [53.5]}),
        (kept("now > 1700000000"), True),
    ],
)
def test_the_input_is_what_is_given_or_the_payload_or_the_record(stepwell, step, expected):
    assert answer_of(stepwell, step) == expected


def test_a_users_text_never_becomes_code(stepwell):
    name = '" | error("ran") | "\\(1 + 1) ${asset.assetId}'
    step = kept('[., $name, "${asset.assetName}"]', input="${asset.assetName}")
    step["variables"] = {"name": "${asset.assetName}"}
    run = stepwell.succeeds(connector(step), record=record(assetName=name))
    assert json.loads(run.attributes["answer"]) == [name, name, "${asset.assetName}"]
    assert "`${asset.assetName}` stays as it is" in run.stderr


def test_no_result_writes_nothing(stepwell):
    step = transform("select(false)", output=output(("id", "asset.id"), ("response", "asset.all")))
    assert stepwell.succeeds(connector(step)).attributes == {"site_code": "007"}


@pytest.mark.parametrize(
    ("program", "code", "words"),
    [
        ("repeat(1)", "SeveralResults", "put it in [ ]"),
        (".asset.assetName.first", "TransformFailed", 'cannot index the string "Pier 4" with'),
        ('error("no berth for \\(.asset.assetId)")', "TransformFailed", "no berth for asset-1"),
        ("until(false; .)", "CpuLimit", "of CPU time"),
        ('"x" | until(false; . + .)', "MemoryLimit", "MiB of memory"),
        ("def deeper: 1 + deeper; deeper", "PluginTrapped", "recursion that does not end"),
        ("reduce range(1e5) as $n (0; [.])", "PluginTrapped", "nested too deeply"),
    ],
)
def test_a_program_that_fails_or_never_ends_says_why(stepwell, program, code, words):
    limits = ["--max-step-cpu-seconds", 1] if code == "CpuLimit" else ["--max-step-memory-mb", 32]
    run = stepwell.fails(connector(transform(program)), *limits)
    assert (run.error["code"], words in run.error["message"]) == (code, True), run.error
    assert run.step["tries"] == 1


def test_a_long_list_fits_the_usual_limits(stepwell):
    program = """[range(50000) | {id: "part-\\(.)", group: (. % 100)}]
        | [(reduce .[] as $part ({}; .[$part.id] = $part.group) | length),
           (map({(.id): .}) | add | length),
           (group_by(.group) | length),
           (map(.id | select(test("99$"))) | length),
           (del(.[] | select(.group > 0)) | length)]"""
    assert answer_of(stepwell, kept(program, input=None)) == [50000, 50000, 100, 500, 500]


def test_a_dry_run_has_the_real_answer(stepwell, api):
    step = transform(
        "{count: (.asset.files | length)}", responseFieldMapping=mappings(("count", "$temp.count"))
    )
    run = stepwell.succeeds(rest(api, step, get("/${$temp.count}")), "--dry-run")
    assert run.steps[0]["details"] == {"answer": '{"count":2}'}
    assert run.steps[1]["requests"][0]["url"] == f"{api.url}/2"
    failing = stepwell.fails(connector(transform(".asset | error")), "--dry-run")
    assert failing.error["code"] == "TransformFailed"


def test_a_dry_run_gives_a_stand_in_for_what_is_made_from_one(stepwell, api):
    run = stepwell.succeeds(between_requests(api), "--dry-run")
    assert "report-from-step-2" in run.steps[2]["requests"][0]["body"]


def test_validate_points_into_the_program(stepwell):
    wrong = {
        '"ä" | mapp(.a)': ("mapp", "no jq function `mapp`", "did you mean `map`"),
        "map(.a; .b)": ("map", "arguments of jq's `map` is 1, not 2", "`;` between"),
        ".a + $limt": ("$limt", "no variable `$limt`", "did you mean `$limit`?"),
        "$ENV.HOME": ("$ENV", "no variable `$ENV`", 'put the value in "variables"'),
        "input": ("input", "no jq function `input`", "`.input`"),
        ".a == 'b'": ("'b'", "syntax error at `'`", "double quotes"),
        ".a == ${asset.a}": ("{asset", "syntax error at `{`", "`${}` is not filled in"),
        "if .a else 1 end": ("else", "syntax error at `else`", "`then` is expected"),
        "{a: [1, 2}": ("}", "syntax error at `}`", "a closing bracket is expected"),
        ".a |": ('",', "syntax error at its end", "an expression is expected"),
        'include "more"; .': ("more", "cannot load modules", "write the definitions"),
        ".a\n| lenght": ('".a', "at line 2 and column 3 of the program", "`length`"),
    }
    config = connector(*(transform(program, variables={"limit": 1}) for program in wrong))
    result = stepwell.validate(config, "--json")
    lines = (stepwell.folder / "connector.json").read_text().splitlines()
    assert result.code == 2
    for problem, (start, message, fix) in zip(result.json, wrong.values(), strict=True):
        assert lines[problem["line"] - 1][problem["column"] - 1 :].startswith(start), problem
        assert (message in problem["message"], fix in problem["help"]) == (True, True), problem


def test_a_secret_is_refused_as_input(stepwell):
    security = {"type": "ApiKey", "secretArn": "stepwell:key"}
    step = transform("$key", variables={"key": "${secret.key}"}, securityConfig=security)
    assert "cannot compute with a secret" in stepwell.refuses(connector(step))
