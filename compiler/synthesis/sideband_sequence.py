"""A sequence of pulses as the kernel's operations, with its parameters scaled and bounded.

A sequence is a table with a row for each pulse. The state is followed in the frame of the pulse
that is playing, so a pulse's phases are jumps of that frame.
"""

from collections.abc import Iterable
from typing import Literal

import numpy as np

from fockstack.common.arrays import Array
from fockstack.compiler.synthesis.sideband_kernel import (
    DIAGONAL,
    INTO_BASIS,
    OUT_OF_BASIS,
    SIDEBAND,
    TALLY,
    Workspace,
    cost_and_gradient,
)
from fockstack.compiler.synthesis.sideband_system import (
    ENERGY,
    IN_F,
    PHOTONS,
    Control,
    SidebandSystem,
)
from fockstack.pulses.linear import HEADROOM

CONTROL, SHARE, DETUNING, FLAT_NS, F_JUMP, MODE_JUMP = range(6)
"""The columns: the index of the control, its share of full scale, how far f lies above the tone,
the length of the flat top, and the jumps of the phase of f and of the first mode's, per photon."""
Detail = Literal["sketch", "robust", "exact", "sampled"]
"""`sketch` leaves out drift, and like `robust` it takes each ramp as one sample. `sampled` is
`exact` with the lengths fixed."""

LONGEST_AREA = 2.2
"""Of one flat top at full scale. Noise and drift are integrated on four points of it."""
_THREE_EIGHTHS = (1 / 8, 3 / 8, 3 / 8, 1 / 8)
_ONE = 0
_Term = tuple[float, tuple[int, ...]]


class SequenceCost:
    """weight·infidelity + noise + drift of a sequence, as a function of its free parameters."""

    def __init__(
        self, system: SidebandSystem, pulses: Array, frames: Array, detail: Detail, weight: float
    ) -> None:
        self._system, self._detail, self.weight = system, detail, weight
        self._step_ns, self._shape = system.task.step_ns, pulses.shape
        tables = system.tables
        if detail == "sketch":
            tables = tables._replace(perturbations=tables.perturbations[:0])
        self._y = np.concatenate([[1.0], pulses.ravel(), frames])
        self._free: list[tuple[int, float, float, bool]] = []
        self._operations: list[tuple[int, int, int]] = []
        self._terms: list[tuple[float, ...]] = []
        self._slots, self._open_tally = 0, -1
        for number, control in enumerate(pulses[:, CONTROL].astype(int)):
            own = 1 + number * pulses.shape[1] + np.arange(pulses.shape[1])
            getattr(self, f"_{system.task.controls[control].kind}")(control, own.tolist())
        for index, diagonal in enumerate(system.frames, 1 + pulses.size):
            self._jump(diagonal, index)
        terms = np.array(self._terms)
        program = terms[:, 1:].astype(int), terms[:, 0].copy(), np.array(self._operations)
        self._arrays = *program, tables, Workspace.of(tables, self._slots)
        index, self._centre, self._scale, bounded = np.array(self._free).T
        self._index, self._bounded = index.astype(int), bounded.astype(bool)

    def start(self) -> Array:
        x: Array = (self._y[self._index] - self._centre) / self._scale
        # At a bound the slope vanishes, and the parameter would never leave it.
        return np.asarray(np.where(self._bounded, np.arcsin(np.clip(x, -0.9995, 0.9995)), x))

    def sequence(self, x: Array) -> tuple[Array, Array]:
        """The table of pulses, and the angles of the frames."""
        y, count = self._values(x), self._shape[0] * self._shape[1]
        return y[1 : 1 + count].reshape(self._shape), y[1 + count :]

    def parts(self, x: Array) -> Array:
        """The infidelity without noise, the weighted noise and the weighted drift."""
        y = self._values(x)
        return np.array(cost_and_gradient(y, *self._arrays, self.weight, np.zeros(len(y))))

    def __call__(self, x: Array) -> tuple[float, Array]:
        slope = np.zeros(len(self._y))
        parts = cost_and_gradient(self._values(x), *self._arrays, self.weight, slope)
        slope = slope[self._index] * self._scale * np.where(self._bounded, np.cos(x), 1)
        return float(self.weight * parts[0] + parts[1] + parts[2]), slope

    def _values(self, x: Array) -> Array:
        y = self._y.copy()
        y[self._index] = self._centre + self._scale * np.where(self._bounded, np.sin(x), x)
        return y

    def _sideband(self, number: int, own: list[int]) -> None:
        control = self._system.task.controls[number]
        share, detuning, flat = own[SHARE], own[DETUNING], own[FLAT_NS]
        self._bound(share, 0, HEADROOM)
        self._free.append((detuning, 0, 2 * control.rate, False))
        self._length(flat, LONGEST_AREA / control.rate)
        groups = self._groups(control.shape, 1)

        def held(level: float, power: float, time: _Term) -> tuple[int, int, int]:
            offset = [(1.0, (detuning,)), (control.stark * (power - 1), (share, share))]
            slot = self._slot([(control.rate * level, (share,))], offset, [time])
            return SIDEBAND, control.mode, slot

        rise = [held(g.mean(), np.mean(g**2), (len(g) * self._step_ns, ())) for g in groups]
        top = held(1, 1, (1 / 3, (flat,)))
        # The phases that f slips by in the ramps are taken out, or they would swing with the share.
        slip = self._slot([(ramp_slip(control, self._step_ns), (share, share))])
        ramp_ns, power = len(control.shape) * self._step_ns, float(np.mean(control.shape**2))
        self._jump(IN_F, own[F_JUMP])
        self._add((DIAGONAL, IN_F, slip), *rise)
        for point, part in enumerate(_THREE_EIGHTHS):
            self._add(*[top] * (point > 0))
            self._tally((part, (flat,)), number, (part, (flat, share, share)))
            if point in (0, 3):
                self._tally((ramp_ns, ()), number, (ramp_ns * power, (share, share)))
        self._add(*rise[::-1], (DIAGONAL, IN_F, slip))

    def _displacement(self, number: int, own: list[int]) -> None:
        """Instant displacements, each at the centre of the area that it stands for."""
        control = self._system.task.controls[number]
        ((basis, values),) = self._system.fixed[number]
        self._bound(own[SHARE], -1, 1)
        self._jump(PHOTONS, own[MODE_JUMP])
        times = (np.arange(len(control.shape)) + 0.5) * self._step_ns
        now, whole_ns = 0.0, len(times) * self._step_ns
        for group in self._groups(np.arange(len(times)), 1, 4):
            centre = float(np.average(times[group], weights=control.shape[group] + 1e-12))
            area = control.rate * self._step_ns * control.shape[group].sum()
            self._evolve(None, ENERGY, (centre - now, ()))
            self._evolve(basis, values, (area, (own[SHARE],)))
            now = centre
        self._evolve(None, ENERGY, (whole_ns - now, ()))
        self._tally((whole_ns, ()))

    def _coupler(self, number: int, own: list[int]) -> None:
        """A ramp turns so little that it is half a wait and half the flat top."""
        control = self._system.task.controls[number]
        ((basis, values),) = self._system.fixed[number]
        half_ns, flat = len(control.shape) * self._step_ns / 2, own[FLAT_NS]
        self._length(flat, np.pi / 2 / control.rate)
        self._jump(PHOTONS, own[MODE_JUMP])
        self._evolve(None, ENERGY, (half_ns, ()))
        self._evolve(basis, values, (1, (flat,)), (2 * half_ns, ()))
        self._evolve(None, ENERGY, (half_ns, ()))
        self._tally((1, (flat,)))
        self._tally((4 * half_ns, ()))

    def _raman(self, number: int, own: list[int]) -> None:
        control = self._system.task.controls[number]
        (*rise, top), flat = self._system.fixed[number], own[FLAT_NS]
        self._length(flat, np.pi / 2 * abs(control.detuning) / control.rate**2)
        self._jump(IN_F, own[F_JUMP])
        self._jump(PHOTONS, own[MODE_JUMP])
        for basis, values in rise:
            self._evolve(basis, values, (self._step_ns, ()))
        # Uneven points, since f's population oscillates many times during the pulse.
        for part in (0.11, 0.17, 0.23, 0.29, 0.2):
            self._evolve(top[0], top[1], (part, (flat,)))
            self._tally((0.2, (flat,)), number, (0.2, (flat,)))
        for basis, values in rise[::-1]:
            self._evolve(basis, values, (self._step_ns, ()))

    def _groups(self, samples: Array, few: int, most: int | None = None) -> list[Array]:
        count = few if self._detail in ("sketch", "robust") else most or len(samples)
        return np.array_split(samples, min(count, len(samples)))

    def _bound(self, index: int, low: float, high: float) -> None:
        self._free.append((index, (low + high) / 2, (high - low) / 2, True))

    def _length(self, index: int, longest_ns: float) -> None:
        if self._detail != "sampled":
            self._bound(index, 0, longest_ns)

    def _jump(self, diagonal: int, index: int) -> None:
        self._free.append((index, 0, 1, False))
        self._add((DIAGONAL, diagonal, self._slot([(1, (index,))])))

    def _evolve(self, basis: int | None, values: int, *time: _Term) -> None:
        phases = DIAGONAL, values, self._slot([(-factor, indices) for factor, indices in time])
        if basis is None:
            self._add(phases)
        else:
            self._add((INTO_BASIS, basis, 0), phases, (OUT_OF_BASIS, basis, 0))

    def _tally(self, time: _Term, control: int = -1, stark_time: _Term = (0, ())) -> None:
        """Count a span of time at this point; `stark_time` is that span times the power."""
        if self._open_tally < 0:
            self._add((TALLY, 0, slot := self._slot()))
            self._open_tally = slot
        self._write(self._open_tally, 0, [time])
        if self._detail == "sketch":
            return
        task, starks = self._system.task, self._system.starks
        for column in range(1, 1 + len(task.perturbations)):
            self._write(self._open_tally, column, [time])
        if control in starks:
            term = task.controls[control].stark_drift * stark_time[0], stark_time[1]
            column = 1 + len(task.perturbations) + starks.index(control)
            self._write(self._open_tally, column, [term])

    def _add(self, *operations: tuple[int, int, int]) -> None:
        self._operations += operations
        if any(kind != DIAGONAL for kind, _, _ in operations):
            self._open_tally = -1

    def _slot(self, *columns: Iterable[_Term]) -> int:
        for column, terms in enumerate(columns):
            self._write(self._slots, column, terms)
        self._slots += 1
        return self._slots - 1

    def _write(self, slot: int, column: int, terms: Iterable[_Term]) -> None:
        for factor, indices in terms:
            self._terms.append((factor, slot, column, *(*indices, _ONE, _ONE, _ONE)[:3]))


def ramp_slip(control: Control, step_ns: float) -> float:
    """The jump of f's phase that undoes what one ramp's smaller Stark shift does, at full scale."""
    return control.stark * step_ns * float(np.sum(control.shape**2 - 1))
