"""Write a source: a dataclass of properties, and a class that is polled or that receives requests.

    @dataclass
    class Properties:
        url: Endpoint

    @plugin.source("gauge", examples=[{"url": "https://gauge.example/now"}])
    class Gauge(Source):
        def __init__(self, settings: Settings[Properties]):
            self.url = settings.properties.url

        def poll(self) -> Polled:
            reading = http.Request("GET", self.url).send().raise_for_status().json()
            return Polled([Event(reading)], wait_ms=60_000)

`stepwell.records` has the decoder, lag, and records for other streams or to set aside.
`stepwell.entries` keeps what is too large for the state.
"""

from collections.abc import Iterable
from dataclasses import dataclass, field
from typing import Any, Self

from .connection import Connector, Split, StreamField
from .failure import Failure
from .text import dumps, dumps_or_none

__all__ = ["Discovered", "Event", "KnownSplit", "Plan", "Polled", "Resource", "Source", "Split"]


class Event:
    """One record: a dict or a dataclass. `metadata` has the keys that the source declares."""

    __slots__ = ("metadata_text", "text")

    def __init__(self, value: Any, metadata: Any = None):
        self.text, self.metadata_text = dumps(value), dumps_or_none(metadata)

    @classmethod
    def from_text(cls, text: str, metadata: Any = None) -> Self:
        """For a record that is JSON text already. Its numbers keep every digit."""
        if not isinstance(text, str):
            raise TypeError(f"a record's text must be a str, not {type(text).__name__}")
        event = cls(None, metadata)
        event.text = text
        return event


@dataclass
class Polled:
    """What a poll has found."""

    events: Iterable[Event] = ()
    state: bytes = b""
    """Stored in one transaction with the events, and given to the next instance."""
    wait_ms: int | None = field(kw_only=True)
    """How long to wait before the next poll. None if there will never be more."""


@dataclass
class KnownSplit:
    """A split that the host has stored."""

    split: Split
    ended_with: bytes | None
    """Its last state, once it has ended."""


@dataclass
class Plan:
    """Changes to the splits, which are stored together."""

    add: Iterable[Split] = ()
    """To be started in this order. One whose id is known stays as it is."""
    forget: Iterable[str] = ()
    """The ids of splits that have ended, and that need not be remembered."""
    at_once: int = 0
    """How many may run at a time. 0 means all."""
    ask_again_ms: int | None = None
    """The host also asks again when the last split has ended."""


@dataclass
class Resource:
    """Something that a source could read."""

    specifier: dict[str, str]
    """The properties that select it."""
    fields: list[StreamField]
    primary_key: list[str] = field(default_factory=list)
    is_change_stream: bool = False


@dataclass
class Discovered:
    """A page of what `discover` has found."""

    resources: list[Resource]
    next: str | None = None
    """For the next call, if there is more."""


class Source(Connector):
    """Define `poll` or `receive`. Each other method that is defined turns on its feature.

    What `wit/connection.wit` says of a function holds for its method.
    """

    def poll(self) -> Polled:
        """Fetches the next records. After a failure, the source is opened afresh."""
        return Polled(wait_ms=None)

    def receive(self, body: bytes) -> Iterable[Event]:
        """The records in a request's body. Its key is the secret that a `Secret` property names."""
        raise Failure.invalid_config("this source takes no requests")

    def committed(self, state: bytes) -> None:
        """The poll that gave this state is durable: acknowledge its messages."""

    def list_splits(self, known: list[KnownSplit]) -> Plan:
        """Plans the work, in the instance whose settings have no `split`."""
        raise NotImplementedError

    def discover(self, next: str | None) -> Discovered:
        """Finds what there is to read. `next` is that of the page before."""
        raise NotImplementedError
