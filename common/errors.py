"""The errors and the warning that users see."""

import warnings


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
    warnings.warn(message, FockstackWarning, stacklevel=3)
