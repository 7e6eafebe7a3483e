"""Fockstack: from an integer optimisation problem to pulses for cavity qudits."""

import importlib
from typing import TYPE_CHECKING

if TYPE_CHECKING:
    from fockstack.calibration.filefit import fit_file, update_device
    from fockstack.calibration.lab import VirtualLab
    from fockstack.calibration.measurement import Fit
    from fockstack.calibration.run import Calibration, calibrate
    from fockstack.calibration.updating import save_update
    from fockstack.calibration.writing import write_experiments
    from fockstack.common.errors import (
        CompileError,
        FockstackError,
        FockstackWarning,
        InputError,
        TooLargeError,
    )
    from fockstack.compiler.compilation import Compilation
    from fockstack.compiler.frontends.explain import explain
    from fockstack.compiler.frontends.problem import compile_problem
    from fockstack.compiler.frontends.synthesize import synthesize
    from fockstack.compiler.ir.circuit import Circuit, Phase, Prepare, Swap, Unitary
    from fockstack.compiler.ir.named_gates import gate_matrix
    from fockstack.compiler.pipeline import Compiler
    from fockstack.devices.loading import built_in_devices, load_device, save_device
    from fockstack.devices.model import Device, Provenance
    from fockstack.devices.values import list_values, replace_values
    from fockstack.export.acquisitions import read_acquisitions, read_counts
    from fockstack.export.exporting import default_wiring, device_for, export_schedule
    from fockstack.export.folder import Export
    from fockstack.export.wiring import Wiring
    from fockstack.ndar.analysis.attractor import Attractor, find_attractor
    from fockstack.ndar.analysis.encoding_comparison import EncodingComparison, compare_encodings
    from fockstack.ndar.run import Run
    from fockstack.ndar.solve import solve
    from fockstack.ndar.sweeps.run import sweep
    from fockstack.ndar.sweeps.table import Sweep
    from fockstack.problems.clock_form import clock_form
    from fockstack.problems.constraints import Forbid, Total
    from fockstack.problems.problem import Problem
    from fockstack.problems.readers.load import load_problem, read_graph
    from fockstack.problems.readers.problem_file import save_problem
    from fockstack.pulses.counts import Counts
    from fockstack.pulses.schedule import Schedule
    from fockstack.qaoa.encodings.encoding import Encoding, encode
    from fockstack.report.write import write_report
    from fockstack.simulation.sampler.sample import Samples, sample
    from fockstack.simulation.sampler.spread import spread_shots
    from fockstack.simulation.simulate import Simulation, simulate
    from fockstack.verification.qutip_objects import qutip_system, to_qutip
    from fockstack.verification.report import Verification
    from fockstack.verification.sensitivity import sensitivities
    from fockstack.verification.verify import verify

    __version__: str

__all__ = [
    "Attractor",
    "Calibration",
    "Circuit",
    "Compilation",
    "CompileError",
    "Compiler",
    "Counts",
    "Device",
    "Encoding",
    "EncodingComparison",
    "Export",
    "Fit",
    "FockstackError",
    "FockstackWarning",
    "Forbid",
    "InputError",
    "Phase",
    "Prepare",
    "Problem",
    "Provenance",
    "Run",
    "Samples",
    "Schedule",
    "Simulation",
    "Swap",
    "Sweep",
    "TooLargeError",
    "Total",
    "Unitary",
    "Verification",
    "VirtualLab",
    "Wiring",
    "built_in_devices",
    "calibrate",
    "clock_form",
    "compare_encodings",
    "compile_problem",
    "default_wiring",
    "device_for",
    "encode",
    "explain",
    "export_schedule",
    "find_attractor",
    "fit_file",
    "gate_matrix",
    "list_values",
    "load_device",
    "load_problem",
    "qutip_system",
    "read_acquisitions",
    "read_counts",
    "read_graph",
    "replace_values",
    "sample",
    "save_device",
    "save_problem",
    "save_update",
    "sensitivities",
    "simulate",
    "solve",
    "spread_shots",
    "sweep",
    "synthesize",
    "to_qutip",
    "update_device",
    "verify",
    "write_experiments",
    "write_report",
]

# A name is imported on first use, so that --help does not wait for Numba or QuTiP.
_HOMES = {
    "calibration.filefit": "fit_file update_device",
    "calibration.lab": "VirtualLab",
    "calibration.measurement": "Fit",
    "calibration.run": "Calibration calibrate",
    "calibration.updating": "save_update",
    "calibration.writing": "write_experiments",
    "common.errors": "CompileError FockstackError FockstackWarning InputError TooLargeError",
    "compiler.ir.circuit": "Circuit Phase Prepare Swap Unitary",
    "problems.clock_form": "clock_form",
    "compiler.compilation": "Compilation",
    "compiler.frontends.problem": "compile_problem",
    "problems.constraints": "Forbid Total",
    "qaoa.encodings.encoding": "Encoding encode",
    "compiler.frontends.explain": "explain",
    "compiler.ir.named_gates": "gate_matrix",
    "compiler.pipeline": "Compiler",
    "problems.problem": "Problem",
    "problems.readers.load": "load_problem read_graph",
    "problems.readers.problem_file": "save_problem",
    "compiler.frontends.synthesize": "synthesize",
    "devices.loading": "built_in_devices load_device save_device",
    "devices.model": "Device Provenance",
    "devices.values": "list_values replace_values",
    "ndar.analysis.attractor": "Attractor find_attractor",
    "ndar.analysis.encoding_comparison": "EncodingComparison compare_encodings",
    "ndar.run": "Run",
    "ndar.solve": "solve",
    "ndar.sweeps.run": "sweep",
    "ndar.sweeps.table": "Sweep",
    "pulses.counts": "Counts",
    "export.acquisitions": "read_acquisitions read_counts",
    "export.exporting": "default_wiring device_for export_schedule",
    "export.folder": "Export",
    "export.wiring": "Wiring",
    "pulses.schedule": "Schedule",
    "report.write": "write_report",
    "verification.qutip_objects": "qutip_system to_qutip",
    "simulation.sampler.sample": "Samples sample",
    "verification.sensitivity": "sensitivities",
    "simulation.simulate": "Simulation simulate",
    "simulation.sampler.spread": "spread_shots",
    "verification.verify": "verify",
    "verification.report": "Verification",
}

if not TYPE_CHECKING:  # Hidden, or type checkers would accept any misspelt name.

    def __getattr__(name: str) -> object:
        if name == "__version__":
            return importlib.import_module("importlib.metadata").version(__name__)
        for home, names in _HOMES.items():
            if name in names.split():
                return getattr(importlib.import_module(f"{__name__}.{home}"), name)
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")


def __dir__() -> list[str]:
    return list(__all__)
