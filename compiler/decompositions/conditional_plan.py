"""How fast to run conditional displacements on a device, and about what they will cost."""

import math
from collections.abc import Mapping

import numpy as np

from fockstack.common.arrays import Array
from fockstack.common.errors import CompileError
from fockstack.compiler.decompositions.base import Rough, Setting
from fockstack.compiler.decompositions.noise import error_rate, rough_wait
from fockstack.devices.hamiltonian import KHZ, MHZ, rates
from fockstack.devices.model import Device
from fockstack.pulses.conditional import Cavity, Kind
from fockstack.pulses.linear import HEADROOM
from fockstack.pulses.rotation import Transmon, flip_samples

LARGEST_ALPHA = 30.0
"""The largest amplitude in the experiment of Eickbusch et al., arXiv:2111.06414."""
_MOST_BRANCHES = 2000
_TYPICAL_BETA = 0.9
_MISSED_KERR = 0.1
"""The share of Kerr's error that is left when the sequence has allowed for it."""
_HALF_EXCITED = np.array([0.5, 0.5])
# For a typical state: the variances of a quadrature, of a†² + a², and of n(n − 1)/2.
_QUADRATURE, _SQUEEZING, _PAIRS = 4.0, 20.0, 4.0


def shared_ancilla(setting: Setting, modes: tuple[str, ...]) -> str:
    """The ancilla that can displace all these modes conditionally; or says why none can."""
    device, ancillas = setting.device, {setting.ancilla(mode) for mode in modes}
    if len(ancillas) > 1:
        raise CompileError(f"{' and '.join(modes)} do not share an ancilla")
    for mode in modes:
        if device.full_scale_mhz(mode) is None:
            raise CompileError(f"{mode} has no drive line (no full_scale_mhz)")
        if not device.links(mode)[0].chi_khz:
            raise CompileError(f"chi_khz of {mode} is 0, so its ancilla cannot steer it")
    spectators = setting.spectators(modes)
    if (states := math.prod(spectators.values())) > _MOST_BRANCHES:
        raise CompileError(
            f"the spectators {', '.join(spectators)} have {states} states, but the limit is "
            f"{_MOST_BRANCHES}; put fewer qudits on one ancilla"
        )
    return ancillas.pop()


def transmon_of(setting: Setting, ancilla: str, levels: Mapping[str, int]) -> Transmon:
    """A mode in use holds more photons than its qudit does, and a wider spread of them."""
    device, spectators = setting.device, setting.spectators(tuple(levels))
    photons = {mode: ((n - 1) / 2, (n**2 - 1) / 12) for mode, n in spectators.items()}
    photons |= {mode: (n / 2, (n + 1) ** 2 / 8) for mode, n in levels.items()}
    links = [
        (KHZ * k.chi_khz, *photons[k.mode]) for k in device.links(ancilla) if k.mode in photons
    ]
    return Transmon(
        anharmonicity=MHZ * device.ancillas[ancilla].anharmonicity_mhz,
        shift=sum(chi * mean for chi, mean, _ in links),
        spread=math.sqrt(sum(chi**2 * variance for chi, _, variance in links)),
        largest_drive=MHZ * HEADROOM * device.ancillas[ancilla].full_scale_mhz,
        step_ns=device.timing.step_ns,
    )


def flip_of(device: Device, ancilla: str, transmon: Transmon) -> Array:
    return flip_samples(transmon, float(error_rate(device, ancilla, _HALF_EXCITED)))


def cavity_of(device: Device, ancilla: str, mode: str, pulse_ns: float) -> Cavity:
    """A larger amplitude makes a gate shorter, but adds dephasing of the mode and squeezing.

    The dispersive model is trusted up to anharmonicity/(6·chi) photons.
    """
    link, own = device.links(mode)[0], device.modes[mode]
    chi, kerr, chi2 = KHZ * link.chi_khz, KHZ * own.kerr_khz, KHZ * link.chi2_khz
    critical = math.sqrt(abs(MHZ * device.ancillas[ancilla].anharmonicity_mhz / (6 * chi)))
    cavity = Cavity(
        detunings=(0.0, chi),
        kerrs=(kerr, kerr + chi2),
        largest_drive=MHZ * HEADROOM * (own.full_scale_mhz or 0),
        largest_alpha=max(min(critical, LARGEST_ALPHA), 1),
        step_ns=device.timing.step_ns,
        displacement_ns=device.timing.displacement_ns,
        margin_ns=pulse_ns / 2,
    )
    alphas = np.linspace(1, cavity.largest_alpha, 30)
    waiting = error_rate(device, ancilla, _HALF_EXCITED) * _TYPICAL_BETA / abs(chi * alphas)
    errors = waiting + _displaced_error(device, mode, cavity, alphas)
    return cavity._replace(largest_alpha=float(alphas[errors.argmin()]))


def typical_gate(kind: Kind, cavity: Cavity) -> tuple[float, float]:
    """The time of a gate with its rotation, and the amplitude that it reaches."""
    area = _TYPICAL_BETA / abs(2 * cavity.detunings[1])
    ramp_ns = max(cavity.displacement_ns, 2 * cavity.largest_alpha / cavity.largest_drive)
    held_ns = area / cavity.largest_alpha
    if kind == "ecd":
        half_ns = max(held_ns, ramp_ns) + ramp_ns
    else:
        half_ns = max(2 * held_ns, 1.6 * ramp_ns, 4 * cavity.step_ns)
    return 2 * half_ns + 4 * cavity.margin_ns, min(cavity.largest_alpha, 2 * area / half_ns)


def rough_gates(setting: Setting, kind: Kind, counts: Mapping[str, int]) -> Rough:
    """Of so many typical conditional displacements on each mode, each with its rotation."""
    device, modes = setting.device, tuple(counts)
    ancilla = shared_ancilla(setting, modes)
    transmon = transmon_of(setting, ancilla, {mode: setting.occupied[mode] for mode in modes})
    pulse_ns = max(24, 4 * transmon.step_ns, 2 / transmon.largest_drive)
    error, duration_ns, kerrs = 0.0, 0.0, []
    for mode, count in counts.items():
        cavity = cavity_of(device, ancilla, mode, pulse_ns)
        gate_ns, alpha = typical_gate(kind, cavity)
        duration_ns += count * gate_ns
        error += count * float(_displaced_error(device, mode, cavity, np.array(alpha)))
        error += count * (transmon.spread * pulse_ns / math.pi) ** 4
        # Qudits on other ancillas feel these photons too, and nothing makes up for that.
        exposure = count * _TYPICAL_BETA * alpha / abs(cavity.detunings[1])
        error += (_cross_kerr_beyond(device, ancilla, mode) * exposure) ** 2
        kerrs.append(sum(cavity.kerrs) / 2)
    missed = _MISSED_KERR if len(modes) == 1 else 1
    error += missed * _PAIRS * (math.hypot(*kerrs) * duration_ns) ** 2
    error += duration_ns * float(error_rate(device, ancilla, _HALF_EXCITED))
    return Rough(error + rough_wait(setting, modes, duration_ns).error, duration_ns)


def _displaced_error(device: Device, mode: str, cavity: Cavity, alphas: Array) -> Array:
    """What a typical gate suffers for running at these amplitudes."""
    exposure = _TYPICAL_BETA * alphas / abs(cavity.detunings[1])
    squeezing = _SQUEEZING * (sum(cavity.kerrs) / 4 * exposure) ** 2
    return np.asarray(_QUADRATURE * rates(device, mode).dephasing * exposure + squeezing)


def _cross_kerr_beyond(device: Device, ancilla: str, mode: str) -> float:
    near = {link.mode for link in device.links(ancilla)}
    beyond = (k.rate_khz for k in device.cross_kerr if mode in k.modes and set(k.modes) - near)
    return KHZ * math.hypot(*beyond)
