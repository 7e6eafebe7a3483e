"""One-qudit gates as one optimised pulse on the mode and its ancilla."""

import math

import numpy as np

from fockstack.common.arrays import Array
from fockstack.common.cache import cached
from fockstack.common.errors import CompileError
from fockstack.compiler.decompositions import snap
from fockstack.compiler.decompositions.base import QuditDecomposition, Realisation, Rough, Setting
from fockstack.compiler.decompositions.noise import error_rate, idle_rate, rough_wait
from fockstack.compiler.decompositions.states import QuditStates
from fockstack.compiler.ir.native import OptimalControl
from fockstack.devices.drift import chi_drift_share, gain_drift_share
from fockstack.devices.hamiltonian import KHZ, MHZ, energies, rates
from fockstack.pulses import losses
from fockstack.pulses.envelope import Envelope
from fockstack.pulses.evolution import EXACT_LEVELS
from fockstack.pulses.fragment import Fragment, Pulse, together
from fockstack.pulses.optimal_control import (
    RECHECK_LEVELS,
    ControlModel,
    ControlProblem,
    control_states,
    optimise_controls,
)
from fockstack.pulses.schedule import Waveform
from fockstack.pulses.selective import lines_of, shortest_ns

_GUARD_LEVELS = 6
_MOST_SPECTATOR_STATES = 9
_MOST_QUICK_LEVELS = 4
_TYPICAL_EXCITATION = np.array([0.78, 0.22])
_Moments = tuple[Array, Array]


def lower_columns(
    setting: Setting, mode: str, inputs: Array, outputs: Array, exact: bool = True
) -> Realisation:
    """Take the columns of `inputs` to those of `outputs`; other states may end anywhere."""
    device, ancilla, spectators = setting.device, setting.ancilla(mode), setting.spectators((mode,))
    _require_possible(setting, mode)
    problem, centre_mhz = _problem(setting, mode, inputs, outputs, exact)
    duration_ns = round(_duration_ns(setting, mode, *outputs.shape))
    small = not spectators and len(outputs) <= _MOST_QUICK_LEVELS
    stress = np.array([1, losses.chi_stress(device, ancilla, mode) if small else 1, 1, 1])
    stressed = problem._replace(
        line_drifts=np.round(stress[:, None, None] * problem.line_drifts, 14)
    )
    shaped = optimise_controls(stressed, duration_ns, setting.tolerance, setting.seed)
    if shaped is None:
        raise CompileError(
            f"no optimal-control pulse was found within the full scales of {mode} and {ancilla}"
        )
    drives, step_ns = shaped.drives, shaped.step_ns
    final, *moments = _played(problem.ladder * step_ns, drives * step_ns, inputs)
    found = QuditStates({mode: inputs.shape[1]} | spectators, {mode: final.shape[1]} | spectators)
    found.expect((mode,), outputs, (len(outputs),))
    blocks = np.einsum("sni,st->nsit", final, np.eye(len(final)))
    found.actual = blocks.reshape(found.actual.shape)
    frames, error = found.fit()
    fragment = together(
        Fragment.of(Pulse(channel, Waveform.of(drive / MHZ, step_ns), detuning_mhz=detuning))
        for channel, drive, detuning in zip((mode, ancilla), drives.T, (0, centre_mhz), strict=True)
    )
    pairs = zip((mode, ancilla), moments, strict=True)
    rate = sum(float(error_rate(device, element, *own).mean()) for element, own in pairs)
    rate += sum(idle_rate(device, *item) for item in spectators.items())
    gates, noise = (OptimalControl((mode,)),), rate * fragment.duration_ns
    drift = losses.drift_error(ControlModel(problem, Envelope(len(drives), step_ns, 1)), shaped)
    return Realisation(gates, fragment, (ancilla,), frames, error, noise, drift_error=drift)


def _lower(setting: Setting, mode: str, target: Array, exact: bool) -> Realisation:
    if np.allclose(abs(np.diagonal(target)), 1, rtol=0, atol=1e-12):
        return snap.DECOMPOSITION.lower(setting, mode, target, exact)
    return lower_columns(setting, mode, np.eye(target.shape[1]), target, exact)


def _problem(
    setting: Setting, mode: str, inputs: Array, outputs: Array, exact: bool
) -> tuple[ControlProblem, float]:
    """The problem in the frame of the centre of the ancilla's lines, and that centre in MHz."""
    device, ancilla, spectators = setting.device, setting.ancilla(mode), setting.spectators((mode,))
    size = max(len(inputs), len(outputs))
    levels = {**spectators, mode: size + _GUARD_LEVELS + size // 4 + RECHECK_LEVELS}
    ladder = energies(device, levels | {ancilla: EXACT_LEVELS})
    centre_mhz = round(float(np.mean(ladder[..., :size, 1] - ladder[..., :size, 0])) / MHZ, 3)
    chis = {link.mode: KHZ * link.chi_khz for link in device.links(ancilla)}
    per_photon = [chis.get(name, 0) * chi_drift_share(device, ancilla, name) for name in levels]
    by_chi = np.tensordot(per_photon, np.indices(tuple(levels.values())), 1)
    frequency = np.full_like(by_chi, losses.frequency_spread(device, ancilla))
    lines = np.reshape([frequency, by_chi, 0 * by_chi, 0 * by_chi], (4, -1, levels[mode]))
    gains = np.diag([gain_drift_share(device, channel) for channel in (mode, ancilla)])
    problem = ControlProblem(
        np.round(ladder - MHZ * centre_mhz * np.arange(EXACT_LEVELS), 12),
        np.round(inputs, 9),
        np.round(outputs, 9),
        exact,
        np.round(lines, 14),
        np.round(np.pad(gains, [(2, 0), (0, 0)]), 9),
        (losses.photon_rate(device, mode), losses.excited_rate(device, ancilla)),
        rates(device, ancilla).heating + sum(idle_rate(device, *i) for i in spectators.items()),
        np.array([losses.peak(device, channel) for channel in (mode, ancilla)]),
        np.array([losses.bandwidth(device, channel) for channel in (mode, ancilla)]),
        device.timing.step_ns,
    )
    return problem, centre_mhz


def _duration_ns(setting: Setting, mode: str, size: int, inputs: int) -> float:
    """About the least time that gates of this shape have been found to need."""
    device, ancilla = setting.device, setting.ancilla(mode)
    period_ns = 1e6 / abs(device.links(mode)[0].chi_khz)
    if spectators := setting.spectators((mode,)):
        levels = {mode: size} | spectators
        lines = lines_of(device, ancilla, tuple(levels), np.ones(tuple(levels.values())))
        crowded_ns = shortest_ns(device, ancilla, lines) * (1 if inputs > 1 else 0.7)
        period_ns = max(period_ns, crowded_ns)
    driven_ns = 4e3 / min(device.full_scale_mhz(channel) or 0 for channel in (mode, ancilla))
    return max((0.35 + 0.42 * size + 0.55 * (inputs - 1)) * period_ns, driven_ns)


def is_quick(setting: Setting, mode: str) -> bool:
    """Whether a gate here takes under a minute to find."""
    return setting.occupied[mode] <= _MOST_QUICK_LEVELS - bool(setting.spectators((mode,)))


@cached
def _played(ladder: Array, drives: Array, inputs: Array) -> tuple[Array, _Moments, _Moments]:
    """The final states with the ancilla in g, and the mode's and the ancilla's moments."""
    states = control_states(ladder, drives, inputs)
    return states[-1, :, :, 0], _moments(states), _moments(states.swapaxes(2, 3))


def _moments(states: Array) -> _Moments:
    """Along the pulse, the populations and ⟨a⟩ of the element whose levels are the third axis."""
    own = np.moveaxis(states, 2, -1).reshape(len(states), -1, states.shape[2])
    own = own / np.linalg.norm(own[0])
    lowered = own[..., 1:] * np.sqrt(np.arange(1, own.shape[-1]))
    amplitude = np.sum(own[..., :-1].conj() * lowered, axis=(1, 2))
    return np.sum(abs(own) ** 2, axis=1), amplitude


def _require_possible(setting: Setting, mode: str) -> None:
    if setting.device.full_scale_mhz(mode) is None:
        raise CompileError(f"{mode} has no drive line (no full_scale_mhz)")
    if (count := math.prod(setting.spectators((mode,)).values())) > _MOST_SPECTATOR_STATES:
        raise CompileError(
            f"{mode}'s spectators have {count} states, but the limit is {_MOST_SPECTATOR_STATES}"
        )
    ancilla = setting.ancilla(mode)
    if abs(setting.device.links(mode)[0].chi_khz) * setting.device.ancillas[ancilla].t1_us < 500:
        raise CompileError(f"chi_khz of {mode} is too weak to steer it within {ancilla}'s T1")


def _rough(setting: Setting, mode: str) -> Rough:
    _require_possible(setting, mode)
    size = setting.occupied[mode]
    duration_ns = _duration_ns(setting, mode, size, size)
    rate = float(error_rate(setting.device, setting.ancilla(mode), _TYPICAL_EXCITATION))
    return Rough(rate * duration_ns + rough_wait(setting, (mode,), duration_ns).error, duration_ns)


DECOMPOSITION = QuditDecomposition(_rough, _lower)
