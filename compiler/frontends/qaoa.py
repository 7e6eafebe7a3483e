"""QAOA as a logical circuit."""

import numpy as np

from fockstack.common.arrays import frozen
from fockstack.common.errors import CompileError
from fockstack.compiler.ir.circuit import Circuit, Gate, Phase, Prepare, Qudit, Unitary
from fockstack.problems.problem import Problem
from fockstack.qaoa.ansatz import Angles
from fockstack.qaoa.feasible import needs_feasible_mixer
from fockstack.qaoa.gauges import Gauge
from fockstack.qaoa.starts import Start


def qaoa_circuit(
    problem: Problem, angles: Angles, start: Start | None = None, gauge: Gauge | None = None
) -> Circuit:
    """The logical circuit. A qudit has one level for each value of its variable's domain.

    A warm `start` and its mixer are written here in the order of the values, about those that
    `gauge` will put at level 0. The gauge pass then carries them to vacuum with all else.
    """
    if needs_feasible_mixer(problem):
        raise CompileError(
            "a mixer that keeps to constraints between variables needs gates on many qudits, "
            "which only the ideal sampler has; use that, or enforce them by penalty"
        )
    cost, names = problem.hamiltonian, problem.names
    start, domains = start or Start(), problem.domains
    orders = domains if gauge is None or start.kind == "none" else gauge
    levels = [tuple(map(order.index, d)) for order, d in zip(orders, domains, strict=True)]
    wires = list(zip(names, levels, strict=True))
    states = {n: frozen(start.state(len(n))[list(n)], complex) for n in set(levels)}
    gates: list[Gate] = [Prepare((name,), states[n]) for name, n in wires]
    for gamma, beta in zip(angles.gamma, angles.beta, strict=True):
        for variables, table in cost.terms():
            label = "edge" if len(variables) == 2 else "field"
            gates.append(Phase(tuple(names[i] for i in variables), frozen(-gamma * table), label))
        mixers = {n: frozen(start.mixer(len(n), beta)[np.ix_(n, n)], complex) for n in states}
        gates += [Unitary((name,), mixers[n], "mixer") for name, n in wires]
    qudits = (
        Qudit(name, name, values) for name, values in zip(names, problem.domains, strict=True)
    )
    return Circuit(tuple(qudits), tuple(gates))
