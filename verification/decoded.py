"""A readout with decoding tables, without noise: every Fock level must be named as itself."""

import math
from collections.abc import Hashable, Mapping, Sequence
from itertools import groupby

import numpy as np

from fockstack.common.arrays import Array
from fockstack.pulses.readout_record import Decoding
from fockstack.pulses.schedule import Play, Schedule
from fockstack.verification.trial import Trial

_FOLLOWED = 3
"""The ancilla levels that may be filled between pulses; the pulses themselves get one more."""


class CellReadout:
    """The joint probabilities of one ancilla, its occupied modes and its results so far.

    The axes are the level of the variable being read, the rows of results, the modes and the
    ancilla. The modes start with all their levels equally likely.
    """

    def __init__(self, schedule: Schedule, ancilla: str, matrices: dict[Hashable, Array]) -> None:
        self._schedule, self._ancilla, self._matrices = schedule, ancilla, matrices
        self._joint: Array = np.eye(_FOLLOWED)[None, :1]
        self._levels: dict[str, int] = {}
        self._names: list[str | None] = []

    def refill(self, mode: str, size: int) -> None:
        """The mode now holds another qudit."""
        if mode in self._levels:
            self._joint = self._joint.sum(axis=2 + list(self._levels).index(mode))
            del self._levels[mode]
        self._joint = np.stack([self._joint / size] * size, axis=-2)
        self._levels[mode] = size

    def begin(self, mode: str) -> None:
        """Start on the variable in `mode`. Of the earlier results, only the last one is kept."""
        self._names = self._names[-1:]
        joint = self._joint.reshape(-1, 2 ** len(self._names), *self._joint.shape[2:]).sum(axis=0)
        level = np.indices(joint.shape)[1 + list(self._levels).index(mode)]
        self._joint = np.array([joint * (level == n) for n in range(self._levels[mode])])

    def play(self, plays: Sequence[Play]) -> None:
        for channel, group in groupby(plays, key=lambda play: play.channel):
            driven = self._schedule.device.channels[channel].elements
            for mode in set(driven) - {self._ancilla, *self._levels}:
                self.refill(mode, 1)
            moved = [mode for mode in self._levels if mode in driven]
            matrix = self._matrix(list(group), moved)
            now = list(range(2, self._joint.ndim))
            changing = [2 + list(self._levels).index(mode) for mode in moved] + now[-1:]
            before = [axis + 20 * (axis in changing) for axis in now]
            inputs = [axis + 20 for axis in changing]
            self._joint = np.einsum(
                matrix, now + inputs, self._joint, [0, 1, *before], [0, 1, *now]
            )

    def acquire(self, name: str | None) -> None:
        ground = self._joint * (np.arange(_FOLLOWED) == 0)
        both = np.stack([ground, self._joint - ground], axis=2)
        self._joint = both.reshape(len(both), -1, *both.shape[3:])
        self._names.append(name)

    @property
    def excited(self) -> float:
        """The probability that the ancilla is not in |g⟩."""
        return float(self._joint[..., 1:].sum())

    def errors(self, decoding: Decoding) -> Array | None:
        """For each level, the probability that it is not named; None if the table needs results
        that were not followed."""
        if not set(decoding.results) <= set(self._names):
            return None
        chances = self._joint.reshape(*self._joint.shape[:2], -1).sum(axis=2)
        rows = np.arange(chances.shape[1])
        index: Array = np.zeros_like(rows)
        for name in decoding.results:
            index = 2 * index + (rows >> self._names[::-1].index(name) & 1)
        named = np.array(decoding.levels)[index] == np.arange(len(chances))[:, None]
        return np.asarray(1 - (chances * named).sum(axis=1) * len(chances))

    def _matrix(self, plays: list[Play], moved: Sequence[str]) -> Array:
        """From the levels of the `moved` modes and the ancilla to those of all, as probabilities.

        The other modes keep their photons, so one superposition shows all their levels at once.
        """
        levels: Mapping[str, int] = self._levels
        times = plays[0].start_ns, max(map(self._schedule.stop_ns, plays))
        trial = Trial.of(self._schedule, plays, levels, (self._ancilla,), *times)
        if (key := trial.key) not in self._matrices:
            shape = [*(levels[mode] for mode in moved), _FOLLOWED]
            run = trial.evolution(levels, noise=False)
            run.require_feasible("Read fewer modes through one ancilla.", math.prod(shape))
            index = dict(zip(run.levels, np.indices(tuple(run.levels.values())), strict=True))
            kets = np.ones((*run.levels.values(), math.prod(shape)))
            columns = np.indices(shape).reshape(len(shape), -1)
            for name, wanted in zip((*moved, self._ancilla), columns, strict=True):
                kets *= index[name][..., None] == wanted
            chances = abs(run.apply(kets)[..., :_FOLLOWED, :]) ** 2
            self._matrices[key] = chances.reshape(*chances.shape[:-1], *shape)
        return self._matrices[key]
