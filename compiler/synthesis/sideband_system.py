"""What a sideband gate is asked to do, in plain numbers, and the kernel's tables for it.

Sidebands, displacements and beamsplitters all leave the ancilla's e level alone, so only g and f
are followed, and nothing depends on the levels above f.
"""

from collections.abc import Sequence
from typing import Literal, NamedTuple

import numpy as np
from scipy.sparse import csr_array, vstack
from scipy.sparse.csgraph import connected_components

from fockstack.common.arrays import Array
from fockstack.compiler.synthesis.sideband_kernel import UNPAIRED, UPPER, SidebandTables

IN_F, ENERGY, PHOTONS = 0, 1, 2
"""The first rows of the table of diagonals. Row PHOTONS + m counts the photons of mode m."""
FLAGGED_WEIGHT = 0.35
"""What an error costs if a reading of the ancilla can flag it, beside one that goes unseen."""
_GUARD_RATES = (3e-3, 3e-4)
"""In 1/ns: the cost of filling the highest levels that are followed, where the model is wrong."""


class Control(NamedTuple):
    """One kind of pulse. Rates are in rad/ns at full scale.

    `shape` is the rising ramp, or for a displacement the whole envelope. `stark_drift` is how far
    the Stark shift at full scale drifts. A `raman` pulse plays both modes' sidebands at `rate`,
    with f lying `detuning` above their tones.
    """

    kind: Literal["sideband", "displacement", "coupler", "raman"]
    mode: int
    rate: float
    shape: Array
    stark: float = 0.0
    stark_drift: float = 0.0
    detuning: float = 0.0


class SidebandTask(NamedTuple):
    """Take the columns of `inputs` to those of `outputs`, whatever the spectators hold.

    `energies`, `rates` (of noise) and each of the `perturbations` (of energy, by drift) have the
    axes g or f, first mode, second mode, spectators' state. `inputs` and `outputs` have the two
    modes' axes and one of columns. `spectators` has their photon numbers in each of their states.
    `frames` says which phases the gate may leave on its own modes. `dephasing` is f's rate.
    """

    energies: Array
    rates: Array
    dephasing: float
    perturbations: Array
    inputs: Array
    outputs: Array
    spectators: Array
    frames: Literal["any", "linear"]
    controls: tuple[Control, ...]
    step_ns: float


class SidebandSystem:
    """The task on the lowest `levels` of its first mode.

    If every control keeps the number of photons plus [ancilla in f], the states within reach of
    the inputs are followed instead, and nothing is truncated.
    """

    def __init__(self, task: SidebandTask, levels: int) -> None:
        self.task = task
        numbers = np.indices(task.energies.shape).reshape(4, -1)
        total = numbers[:3].sum(axis=0)
        self._conserving = all(control.kind != "displacement" for control in task.controls)
        top = int(np.argwhere(task.inputs.any(axis=2)).sum(axis=1).max())
        self._numbers = numbers[:, total <= top if self._conserving else numbers[1] < levels]
        self._at = tuple(self._numbers)
        self._row = np.full(task.energies.shape, UNPAIRED)
        self._row[self._at] = np.arange(self._numbers.shape[1])
        in_f, first, second, branch = self._numbers
        self._energies = task.energies[self._at]
        self._diagonals = [in_f, self._energies, first, second]
        self._bases: list[Array] = []
        free = [first, second][: 1 + self._conserving]
        if task.frames == "any":
            sizes = task.outputs.shape
            free = [n == level for n, d in zip(free, sizes, strict=False) for level in range(1, d)]
        self.frames = [self._diagonal(row) for row in (*free, *task.spectators[branch].T)]
        self.fixed = [self._fixed_parts(control) for control in task.controls]
        self.starks = [i for i, control in enumerate(task.controls) if control.stark_drift]
        self.tables = self._tables(levels)

    def _fixed_parts(self, control: Control) -> list[tuple[int, ...]]:
        """The basis and the energies of each held sample, from a ramp's first to the flat top."""
        in_f, static = self._numbers[0], np.diag(self._energies)
        if control.kind == "displacement":
            return [self._eigenbasis(self._coupling((0, 1, 0)))]
        if control.kind == "coupler":
            return [self._eigenbasis(static + control.rate * self._coupling((0, 1, -1)))]
        if control.kind == "raman":
            both = control.rate * (self._coupling((1, -1, 0)) + self._coupling((1, 0, -1)))
            return [
                self._eigenbasis(
                    static
                    + s * both
                    + np.diag(in_f * (control.detuning + control.stark * (s**2 - 1)))
                )
                for s in (*control.shape, 1.0)
            ]
        return []

    def _pairs(self, steps: Sequence[int]) -> tuple[Array, Array, Array]:
        """From which row to which an operator with these steps leads, and its matrix elements."""
        moved = self._numbers + np.array([*steps, 0])[:, None]
        inside = np.flatnonzero(((moved >= 0) & (self._row.shape > moved.T).T).all(axis=0))
        source = inside[self._row[tuple(moved[:, inside])] >= 0]
        photons = np.maximum(moved, self._numbers)[1:3, source][np.flatnonzero(steps[1:])]
        return source, self._row[tuple(moved[:, source])], np.sqrt(photons.prod(axis=0))

    def _coupling(self, steps: Sequence[int]) -> Array:
        source, to, elements = self._pairs(steps)
        matrix = np.zeros((len(self._energies),) * 2)
        matrix[source, to] = matrix[to, source] = elements
        return matrix

    def _eigenbasis(self, hamiltonian: Array) -> tuple[int, int]:
        count, parts = connected_components(csr_array(hamiltonian))
        values, vectors = np.zeros(len(parts)), np.zeros_like(hamiltonian)
        for part in range(count):
            rows = np.flatnonzero(parts == part)
            block = np.ix_(rows, rows)
            values[rows], vectors[block] = np.linalg.eigh(hamiltonian[block])
        self._bases.append(vectors)
        return len(self._bases) - 1, self._diagonal(values)

    def _diagonal(self, values: Array) -> int:
        self._diagonals.append(values)
        return len(self._diagonals) - 1

    def _columns(self, states: Array) -> Array:
        in_f, first, second, _ = self._numbers
        padded = np.zeros((*self._row.shape[1:3], states.shape[2]), complex)
        padded[: states.shape[0], : states.shape[1]] = states
        columns = padded[first, second] * (1 - in_f)[:, None]
        if self._conserving:  # Inputs with different totals never meet, so they share a column.
            columns = columns.reshape(len(columns), *states.shape[:2]).sum(axis=1)
        return np.ascontiguousarray(columns / np.linalg.norm(columns))

    def _tables(self, levels: int) -> SidebandTables:
        task, (in_f, first, second, branch) = self.task, self._numbers
        partners, couplings = np.full((2, len(in_f)), UNPAIRED), np.zeros((2, len(in_f)))
        for mode, steps in enumerate([(1, -1, 0), (1, 0, -1)]):
            source, to, couplings[mode, self._pairs(steps)[0]] = self._pairs(steps)
            partners[mode, source], partners[mode, to] = to, UPPER
        both_ways = [csr_array(m) for v in self._bases or [np.eye(len(in_f))] for m in (v, v.T)]
        stacked = vstack(both_ways, format="csr")
        starts = np.add.outer(len(in_f) * np.arange(len(both_ways)), np.arange(len(in_f) + 1))
        total = (in_f + first + second) * self._conserving
        count = task.inputs.shape[2] * len(task.spectators)
        # An error that leaves the gate's outputs is flagged or leaks only if those fill the qudit.
        filled = task.inputs.shape[2] >= np.prod(task.outputs.shape[:2])
        flagged = FLAGGED_WEIGHT if filled else 2 * FLAGGED_WEIGHT
        rates = task.rates[self._at] + flagged * task.dephasing * in_f
        for depth, rate in enumerate(() if self._conserving else _GUARD_RATES):
            rates = rates + rate * (first == levels - 1 - depth)
        perturbations = [*(p[self._at] for p in task.perturbations), *[in_f] * len(self.starks)]
        return SidebandTables(
            energies=self._energies,
            in_f=in_f.astype(float),
            partners=partners,
            couplings=couplings,
            diagonals=np.array(self._diagonals, dtype=float),
            pointers=stacked.indptr[starts].astype(np.uint32),
            indices=stacked.indices.astype(np.uint32),
            entries=stacked.data,
            blocks=branch * (total.max() + 1) + total,
            rates=rates,
            unflagged=float((1 - flagged) * count * task.dephasing),
            dephasing=float(task.dephasing),
            perturbations=np.array(perturbations, dtype=float).reshape(-1, len(in_f)),
            start=self._columns(task.inputs),
            target=self._columns(task.outputs),
        )
