"""The compatible gauge with the lowest compiled error."""

import itertools
import math
from collections.abc import Iterator, Sequence
from dataclasses import replace

import numpy as np

from fockstack.common.errors import CompileError
from fockstack.common.progress import track
from fockstack.compiler.frontends.qaoa import qaoa_circuit
from fockstack.compiler.frontends.qaoa_compiler import Compiler
from fockstack.compiler.ir.circuit import Phase, Prepare, Swap, Unitary
from fockstack.compiler.passes.gauge import apply_gauge
from fockstack.compiler.passes.merge import merge_diagonals
from fockstack.problems.classical import anneal
from fockstack.problems.optimum import MOST_ENUMERATED, prove_optimum
from fockstack.problems.problem import Problem
from fockstack.problems.tables import Tables, Term
from fockstack.qaoa.gauges import Gauge, choose_gauge

_Orders = list[tuple[int, ...]]
_MOST_ORDERS = 24
_MOST_LEVELS_IN_TABLES = 4
_ANNEALING_SWEEPS = 200


def cheapest_gauge(
    compiler: Compiler, target: Sequence[int] | None, attractor: Sequence[int] | None = None
) -> Gauge:
    """The gauge that puts `target` at the attractor with the least compiled error.

    Choosing an order of levels for each variable is itself a table problem, whose entries are the
    gates' errors. Its answer is then compiled whole, and is kept only if it beats the shift gauge.
    """
    problem = compiler.problem
    shift = choose_gauge(problem, target, "shift", attractor=attractor)
    if target is None:
        return shift
    in_tables = compiler.gauge_placement == "tables"
    orders = [_orders(row, value, in_tables) for row, value in zip(shift, target, strict=True)]
    errors = Tables.of(list(map(len, orders)), _errors(compiler, orders))
    gauge = tuple(row[n] for row, n in zip(orders, _least(problem, errors), strict=True))
    if gauge == shift:
        return shift
    return min((shift, gauge), key=lambda found: sum(compiler.compile(found).error_budget.values()))


def _orders(shift: tuple[int, ...], target: int, in_tables: bool) -> _Orders:
    """The orders with the target where the shift has it, or as many as can be synthesised.

    The shift and its mirror image come first: in the tables, these two leave the mixer as it is.
    """
    at = shift.index(target)
    others = [*shift[at + 1 :], *shift[:at]]
    found = dict.fromkeys([tuple(others), tuple(others[::-1])])
    if not in_tables or len(shift) <= _MOST_LEVELS_IN_TABLES:
        rng = np.random.default_rng(0)
        while len(found) < min(math.factorial(len(others)), _MOST_ORDERS):
            found[tuple(rng.permutation(others).tolist())] = None
    return [tuple(np.roll([target, *order], at).tolist()) for order in found]


def _errors(compiler: Compiler, orders: list[_Orders]) -> Iterator[Term]:
    """Each gate's error for each choice of order on its wires."""
    problem, known = compiler.problem, {}
    index = {name: i for i, name in enumerate(problem.names)}
    circuit = merge_diagonals(qaoa_circuit(problem, compiler.angles))

    def error(gate: Prepare | Phase | Unitary | Swap) -> float:
        assert not isinstance(gate, Swap)
        data = gate.phases if isinstance(gate, Phase) else gate.columns
        key = type(gate), data.shape, data.tobytes()
        if key not in known:
            try:
                known[key] = compiler.gate_error(gate)
            except CompileError:
                known[key] = 1.0
        return known[key]

    # A one-qudit gate depends on its own order alone, so one pass tries an order of every qudit.
    gauged = [
        apply_gauge(circuit, tuple(row[n % len(row)] for row in orders), compiler.gauge_placement)
        for n in range(max(map(len, orders)))
    ]
    for place, gate in enumerate(track(circuit.gates, "comparing gauges")):
        variables = tuple(index[wire] for wire in gate.wires)
        counts = [len(orders[i]) for i in variables]
        if not isinstance(gate, Phase):
            yield variables, np.array([error(found.gates[place]) for found in gauged[: counts[0]]])
        elif compiler.gauge_placement == "tables":
            levels = [np.searchsorted(problem.domains[i], orders[i]) for i in variables]
            moved = (gate.phases[np.ix_(*pair)] for pair in itertools.product(*levels))
            yield variables, np.reshape([error(replace(gate, phases=p)) for p in moved], counts)


def _least(problem: Problem, errors: Tables) -> tuple[int, ...]:
    if not errors.binary:
        return tuple(int(errors.local(i, ()).argmin()) for i in range(len(errors.sizes)))
    choice = Problem(problem.names, errors.sizes, errors.unary, errors.binary, minimise=True)
    exact = prove_optimum(choice) if math.prod(errors.sizes) <= MOST_ENUMERATED else None
    found = exact or anneal(choice, _ANNEALING_SWEEPS * len(errors.sizes), seed=0)[0]
    assert found is not None
    return found
