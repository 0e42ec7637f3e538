"""Write a Stepwell step as one dataclass and one function.

A plugin has no files when it runs, so import all that it needs at the top of a module.
"""

from . import aws, call, http, log, record
from .config import (
    AssetId,
    Bucket,
    Endpoint,
    Function,
    Header,
    Keywords,
    Required,
    UrlPart,
    destination,
)
from .content import Content
from .failure import Failure, Kind
from .outcome import Outcome, done, respond, suspend
from .plugin import Plugin

__all__ = [
    "AssetId",
    "Bucket",
    "Content",
    "Endpoint",
    "Failure",
    "Function",
    "Header",
    "Keywords",
    "Kind",
    "Outcome",
    "Plugin",
    "Required",
    "UrlPart",
    "aws",
    "call",
    "destination",
    "done",
    "http",
    "log",
    "record",
    "respond",
    "suspend",
]
