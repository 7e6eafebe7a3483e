"""The `fockstack` command."""

import importlib
import io
import pkgutil
import sys
import warnings
from contextlib import suppress
from typing import Annotated, NoReturn

import typer

import fockstack
from fockstack import commands
from fockstack.commands._console import show_warning
from fockstack.commands._progress import progress_display
from fockstack.common.errors import FockstackError, FockstackWarning


def _show_version(asked: bool) -> None:
    if asked:
        print(f"fockstack {fockstack.__version__}")
        raise typer.Exit


def _options(
    version: Annotated[
        bool, typer.Option("--version", callback=_show_version, help="Print the version.")
    ] = False,
) -> None:
    """Typer needs a function to hold the options that come before a command."""


def build() -> typer.Typer:
    """Each public module of `fockstack.commands` adds its commands in `register`."""
    app = typer.Typer(
        help="From an integer optimisation problem to pulses for cavity qudits.",
        no_args_is_help=True,
        add_completion=False,
        pretty_exceptions_enable=False,
        rich_markup_mode=None,
    )
    app.callback()(_options)
    for module in pkgutil.iter_modules(commands.__path__):
        if not module.name.startswith("_"):
            importlib.import_module(f"{commands.__name__}.{module.name}").register(app)
    return app


def main(arguments: list[str] | None = None) -> None:
    """Run a command and exit: with 0, with 1 if a check failed, or with 2 on bad input."""
    for stream in (sys.stdout, sys.stderr):
        if isinstance(stream, io.TextIOWrapper):  # A name must not crash an ASCII terminal.
            stream.reconfigure(errors="backslashreplace")
    try:
        with warnings.catch_warnings(), progress_display():
            warnings.simplefilter("default", FockstackWarning)
            warnings.showwarning = show_warning
            try:
                build()(arguments, prog_name="fockstack")
            finally:
                sys.stdout.flush()  # Here a full disk can still be reported.
    except FockstackError as error:
        _fail(str(error))
    except MemoryError:
        _fail("this machine's memory ran out; use a smaller problem, or fewer shots or levels")
    except OSError as error:
        with suppress(OSError):  # Or Python would try the same output again as it exits.
            sys.stdout.close()
        _fail(f"cannot use {error.filename or 'the output'}: {error.strerror or error}")


def _fail(message: str) -> NoReturn:
    with suppress(OSError):
        print(f"error: {message}", file=sys.stderr, flush=True)
    sys.exit(2)
