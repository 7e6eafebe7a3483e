"""The cavity pulses of ECD and CNOD gates, refined on the classical paths of both ancilla states.

Either gate is two halves with a π pulse between them. A half is a sum of two shapes, whose complex
amplitudes are solved for so that both paths end where they should.

An ECD half is a displacement, a wait and a displacement back, driven midway between the mode's two
lines; both paths move, by ±β/4. A CNOD half is one period of a sine on the line of |g⟩. Being odd,
it has no spectral weight there, so only the path of |e⟩ moves, by ∓β/2. Its second shape is even,
and no more than keeps that zero in place under Kerr.
"""

import math
from typing import Literal, NamedTuple

import numpy as np

from fockstack.common.arrays import Array
from fockstack.common.errors import CompileError
from fockstack.pulses.excursion import frame_path
from fockstack.pulses.excursion_kernel import follow

Kind = Literal["ecd", "cnod"]

_LARGEST_MISS = 1e-7
_REFINEMENTS = 40
_MOST_STEPS = 10_000


class Cavity(NamedTuple):
    """In rad/ns; `detunings` and `kerrs` are for |g⟩ and |e⟩. A half has `margin_ns` on each side.

    The margins reach to the middles of the ancilla's pulses.
    """

    detunings: tuple[float, float]
    kerrs: tuple[float, float]
    largest_drive: float
    largest_alpha: float
    step_ns: float
    displacement_ns: float
    margin_ns: float


class ConditionalPulse(NamedTuple):
    """With its margins and the flip, it makes exp(i·`phase`·q)·ECD(β)·exp(−i·`angle`·n)."""

    halves: tuple[Array, Array]
    phase: float
    angle: float


def conditional_pulse(kind: Kind, cavity: Cavity, beta: float) -> ConditionalPulse:
    """The shortest pulse within the limits on the drive and on the amplitude in between."""
    ramp = math.ceil(cavity.displacement_ns / cavity.step_ns)
    steps = 2 * ramp if kind == "ecd" else max(ramp, 4)
    largest_alpha = max(cavity.largest_alpha, beta)
    while steps <= _MOST_STEPS:
        shapes = _ecd_shapes(cavity, steps, ramp) if kind == "ecd" else _cnod_shapes(steps)
        lengths = np.array([cavity.margin_ns, *[cavity.step_ns] * steps, cavity.margin_ns], float)
        padded = np.pad(shapes, [(0, 0), (1, 1)])
        pulse = _refined(kind, cavity._replace(kerrs=(0, 0)), beta, padded, lengths)
        if pulse and _excess(pulse, cavity, largest_alpha) < 1.2:
            pulse = _refined(kind, cavity, beta, padded, lengths)
        excess = _excess(pulse, cavity, largest_alpha) if pulse else 1.3
        if pulse and excess <= 1:
            return pulse
        steps = math.ceil(steps * min(excess, 4) ** 0.4)
    raise CompileError(
        f"no {kind.upper()} pulse reaches |β| = {beta:.2g} within the mode's full scale, "
        f"|α| ≤ {largest_alpha:.2g} and {_MOST_STEPS} samples"
    )


def _excess(pulse: ConditionalPulse, cavity: Cavity, largest_alpha: float) -> float:
    paths = (frame_path(half, np.full(len(half), cavity.step_ns)) for half in pulse.halves)
    alpha, drive = max(abs(path).max() for path in paths), abs(np.array(pulse.halves)).max()
    return float(max(alpha / largest_alpha, drive / cavity.largest_drive))


def _ecd_shapes(cavity: Cavity, steps: int, least_ramp: int) -> Array:
    needed = math.ceil(2 * cavity.largest_alpha / (cavity.largest_drive * cavity.step_ns))
    ramp = min(max(needed, least_ramp), steps // 2)
    out = np.pad(np.sin(np.pi * (np.arange(ramp) + 0.5) / ramp) ** 2, (0, steps - ramp))
    carrier = np.exp(-0.5j * sum(cavity.detunings) * cavity.step_ns * np.arange(steps))
    return np.asarray([out * carrier, out[::-1] * carrier])


def _cnod_shapes(steps: int) -> Array:
    angle = np.pi * (np.arange(steps) + 0.5) / steps
    return np.array([np.sin(2 * angle), np.sin(angle) ** 2], complex)


def _refined(
    kind: Kind, cavity: Cavity, beta: float, shapes: Array, lengths_ns: Array
) -> ConditionalPulse | None:
    """None if the paths do not settle. Each pair of values starts with the one for |g⟩."""
    detunings, kerrs = np.array(cavity.detunings, float), np.array(cavity.kerrs, float)
    alphas = np.zeros(2, complex)
    response = np.array([follow(s, lengths_ns, detunings, 0 * kerrs, alphas)[0] for s in shapes])
    inverse = np.linalg.pinv(response)
    turning = np.exp(0.5j * detunings.sum() * lengths_ns.sum())
    middle = turning * np.array([0.25, -0.25]) if kind == "ecd" else np.array([0, -0.5])
    halves, phases, angle = [], np.zeros(2), 0.0
    for goal in (beta * middle, beta * np.array([-0.5, 0.5])):
        amplitudes = np.zeros(2, complex)
        for _ in range(_REFINEMENTS):
            ends, gathered, turned, *_ = follow(
                amplitudes @ shapes, lengths_ns, detunings, kerrs, alphas
            )
            if not _LARGEST_MISS < abs(goal - ends).max() < 10 * (beta + cavity.largest_alpha):
                break
            amplitudes += (goal - ends) @ inverse
        if not abs(goal - ends).max() <= _LARGEST_MISS:
            return None
        halves.append((amplitudes @ shapes)[1:-1])
        alphas, phases = ends[::-1].copy(), (phases + gathered.real)[::-1]
        angle += float(turned.real.mean())
    return ConditionalPulse((halves[0], halves[1]), float(phases[0] - phases[1]), angle)
