"""A client that stalls delays nobody else, and loses its request with its token."""

import contextlib
import http.client
import json
import resource
import socket
from urllib.parse import urlsplit

import pytest

from support.service import ASSETS, MIB, TOKEN, document, pick, until
from support.streams import Streams, bearer, numbered, rest_source, stream

pytestmark = pytest.mark.any_database


class Stalled:
    """A request that has been sent but for its last byte."""

    def __init__(self, service, method, path, body, token=TOKEN):
        self.connection = http.client.HTTPConnection(urlsplit(service.url).netloc, timeout=60)
        headers = {"Authorization": f"Bearer {token}", "Content-Length": len(body)}
        self.connection.request(method, path, body[:-1], headers)
        self.last = body[-1:]

    def finish(self):
        self.connection.send(self.last)
        return self.status()

    def status(self):
        return self.connection.getresponse().status


@pytest.fixture
def stall(harbour):
    with contextlib.ExitStack() as stack:

        def start(*request, **options):
            stalled = Stalled(harbour, *request, **options)
            stack.callback(stalled.connection.close)
            return stalled

        yield start


@pytest.fixture
def many_files():
    before = resource.getrlimit(resource.RLIMIT_NOFILE)
    resource.setrlimit(resource.RLIMIT_NOFILE, (max(before[0], 8192), before[1]))
    yield
    resource.setrlimit(resource.RLIMIT_NOFILE, before)


def padded(size, **body):
    return json.dumps(body).encode().ljust(size)


def test_stalled_bodies_leave_room_for_others_and_can_still_be_finished(harbour, stall):
    harbour.apply(stream(), *rest_source())
    events = ("POST", "/v1alpha2/connections/intake/events", padded(8 * MIB, events=numbered([1])))
    stalled = [stall("POST", ASSETS, padded(8 * MIB, assetName="slow")) for _ in range(4)]
    stalled.append(stall(*events, token=bearer()))
    harbour.create("small")
    harbour.post(ASSETS, padded(8 * MIB, assetName="large"))
    assert [each.finish() for each in stalled] == [201] * 4 + [200]
    assert pick(harbour.items(ASSETS), "assetName") == ["small", "large"] + ["slow"] * 4
    assert Streams(harbour).count() == 1


def test_a_body_of_unknown_length_stops_at_the_limit_on_disk_too(harbour, stall):
    for _ in range(4):
        stall("POST", ASSETS, padded(8 * MIB))
    harbour.refuses("TooLarge", "POST", ASSETS, data=(b" " * MIB for _ in range(9)))


def test_stalled_uploads_do_not_count_as_requests_under_way(many_files, harbour, stall):
    stalled = [stall("POST", ASSETS, padded(30, assetName="slow")) for _ in range(1030)]
    harbour.create()
    assert stalled[-1].finish() == 201


def test_stalled_components_hold_up_no_other(harbour, stall):
    for path in ("/v1/components", "/v1/job-files") * 4:
        stall("POST", path, b"slow")
    harbour.post("/v1/job-files", b"a jar")


def test_a_new_connection_takes_the_place_of_the_one_that_has_stalled_longest(many_files, harbour):
    url = urlsplit(harbour.url)
    with contextlib.ExitStack() as stack:
        idle = [
            stack.enter_context(socket.create_connection((url.hostname, url.port), timeout=30))
            for _ in range(4096)
        ]
        harbour.create()
        assert idle[0].recv(1) == b""
        idle[-1].sendall(b"GET /healthz HTTP/1.1\r\nHost: stepwell\r\n\r\n")
        assert idle[-1].recv(12) == b"HTTP/1.1 200"


def test_revoking_a_token_ends_its_requests_at_once(harbour, stall):
    asset, token = harbour.create(), harbour.make_token("write")
    stalled = [
        stall("POST", ASSETS, padded(8 * MIB, assetName="late"), token=token),
        stall("PUT", f"{asset}/files/a.laz", bytes(8 * MIB), token=token),
        stall("POST", "/v1/content", bytes(8 * MIB), token=token),
    ]
    harbour.delete("/v1/tokens/write-token")
    assert [each.status() for each in stalled] == [401] * 3
    assert (len(harbour.items(ASSETS)), harbour.get(asset)["files"]) == (1, [])
    content = harbour.data / "content"
    until(lambda: not any(path.is_file() for path in content.rglob("*")), "no content to be left")


def test_revoking_a_token_ends_its_downloads(harbour):
    asset, token = harbour.create(files={"a.laz": bytes(48 * MIB)}), harbour.make_token("read")
    with contextlib.closing(http.client.HTTPConnection(urlsplit(harbour.url).netloc)) as client:
        client.request("GET", f"{asset}/files/a.laz", headers={"Authorization": f"Bearer {token}"})
        answer = client.getresponse()
        harbour.delete("/v1/tokens/read-token")
        with pytest.raises(http.client.IncompleteRead):
            answer.read()


def test_a_sources_key_that_is_replaced_meanwhile_stores_nothing(harbour, stall):
    harbour.apply(stream(), *rest_source())
    body = padded(8 * MIB, events=numbered([1]))
    stalled = stall("POST", "/v1alpha2/connections/intake/events", body, token=bearer())
    harbour.apply(document("secret", "intake-key", value_literal="another"))
    assert (stalled.finish(), Streams(harbour).count()) == (401, 0)
