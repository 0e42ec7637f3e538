"""The packages, `stepwell init` and `stepwell doctor`."""

import gzip
import json
import os
import re
import subprocess
from pathlib import Path

import pytest

from support.aws import ACCOUNT
from support.configs import assume, connector, post, rest
from support.processes import LOOPBACK, free_ports, run_to_end
from support.receiver import Reply
from support.service import document, pick

pytestmark = pytest.mark.any_database

ROOT = Path(__file__).resolve().parents[2]


@pytest.fixture(scope="module")
def unpacked(binary, tmp_path_factory):
    """The folders that the archive and the Debian package unpack to."""
    folder = tmp_path_factory.mktemp("packages")
    run_to_end([ROOT / "scripts/package", binary, folder], env=os.environ | {"COMPRESSION": "1"})
    (archive,), (package,) = folder.glob("*.tar.gz"), folder.glob("*.deb")
    run_to_end(["tar", "xf", archive], cwd=folder)
    run_to_end(["dpkg-deb", "--raw-extract", package, "root"], cwd=folder)
    return folder / archive.name.removesuffix(".tar.gz"), folder / "root"


def test_the_archive_follows_the_starters_readme_outside_the_checkout(unpacked, stepwell):
    stepwell.binary = unpacked[0] / "bin/stepwell"
    assert stepwell("init", "first").code == 0
    blocks = re.findall(r"```sh\n(.*?)```", (stepwell.folder / "first/README.md").read_text(), re.S)
    wait = "until stepwell invocation list | grep -q SUCCEEDED; do sleep 0.1; done"
    script = "\n".join(["trap 'kill $!' EXIT", *blocks, wait])
    address = f"{LOOPBACK}:{free_ports(1)[0]}"
    env = {"STEPWELL_LISTEN": address, "STEPWELL_URL": f"http://{address}"}
    env["PATH"] = f"{stepwell.binary.parent}:{os.defpath}"
    done = subprocess.run(
        ["timeout", "120", "bash", "-ec", script],
        cwd=stepwell.folder / "first",
        env=stepwell.env | env,
        capture_output=True,
        text=True,
    )
    assert (done.returncode, "ok      the database" in done.stdout) == (0, True), done.stderr
    described = stepwell.folder / "first/buckets/catalogue/pier-4/deck.xyz.json"
    assert json.loads(described.read_text()) == {"site": "pier-4", "bytes": 52}


def test_the_debian_package_has_a_unit_that_starts_and_a_page_for_each_command(
    unpacked, prepare, stepwell
):
    root = unpacked[1]
    unit = (root / "lib/systemd/system/stepwell.service").read_text()
    program, _, *flags = (
        re.search(r"ExecStart=(.*) \$STEPWELL_FLAGS", unit)[1].replace(" /", f" {root}/").split()
    )
    stepwell.binary = root / program.lstrip("/")
    prepare(*flags[2:], data=Path(flags[1])).start().stop()
    assert (root / "var/lib/stepwell/stepwell.db").exists()
    commands = re.findall(r"^  ([a-z]+) ", stepwell("--help").stdout.split("Options:")[0], re.M)
    pages = {path.name: path for path in (root / "usr/share/man/man1").iterdir()}
    assert {f"stepwell-{name}.1.gz" for name in commands} - set(pages) == {"stepwell-help.1.gz"}
    assert rb"\-\-kafka" in gzip.decompress(pages["stepwell-serve.1.gz"].read_bytes())
    run_to_end(["bash", "-n", root / "usr/share/bash-completion/completions/stepwell"])
    assert (root / "DEBIAN/conffiles").read_text() == "/etc/default/stepwell\n"


def test_init_replaces_nothing(stepwell):
    stepwell.write("resources.yaml", "mine")
    result = stepwell("init")
    assert (result.code, "resources.yaml is there already" in result.stderr) == (2, True)
    assert [path.name for path in stepwell.folder.iterdir()] == ["resources.yaml"]


def test_doctor_reads_the_secrets_of_webhooks_and_of_tls(service, stepwell, api):
    webhook = {"verify": {"type": "token", "secretArn": "stepwell:hook-key"}}
    step = post(securityConfig={"tls": {"caSecretArn": "stepwell:company-ca"}})
    service.install(vendor=rest(api, triggers=[{"webhook": webhook, "steps": [step]}]))
    failed = [each["subject"] for each in stepwell("doctor", "--json").json if each["problem"]]
    assert sorted(failed) == ["the secret stepwell:company-ca", "the secret stepwell:hook-key"]


def test_doctor_tries_credentials_and_destinations_and_sends_nothing(
    serve, stepwell, api, other_api, aws, aws_endpoint
):
    service, role = serve(), f"arn:aws:iam::{ACCOUNT}:role/SpatialDataManagementContentPublisher-a"
    with_key = {"securityConfig": {"type": "ApiKey", "secretArn": "stepwell:key"}}
    to_s3 = {"stepType": "s3PutObject", "bucketName": "lake", "objectKey": "a"}
    service.apply(document("secret", "key", value_literal="v4lue-of-the-key"))
    service.install(
        healthy=rest(api, post(), restConfig=with_key),
        in_aws=connector(to_s3 | {"securityConfig": assume(role)}),
    )
    result = stepwell("doctor", "--json")
    assert (result.code, set(pick(result.json, "problem"))) == (0, {None})
    users = dict(pick(result.json, "subject", "usedBy"))
    assert (
        users[f"the destination {api.address}"] == users["the secret stepwell:key"] == ["healthy"]
    )
    assert (users[f"the role {role}"], users["the content store"]) == (["in_aws"], [])

    lacks_key = {"securityConfig": {"type": "ApiKey", "secretArn": "stepwell:absent"}}
    service.install(barred=rest(other_api, post(), restConfig=lacks_key))
    aws_endpoint.default = Reply(403, "<Error><Code>AccessDenied</Code></Error>")
    failed = {
        subject: problem
        for subject, problem in pick(stepwell("doctor", "--json").json, "subject", "problem")
        if problem
    }
    assert set(failed) == {
        f"the destination {other_api.address}",
        "the secret stepwell:absent",
        f"the role {role}",
    }
    result = stepwell("doctor")
    assert (result.code, f"pass --allow-host {other_api.address}" in result.stdout) == (1, True)
    assert ("v4lue" in result.output, api.requests, other_api.requests) == (False, [], [])
