"""Both content stores: their layout, a file's three URLs, and streaming."""

import random
import re
import socket
from types import SimpleNamespace
from urllib.parse import urlsplit

import pytest
import xxhash

from support.configs import post, rest
from support.processes import LOOPBACK
from support.receiver import exchange
from support.service import MIB, TOKEN, hash_of, pick

pytestmark = pytest.mark.any_database

CONTENT = bytes(range(256)) * 40
KEY = f"Data/{hash_of(CONTENT)}.xxh128"


def serve_on_s3(serve, bucket, root):
    # Straight to moto, since the recording relay takes no HEAD and keeps no large body.
    return serve("--content", root, env={"AWS_ENDPOINT_URL": bucket.s3.meta.endpoint_url})


@pytest.fixture(params=["folder", "s3"])
def store(request, serve):
    """A service on each store, with the store's own view of its `objects()`."""
    if request.param == "folder":
        service, root = serve(), "s3://stepwell-content"

        def objects():
            paths = (service.data / "content").glob("Data/*")
            return {f"Data/{path.name}": path.read_bytes() for path in paths}
    else:
        bucket = request.getfixturevalue("bucket")
        root = f"s3://{bucket.name}/port/cas"
        service = serve_on_s3(serve, bucket, root)

        def objects():
            keys = bucket.keys()
            return {key.removeprefix("port/cas/"): bucket.read(key) for key in keys}

    service.install()
    return SimpleNamespace(service=service, root=root, objects=objects)


def urls_of_a_new_file(service, api):
    body = {name: f"${{file.{name}}}" for name in ("contentUrl", "presignedUrl", "s3Uri")}
    service.install(catalogue=rest(api, post(body=body), on="file.upload"))
    service.create(files={"scans/a b.laz": CONTENT})
    service.settle()
    return api.only.json


@pytest.mark.postgres
def test_content_is_stored_once_under_its_hash(store):
    for content in (CONTENT, CONTENT, b""):
        stored = store.service.post("/v1/content", content)
        assert stored == {"hash": hash_of(content), "size": len(content)}
    assert store.objects() == {KEY: CONTENT, f"Data/{hash_of(b'')}.xxh128": b""}


def test_a_connector_gets_three_urls_that_work(store, api):
    service = store.service
    urls = urls_of_a_new_file(service, api)
    assert urls["s3Uri"] == f"{store.root}/{KEY}"
    assert service.download(urls["contentUrl"]) == CONTENT
    service.refuses("Unauthorized", "GET", urls["contentUrl"], token=None)
    signed = urlsplit(urls["presignedUrl"])
    server = service.env.get("AWS_ENDPOINT_URL", service.url)
    assert f"{signed.scheme}://{signed.netloc}" == server
    assert "signature=" in signed.query.lower()
    reply = exchange(signed.port, "GET", f"{signed.path}?{signed.query}")
    assert (reply.status, reply.body) == (200, CONTENT)


def test_a_signature_is_good_for_its_own_content_and_time_only(service, api):
    target = urls_of_a_new_file(service, api)["presignedUrl"].removeprefix(service.url)
    other = service.post("/v1/content", b"private")["hash"]
    for changed in (
        target.partition("?")[0],
        target.replace(hash_of(CONTENT), other),
        target.replace("expires=", "expires=1"),
        re.sub(r"signature=\w+", "signature=" + "0" * 64, target),
    ):
        service.refuses("Unauthorized", "GET", changed, token=None)
    service.crash_and_restart()
    assert service.download(target, token=None) == CONTENT


def test_urls_start_with_the_public_url(serve, api):
    urls = urls_of_a_new_file(serve("--public-url", "https://port.example/stepwell/"), api)
    assert urls["contentUrl"].startswith("https://port.example/stepwell/v1/projects/")
    assert urls["presignedUrl"].startswith("https://port.example/stepwell/v1/signed/")


def test_a_range_gives_just_those_bytes(store):
    route = f"{store.service.create(files={'a.laz': CONTENT})}/files/a.laz"
    for wanted, first, last in [("3-9", 3, 9), ("10000-", 10000, 10239), ("-5", 10235, 10239)]:
        answer = store.service.request("GET", route, headers={"Range": f"bytes={wanted}"})
        assert (answer.status_code, answer.content) == (206, CONTENT[first : last + 1])
        assert answer.headers["Content-Range"] == f"bytes {first}-{last}/10240"
    past = store.service.request("GET", route, headers={"Range": "bytes=10240-"})
    assert (past.status_code, past.headers["Content-Range"]) == (416, "bytes */10240")


def test_a_step_streams_a_stored_file_to_its_destination(store, api):
    store.service.install(mirror=rest(api, post(bodyFromFile={}), on="file.upload"))
    store.service.create(files={"a.laz": CONTENT})
    assert (pick(store.service.settle(), "status"), api.only.body) == (["SUCCEEDED"], CONTENT)


def test_an_upload_that_is_cut_off_leaves_nothing(store):
    asset = store.service.create()
    head = f"PUT {asset}/files/a.laz HTTP/1.1\r\nHost: stepwell\r\nContent-Length: 99999\r\n"
    with socket.create_connection((LOOPBACK, urlsplit(store.service.url).port), 60) as client:
        client.sendall(f"{head}Authorization: Bearer {TOKEN}\r\n\r\n".encode() + CONTENT)
        client.shutdown(socket.SHUT_WR)
        # The service closes its side once it has given up on the request.
        answer = client.makefile("rb").read()
    assert not answer.startswith((b"HTTP/1.1 2", b"HTTP/1.1 5")), answer
    assert (store.service.get(asset)["files"], store.objects()) == ([], {})


def move_up_and_down(service, mebibytes):
    """Gives how much the service's peak memory has grown."""
    asset = service.create(files={"warm.laz": CONTENT})
    service.download(f"{asset}/files/warm.laz")
    before, block = service.peak_memory, random.Random(1).randbytes(MIB - 8)
    sent, received = xxhash.xxh3_128(), xxhash.xxh3_128()

    def blocks():
        for number in range(mebibytes):
            sent.update(numbered := number.to_bytes(8) + block)
            yield numbered

    file = service.put(f"{asset}/files/big.laz", None, data=blocks())
    assert (file["size"], file["hash"]) == (mebibytes * MIB, sent.hexdigest())
    with service.request("GET", file["contentUrl"], stream=True) as answer:
        for chunk in answer.iter_content(MIB):
            received.update(chunk)
    assert received.hexdigest() == sent.hexdigest()
    return service.peak_memory - before


def test_a_2_gb_file_moves_in_flat_memory(harbour):
    try:
        assert move_up_and_down(harbour, 2049) < 64 * MIB
    finally:
        # pytest keeps the folders of its last runs.
        for path in (harbour.data / "content").glob("Data/*"):
            path.unlink()


def test_a_large_file_goes_to_s3_in_parts_and_in_flat_memory(serve, bucket):
    service = serve_on_s3(serve, bucket, f"s3://{bucket.name}/cas")
    service.install()
    assert move_up_and_down(service, 200) < 100 * MIB
    objects = bucket.s3.list_objects_v2(Bucket=bucket.name)["Contents"]
    (big,) = (entry for entry in objects if entry["Size"] == 200 * MIB)
    assert re.fullmatch(r'"\w+-\d+"', big["ETag"]), "an ETag of parts ends in their count"
