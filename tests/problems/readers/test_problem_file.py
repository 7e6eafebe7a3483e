import itertools
import json

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from reference import ROOT
from saved import seeded

from fockstack import InputError, Problem, TooLargeError, load_problem, read_graph, save_problem
from fockstack.problems.constraints import Forbid, Total

SAMPLE = ROOT / "tests" / "formats" / "problem-1.json"


def test_the_first_version_still_opens():
    problem = load_problem(SAMPLE)
    assert (problem.names, problem.sizes) == (("a", "b", "c"), (3, 2, 2))
    assert (problem.minimise, problem.enforce, problem.penalty) == (True, "penalty", 100)
    assert problem.values([[0, 1, 0], [2, 0, 1]]).tolist() == [40.5, 34]
    everything = itertools.product(range(3), range(2), range(2))
    feasible = [x for x in everything if not problem.violations(x)]
    assert feasible == [(0, 0, 1), (0, 1, 0), (2, 0, 1)]


def test_inspect_counts_pair_tables_as_edges(cli):
    shown = cli("inspect", SAMPLE, "--json").json
    assert (shown["nodes"], shown["edges"], shown["total_weight"]) == (3, 1, 50)
    assert (shown["sizes"], shown["constraints"], shown["goal"]) == ([3, 2, 2], 2, "minimise")


@seeded
@given(seed=st.integers(0, 999), sizes=st.lists(st.integers(1, 4), min_size=3, max_size=4))
def test_a_saved_problem_comes_back_exactly(tmp_path, seed, sizes):
    rng = np.random.default_rng(seed)
    problem = Problem(
        names=('"', "<script>", "Москва\n", "=1+1")[: len(sizes)],
        sizes=tuple(sizes),
        unary={1: rng.normal(size=sizes[1])},
        binary={(2, 0): rng.normal(size=(sizes[2], sizes[0]))},
        minimise=seed % 2 == 0,
        allowed={0: (sizes[0] - 1,)},
        constraints=(
            Forbid((2, 1, 0), rng.random(sizes[2::-1]) < 0.3),
            Total({i: rng.integers(3, size=sizes[i]) for i in (2, 0)}, 2),
        ),
    )
    save_problem(problem, tmp_path / "saved")
    loaded = load_problem(tmp_path / "saved")
    everything = list(itertools.product(*map(range, sizes)))
    assert (loaded.names, loaded.minimise) == (problem.names, problem.minimise)
    assert loaded.values(everything).tolist() == problem.values(everything).tolist()
    assert loaded.violations(everything).tolist() == problem.violations(everything).tolist()


def changed(folder, **fields):
    path = folder / "changed.json"
    path.write_text(json.dumps(json.loads(SAMPLE.read_text()) | fields))
    return path


@pytest.mark.parametrize(
    ("fields", "cause"),
    [
        ({"version": 3, "new": 1}, "from a newer version"),
        ({"minimize": True}, "did you mean minimise"),
        ({"variables": [{"name": "a", "size": 2}] * 2}, "variables.1.name is 'a' once again"),
        ({"variables": [{"name": "a", "size": 999}]}, "variables.0.size is 999"),
        ({"unary": [{"variables": ["A"], "table": [1]}]}, "names 'A'.*did you mean a"),
        ({"unary": [{"variables": ["a"], "table": [1]}]}, r"unary.0.table has rows of \[1\]"),
        ({"unary": [{"variables": ["b"], "table": [1, "2"]}]}, "unary.0.table.1 is '2'"),
        ({"unary": [{"variables": ["b"], "table": [1, 1e200]}]}, "the limit is"),
        ({"binary": [{"variables": ["b", "b"], "table": []}]}, "appear twice"),
        ({"constraints": [{"variables": ["b"], "forbid": [[2]]}]}, r"forbid holds \[2\]"),
        ({"constraints": [{"variables": ["b"], "total": 1}]}, "weights with total"),
    ],
)
def test_a_mistake_is_named_with_the_file(tmp_path, fields, cause):
    with pytest.raises(InputError, match=f"{cause}.*changed.json"):
        load_problem(changed(tmp_path, **fields))


def test_a_constraint_too_wide_for_memory_is_refused(tmp_path):
    names = ["a", "b", "c", *map(str, range(40))]
    variables = [{"name": name, "size": 2 if name == "b" else 3} for name in names]
    path = changed(tmp_path, variables=variables, constraints=[{"variables": names, "forbid": []}])
    with pytest.raises(TooLargeError, match="43 variables"):
        load_problem(path)


def test_a_problem_file_is_no_graph_and_sets_its_own_sizes():
    with pytest.raises(InputError, match="use load_problem"):
        read_graph(SAMPLE)
    with pytest.raises(InputError, match="k is 4"):
        load_problem(SAMPLE, 4)
