"""The ansatz of ancilla rotations and conditional displacements, with its analytic Jacobian.

`Chain` would hold each change of basis as a matrix on the ancilla and all modes together, at the
cube of that size a stage. Here every factor acts on its own axis, so several modes stay cheap.

A layer is a row of four numbers: θ·exp(iφ) of a rotation, and then the β of a displacement by β/2
for |g⟩ and −β/2 for |e⟩. States have the axes ancilla, modes, columns.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from fockstack.common.arrays import Array
from fockstack.compiler.ir.native import displacement_basis

_CONDITIONAL, _PLAIN, _NONE = (0.5, -0.5), (1.0, 1.0), (0.0, 0.0)
_GENERATORS = np.array([[[0, 1], [1, 0]], [[0, -1j], [1j, 0]]])


class Goal(NamedTuple):
    """Take `columns` to exp(i·Σ xₚ·free[p])·`target` where `counted`, for any phases xₚ.

    The arrays reach the levels that are of interest; above them `counted` repeats its last entry,
    and the others are zero. `displaced` allows a plain displacement of each mode at the end.
    A single mode gathers the phase −`kerr`·n(n−1)/2 in the time of each conditional layer.
    """

    columns: Array
    target: Array
    free: Array
    counted: Array
    displaced: bool
    kerr: float = 0.0


def closing_layers(goal: Goal) -> int:
    return goal.columns.ndim - 2 if goal.displaced else 1


class ConditionalChain:
    """One layer on each of `axes`, then closing layers: a rotation and the plain displacements."""

    def __init__(self, goal: Goal, axes: Sequence[int], levels: int) -> None:
        closing = range(closing_layers(goal))
        self._axes, self._levels = [*axes, *closing], levels
        last = _PLAIN if goal.displaced else _NONE
        self._shares = np.array([_CONDITIONAL] * len(axes) + [last] * len(closing))
        room = [(0, 0), *((0, levels - n) for n in goal.columns.shape[1:-1]), (0, 0)]
        scale = 1 / np.linalg.norm(goal.columns)
        self._start, self._target = (scale * np.pad(a + 0j, room) for a in goal[:2])
        self._free = np.pad(goal.free, [(0, 0), *room])
        self._counted = np.pad(goal.counted, room, mode="edge")
        # A layer's move stands in the middle of its time.
        times = np.convolve(np.arange(len(self._axes)) < len(axes), [0.5, 0.5])[:-1]
        n = np.arange(levels)
        self._kerr = np.exp(-0.5j * goal.kerr * np.outer(times, n * (n - 1)))[:, None, None]

    def aligned(self, turns: Array, betas: Array, phases: Array) -> tuple[Array, float]:
        """The best free phases near these, and Σ residual², which is about the infidelity."""
        moves = self._moves(betas)
        state = self._counted * self._states(rotations_of(turns), moves)[-1]
        phases = phases.copy()
        for index in [*range(len(phases))] * 2:
            phases[index] += np.angle(np.vdot(self._free[index] * self._wanted(phases), state))
        return phases, float(np.linalg.norm(state - self._wanted(phases)) ** 2)

    def residuals(self, x: Array, with_jacobian: bool) -> tuple[Array, Array]:
        """Of the layers' rows, flattened, followed by the free phases."""
        count, width = len(self._axes), self._start.shape[-1]
        turns, shifts = x[: 4 * count].view(complex).reshape(count, 2).T
        rotations, slopes = _rotations(turns, with_jacobian)
        moves = self._moves(shifts)
        before, wanted = self._states(rotations, moves), self._wanted(x[4 * count :])
        values = (self._counted * before[-1] - wanted).ravel().view(float)
        if not with_jacobian:
            return values, np.empty((0, len(values)))
        turned, shifted = self._seeds(before, rotations, slopes, shifts)
        carried = shifted[0][..., :0]
        for index, axis in enumerate(self._axes):
            earlier = (shifted[index - 1],) if index else ()
            carried = np.concatenate([carried, *earlier, turned[index]], axis=-1)
            carried = self._layer(carried, rotations[index], moves[index], axis)
        carried = np.concatenate([carried, shifted[-1]], axis=-1)
        own = np.moveaxis(carried.reshape(*carried.shape[:-1], -1, width), -2, 0) * self._counted
        jacobian = np.concatenate([own, -1j * self._free * wanted])
        return values, np.ascontiguousarray(jacobian.reshape(len(x), -1)).view(float)

    def _moves(self, shifts: Array) -> Array:
        """Layers × ancilla states of matrices."""
        values, vectors = displacement_basis(self._levels)
        turned = np.exp(1j * np.outer(np.angle(shifts), range(self._levels)))[:, :, None] * vectors
        lengths = np.exp(1j * np.outer(abs(shifts) * self._shares[:, 0], values))
        ground = (turned * lengths[:, None]) @ turned.conj().swapaxes(1, 2)
        moves, opposite = np.stack([ground, ground], axis=1), self._shares[:, 1] < 0
        moves[opposite, 1] = ground[opposite].conj().swapaxes(1, 2)
        return np.asarray(moves * self._kerr)

    def _states(self, rotations: Array, moves: Array) -> Array:
        """Before each layer, and after the last."""
        states = np.empty((len(self._axes) + 1, *self._start.shape), complex)
        states[0] = self._start
        for index, axis in enumerate(self._axes):
            states[index + 1] = self._layer(states[index], rotations[index], moves[index], axis)
        return states

    def _wanted(self, phases: Array) -> Array:
        angles = phases @ self._free.reshape(len(phases), self._target.size)
        return np.asarray(self._target * np.exp(1j * angles).reshape(self._target.shape))

    def _layer(self, state: Array, rotation: Array, moves: Array, axis: int) -> Array:
        turned = (rotation @ state.reshape(2, -1)).reshape(2, self._levels**axis, self._levels, -1)
        return np.asarray((moves[:, None] @ turned).reshape(state.shape))

    def _seeds(
        self, before: Array, rotations: Array, slopes: Array, shifts: Array
    ) -> tuple[Array, Array]:
        """Derivatives, two sets of columns a layer: before its rotation, and after its move."""
        count, shape = len(self._axes), self._start.shape
        inverse = rotations.conj().swapaxes(1, 2)[:, None]
        turned = (inverse @ slopes) @ before[:-1].reshape(count, 1, 2, -1)
        after, raised, lowered = before[1:], np.zeros_like(before[1:]), np.zeros_like(before[1:])
        roots = np.sqrt(np.arange(1.0, self._levels))
        for axis in set(self._axes):
            own = np.equal(self._axes, axis)
            source, up, down = (a.swapaxes(axis + 2, -1) for a in (after, raised, lowered))
            up[own, ..., 1:] = roots * source[own, ..., :-1]
            down[own, ..., :-1] = roots * source[own, ..., 1:]
        shares = self._shares.reshape(count, 2, *[1] * (len(shape) - 1))
        moved = shares * shifts.reshape(count, *[1] * len(shape))
        along = shares * (raised - lowered + 1j * moved.imag * after)
        across = 1j * shares * (raised + lowered - moved.real * after)
        pairs = turned.reshape(count, 2, *shape).swapaxes(0, 1)
        return np.concatenate(list(pairs), axis=-1), np.concatenate([along, across], axis=-1)


def rotations_of(turns: Array) -> Array:
    """R(θ, φ) for each θ·exp(iφ)."""
    return _rotations(turns, False)[0]


def turns_of(unitaries: Array, *, flips: bool = False) -> Array:
    """Turns that do what the 2 × 2 unitaries do, but for a phase on |e⟩ at the very end.

    Such a phase commutes with the conditional displacements between them, so each passes it on to
    the next. With `flips` those also exchange |g⟩ and |e⟩.
    """
    turns, due = np.empty(len(unitaries), complex), 0.0
    for index, unitary in enumerate(unitaries):
        (stay, down), (up, remain) = unitary * np.exp([0, 1j * due])
        # The unitary is diag(ground, excited)·R. The larger pair of entries fixes the phases best.
        ground = np.angle(stay)
        excited = np.angle(remain) if abs(stay) > 0.5 else np.angle(-up * down) - ground
        theta = 2 * np.arctan2(abs(up), abs(stay))
        turns[index] = theta * np.exp(1j * (np.angle(1j * up) - excited))
        due = float(ground - excited if flips else excited - ground)
    return turns


def _rotations(turns: Array, with_slopes: bool) -> tuple[Array, Array]:
    theta = np.maximum(abs(turns), 1e-6)[:, None, None]
    parts = np.column_stack([turns.real, turns.imag])
    generator = (parts @ _GENERATORS.reshape(2, 4)).reshape(-1, 2, 2)
    cos, sinc = np.cos(theta / 2), np.sin(theta / 2) / theta
    matrices = cos * np.eye(2) - 1j * sinc * generator
    if not with_slopes:
        return matrices, matrices[:0]
    radial = -sinc / 2 * np.eye(2) - 1j * (cos / 2 - sinc) / theta**2 * generator
    return matrices, parts[..., None, None] * radial[:, None] - 1j * sinc[:, None] * _GENERATORS
