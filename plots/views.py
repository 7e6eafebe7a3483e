"""Which function draws which result. Only the module that is needed is imported."""

import importlib
from typing import Any

from fockstack.common.display import Displayed, View

_VIEWS = {
    "Attractor": ("attractors", "attractor_view"),
    "Compilation": ("compilations", "compilation_view"),
    "Device": ("devices", "device_view"),
    "Fit": ("fits", "fit_view"),
    "GateCheck": ("verifications", "gate_view"),
    "Run": ("runs", "run_view"),
    "Samples": ("simulations", "samples_view"),
    "Schedule": ("schedules", "schedule_view"),
    "Simulation": ("simulations", "simulation_view"),
    "Sweep": ("sweeps", "sweep_view"),
    "Verification": ("verifications", "verification_view"),
}


def view_of(result: Displayed, *choices: Any) -> View:
    kind = next(base.__name__ for base in type(result).__mro__ if base.__name__ in _VIEWS)
    module, function = _VIEWS[kind]
    draw = getattr(importlib.import_module(f"{__package__}.{module}"), function)
    view: View = draw(result, *choices)
    return view
