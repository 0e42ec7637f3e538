"""Requests to the service that come compressed, or in another charset than UTF-8."""

import gzip

import pytest

from support.codings import SITE, forms_of, packed
from support.configs import output, rest
from support.service import ASSETS, pick, refusal
from support.streams import rest_source, stream
from support.waits import READY, await_callback, callback_of, hand_over

pytestmark = pytest.mark.any_database

RECORD = {"id": 1, "message": SITE}


@pytest.fixture
def intake(streams):
    streams.apply(stream(), *rest_source())
    return streams


def test_a_request_gives_the_same_records_in_every_form(intake):
    to_source, to_stream = forms_of({"events": [RECORD]}), forms_of(RECORD)
    for name, (body, headers) in to_source.items():
        assert intake.send(body, headers=headers).json() == {"count": 1}, name
    for body, headers in to_stream.values():
        intake.service.call(200, "POST", "/v1/streams/readings/records", body, headers=headers)
    assert pick(intake.read(), "message") == [SITE] * 2 * len(to_source)


def test_the_rest_of_the_api_reads_requests_in_the_same_way(service):
    service.install()
    body, headers = forms_of({"assetName": SITE})["gzipped ISO-8859-15"]
    assert service.call(201, "POST", ASSETS, body, headers=headers)["assetName"] == SITE


def test_a_callback_is_read_in_the_same_way(service, api):
    service.install(
        review=rest(api, hand_over(), await_callback(output=output(("site", "asset.site"))))
    )
    asset = service.create()
    service.wait_for("review", "WAITING")
    body, headers = forms_of(READY | {"site": SITE})["gzipped ISO-8859-15"]
    service.call(202, "PUT", callback_of(api.only), body, headers=headers, token=None)
    assert pick(service.ran(), "error") == [None]
    assert service.get(asset)["metadataAttributes"]["site"] == SITE


def test_a_request_that_cannot_be_read_says_why_and_stores_nothing(intake):
    whole, before = forms_of({"events": [RECORD]})["gzip"][0], intake.service.peak_memory
    for body, coding, code, cause in [
        (whole[:-5], "gzip", "InvalidRequest", "gzip data is damaged"),
        (whole, "compress", "InvalidRequest", "`compress`"),
        (gzip.compress(b" " * (1 << 20)) * 1000, "gzip", "TooLarge", "8 MiB"),
    ]:
        response = intake.send(body, headers=packed(coding))
        refusal(response, code)
        assert cause in response.text
    assert (intake.read(), intake.service.peak_memory - before < 64 << 20) == ([], True)
