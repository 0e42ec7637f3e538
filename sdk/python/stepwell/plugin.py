"""Turns dataclasses and functions into the `step` export."""

import json
import traceback
from collections.abc import Callable, Sequence
from typing import Any, TypeVar, get_type_hints

from componentize_py_types import Err
from wit_world.imports import types

from . import log
from .config import MismatchError, parse, schema_of
from .failure import Failure, Kind
from .outcome import Outcome

_Run = TypeVar("_Run", bound=Callable[[Any], Outcome])


class Plugin:
    """A project's plugin.py has one of these, named `plugin`."""

    def __init__(self, name: str, version: str):
        self._description: dict[str, Any] = {"name": name, "version": version, "steps": []}
        self._steps: dict[str, tuple[Any, Callable[[Any], Outcome]]] = {}

    def step(
        self,
        step_type: str,
        *,
        examples: Sequence[Any] = (),
        blocks: Sequence[str] = (),
        keywords: dict[str, Any] | None = None,
    ) -> Callable[[_Run], _Run]:
        """Adds a function whose one parameter is annotated with its config's dataclass.

        The config's fields may also stand inside an object that has one of the `blocks`' names.
        `keywords`, such as `x-trigger-step`, go at the root of the config's schema.
        """

        def add(run: _Run) -> _Run:
            shapes = [hint for name, hint in get_type_hints(run).items() if name != "return"]
            if len(shapes) != 1:
                raise TypeError(f"annotate the one parameter of `{step_type}` with its config")
            self._steps[step_type] = shapes[0], run
            described = {"type": step_type, "schema": schema_of(shapes[0]) | (keywords or {})}
            self._description["steps"].append(described | {"examples": examples, "blocks": blocks})
            return run

        return add

    def describe(self) -> str:
        return json.dumps(self._description)

    def run(self, step_type: str, config: str) -> Outcome:
        try:
            return self._dispatch(step_type, config)
        except Failure as raised:
            failure = raised
        except Err:
            raise
        except Exception as error:
            log.error(traceback.format_exc()[-4000:].encode(errors="replace").decode())
            message = f"the plugin raised {error!r:.500}; this is a fault in the plugin"
            failure = Failure(Kind.OTHER, "UnhandledError", message)
        # JSON may have brought half of a surrogate pair, which the host's strings cannot hold.
        message = failure.message.encode(errors="replace").decode()
        raise Err(types.Failure(failure.kind, failure.code, message, failure.retry_after_ms))

    def _dispatch(self, step_type: str, text: str) -> Outcome:
        if step_type not in self._steps:
            raise Failure.invalid_config(f"this plugin has no step type `{step_type}`")
        shape, run = self._steps[step_type]
        try:
            config = parse(shape, json.loads(text), "the step's config")
        except MismatchError as error:
            raise Failure.invalid_config(str(error)) from None
        outcome = run(config)
        if not isinstance(outcome, Outcome):
            raise TypeError("a step must return done(), respond(...) or suspend(...)")
        return outcome
