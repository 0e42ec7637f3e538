"""Bytes of any size that stay outside the plugin."""

from collections.abc import Iterator

from wit_world.imports import types

from .failure import hosted


class Content:
    """Iterate over it for its chunks, or hand it to a request or to `call.add_output_file`."""

    def __init__(self, source: bytes | str | types.Content):
        if isinstance(source, str):
            source = source.encode()
        self.raw = types.Content.from_bytes(source) if isinstance(source, bytes) else source

    @property
    def size(self) -> int | None:
        """How many bytes are left, when that is known."""
        return self.raw.size()

    def next_chunk(self, most: int = 1 << 20) -> bytes:
        """Empty only at the end."""
        return hosted(self.raw.read, most)

    def __iter__(self) -> Iterator[bytes]:
        return iter(self.next_chunk, b"")

    def read(self) -> bytes:
        """Brings all of it into memory."""
        return b"".join(self)
