"""The whole schedule in QuTiP, against the product of its ideal gates."""

import math
from collections.abc import Mapping

import numpy as np

from fockstack.common.arrays import Array
from fockstack.devices.hamiltonian import ANCILLA_LEVELS
from fockstack.pulses.schedule import Schedule
from fockstack.simulation.reference.evolution import Evolution, diagonal
from fockstack.simulation.reference.model import tensor_positions
from fockstack.simulation.reference.timeline import drives_of
from fockstack.verification.report import WholeCheck
from fockstack.verification.response import pure_fidelity, with_leakage
from fockstack.verification.trial import lowest_levels
from fockstack.verification.windows import GateWindows, phase_factors

_MOST_STATES = 10**9


def check_whole(
    schedule: Schedule, gates: GateWindows, cutoffs: Mapping[str, int], limit: float, effort: float
) -> WholeCheck | None:
    """Check the final state; None if even the noiseless state exceeds the `effort`."""
    device = schedule.device
    ancillas = sorted({play.channel for play in schedule.body} & device.ancillas.keys())
    levels = {**cutoffs, **dict.fromkeys(ancillas, ANCILLA_LEVELS)}
    if math.prod(levels.values()) > _MOST_STATES:
        return None
    drives = drives_of(schedule, schedule.plays)
    pure = Evolution(device, levels, drives, gates.stop_ns, noise=False)
    if not pure.cost().within(effort):
        return None
    ideal = _ideal_state(gates, list(cutoffs))
    ket = pure.apply()[..., 0]
    infidelity = 1 - pure_fidelity(ideal, ket[lowest_levels(ideal.shape, len(ancillas))])
    populations = abs(ket) ** 2
    # A mode with no level to spare was never displaced, so its cutoff loses nothing.
    spare = [axis for axis, size in enumerate(ideal.shape) if size < ket.shape[axis]]
    at_cutoff = max((float(populations.take(-1, axis).sum()) for axis in spare), default=0.0)
    fidelity, inside = None, float(populations[lowest_levels(ideal.shape)].sum())

    keep = dict.fromkeys(ancillas, diagonal(ANCILLA_LEVELS))
    for (mode, cutoff), size in zip(cutoffs.items(), ideal.shape, strict=True):
        keep[mode] = (cutoff * np.arange(size)[:, None] + np.arange(size)).ravel()
    noisy = Evolution(device, levels, drives, gates.stop_ns, noise=True)
    if noisy.cost(keep=keep).within(effort):
        entries = noisy.apply(keep=keep).reshape(ideal.size**2, -1)
        where = tensor_positions(ideal.shape, np.arange(ideal.size)).reshape(ideal.size, -1).T
        state = entries[where, 0]
        overlap = np.vdot(ideal, state @ ideal.ravel()).real
        fidelity = with_leakage(overlap, float(np.sum(abs(ideal) ** 2)), state.trace().real)
        inside = float(entries[where.diagonal()].sum().real)
    leakage = max(1 - inside, 0.0)
    return WholeCheck(infidelity <= limit, infidelity, limit, fidelity, leakage, at_cutoff)


def _ideal_state(gates: GateWindows, modes: list[str]) -> Array:
    state = np.ones([1] * len(modes), complex)
    for window in gates.windows:
        gate = window.gate
        axes, front = [modes.index(mode) for mode in gate.modes], range(len(gate.modes))
        state = np.moveaxis(state, axes, front)
        used = lowest_levels([*gate.levels_out, *state.shape[: len(axes)]])
        operator = gate.ideal().reshape(*gate.levels_out, *gate.levels_in)[used]
        state = np.moveaxis(np.tensordot(operator, state, len(axes)), front, axes)
    frames = phase_factors(gates.frame(mode) for mode in modes)
    return np.asarray(state * frames.reshape(state.shape))
