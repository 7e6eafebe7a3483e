"""The last passes: add the readout, and write the native circuit down as a schedule."""

import math
from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import numpy as np
from pydantic import JsonValue

from fockstack.common import limits
from fockstack.common.arrays import Array
from fockstack.compiler.ir.blocks import Block, NativeCircuit
from fockstack.compiler.ir.circuit import Phase, Prepare, Swap
from fockstack.compiler.passes.checks import check_instructions, checked_ancillas
from fockstack.pulses.bandwidth import predistorted
from fockstack.pulses.readout import fock_readout
from fockstack.pulses.schedule import Acquire, GateRecord, Play, Schedule, Variable


def add_readout(circuit: NativeCircuit, scheme: str = "auto") -> NativeCircuit:
    limits.SCHEDULE_NS.check(circuit.body_ns, "the schedule's length in ns")
    readout = fock_readout(
        circuit.device, _variables(circuit), circuit.body_ns, scheme, checked_ancillas(circuit)
    )
    return replace(circuit, readout=readout)


def emit(circuit: NativeCircuit, info: Mapping[str, JsonValue]) -> Schedule:
    body = [p.delayed(b.start_ns) for b in circuit.blocks for p in b.realisation.fragment.pulses]
    limits.SCHEDULE_INSTRUCTIONS.check(len(body), "the number of pulses")
    pulses = circuit.readout.pulses if circuit.readout else ()
    readout: list[Play | Acquire] = [pulse.play() for pulse in pulses]
    readout += circuit.readout.acquisitions if circuit.readout else ()
    checks, resets = check_instructions(circuit)
    items = [*(pulse.play() for pulse in body), *checks]
    waveforms = [*(pulse.waveform for pulse in (*body, *pulses)), *resets]
    schedule = Schedule(
        device=circuit.device,
        waveforms={waveform.digest: waveform for waveform in waveforms},
        body=tuple(sorted(items, key=lambda item: item.start_ns)),
        body_ns=circuit.body_ns,
        readout=tuple(sorted(readout, key=lambda item: item.start_ns)),
        variables=_variables(circuit),
        decoding=circuit.readout.decoding if circuit.readout else (),
        gates=tuple(map(_record, circuit.blocks)),
        info=dict(info),
    )
    return predistorted(schedule)


def _variables(circuit: NativeCircuit) -> tuple[Variable, ...]:
    return tuple(Variable(name=q.name, mode=q.wire, values=q.values) for q in circuit.qudits)


def _record(block: Block) -> GateRecord:
    gate = block.gate
    levels_in = tuple(block.setting.occupied.get(mode, 1) for mode in block.modes)
    spectators = math.prod(levels_in[len(gate.wires) :])
    ideal: dict[str, Any]
    if isinstance(gate, Swap):
        ideal = {"kind": "swap"}
    elif isinstance(gate, Phase):
        ideal = {"kind": "phase", "phases": _listed(np.repeat(gate.phases, spectators))}
    else:
        matrix = np.kron(gate.columns, np.eye(spectators))
        kind = "prepare" if isinstance(gate, Prepare) else "unitary"
        ideal = {"kind": kind, "real": _listed(matrix.real), "imag": _listed(matrix.imag)}
    return GateRecord(
        label=f"{gate.label} {' '.join(gate.wires)}",
        modes=block.modes,
        ancillas=block.realisation.ancillas,
        start_ns=block.start_ns,
        stop_ns=block.stop_ns,
        levels_in=levels_in,
        frames=tuple(map(_listed, block.frames)),
        drift_rad=block.drift_rad if any(block.drift_rad) else None,
        coherent_error=min(1.0, float(f"{block.realisation.coherent_error:.3g}")),
        noise_error=float(f"{block.realisation.noise_error:.3g}"),
        native=tuple((native.kind, *native.modes) for native in block.native_gates),
        **ideal,
    )


def _listed(values: Array) -> tuple[float, ...]:
    return tuple((np.round(values, 12) + 0).ravel().tolist())
