from dataclasses import dataclass
from typing import Annotated

from stepwell import Endpoint, Outcome, Plugin, Required, call, http

plugin = Plugin("signed-webhook", "0.1.0")


@dataclass
class Config:
    """Sends the mapped fields as a Standard Webhook, which the receiver can verify."""

    url: Annotated[Endpoint, "Where to send it."]
    event_type: Annotated[Required, "The body's `type`, such as `scan.published`."]
    signing_key: Annotated[Required, "A `${secret.x}` that holds the receiver's `whsec_` key."]


EXAMPLE = {
    "url": "https://hooks.example/scans",
    "eventType": "scan.published",
    "signingKey": "${secret.key}",
}


@plugin.step("signedWebhook", examples=[EXAMPLE])
def send(config: Config) -> Outcome:
    message_id, seconds = f"msg_{call.idempotency_key()}", call.now_ms() // 1000
    body = {"type": config.event_type, "data": call.payload()}
    request = http.Request("POST", config.url).json(body)
    request.header("webhook-id", message_id).header("webhook-timestamp", str(seconds))
    request.sign(
        "webhook-signature",
        config.signing_key,
        key_encoding="base64",
        signed_prefix=f"{message_id}.{seconds}.",
        header_prefix="v1,",
        encoding="base64",
    )
    return request.send().into_outcome()
