"""Describe the public surface: names, their members and parameters, commands and their flags.

`python tests/support/surface.py FILE` records the installed package, at a release.
"""

import dataclasses
import inspect
import json
import sys
from pathlib import Path

import typer.main

import fockstack
from fockstack.cli import build

PLAIN = (bool, int, float, str, type(None))


def parameters(function):
    """Each parameter's name, how it is passed, and its default where that is a plain value."""
    found = []
    for parameter in inspect.signature(function).parameters.values():
        entry = {"name": parameter.name, "kind": parameter.kind.name}
        entry["required"] = parameter.default is parameter.empty and "VAR" not in entry["kind"]
        if isinstance(parameter.default, PLAIN):
            entry["default"] = parameter.default
        found.append(entry)
    return found


def members(cls):
    """Fields, properties and methods that our own classes define."""
    found = dict.fromkeys(getattr(cls, "model_fields", getattr(cls, "_fields", ())))
    if dataclasses.is_dataclass(cls):
        found |= dict.fromkeys(field.name for field in dataclasses.fields(cls))
    for owner in cls.__mro__:
        if not owner.__module__.startswith("fockstack"):
            continue
        assigned = getattr(inspect.unwrap(vars(owner).get("__init__")), "__code__", None)
        source = inspect.getsource(owner.__init__) if assigned and is_ours(assigned) else ""
        for name in assigned.co_names if source else ():
            if f"self.{name}" in source:
                found.setdefault(name, None)
        for name in vars(owner):
            member = getattr(cls, name, None)
            found.setdefault(
                name,
                parameters(member)
                if inspect.isroutine(member) and callable(member) and name[0] != "_"
                else None,
            )
    hidden = ("_", "model_")
    return {name: found[name] for name in sorted(found) if not name.startswith(hidden)}


def is_ours(code):
    return Path(code.co_filename).is_file()


def describe(value):
    if not inspect.isclass(value):
        return {"parameters": parameters(value)}
    if hasattr(value, "model_rebuild"):
        value.model_rebuild()  # Until a model is built, its signature hides its fields.
    bases = [base.__name__ for base in value.__mro__[1:] if issubclass(base, BaseException)]
    call = [] if issubclass(value, BaseException) else parameters(value)
    return {"parameters": call, "members": members(value), "bases": bases}


def commands(command=None, path=()):
    command = command or typer.main.get_command(build())
    options = [p for p in command.params if p.param_type_name == "option"]
    arguments = [p for p in command.params if p.param_type_name == "argument"]
    found = {
        " ".join(path): {
            "arguments": [{"required": p.required, "many": p.nargs != 1} for p in arguments],
            "flags": sorted(flag for p in options for flag in (*p.opts, *p.secondary_opts)),
            "required": sorted(p.opts[0] for p in options if p.required),
        }
    }
    for name, child in getattr(command, "commands", {}).items():
        found |= commands(child, (*path, name))
    return found


def surface():
    names = {name: describe(getattr(fockstack, name)) for name in fockstack.__all__}
    return {"names": names, "commands": commands()}


if __name__ == "__main__":
    sections = [
        f'"{title}": {{\n' + ",\n".join(f'"{k}": {json.dumps(v)}' for k, v in part.items()) + "\n}"
        for title, part in surface().items()
    ]
    Path(sys.argv[1]).write_text("{" + ",\n".join(sections) + "}\n", encoding="utf-8")
