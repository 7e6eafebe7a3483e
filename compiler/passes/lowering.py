"""The lowering pass: each logical gate becomes a block of native gates with their pulses."""

import re
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from dataclasses import replace

import numpy as np

from fockstack.common.errors import CompileError
from fockstack.common.parallel.threads import ahead
from fockstack.common.parallel.workers import threads
from fockstack.common.progress import track
from fockstack.compiler.decompositions import conditional, csum, displacement, raman, special
from fockstack.compiler.decompositions.base import Realisation, Setting
from fockstack.compiler.decompositions.fock_ladder import photons_to_climb
from fockstack.compiler.decompositions.selection import Selector
from fockstack.compiler.ir import native
from fockstack.compiler.ir.blocks import Block, NativeCircuit
from fockstack.compiler.ir.circuit import (
    Circuit,
    Gate,
    JointPrepare,
    Phase,
    Prepare,
    SubspaceGate,
    Swap,
    Unitary,
)
from fockstack.pulses.conditional import Kind
from fockstack.pulses.fragment import Fragment

_ROUNDING = 1e-12


def lower(
    circuit: Circuit, selector: Selector, tolerance: float = 1e-4, seed: int = 0
) -> NativeCircuit:
    """A block makes its gate up to a diagonal on each mode, which frame tracking takes up.

    A lone gate whose phases matter is made with no such diagonal, if it can be.
    """
    occupied = circuit.inputs
    everywhere = Setting(selector.device, occupied, tolerance, seed)
    exact = not circuit.measured and len(circuit.gates) == 1
    # Kerr acts on a mode that is already filled from the start, so mark that moment.
    blocks = [
        silent_block(
            Phase((mode,), np.zeros(size), "input"), replace(everywhere, occupied={mode: size})
        )
        for mode, size in occupied.items()
        if len(circuit.gates) > 1
    ]

    def setting_of(gate: Gate, occupied: Mapping[str, int]) -> Setting:
        nearby = {w: occupied[w] for w in gate.wires if w in occupied}
        if not isinstance(gate, Swap):
            nearby |= replace(everywhere, occupied=occupied).spectators(gate.wires)
        return replace(everywhere, occupied=nearby)

    def lowered(job: tuple[Gate, Setting]) -> Block:
        with naming(job[0]):
            return lower_gate(*job, selector, exact)

    jobs = []
    for gate in circuit.gates:
        jobs.append((gate, setting_of(gate, occupied)))
        _occupy(occupied, gate)
    with ahead(lowered, jobs, threads()) as block:
        blocks += map(block, track(range(len(jobs)), "lowering gates"))
    return NativeCircuit(selector.device, circuit.qudits, tuple(blocks))


def _occupy(occupied: dict[str, int], gate: Gate) -> None:
    """Move the levels of the occupied modes past a gate."""
    before = {wire: occupied.pop(wire) for wire in gate.wires if wire in occupied}
    if isinstance(gate, Swap):
        ends = zip(gate.wires, gate.wires[::-1], strict=True)
        occupied |= {to: before[source] for source, to in ends if source in before}
    elif isinstance(gate, Unitary):
        occupied |= before if len(gate.wires) > 1 else {gate.wires[0]: len(gate.matrix)}
    else:
        table = gate.phases if isinstance(gate, Phase) else gate.state
        occupied |= zip(gate.wires, table.shape, strict=False)


@contextmanager
def naming(gate: Gate) -> Iterator[None]:
    """Say of a refusal which gate it is about."""
    try:
        yield
    except CompileError as refusal:
        name = re.sub(r"#(\d+)", r" at position \1", gate.label).replace("..", " to ")
        raise CompileError(f"the gate {name}, on {' and '.join(gate.wires)}: {refusal}") from None


def lower_gate(gate: Gate, setting: Setting, selector: Selector, exact: bool = False) -> Block:
    if isinstance(gate, Swap):
        return Block(gate, "beamsplitter", setting, selector.swap(setting, gate.wires))
    if isinstance(gate, JointPrepare):
        name, found = special.lower_joint_state(setting, selector, gate)
        return Block(gate, name, setting, found)
    if len(gate.wires) == 1:
        return _lower_one(gate, setting, selector, exact)
    if isinstance(gate, Phase):
        name, _ = selector.choose(setting, gate.wires)
        try:
            found = selector.two_qudits(name, setting, gate.wires, gate.phases)
        except CompileError:
            # The choice is made without the table, and two CSUMs make only some tables.
            if name != "csum" or selector.entangler != "auto":
                raise
            return lower_gate(gate, setting, selector.without_entangler(name), exact)
    elif (name := whole_decomposition(gate, setting, selector)) == "csum":
        found = csum.lower_csum(setting, gate.wires, selector.entangler)
    else:
        kind: Kind = "cnod" if name == "cnod" else "ecd"
        sizes = _sizes(gate, setting)
        found = conditional.lower_modes(kind, setting, gate.wires, sizes, gate.columns)
    return Block(gate, name, setting, found)


def whole_decomposition(gate: Prepare | Unitary, setting: Setting, selector: Selector) -> str:
    """How a lone state or unitary of two qudits is made as one block; empty if better in parts."""
    modes, target, sizes = gate.wires, gate.columns, _sizes(gate, setting)
    filled = replace(setting, occupied={**setting.occupied, **dict(zip(modes, sizes, strict=True))})
    try:
        name, _ = selector.choose(filled, modes[1:])
    except CompileError:
        return ""
    is_csum = (
        target.shape == (sizes[0] ** 2,) * 2 and abs(target - native.csum(sizes[0])).max() < 1e-9
    )
    # SNAPs and the controlled phase then share one block, which a whole-gate pulse cannot join.
    snaps_serve = name == "snap" or (name, selector.mixer_gates) == ("optimal-control", "auto")
    by_snaps = snaps_serve and selector.entangler not in ("ecd", "sideband")
    if (
        is_csum
        and raman.joins(setting.device, modes)
        and selector.entangler not in ("joint-snap", "cross-kerr")
    ):
        return ""
    if is_csum and (by_snaps or selector.entangler == "csum"):
        return "csum"
    shared = len(setting.ancillas(modes)) == 1 and selector.entangler in ("auto", "ecd")
    return name if shared and name in ("ecd", "cnod") and not isinstance(gate, SubspaceGate) else ""


def silent_block(gate: Prepare | Phase | Unitary, setting: Setting, name: str = "snap") -> Block:
    """A one-qudit gate that moves no photon needs no pulse: it only changes the frame."""
    diagonal = np.angle(np.diagonal(gate.columns))
    frame = np.pad(diagonal[0] - diagonal, (0, len(gate.columns) - len(diagonal)))
    return Block(gate, name, setting, Realisation((), Fragment(), (), {gate.wires[0]: frame}, 0, 0))


def _lower_one(
    gate: Prepare | Phase | Unitary, setting: Setting, selector: Selector, exact: bool
) -> Block:
    (mode,), target = gate.wires, gate.columns
    if len(target) == 1 or (isinstance(gate, Phase) and not exact):
        return silent_block(gate, setting)
    lone_state = exact and isinstance(gate, Prepare)
    if lone_state and (found := special.lower_coherent_state(setting, mode, target[:, 0])):
        return Block(gate, "displacement", setting, found)
    filled = replace(setting, occupied={**setting.occupied, mode: len(target)})
    state = isinstance(gate, Prepare)
    name = (
        "displacement" if displacement.fits(target) else selector.choose(filled, (mode,), state)[0]
    )
    if selector.mixer_gates == "auto" and photons_to_climb(setting, mode, target):
        name = "sideband"
    if isinstance(gate, SubspaceGate):
        return Block(gate, name, setting, special.lower_subspace(name, setting, selector, gate))
    if abs(abs(np.diagonal(target)) - 1).max() < _ROUNDING and not exact:
        return silent_block(gate, setting, name)
    # Empty levels at the top of a state would only lengthen the search, and often the sequence.
    used = max(2, 1 + np.flatnonzero(target.any(axis=1))[-1]) if isinstance(gate, Prepare) else None
    found = selector.one_qudit(name, setting, mode, target[:used], exact)
    frame = np.pad(found.frames[mode], (0, len(target) - len(found.frames[mode])))
    return Block(gate, name, setting, replace(found, frames={**found.frames, mode: frame}))


def _sizes(gate: Prepare | Unitary, setting: Setting) -> tuple[int, ...]:
    if isinstance(gate, Prepare):
        return gate.state.shape
    return tuple(setting.occupied[mode] for mode in gate.wires)
