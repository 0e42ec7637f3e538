"""How a host call or a step fails."""

from collections.abc import Callable
from typing import ParamSpec, Self, TypeVar

from componentize_py_types import Err
from wit_world.imports import types

Kind = types.FailureKind
_Arguments = ParamSpec("_Arguments")
_Result = TypeVar("_Result")


class Failure(Exception):
    """Ends the step if it is not caught.

    `code` is a stable name in PascalCase, and `message` gives the cause and the fix.
    """

    def __init__(self, kind: Kind, code: str, message: str, retry_after_ms: int | None = None):
        super().__init__(message)
        self.kind, self.code, self.message = kind, code, message
        self.retry_after_ms = retry_after_ms

    @classmethod
    def retryable(cls, code: str, message: str) -> Self:
        """The same call may work later."""
        return cls(Kind.RETRYABLE, code, message)

    @classmethod
    def permanent(cls, code: str, message: str) -> Self:
        """The far side refused, and would refuse again."""
        return cls(Kind.PERMANENT, code, message)

    @classmethod
    def invalid_config(cls, message: str) -> Self:
        """The connector's config must change."""
        return cls(Kind.INVALID_CONFIG, "InvalidConfig", message)


def hosted(
    function: Callable[_Arguments, _Result], *args: _Arguments.args, **kwargs: _Arguments.kwargs
) -> _Result:
    """Calls a function of `wit_world.imports`, and raises its failure as a `Failure`."""
    try:
        return function(*args, **kwargs)
    except Err as error:
        raw = error.value
    raise Failure(raw.kind, raw.code, raw.message, raw.retry_after_ms)
