"""The cost as a sum of products of clock operators, Z|n⟩ = exp(2πi·n/d)|n⟩."""

from collections import defaultdict

import numpy as np

from fockstack.problems.problem import Problem

Powers = tuple[tuple[str, int], ...]


def clock_form(problem: Problem) -> dict[Powers, complex]:
    """Write a problem's value as a sum of products of clock operators.

    A colouring edge is (1 − 1/d) − Σ Z_u^m·Z_v^(d−m)/d over m from 1 to d − 1.

    Args:
        problem: The problem. Its offset is included, and its constraints are left out.

    Returns:
        The coefficient of each product ∏ Z_name^power; the key () is the identity.

    Examples:
        >>> form = fockstack.clock_form(fockstack.load_problem("examples/edge.col", 2))
        >>> form[()].real, form[("1", 1), ("2", 1)].real
        (0.5, -0.5)
    """
    terms: dict[Powers, complex] = defaultdict(complex)
    for variables, table in problem.tables.terms():
        spectrum = np.fft.fftn(table, norm="forward")
        for powers in np.argwhere(abs(spectrum) > 1e-13 * abs(table).max()).tolist():
            key = tuple((problem.names[v], p) for v, p in zip(variables, powers, strict=True) if p)
            terms[key] += complex(spectrum[tuple(powers)])
    return dict(terms)
