"""Sideband pulses as flat tops with ramps, and the short ancilla rotations that go with them."""

import math

import numpy as np

from fockstack.common import limits
from fockstack.common.arrays import Array
from fockstack.common.cache import cached
from fockstack.common.errors import CompileError
from fockstack.devices.hamiltonian import MHZ, energies
from fockstack.devices.model import Device
from fockstack.pulses.fragment import Fragment, Pulse
from fockstack.pulses.linear import HEADROOM, ramp, sine_squared_rise
from fockstack.pulses.schedule import Waveform

_PERIODS_OF_ANHARMONICITY = 17
_HARMONICS = 5
_RAMAN_DETUNING = 12
"""In units of a sideband's rate, for each photon."""
_RAMAN_RAMP_PERIODS = 1.5


def sideband_of(device: Device, mode: str) -> str:
    """The sideband between a mode and its most strongly coupled ancilla."""
    links = device.links(mode)
    if not links or (channel := device.sideband_between(links[0].ancilla, mode)) is None:
        raise CompileError(f"{mode} has no sideband" if links else f"{mode} has no ancilla")
    return channel


def flat_top(
    device: Device,
    channel: str,
    steps: int,
    share: float = HEADROOM,
    detuning_mhz: float = 0.0,
    phase_rad: float = 0.0,
) -> Fragment:
    """`steps` samples at this share of full scale, between two ramps.

    The detuning counts from the resonance during the flat part, Stark shift included.
    """
    limits.PULSE_SAMPLES.check(steps, f"the number of samples in a pulse on {channel}")
    line, rise = device.channels[channel], ramp(device, channel)
    level_mhz = share * (line.full_scale_mhz or 0)
    samples = level_mhz * np.concatenate([rise, np.ones(steps), rise[::-1]])
    carrier_mhz = detuning_mhz + float(line.stark_shift_mhz(level_mhz))
    waveform = Waveform.of(samples, device.timing.step_ns)
    return Fragment.of(Pulse(channel, waveform, 0, carrier_mhz, phase_rad))


def sideband_pulse(
    device: Device,
    channel: str,
    angle: float = math.pi,
    rung: int = 0,
    detuning_mhz: float = 0.0,
    phase_rad: float = 0.0,
    share: float = HEADROOM,
) -> Fragment:
    """A rotation of |g, rung + 1⟩ ↔ |f, rung⟩ by `angle`, at no more than `share` of full scale.

    The phase is that of the axis, in the frame that follows f's Stark shift. The detuning counts
    from the line with no other photons, so it should hold this rung's dispersive shift.
    """
    from scipy.optimize import least_squares

    line, rise, step_ns = device.sidebands[channel], ramp(device, channel), device.timing.step_ns
    rate = MHZ * line.full_scale_mhz * math.sqrt(rung + 1) * step_ns
    # A ramp adds less than its area, since its Stark shift is not yet that of the top.
    steps = max(math.ceil(abs(angle) / (2 * rate * share) - 0.5 * rise.sum()), 0)
    shape, lengths = np.array([*rise, 1, *rise[::-1]]), np.ones(2 * len(rise) + 1)
    lengths[len(rise)] = steps

    def column(level: float, retuning: float) -> Array:
        """Where g goes, if the tone is raised by `retuning` times the rate."""
        above = MHZ * line.stark_mhz * step_ns * level**2 * (shape**2 - 1) - retuning * rate
        state = np.array([1, 0j])
        for drive, energy, length in zip(rate * level * shape, above, lengths, strict=True):
            values, vectors = np.linalg.eigh([[0, drive], [drive, energy]])
            state = vectors @ (np.exp(-1j * length * values) * (state @ vectors))
        return np.asarray(state * np.exp([0, 1j * above @ lengths]))

    def residuals(x: Array) -> Array:
        miss = column(*x)[0] - math.cos(angle / 2)
        return np.array([miss.real, miss.imag, 1e-4 * x[1]])

    guess = min(abs(angle) / (2 * rate * (shape @ lengths)), share)
    level, retuning = least_squares(
        residuals, [guess, 0], bounds=([0, -9], [share, 9]), gtol=1e-14
    ).x
    own_phase = float(np.angle(1j * column(level, retuning)[1] * math.sin(angle / 2)))
    detuning_mhz += retuning * rate / (MHZ * step_ns)
    return flat_top(device, channel, steps, level, detuning_mhz, phase_rad - own_phase)


def raman_tones(device: Device, modes: tuple[str, ...]) -> tuple[float, float, Array]:
    """The rate in MHz that both modes' sidebands reach, their Stark shift at it, and their ramp."""
    channels = [sideband_of(device, mode) for mode in modes]
    rate_mhz = HEADROOM * min(device.sidebands[channel].full_scale_mhz for channel in channels)
    stark_mhz = sum(float(device.channels[c].stark_shift_mhz(rate_mhz)) for c in channels)
    return rate_mhz, stark_mhz, max((ramp(device, channel) for channel in channels), key=len)


def raman_top(
    device: Device,
    modes: tuple[str, ...],
    rise: Array,
    steps: int,
    detuning_mhz: float,
    phases_rad: tuple[float, float] = (0.0, 0.0),
) -> Fragment:
    """Both modes' sidebands at one rate and one detuning from their Stark-shifted lines."""
    rate_mhz, stark_mhz, _ = raman_tones(device, modes)
    limits.PULSE_SAMPLES.check(steps, "the number of samples in a Raman pulse")
    samples = rate_mhz * np.concatenate([rise, np.ones(steps), rise[::-1]])
    waveform = Waveform.of(samples, device.timing.step_ns)
    pulses = tuple(
        Pulse(sideband_of(device, mode), waveform, 0, detuning_mhz + stark_mhz, phase)
        for mode, phase in zip(modes, phases_rad, strict=True)
    )
    return Fragment(pulses, waveform.duration_ns)


def raman_pulse(device: Device, modes: tuple[str, ...], theta: float, photons: int) -> Fragment:
    """BS(θ) for θ > 0 and up to so many photons, and the same turn of both modes.

    The tones lie far from their lines, so that f is hardly populated and the rate is nearly ε²/Δ
    for any number of photons. They rise slowly, so that f is empty again at the end.
    """
    (rate_mhz, stark_mhz, _), step_ns = raman_tones(device, modes), device.timing.step_ns
    # On this side the ramps, with their smaller Stark shift, are further from resonance still.
    side = -1.0 if stark_mhz < 0 else 1.0
    detuning_mhz = side * _RAMAN_DETUNING * rate_mhz * max(photons, 1)
    count = math.ceil(_RAMAN_RAMP_PERIODS * 1e3 / abs(detuning_mhz) / step_ns)
    rise = sine_squared_rise(count)
    pairs = [energies(device, {device.links(m)[0].ancilla: 3, m: 2}) / MHZ for m in modes]
    mean = max(photons, 1) * 2 / 3
    shift_mhz = (mean - 1) * float(np.mean([pair[2, 1] - pair[2, 0] for pair in pairs]))

    def turn(shares: Array) -> float:
        """The phase per photon that the mode which couples to f gains, at a typical filling."""
        gap = abs(detuning_mhz - stark_mhz * (shares**2 - 1))
        pull = 2 * (rate_mhz * shares) ** 2
        return MHZ * step_ns * float(np.sum(pull / np.sqrt(gap**2 + 2 * pull * (mean + 1))))

    steps = max(round((theta - 2 * turn(rise)) / turn(np.ones(1))), 0)
    phases = (0.0, math.pi * (side < 0))
    return raman_top(device, modes, rise, steps, detuning_mhz + shift_mhz, phases)


def transition_pulse(
    device: Device,
    ancilla: str,
    lower: int,
    angle: float = math.pi,
    phase_rad: float = 0.0,
    shift_mhz: float = 0.0,
    spread_mhz: float = 0.0,
) -> Fragment:
    """A short rotation of g and e (`lower` = 0) or of e and f (1), which spares the other levels.

    Photons shift that line by `shift_mhz` on average, with the standard deviation `spread_mhz`.
    The level that it spares may gain a phase.
    """
    element, step_ns = device.ancillas[ancilla], device.timing.step_ns
    if not element.anharmonicity_mhz:
        raise CompileError(
            f"anharmonicity_mhz of {ancilla} is 0, so its lines cannot be told apart"
        )
    anharmonicity, largest = (
        MHZ * element.anharmonicity_mhz,
        MHZ * HEADROOM * element.full_scale_mhz,
    )
    least_ns = max(_PERIODS_OF_ANHARMONICITY * math.tau / abs(anharmonicity), 4.5 / largest)
    steps = max(math.ceil(least_ns / step_ns), 2 * _HARMONICS)
    limits.PULSE_SAMPLES.check(steps, f"the number of samples in a pulse on {ancilla}")
    spread = round(MHZ * spread_mhz, 7)
    samples = _transition_samples(anharmonicity, lower, round(angle, 9), spread, steps, step_ns)
    samples = samples * min(1.0, largest / max(abs(samples).max(), 1e-12))
    detuning_mhz = lower * element.anharmonicity_mhz + shift_mhz
    waveform = Waveform.of(samples / MHZ, step_ns)
    return Fragment.of(Pulse(ancilla, waveform, 0, detuning_mhz, phase_rad))


@cached
def _transition_samples(
    anharmonicity: float, lower: int, angle: float, spread: float, steps: int, step_ns: float
) -> Array:
    """A few smooth harmonics, fitted with four levels and, less strictly, with three."""
    from scipy.optimize import least_squares

    times, q = (np.arange(steps) + 0.5) / steps, np.arange(4)
    shapes = np.sin(np.pi * times) * np.sin(np.pi * np.outer(np.arange(1, _HARMONICS + 1), times))
    shapes *= angle / (2 * math.sqrt(lower + 1) * step_ns * shapes[0].sum())
    raising = np.array([np.diag(np.sqrt([1, 2, top]), -1) for top in (3, 3, 3, 0)])
    shifts = np.outer([-spread, 0, spread, 0], q - lower)
    ladder = shifts + anharmonicity * (q - lower) * (q - lower - 1) / 2
    waits = np.exp(-0.5j * steps * step_ns * shifts)
    cos, sin, pair = math.cos(angle / 2), -1j * math.sin(angle / 2), slice(lower, lower + 2)
    rotation = np.zeros((4, 2), complex)
    rotation[pair] = [[cos, sin], [sin, cos]]
    target = waits[:, :, None] * rotation * waits[:, None, pair]
    # Populations matter most, and no pulse has the same phases with three levels as with four.
    weights = np.where(abs(rotation) < 1e-9, 1, np.array([0.05, 0.3, 0.05, 0])[:, None, None])

    def residuals(x: Array) -> Array:
        drive = (x.view(complex) @ shapes)[:, None, None, None] * raising
        values, vectors = np.linalg.eigh(drive + ladder[:, None] * np.eye(4))
        total = np.eye(4, dtype=complex)
        for basis, phases in zip(vectors, np.exp(-1j * step_ns * values), strict=True):
            total = basis * phases[:, None] @ basis.conj().swapaxes(1, 2) @ total
        common = np.angle(np.sum(target.conj() * total[..., pair], axis=(1, 2), keepdims=True))
        missed = weights * (total[..., pair] - target * np.exp(1j * common))
        moved = abs(total[..., pair]) - abs(rotation)
        escaped = np.delete(total[..., 2 - 2 * lower], 2 - 2 * lower, axis=1).ravel()
        parts = missed.ravel().view(float), moved.ravel(), escaped.view(float), 1e-3 * x[1:]
        return np.concatenate(parts)

    found = least_squares(residuals, np.eye(2 * _HARMONICS)[0], max_nfev=40)
    return np.asarray(found.x.view(complex) @ shapes)
