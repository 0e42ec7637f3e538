"""What `stepwell validate` says about jobs, waits and fan-outs."""

import pytest

from support.configs import connector, output, post, trigger
from support.jobs import deadline_config, job_trigger
from support.waits import READY, await_callback, await_output, poll, wait

ASSET, PROJECT = "asset-" + "a" * 32, "project-" + "b" * 32
SIMPLE = {"templateAssetId": ASSET, "templateProjectId": PROJECT}
NEW = {"assetTemplateIds": ["tiles"], "templateId": "tiles", "name": "n", "idempotencyKey": "k"}
BY_HASH = {"responseField": "sha", "resourceField": "file.hash"}


def job(on=None, **settings):
    config = deadline_config(**{"templateAsset": {"assetId": ASSET}} | settings)
    return {"deadlineConfig": config, "triggers": [on or job_trigger()]}


def steps(*given, **options):
    return connector(*given, restConfig={"apiBase": "https://catalogue.example"}, **options)


def spread(on="asset.create", **fields):
    return steps(triggers=[trigger(post(), on=on, applyTo={"resource": "file", **fields})])


def correlated(**correlate):
    routing = output(("done[*]", "file.id"))
    routing["metadataAttributes"]["fieldMappings"][0]["correlate"] = correlate
    return steps(post(output=routing))


SOUND = {
    "template asset": job(additionalAssets=[{"assetId": ASSET, "projectId": PROJECT}]),
    "simple mode": job(templateAsset=None, **SIMPLE),
    "waits": steps(
        wait(poll=poll()), await_callback(), await_output({"files": [{"uri": "s3://b/k"}]})
    ),
    "fan-out": spread(scope="all", batchSize=500, concurrency=16, circuitBreakerThreshold=2),
    "correlate": correlated(**BY_HASH),
    "assets": steps(post(output={"assets": [NEW]})),
}

WRONG = {
    "both modes": (job(**SIMPLE), "templateAsset"),
    "neither mode": (job(templateAsset=None), "templateAsset"),
    "half of simple mode": (job(templateAsset=None, templateAssetId=ASSET), "templateProjectId"),
    "no farm": (job(farmId=None), "farmId"),
    "no queue": (job(queueId=None), "queueId"),
    "bad farm": (job(farmId="farm-1"), "farm"),
    "no template": (job(job_trigger() | {"deadlineJob": {}}), "template"),
    "both sources": (
        steps(wait(poll=poll(), externalCompletion={"successWhen": READY})),
        "externalCompletion",
    ),
    "neither source": (steps(wait()), "externalCompletion"),
    "no path": (steps(wait(poll={"successWhen": READY})), "path"),
    "no pattern": (steps(wait(poll={"path": "/status"})), "successWhen"),
    "no callback pattern": (steps(wait(externalCompletion={})), "successWhen"),
    "no time": (steps(wait(0, poll=poll())), "timeoutSeconds"),
    "no uri": (steps(await_output(output(("a", "asset.a")))), "uri"),
    "assets of a file": (steps(post(output={"assets": [NEW]}), on="file.upload"), "assets"),
    "no templates": (
        steps(post(output={"assets": [{"filter": {"pathRegex": "a"}}]})),
        "assetTemplateIds",
    ),
    "fan-out of a file": (spread("file.upload"), "applyTo"),
    "fan-out over assets": (spread(resource="asset"), "derivedFile"),
    "too many at once": (spread(concurrency=17), "16"),
    "empty batches": (spread(batchSize=0), "batchSize"),
    "correlate by size": (correlated(**BY_HASH | {"resourceField": "file.size"}), "file.hash"),
}


@pytest.mark.parametrize("name", SOUND)
def test_a_sound_config_has_no_findings(stepwell, name):
    result = stepwell.validate(SOUND[name], "--json")
    assert (result.code, result.json) == (0, [])


@pytest.mark.parametrize("name", WRONG)
def test_a_wrong_config_is_an_error_that_names_the_field(stepwell, name):
    config, word = WRONG[name]
    result = stepwell.validate(config, "--json")
    assert result.code == 2, result.output
    errors = [finding for finding in result.json if finding["severity"] == "error"]
    assert any(word in str(list(error.values())) for error in errors), errors
