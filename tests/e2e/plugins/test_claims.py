"""The keywords by which a step type claims a part of the connector format."""

import contextlib
import json
import sqlite3

import pytest

from support.configs import output, post, rest
from support.jobs import deadline_config, job_trigger
from support.plugins import built, description_of, digest_of, stamp, with_description
from support.service import pick

TRIGGER_STEP, DEFAULT_REQUEST = "x-trigger-step", "x-default-request"
ON_CREATE = {"resources": ["asset"], "events": ["create"]}
JOB = {
    "deadlineConfig": deadline_config(templateAsset={"assetId": "bundle"}, securityConfig=None),
    "triggers": [job_trigger()],
}
LINKS = {"project": {"discover": {"path": "/sets"}, "validate": {"path": "/sets/${id}"}}}


def claiming(keywords, **step):
    """The `stamp` guest, with these at the root of its schema."""
    description = description_of(stamp())
    description["steps"][0] |= step
    description["steps"][0]["schema"] |= keywords
    return with_description(stamp(), description)


def built_in(name):
    return built(f"../built-in/{name}.wasm").read_bytes()


def before_keywords(name, keyword):
    """A built-in as release 0.1.0 described it."""
    description = description_of(built_in(name))
    del description["steps"][0]["schema"][keyword]
    return with_description(built_in(name), description)


def plugin(stepwell, component, name="plugin.wasm"):
    return "--plugin", stepwell.write(name, component)


def test_a_claimed_key_of_a_trigger_is_a_step_before_the_others(stepwell, api):
    block = {"output": output(("version", "asset.version"))}
    step = post(body={"version": "${asset.version}"})
    config = rest(api, triggers=[ON_CREATE | {"steps": [step], "stampStep": block}])
    result = stepwell.succeeds(config, *plugin(stepwell, claiming({TRIGGER_STEP: True})))
    assert pick(result.steps, "stepType") == ["stampStep", "rest"]
    assert api.only.json == {"version": "0.1.0"}


def test_without_the_claim_such_a_key_is_only_a_block(stepwell):
    config = {"triggers": [ON_CREATE | {"stampStep": {}}]}
    flags = plugin(stepwell, claiming({}, blocks=["stampStep"]))
    assert "a trigger needs `steps`" in stepwell.refuses(config, *flags)


def test_the_shared_settings_in_such_a_step_are_checked(stepwell):
    config = {"triggers": [ON_CREATE | {"stampStep": {"retryCount": -1}}]}
    flags = plugin(stepwell, claiming({TRIGGER_STEP: True}))
    assert "`retryCount` is too small" in stepwell.refuses(config, *flags)


def test_a_key_that_another_step_type_reads_cannot_be_claimed(stepwell, api):
    config = {"triggers": [ON_CREATE | {"restConfig": {"apiBase": api.url}, "steps": [post()]}]}
    flags = plugin(stepwell, claiming({TRIGGER_STEP: True}, type="restConfig"))
    assert pick(stepwell.succeeds(config, *flags).steps, "stepType") == ["rest"]


@pytest.mark.parametrize(
    ("keywords", "name", "message"),
    [
        ({TRIGGER_STEP: True}, "filter", "the key `filter` belongs to the host"),
        ({TRIGGER_STEP: True}, "output", "the key `output` belongs to the host"),
        ({DEFAULT_REQUEST: "yes"}, "stampStep", "`x-default-request` must be true or false"),
    ],
)
def test_a_claim_that_cannot_hold_is_refused(stepwell, keywords, name, message):
    result = stepwell("schema", *plugin(stepwell, claiming(keywords, type=name)))
    assert (result.code, message in result.stderr) == (2, True), result.output


def test_a_second_default_takes_only_the_requests_that_have_its_block(serve, stepwell, api):
    component = claiming({DEFAULT_REQUEST: True}, blocks=["stampConfig"])
    service = serve(*plugin(stepwell, component))
    stamped = {"project": {"discover": {"stampConfig": {}}}}
    service.install(
        plain=rest(api, post(), resources=LINKS), stamped=rest(api, post(), resources=stamped)
    )
    refusal = service.request("GET", "/v1/connectors/stamped/resources")
    assert ("one of its fields: version" in refusal.text, api.lines) == (True, []), refusal.text
    service.request("GET", "/v1/connectors/plain/resources")
    assert api.lines == ["GET /sets"]


def test_an_installed_built_in_from_before_the_keywords_keeps_its_claims(service, stepwell, api):
    for name, keyword in [("rest", DEFAULT_REQUEST), ("deadline", TRIGGER_STEP)]:
        file = stepwell.write("old.wasm", before_keywords(name, keyword))
        assert stepwell("plugin", "install", file, "--name", name).code == 0
    service.install(links=rest(api, post(), resources=LINKS), convert=JOB)
    service.request("GET", "/v1/connectors/links/resources")
    assert api.lines == ["GET /sets"]


@pytest.mark.sqlite
def test_a_run_that_is_pinned_to_such_built_ins_goes_on(prepare, stepwell, api, stamping):
    flags = [
        *plugin(stepwell, stamp()),
        *plugin(stepwell, before_keywords("rest", DEFAULT_REQUEST), "rest.wasm"),
        *plugin(stepwell, before_keywords("deadline", TRIGGER_STEP), "deadline.wasm"),
    ]
    service = prepare(*flags).start()
    tell = post(restConfig={"apiBase": api.url}, body={"url": "${invocation.callbackUrl}"})
    config = stamping(tell, pause=True) | {"restConfig": {"apiBase": api.url}, "resources": LINKS}
    service.install(stamper=JOB | config | {"triggers": config["triggers"] + JOB["triggers"]})
    asset = service.create()
    service.wait_until_paused("stamper")
    callback = api.only.json["url"].removeprefix(service.url)
    service.kill()

    # That release's sets hold no built-in that has the keywords.
    todays = {digest_of(built_in(name)).removeprefix("sha256:") for name in ("rest", "deadline")}
    with contextlib.closing(sqlite3.connect(service.data / "stepwell.db")) as database, database:
        ((digests,),) = database.execute("SELECT digests FROM plugin_sets")
        assert todays < set(json.loads(digests))
        older = [digest for digest in json.loads(digests) if digest not in todays]
        database.execute("UPDATE plugin_sets SET digests = ?", [json.dumps(older)])

    service = prepare(*plugin(stepwell, stamp())).start()
    assert service.request("POST", callback, {}).ok
    service.settle()
    assert service.get(asset)["metadataAttributes"] == {"version": "0.1.0"}
