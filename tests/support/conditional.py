"""Conditional displacements played in plain QuTiP, as ideal gates and as single pulses."""

import numpy as np
import qutip as qt
from handmade import pulse, schedule

from fockstack.compiler.decompositions.base import Setting
from fockstack.compiler.decompositions.conditional_plan import cavity_of, flip_of, transmon_of
from fockstack.devices.hamiltonian import MHZ
from fockstack.pulses.conditional import conditional_pulse
from fockstack.simulation.reference.evolution import Evolution
from fockstack.simulation.reference.timeline import drives_of


def played(sequence, sizes, width, levels=36):
    """What a sequence makes of the first `width` qudit states, with the ancilla back in |g⟩."""
    state = np.zeros((2, *[levels] * len(sizes), width), complex)
    inside = (0, *map(slice, sizes))
    state[inside] = np.eye(np.prod(sizes), width).reshape(*sizes, width)

    def displaced(part, alpha, axis):
        return np.moveaxis(
            np.tensordot(qt.displace(levels, alpha).full(), part, (1, axis)), 0, axis
        )

    for index, turn in enumerate(sequence.turns):
        generator = turn.real * qt.sigmax() + turn.imag * qt.sigmay()
        state = np.tensordot((-0.5j * generator).expm().full(), state, 1)
        if index < len(sequence.betas):
            beta, axis = sequence.betas[index], sequence.axes[index]
            state = np.array(
                [displaced(state[1], -beta / 2, axis), displaced(state[0], beta / 2, axis)]
            )
    for axis, alpha in enumerate(sequence.alphas):
        state[0] = displaced(state[0], alpha, axis)
    return state[inside].reshape(-1, width)


def fidelity(actual, target):
    return abs(np.vdot(target, actual) / np.vdot(target, target)) ** 2


def gate_schedule(device, kind, beta, **fields):
    """One gate on c0 and q0, margins included, and the compiler's account of it."""
    flip = flip_of(device, "q0", transmon_of(Setting(device, {}), "q0", {"c0": 3}))
    step_ns = device.timing.step_ns
    flip_ns = len(flip) * step_ns
    made = conditional_pulse(kind, cavity_of(device, "q0", "c0", flip_ns), beta)
    plays, time = [], flip_ns / 2
    for channel, samples in (("c0", made.halves[0]), ("q0", flip), ("c0", made.halves[1])):
        plays.append(pulse(channel, time, samples / MHZ, step_ns))
        time += len(samples) * step_ns
    return schedule(device, plays, time + flip_ns / 2, **fields), made


def gate_fidelity(device, kind, beta, size=3, levels=24):
    """Of the noiseless pulses to ECD(β), on the ancilla's two states and `size` Fock levels."""
    plays, made = gate_schedule(device, kind, beta)
    start = np.einsum("qa,nb->qnab", np.eye(3, 2), np.eye(levels, size)).reshape(3, levels, -1)
    drives = drives_of(plays, plays.body)
    final = Evolution(device, {"q0": 3, "c0": levels}, drives, plays.body_ns, False).apply(start)
    half, turned = (
        qt.displace(levels, beta / 2).full(),
        np.exp(-1j * made.angle * np.arange(levels)),
    )
    ideal = half.conj().T * turned @ start[1], np.exp(1j * made.phase) * half * turned @ start[0]
    return fidelity(final[:2], np.array(ideal))
