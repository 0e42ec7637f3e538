"""What sources and sinks share."""

from collections.abc import Iterable
from dataclasses import dataclass
from typing import Any, Generic, TypeVar

from .config import MismatchError, parse
from .failure import Problem

_Properties = TypeVar("_Properties")


@dataclass
class StreamField:
    """A field of the records that a connection moves."""

    name: str
    type: str
    """Its SQL type in one spelling, such as `STRING`, `INT NOT NULL` or `TIMESTAMP_LTZ(3)`."""


@dataclass
class Split:
    """A shard, a partition, a file, or a chunk of a snapshot."""

    id: str
    spec: Any = None
    """What its instance needs to know, as JSON."""
    after: Iterable[str] = ()
    """It starts once the splits with these ids have ended."""


@dataclass
class Mapping(Generic[_Properties]):
    """One of the streams that an instance serves."""

    id: str
    """A UUID that stays the same until the connection's state is reset."""
    stream: str
    properties: _Properties
    format: dict[str, str]
    """All the properties, which is also the format that the host encodes and decodes by."""
    fields: list[StreamField] | None
    """None while a file is checked without its stream."""
    row_fields: list[StreamField] | None
    """The same, or on a change stream those of `after`."""
    is_change_stream: bool
    """Its records are then `op`, `before` and `after`."""
    primary_key: list[str]


@dataclass
class Settings(Mapping[_Properties]):
    """What a source or a sink is opened with."""

    name: str
    """The connection's."""
    state: bytes | None
    """What was last stored."""
    split: Split | None
    """That of this instance. None in the one that plans them."""
    mappings: list[Mapping[_Properties]]
    """With `shared_instance`, each of the connection's streams. Otherwise the instance's own."""
    activated_ms: int | None = None
    """When the connection was last activated. None unless it is opened to move records."""


class Connector:
    """The base of `Source` and `Sink`.

    A subclass's `__init__` takes `Settings[Properties]`, where `Properties` is a dataclass of text.
    It also runs to check a file, so it may send nothing. It raises a `Problem` to refuse them.
    """

    def check(self) -> Iterable[Problem]:
        """Logs in, and says what the far side lacks. It changes nothing there."""
        raise NotImplementedError

    def forget(self) -> None:
        """The connection is about to be deleted or reset: remove what it keeps on the far side."""
        raise NotImplementedError


def settings_of(shape: Any, given: dict[str, Any], state: bytes | None) -> Settings[Any]:
    split = given.get("split")
    return Settings(
        **vars(_mapping_of(shape, given)),
        name=given.get("name") or "",
        state=state,
        split=Split(split["id"], split["spec"]) if split else None,
        mappings=[_mapping_of(shape, each) for each in given.get("mappings") or ()],
        activated_ms=given.get("activatedMs"),
    )


def _mapping_of(shape: Any, given: dict[str, Any]) -> Mapping[Any]:
    try:
        properties = parse(shape, given["properties"], "the connection")
    except MismatchError as error:
        raise Problem("", f"the properties do not fit: {error}", "correct them") from None
    return Mapping(
        id=given["id"],
        stream=given.get("stream") or "",
        properties=properties,
        format=given["properties"],
        fields=parse(list[StreamField] | None, given.get("fields"), "`fields`"),
        row_fields=parse(list[StreamField] | None, given.get("rowFields"), "`rowFields`"),
        is_change_stream=given["isChangeStream"],
        primary_key=given.get("primaryKey") or [],
    )
