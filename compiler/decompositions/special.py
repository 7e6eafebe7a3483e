"""Targets that are not one qudit's unitary: coherent states, gates on a subspace, joint states."""

from dataclasses import replace
from functools import partial

import numpy as np

from fockstack.common.arrays import Array
from fockstack.compiler.decompositions import optimal_control, sideband
from fockstack.compiler.decompositions.base import Realisation, Setting, best_of
from fockstack.compiler.decompositions.conditional_plan import shared_ancilla
from fockstack.compiler.decompositions.conditional_playback import ConditionalPlayback
from fockstack.compiler.decompositions.noise import error_rate
from fockstack.compiler.decompositions.playback import Playback
from fockstack.compiler.decompositions.selection import MIXER_GATES, Selector
from fockstack.compiler.decompositions.states import QuditStates
from fockstack.compiler.ir.circuit import JointPrepare, SubspaceGate
from fockstack.compiler.ir.native import SelectiveRotation, Snap, displacement_block
from fockstack.compiler.synthesis.chain import cutoff
from fockstack.compiler.synthesis.conditional import (
    FINEST_TOLERANCE,
    synthesize_ecds,
    typical_depth,
)
from fockstack.compiler.synthesis.snap_displacement import synthesize_snaps
from fockstack.compiler.synthesis.two_qudit import completed
from fockstack.devices.hamiltonian import energies
from fockstack.pulses.conditional import Kind
from fockstack.pulses.fragment import in_turn
from fockstack.pulses.selective import lines_of, rotation_pulse


def lower_coherent_state(setting: Setting, mode: str, state: Array) -> Realisation | None:
    """One displacement, if that is within the tolerance of the state and the mode has a drive."""
    alpha = complex(np.vdot(state[:-1], np.sqrt(np.arange(1, len(state))) * state[1:]))
    missed = 1 - abs(np.vdot(state, displacement_block(alpha, len(state))[:, 0])) ** 2
    if missed > setting.tolerance or not setting.device.full_scale_mhz(mode):
        return None
    play = Playback(setting, {mode: cutoff(len(state))}, uses_ancillas=False)
    play.states.expect((mode,), state[:, None], (len(state),))
    if alpha:
        play.displace({mode: alpha})
    return play.finish()


def lower_subspace(
    name: str, setting: Setting, selector: Selector, gate: SubspaceGate
) -> Realisation:
    """By the decomposition of that name. One that cannot use the freedom makes a whole unitary."""
    (mode,), inputs, size = gate.wires, gate.inputs, len(gate.matrix)
    outputs, seed = gate.matrix @ inputs, setting.seed
    if name == "snap":
        play = Playback(setting, {mode: cutoff(size)})
        _restrict(play.states, gate)
        found = synthesize_snaps(outputs, inputs=inputs, tolerance=setting.tolerance, seed=seed)
        play.displace({mode: found.alphas[0]})
        for phases, alpha in zip(found.phases, found.alphas[1:], strict=True):
            play.snap([Snap((mode,), phases)], margin_ns=setting.device.timing.displacement_ns)
            play.displace({mode: alpha})
        return play.finish()
    if name == "optimal-control":
        return optimal_control.lower_columns(setting, mode, inputs, outputs)
    if name == "sideband":
        return sideband.lower_subspace(setting, mode, inputs, outputs)
    if name in ("ecd", "cnod"):
        kind: Kind = "cnod" if name == "cnod" else "ecd"
        echoed = ConditionalPlayback(setting, kind, shared_ancilla(setting, (mode,)), {mode: size})
        _restrict(echoed.states, gate)
        kerr = echoed.plan_kerr(typical_depth(*outputs.shape))
        tolerance = max(setting.tolerance, FINEST_TOLERANCE)
        sequence = synthesize_ecds(
            outputs, inputs=inputs, tolerance=tolerance, kerr=kerr, seed=seed
        )
        echoed.play(sequence)
        return echoed.finish(sequence.slopes)
    return selector.one_qudit(name, setting, mode, completed(outputs, inputs), True)


def lower_joint_state(
    setting: Setting, selector: Selector, gate: JointPrepare
) -> tuple[str, Realisation]:
    """The decomposition's name, and the pulses. Selective pulses suit strong coupling."""
    mode, allowed = gate.wires[0], selector.mixer_gates
    if (
        len(gate.wires) == 1
        and not setting.spectators(gate.wires)
        and allowed not in ("ecd", "cnod")
    ):
        filled = replace(setting, occupied={mode: len(gate.state)})
        names = ("snap", "ecd") if allowed == "auto" else ("snap",)
        if best_of({n: partial(MIXER_GATES[n].rough, filled, mode) for n in names})[0] == "snap":
            name, _ = selector.choose(filled, gate.wires)
            return name, _joint_by_selective_rotation(name, setting, selector, gate)
    kind: Kind = "cnod" if allowed == "cnod" else "ecd"
    return kind, _joint_by_conditional_displacements(kind, setting, gate)


def _joint_by_selective_rotation(
    name: str, setting: Setting, selector: Selector, gate: JointPrepare
) -> Realisation:
    """Fill each Fock level as the state does, then turn the ancilla on each level's own line."""
    (mode,), device, ancilla = gate.wires, setting.device, setting.ancilla(gate.wires[0])
    both = np.column_stack([gate.state, gate.excited])
    sizes = np.linalg.norm(both, axis=1)
    first = lower_coherent_state(setting, mode, sizes)
    first = first or selector.one_qudit(name, setting, mode, sizes[:, None] + 0j, False)
    ends = both * (np.exp(-1j * first.frames[mode]) / np.maximum(sizes, 1e-300))[:, None]
    lines, kerr = lines_of(device, ancilla, (mode,), sizes**2), energies(device, {mode: len(sizes)})
    served = lines.fock[:, 0]
    pulse = rotation_pulse(device, ancilla, lines, ends[served], kerr[served])
    duration_ns = pulse.fragment.duration_ns
    made = pulse.states[-1, :, :2] * np.exp(-1j * kerr[served] * duration_ns)[:, None]
    error = 1 - abs(np.vdot(sizes[served, None] ** 2 * ends[served], made)) ** 2
    populations = np.einsum("l,tlq->tq", lines.weights, abs(pulse.states) ** 2)
    rate = error_rate(device, ancilla, populations).mean() + error_rate(device, mode, sizes**2)
    return Realisation(
        (*first.gates, SelectiveRotation(gate.wires, ends)),
        in_turn([first.fragment, pulse.fragment]),
        (ancilla,),
        {mode: np.zeros(len(sizes))},
        first.coherent_error + max(0.0, float(error)),
        first.noise_error + float(rate) * duration_ns,
    )


def _joint_by_conditional_displacements(
    kind: Kind, setting: Setting, gate: JointPrepare
) -> Realisation:
    modes, sizes = gate.wires, gate.state.shape
    ancilla, target = shared_ancilla(setting, modes), np.append(gate.state, gate.excited)[:, None]
    play = ConditionalPlayback(setting, kind, ancilla, dict(zip(modes, sizes, strict=True)))
    sequence = synthesize_ecds(
        target,
        sizes,
        tolerance=max(setting.tolerance, FINEST_TOLERANCE * (len(modes) > 1)),
        kerr=play.plan_kerr(typical_depth(*target.shape)),
        seed=setting.seed,
    )
    play.states.expect((ancilla, *modes), target, (2, *sizes))
    play.play(sequence)
    found = play.finish(sequence.slopes)
    # The ancilla starts in |g⟩, so turning all its drives takes away the phase that |e⟩ ends with.
    ground, excited = play.states.overlaps().reshape(2, -1).sum(axis=1)
    turn = {ancilla: float(np.angle(ground * excited.conjugate()))}
    error = max(0.0, 1 - float(abs(ground) + abs(excited)) ** 2)
    return replace(
        found, fragment=found.fragment.rotated(setting.device, turn), coherent_error=error
    )


def _restrict(states: QuditStates, gate: SubspaceGate) -> None:
    """Follow only the gate's inputs, so that pulses serve, and errors count, only those."""
    chosen = np.kron(gate.inputs, np.eye(states.ideal.shape[-1] // len(gate.inputs)))
    states.actual, states.ideal = states.actual @ chosen, states.ideal @ chosen
    states.expect(gate.wires, gate.matrix, (len(gate.matrix),))
