"""Trajectories of many qudits, each as one drawn Fock state and a tensor network of amplitudes.

A shot keeps a level for every cell, distributed as a measurement would find them at that point.
A phase gate or a swap only carries those along, and whether it jumps depends on them alone. Any
other operator needs its cells' state given the levels of all the rest, which the network supplies,
and then draws their levels anew (Bravyi, Gosset and Liu, arXiv:2112.08499). The network has a
variable for each stretch of a qudit between such operators, so its cost follows the problem's
treewidth, and not the order of the gates.
"""

import math
from collections import defaultdict
from collections.abc import Sequence

import numpy as np

from fockstack.common.arrays import Array
from fockstack.common.machine import require_memory
from fockstack.common.parallel.threads import shot_streams
from fockstack.simulation.sampler.blocks import GateBlock
from fockstack.simulation.sampler.classical_gates import ClassicalGate, classical_gate
from fockstack.simulation.sampler.contraction import (
    VAST,
    Contraction,
    Factor,
    Scope,
    narrow_contraction,
)
from fockstack.simulation.sampler.jump_kernels import SectorWalks, walk_to_sector
from fockstack.simulation.sampler.steps import NO_CELL, CorePlan, CoreStep
from fockstack.simulation.sampler.trajectories import REMEDY

_SCOUTS = 8
_HEADROOM = 10  # Rare shots have more errors than any scout, and so wider networks.
_FLOOR = 1e-7


class TooWideError(Exception):
    """A network would take more memory than the cores do."""


def bytes_without_errors(blocks: Sequence[GateBlock], cells: Sequence[Sequence[str]]) -> int | None:
    """The memory of a shot in which every gate does what its record says. None if vast."""
    wires, sizes = list(range(len(cells))), [1] * len(cells)
    scopes: list[Scope] = []
    for block in blocks:
        before = tuple(wires[cell] for cell in block.cells)
        if block.kind == "swap":
            wires[block.cells[0]], wires[block.cells[-1]] = before[-1], before[0]
        elif block.kind == "phase":
            scopes.append(before)
        else:
            for cell in block.cells:
                wires[cell] = len(sizes)
                sizes.append(math.prod(block.levels.get(name, 1) for name in cells[cell]))
            scopes.append(before + tuple(wires[cell] for cell in block.cells))
    summed = [tuple(v for v in scope if sizes[v] > 1) for scope in scopes]
    contraction = narrow_contraction(summed, sizes)
    return contraction.bytes if contraction else None


class Networks:
    """The body gate by gate, for schedules that are mostly phase gates and swaps."""

    chunk = 8

    def __init__(self, plan: CorePlan, blocks: Sequence[GateBlock], work: str, most: int) -> None:
        """Raises `TooWideError` if some trial shots need over `most` bytes."""
        self.plan, self._work, self._most = plan, work, float(most)
        self.clocks, self.truncation, self.leakage = plan.clocks, plan.truncation, plan.leakage
        self.steps: list[tuple[CoreStep, ClassicalGate | None]] = []
        self.closing: dict[int, list[CoreStep]] = defaultdict(list)
        """The steps of each cell after it last meets another, which end with its measurement."""
        met: set[int] = set()
        for step, block in zip(reversed(plan.steps), reversed(blocks), strict=True):
            if len(block.cells) == 1 and block.cells[0] not in met:
                self.closing[block.cells[0]].insert(0, step)
            else:
                met.update(block.cells)
                self.steps.append((step, classical_gate(step, block.kind)))
        self.steps.reverse()
        self.reordering_error = sum(gate.error for _, gate in self.steps if gate)
        self.bytes = 1
        for stream in shot_streams(0, range(_SCOUTS)).reshape(-1, 1):
            scout = _Shot(self, stream, np.zeros((1, plan.result_columns), int))
            scout.play()
            self.bytes = max(self.bytes, _HEADROOM * self.contraction(*scout.whole()).bytes)
            if self.bytes > most:
                raise TooWideError
            require_memory(self.bytes, work, REMEDY)
        self._most = math.inf

    def sample(self, streams: Array, results: Array) -> tuple[dict[int, Array], Array]:
        """Each cell's state in each shot, and the shots' tallies. Fills in their `results`."""
        states = {cell: np.empty(len(streams), int) for cell in self.clocks}
        tally = np.empty((len(streams), 3))
        for index in range(len(streams)):
            shot = _Shot(self, streams[index : index + 1], results[index : index + 1])
            shot.play()
            for cell, state in shot.measure().items():
                states[cell][index] = state
            tally[index] = shot.tally
        return states, tally

    def contraction(self, factors: Sequence[Factor], sizes: Sequence[int]) -> Contraction:
        found = narrow_contraction([scope for scope, _ in factors], sizes)
        needed = found.bytes if found else VAST
        if needed > self._most:
            raise TooWideError
        require_memory(needed, self._work, REMEDY)
        assert found
        return found


class _Shot:
    def __init__(self, body: Networks, stream: Array, results: Array) -> None:
        self._body, self._stream, self._results = body, stream, results
        self._random = np.random.default_rng(int(stream[0]))
        cells = [*body.clocks, NO_CELL]
        self._corners = np.zeros(len(cells), int)
        self._wires = {cell: variable for variable, cell in enumerate(cells)}
        self._levels = dict.fromkeys(range(len(cells)), 0)
        """The drawn level of each variable that a cell holds now. All others are summed over."""
        self._sizes = [1] * len(cells)
        self._own = [np.ones(1, np.complex64) for _ in cells]
        """For each variable, the product of the factors that involve no other."""
        self._factors: list[Factor] = []
        self._factors_of: dict[int, list[int]] = defaultdict(list)
        self.tally = np.zeros(3)

    def play(self) -> None:
        """All but the closing steps."""
        draws = self._random.random((len(self._body.steps), 2)).tolist()
        for (step, gate), (turn, luck) in zip(self._body.steps, draws, strict=True):
            pair = self._wires[step.cells[0]], self._wires[step.cells[1]]
            if gate is None or self._is_unusual(step):
                self._redraw(step, pair)
            elif turn * gate.period < 1:
                self._redraw(step, pair, gate.gathered)
            elif luck >= gate.survival[self._levels[pair[0]]][self._levels[pair[1]]]:
                self._redraw(step, pair, np.zeros_like(gate.gathered))
            else:
                self._carry(step, pair, gate)

    def whole(self) -> tuple[list[Factor], list[int]]:
        """The network and its variables' sizes. It opens with each closing cell's drawn level."""
        held = [self._wires[cell] for cell in self._body.closing]
        drawn = [((v,), np.eye(self._sizes[v], dtype=np.complex64)[self._levels[v]]) for v in held]
        factors = self._factors.copy()
        for variable, own in enumerate(self._own):
            if len(own) > 1:
                self._absorb(factors, self._factors_of[variable], variable)
        return [*drawn, *factors], self._sizes

    def measure(self) -> dict[int, int]:
        """Play each cell's closing steps on its state given all other levels, and measure it."""
        factors, sizes = self.whole()
        closing, states = list(self._body.closing.items()), {}
        contraction = self._body.contraction(factors, sizes)
        for index, amplitudes in contraction.environments(factors, range(len(closing))):
            (cell, (*steps, measurement)), (scope, drawn) = closing[index], factors[index]
            ket, product = _normalised(amplitudes, drawn.argmax()), np.eye(len(drawn))
            for step in steps:
                operator, ket = self._operator(step, ket)
                product = operator @ product
            level = self._draw(ket)
            row = product[level] / abs(product[level]).max()
            factors[index] = scope, row.astype(np.complex64)
            states[cell] = measurement.states[0][self._corners[cell], level]
        return states

    def _is_unusual(self, step: CoreStep) -> bool:
        """The no-jump operator is for cells in their qudits, whose plays saw only results of 0."""
        assert step.pulses
        if self._corners[step.cells[0]] or self._corners[step.cells[1]]:
            return True
        return any(self._results[0, column] for column in step.pulses.depends_on)

    def _carry(self, step: CoreStep, pair: tuple[int, int], gate: ClassicalGate) -> None:
        if isinstance(gate.factors, tuple):
            for variable, factor in zip(pair, gate.factors, strict=True):
                self._own[variable] = self._own[variable] * factor
        else:
            self._add(pair, gate.factors)
        if gate.exchanges:
            self._wires[step.cells[1]], self._wires[step.cells[0]] = pair

    def _redraw(self, step: CoreStep, pair: tuple[int, int], no_jump: Array | None = None) -> None:
        """Apply an operator that is not classical. With `no_jump` zero, it is known to jump."""
        first, second = (self._levels.pop(variable) for variable in pair)
        ket = _normalised(self._amplitudes(pair), first * step.shape[3] + second)
        operator, ket = self._operator(step, ket, no_jump)
        sizes, new = step.new_shape[1::2], (len(self._sizes), len(self._sizes) + 1)
        self._sizes += sizes
        self._own += [np.ones(size, np.complex64) for size in sizes]
        self._wires.update(zip(step.cells, new, strict=True))
        self._levels.update(zip(new, divmod(self._draw(ket), sizes[1]), strict=True))
        self._add(new + pair, (operator / abs(operator).max()).astype(np.complex64))

    def _operator(
        self, step: CoreStep, ket: Array, no_jump: Array | None = None
    ) -> tuple[Array, Array]:
        """Draw what a step does to a ket of its cells: the operator, and the ket after it."""
        assert step.pulses
        exact, usual, threshold = step.pulses.no_jump_operator, False, self._random.random()
        if not self._is_unusual(step):
            no_jump = exact if no_jump is None else no_jump
            after = no_jump @ ket
            if threshold < (survival := np.vdot(after, after).real):
                return no_jump, after / math.sqrt(survival)
            survival = float(np.linalg.norm(exact @ ket)) ** 2
            usual, threshold = True, survival + (1 - survival) * self._random.random()
        operator = self._through_pulses(step, ket, threshold, usual)
        return operator, operator @ ket

    def _through_pulses(self, step: CoreStep, ket: Array, draw: float, leaks: bool) -> Array:
        """The operator of a trajectory of quantum jumps, which this ket decides."""
        pulses, size = step.pulses, len(ket)
        assert pulses
        (first, second), after = step.cells, len(pulses.no_jump_operator)
        left, right = step.states[0][self._corners[first]], step.states[1][self._corners[second]]
        walks = SectorWalks.empty(1, max(after, size))
        walks.jobs[0], walks.draws[0], walks.tally[0] = (
            (*pulses.run, 0, size, leaks),
            draw,
            self.tally,
        )
        walks.keys[0, :size] = np.add.outer(left, right << pulses.shift).ravel()
        walks.kets[0, :size], shot = ket, (self._stream, self._results)
        walk_to_sector(self._body.plan.program, pulses.sectors, walks, *shot, _FLOOR)
        self._corners[second], self._corners[first] = divmod(walks.corners[0], 1 << pulses.shift)
        self.tally = walks.tally[0]
        return np.asarray(walks.operators[0, : after * size].reshape(after, size))

    def _amplitudes(self, pair: tuple[int, int]) -> Array:
        """Of two variables, given the drawn levels. Only sums that reach them matter."""
        shape = [self._sizes[variable] for variable in pair]
        if shape == [1, 1]:
            return np.ones(1)
        factors: list[Factor] = [(pair, np.ones(shape, np.complex64))]
        reached, places = list(pair), dict[int, int]()
        for variable in reached:
            for index in self._factors_of[variable]:
                if index not in places:
                    scope, table = self._factors[index]
                    free = tuple(v for v in scope if v not in self._levels)
                    places[index] = len(factors)
                    factors.append(
                        (free, table[tuple(self._levels.get(v, slice(None)) for v in scope)])
                    )
                    reached += [v for v in free if v not in reached]
            self._absorb(factors, [places[i] for i in self._factors_of[variable]], variable)
        factors[1:] = _merged(factors[1:])
        ((_, amplitudes),) = self._body.contraction(factors, self._sizes).environments(factors, [0])
        return amplitudes.ravel()

    def _absorb(self, factors: list[Factor], holders: Sequence[int], variable: int) -> None:
        """Multiply a variable's own factor into one of the tables that hold it, if there is one."""
        if not holders:
            factors.append(((variable,), self._own[variable]))
            return
        scope, table = factors[holders[0]]
        shape = [-1 if other == variable else 1 for other in scope]
        factors[holders[0]] = scope, table * self._own[variable].reshape(shape)

    def _add(self, variables: Scope, table: Array) -> None:
        scope = tuple(variable for variable in variables if self._sizes[variable] > 1)
        table = table.reshape([self._sizes[variable] for variable in scope])
        if len(scope) == 1:
            self._own[scope[0]] = self._own[scope[0]] * table
        elif scope:
            for variable in scope:
                self._factors_of[variable].append(len(self._factors))
            self._factors.append((scope, table))

    def _draw(self, ket: Array) -> int:
        cumulative = (abs(ket) ** 2).cumsum()
        return int(cumulative.searchsorted(self._random.random() * cumulative[-1], "right"))


def _merged(factors: Sequence[Factor]) -> list[Factor]:
    """Tables of the same variables as one, which spares planning for them."""
    tables: dict[Scope, Array] = {}
    for scope, table in factors:
        tables[scope] = tables[scope] * table if scope in tables else table
    return list(tables.items())


def _normalised(amplitudes: Array, level: int | np.integer) -> Array:
    """If rounding has left nothing, as it may about once in 10⁹ steps, the ket of that level."""
    ket = amplitudes.astype(complex)
    if not (norm := math.sqrt(np.vdot(ket, ket).real)):
        ket[level] = norm = 1
    return np.asarray(ket / norm)
