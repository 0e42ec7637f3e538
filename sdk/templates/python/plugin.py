from dataclasses import dataclass
from typing import Annotated

from stepwell import Endpoint, Outcome, Plugin, call, http

plugin = Plugin("my-plugin", "0.1.0")


@dataclass
class Config:
    """Posts the mapped fields to a URL."""

    url: Annotated[Endpoint, "Where to post. The step may call this origin only."]


@plugin.step("myPlugin", examples=[{"url": "https://hooks.example/scans"}])
def run(config: Config) -> Outcome:
    request = http.Request("POST", config.url).json_text(call.payload_text())
    return request.idempotent().send().into_outcome()
