"""The errors and the warning that users see."""

import inspect
import warnings

_PASSED_OVER = ("fockstack", "contextlib", "functools")


class FockstackError(Exception):
    """A failure whose message is complete; the command line prints it without a traceback."""


class InputError(FockstackError, ValueError):
    """A file, option or argument is wrong. The message names the field, value and limit."""


class TooLargeError(FockstackError):
    """The work does not fit this machine. The message gives its size and what to do instead."""


class CompileError(FockstackError):
    """The device cannot do what the circuit asks."""


class FockstackWarning(UserWarning):
    """The work went on, but the user should know something about it."""


def warn(message: str) -> None:
    """The warning points at the user's own line, however deep in Fockstack it arises."""
    level, frame = 1, inspect.currentframe()
    while frame and frame.f_globals.get("__name__", "").partition(".")[0] in _PASSED_OVER:
        level, frame = level + 1, frame.f_back
    warnings.warn(message, FockstackWarning, stacklevel=level)
