"""One-qudit gates as one optimised pulse on the mode and its ancilla."""

import math

import numpy as np

from fockstack.common.arrays import Array
from fockstack.common.errors import CompileError
from fockstack.compiler.decompositions import snap
from fockstack.compiler.decompositions.base import QuditDecomposition, Realisation, Rough, Setting
from fockstack.compiler.decompositions.noise import error_rate, idle_rate
from fockstack.compiler.decompositions.states import QuditStates
from fockstack.compiler.ir.native import OptimalControl
from fockstack.devices.hamiltonian import ANCILLA_LEVELS, KHZ, MHZ, energies
from fockstack.pulses.fragment import Fragment, Pulse, together
from fockstack.pulses.linear import HEADROOM
from fockstack.pulses.optimal_control import evolve, optimise_controls
from fockstack.pulses.schedule import Waveform

_SHARE_OF_SNAP_GATES = 0.45
_GUARD_LEVELS = 7
_RECHECK_LEVELS = 5
_MOST_SPECTATOR_STATES = 9


def _lower(setting: Setting, mode: str, target: Array, exact: bool) -> Realisation:
    device, ancilla = setting.device, setting.ancilla(mode)
    (size, inputs), spectators = target.shape, setting.spectators((mode,))
    levels = size + _GUARD_LEVELS + size // 4
    ladder = energies(
        device, {**spectators, mode: levels + _RECHECK_LEVELS, ancilla: ANCILLA_LEVELS}
    )
    ladder = ladder.reshape(-1, *ladder.shape[-2:])
    centre_mhz = round(float(np.mean(ladder[:, :size, 1] - ladder[:, :size, 0])) / MHZ, 3)
    ladder = ladder - MHZ * centre_mhz * np.arange(ANCILLA_LEVELS)
    period_ns = 2 * math.pi / abs(KHZ * device.links(mode)[0].chi_khz)
    drives, step_ns, _ = optimise_controls(
        ladder[:, :levels],
        np.round(target, 9),
        exact,
        (_limit(setting, mode), _limit(setting, ancilla)),
        period_ns * (0.6 * size if inputs > 1 else 0.4 + 0.3 * size),
        device.timing.step_ns,
        setting.tolerance,
        setting.seed,
    )
    if not len(drives):
        raise CompileError(f"no optimal-control pulse fits the full scales of {mode} and {ancilla}")
    states = evolve(ladder * step_ns, drives * step_ns, inputs)
    found = QuditStates({mode: inputs} | spectators, {mode: ladder.shape[1]} | spectators)
    found.expect((mode,), target, (size,))
    blocks = np.einsum("sni,st->nsit", states[-1, :, :, 0], np.eye(len(ladder)))
    found.actual = blocks.reshape(found.actual.shape)
    frames, error = found.fit()
    fragment = together(
        Fragment.of(Pulse(channel, Waveform.of(drive / MHZ, step_ns), detuning_mhz=detuning))
        for channel, drive, detuning in zip((mode, ancilla), drives.T, (0, centre_mhz), strict=True)
    )
    rate = _mean_rate(setting, mode, states) + _mean_rate(setting, ancilla, states.swapaxes(2, 3))
    rate += sum(idle_rate(device, *item) for item in spectators.items())
    gates = (OptimalControl((mode,)),)
    return Realisation(gates, fragment, (ancilla,), frames, error, rate * fragment.duration_ns)


def _limit(setting: Setting, channel: str) -> float:
    return MHZ * HEADROOM * (setting.device.full_scale_mhz(channel) or 0)


def _mean_rate(setting: Setting, element: str, states: Array) -> float:
    """The error rate of the element whose levels are on the third axis, averaged over the pulse."""
    own = np.moveaxis(states, 2, -1).reshape(len(states), -1, states.shape[2])
    own = own / np.linalg.norm(own[0])
    lowered = own[..., 1:] * np.sqrt(np.arange(1, own.shape[-1]))
    amplitude = np.sum(own[..., :-1].conj() * lowered, axis=(1, 2))
    return float(
        error_rate(setting.device, element, np.sum(abs(own) ** 2, axis=1), amplitude).mean()
    )


def _rough(setting: Setting, mode: str) -> Rough:
    if (count := math.prod(setting.spectators((mode,)).values())) > _MOST_SPECTATOR_STATES:
        raise CompileError(
            f"{mode}'s spectators have {count} states, but the limit is {_MOST_SPECTATOR_STATES}"
        )
    error, duration_ns = snap.DECOMPOSITION.rough(setting, mode)
    return Rough(_SHARE_OF_SNAP_GATES * error, _SHARE_OF_SNAP_GATES * duration_ns)


DECOMPOSITION = QuditDecomposition(_rough, _lower)
