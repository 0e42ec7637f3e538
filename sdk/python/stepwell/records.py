"""Adding records to a source's poll, setting them aside, and having the host decode them.

A `mapping` is an index of the settings' `mappings`. It is 0 unless an instance has several streams.
"""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Annotated, Any

from . import checked
from .config import Key
from .content import Body, handed_on
from .failure import hosted
from .text import dumps, dumps_or_none, loads
from .world import wrong_kind

try:
    from wit_world.imports import records as raw
except ImportError:
    raise wrong_kind("`stepwell.records`", "source") from None


def emit(value: Any, metadata: Any = None, *, mapping: int = 0) -> None:
    """Adds a dict or a dataclass to the `poll` or `receive` under way."""
    emit_text(dumps(value), metadata, mapping=mapping)


def emit_text(text: str, metadata: Any = None, *, mapping: int = 0) -> None:
    """For a record that is JSON text already. Its numbers keep every digit."""
    hosted(raw.emit, _index(mapping), text, dumps_or_none(metadata))


def set_aside(message: checked.Bytes | str, cause: str, *, mapping: int = 0) -> None:
    """Keeps a message that cannot be read, or a record that the far side refuses.

    `cause` has the fix too. Fails unless the connection's `parse-error-policy` is `IGNORE`.
    """
    if isinstance(message, str):
        message = message.encode(errors="replace")
    hosted(
        raw.set_aside, _index(mapping), checked.binary(message, "`message`"), checked.text(cause)
    )


def set_lag(
    records: int | None = None, milliseconds: int | None = None, *, mapping: int = 0
) -> None:
    """Says how far the source is behind. Less than 0, as two clocks may give, counts as 0."""
    counts = [None if each is None else max(0, round(each)) for each in (records, milliseconds)]
    raw.set_lag(_index(mapping), counts[0], counts[1])


def set_lag_bytes(count: int, *, mapping: int = 0) -> None:
    """Says how many bytes of the far side's log are yet to be read. Less than 0 counts as 0."""
    raw.set_lag_bytes(_index(mapping), checked.unsigned(max(0, count), "`count`"))


def _index(mapping: int) -> int:
    return checked.unsigned(mapping, "`mapping`", 32)


class Decoder:
    """Makes records of bytes, which stay in the host. `name` is what an error calls them."""

    def __init__(self, format: Mapping[str, str], *, mapping: int = 0):
        """`format` is usually the settings'. Raises a `Problem` if it cannot be used."""
        self.raw = hosted(raw.Decoder.open, _index(mapping), dumps(dict(format)))

    def emit_message(self, name: str, message: checked.Bytes, metadata: Any = None) -> None:
        """Adds the one record that a message holds."""
        message = checked.binary(message, "`message`")
        hosted(self.raw.emit_message, checked.text(name), message, dumps_or_none(metadata))

    def start(self, name: str, file: Body) -> None:
        """Turns to a file of records, which may be packed with gzip or Zstandard."""
        self.raw.start(checked.text(name), handed_on(file))

    def emit(self, most: int, metadata: Any = None) -> int | None:
        """Adds the file's next records, and gives how many. None once it has no more."""
        return hosted(self.raw.emit, checked.unsigned(most, "`most`", 32), dumps_or_none(metadata))

    def skip(self, count: int) -> None:
        """Passes over records, to go on where a stored state has left off."""
        hosted(self.raw.skip, checked.unsigned(count, "`count`"))

    def read(self, most: int, shape: Any = Any) -> list[Any]:
        """Gives the file's next records to the plugin, each as a `shape`. Empty at the end."""
        return [loads(text, shape) for text in self.read_text(most)]

    def read_text(self, most: int) -> list[str]:
        return hosted(self.raw.read, checked.unsigned(most, "`most`", 32))


@dataclass(kw_only=True)
class Format:
    """The properties that the host decodes by. Derive a source's own from it, to list them."""

    format: Annotated[
        str | None,
        "`json` (the default), `csv`, `avro`, or `raw` (a message or a line is the one field).",
    ] = None
    csv_field_delimiter: Annotated[
        str | None,
        Key("csv.field-delimiter"),
        "One character, or `tab`. The default is whichever of `,`, `;`, `|` and a tab fits a file, "
        "and `,` in a message.",
    ] = None
    csv_header: Annotated[
        str | None,
        Key("csv.header"),
        "`false` if a file's first row is data. "
        "Its cells, like a message's, are then the fields in order.",
    ] = None
    csv_encoding: Annotated[
        str | None,
        Key("csv.encoding"),
        "Such as `shift_jis`. The default is UTF-8, UTF-16 or Windows-1252, whichever fits.",
    ] = None
    csv_null_literal: Annotated[
        str | None, Key("csv.null-literal"), "A cell with this text is null, as an empty one is."
    ] = None
    avro_schema: Annotated[
        str | None,
        Key("avro.schema"),
        "The schema that messages were written with, as JSON. "
        "The default is made from the fields. A file has its own.",
    ] = None
