"""The front end for a user's own state or gate."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Any

import numpy as np
from pydantic import JsonValue

from fockstack.common.errors import InputError, warn
from fockstack.common.files.access import PathLike
from fockstack.common.options import checks_options
from fockstack.compiler.compilation import Compilation
from fockstack.compiler.decompositions.selection import Selector
from fockstack.compiler.frontends.options import check_exact_gates, checked_modes, clocked_device
from fockstack.compiler.frontends.subspaces import read_logical_gate, read_state_map
from fockstack.compiler.frontends.targets import Levels, SynthesisTarget, read_target
from fockstack.compiler.ir.blocks import NativeCircuit
from fockstack.compiler.ir.circuit import (
    Circuit,
    Gate,
    JointPrepare,
    Pass,
    Phase,
    Prepare,
    Qudit,
    SubspaceGate,
    Unitary,
)
from fockstack.compiler.passes.closing import final_frames
from fockstack.compiler.passes.merge import merge_diagonals
from fockstack.compiler.passes.native import NativePass
from fockstack.compiler.pipeline import Pipeline
from fockstack.devices.model import Device


@checks_options
def synthesize(
    target: Any,
    *,
    inputs: Any = None,
    code: Any = None,
    levels: Levels = None,
    device: PathLike | Device = "grid",
    modes: Sequence[str] | None = None,
    mixer_gates: str = "auto",
    entangler: str = "auto",
    tolerance: float = 1e-4,
    readout: str = "auto",
    checks: str = "auto",
    passes: Sequence[Pass] = (),
    native_passes: Sequence[NativePass] = (),
    for_target: str | None = None,
    board: PathLike | None = None,
    seed: int = 0,
) -> Compilation:
    """Compile a gate, or a state made from vacuum, on one or two modes.

    A warning names any phases that are left on a mode afterwards.

    Args:
        target: A unitary, a ket or a pure density matrix, as an array, a .npy file or a QuTiP
            object, whose `dims` are kept. Or a gate's name: `fourier` (or `hadamard`), `shift`,
            `clock`, `mixer:BETA`, `csum`, `cz`, `swap`. Or a state's: `fock:N`, `uniform`, `bell`,
            `dual-rail`, `coherent:ALPHA`, `cat:ALPHA,WORD`, `binomial:WORD`, `gkp:WORD,DELTA`.
        inputs: A list of states. The target is then the list of states that they are to become,
            and the gate is free to do anything to other states.
        code: A list of code words, or `binomial`, `cat:ALPHA` or `gkp:DELTA`. The target is then a
            logical gate or state, with one row for each word.
        levels: The number of levels of every qudit, or of each. By default a state takes as many
            as hold all but a tenth of the tolerance.
        device: A built-in device's name, a device file or a Device.
        modes: The element of each tensor factor; by default the best modes. For a state, one of
            them may be the modes' ancilla, and the schedule then has no readout.
        mixer_gates: How one-qudit gates are made, or `auto` for the way of least error.
        entangler: How two-qudit gates are made, or `auto` for the way of least error.
        tolerance: The infidelity allowed of each gate's ideal native gates.
        readout: `parity`, `sideband` or `selective`, or `auto` for the scheme of least error.
        checks: `flag` discards shots whose ancilla is found excited, and `reset` resets it
            between gates. `auto` checks only Fock states, and `none` nothing.
        passes: Your own functions from Circuit to Circuit. The wires are the modes.
        native_passes: Your own functions from a block to its native gates.
        for_target: An export target on whose clock the pulses are optimised.
        board: For QICK, the board's description.
        seed: The seed of every random choice.

    Returns:
        The schedule, with its gate counts and estimated fidelity.

    Raises:
        InputError: The target is not a pure state or a unitary, or an option is wrong.
        CompileError: The device cannot make it.

    Examples:
        >>> fockstack.synthesize("coherent:0.5", device="yale-snap").gate_counts["displacement"]
        1
    """
    check_exact_gates(mixer_gates, tolerance, seed)
    chosen = (modes,) if isinstance(modes, str) else tuple(modes or ())
    reading = levels, len(chosen) or None, tolerance
    if inputs is not None and code is not None:
        raise InputError("both inputs and a code are given, but a gate takes only one of them")
    if inputs is not None:
        wanted = read_state_map(target, inputs, *reading)
    elif code is not None:
        wanted = read_logical_gate(target, code, *reading)
    else:
        wanted = read_target(target, *reading)
    machine = clocked_device(device, len(wanted.sizes), for_target, board)
    selector = Selector(machine, entangler, mixer_gates)
    size = max(wanted.sizes)
    pipeline = Pipeline(
        selector,
        size,
        passes,
        native_passes,
        tolerance,
        seed,
        readout=readout,
        checks=checks,
        simplify=True,
    )
    if not chosen and len(wanted.sizes) <= 2:
        chosen = _best_modes(wanted, pipeline)
    info: dict[str, JsonValue] = {"target": wanted.label}
    if wanted.truncation > 1e-12:
        info["truncation"] = wanted.truncation
    front = {"target": _circuit(wanted, chosen, machine, {})}
    compilation = pipeline.compile(front, info, placed=True)
    _warn_of_misses(compilation, max(10 * tolerance, 1e-3))
    return compilation


def native_circuit(
    target: SynthesisTarget, pipeline: Pipeline, modes: Sequence[str], spectators: Mapping[str, int]
) -> NativeCircuit:
    """The target's timed blocks with their frames, and no readout.

    `spectators` has the number of levels of every other mode that is filled meanwhile. All frames
    count from zero at the start, and `closing.final_frames` gives those at the end.
    """
    circuit = _circuit(target, tuple(modes), pipeline.selector.device, spectators)
    circuit = merge_diagonals(replace(pipeline, simplify=True).decomposed(circuit, placed=True))
    *_, native = pipeline.native_stages(circuit, placed=True).values()
    assert isinstance(native, NativeCircuit)
    return native


def _best_modes(target: SynthesisTarget, pipeline: Pipeline) -> tuple[str, ...]:
    """Two modes are entangled on only as many levels as a state's Schmidt rank."""
    if target.is_state and len(target.sizes) == 2:
        rank = np.linalg.matrix_rank(target.columns.reshape(target.sizes), 1e-6)
        pipeline = replace(pipeline, levels=max(2, int(rank)))
    return pipeline.survey.best_place(len(target.sizes))


def _circuit(
    target: SynthesisTarget,
    elements: tuple[str, ...],
    device: Device,
    spectators: Mapping[str, int],
) -> Circuit:
    label, columns, sizes, inputs, _ = target
    ancillas = [name for name in elements if name in device.ancillas]
    modes = checked_modes([name for name in elements if name not in ancillas[:1]], device)
    if len(sizes) - len(ancillas) not in (1, 2):
        raise InputError(
            f"the target has {len(sizes)} tensor factors, on {list(elements) or 'no given modes'}, "
            "but acts on one mode or two. For a state, modes may name their ancilla too"
        )
    gate: Gate = Unitary(modes, columns, label)
    if ancillas:
        gate = _joint_state(target, elements, ancillas[0], device)
        sizes = gate.state.shape
    elif inputs is not None:
        gate = SubspaceGate(modes, columns @ inputs.conj().T, label, inputs=inputs)
    elif target.is_state:
        gate = Prepare(modes, columns.reshape(sizes), label)
    elif len(modes) == 2 and np.allclose(abs(columns), np.eye(len(columns)), rtol=0, atol=1e-9):
        gate = Phase(modes, np.angle(np.diagonal(columns)).reshape(sizes), label)
    levels = dict(zip(modes, sizes, strict=True))
    levels |= {mode: size for mode, size in spectators.items() if mode not in levels}
    qudits = (Qudit(mode, mode, tuple(range(size))) for mode, size in levels.items())
    return Circuit(tuple(qudits), (gate,), measured=False)


def _joint_state(
    target: SynthesisTarget, elements: tuple[str, ...], ancilla: str, device: Device
) -> Prepare:
    modes = tuple(name for name in elements if name != ancilla)
    if not target.is_state:
        raise InputError(f"modes names the ancilla {ancilla}, but only a state may include it")
    for mode in modes:
        if [link.ancilla for link in device.links(mode)[:1]] != [ancilla]:
            raise InputError(f"modes names {ancilla}, but that is not the ancilla of {mode}")
    state = np.moveaxis(target.columns.reshape(target.sizes), elements.index(ancilla), 0)
    if (above := float(np.sum(abs(state[2:]) ** 2))) > 1e-12:
        raise InputError(
            f"{above:.2g} of the state has {ancilla} above |e⟩, but only |g⟩ and |e⟩ can be asked "
            f"for. Are the tensor factors in the order of modes, {list(elements)}?"
        )
    if len(state) < 2 or np.linalg.norm(state[1]) < 1e-9:
        return Prepare(modes, state[0], target.label)
    return JointPrepare(modes, state[0], target.label, excited=state[1])


def _warn_of_misses(compilation: Compilation, notable: float) -> None:
    circuit = compilation.stages["readout"]
    assert isinstance(circuit, NativeCircuit)
    played = sum(bool(block.duration_ns) for block in circuit.blocks)
    if (error := compilation.error_budget["coherent"]) > notable * max(played, 1):
        warn(f"the pulses miss the target by {error:.2g} without noise, beyond the tolerance")
    for mode, frame in final_frames(circuit).items():
        if abs(np.exp(1j * frame).mean()) ** 2 < 1 - notable:
            warn(
                f"the gate leaves the phases {np.round(frame, 4).tolist()} on the levels of "
                f"{mode}: later pulses must allow for them (the gates' frames in the schedule)"
            )
