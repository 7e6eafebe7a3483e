"""Fockstack: from an integer optimisation problem to pulses for cavity qudits."""

import importlib
from typing import TYPE_CHECKING

if TYPE_CHECKING:
    from fockstack.common.errors import (
        CompileError,
        FockstackError,
        FockstackWarning,
        InputError,
        TooLargeError,
    )
    from fockstack.compiler.readers.load import load_problem, read_graph
    from fockstack.devices.model import Device
    from fockstack.pulses.schedule import Schedule

__all__ = [
    "CompileError",
    "Device",
    "FockstackError",
    "FockstackWarning",
    "InputError",
    "Schedule",
    "TooLargeError",
    "load_problem",
    "read_graph",
]

# A name is imported on first use, so that --help does not wait for Numba or QuTiP.
_HOMES = {
    "common.errors": "CompileError FockstackError FockstackWarning InputError TooLargeError",
    "compiler.readers.load": "load_problem read_graph",
    "devices.model": "Device",
    "pulses.schedule": "Schedule",
}

if not TYPE_CHECKING:  # Hidden, or type checkers would accept any misspelt name.

    def __getattr__(name: str) -> object:
        for home, names in _HOMES.items():
            if name in names.split():
                return getattr(importlib.import_module(f"{__name__}.{home}"), name)
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")


def __dir__() -> list[str]:
    return list(__all__)
