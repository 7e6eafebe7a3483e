"""A whole problem on qubits: its operators, circuit, gauge and decoding."""

import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from functools import cache, cached_property
from typing import Self, TypeAlias

import numpy as np
from numpy.typing import ArrayLike
from qiskit import QuantumCircuit
from qiskit.circuit.library import PauliEvolutionGate
from qiskit.primitives import BitArray
from qiskit.quantum_info import SparsePauliOp

from fockstack.common.arrays import Array
from fockstack.common.errors import CompileError, InputError
from fockstack.common.machine import require_memory
from fockstack.common.options import checks_options
from fockstack.problems.problem import Problem, check_choice
from fockstack.problems.readers.load import ProblemLike, load_problem
from fockstack.pulses.decoding import LEAKED
from fockstack.qaoa.angles import LayerAngles, choose_angles
from fockstack.qaoa.ansatz import Angles
from fockstack.qaoa.encodings import codes
from fockstack.qaoa.encodings.code import Code
from fockstack.qaoa.encodings.cost import append_phase, cost_operator
from fockstack.qaoa.feasible import needs_feasible_mixer
from fockstack.qaoa.gauges import Gauge, GaugeRule, check_attractor, choose_gauge
from fockstack.qaoa.partial_mixers import Generators

ENCODINGS = ("binary", "gray", "one-hot", "01-hot", "domain-wall")
ONE_HOT_CANNOT_REMAP = (
    "one-hot cannot be remapped: amplitude damping pulls every qubit to 0, and that attractor is "
    "infeasible, since a valid one-hot string has exactly one 1 for each variable. Run it as plain "
    "QAOA with the gauge none, or use 01-hot or domain-wall, where all zeros is valid. If noise "
    "pulls to a valid string, give its value as the attractor"
)
_MOST_VALUES_CACHED = 6  # A 01-hot variable has d! codes.
_Strings: TypeAlias = ArrayLike | Sequence[str] | BitArray


@checks_options
def encode(
    problem: ProblemLike, k: int | None = None, *, encoding: str = "binary", xy_mixer: str = "ring"
) -> "Encoding":
    """Put a problem on qubits.

    Args:
        problem: A graph or problem file, a networkx graph or a `Problem`.
        k: The number of colours, for a graph.
        encoding: "binary", "gray", "one-hot", "01-hot" or "domain-wall".
        xy_mixer: The pairs of values that one-hot and 01-hot mix: "ring" or "complete".

    Returns:
        The encoding, with its Qiskit operators and circuits.

    Raises:
        InputError: The problem or an option is not valid.
        CompileError: The problem wants a mixer that keeps to constraints between variables.

    Examples:
        >>> fockstack.encode("examples/triangle.col", 3, encoding="one-hot").qubits
        9
    """
    check_choice("encoding", encoding, ENCODINGS)
    check_choice("xy_mixer", xy_mixer, ("ring", "complete"))
    problem = load_problem(problem, k)
    if needs_feasible_mixer(problem):
        raise CompileError(
            "a qubit encoding's mixer acts on one variable, so it cannot keep to constraints "
            "between variables; enforce them by penalty"
        )
    if encoding == "01-hot":
        sizes = list(map(len, problem.domains))
        require_memory(
            sum((30 * d) << d for d in sizes),
            f"01-hot, with a projector of 2^{max(sizes) - 1} terms for {max(sizes)} values,",
            "Use domain-wall, which takes as many qubits.",
        )
    plain = tuple(_code(encoding, tuple(range(len(d))), xy_mixer) for d in problem.domains)
    return Encoding(problem, encoding, xy_mixer, plain)


@dataclass(frozen=True, eq=False, repr=False)
class Encoding:
    """A problem on qubits, in one gauge. It comes from `encode`.

    Attributes:
        problem: The problem that is encoded.
        name: The name of the encoding, such as "gray".
        xy_mixer: The pairs of values that one-hot and 01-hot mix.
    """

    problem: Problem
    name: str
    xy_mixer: str
    _codes: tuple[Code, ...]

    def __repr__(self) -> str:
        return f"<{self.name} encoding of {len(self._codes)} variables on {self.qubits} qubits>"

    @cached_property
    def registers(self) -> tuple[range, ...]:
        """The qubits of each variable."""
        ends = np.cumsum([code.qubits for code in self._codes]).tolist()
        return tuple(map(range, [0, *ends], ends))

    @property
    def qubits(self) -> int:
        """The number of qubits in all."""
        return self.registers[-1].stop

    @cached_property
    def cost(self) -> SparsePauliOp:
        """On valid strings, the value to maximise: negated to minimise, and less any penalties."""
        return cost_operator(self.problem.hamiltonian, self._codes)

    @property
    def partial_mixers(self) -> list[SparsePauliOp]:
        """The mixer is the product of their exp(−iβBⱼ), with the first acting first."""
        return [
            part.apply_layout(list(register), self.qubits)
            for code, register in self._parts()
            for part in code.mixers
        ]

    @property
    def initial_state(self) -> QuantumCircuit:
        """Prepares the equal superposition of all valid strings."""
        circuit = QuantumCircuit(self.qubits, name=self.name)
        for code, register in self._parts():
            circuit.compose(code.preparation, register, inplace=True)
        return circuit

    def angles(
        self, layers: int | None = None, gamma: LayerAngles = None, beta: LayerAngles = None
    ) -> Angles:
        """Choose angles for this encoding's mixer.

        Args:
            layers: The number of QAOA layers; by default 1, or as many as there are angles.
            gamma: The cost angle of each layer; optimised if None.
            beta: The mixer angle of each layer; optimised if None.

        Returns:
            The angles that are given, and the best of the others.
        """
        logical, mixers = on_valid_strings(self)
        return choose_angles(logical, layers, gamma, beta, mixers)

    def circuit(
        self, layers: int | None = None, gamma: LayerAngles = None, beta: LayerAngles = None
    ) -> QuantumCircuit:
        """Build the QAOA circuit.

        Args:
            layers: The number of QAOA layers; by default 1, or as many as there are angles.
            gamma: The cost angle of each layer; optimised if None.
            beta: The mixer angle of each layer; optimised if None.

        Returns:
            A Qiskit circuit without measurements.
        """
        circuit, angles = self.initial_state, self.angles(layers, gamma, beta)
        for cost_angle, mixer_angle in zip(angles.gamma, angles.beta, strict=True):
            append_phase(circuit, self.cost, cost_angle)
            gates = {
                code: [PauliEvolutionGate(part, mixer_angle).definition for part in code.mixers]
                for code in set(self._codes)
            }
            for code, register in self._parts():
                for gate in gates[code]:
                    circuit.compose(gate, register, inplace=True)
        return circuit

    def gauged(
        self,
        target: Sequence[int],
        gauge: Gauge | None = None,
        attractor: Sequence[int] | None = None,
    ) -> Self:
        """Relabel the same QAOA, so that all zeros, or another attractor, stands for `target`.

        Binary, Gray and domain-wall flip the ones of the target's string. 01-hot and one-hot
        reorder each variable's values as a qudit's gauge does.

        Args:
            target: A feasible assignment.
            gauge: Each variable's order of values, the target's at the attractor; by default the
                ladder.
            attractor: The level whose string noise pulls to, or one for each variable.

        Returns:
            The encoding in that gauge.

        Raises:
            InputError: The encoding is one-hot and has no attractor: all zeros is not valid.
        """
        if self.name == "one-hot" and attractor is None:
            raise InputError(ONE_HOT_CANNOT_REMAP)
        problem = self.problem
        rule: str | GaugeRule = "ladder" if gauge is None else lambda *_: gauge
        checked = choose_gauge(problem, target, rule, attractor=attractor)
        orders = [
            tuple(map(domain.index, values))
            for domain, values in zip(problem.domains, checked, strict=True)
        ]
        homes = zip(orders, check_attractor(problem, attractor), strict=True)
        return replace(self, _codes=tuple(_code(self.name, n, self.xy_mixer, h) for n, h in homes))

    def bits(self, assignments: ArrayLike) -> Array:
        """Encode assignments.

        Args:
            assignments: Values, with the last axis over the variables.

        Returns:
            Their strings, with the last axis over the qubits.
        """
        given, names = np.asarray(assignments), self.problem.names
        if given.shape[-1:] != (len(names),):
            raise InputError(
                f"the assignments have shape {given.shape}, but need {len(names)} values"
            )
        found = []
        for i, (code, domain) in enumerate(zip(self._codes, self.problem.domains, strict=True)):
            if (wrong := np.setdiff1d(given[..., i], domain)).size:
                raise InputError(f"{names[i]!r} is {wrong[0]}, but must be one of {list(domain)}")
            found.append(code.words[np.searchsorted(domain, given[..., i])])
        return np.concatenate(found, axis=-1).astype(np.uint8)

    def decode(self, strings: _Strings) -> Array:
        """Read measured strings as values.

        Args:
            strings: Rows of bits with qubit 0 first, or Qiskit's bit strings or `BitArray`.

        Returns:
            Strings × variables, with −1 for an invalid register.
        """
        values, valid = self._nearest(strings, 0)
        return np.where(valid, values, LEAKED)

    def correct(self, strings: _Strings, seed: int = 0) -> Array:
        """Read measured strings as values, taking an invalid register as a nearest valid one.

        Args:
            strings: Rows of bits with qubit 0 first, or Qiskit's bit strings or `BitArray`.
            seed: The seed of the choice among equally near strings.

        Returns:
            Strings × variables.
        """
        return self._nearest(strings, seed)[0]

    def _nearest(self, strings: _Strings, seed: int) -> tuple[Array, Array]:
        rng, bits = np.random.default_rng(seed), _as_bits(strings, self.qubits)
        levels, valid = zip(
            *(code.nearest(bits[:, register], rng) for code, register in self._parts()), strict=True
        )
        values = list(map(np.take, self.problem.domains, levels))
        return np.column_stack(values), np.column_stack(valid)

    def _parts(self) -> Iterator[tuple[Code, range]]:
        return zip(self._codes, self.registers, strict=True)


def codes_of(encoding: Encoding) -> tuple[Code, ...]:
    return encoding._codes


def on_valid_strings(encoding: Encoding) -> tuple[Problem, Generators]:
    """The same QAOA on qudits with a level for each valid string, which no gauge changes."""
    problem = encoding.problem
    plain = [_code(encoding.name, tuple(range(len(d))), encoding.xy_mixer) for d in problem.domains]
    cost = problem.hamiltonian.restricted([code.levels.tolist() for code in plain])
    by_size = {len(code.words): code for code in plain}
    mixers = tuple(by_size[size].generators() for size in sorted(by_size))
    return Problem(problem.names, cost.sizes, cost.unary, cost.binary), mixers


def _code(name: str, order: tuple[int, ...], xy_mixer: str, home: int = 0) -> Code:
    """The code in which the plain string of level `home` stands for the level `order[home]`."""
    if name not in ("one-hot", "01-hot"):
        return _flipped(name, len(order), order[home], home)
    plain = order == tuple(sorted(order))
    build = _reordered if plain or len(order) <= _MOST_VALUES_CACHED else _reordered.__wrapped__
    return build(name, order, xy_mixer)


@cache
def _reordered(name: str, order: tuple[int, ...], xy_mixer: str) -> Code:
    return (codes.one_hot if name == "one-hot" else codes.zero_one_hot)(order, xy_mixer)


@cache
def _flipped(name: str, d: int, level: int, home: int) -> Code:
    code = codes.domain_wall(d) if name == "domain-wall" else codes.binary(d, name == "gray")
    return code.flipped(level, home)


def _as_bits(strings: _Strings, qubits: int) -> Array:
    if isinstance(strings, BitArray):
        strings = strings.to_bool_array("little")
    try:
        bits: Array = np.asarray(strings)
        if bits.dtype.kind == "U":
            bits = np.array([list(map(int, text[::-1])) for text in bits.ravel()])
    except ValueError:
        raise InputError(f"the strings must each be {qubits} zeros and ones") from None
    if bits.shape[-1:] != (qubits,) or not np.isin(bits, (0, 1)).all():
        found = f"the strings have shape {bits.shape} and hold {np.unique(bits)[:5].tolist()}"
        raise InputError(f"{found}, but must each be {qubits} zeros and ones")
    return bits.reshape(math.prod(bits.shape[:-1]), qubits).astype(bool)
