"""The routines, each in four steps, and the order in which they depend on one another."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace
from typing import cast

import numpy as np
from numpy.typing import ArrayLike

from fockstack.calibration.experiments import ancilla, cavity, f_level, pairs, sidebands
from fockstack.calibration.experiments.sweep import Experiment
from fockstack.calibration.fits.judging import judge_remainder
from fockstack.calibration.fits.kinds import KINDS, fit_measurement
from fockstack.calibration.lab import Acquisition, VirtualLab, probabilities_of_one
from fockstack.calibration.measurement import Estimate, Fit, Measurement, UnusableError
from fockstack.calibration.updating import with_measured
from fockstack.calibration.values import Elements, on_file
from fockstack.common.arrays import Array
from fockstack.common.errors import InputError
from fockstack.devices.model import Device


@dataclass(frozen=True)
class Routine:
    """One measurement of `target`, which relies on those in `needs` of the same elements.

    It gives the device values whose keys are in `gives`. With `corrected`, the closed form that it
    fits is known to miss some of the physics, and `update` takes that bias out.
    """

    make: Callable[..., Experiment]
    kind: str
    gives: tuple[str, ...]
    needs: tuple[str, ...] = ()
    corrected: bool = True
    target: Elements = ()

    @property
    def name(self) -> str:
        return self.make.__name__.replace("_", "-")

    def experiment(self, device: Device) -> Experiment:
        """Step 1: the schedules, from what the device file says so far."""
        return self.make(device, *self.target)

    @property
    def needs_single_shots(self) -> bool:
        return self.kind == "readout"

    def acquire(self, experiment: Experiment, acquisition: Acquisition, shots: int) -> Array:
        """Step 2: play them. Gives each schedule's share of ones, or its shots in the IQ plane."""
        count = len(experiment.schedules)
        if not self.needs_single_shots:
            return _checked_shares(acquisition(experiment.schedules, shots), count)
        result = cast(VirtualLab, acquisition).iq(experiment.schedules, shots)
        points = np.asarray(result, dtype=complex)
        if points.ndim != 2 or len(points) != count or not np.isfinite(points).all():
            wanted = f"{count} rows of complex numbers, one for each shot"
            raise InputError(f"the method iq returned {result!r:.60}, but must return {wanted}")
        return points

    def fit(self, experiment: Experiment, result: Array, shots: int) -> Fit:
        """Step 3: fit a closed form."""
        if self.needs_single_shots:
            states = np.repeat(experiment.axes[0], result.size // len(experiment.schedules))
            measurement = Measurement((states,), result.ravel())
        else:
            smoothed = (shots * result + 1) / (shots + 2)
            errors = np.sqrt(smoothed * (1 - smoothed) / shots)
            measurement = Measurement(experiment.axes, result, errors)
        settings = replace(experiment.settings, corrected=self.corrected)
        return fit_measurement(self.kind, measurement, settings)

    def update(self, device: Device, experiment: Experiment, fit: Fit) -> dict[str, Estimate]:
        """Step 4: the device's new values by path; none from a fit that failed.

        The bias is what the same fit gets wrong on a simulation of the device with those values.
        Residuals that the simulation does not share widen the errors, or raise `UnusableError`.
        """
        found = self._values(device, experiment, fit)
        if not (found and self.corrected):
            return found
        twin, data = with_measured(device, found, self.name), fit.measurement
        expected = replace(data, signal=probabilities_of_one(experiment.schedules, twin))
        refit = fit_measurement(self.kind, expected, replace(fit.settings, judged=False))
        if not (fit.curve and refit.curve):
            raise UnusableError("poor fit", f"its simulation is {refit.status}: {refit.reason}")
        misfit = expected.signal - refit.curve(*data.axes)
        widening = judge_remainder(data, data.signal - fit.curve(*data.axes) - misfit)
        for path, again in self._values(device, experiment, refit).items():
            bias = again.value - on_file(twin, path).value
            found[path] = Estimate(found[path].value - bias, widening * found[path].stderr)
        return found

    def _values(self, device: Device, experiment: Experiment, fit: Fit) -> dict[str, Estimate]:
        if fit.status != "ok":
            return {}
        values = KINDS[self.kind].values(device, self.target, fit.parameters, experiment.settings)
        return {path: v for path, v in values.items() if path.rpartition(".")[2] in self.gives}


_FREQUENCY, _GAIN, _CHI = ("frequency_ghz",), ("full_scale_mhz",), ("chi_khz", "chi2_khz")
_ANHARMONICITY, _STARK = ("anharmonicity_mhz",), ("stark_mhz",)
_PULSES, _LINES = ("rabi", "coarse-ramsey"), ("rabi", "coarse-ramsey", "number-splitting")
_UPPER_PULSES = ("ef-spectroscopy", "coarse-gf-ramsey")
_THERMAL = ("thermal_population", "error", "error_g", "error_e")
_OF_AN_ANCILLA = (
    Routine(ancilla.spectroscopy, "spectroscopy", _FREQUENCY),
    Routine(ancilla.rabi, "rabi", _GAIN, ("spectroscopy",)),
    Routine(ancilla.coarse_ramsey, "ramsey", _FREQUENCY, ("rabi",), False),
    Routine(ancilla.readout, "readout", (), _PULSES, False),
    Routine(ancilla.ef_spectroscopy, "ef-spectroscopy", _ANHARMONICITY, _PULSES),
    Routine(ancilla.thermal, "thermal", _THERMAL, ("ef-spectroscopy",)),
    Routine(ancilla.t1, "t1", ("t1_us",), _PULSES),
    Routine(ancilla.ramsey, "ramsey", (*_FREQUENCY, "t2_us"), _PULSES, False),
    Routine(ancilla.echo, "echo", ("t2_echo_us",), _PULSES),
    Routine(f_level.coarse_gf_ramsey, "gf-ramsey", _ANHARMONICITY, ("ef-spectroscopy",), False),
    Routine(f_level.f_t1, "f-t1", ("t1_f_us",), _UPPER_PULSES),
    Routine(f_level.gf_ramsey, "gf-ramsey", (*_ANHARMONICITY, "t2_gf_us"), _UPPER_PULSES),
)
_OF_A_LINK = (
    Routine(cavity.number_splitting, "number-splitting", _CHI, _PULSES, False),
    Routine(cavity.fine_number_splitting, "number-splitting", _CHI, _LINES, False),
    Routine(f_level.chi_f, "chi-f", ("chi_f_khz",), (*_LINES, *_UPPER_PULSES)),
)
_OF_A_MODE = (
    Routine(cavity.displacement, "displacement", _GAIN, _LINES),
    Routine(cavity.cavity_frequency, "cavity-ramsey", _FREQUENCY, _LINES, False),
    Routine(cavity.cavity_t1, "cavity-t1", ("t1_us",), _LINES),
    Routine(cavity.kerr, "kerr", ("kerr_khz", *_FREQUENCY), ("cavity-frequency",)),
    Routine(cavity.cavity_t2, "cavity-ramsey", ("t2_us", *_FREQUENCY), ("kerr",)),
    Routine(cavity.wigner, "wigner", _GAIN, _LINES),
    Routine(
        cavity.conditional_displacement, "conditional-displacement", _GAIN, ("cavity-frequency",)
    ),
)
_CHEVRON = Routine(pairs.chevron, "chevron", (*_GAIN, *_FREQUENCY), ("displacement",))
_CROSS_KERR = Routine(pairs.cross_kerr, "cross-kerr", ("rate_khz",), ("kerr",))
_FOUND = ("sideband-spectroscopy", *_UPPER_PULSES)
_OF_A_SIDEBAND = (
    Routine(sidebands.sideband_spectroscopy, "sideband-spectroscopy", _STARK, _UPPER_PULSES),
    Routine(sidebands.sideband_chevron, "sideband-chevron", (*_GAIN, *_STARK), _FOUND),
)
_WEAK_CHEVRON = Routine(
    sidebands.weak_sideband_chevron,
    "weak-sideband-chevron",
    (*_FREQUENCY, *_STARK),
    ("sideband-chevron",),
)
_CAVITY_THERMAL = Routine(cavity.cavity_thermal, "cavity-thermal", ("thermal_population",), _LINES)
NAMES = tuple(
    routine.name
    for group in (_OF_AN_ANCILLA, _OF_A_LINK, _OF_A_MODE, _OF_A_SIDEBAND)
    for routine in group
) + tuple(routine.name for routine in (_WEAK_CHEVRON, _CHEVRON, _CROSS_KERR, _CAVITY_THERMAL))


def routines(device: Device) -> Iterator[Routine]:
    """Every routine that the device's wiring allows, each after those that it needs."""
    links = {
        mode: [(mode, link.ancilla) for link in device.links(mode) if link.chi_khz]
        for mode in device.modes
        if device.full_scale_mhz(mode)
    }
    direct = [mode for mode, own in links.items() if own]
    groups: list[tuple[tuple[Routine, ...], Elements]] = []
    groups += [(_OF_AN_ANCILLA, (name,)) for name in device.ancillas]
    groups += [(_OF_A_LINK, link) for mode in direct for link in links[mode]]
    groups += [(_OF_A_MODE, links[mode][0]) for mode in direct]
    for name, line in device.sidebands.items():
        groups += [(_OF_A_SIDEBAND + (_WEAK_CHEVRON,) * (line.mode not in direct), (name,))]
    for name, coupler in device.couplers.items():
        partners = [b for a, b in (coupler.modes, coupler.modes[::-1]) if a in direct]
        groups += [((_CHEVRON,), (name, partner)) for partner in partners[:1]]
    groups += [((_CROSS_KERR,), c.modes) for c in device.cross_kerr if set(c.modes) <= set(direct)]
    groups += [((_CAVITY_THERMAL,), links[mode][0]) for mode in direct]
    for group, target in groups:
        yield from (replace(routine, target=target) for routine in group)


def _checked_shares(result: ArrayLike, count: int) -> Array:
    try:
        shares = np.asarray(result, dtype=float)
    except (TypeError, ValueError):
        shares = np.zeros(0)
    if shares.shape != (count,) or not ((shares >= 0) & (shares <= 1)).all():
        raise InputError(
            f"the acquisition function returned {result!r:.60}, but must return {count} numbers "
            "from 0 to 1: for each schedule, the share of shots that read 1"
        )
    return shares
