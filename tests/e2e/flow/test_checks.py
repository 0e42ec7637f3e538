"""What `validate` and the JSON Schema make of flow."""

import json

import jsonschema
import pytest

from support import REPOSITORY
from support.configs import connector, mappings, post, trigger

REST = {"restConfig": {"apiBase": "https://catalogue.example"}}
VERIFY = {"type": "standard", "secretArn": "stepwell:key"}
LISTS = post(responseFieldMapping=mappings(("data", "$temp.parts")))


def steps(*more, **settings):
    return connector(LISTS, *more, **REST, **settings)


def loop(*inner, **fields):
    return {"forEach": {"items": "$temp.parts", **fields}, "steps": list(inner or [post()])}


def started_by(*inner, **start):
    return REST | {"triggers": [{**start, "steps": list(inner or [post()])}]}


@pytest.mark.parametrize(
    ("wrong", "fix", "config"),
    [
        ('"whn"', "when", steps(post(whn={"asset.assetName": "a"}))),
        ('"foreach"', "forEach", steps({"foreach": {"items": "$temp.parts"}, "steps": [post()]})),
        ('"concurency"', "concurrency", steps(loop(concurency=2))),
        ('"$gtee"', "$gte", steps(post(when={"asset.depth": {"$gtee": 2}}))),
        ('"$nor"', "$not", steps(post(when={"$nor": [{"asset.depth": 2}]}))),
        ('"aset.depth"', "asset", steps(post(when={"aset.depth": 2}))),
        ('"$temp.part"', "`parts`", steps(post(when={"$temp.part": 2}))),
        ('"$temp.prats"', "`parts`", steps(loop(items="$temp.prats"))),
        ("${item.id}", "forEach", steps(post("/${item.id}"))),
        ("${itemindex}", "itemIndex", steps(loop(post("/${itemindex}")))),
        ("${failure.code}", "onFailure", steps(post("/${failure.code}"))),
        ("${failure.mesage}", "message", steps(onFailure=[post("/${failure.mesage}")])),
        ('"onFailur"', "onFailure", steps(onFailur=[post()])),
        ('"ratelimit"', "rateLimit", steps(ratelimit={"requests": 1})),
        ('"perSecond"', "perSeconds", steps(rateLimit={"requests": 1, "perSecond": 2})),
        ('"maxSecond"', "maxSeconds", steps(retry={"maxSecond": 2})),
        ('"hlod"', "hold", steps(ordering="hlod")),
        ('"0 25 * * *"', "hour", started_by(schedule={"cron": "0 25 * * *"})),
        ('"0 0 30 2 *"', "month", started_by(schedule={"cron": "0 0 30 2 *"})),
        ('"timezone"', "timeZone", started_by(schedule={"cron": "0 2 * * *", "timezone": "UTC"})),
        (
            '"Europe/Berlinn"',
            "Europe/Berlin",
            started_by(schedule={"cron": "0 2 * * *", "timeZone": "Europe/Berlinn"}),
        ),
        ('"strpe"', "stripe", started_by(webhook={"verify": VERIFY | {"type": "strpe"}})),
        ('"idheader"', "idHeader", started_by(webhook={"verify": VERIFY, "idheader": "X"})),
        (
            "${webhook.bdy.id}",
            "body",
            started_by(post("/${webhook.bdy.id}"), webhook={"verify": VERIFY}),
        ),
        (
            '"externalID"',
            "externalId",
            started_by(webhook={"verify": VERIFY}, bind={"project": "p", "externalID": "x"}),
        ),
    ],
)
def test_a_mistake_is_an_error_at_its_place_with_its_fix(stepwell, wrong, fix, config):
    text = json.dumps(config, indent=2)
    (line,) = [number for number, each in enumerate(text.split("\n"), 1) if wrong in each]
    result = stepwell.validate(text, "--json")
    errors = [each for each in result.json if (each["severity"], each["line"]) == ("error", line)]
    assert result.code == 2, result.output
    assert any(fix in each["message"] + each["help"] for each in errors), result.output


def test_an_asset_that_no_bind_gives_gets_a_warning(stepwell):
    step, schedule = post("/${asset.assetName}"), {"everySeconds": 60}
    (warning,) = stepwell.validate(started_by(step, schedule=schedule), "--json").json
    assert "`bind`" in warning["help"]
    bound = started_by(step, schedule=schedule, bind={"project": "harbour", "asset": "pier-4"})
    assert stepwell.validate(bound, "--json").json == []


def nested(depth):
    return loop(nested(depth - 1)) if depth else post()


@pytest.mark.parametrize(
    ("config", "code"),
    [
        (steps(nested(4)), 0),
        (steps(nested(5)), 2),
        (steps(loop(loop(concurrency=8), concurrency=8)), 0),
        (steps(loop(loop(concurrency=9), concurrency=8)), 2),
        (steps(retry={"maxSeconds": 30 * 86400}), 0),
        (steps(retry={"maxSeconds": 30 * 86400 + 1}), 2),
    ],
)
def test_limits(stepwell, config, code):
    result = stepwell.validate(config)
    assert result.code == code, result.output


def test_the_json_schema_takes_the_recipes_and_refuses_a_wrong_value(stepwell):
    validator = jsonschema.Draft202012Validator(stepwell("schema").json)
    for name in ("stac-upsert", "alert-on-failure"):
        validator.validate(json.loads((REPOSITORY / f"examples/{name}/connector.json").read_text()))
    validator.validate(started_by(schedule={"everySeconds": 60}, bind={"project": "harbour"}))
    validator.validate(steps(loop(collect="$temp.all")))
    for wrong in [
        steps(loop(concurrency=0)),
        steps(rateLimit={"perSeconds": 1}),
        started_by(webhook={"verify": VERIFY | {"type": "none"}}),
        REST | {"triggers": [trigger(post(), onFailure={})]},
    ]:
        assert not validator.is_valid(wrong), wrong
