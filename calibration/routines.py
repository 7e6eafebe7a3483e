"""The routines, each in four steps, and the order in which they depend on one another."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace

import numpy as np
from numpy.typing import ArrayLike

from fockstack.calibration.experiments import ancilla, cavity, pairs
from fockstack.calibration.experiments.sequences import Experiment
from fockstack.calibration.fits.kinds import KINDS, fit_measurement
from fockstack.calibration.lab import Acquisition, probabilities_of_one
from fockstack.calibration.measurement import Estimate, Fit, Measurement
from fockstack.calibration.updating import with_measured
from fockstack.calibration.values import Elements, on_file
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

    def acquire(self, experiment: Experiment, acquisition: Acquisition, shots: int) -> Measurement:
        """Step 2: play them."""
        shares = _checked(acquisition(experiment.schedules, shots), len(experiment.schedules))
        smoothed = (shots * shares + 1) / (shots + 2)
        errors = np.sqrt(smoothed * (1 - smoothed) / shots)
        return Measurement(experiment.axes, shares, errors)

    def fit(self, experiment: Experiment, measurement: Measurement) -> Fit:
        """Step 3: fit a closed form."""
        return fit_measurement(self.kind, measurement, experiment.settings)

    def update(self, device: Device, experiment: Experiment, fit: Fit) -> dict[str, Estimate]:
        """Step 4: the device's new values by path; none from a fit that failed.

        The bias is what the same fit gets wrong on a simulation of the device with those values.
        """
        found = self._values(device, experiment, fit)
        if not (found and self.corrected):
            return found
        twin = with_measured(device, found, self.name)
        expected = replace(fit.measurement, signal=probabilities_of_one(experiment.schedules, twin))
        for path, again in self._values(device, experiment, self.fit(experiment, expected)).items():
            if path in found:
                bias = again.value - on_file(twin, path).value
                found[path] = Estimate(found[path].value - bias, found[path].stderr)
        return found

    def _values(self, device: Device, experiment: Experiment, fit: Fit) -> dict[str, Estimate]:
        if fit.status != "ok":
            return {}
        values = KINDS[self.kind].values(device, self.target, fit.parameters, experiment.settings)
        return {path: v for path, v in values.items() if path.rpartition(".")[2] in self.gives}


_FREQUENCY, _GAIN, _CHI = ("frequency_ghz",), ("full_scale_mhz",), ("chi_khz", "chi2_khz")
_PULSES, _LINES = ("rabi", "coarse-ramsey"), ("rabi", "coarse-ramsey", "number-splitting")
_OF_AN_ANCILLA = (
    Routine(ancilla.spectroscopy, "spectroscopy", _FREQUENCY),
    Routine(ancilla.rabi, "rabi", _GAIN, ("spectroscopy",)),
    Routine(ancilla.coarse_ramsey, "ramsey", _FREQUENCY, ("rabi",), False),
    Routine(ancilla.ramsey, "ramsey", _FREQUENCY, _PULSES, False),
    Routine(ancilla.ef_spectroscopy, "ef-spectroscopy", ("anharmonicity_mhz",), _PULSES),
    Routine(ancilla.thermal, "thermal", ("thermal_population", "error"), ("ef-spectroscopy",)),
    Routine(ancilla.t1, "t1", ("t1_us",), _PULSES),
    Routine(ancilla.echo, "echo", ("t2_us",), _PULSES),
)
_OF_A_LINK = (
    Routine(cavity.number_splitting, "number-splitting", _CHI, _PULSES, False),
    Routine(cavity.fine_number_splitting, "number-splitting", _CHI, _LINES, False),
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
NAMES = tuple(r.name for r in (*_OF_AN_ANCILLA, *_OF_A_LINK, *_OF_A_MODE, _CHEVRON, _CROSS_KERR))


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
    for name, coupler in device.couplers.items():
        partners = [b for a, b in (coupler.modes, coupler.modes[::-1]) if a in direct]
        groups += [((_CHEVRON,), (name, partner)) for partner in partners[:1]]
    groups += [((_CROSS_KERR,), c.modes) for c in device.cross_kerr if set(c.modes) <= set(direct)]
    for group, target in groups:
        yield from (replace(routine, target=target) for routine in group)


def _checked(result: ArrayLike, count: int) -> np.ndarray:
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
