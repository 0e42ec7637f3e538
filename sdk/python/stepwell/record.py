"""The asset record, read-only."""

from typing import Any

from wit_world.imports import record as raw

from .content import Content
from .failure import hosted
from .text import loads


def current() -> Any:
    """`project`, and `asset`, `file` and `derivedFile` where they apply."""
    return loads(raw.current())


def asset(asset_id: str) -> Any:
    """Another asset, which an `AssetId` field of the config must name."""
    return loads(hosted(raw.asset, asset_id))


def open_event_file() -> Content:
    return Content(hosted(raw.open_event_file))


def open_file(path: str, asset_id: str | None = None) -> Content:
    return Content(hosted(raw.open_file, asset_id, path))
