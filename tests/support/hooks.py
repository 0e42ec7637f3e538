"""Sends webhooks to a service, as a vendor would."""

import base64
import datetime

from standardwebhooks import Webhook

STANDARD_KEY = "whsec_" + base64.b64encode(b"a key that only these tests use.").decode()


def standard_headers(delivery_id, body, key=STANDARD_KEY, age=0):
    """Signed by the standardwebhooks package, `age` seconds ago."""
    time = datetime.datetime.now(datetime.UTC) - datetime.timedelta(seconds=age)
    return {
        "webhook-id": delivery_id,
        "webhook-timestamp": str(int(time.timestamp())),
        "webhook-signature": Webhook(key).sign(delivery_id, time, body),
    }


def deliver(service, connector, body, headers, **options):
    """With no token of the service's."""
    content = body.encode() if isinstance(body, str) else body
    headers = {"Content-Type": "application/json"} | headers
    target = f"/v1/hooks/{connector}"
    return service.request("POST", target, content, token=None, headers=headers, **options)
