"""The search for a sideband gate of least error under noise and drift.

It starts with more pulses than the gate needs. Noise then shrinks them, and those that vanish are
dropped. The most promising random starts go on to ever finer models, and the last one to the
samples that will be played.
"""

import math
from typing import NamedTuple

import numpy as np

from fockstack.common.arrays import Array
from fockstack.common.cache import cached
from fockstack.common.machine import single_threaded_blas
from fockstack.common.parallel.threads import in_threads
from fockstack.common.parallel.workers import threads
from fockstack.common.progress import track
from fockstack.compiler.synthesis.quasi_newton import Descent
from fockstack.compiler.synthesis.sideband_sequence import (
    CONTROL,
    DETUNING,
    F_JUMP,
    FLAT_NS,
    MODE_JUMP,
    SHARE,
    Detail,
    SequenceCost,
)
from fockstack.compiler.synthesis.sideband_system import SidebandSystem, SidebandTask
from fockstack.pulses.linear import HEADROOM

GUARD_LEVELS = 3
"""The last stage follows this many more Fock levels than the others."""
_WEIGHT = 60.0
"""What the infidelity without noise counts for, beside noise."""
_FIRST_WEIGHTS = (1.5, _WEIGHT, 0.6, 3.0)
"""Starts take these in turn. A sequence that is exact can no longer become an echo, so most begin
with drift and little else. They may end far from the gate, so some begin without drift."""
_PROMISING = 1.5e-3
_WORK = 1.2e9
"""Sets how many starts a search tries. Unlike a time limit, it is the same on every machine."""
_FEWEST_STARTS, _MOST_STARTS = 4, 20
_SMALL_AREA = 0.3
_PRUNINGS = 4


class SidebandSequence(NamedTuple):
    """The table of pulses, the angles of the closing frames, and the infidelity without noise."""

    pulses: Array
    frames: Array
    infidelity: float


def synthesize_sidebands(
    task: SidebandTask, layouts: tuple[tuple[int, ...], ...], tolerance: float, seed: int
) -> SidebandSequence:
    """The best sequence found in the first of `layouts` that can make the gate.

    A layout gives the control of each pulse. If none is enough, the best attempt is returned.
    """
    return SidebandSequence(*_search(task, layouts, tolerance, seed))


class _Candidate:
    def __init__(
        self,
        system: SidebandSystem,
        pulses: Array,
        frames: Array,
        detail: Detail,
        weight: float = _WEIGHT,
    ) -> None:
        self.function = SequenceCost(system, pulses, frames, detail, weight)
        self.descent = Descent(self.function, self.function.start())

    def run(self, passes: float, stall: float = 3e-3, weight: float | None = None) -> "_Candidate":
        """BFGS learns one direction a step, so effort is counted in steps per parameter."""
        self.function.weight = weight or self.function.weight
        self.descent.run(round(passes * max(len(self.descent.x), 40)), stall)
        return self

    @property
    def sequence(self) -> tuple[Array, Array]:
        return self.function.sequence(self.descent.x)

    @property
    def infidelity(self) -> float:
        return float(self.function.parts(self.descent.x)[0])


@cached
def _search(
    task: SidebandTask, layouts: tuple[tuple[int, ...], ...], tolerance: float, seed: int
) -> tuple[Array, Array, float]:
    levels, rng = task.energies.shape[1], np.random.default_rng(seed)
    with single_threaded_blas():
        system = SidebandSystem(task, levels - GUARD_LEVELS)
        attempts = []
        for layout in layouts:
            attempts.append(_best_of_starts(system, layout, rng))
            if attempts[-1].infidelity < _PROMISING:
                break
        pulses, frames = min(attempts, key=_cost).sequence
        system = SidebandSystem(task, levels)
        for _ in track(range(1), "shaping sideband pulses"):
            pulses, frames = _Candidate(system, pulses, frames, "exact").run(4).sequence
            last = _Candidate(system, _on_grid(task, pulses), frames, "sampled").run(3)
            while last.infidelity > tolerance / 2 and last.function.weight < 1 / tolerance:
                before = last.infidelity
                if last.run(2, 1e-3, 4 * last.function.weight).infidelity > 0.8 * before:
                    break
        return *last.sequence, max(last.infidelity, 0.0)


def _best_of_starts(
    system: SidebandSystem, layout: tuple[int, ...], rng: np.random.Generator
) -> _Candidate:
    work = 200 * len(layout) ** 2 * system.tables.start.size
    count = int(np.clip(_WORK / work, _FEWEST_STARTS, _MOST_STARTS))
    # Short pulses lead to the quickest gates. Beside spectators, though, a gate has to last until
    # the phases between their states have come round.
    stretches = (1.6, 2.8) if len(system.task.spectators) > 1 else (0.45, 1.2)
    starts = [(n, _random(system, layout, rng.uniform(*stretches), rng)) for n in range(count)]

    def begin(numbered: tuple[int, tuple[Array, Array]]) -> _Candidate:
        number, start = numbered
        if (weight := _FIRST_WEIGHTS[number % len(_FIRST_WEIGHTS)]) == _WEIGHT:
            start = _Candidate(system, *start, "sketch", weight).run(3).sequence
        each = _Candidate(system, *start, "robust", weight).run(3)
        return each.run(2, weight=max(weight, _WEIGHT / 5)).run(1, weight=_WEIGHT)

    found = in_threads(begin, starts, threads(), f"trying {len(layout)} pulses")
    found = sorted(found, key=_cost)[: math.ceil(count / 4)]
    best = min(in_threads(lambda each: each.run(5), found, threads(), "refining"), key=_cost)
    if best.infidelity > 5 * _PROMISING:
        return best
    share = 0.25
    best.run(5)
    for _ in track(range(_PRUNINGS), "dropping pulses"):
        pulses, frames = best.sequence
        if len(fewer := _pruned(system.task, pulses, share)) == len(pulses):
            break
        shorter = _Candidate(system, fewer, frames, "robust").run(4)
        best, share = (shorter, share) if _cost(shorter) < _cost(best) else (best, share / 2)
    return best


def _cost(candidate: _Candidate) -> float:
    return candidate.descent.cost


def _random(
    system: SidebandSystem, layout: tuple[int, ...], stretch: float, rng: np.random.Generator
) -> tuple[Array, Array]:
    task, tables = system.task, system.tables
    pulses = np.zeros((len(layout), 6))
    pulses[:, CONTROL] = layout
    pulses[:, F_JUMP:] = rng.uniform(-np.pi, np.pi, (len(layout), 2))
    for pulse, control in zip(pulses, (task.controls[n] for n in layout), strict=True):
        if control.kind == "sideband":
            # Aim at one of the lines that the inputs fill.
            lines = np.flatnonzero((tables.partners[control.mode] >= 0) & tables.start.any(axis=1))
            lines = lines if len(lines) else np.flatnonzero(tables.partners[control.mode] >= 0)[:1]
            line = rng.choice(lines)
            shift = tables.energies[line] - tables.energies[tables.partners[control.mode, line]]
            pulse[SHARE], pulse[FLAT_NS] = 0.85, stretch * rng.uniform(0.2, 0.9) / control.rate
            pulse[DETUNING], pulse[MODE_JUMP] = shift + control.rate * rng.normal(), 0
        elif control.kind == "displacement":
            pulse[SHARE], pulse[F_JUMP] = rng.uniform(-0.25, 0.25) / max(stretch, 1), 0
        elif control.kind == "coupler":
            pulse[FLAT_NS], pulse[F_JUMP] = stretch * rng.uniform(0.2, 0.7) / control.rate, 0
        else:
            pulse[FLAT_NS] = rng.uniform(0.3, 0.9) * abs(control.detuning) / control.rate**2
    return pulses, np.zeros(len(system.frames))


def _pruned(task: SidebandTask, pulses: Array, share: float) -> Array:
    """Without this share of the sidebands, the weakest. The next takes over their phase of f."""
    controls = [task.controls[int(number)] for number in pulses[:, CONTROL]]
    ramps_ns = np.array([task.step_ns * len(control.shape) for control in controls])
    areas = pulses[:, SHARE] * (pulses[:, FLAT_NS] + ramps_ns) * [c.rate for c in controls]
    sidebands = np.flatnonzero([control.kind == "sideband" for control in controls])
    weakest = sidebands[np.argsort(areas[sidebands])][: int(share * len(sidebands))]
    dropped, pulses = sorted(weakest[areas[weakest] < _SMALL_AREA]), pulses.copy()
    for index in dropped:
        gained = pulses[index, DETUNING] * (pulses[index, FLAT_NS] + 2 * ramps_ns[index])
        pulses[sidebands[sidebands > index][:1], F_JUMP] += pulses[index, F_JUMP] - gained
    return np.delete(pulses, np.array(dropped, dtype=int), axis=0)


def _on_grid(task: SidebandTask, pulses: Array) -> Array:
    """With whole samples. A sideband keeps its area, and the phase that f gains meanwhile."""
    rounded = pulses.copy()
    for pulse in rounded:
        control, steps = task.controls[int(pulse[CONTROL])], pulse[FLAT_NS] / task.step_ns
        whole = round(steps)
        if control.kind == "sideband":
            ramps = float(control.shape.sum())
            whole += pulse[SHARE] * (steps + ramps) > HEADROOM * (whole + ramps + 0.2)
            pulse[SHARE] = min(pulse[SHARE] * (steps + ramps) / (whole + ramps), HEADROOM)
            pulse[DETUNING] *= (steps + 2 * len(control.shape)) / (whole + 2 * len(control.shape))
        pulse[FLAT_NS] = whole * task.step_ns
    return rounded
