"""Programs keep working: whatever a release offered is still there, and is called the same way."""

import json

import pytest
from reference import ROOT
from surface import commands, describe

import fockstack

RELEASED = json.loads((ROOT / "tests/project/surface-2a71a63.json").read_text(encoding="utf-8"))


def breaks(old, new):
    """How a call that fitted the old parameters could fail, or change its meaning, on the new."""
    found, now = [], {parameter["name"]: parameter for parameter in new}
    for position, parameter in enumerate(old):
        name, kind = parameter["name"], parameter["kind"]
        if kind == "VAR_KEYWORD":
            return found  # A model, whose fields are recorded as members; or free parameters.
        if name not in now:
            found.append(f"{name} is gone")
            continue
        if kind != "KEYWORD_ONLY" and (now[name]["kind"], new.index(now[name])) != (kind, position):
            found.append(f"{name} has moved")
        if "default" in parameter and now[name].get("default", ...) != parameter["default"]:
            found.append(f"{name} has another default")
    required = {parameter["name"] for parameter in old if parameter["required"]}
    return found + [
        f"{p['name']} is now required" for p in new if p["required"] and p["name"] not in required
    ]


@pytest.mark.parametrize("name", RELEASED["names"])
def test_a_released_name_is_used_as_before(name):
    assert name in fockstack.__all__
    old, new = RELEASED["names"][name], describe(getattr(fockstack, name))
    assert breaks(old["parameters"], new["parameters"]) == []
    assert set(old.get("bases", ())) <= set(new.get("bases", ()))
    for member, parameters in old.get("members", {}).items():
        assert member in new["members"]
        assert breaks(parameters or [], new["members"][member] or []) == [], member


@pytest.mark.parametrize("path", RELEASED["commands"])
def test_a_released_command_is_typed_as_before(path):
    old, new = RELEASED["commands"][path], commands()[path]
    assert set(old["flags"]) <= set(new["flags"])
    assert set(new["required"]) <= set(old["required"])
    assert len(new["arguments"]) >= len(old["arguments"])
    needed = [sum(argument["required"] for argument in side["arguments"]) for side in (old, new)]
    assert needed[1] <= needed[0]


def test_a_renamed_moved_or_required_parameter_is_noticed():
    first = {"name": "a", "kind": "POSITIONAL_OR_KEYWORD", "required": True}
    second = {"name": "b", "kind": "POSITIONAL_OR_KEYWORD", "required": False, "default": 1}
    assert breaks([first], [first, second]) == []
    assert breaks([first, second], [first]) == ["b is gone"]
    assert breaks([first, second], [second, first]) == ["a has moved", "b has moved"]
    assert breaks([second], [second | {"default": 2}]) == ["b has another default"]
    assert breaks([], [first]) == ["a is now required"]
