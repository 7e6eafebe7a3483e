"""The virtual lab: a simulated device whose true values only its measurements give away."""

from collections.abc import Callable, Sequence

import numpy as np
from numpy.typing import ArrayLike
from scipy import special

from fockstack.common.arrays import Array
from fockstack.common.errors import InputError
from fockstack.common.files.access import PathLike
from fockstack.common.options import checks_options
from fockstack.common.progress import showing
from fockstack.devices.loading import load_device
from fockstack.devices.model import Device
from fockstack.devices.values import list_values, replace_values
from fockstack.pulses.schedule import Acquire, Schedule
from fockstack.simulation.fast.engine import populations
from fockstack.simulation.model.retarget import retarget

Acquisition = Callable[[Sequence[Schedule], int], ArrayLike]
"""Plays each schedule a number of times, and returns for each the share of shots that read 1."""

# How far `drifted` moves each value, up or down: (as a share of it, in its own unit).
_DRIFTS = {
    "frequency_ghz": (0, 2e-4),
    "anharmonicity_mhz": (0, 2),
    "full_scale_mhz": (0.1, 0),
    "chi_khz": (0.05, 0),
    "chi2_khz": (0.2, 0),
    "kerr_khz": (0.2, 0),
    "rate_khz": (0.2, 0),
    "chi_f_khz": (0.05, 0),
    **dict.fromkeys(("error", "error_g", "error_e"), (0.3, 0)),
}
_GROUND_CLOUD = 3 + 1j
_LIFETIMES, _LIFETIME_DRIFT = ("t1_us", "t2_us", "t2_echo_us", "t1_f_us", "t2_gf_us"), 0.3


class VirtualLab:
    """An acquisition function for `calibrate` that plays schedules on a simulated device.

    Calling it with schedules and a number of shots gives, for each schedule, the share of shots
    that read 1, with shot noise and the device's readout error.

    Args:
        truth: The hidden device: a built-in name, a file or a `Device`.
        seed: Seeds the shot noise.
    """

    @checks_options
    def __init__(self, truth: PathLike | Device, seed: int = 0) -> None:
        self._truth = load_device(truth)
        self._random = np.random.default_rng(seed)
        self._phase = np.random.default_rng([seed, 2]).uniform(-np.pi, np.pi)

    def __call__(self, schedules: Sequence[Schedule], shots: int) -> Array:
        return np.asarray(
            self._random.binomial(shots, probabilities_of_one(schedules, self._truth)) / shots
        )

    def iq(self, schedules: Sequence[Schedule], shots: int) -> Array:
        """Give each shot's point in the IQ plane, before any threshold.

        The clouds of |g⟩ and |e⟩ are Gaussians of unit width, at a phase that the seed sets. Their
        overlap gives the device's smaller misread, and shots that change state give the rest.

        Args:
            schedules: Each ends in one acquisition.
            shots: How often each is played.

        Returns:
            A complex array with a row of shots for each schedule.
        """
        rows = []
        for schedule, one in zip(
            schedules, probabilities_of_one(schedules, self._truth), strict=True
        ):
            confusion = self._truth.ancillas[_ancilla_read(schedule)].readout.confusion()
            overlap = max(min(confusion[1, 0], confusion[0, 1]), 1e-9)
            upper = self._random.random(shots) < (one - overlap) / (1 - 2 * overlap)
            noise = self._random.normal(size=(shots, 2)) @ [1, 1j]
            rows.append(_GROUND_CLOUD - 2 * special.ndtri(overlap) * upper + noise)
        return np.asarray(np.exp(1j * self._phase) * np.array(rows))


def probabilities_of_one(schedules: Sequence[Schedule], device: Device) -> Array:
    """What each schedule's acquisition gives on a device, on average. |f⟩ reads as |e⟩ does."""
    found: dict[int, float] = {}
    with showing(None):
        for key, schedule in {id(schedule): schedule for schedule in schedules}.items():
            ancilla = _ancilla_read(schedule)
            ground = populations(retarget(schedule, device), {ancilla: 1}).probabilities[0]
            found[key] = device.ancillas[ancilla].readout.confusion()[1, :2] @ [ground, 1 - ground]
    return np.asarray(np.clip([found[id(schedule)] for schedule in schedules], 0, 1))


def _ancilla_read(schedule: Schedule) -> str:
    if len(schedule.readout) != 1 or not isinstance(read := schedule.readout[0], Acquire):
        raise InputError("the virtual lab plays schedules whose readout is one acquisition")
    return read.acquire


def drifted(device: Device, seed: int = 0) -> Device:
    """The device as it might really be, with each value moved up or down at random.

    chi moves by 5 %, drive gains by 10 %, frequencies by 200 kHz and lifetimes by 30 %. A Stark
    shift follows the square of its sideband's gain.
    """
    random = np.random.default_rng([seed, 1])
    changes: dict[str, float] = {}
    factors: dict[str, float] = {}
    for path, value, _, _ in list_values(device):
        (owner, _, key), sign = path.rpartition("."), int(random.choice((-1, 1)))
        if key in _LIFETIMES:  # Together, so that T2 stays within 2·T1.
            changes[path] = value * factors.setdefault(owner, 1 + sign * _LIFETIME_DRIFT)
        elif key in _DRIFTS and not path.endswith("readout.frequency_ghz"):
            share, size = _DRIFTS[key]
            changes[path] = value + sign * (share * abs(value) + size)
            if key.startswith("error"):
                changes[path] = min(changes[path], 0.49)
    for name, sideband in device.sidebands.items():
        gain = changes[f"sidebands.{name}.full_scale_mhz"] / sideband.full_scale_mhz
        changes[f"sidebands.{name}.stark_mhz"] = sideband.stark_mhz * gain**2
    return replace_values(device, changes)
