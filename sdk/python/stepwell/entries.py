"""What a source keeps beside its state, if that would be too large to hand over with each poll.

Changes are made in a `poll`, and are stored with its records or not at all. One poll may write
64 MiB. Entries go when the state is reset. A `name` has at most 256 bytes.
"""

from . import checked
from .failure import hosted
from .world import wrong_kind

try:
    from wit_world.imports import entries as raw
except ImportError:
    raise wrong_kind("`stepwell.entries`", "source") from None


def get(name: str) -> bytes:
    """The entry, with the changes of the poll under way. Empty if there is none."""
    return hosted(raw.get, checked.text(name))


def set(name: str, value: checked.Bytes) -> None:
    """Replaces the entry. No bytes remove it."""
    hosted(raw.set, checked.text(name), checked.binary(value, "`value`"))


def append(name: str, data: checked.Bytes) -> None:
    """Adds to the entry's end, at a cost that does not grow with the entry."""
    hosted(raw.append, checked.text(name), checked.binary(data, "`data`"))
