"""Our own error, with a hint, for an option that a public function does not have."""

import functools
import inspect
from collections.abc import Callable
from typing import ParamSpec, TypeVar

from fockstack.common.errors import InputError
from fockstack.common.models import suggestion

P = ParamSpec("P")
T = TypeVar("T")


class UnknownOptionError(InputError, TypeError):
    """It is a TypeError too, as Python's own would be."""


def checks_options(function: Callable[P, T]) -> Callable[P, T]:
    """Refuse a keyword that `function` does not name, and suggest the nearest that it does."""
    known = [name for name in inspect.signature(function).parameters if name not in ("self", "cls")]
    called = function.__qualname__.removesuffix(".__init__")

    @functools.wraps(function)
    def checked(*args: P.args, **kwargs: P.kwargs) -> T:
        for name in kwargs:
            if name not in known:
                hint = suggestion(name, known) or f"; it takes {', '.join(known)}"
                raise UnknownOptionError(f"{name} is not a known option of {called}{hint}")
        return function(*args, **kwargs)

    return checked
