"""Composite sideband pulses: flat tops that add up to a π pulse on some rungs only."""

import math

import numpy as np

from fockstack.common.arrays import Array
from fockstack.common.cache import cached
from fockstack.common.least_squares import minimise

_MOST_PULSES = 8
_STARTS = 5
_NUDGE = 1e-6


@cached
def composite_flip(
    rates: Array, offsets: Array, flipped: Array, rise: Array, stark: float, noise: float
) -> tuple[Array, Array, Array]:
    """The flat steps, detunings and phases of the pulses with the least error, noise included.

    Everything is per step. Line l is driven at `rates[l]` during the flat top, and its resonance
    then lies at `offsets[l]`. The ramps have the shares `rise` of that amplitude, and fall short of
    the top's Stark shift `stark`. Each step adds the error `noise`.
    """
    rate, rng = float(rates.min()), np.random.default_rng(0)

    def misses(steps: Array, detunings: Array, phases: Array) -> Array:
        """The unwanted amplitudes, for trials × pulses of each value."""
        away = offsets - detunings[..., None]
        ramps = [_rotation(rates * r, away + stark * (r**2 - 1), 1) for r in rise]
        stay, move = _product([*ramps, _rotation(rates, away, steps[..., None]), *ramps[::-1]])
        # Back in f's own frame, where the carrier has turned by the Stark shift as well.
        turned = np.exp(0.5j * (detunings + stark) * (steps + 2 * len(rise)))[..., None]
        stay, move = stay * turned, move * np.exp(1j * phases)[..., None] / turned
        stay, move = _product(list(zip(stay.swapaxes(0, 1), move.swapaxes(0, 1), strict=True)))
        return np.asarray(np.where(flipped, stay, move) / math.sqrt(len(rates)))

    def settings(x: Array, steps: Array | None) -> tuple[Array, Array, Array]:
        """Phases count from those that go on with the carrier, which keeps the search smooth."""
        roots, detunings, phases = np.moveaxis(x.reshape(*x.shape[:-1], 3, -1), -2, 0)
        lengths = roots**2 / rate if steps is None else steps + 0 * roots
        detunings = rate * detunings + offsets.mean()
        turns = (detunings + stark) * (lengths + 2 * len(rise))
        return lengths, detunings, phases - (turns.cumsum(axis=-1) - turns)

    def fit(x: Array, steps: Array | None) -> tuple[Array, float]:
        def residuals(x: Array, with_slopes: bool) -> tuple[Array, Array]:
            trials = x + _NUDGE * np.eye(1 + with_slopes * len(x), len(x), -1)
            values, detunings, phases = settings(trials, steps)
            found = misses(values, detunings, phases)
            # Their common phase is free, and would turn fast with the lengths.
            spin = np.sum((detunings + stark) * (values + 2 * len(rise)), axis=1, keepdims=True) / 2
            found = (found * np.exp(np.where(flipped, -1j, 1j) * spin)).view(float)
            return found[0], (found[1:] - found[0]) / _NUDGE

        penalty = np.repeat([noise / rate, 1e-5, 0], len(x) // 3)
        x, error = minimise(residuals, x, goal=0, stall=0.05, steps=60, penalty=penalty)
        return x, error + noise * float(np.sum(settings(x, steps)[0] + 2 * len(rise)))

    best, least, stale = np.zeros(3), math.inf, 0
    for count in range(1, _MOST_PULSES + 1):
        low, high = np.repeat([[0.6, -0.5, -np.pi], [1.4, 0.5, np.pi]], count, axis=1)
        found = (fit(rng.uniform(low, high, len(low)), None) for _ in range(_STARTS))
        x, cost = min(found, key=lambda fitted: fitted[1])
        stale = 0 if cost < 0.9 * least else stale + 1
        if not stale:
            best, least = x, cost
        if stale > 1 or cost < 1.3 * noise * float(settings(x, None)[0].sum()):
            break
    steps = settings(best, None)[0].round()
    return steps.astype(int), *settings(fit(best, steps)[0], steps)[1:]


def _rotation(rate: Array, detuning: Array, steps: Array | int) -> tuple[Array, Array]:
    """The first column of exp(−i·steps·H), for H = rate·σx − detuning·σz/2."""
    speed = np.sqrt(rate**2 + detuning**2 / 4)
    sine = np.sin(speed * steps) / speed
    return np.cos(speed * steps) + 0.5j * sine * detuning, -1j * sine * rate


def _product(rotations: list[tuple[Array, Array]]) -> tuple[Array, Array]:
    stay, move = rotations[0]
    for a, b in rotations[1:]:
        stay, move = a * stay - b.conj() * move, b * stay + a.conj() * move
    return stay, move
