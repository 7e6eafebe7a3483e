"""QAOA as a logical circuit."""

from fockstack.common.arrays import frozen
from fockstack.common.errors import CompileError
from fockstack.compiler.ir.circuit import Circuit, Gate, Phase, Prepare, Qudit, Unitary
from fockstack.problems.problem import Problem
from fockstack.qaoa.ansatz import Angles, mixer
from fockstack.qaoa.feasible import needs_feasible_mixer


def qaoa_circuit(problem: Problem, angles: Angles) -> Circuit:
    """The logical circuit. A qudit has one level for each value of its variable's domain."""
    if needs_feasible_mixer(problem):
        raise CompileError(
            "a mixer that keeps to constraints between variables needs gates on many qudits, "
            "which only the ideal sampler has; use that, or enforce them by penalty"
        )
    cost, names = problem.hamiltonian, problem.names
    wires = list(zip(names, cost.sizes, strict=True))
    gates: list[Gate] = [Prepare((name,), frozen([d**-0.5] * d, complex)) for name, d in wires]
    for gamma, beta in zip(angles.gamma, angles.beta, strict=True):
        for variables, table in cost.terms():
            label = "edge" if len(variables) == 2 else "field"
            gates.append(Phase(tuple(names[i] for i in variables), frozen(-gamma * table), label))
        mixers = {d: mixer(d, beta) for d in set(cost.sizes)}
        gates += [Unitary((name,), mixers[d], "mixer") for name, d in wires]
    qudits = (
        Qudit(name, name, values) for name, values in zip(names, problem.domains, strict=True)
    )
    return Circuit(tuple(qudits), tuple(gates))
