"""Validates each config on AWS's Deadline Cloud page, and runs its walkthrough."""

import json
import re

import pytest

from support import REPOSITORY
from support.aws import DERIVE_ROLE, signature_of
from support.configs import assume
from support.deadline import FARM, QUEUE, Deadline
from support.jobs import Site, as_yaml, deadline_config, deriver, job_trigger, relay_heads, template
from support.reference import fill, pages
from support.service import pick

ASSET = "asset-" + "a" * 32


def configs():
    """The page has each on one line: a whole connector, or one of its keys."""
    start = r'(?:\{ )?"(?:deadlineConfig|deadlineJob|triggers)": '
    return re.findall(rf"^{start}.*$", pages()["deadline-cloud"], re.MULTILINE)


def filled(text, asset=ASSET):
    return fill(text, FARM_ID=FARM, QUEUE_ID=QUEUE, TEMPLATE_ASSET_ID=asset)


def completed(text):
    """Gives a fragment the least that makes it a connector."""
    text = filled(text).replace('{ "..." }', json.dumps(assume(DERIVE_ROLE)))
    given = json.loads(text if text.startswith("{") else f"{{{text}}}")
    if "deadlineJob" in given:
        given = {"triggers": [job_trigger() | given]}
    settings = deadline_config(templateAsset={"assetId": ASSET}, pollIntervalSeconds=None)
    return {"deadlineConfig": settings, "triggers": [job_trigger()]} | given


@pytest.fixture
def site(stepwell, prepare, moto, aws, bucket):
    relay_heads(aws.endpoint, moto)
    with Deadline(bucket, stepwell.folder) as farm:
        stepwell.env["AWS_ENDPOINT_URL_DEADLINE"] = farm.url
        yield Site(prepare().start(), farm)
    assert farm.refusals == []


def test_every_config_is_valid_without_a_warning(stepwell):
    assert len(configs()) == 8
    for text in configs():
        result = stepwell.validate(deriver(completed(text)), "--json")
        assert (result.code, result.json) == (0, []), text


def test_the_walkthrough_converts_a_geotiff(site, stepwell, aws):
    # The page gives its script only in outline, so the bundle is ours, with the page's parameters.
    script = (
        'python {{Param.BundlePath}}/make_cog.py "{{Param.InputFile}}" {{Param.WorkspacePath}}'
        " --codec {{Param.Compression}}"
    )
    bundle = {
        "template.yaml": as_yaml(template(script, OverviewLevels="STRING", Compression="STRING")),
        "make_cog.py": (REPOSITORY / "examples/cog/job/make_cog.py").read_bytes(),
    }
    (text,) = (text for text in configs() if text.startswith("{"))
    config = filled(text, site.upload_bundle(bundle))
    site.service.install(convert=deriver(json.loads(config)))
    source = stepwell.folder / "dune.tif"
    plain = site.farm.work("write_geotiff", path=source)
    site.asset = site.service.create(files={"dune.tif": source.read_bytes(), "notes.txt": b"no"})

    job = site.job()
    assert (job.value("OverviewLevels"), job.value("Compression")) == ("2,4,8,16,32", "deflate")
    assert job.run(), job.log
    derived = site.succeeded()["derivedFiles"]
    assert pick(derived, "name", "derivedFrom") == [("dune.cog.tif", "dune.tif")]
    source.write_bytes(site.service.download(derived[0]["contentUrl"]))
    image = site.farm.work("describe_image", path=source)
    assert (image["layout"], image["picture"]) == ("COG", plain["picture"])
    keys = {each.credentials.access_key for each in aws.sessions() if f'"{each.role}"' in config}
    assert {signature_of(call)["access_key"] for call in site.farm.requests} <= keys
    assert len(site.farm.jobs) == 1
