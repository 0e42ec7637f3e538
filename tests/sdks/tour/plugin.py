from dataclasses import dataclass
from typing import Annotated

from stepwell import (
    Bucket,
    Content,
    Endpoint,
    Outcome,
    Plugin,
    aws,
    call,
    destination,
    http,
    log,
    record,
    respond,
    suspend,
)

plugin = Plugin("tour", "1")
EXAMPLE = {
    "url": "https://hooks.example",
    "signingKey": "00",
    "bucket": "archive",
    "table": "piers",
}


@dataclass
class Config:
    url: Endpoint
    signing_key: str
    bucket: Bucket
    table: Annotated[str, destination("aws:dynamodb")]
    count: int | None = None


@dataclass
class Named:
    name: str


@dataclass
class State:
    size: int
    name: str


def start(config: Config) -> Outcome:
    size = sum(map(len, record.open_event_file()))
    request = http.Request("POST", config.url).idempotent().body(record.open_event_file())
    request.sign(
        "x-signature",
        config.signing_key,
        key_encoding="hex",
        signed_prefix="what do ya want ",
        header_prefix="v1,",
        encoding="base64",
    )
    response = request.send().raise_for_status()
    log.warn(response.header("X-Berth") or "")
    return suspend(State(size, response.json(Named).name), seconds=5, callback=True, job="job-1")


@plugin.step("tour", examples=[EXAMPLE], keywords={"x-trigger-step": True})
def run(config: Config) -> Outcome:
    if not (woken := call.resumed(State)):
        return start(config)
    aws.s3_put_object(
        config.bucket, "copy", aws.s3_get_object(config.bucket, "original"), "text/plain"
    )
    scanned = aws.call_json("dynamodb", "DynamoDB_20120810.Scan", {"TableName": config.table})
    call.add_output_file("name.txt", Content(woken.state.name))
    cause = woken.value.get("grade") if woken.cause == "callback" else woken.value or "time"
    asset, total = (
        record.current()["asset"]["assetName"],
        scanned.get("Count", 0) + (config.count or 0),
    )
    return respond({"size": woken.state.size, "asset": asset, "woken": cause, "total": total})
