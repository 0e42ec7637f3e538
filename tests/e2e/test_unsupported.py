"""Each feature that docs/compatibility.md marks No is refused by name."""

import pytest

from support.configs import get, trigger

API = {"restConfig": {"apiBase": "https://catalogue.example"}}
DISCOVER = {"path": "/sets", "responseListField": "sets", "labelField": "title"}


def discovering(owner="project", **fields):
    return API | {"resources": {owner: {"discover": DISCOVER | fields}}}


def test_the_config_that_the_others_change_is_valid(stepwell):
    result = stepwell.validate(discovering())
    assert result.code == 0, result.output


@pytest.mark.parametrize(
    ("name", "config"),
    [
        ("rawResponse", discovering(rawResponse=True)),
        ("responseFormat", discovering(responseFormat="binary")),
        ("encodedQueryParam", discovering(encodedQueryParam={"name": "query"})),
        ("async", discovering(**{"async": {"pollPath": "/status"}})),
        ("params", discovering(path="/sets/${params.kind}")),
        ("layers", discovering("layers")),
        ("source", API | {"triggers": [trigger(get(), applyTo={"source": "$temp.items"})]}),
    ],
)
def test_it_is_an_error_that_names_the_feature(stepwell, name, config):
    result = stepwell.validate(config, "--json")
    said = [
        f"{each['message']} {each['help']}" for each in result.json if each["severity"] == "error"
    ]
    assert result.code == 2
    assert any(f"`{name}`" in text and "not supported" in text for text in said), said
