"""The readout's pulses without noise: they must tell every Fock level from the others."""

import math
from collections import defaultdict
from collections.abc import Hashable, Mapping

import numpy as np

from fockstack.common.arrays import Array
from fockstack.devices.hamiltonian import rates
from fockstack.pulses.schedule import Acquire, Play, Schedule
from fockstack.verification.decoded import CellReadout
from fockstack.verification.report import ReadoutCheck
from fockstack.verification.trial import Trial
from fockstack.verification.windows import SLACK_NS

_CROWDED_ERROR = 0.05
"""Allowed where other qudits shift the lines of a π pulse, and for a bare swap."""
_SHARED_ERROR = 0.01
"""Allowed besides the declared error, where an earlier variable may leave the ancilla excited."""


class ReadoutWalk:
    """Goes through the readout in time, following each variable through any swaps."""

    def __init__(self, schedule: Schedule, tolerance: float) -> None:
        self.checks: list[ReadoutCheck] = []
        self.problems: list[str] = []
        self._schedule, self._tolerance = schedule, tolerance
        self._holder = [variable.mode for variable in schedule.variables]
        self._levels = {variable.mode: len(variable.values) for variable in schedule.variables}
        self._outcomes: dict[Hashable, Array] = {}
        self._decoding = {entry.variable: entry for entry in schedule.decoding}
        self._cells: dict[str, CellReadout] = {}
        self._matrices: dict[Hashable, Array] = {}
        self._started_ns: dict[int, float] = {}
        waiting: dict[str, list[Play]] = defaultdict(list)
        busy_until: dict[str, float] = defaultdict(float)
        for item in sorted(schedule.readout, key=lambda item: item.start_ns):
            channel = item.acquire if isinstance(item, Acquire) else item.channel
            if channel in schedule.device.sidebands:
                channel = schedule.device.sidebands[channel].ancilla
            plays = waiting[channel]
            if item.start_ns < busy_until[channel] - SLACK_NS or (
                isinstance(item, Acquire)
                and any(schedule.stop_ns(play) > item.start_ns + SLACK_NS for play in plays)
            ):
                self._fail(channel, item.start_ns, "has a pulse during an acquisition")
            if isinstance(item, Acquire):
                busy_until[channel] = schedule.stop_ns(item)
                check = self._check_decoded if item.variable in self._decoding else self._check_flip
                check(item, waiting.pop(channel))
            elif channel in schedule.device.couplers:
                for mode in schedule.device.channels[channel].elements:
                    for link in schedule.device.links(mode):
                        if link.ancilla in self._cells:
                            self._cells[link.ancilla].play(waiting.pop(link.ancilla, []))
                self._check_swap(item)
            else:
                plays.append(item)
        for play in (play for plays in waiting.values() for play in plays):
            self._fail(play.channel, play.start_ns, "has a pulse that no acquisition follows")

    def _check_decoded(self, item: Acquire, plays: list[Play]) -> None:
        """Follow the results, and after a variable's last one see what its table makes of them."""
        assert item.variable is not None
        ancilla, device, mode = item.acquire, self._schedule.device, self._holder[item.variable]
        linked = [link.mode for link in device.links(ancilla) if link.mode in self._levels]
        if mode not in linked:
            self._fail(ancilla, item.start_ns, f"reads a variable that is out of reach in {mode}")
            return
        if ancilla not in self._cells:
            self._cells[ancilla] = CellReadout(self._schedule, ancilla, self._matrices)
            for other in linked:
                self._cells[ancilla].refill(other, self._levels[other])
        cell, decoding = self._cells[ancilla], self._decoding[item.variable]
        if item.variable not in self._started_ns:
            self._started_ns[item.variable] = plays[0].start_ns if plays else item.start_ns
            cell.begin(mode)
        cell.play(plays)
        cell.acquire(item.name)
        if (item.name,) != decoding.results[-1:]:
            return
        start_ns = self._started_ns[item.variable]
        if (errors := cell.errors(decoding)) is None:
            self._fail(ancilla, start_ns, "is decoded from results that belong to other variables")
            return
        # The compiler's own figure takes spectators to be drawn anew for each step.
        declared = 2 * min(decoding.coherent_error or 0, _CROWDED_ERROR)
        for level, error in enumerate(errors):
            allowance = declared + _SHARED_ERROR * (len(self._started_ns) > len(self._cells))
            self._record(ancilla, start_ns, level, error, allowance, f"pulses for level {level}")

    def _check_flip(self, item: Acquire, plays: list[Play]) -> None:
        """Without a table, each π pulse must flip its ancilla on one Fock level only."""
        if item.variable is None or item.level is None:
            return
        mode, ancilla = self._holder[item.variable], item.acquire
        levels = {mode: max(self._levels[mode], item.level + 1)}
        for link in self._schedule.device.links(ancilla):
            if link.mode in self._levels:
                levels.setdefault(link.mode, self._levels[link.mode])
        start_ns = plays[0].start_ns if plays else item.start_ns
        trial = Trial.of(self._schedule, plays, levels, (ancilla,), start_ns, item.start_ns)
        # No photon moves, so one superposition shows what happens on every Fock state.
        populations = self._populations(trial, levels, np.ones((math.prod(levels.values()), 1)))
        ground = populations[..., 0, 0].reshape(levels[mode], -1).mean(axis=1)
        errors = np.where(np.arange(levels[mode]) == item.level, ground, 1 - ground)
        # A slow pulse need not be much better than the ancilla's decay during it allows.
        allowance = trial.duration_ns * rates(self._schedule.device, ancilla).loss / 4
        allowance += _CROWDED_ERROR * (len(levels) > 1)
        what = f"a π pulse for level {item.level}"
        self._record(ancilla, start_ns, item.level, errors.max(), allowance, what)

    def _check_swap(self, play: Play) -> None:
        pair = self._schedule.device.channels[play.channel].elements
        levels = {mode: self._levels.pop(mode, 1) for mode in pair}
        first, second = levels.values()
        stop_ns = self._schedule.stop_ns(play)
        trial = Trial.of(self._schedule, [play], levels, (), play.start_ns, stop_ns)
        cutoffs = dict.fromkeys(pair, first + second - 1)
        populations = self._populations(trial, cutoffs, np.eye(first * second))
        n, m = np.indices((first, second)).reshape(2, -1)
        error = 1 - populations[m, n, n * second + m].min()
        # An excited ancilla shifts its mode, and so detunes the swap.
        linked = {link.ancilla for mode in pair for link in self._schedule.device.links(mode)}
        error += sum(self._cells[name].excited for name in linked & self._cells.keys())
        self._record(play.channel, play.start_ns, None, error, _CROWDED_ERROR, "a swap")
        other = dict(zip(pair, pair[::-1], strict=True))
        self._holder = [other.get(mode, mode) for mode in self._holder]
        self._levels |= {other[mode]: size for mode, size in levels.items()}
        for mode in pair:
            for link in self._schedule.device.links(mode):
                if link.ancilla in self._cells:
                    self._cells[link.ancilla].refill(mode, self._levels[mode])

    def _populations(self, trial: Trial, cutoffs: Mapping[str, int], inputs: Array) -> Array:
        if (key := trial.key) not in self._outcomes:
            run = trial.evolution(cutoffs, noise=False)
            run.require_feasible("Read fewer modes through one ancilla.", inputs.shape[1])
            self._outcomes[key] = abs(run.apply(trial.embedded(inputs, cutoffs))) ** 2
        return self._outcomes[key]

    def _record(
        self,
        channel: str,
        start_ns: float,
        level: int | None,
        error: float,
        allowance: float,
        what: str,
    ) -> None:
        error, limit = max(float(error), 0.0), self._tolerance + allowance
        self.checks.append(ReadoutCheck(channel, start_ns, level, error <= limit, error, limit))
        if not self.checks[-1].passed:
            fault = f"has {what} with error {error:.2g}, but the limit is {limit:.2g}"
            self._fail(channel, start_ns, fault)

    def _fail(self, channel: str, start_ns: float, fault: str) -> None:
        self.problems.append(f"the readout on {channel} at {start_ns:.12g} ns {fault}")
