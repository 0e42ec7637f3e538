"""Webhooks over HTTP, signed by the standardwebhooks and stripe packages."""

import base64
import gzip
import hashlib
import hmac
import json
import time

import pytest
import stripe

from support.configs import post
from support.hooks import STANDARD_KEY, deliver, standard_headers
from support.service import MIB, document, files_holding, refusal

pytestmark = pytest.mark.any_database
stripe.enable_telemetry = False

KEY = "whsec_8c1f0a7d52e94b36"
OTHER_STANDARD_KEY = "whsec_" + base64.b64encode(b"another key, which has been retired").decode()
# Spaces and a letter outside ASCII, which a signature of the parsed body would lose.
BODY = '{"id": "evt_1",  "site": "Höft"}'


@pytest.fixture
def listen(service, api):
    """Installs `vendor`, which passes on what its steps see."""

    def install(key=KEY, **verify):
        service.apply(document("secret", "hook-key", value_literal=key))
        webhook = {"verify": {"secretArn": "stepwell:hook-key", **verify}}
        step = post("/seen", body={"webhook": "${webhook}"})
        triggers = [{"webhook": webhook, "steps": [step]}]
        service.install(vendor={"restConfig": {"apiBase": api.url}, "triggers": triggers})

    return install


def stripe_headers(body, key=KEY, age=0):
    """Checks with Stripe's own code that it would take the header, at any age."""
    timestamp = int(time.time()) - age
    signature = stripe.WebhookSignature._compute_signature(f"{timestamp}.{body}", key)
    header = f"t={timestamp},v1={'0' * 64},v1={signature},v0=ignored"
    assert stripe.WebhookSignature.verify_header(body, header, key)
    return {"Stripe-Signature": header}


def test_standard_webhooks(service, api, listen):
    listen(STANDARD_KEY, type="standard")
    good = standard_headers("msg_1", BODY)
    for body, headers in [
        (BODY, {}),
        (BODY.replace("  ", " "), good),
        (BODY, good | {"webhook-id": "msg_2"}),
        (BODY, standard_headers("msg_1", BODY, OTHER_STANDARD_KEY)),
        (BODY, standard_headers("msg_1", BODY, age=3600)),
        (BODY, standard_headers("msg_1", BODY, age=-3600)),
    ]:
        refusal(deliver(service, "vendor", body, headers), "Unauthorized")
    assert service.runs() == []

    # While a key is being changed, a sender signs with both.
    retired = standard_headers("msg_1", BODY, OTHER_STANDARD_KEY)["webhook-signature"]
    both = good | {"webhook-signature": f"{retired} {good['webhook-signature']}"}
    assert deliver(service, "vendor", BODY, both).status_code == 202
    service.settle()
    seen = api.only.json["webhook"]
    assert (seen["body"], seen["id"]) == (json.loads(BODY), "msg_1")


def test_stripe(service, api, listen):
    listen(type="stripe")
    for body, headers in [
        (BODY + " ", stripe_headers(BODY)),
        (BODY, stripe_headers(BODY, "whsec_other")),
        (BODY, stripe_headers(BODY, age=3600)),
        (BODY, {"Stripe-Signature": "t=,v1="}),
    ]:
        refusal(deliver(service, "vendor", body, headers), "Unauthorized")
    # Stripe signs each attempt anew, and the event's id is in the body.
    answers = [deliver(service, "vendor", BODY, stripe_headers(BODY, age=age)) for age in (20, 0)]
    assert [(each.status_code, each.json()["duplicate"]) for each in answers] == [
        (202, False),
        (202, True),
    ]
    service.settle()
    assert api.only.json["webhook"]["body"]["site"] == "Höft"


def test_an_hmac_in_hex_or_base64_of_a_form_or_a_compressed_body(service, api, listen):
    listen(type="hmac", header="X-Signature", prefix="sha256=")

    def send(body, encode, **headers):
        signature = encode(hmac.digest(KEY.encode(), body, hashlib.sha256)).decode()
        return deliver(service, "vendor", body, headers | {"X-Signature": f"sha256={signature}"})

    refusal(send(b"{}", lambda digest: base64.b16encode(digest[:-1])), "Unauthorized")
    form = {"Content-Type": "application/x-www-form-urlencoded"}
    assert send(b"site=H%C3%B6ft", base64.b16encode, **form).status_code == 202
    packed = gzip.compress('{"site": "Höft"}'.encode())
    assert send(packed, base64.b64encode, **{"Content-Encoding": "gzip"}).status_code == 202
    service.settle()
    assert [each.json["webhook"]["body"] for each in api.requests] == [{"site": "Höft"}] * 2


@pytest.mark.sqlite
def test_a_token_reaches_no_step_log_or_file(service, api, listen):
    listen(type="token", queryParam="key")
    refusal(deliver(service, "vendor", "{}", {}, params={"key": KEY[:-1]}), "Unauthorized")
    headers = {"Cookie": f"session={KEY}", "X-Kind": "scan"}
    answer = deliver(service, "vendor", "{}", headers, params={"key": KEY, "site": "4"})
    assert answer.status_code == 202
    service.settle()
    seen = api.only.json["webhook"]
    assert (seen["query"], seen["headers"]["x-kind"]) == ({"site": "4"}, "scan")
    assert KEY not in api.only.body.decode() + service.log
    service.stop()
    assert files_holding(service.data, KEY) == []


def test_what_cannot_be_taken_is_refused_and_not_stored(service, listen):
    listen(type="token")
    headers = {"Authorization": f"Bearer {KEY}"}
    refusal(deliver(service, "nobody", "{}", headers), "NotFound")
    refusal(deliver(service, "vendor", b" " * (MIB + 1), headers), "TooLarge")
    refusal(deliver(service, "vendor", '{"cut": ', headers), "InvalidRequest")
    assert service.runs() == []


def test_a_delivery_that_was_answered_outlives_a_kill(stepwell, service, api, listen):
    listen(STANDARD_KEY, type="standard")
    assert stepwell("connector", "pause", "vendor").code == 0
    taken = deliver(service, "vendor", BODY, standard_headers("msg_1", BODY)).json()
    service.crash_and_restart()
    again = deliver(service, "vendor", BODY, standard_headers("msg_1", BODY)).json()
    assert (again, api.requests) == (taken | {"duplicate": True}, [])
    assert stepwell("connector", "resume", "vendor").code == 0
    service.settle()
    assert api.only.json["webhook"]["id"] == "msg_1"
