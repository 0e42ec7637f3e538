"""Each feature that docs/compatibility.md marks No is refused by name."""

from support.configs import get, trigger


def test_it_is_an_error_that_names_the_feature(stepwell):
    config = {
        "restConfig": {"apiBase": "https://catalogue.example"},
        "triggers": [trigger(get(), applyTo={"source": "$temp.items"})],
    }
    result = stepwell.validate(config, "--json")
    said = [each["message"] for each in result.json if each["severity"] == "error"]
    assert result.code == 2
    assert any("`source`" in text and "not supported" in text for text in said), said
