"""Installing from an HTTPS server and from a real OCI registry."""

import json

import pytest

from support import registry
from support.plugins import digest_of, stamp
from support.receiver import Receiver, Reply
from support.service import document, pick

pytestmark = pytest.mark.any_database


@pytest.fixture
def serve_allowing(stepwell, serve, tls):
    def start(*addresses):
        stepwell.allowed += addresses
        return serve(env={"SSL_CERT_FILE": "ca.pem"})

    return start


@pytest.fixture
def site(stepwell, tls):
    with Receiver(Reply(body=stamp())).use_tls(stepwell.folder) as server:
        yield server


@pytest.fixture
def mirror(stepwell, tls):
    with Receiver(Reply(body=stamp())).use_tls(stepwell.folder) as server:
        yield server


@pytest.fixture
def fetch(stepwell):
    def run(source, *flags, code=0):
        result = stepwell("plugin", "install", source, *flags)
        assert result.code == code, result.output
        return result.output

    return run


def test_a_url_is_fetched_once_and_its_signature_is_not_kept(serve_allowing, stepwell, site):
    service = serve_allowing(site.address)
    plugin = document(
        "plugin", "stamp", url=f"{site.url}/stamp.wasm?sig=s3cr3t", digest=digest_of(stamp())
    )
    assert [pick(service.apply(plugin)["results"], "result") for _ in range(2)] == [
        ["created"],
        ["unchanged"],
    ]
    assert site.lines == ["GET /stamp.wasm?sig=s3cr3t"]
    assert "s3cr3t" not in stepwell("query").stdout + service.log


def test_other_bytes_than_the_pinned_ones_are_refused(serve_allowing, site, fetch):
    service = serve_allowing(site.address)
    assert "--digest" in fetch(site.url, code=2)
    assert f"has the digest {digest_of(stamp())}" in fetch(
        site.url, "--digest", digest_of(b""), code=2
    )
    service.refuses("NotFound", "GET", "/v1/plugins/stamp")


def test_a_redirect_is_followed_without_the_secret(serve_allowing, site, mirror):
    service = serve_allowing(site.address, mirror.address)
    site.script(Reply(302, headers={"Location": f"{mirror.url}/blob"}))
    plugin = document("plugin", "stamp", url=site.url, digest=digest_of(stamp()), secret="releases")
    service.apply(plugin, document("secret", "releases", value_literal="t0ken\n"))
    assert site.header_values("Authorization") + mirror.header_values("Authorization") == [
        "Bearer t0ken",
        None,
    ]


def test_each_hop_is_held_to_https_and_to_the_address_rules(
    serve_allowing, site, mirror, api, fetch
):
    serve_allowing(site.address)
    for location, words in [
        (mirror.url, "--allow-host"),
        (api.url, "is not HTTPS"),
        ("/again", "redirects"),
    ]:
        site.default = Reply(302, headers={"Location": location})
        assert words in fetch(site.url, "--digest", digest_of(stamp()), code=2)
    assert (mirror.lines, api.lines) == ([], [])


def test_a_registry_with_tokens_serves_a_pinned_manifest_or_a_pinned_tag(
    serve_allowing, stepwell, fetch
):
    first = registry.push(stepwell.folder, stamp(), "stable")
    registry.push(stepwell.folder, stamp("0.2.0"), "stable")
    with registry.with_tokens(stepwell.folder) as (address, tokens):
        service, name = serve_allowing(address, tokens.address), f"{address}/{registry.REPOSITORY}"
        plugin = document("plugin", "stamp", oci=f"{name}@{first}")
        assert [pick(service.apply(plugin)["results"], "result") for _ in range(2)] == [
            ["created"],
            ["unchanged"],
        ]
        assert service.get("/v1/plugins/stamp")["component"]["version"] == "0.1.0"
        assert dict(tokens.only.query)["scope"] == f"repository:{registry.REPOSITORY}:pull"
        assert "must be pinned" in fetch(f"{name}:stable", code=2)
        assert "has the digest" in fetch(f"{name}:stable", "--digest", digest_of(stamp()), code=2)
        assert "updated: stamp 0.2.0" in fetch(
            f"oci://{name}:stable", "--digest", digest_of(stamp("0.2.0"))
        )
        assert "404" in fetch(f"{name}@{digest_of(b'')}", code=2)


def test_a_registry_with_a_password_needs_the_secret(serve_allowing, stepwell, fetch):
    manifest = registry.push(stepwell.folder, stamp(), "1")
    with registry.with_password(stepwell.folder) as address:
        service, reference = serve_allowing(address), f"{address}/{registry.REPOSITORY}@{manifest}"
        assert "name a `secret`" in fetch(reference, code=2)
        service.apply(document("secret", "login", value_literal=json.dumps(registry.LOGIN)))
        assert "installed: stamp 0.1.0" in fetch(reference, "--secret", "login")
    assert registry.LOGIN["password"] not in stepwell("query").stdout + service.log


def test_a_registry_that_serves_another_manifest_is_not_believed(serve_allowing, site, fetch):
    serve_allowing(site.address)
    site.script(
        Reply(body={"layers": [{"mediaType": "application/wasm", "digest": digest_of(stamp())}]})
    )
    assert "the manifest has the digest" in fetch(f"{site.address}/stamp@{digest_of(b'')}", code=2)
