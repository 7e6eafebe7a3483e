"""Fockstack: from an integer optimisation problem to pulses for cavity qudits."""

import lazy_loader

# Each name of __init__.pyi is imported on first use, so that --help does not wait for Numba.
_load, __dir__, __all__ = lazy_loader.attach_stub(__name__, __file__)


def __getattr__(name: str) -> object:
    if name == "__version__":
        from importlib.metadata import version

        return version(__name__)
    return _load(name)
