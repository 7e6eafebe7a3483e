"""The problem: value tables over integer variables, and hard constraints."""

import math
from collections import Counter
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from functools import cached_property
from numbers import Integral, Real
from types import MappingProxyType
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from fockstack.common.arrays import Array
from fockstack.common.errors import InputError
from fockstack.common.machine import require_memory
from fockstack.common.models import suggestion
from fockstack.problems.constraints import (
    AllDifferent,
    Constraint,
    Inequality,
    Total,
    least_violation,
    penalty_terms,
    yields_to_one_variable,
)
from fockstack.problems.tables import Tables, Term

Label = int | str
_PENALTY_MARGIN = 1.125  # So that an infeasible assignment does not even tie.
_LARGEST_ENTRY = 1e100  # Squares and sums of entries must stay finite.


@dataclass(frozen=True, eq=False, repr=False)
class Problem:
    """Maximise or minimise `offset + Σ unary[i][xᵢ] + Σ binary[i, j][xᵢ, xⱼ]` over xᵢ < sizes[i].

    Attributes:
        names: The variables' names. Everything else gives a variable by its position here.
        sizes: The number of values of each variable, which count from 0.
        unary: For a variable, a table of what each of its values adds.
        binary: For a pair of variables, a table with an axis for each.
        minimise: Whether smaller values are better.
        allowed: For a variable, the only values that it may take.
        constraints: Hard constraints, all of which must hold.
        enforce: How the circuit keeps to them: by a "penalty" in the cost, by a "mixer" that stays
            feasible, or ("auto") by the mixer for allowed values and a penalty for the rest.
        penalty: The cost of a broken constraint; by default enough that no penalised assignment
            beats the best feasible one.
        offset: A constant that is part of every value.
        labels: For a variable, what its values are called in answers, such as (−1, 1) for a spin.

    Examples:
        >>> problem = fockstack.Problem(("a", "b"), (2, 2), binary={(0, 1): [[0, 3], [1, 0]]})
        >>> problem.values([[0, 1], [1, 1]]).tolist()
        [3.0, 0.0]
    """

    names: tuple[str, ...]
    sizes: tuple[int, ...]
    unary: Mapping[int, Array] = field(default_factory=dict)
    binary: Mapping[tuple[int, int], Array] = field(default_factory=dict)
    minimise: bool = False
    allowed: Mapping[int, tuple[int, ...]] = field(default_factory=dict)
    constraints: tuple[Constraint, ...] = ()
    enforce: str = "auto"
    penalty: float | None = None
    offset: float = 0.0
    labels: Mapping[int, tuple[Label, ...]] = field(default_factory=dict)

    def __post_init__(self) -> None:
        self._keep(names=tuple(map(str, self.names)), constraints=tuple(self.constraints))
        self._check_variables()
        self._keep(sizes=tuple(map(int, self.sizes)))
        terms = [self._term(f"unary[{i}]", (i,), table, 1) for i, table in self.unary.items()]
        terms += [self._term(f"binary[{v}]", v, table, 2) for v, table in self.binary.items()]
        tables = Tables.of(self.sizes, terms)
        allowed = {i: self._allowed(i, values) for i, values in self.allowed.items()}
        self._keep(unary=tables.unary, binary=tables.binary, allowed=MappingProxyType(allowed))
        labels = {i: self._labels(i, values) for i, values in self.labels.items()}
        self._keep(labels=MappingProxyType(labels))
        self._check_constraints()

    def __repr__(self) -> str:
        return f"<Problem of {len(self.names)} variables and {len(self.binary)} pairs>"

    def __reduce__(self) -> tuple[Any, ...]:
        """Read-only mappings cannot be copied or sent to a worker as they are."""
        fields = (getattr(self, name) for name in self.__dataclass_fields__)
        return type(self), tuple(dict(f) if isinstance(f, Mapping) else f for f in fields)

    @cached_property
    def tables(self) -> Tables:
        """The value as a sum of tables, with the offset and no penalties."""
        constant = {0: self.unary.get(0, np.zeros(self.sizes[0])) + self.offset}
        return Tables(
            self.sizes, {**self.unary, **constant} if self.offset else self.unary, self.binary
        )

    @property
    def sign(self) -> int:
        """`sign * value` is to be maximised."""
        return -1 if self.minimise else 1

    def values(self, assignments: ArrayLike) -> Array:
        """Evaluate assignments, feasible or not.

        Args:
            assignments: Values, with the last axis over the variables.

        Returns:
            The value of each.

        Raises:
            InputError: A variable has a value that it cannot hold, such as the −1 of a leak.
        """
        return self.tables.values(self._within_sizes(assignments))

    def violations(self, assignments: ArrayLike) -> Array:
        """Measure how far assignments are from feasible.

        Args:
            assignments: Values, with the last axis over the variables.

        Returns:
            Zero for each feasible one, and a positive number for the others.
        """
        given = self._within_sizes(assignments)
        total = self._outside_allowed.values(given)
        return np.asarray(sum((c.violation(given) for c in self.constraints), total))

    def local_violations(self, variable: int, assignments: Array) -> Array:
        """Try each value of one variable against the constraints that involve it.

        Args:
            variable: The variable's position.
            assignments: Assignments × variables, which hold the other variables.

        Returns:
            The violations, as assignments × the variable's values.
        """
        total = np.zeros((len(assignments), self.sizes[variable]))
        total += self._outside_allowed.unary.get(variable, 0)
        if constraints := self._constraints_on[variable]:
            trials = np.repeat(assignments[:, None], self.sizes[variable], axis=1)
            trials[:, :, variable] = range(self.sizes[variable])
            total += sum(constraint.violation(trials) for constraint in constraints)
        return total

    def choices(self, variable: int) -> Sequence[int]:
        """List the values that a variable may take.

        Args:
            variable: The variable's position.

        Returns:
            Its allowed values, or else all of them.
        """
        return self.allowed.get(variable, range(self.sizes[variable]))

    @cached_property
    def domains(self) -> tuple[tuple[int, ...], ...]:
        """The values that each variable's qudit holds, one for each of its levels."""
        kept = {} if self.enforce == "penalty" else self.allowed
        return tuple(kept.get(i, tuple(range(size))) for i, size in enumerate(self.sizes))

    @cached_property
    def penalised(self) -> Tables:
        """What the circuit maximises: the signed value, without its offset, less the penalties."""
        penalties = [*self._outside_allowed.terms()]
        if self.enforce != "mixer":
            penalties += [term for c in self.constraints for term in penalty_terms(c, self.sizes)]
        weight = penalty_weight(self) if penalties else 0.0
        terms = [(v, self.sign * t) for v, t in Tables(self.sizes, self.unary, self.binary).terms()]
        return Tables.of(self.sizes, terms + [(v, -weight * table) for v, table in penalties])

    @cached_property
    def hamiltonian(self) -> Tables:
        """The cost Hamiltonian C over the qudits' levels, before any gauge."""
        return self.penalised.restricted(self.domains)

    def check_assignment(self, assignment: Sequence[int], what: str) -> tuple[int, ...]:
        """Refuse an assignment that is malformed or infeasible.

        Args:
            assignment: A value for each variable.
            what: Its name in the error, such as "the target".

        Returns:
            The assignment as a tuple.

        Raises:
            InputError: It has the wrong length, a value that is not allowed, or breaks a rule.
        """
        if len(assignment) != len(self.names):
            count = f"the problem has {len(self.names)} variables"
            raise InputError(f"{what} has {len(assignment)} values, but {count}")
        for i, value in enumerate(assignment):
            choices = self.choices(i)
            if value not in choices:
                limit = f"it must be one of {', '.join(map(str, choices))}"
                raise InputError(f"{what} gives {self.names[i]!r} the value {value}, but {limit}")
        values = tuple(map(int, assignment))
        for index, constraint in enumerate(self.constraints):
            if constraint.violation(np.array(values)):
                raise InputError(f"{what} breaks constraints[{index}], but must be feasible")
        return values

    @cached_property
    def _outside_allowed(self) -> Tables:
        outside = {i: ~np.isin(range(self.sizes[i]), kept) for i, kept in self.allowed.items()}
        return Tables.of(self.sizes, (((i,), table) for i, table in outside.items()))

    @cached_property
    def _constraints_on(self) -> list[list[Constraint]]:
        found: list[list[Constraint]] = [[] for _ in self.names]
        for constraint in self.constraints:
            for variable in constraint.variables:
                found[variable].append(constraint)
        return found

    def _within_sizes(self, assignments: ArrayLike) -> Array:
        """A value beyond its table, such as the −1 of a leaked qudit, would read another entry."""
        given, count = np.asarray(assignments), len(self.names)
        if given.shape[-1:] != (count,) or given.dtype.kind not in "biuf":
            found = f"the assignments are {given.dtype} of shape {given.shape}"
            raise InputError(f"{found}, but each must be {count} whole numbers")
        inside = (given >= 0) & (given < self.sizes)
        if given.dtype.kind == "f":
            inside &= given == given.round()
        if not inside.all():
            *_, i = place = tuple(np.argwhere(~inside)[0])
            raise InputError(
                f"an assignment gives {self.names[i]!r} the value {given[place]}, but it must be "
                f"a whole number from 0 to {self.sizes[i] - 1}"
            )
        return given.astype(np.intp, copy=False)

    def _keep(self, **fields: object) -> None:
        for name, value in fields.items():
            object.__setattr__(self, name, value)

    def _check_variables(self) -> None:
        if not self.names:
            raise InputError("the problem has no variables, but needs at least one")
        if len(self.sizes) != len(self.names):
            raise InputError(f"sizes has {len(self.sizes)} entries, but names {len(self.names)}")
        name, count = Counter(self.names).most_common(1)[0]
        if count > 1:
            raise InputError(f"{count} variables are named {name!r}, but names must differ")
        for name, size in zip(self.names, self.sizes, strict=True):
            if not isinstance(size, Integral) or size < 1:
                raise InputError(f"the size of {name!r} is {size!r}, but must be 1, 2, 3, ...")

    def _check_constraints(self) -> None:
        for index, constraint in enumerate(self.constraints):
            where = f"constraints[{index}]"
            if not isinstance(constraint, Constraint) or not constraint.variables:
                kinds = "a Forbid, a Total, an Inequality or an AllDifferent"
                raise InputError(f"{where} must be {kinds} on at least one variable")
            if isinstance(constraint, AllDifferent):
                self._shape(where, constraint.variables)
                if len(set(constraint.variables)) < len(constraint.variables):
                    raise InputError(f"{where} must name different variables")
                continue
            for variables, table in constraint.terms():
                self._term(where, variables, table, len(variables))
            if isinstance(constraint, Total):
                _check_number(f"{where}.total", constraint.total)
            if isinstance(constraint, Inequality):
                ends = {"at_least": constraint.at_least, "at_most": constraint.at_most}
                for name in [name for name in ends if ends[name] is not None] or ["at_most"]:
                    _check_number(f"{where}.{name}", ends[name])
        _check_number("offset", self.offset)
        check_choice("enforce", self.enforce, ("auto", "penalty", "mixer"))
        if self.penalty is not None and not (_is_finite(self.penalty) and self.penalty > 0):
            raise InputError(f"penalty is {self.penalty!r}, but must be a number above 0")

    def _shape(self, where: str, variables: tuple[int, ...]) -> tuple[int, ...]:
        for i in variables:
            if not isinstance(i, int | np.integer) or not 0 <= i < len(self.sizes):
                last = len(self.sizes) - 1
                raise InputError(f"{where} names variable {i!r}, but they run from 0 to {last}")
        return tuple(self.sizes[i] for i in variables)

    def _term(self, where: str, variables: tuple[int, ...], table: ArrayLike, arity: int) -> Term:
        if not isinstance(variables, tuple) or not len(variables) == len(set(variables)) == arity:
            raise InputError(f"{where} must name {arity} different variables")
        shape = self._shape(where, variables)
        try:
            array = np.asarray(table, dtype=float)
        except (TypeError, ValueError):
            raise InputError(f"{where} must be a table of numbers of shape {shape}") from None
        if array.shape != shape:
            raise InputError(f"{where} has shape {array.shape}, but its variables need {shape}")
        if not (largest := abs(array).max()) <= _LARGEST_ENTRY:
            raise InputError(f"{where} holds {largest}, but the limit is ±{_LARGEST_ENTRY:g}")
        return tuple(map(int, variables)), array

    def _labels(self, variable: int, labels: Sequence[Label]) -> tuple[Label, ...]:
        (size,) = self._shape("labels", (variable,))
        plain = tuple(int(label) if isinstance(label, Integral) else label for label in labels)
        if not all(isinstance(x, int | str) for x in plain) or not size == len(plain) == len(
            set(plain)
        ):
            raise InputError(
                f"the labels of {self.names[variable]!r} are {list(labels)}, "
                f"but must be {size} different whole numbers or texts"
            )
        return plain

    def _allowed(self, variable: int, values: Sequence[int]) -> tuple[int, ...]:
        (size,) = self._shape("allowed", (variable,))
        if not len(values) or any(value not in range(size) for value in values):
            raise InputError(
                f"the allowed values of {self.names[variable]!r} are {list(values)}, "
                f"but must be one or more of 0 to {size - 1}"
            )
        return tuple(sorted(set(map(int, values))))


def penalty_weight(problem: Problem) -> float:
    """The given penalty, or one under which the best penalised assignment is feasible.

    Where one variable at a time can mend the constraints, it need only outweigh what one variable
    can gain. Otherwise the slightest violation must outweigh the whole range of the value.
    """
    if problem.penalty:
        return problem.penalty
    constraints = () if problem.enforce == "mixer" else problem.constraints
    bound = [i for constraint in constraints for i in constraint.variables]
    bound += problem.allowed if problem.enforce == "penalty" else ()
    choices = [problem.choices(i) for i in range(len(problem.names))]
    if len(bound) == len(set(bound)) and all(
        yields_to_one_variable(c, choices) for c in constraints
    ):
        return _PENALTY_MARGIN * problem.tables.reach() or 1.0
    spread = math.fsum(np.ptp(table) for _, table in problem.tables.terms())
    least = min(1.0, *map(least_violation, constraints))
    return _PENALTY_MARGIN * spread / least or 1.0


def labelled(problem: Problem, assignment: Sequence[int]) -> tuple[Label, ...]:
    """An assignment in the values that the problem's file uses."""
    labels = problem.labels
    return tuple(labels[i][n] if i in labels else n for i, n in enumerate(assignment))


def from_labels(problem: Problem, given: Sequence[Label], what: str) -> tuple[int, ...]:
    """The reverse of `labelled`, for an assignment that must be feasible; `what` names it."""
    values: list[Any] = list(given)
    for i, labels in problem.labels.items() if len(given) == len(problem.names) else ():
        if given[i] not in (known := [labels[n] for n in problem.choices(i)]):
            limit = f"it must be one of {', '.join(map(str, known))}"
            raise InputError(f"{what} gives {problem.names[i]!r} the value {given[i]}, but {limit}")
        values[i] = labels.index(given[i])
    return problem.check_assignment(values, what)


def max_k_colorable(graph: Any, k: int) -> Problem:
    """Maximise the weight of the edges of a networkx graph whose ends differ in colour.

    An edge weighs its `weight` attribute, or 1. Parallel and opposite edges add up, and a loop can
    never count. A node's `allowed` attribute lists the colours it may take, counted from 0.
    """
    if not isinstance(k, Integral) or k < 2:
        raise InputError(f"k is {k!r}, but must be a whole number of at least 2")
    size = 4 * 8 * int(k) ** 2 * max(1, graph.number_of_edges())
    require_memory(size, f"The tables of {k} colours", "Use a smaller k.")
    index = {node: i for i, node in enumerate(graph)}
    weights: dict[tuple[int, int], float] = {}
    for u, v, weight in graph.edges(data="weight", default=1):
        if not _is_finite(weight):
            raise InputError(f"the weight of edge {u}–{v} is {weight!r}, but must be a number")
        if u != v:
            pair = min(index[u], index[v]), max(index[u], index[v])
            weights[pair] = weights.get(pair, 0.0) + float(weight)
    differ = 1 - np.eye(k)
    return Problem(
        names=tuple(map(str, graph)),
        sizes=(k,) * len(index),
        binary={pair: weight * differ for pair, weight in weights.items()},
        allowed={index[n]: tuple(a) for n, a in graph.nodes(data="allowed") if a is not None},
    )


def check_choice(name: str, value: object, known: Sequence[str]) -> None:
    """Refuse an option that is none of the `known` words, and suggest the nearest."""
    if value not in known:
        choices = f"{', '.join(known)}{suggestion(str(value), known)}"
        raise InputError(f"{name} is {value!r}, but must be one of {choices}")


def _check_number(name: str, value: Any) -> None:
    if not _is_finite(value) or abs(value) > _LARGEST_ENTRY:
        raise InputError(f"{name} is {value!r}, but must be a number within ±{_LARGEST_ENTRY:g}")


def _is_finite(value: object) -> bool:
    return isinstance(value, Real) and math.isfinite(value)
