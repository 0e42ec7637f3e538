"""`stepwell validate` and `stepwell schema`."""

import json

import jsonschema
import pytest

from support import REPOSITORY
from support.configs import connector, envelope, mappings, output, post, trigger

SIZE_LIMIT = 350 * 1024
NESTING_LIMIT = 64
REST = {"apiBase": "https://catalogue.example"}
EXAMPLE = REPOSITORY / "examples/stac/connector.json"


def config(*steps, **settings):
    return connector(*(steps or [post()]), **{"restConfig": REST, **settings})


def text_of(value):
    return json.dumps(value, indent=2, ensure_ascii=False)


def place(text, needle):
    """The line and column, counted from 1, of the only occurrence."""
    assert text.count(needle) == 1
    before = text[: text.index(needle)].split("\n")
    return len(before), len(before[-1]) + 1


def findings(result):
    return [(each["severity"], each["line"], each["column"]) for each in result.json]


def wording(finding):
    return f"{finding['message']} {finding['help']}"


def test_a_sound_config_has_no_findings(stepwell):
    result = stepwell.validate(EXAMPLE, "--json")
    assert (result.code, result.json) == (0, [])


def test_an_error_shows_the_file_the_line_a_caret_and_a_suggestion(stepwell):
    text = text_of(config(on="asset.craete"))
    line, column = place(text, '"craete"')
    result = stepwell.validate(text)
    assert result.code == 2
    shown = result.stdout.splitlines()
    assert shown[0].startswith("error: ")
    assert shown[1].strip() == f"--> connector.json:{line}:{column}"
    (source,) = (row for row in shown if row.endswith(text.splitlines()[line - 1]))
    assert shown[shown.index(source) + 1].index("^") == source.index('"craete"')
    (advice,) = (row for row in shown if "help:" in row)
    assert "create" in advice


def test_all_problems_come_at_once_in_the_order_of_the_file(stepwell):
    steps = (post(method="FETCH"), post(onError="shrug"), post(retryCuont=2))
    text = text_of(config(*steps, on="asset.craete", fieldMappings=mappings(("assetId", "id"))))
    result = stepwell.validate(text, "--json")
    assert result.code == 2
    assert findings(result) == [
        ("error", *place(text, '"craete"')),
        ("error", *place(text, '"FETCH"')),
        ("error", *place(text, '"shrug"')),
        ("warning", *place(text, '"retryCuont"')),
        ("error", *place(text, '"assetId"')),
    ]


@pytest.mark.parametrize(
    ("document", "unknown", "nearest"),
    [
        (config(fieldMapings=[]), "fieldMapings", "fieldMappings"),
        (config(post(retryCuont=2)), "retryCuont", "retryCount"),
        (config(restConfig=REST | {"haeders": {}}), "haeders", "headers"),
        (envelope(config(), descripton="a"), "descripton", "description"),
    ],
)
def test_an_unknown_key_is_a_warning_with_its_place_and_the_nearest_key(
    stepwell, document, unknown, nearest
):
    text = text_of(document)
    result = stepwell.validate(text, "--json")
    assert result.code == 0
    assert findings(result) == [("warning", *place(text, f'"{unknown}"'))]
    assert nearest in result.json[0]["help"]


WRONG_VALUES = {
    '"assett"': config(on="assett.create"),
    '"craete"': config(on="asset.craete"),
    '"restt"': config(post(stepType="restt")),
    '"FETCH"': config(post(method="FETCH")),
    '"shrug"': config(post(onError="shrug")),
    '"thrice"': config(post(retryCount="thrice")),
    "-3": config(post(sleepTime=-3)),
    '"xml"': config(post(payload={"format": "xml"})),
    '"/${asset.assetId"': config(post("/${asset.assetId")),
    '"assetName"': config(fieldMappings=mappings(("assetName", "name"))),
    '"literal:[1 2]"': config(fieldMappings=mappings(("literal:[1 2]", "list"))),
    '"nowhere.score"': config(post(output=output(("score", "nowhere.score")))),
    '"(open"': config(triggers=[trigger(post(), filter={"fileNameRegex": "(open"})]),
    '"Kerberos"': config(securityConfig={"type": "Kerberos"}),
    '"sideways"': envelope(config(), direction="sideways"),
    '"yes"': envelope(config(), enabled="yes"),
    '"pathRegx"': config(triggers=[trigger(post(), filter={"pathRegx": "a"})]),
    '"enbled"': envelope(config(), enbled=False),
}


@pytest.mark.parametrize("value", WRONG_VALUES)
def test_a_wrong_value_is_one_error_on_its_line(stepwell, value):
    text = text_of(WRONG_VALUES[value])
    result = stepwell.validate(text, "--json")
    assert result.code == 2
    errors = [each["line"] for each in result.json if each["severity"] == "error"]
    assert errors == [place(text, value)[0]], result.stdout


MISSING = {
    "apiBase": config(restConfig={}),
    "events": config(triggers=[{"resources": ["asset"], "steps": [post()]}]),
    "target": config(fieldMappings=[{"source": "asset.assetId"}]),
    "secretArn": config(securityConfig={"type": "ApiKey"}),
    "tokenEndpoint": config(securityConfig={"type": "TokenAuth", "secretArn": "stepwell:a"}),
    "assumeRoleArn": config(securityConfig={"type": "AssumeRole"}),
    "objectKey": connector({"stepType": "s3PutObject", "s3Config": {"bucketName": "archive"}}),
    "functionArn": connector({"stepType": "lambdaInvoke", "lambdaConfig": {}}),
    "eventBusArn": connector({"eventBridgeConfig": {"source": "a", "detailType": "b"}}),
}


@pytest.mark.parametrize("key", MISSING)
def test_a_missing_required_key_is_an_error_that_names_it(stepwell, key):
    result = stepwell.validate(MISSING[key], "--json")
    assert result.code == 2
    errors = [wording(each) for each in result.json if each["severity"] == "error"]
    assert any(key in error for error in errors), result.stdout


def test_a_mistake_that_several_steps_inherit_is_reported_once(stepwell):
    text = text_of(config({"path": "/a"}, {"path": "/b"}, defaultStepConfig={"method": "FETCH"}))
    assert findings(stepwell.validate(text, "--json")) == [("error", *place(text, '"FETCH"'))]


def test_a_syntax_error_points_at_its_place(stepwell):
    text = '{\n  "triggers": [\n    { "resources": @ }\n  ]\n}\n'
    result = stepwell.validate(text, "--json")
    assert (result.code, findings(result)) == (2, [("error", *place(text, "@"))])


def test_columns_count_characters_and_crlf_counts_as_one_line_break(stepwell):
    step = {"description": "Höhe über Null", **post(method="FETCH")}
    text = "\n\n" + json.dumps(config(step), ensure_ascii=False)
    result = stepwell.validate(text.replace("\n", "\r\n"), "--json")
    assert findings(result) == [("error", *place(text, '"FETCH"'))]


@pytest.mark.parametrize("content", [b"", b"[]", b"null", b'{"triggers": [', bytes(range(256))])
def test_a_file_that_is_no_config_at_all_is_an_error(stepwell, content):
    result = stepwell.validate(content)
    assert result.code == 2
    assert result.stdout.startswith("error: ")


def test_every_file_is_checked_and_findings_name_theirs(stepwell):
    names = [
        stepwell.write("bad.json", config(on="asset.craete")),
        stepwell.write("good.json", config()),
        stepwell.write("worse.json", config(post(method="FETCH"))),
    ]
    result = stepwell("validate", *names, "--json")
    assert (result.code, [each["file"] for each in result.json]) == (2, ["bad.json", "worse.json"])


def test_a_file_that_does_not_exist_is_named(stepwell):
    result = stepwell("validate", "absent.json")
    assert result.code == 2
    assert "absent.json" in result.output


def test_a_config_may_be_350_kb_and_not_a_byte_more(stepwell):
    def sized(size):
        padding = size - len(text_of(config(post(description=""))))
        return text_of(config(post(description="x" * padding)))

    assert stepwell.validate(sized(SIZE_LIMIT)).code == 0
    result = stepwell.validate(sized(SIZE_LIMIT + 1))
    assert result.code == 2
    assert "350 KB" in result.stdout


def nested(depth):
    # The body's value sits inside six containers: root, triggers, trigger, steps, step, body.
    arrays = depth - 6
    return text_of(config(post(body={"a": "HERE"}))).replace('"HERE"', "[" * arrays + "]" * arrays)


def test_a_config_may_nest_64_deep(stepwell):
    assert stepwell.validate(nested(NESTING_LIMIT)).code == 0


@pytest.mark.parametrize("depth", [NESTING_LIMIT + 1, 100_000])
def test_deeper_nesting_is_an_error_that_states_the_limit(stepwell, depth):
    result = stepwell.validate(nested(depth), "--json")
    assert result.code == 2
    (finding,) = result.json
    assert str(NESTING_LIMIT) in wording(finding)


def test_validation_is_offline(stepwell, api, aws_endpoint):
    security = {"type": "ApiKey", "secretArn": "catalogue-key"}
    result = stepwell.validate(config(restConfig={"apiBase": api.url}, securityConfig=security))
    assert (result.code, api.lines, aws_endpoint.lines) == (0, [], [])


@pytest.fixture
def schema(stepwell):
    result = stepwell("schema")
    assert result.code == 0, result.output
    validator = jsonschema.validators.validator_for(result.json)
    validator.check_schema(result.json)
    return validator(result.json)


def test_the_schema_accepts_the_example_with_and_without_its_envelope(schema):
    example = json.loads(EXAMPLE.read_text())
    assert list(schema.iter_errors(example)) == []
    assert list(schema.iter_errors(example["connectorConfig"])) == []


@pytest.mark.parametrize("value", ['"craete"', '"FETCH"', '"shrug"', '"thrice"', '"sideways"'])
def test_the_schema_rejects_wrong_values(schema, value):
    assert not schema.is_valid(WRONG_VALUES[value])
