"""The pass that leaves only one-qudit gates, diagonal two-qudit gates and swaps."""

import math
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, replace

import numpy as np

from fockstack.common.arrays import Array, frozen
from fockstack.common.progress import track
from fockstack.compiler.ir.circuit import (
    Circuit,
    Gate,
    Phase,
    Prepare,
    SubspaceGate,
    Swap,
    Unitary,
    is_barrier,
)
from fockstack.compiler.ir.native import fourier, swap
from fockstack.compiler.passes.fuse import fuse, joined_label
from fockstack.compiler.synthesis.two_qudit import (
    EXCHANGE,
    Factor,
    completed,
    entanglers,
    recognise,
    synthesize_pair,
)
from fockstack.compiler.synthesis.two_qudit_search import generic_layers

_Wires = tuple[str, ...]
_Run = list[Phase | Unitary]
_NEGLIGIBLE_AMPLITUDE = 1e-6


@dataclass(frozen=True)
class Decomposer:
    """`sign` is that of the device's quicker controlled phase, and `can_swap` says which wires can.

    With `simplify`, neighbouring gates are fused, gates in a row on one pair are made as one where
    that saves entanglers, and a qudit whose state is still known needs gates right only for that.
    """

    sign: int
    can_swap: Callable[[_Wires], bool]
    simplify: bool
    seed: int

    def __call__(self, circuit: Circuit) -> Circuit:
        sizes, known, gates = circuit.inputs, dict[str, Prepare](), list[Gate]()
        for item in track(self._grouped(circuit.gates), "decomposing gates"):
            wires = item[0].wires if isinstance(item, list) else item.wires
            if isinstance(item, list):
                gates += self._pair(item, (sizes[wires[0]], sizes[wires[1]]), known)
            elif isinstance(item, Swap):
                gates += [known.pop(wire) for wire in wires if wire in known]
                gates += self._swap(item, sizes)
                sizes |= {b: sizes.pop(a) for a, b in (wires, wires[::-1]) if a in sizes}
            elif isinstance(item, Prepare) and len(wires) == 2:
                sizes |= zip(wires, item.state.shape, strict=True)
                gates += self._state(item)
            else:
                sizes |= {} if is_barrier(item) else {wires[0]: len(item.columns)}
                gates += self._single(item, known)
        gates += known.values()
        return replace(circuit, gates=tuple(fuse(gates) if self.simplify else gates))

    def _grouped(self, gates: Sequence[Gate]) -> list[Gate | _Run]:
        """Each two-qudit gate opens a run, which takes the gates after it on those wires alone."""
        items: list[Gate | _Run] = []
        runs: dict[str, _Run] = {}
        for gate in gates:
            run, plain = runs.get(gate.wires[0]), _can_join(gate)
            if plain and run is not None and run is runs.get(gate.wires[-1]):
                assert isinstance(gate, Phase | Unitary)
                run.append(gate)
                continue
            for wire in gate.wires:
                runs.pop(wire, None)
            if isinstance(gate, Phase | Unitary) and len(gate.wires) == 2:
                items.append(run := [gate])
                runs |= dict.fromkeys(gate.wires if self.simplify and plain else (), run)
            else:
                items.append(gate)
        return items

    def _single(self, gate: Prepare | Phase | Unitary, known: dict[str, Prepare]) -> list[Gate]:
        """The preparation of an unentangled qudit is held back in `known`, until it is needed."""
        (wire,) = gate.wires
        if isinstance(gate, SubspaceGate):
            whole = completed(gate.matrix @ gate.inputs, gate.inputs)
            gate = Unitary(gate.wires, frozen(whole, complex), gate.label)
        if self.simplify and isinstance(gate, Prepare):
            known[wire] = gate
        elif wire not in known:
            return [gate]
        elif not is_barrier(gate):
            (fused,) = fuse([known[wire], gate])
            assert isinstance(fused, Prepare)
            known[wire] = fused
        elif known[wire].state[1:].any():
            return [known.pop(wire), gate]
        return []

    def _swap(self, gate: Swap, sizes: dict[str, int]) -> list[Gate]:
        first, second = (sizes.get(wire, 1) for wire in gate.wires)
        if self.can_swap(gate.wires) or first != second:
            return [gate]
        return self._alone(Unitary(gate.wires, swap(first), gate.label), (first, second))

    def _pair(self, run: _Run, sizes: tuple[int, ...], known: dict[str, Prepare]) -> list[Gate]:
        wires, end = run[0].wires, 1 + max(n for n, g in enumerate(run) if len(g.wires) == 2)
        run, trailing = run[:end], run[end:]
        prepared = {wire: known.pop(wire) for wire in wires if wire in known}
        if isinstance(run[0], SubspaceGate) or (len(run) == 1 and isinstance(run[0], Phase)):
            return [*prepared.values(), *self._alone(run[0], sizes), *trailing]
        label, size = joined_label(run[0].label, run[-1].label), math.prod(sizes)
        whole = np.eye(size, dtype=complex)
        for gate in run:
            whole = _on_pair(gate, wires, sizes) @ whole
        separately = sum(self._cost(_on_pair(gate, wires, sizes), wires, sizes) for gate in run)
        together = self._cost(whole, wires, sizes)
        first, second = (
            prepared[wire].columns if wire in prepared else np.eye(levels)
            for wire, levels in zip(wires, sizes, strict=True)
        )
        inputs, least = np.kron(first, second), min(separately, together)
        if least > 1 and len(prepared) == 2:
            return [*self._state(Prepare(wires, (whole @ inputs).reshape(sizes), label)), *trailing]
        if prepared and generic_layers(sizes, inputs.shape[1]) < least:
            run = [SubspaceGate(wires, whole @ inputs @ inputs.conj().T, label, inputs=inputs)]
        elif together < separately:
            run = [Unitary(wires, whole, label)]
        made = (self._alone(g, sizes if g.wires == wires else sizes[::-1]) for g in run)
        return [*prepared.values(), *(gate for gates in made for gate in gates), *trailing]

    def _cost(self, matrix: Array, wires: _Wires, sizes: tuple[int, ...]) -> int:
        found = recognise(matrix, sizes, self.sign, self.can_swap(wires))
        return generic_layers(sizes, len(matrix)) if found is None else entanglers(found)

    def _alone(self, gate: Phase | Unitary, sizes: tuple[int, ...]) -> list[Gate]:
        if isinstance(gate, Phase) or len(gate.wires) == 1:
            return [gate]
        if isinstance(gate, SubspaceGate):
            found, inputs = None, gate.inputs
        else:
            found = recognise(gate.matrix, sizes, self.sign, self.can_swap(gate.wires))
            inputs = np.eye(len(gate.matrix))
        if found is None:
            found = synthesize_pair(gate.matrix @ inputs, sizes, inputs, self.sign, self.seed)
        return fuse(list(_as_gates(found, gate)))

    def _state(self, gate: Prepare) -> list[Gate]:
        """By its Schmidt decomposition: one controlled phase, on as many levels as the rank."""
        first, second, label = gate.wires[:1], gate.wires[1:], gate.label
        left, weights, right = np.linalg.svd(gate.state, full_matrices=False)
        rank = int(np.count_nonzero(weights > _NEGLIGIBLE_AMPLITUDE))
        # In order of photon number, so that a basis of Fock states needs no gate.
        order = np.argsort(np.arange(len(left)) @ abs(left[:, :rank]) ** 2)
        left, weights, right = left[:, order], weights[order], right[order].T
        if rank == 1:
            return [Prepare(first, left[:, 0], label), Prepare(second, right[:, 0], label)]
        table = self.sign * 2 * np.pi / rank * np.outer(range(rank), range(rank))
        basis = fourier(rank) if self.sign > 0 else fourier(rank).conj()
        return [
            Prepare(first, frozen(weights / np.linalg.norm(weights), complex), label),
            Prepare(second, frozen(basis[:, 0], complex), label),
            Phase(gate.wires, frozen(table), label),
            *fuse([Unitary(first, frozen(left, complex), label)]),
            Unitary(second, frozen(right @ basis.conj().T, complex), label),
        ]


def _can_join(gate: Gate) -> bool:
    if isinstance(gate, Prepare | Swap | SubspaceGate) or is_barrier(gate):
        return False
    return isinstance(gate, Phase) or gate.matrix.shape[0] == gate.matrix.shape[1]


def _on_pair(gate: Phase | Unitary, wires: _Wires, sizes: tuple[int, ...]) -> Array:
    """The gate's matrix on both wires, in their order."""
    if gate.wires == wires[::-1]:
        turned = gate.columns.reshape(sizes[::-1] * 2).transpose(1, 0, 3, 2)
        return turned.reshape(gate.columns.shape)
    if gate.wires == wires[:1]:
        return np.kron(gate.columns, np.eye(sizes[1]))
    return gate.columns if gate.wires == wires else np.kron(np.eye(sizes[0]), gate.columns)


def _as_gates(factors: list[Factor], gate: Unitary) -> Iterator[Gate]:
    first, second = gate.wires
    for on, array in factors:
        if on == EXCHANGE:
            yield Swap((first, second), gate.label)
        elif len(on) == 2:
            yield Phase(gate.wires, frozen(array), gate.label)
        else:
            yield Unitary((gate.wires[on[0]],), frozen(array, complex), gate.label)
