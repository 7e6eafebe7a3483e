"""Least-squares search for a smooth pulse that loses little to decoherence and to drift.

The search runs on a quick model with two ancilla levels, with one copy of it for each drift. What
that model misses of the exact one is measured and added to it as a constant, a few times over, so
the pulse ends right in the exact model at the cost of a few exact evaluations.
"""

import math
from collections.abc import Callable, Iterable
from typing import NamedTuple, Protocol

import numpy as np

from fockstack.common.arrays import Array
from fockstack.common.least_squares import minimise
from fockstack.pulses.envelope import Envelope

DRIFT_WEIGHT = 10
"""Drift errors add in amplitude from gate to gate, so each counts for more than noise."""
NOMINAL_WEIGHT = 20
_LEAKAGE_WEIGHT = 3
_HOPELESS_ERROR = 0.02
_CORRECTIONS = 5


class PulseResponse(NamedTuple):
    """What a pulse does in a quick model. Each slope has one more axis, over the coefficients.

    Attributes:
        final: The final amplitudes, of norm 1, without drift and then under each drift.
        watched: Amplitudes along the way, scaled so that their squares add up to the noise error.
    """

    final: Array
    watched: Array
    final_slopes: Array | None = None
    watched_slopes: Array | None = None


class PulseModel(Protocol):
    """A driven system. Drives are steps × channels in rad per step; the ancilla's comes last."""

    envelope: Envelope

    def respond(self, drives: Array, drifted: bool, with_slopes: bool) -> PulseResponse: ...

    def exact(self, drives: Array) -> tuple[Array, float]:
        """The final amplitudes that the quick model has too, and the weight of all others."""
        ...


class PulseGoal(NamedTuple):
    """The final amplitudes wanted.

    Attributes:
        counted: 1 for an amplitude that matters, and 0 for one that does not.
        free_phases: For each phase that may take any value, how often it turns each amplitude.
    """

    amplitudes: Array
    counted: Array
    free_phases: Array


class DriveLimits(NamedTuple):
    """What the lines allow and what the pulse should avoid, in rad/ns.

    Attributes:
        peaks: The largest drive on each channel.
        bandwidths: Of each channel's line.
        bands: How far from its carrier each channel has work to do.
        upper_lines: The e–f lines, from the ancilla's carrier.
        upper_weights: How much each of them matters; they add up to 1.
    """

    peaks: Array
    bandwidths: Array
    bands: Array
    upper_lines: Array
    upper_weights: Array


class Shaped(NamedTuple):
    """Drives in rad/ns, and their infidelities: exact without noise, and roughly the other two."""

    drives: Array
    step_ns: float
    error: float
    noise_error: float
    drift_error: float

    @property
    def cost(self) -> float:
        return NOMINAL_WEIGHT * self.error + self.noise_error + DRIFT_WEIGHT * self.drift_error


class PulseSearch:
    """For one model, and so for one duration."""

    def __init__(self, model: PulseModel, goal: PulseGoal, limits: DriveLimits) -> None:
        self._model, self._goal, envelope = model, goal, model.envelope
        self._peaks = limits.peaks * envelope.step_ns
        each = map(envelope.roughness, limits.bands, limits.bandwidths)
        self._roughness = np.repeat(np.column_stack(list(each)), 2)
        self._size = len(self._roughness)
        weights = np.sqrt(_LEAKAGE_WEIGHT * limits.upper_weights)
        on_lines = weights * envelope.spectrum(limits.upper_lines)
        rows = np.zeros((len(on_lines), len(self._peaks), 2, len(weights)), complex)
        rows[:, -1, 0], rows[:, -1, 1] = on_lines, 1j * on_lines
        self._leakage = np.linalg.qr(rows.reshape(self._size, -1).view(float).T)[1].T
        self._correction: Array | float = 0.0

    def run(self, starts: Iterable[Array], tolerance: float) -> Shaped | None:
        """The best start, made robust and then exact; None if no start comes near the goal."""
        x, _ = min(map(self._rough, starts), key=lambda found: found[1])
        if self._miss(x) > _HOPELESS_ERROR + tolerance:
            return None
        copies = len(self._model.respond(self._drives(x), True, False).final)
        x = np.append(x, np.zeros(copies - 1))
        self._correct(x)
        x, _ = self._minimise(x, math.sqrt(NOMINAL_WEIGHT), stall=0.1, steps=24)
        best, least = x, self._correct(x)
        for _ in range(_CORRECTIONS):
            if least <= tolerance:
                break
            x = self._polished(best, max(tolerance / 4, least / 30))
            error, before = self._correct(x), least
            if error < least:
                best, least = x, error
            if error > 0.7 * before:
                break
        drives = self._drives(best)
        if (abs(drives) > self._peaks).any():
            return None
        final, watched, *_ = self._model.respond(drives, True, False)
        moved = final[1:] * np.exp(-1j * np.angle(final[1:] @ final[0].conj()))[:, None] - final[0]
        drift = float((abs(self._goal.counted * moved) ** 2).sum(axis=1).max())
        step_ns = self._model.envelope.step_ns
        return Shaped(drives / step_ns, step_ns, least, float(np.sum(abs(watched) ** 2)), drift)

    def _rough(self, start: Array) -> tuple[Array, float]:
        """Without drift. `start` has the coefficients, and may go on with the free phases."""
        x = np.zeros(self._size + len(self._goal.free_phases))
        x[: start.size] = start.ravel()
        return self._minimise(x, 1, stall=0.1, steps=60)

    def _polished(self, x: Array, goal: float) -> Array:
        """Lower the nominal error alone, by a move so small that the correction still holds."""
        move, _ = minimise(
            lambda move, with_slopes: self._nominal(x + move, with_slopes),
            0 * x,
            goal=goal,
            stall=0.3,
            steps=12,
            penalty=np.full(len(x), 10 * goal),
        )
        return np.asarray(x + move)

    def _minimise(self, x: Array, weight: float, stall: float, steps: int) -> tuple[Array, float]:
        penalty = np.pad(self._roughness, (0, len(x) - self._size))
        x, cost = minimise(
            lambda x, with_slopes: self._losses(x, with_slopes, weight),
            x,
            goal=0,
            stall=stall,
            steps=steps,
            penalty=penalty,
        )
        return x, cost + float(penalty @ x**2)

    def _drives(self, x: Array) -> Array:
        return self._model.envelope.samples(x[: self._size])

    def _wanted(self, x: Array) -> Array:
        phases = x[self._size :][: len(self._goal.free_phases)] @ self._goal.free_phases
        return np.asarray(self._goal.amplitudes * np.exp(1j * phases))

    def _miss(self, x: Array) -> float:
        return float(np.sum(self._nominal(x, False)[0] ** 2))

    def _correct(self, x: Array) -> float:
        """Measure what the quick model misses at `x`, and return the exact error there."""
        quick = self._model.respond(self._drives(x), False, False).final[0]
        exact, outside = self._model.exact(self._drives(x))
        self._correction = exact * np.exp(1j * np.angle(np.vdot(exact, quick))) - quick
        return self._miss(x) + outside

    def _nominal(
        self, x: Array, with_slopes: bool, response: PulseResponse | None = None
    ) -> tuple[Array, Array]:
        response = response or self._model.respond(self._drives(x), False, with_slopes)
        wanted, (_, counted, free) = self._wanted(x), self._goal
        values = (counted * (response.final[0] + self._correction - wanted)).view(float)
        if response.final_slopes is None:
            return values, values
        rows = np.zeros((len(x), len(wanted)), complex)
        rows[: self._size] = counted * response.final_slopes[:, 0]
        rows[self._size :][: len(free)] = -1j * free * wanted
        return values, rows.view(float)

    def _losses(self, x: Array, with_slopes: bool, weight: float) -> tuple[Array, Array]:
        """All the residuals. With drift, `x` ends with a free overall phase for each copy."""
        size, drives = self._size, self._drives(x)
        turns = np.exp(1j * x[size + len(self._goal.free_phases) :])[:, None]
        response = self._model.respond(drives, len(turns) > 0, with_slopes)
        final, watched, final_slopes, watched_slopes = response
        nominal, nominal_rows = self._nominal(x, with_slopes, response)
        scale = math.sqrt(DRIFT_WEIGHT) * self._goal.counted
        moved = scale * (final[1:] - turns * final[0])
        excess = np.maximum(abs(drives) / self._peaks - 0.9, 0)
        values = np.concatenate(
            [
                weight * nominal,
                moved.ravel().view(float),
                watched.view(float),
                x[:size] @ self._leakage,
                excess[excess > 0],
            ]
        )
        if final_slopes is None or watched_slopes is None:
            return values, values
        moved_rows = np.zeros((len(x), *moved.shape), complex)
        moved_rows[:size] = scale * (final_slopes[:, 1:] - turns * final_slopes[:, :1])
        copies = np.arange(len(turns))
        moved_rows[len(x) - len(turns) + copies, copies] = -1j * scale * turns * final[0]
        rows = np.zeros((len(x), len(values)))
        edge = len(nominal) + 2 * moved.size
        rows[:, : len(nominal)] = weight * nominal_rows
        rows[:, len(nominal) : edge] = moved_rows.reshape(len(x), -1).view(float)
        parts = watched_slopes.view(float), self._leakage, self._excess_slopes(drives, excess)
        np.concatenate(parts, axis=1, out=rows[:size, edge:])
        return values, rows

    def _excess_slopes(self, drives: Array, excess: Array) -> Array:
        steps, channels = np.nonzero(excess)
        basis, over = self._model.envelope.basis, drives[steps, channels]
        rows = np.zeros((len(basis), len(self._peaks), len(steps)), complex)
        outward = over / abs(over) / self._peaks[channels]
        rows[:, channels, np.arange(len(steps))] = basis[:, steps] * outward
        return np.stack([rows.real, rows.imag], axis=2).reshape(self._size, len(steps))


def best_duration(
    attempt: Callable[[float], Shaped | None],
    duration_ns: float,
    idle_rate: float,
    allowed: tuple[float, float],
    tries: int,
) -> Shaped | None:
    """Lengthen the pulse from `duration_ns` until it is right, or until that no longer pays.

    The error without noise that is `allowed` is a constant and a share of the noise error.
    """
    best, least = None, math.inf
    for _ in range(tries):
        if found := attempt(duration_ns):
            cost = found.cost + idle_rate * len(found.drives) * found.step_ns
            enough = allowed[0] + allowed[1] * found.noise_error
            if cost < least:
                best, least = found, cost
            elif best and best.error < 10 * enough:
                break
            if found is best and found.error <= enough:
                break
        duration_ns *= 1.2 if found else 1.35
    return best
