"""Installing, upgrading, limiting and removing plugins in a running service."""

import pytest
import yaml

from support.configs import connector, post
from support.plugins import built, digest_of, patched, stamp, without_description
from support.service import document, pick

pytestmark = pytest.mark.any_database


def version_of(service):
    """What the plugin writes on a new asset."""
    asset = service.create()
    service.settle()
    return service.get(asset)["metadataAttributes"].get("version")


def test_a_plugin_is_used_at_once_and_after_a_crash(service, stepwell, install, stamping):
    assert (
        install().stdout == f"installed: stamp 0.1.0 {digest_of(stamp())}\nstep types: stampStep\n"
    )
    assert install().stdout.startswith("unchanged")
    service.install(stamper=stamping())
    assert version_of(service) == "0.1.0"
    service.crash_and_restart()
    assert version_of(service) == "0.1.0"
    origins = dict(pick(stepwell("plugin", "list", "--json").json, "pluginName", "origin"))
    assert (origins["stamp"], origins["rest"]) == ("installed", "builtIn")
    assert "stamp 0.1.0 installed" in " ".join(stepwell("plugin", "list").stdout.split())


@pytest.mark.parametrize("restarts", [False, True])
@pytest.mark.postgres
def test_a_run_in_flight_finishes_on_its_old_version(service, api, install, stamping, restarts):
    install()
    tell = post(restConfig={"apiBase": api.url}, body={"url": "${invocation.callbackUrl}"})
    service.install(stamper=stamping(tell, pause=True))
    old = service.create("old")
    service.wait_until_paused("stamper")
    install(version="0.2.0")
    before = service.url
    if restarts:
        service.crash_and_restart()
    new = service.create("new")
    service.wait_for("stamper", "WAITING", 2)
    for request in api.requests:
        assert service.request("POST", request.json["url"].removeprefix(before), {}).ok
    service.settle()
    assert [service.get(each)["metadataAttributes"]["version"] for each in (old, new)] == [
        "0.1.0",
        "0.2.0",
    ]


def test_rolling_back_keeps_the_limits_and_can_name_a_version(service, stepwell, install, stamping):
    for version in ["0.1.0", "0.2.0", "0.3.0"]:
        install(version=version)
    service.install(stamper=stamping())
    assert stepwell("plugin", "limit", "stamp", "--memory-mb", 64).code == 0
    by_digest = digest_of(stamp("0.3.0"))[:15]
    for flags, version in [
        ([], "0.2.0"),
        (["--to", "0.1.0"], "0.1.0"),
        (["--to", by_digest], "0.3.0"),
    ]:
        plugin = stepwell("plugin", "rollback", "stamp", *flags, "--json").json
        assert (version_of(service), plugin["limits"]) == (version, {"memoryMb": 64})
    assert pick(plugin["history"], "version") == [
        "0.3.0",
        "0.1.0",
        "0.2.0",
        "0.3.0",
        "0.2.0",
        "0.1.0",
    ]
    assert digest_of(stamp("0.2.0")) in stepwell("plugin", "inspect", "stamp").stdout
    refused = stepwell("plugin", "rollback", "stamp", "--to", "9.9.9")
    assert (refused.code, "has no earlier version `9.9.9`" in refused.stderr) == (2, True)


@pytest.mark.postgres
def test_each_rollback_goes_further_back_until_there_is_nothing_earlier(service, stepwell, install):
    def roll_back():
        result = stepwell("plugin", "rollback", "stamp", "--json")
        return result.json["component"]["version"] if result.code == 0 else result.stderr

    for version in ["0.1.0", "0.2.0", "0.3.0"]:
        install(version=version)
    assert [roll_back(), roll_back()] == ["0.2.0", "0.1.0"]
    assert "has no earlier version" in roll_back()
    for version in ["0.2.0", "0.1.0"]:
        install(version=version)
    assert roll_back() == "0.2.0"


def test_a_plugins_own_limit_holds_and_a_raised_one_reaches_a_retry(
    service, stepwell, install, stamping
):
    install("--memory-mb", 16)
    service.install(stamper=stamping(takes=300))
    asset = service.create()
    (failed,) = service.settle()
    assert (failed["error"]["code"], "16 MiB" in failed["error"]["message"]) == (
        "MemoryLimit",
        True,
    )
    assert install("--json", version="0.2.0").json["limits"] == {"memoryMb": 16}
    stepwell("plugin", "limit", "stamp", "--memory-mb", 400)
    service.retry(failed)
    assert pick(service.settle(), "status") == ["SUCCEEDED"]
    assert "version" in service.get(asset)["metadataAttributes"]


def test_a_built_in_can_be_limited_alone(service, stepwell, api):
    s3 = {"s3Config": {"bucketName": "archive", "objectKey": "a.json"}}
    service.install(calling=connector(post(restConfig={"apiBase": api.url})), storing=connector(s3))
    assert (
        stepwell("plugin", "limit", "rest", "--host-calls", 1).stdout == 'limits: {"hostCalls":1}\n'
    )
    service.create()
    assert service.settle("calling")[0]["error"]["code"] == "HostCallLimit"
    assert pick(service.settle("storing"), "status") == ["SUCCEEDED"]
    assert stepwell("plugin", "limit", "rest", "--reset").stdout == "limits: {}\n"
    service.create()
    assert service.settle("calling")[1]["status"] == "SUCCEEDED"


def test_a_change_that_would_break_a_connector_is_refused(service, stepwell, install, stamping):
    install()
    service.install(stamper=stamping())
    assert (
        "the connector `stamper` would no longer be valid"
        in install(step_type="brandStep", code=2).stderr
    )
    assert "in use by the connector `stamper`" in stepwell("delete", "plugin", "stamp").stderr
    assert version_of(service) == "0.1.0"
    service.install(
        stamper=connector({"stepType": "wait", "wait": {"externalCompletion": {"successWhen": {}}}})
    )
    assert stepwell("delete", "plugin", "stamp").code == 0
    service.refuses(
        "Invalid",
        "POST",
        "/v1/apply",
        {"documents": [document("connector", "again", **stamping())]},
    )


def test_a_step_type_cannot_be_taken_by_accident(service, stepwell, install):
    install()
    assert "belongs to the plugin `stamp`" in install("--name", "other", code=2).stderr
    rest = built("../built-in/rest.wasm")
    assert "pass --name rest" in stepwell("plugin", "install", rest).stderr
    assert (
        "belongs to the plugin `rest`"
        in stepwell("plugin", "install", rest, "--name", "mine").stderr
    )
    assert (
        stepwell("plugin", "install", rest, "--name", "rest", "--json").json["origin"]
        == "installed"
    )


def test_one_file_brings_a_plugin_and_the_connector_that_uses_it(service, stepwell, stamping):
    stepwell.write("deploy/plugins/stamp.wasm", stamp())
    plugin = document("plugin", "stamp", file="plugins/stamp.wasm", limits={"cpuSeconds": 2})
    stepwell.write(
        "deploy/all.yaml",
        yaml.safe_dump_all([document("connector", "stamper", **stamping()), plugin]),
    )

    def apply(*flags):
        return pick(stepwell("apply", *flags, "--json").json, "result")

    assert stepwell("validate", "deploy/all.yaml").stdout == "deploy/all.yaml: ok\n"
    assert apply("deploy/all.yaml", "--dry-run") == ["created"] * 2
    service.refuses("NotFound", "GET", "/v1/plugins/stamp")
    assert [apply("deploy/all.yaml") for _ in range(2)] == [["created"] * 2, ["unchanged"] * 2]
    exported = stepwell("query", "--export").stdout
    assert digest_of(stamp()) in exported
    assert apply(stepwell.write("exported.yaml", exported)) == ["unchanged"] * 2


@pytest.mark.parametrize(
    ("spec", "words"),
    [
        ({}, "there is no plugin `stamp` yet"),
        ({"file": "absent.wasm"}, "cannot be read"),
        ({"file": "stamp.wasm", "digest": digest_of(b"")}, "has the digest"),
        ({"file": "stamp.wasm", "oci": "registry.example/a"}, "comes from one place"),
        ({"digest": digest_of(b"")}, "no component with that digest"),
        ({"digest": "md5:1"}, "64 hex digits"),
        ({"url": "https://plugins.example/a.wasm"}, "must be pinned"),
        ({"url": "http://plugins.example/a.wasm", "digest": digest_of(b"")}, "must be HTTPS"),
        ({"oci": "registry.example/a:1"}, "must be pinned"),
        ({"oci": "stamp"}, "not an OCI reference"),
        ({"file": "stamp.wasm", "limits": {"memoryMb": 0}}, "too small"),
    ],
)
def test_a_wrong_document_is_shown_at_its_line_and_applies_nothing(service, stepwell, spec, words):
    stepwell.write("stamp.wasm", stamp())
    documents = [document("project", "harbour"), document("plugin", "stamp", **spec)]
    result = stepwell("apply", stepwell.write("all.yaml", yaml.safe_dump_all(documents)))
    assert (result.code, words in result.stderr, "all.yaml:" in result.stderr) == (2, True, True), (
        result.output
    )
    assert service.items("/v1/resources") == []


def test_only_a_sound_component_is_taken(service, install, component_cache):
    install()
    compiled = next(component_cache.glob("compiled/*.code")).read_bytes()
    bare = without_description(stamp())
    for content, words in [
        (compiled, "native code"),
        (b"", "not WebAssembly"),
        (bare[: len(bare) // 2], "cut short"),
        (bare[:20000] + b"\xff" * 64 + bare[20064:], "cannot be compiled"),
        (patched(bare, b"@1.1.0", b"@2.0.0"), "version 2.0.0"),
        (patched(stamp(), b'"boolean"', b'"boolear"'), "schema of `stampStep` is broken"),
    ]:
        assert words in service.refuses("Invalid", "POST", "/v1/components", content)["message"]


def test_a_file_past_the_limit_is_refused_before_it_is_sent(service, stepwell):
    with (stepwell.folder / "huge.wasm").open("wb") as file:
        file.truncate(129 << 20)
    result = stepwell("plugin", "install", "huge.wasm")
    assert (result.code, "128 MiB" in result.stderr) == (2, True)
