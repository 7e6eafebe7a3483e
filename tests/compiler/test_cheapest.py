import itertools
import zlib
from types import SimpleNamespace

import logical
import networkx as nx
import numpy as np
import pytest

from fockstack.compiler.frontends import cheapest
from fockstack.compiler.frontends.cheapest import cheapest_gauge
from fockstack.compiler.frontends.problem import compile_problem
from fockstack.compiler.frontends.qaoa import qaoa_circuit
from fockstack.compiler.passes.gauge import PLACEMENTS, apply_gauge
from fockstack.compiler.passes.merge import merge_diagonals
from fockstack.qaoa.ansatz import Angles
from fockstack.qaoa.gauges import check_gauge, choose_gauge


class ArbitraryPrices:
    """A compiler whose gate errors are random, so that every gauge can be tried quickly."""

    def __init__(self, problem, placement):
        self.problem, self.gauge_placement, self.angles = problem, placement, Angles([0.7], [0.3])
        self._circuit = merge_diagonals(qaoa_circuit(problem, self.angles))

    def gate_error(self, gate):
        (data,) = (value for value in vars(gate).values() if isinstance(value, np.ndarray))
        return zlib.crc32(data.tobytes()) / 2**32

    def total(self, gauge):
        gates = apply_gauge(self._circuit, gauge, self.gauge_placement).gates
        return sum(map(self.gate_error, gates))

    def compile(self, gauge):
        return SimpleNamespace(error_budget={"gates": self.total(gauge)})


@pytest.mark.parametrize("placement", PLACEMENTS)
@pytest.mark.parametrize("seed", range(3))
def test_it_is_the_least_of_all_compatible_gauges(placement, seed):
    rng = np.random.default_rng(seed)
    problem = logical.random_problem(rng, [4, 3, 4, 4], allowed={3: (0, 2, 3)})
    target, attractor = [rng.choice(d) for d in problem.domains], rng.integers(3, size=4)
    compiler = ArbitraryPrices(problem, placement)
    compatible = [
        [order for order in itertools.permutations(domain) if order[level] == value]
        for domain, level, value in zip(problem.domains, attractor, target, strict=True)
    ]
    expected = min(itertools.product(*compatible), key=compiler.total)
    assert cheapest_gauge(compiler, target, attractor) == expected


@pytest.mark.parametrize(("placement", "d"), [("tables", 4), ("tables", 6), ("mixer", 7)])
def test_where_the_search_is_partial_it_still_gains_on_the_shift(placement, d, monkeypatch):
    monkeypatch.setattr(cheapest, "MOST_ENUMERATED", 1)
    problem, target = logical.random_problem(np.random.default_rng(0), [d] * 6), [1, 0, 3, 2, 2, 1]
    compiler = ArbitraryPrices(problem, placement)
    gauge = check_gauge(problem, cheapest_gauge(compiler, target))
    assert [values[0] for values in gauge] == target
    assert compiler.total(gauge) < compiler.total(choose_gauge(problem, target, "shift"))


def test_a_search_that_the_whole_compilation_contradicts_gives_the_shift():
    problem = logical.random_problem(np.random.default_rng(0), [4, 4])
    compiler = ArbitraryPrices(problem, "mixer")
    assert cheapest_gauge(compiler, [1, 2]) != choose_gauge(problem, [1, 2], "shift")
    compiler.compile = lambda gauge: SimpleNamespace(error_budget={"": -compiler.total(gauge)})
    assert cheapest_gauge(compiler, [1, 2]) == choose_gauge(problem, [1, 2], "shift")


@pytest.mark.parametrize("placement", PLACEMENTS)
def test_on_the_grid_it_costs_no_more_than_the_shift(placement):
    options = {"target": [2, 0], "gauge_placement": placement}
    shift, least = (
        compile_problem(nx.path_graph(2), 3, gauge=g, **options) for g in ("shift", "cheapest")
    )
    assert least.estimated_fidelity >= shift.estimated_fidelity
    assert [variable.values[0] for variable in least.schedule.variables] == [2, 0]
