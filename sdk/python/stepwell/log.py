"""Lines for the invocation's trace. `print` goes to the same place."""

from wit_world.imports.log import Level, write


def debug(message: str) -> None:
    write(Level.DEBUG, message)


def info(message: str) -> None:
    write(Level.INFO, message)


def warn(message: str) -> None:
    """Also shown among the invocation's warnings."""
    write(Level.WARN, message)


def error(message: str) -> None:
    """This does not fail the step."""
    write(Level.ERROR, message)
