"""QUBO, Ising, LP, MPS, WCSP, dimod and adjacency matrices, each against its own formula."""

import itertools
import json

import numpy as np
import pytest
from reference import ROOT
from saved import SAVED_AS

import fockstack
from fockstack import FockstackWarning, InputError, load_problem
from fockstack.problems.problem import labelled

CASES = ROOT / "tests" / "problems" / "cases"
LP = """\\ A remark
Maximize
 gain: 3 x + 2 y - z + 5 + [ 4 x * y - 2 z ^ 2 ] / 2
Subject To
 room: x + 2 y <= 4
 link: y - z = 1
Bounds
 -1 <= z <= 2
General
 x y z
End
"""
MPS = """NAME sample
OBJSENSE
    MAX
ROWS
 N gain
 L room
COLUMNS
 M1 'MARKER' 'INTORG'
 x gain 3 room 1
 y gain 2 room 2
 M2 'MARKER' 'INTEND'
RHS
 rhs room 4 gain -5
RANGES
 rng room 2
BOUNDS
 UP b x 3
 LO b y -1
 UP b y 1
ENDATA
"""
WCSP = "w 3 3 4 20\n2 3 2\n0 4 0\n1 1 1 1\n2 0\n2 0 1 0 2\n0 0 5\n1 2 20\n3 0 1 2 0 1\n0 1 1 99\n"


def written(tmp_path, name, text):
    (path := tmp_path / name).write_bytes(text if isinstance(text, bytes) else text.encode())
    return path


def table(problem):
    """The value of every feasible assignment, in the file's own values."""
    every = itertools.product(*map(range, problem.sizes))
    return {labelled(problem, x): problem.values(x) for x in every if not problem.violations(x)}


@pytest.mark.filterwarnings("ignore::fockstack.FockstackWarning")
@pytest.mark.parametrize("saved_as", ["utf-8", "utf-16", "old mac"])
@pytest.mark.parametrize("ending", [True, False])
def test_programs_keep_their_names_values_and_sense(tmp_path, saved_as, ending):
    save = SAVED_AS[saved_as]
    lp, mps, wcsp = (
        load_problem(written(tmp_path, f"p.{kind if ending else 'txt'}", save(text)))
        for kind, text in (("lp", LP), ("mps", MPS), ("wcsp", WCSP))
    )
    assert (lp.names, lp.minimise, mps.minimise, wcsp.minimise) == (
        tuple("xyz"),
        False,
        False,
        True,
    )
    every = itertools.product(range(9), range(9), range(-1, 3))
    feasible = [(x, y, z) for x, y, z in every if x + 2 * y <= 4 and y - z == 1]
    assert table(lp) == {
        (x, y, z): 3 * x + 2 * y - z + 5 + 2 * x * y - z * z for x, y, z in feasible
    }
    every = itertools.product(range(4), range(-1, 2))
    assert table(mps) == {(x, y): 3 * x + 2 * y + 5 for x, y in every if 2 <= x + 2 * y <= 4}
    assert table(wcsp) == {
        (a, b, c): 4 + (b != 2) + 5 * (a == b == 0)
        for a, b, c in itertools.product(range(2), range(3), range(2))
        if (a, b) != (1, 2) and (a, b, c) != (0, 1, 1)
    }


@pytest.mark.parametrize(
    ("name", "text"),
    [
        ("a.txt", "# vartype=SPIN\n4 4 0.5\n4 7 -1.5\n7 4 -0.5\n"),
        ("a.ising", "2 2\n4 4 0.5\n4 7 -2\n"),
        ("a.ising", "4,4,0.5\n7,4,-2\n"),
    ],
)
def test_spins_come_back_as_spins(tmp_path, name, text):
    path = written(tmp_path, name, text)
    assert table(load_problem(path)) == {
        (a, b): a / 2 - 2 * a * b for a in (-1, 1) for b in (-1, 1)
    }
    run = fockstack.solve(path, sampler="ideal", target=[-1, 1], folder=tmp_path / "run")
    assert run.history[0].target == (0, 1)
    assert fockstack.Run.load(tmp_path / "run").assignment == {"4": -1, "7": -1}
    if name == "a.txt":
        assert "Value -1" in fockstack.write_report(run).read_text(encoding="utf-8")
    with pytest.raises(InputError, match="one of -1, 1"):
        fockstack.solve(path, sampler="ideal", target=[0, 1])


def test_a_whole_qubo_matrix(tmp_path):
    matrix = np.random.default_rng(0).integers(-5, 5, (4, 4))
    np.savetxt(tmp_path / "q.qubo", matrix)
    found = table(load_problem(tmp_path / "q.qubo"))
    assert found == {x: x @ matrix @ x for x in itertools.product(range(2), repeat=4)}


def test_dimods_models_have_dimods_energies(tmp_path):
    dimod = pytest.importorskip("dimod")
    spins = dimod.BQM({"a": 1, "b": -2}, {("a", "b"): 3, ("b", "c"): -1}, 4, "SPIN")
    bits = spins.change_vartype("BINARY", inplace=False)
    discrete = dimod.DQM()
    discrete.add_variable(3, "u")
    discrete.add_variable(2, "v")
    discrete.set_linear("u", [1, 2, 4])
    discrete.set_quadratic("v", "u", {(1, 2): -7, (0, 1): 0.5})
    discrete.offset = 2
    x, y = dimod.Integer("x", lower_bound=-1, upper_bound=2), dimod.Binary("y")
    objective, constrained = x * x - 3 * x * y + y + 1, dimod.CQM()
    constrained.set_objective(objective)
    constrained.add_constraint(x + 2 * y + 1 <= 3)
    for model, count in (spins, 8), (bits, 8), (discrete, 6), (objective, 8), (constrained, 6):
        sources = [model, written(tmp_path, "m", model.to_file().read())]
        if isinstance(model, dimod.BQM):
            sources.append(written(tmp_path, "m.json", json.dumps(model.to_serializable())))
        for problem in map(load_problem, sources):
            assert (problem.minimise, len(table(problem))) == (True, count)
            for values, value in table(problem).items():
                sample = dict(zip(problem.names, values, strict=True))
                assert value == getattr(model, "objective", model).energy(sample)
    with pytest.raises(InputError, match="cut short or damaged"):
        load_problem(written(tmp_path, "m", spins.to_file().read()[:90]))
    constrained.add_constraint(x * y <= 1, label="product")
    with pytest.raises(InputError, match="'product' is quadratic"):
        load_problem(constrained)
    labelled_cases = dimod.CaseLabelDQM()
    labelled_cases.add_variable(["red", "blue"], "u", shared_labels=True)
    labelled_cases.set_linear_case("u", "blue", -1)
    assert fockstack.solve(labelled_cases, sampler="uniform").assignment == {"u": "blue"}


@pytest.mark.parametrize(
    ("name", "text", "message"),
    [
        ("a.lp", LP.replace("General\n x y z", "General\n x z"), "continuous: 'y'"),
        ("a.lp", LP.replace("x + 2 y <= 4", "2 y <= 4"), "more than 32 values: 'x'"),
        ("a.lp", LP.replace("y - z = 1", "[ y * z ] = 1"), "quadratic constraints"),
        ("a.lp", LP.replace("End", "SOS\n s: S1:: x:1 y:2\nEnd"), "special ordered sets"),
        ("a.lp", LP.replace("<= 4", "<= four"), "not valid LP"),
        ("a.lp", LP[:-5], "cut short"),
        ("a.mps", MPS[:-8], "cut short"),
        ("a.mps", MPS.replace("x gain 3 room", "x gain 3 rom"), "rom"),
        ("a.wcsp", WCSP[:-4], "cut short"),
        ("a.wcsp", WCSP.replace("99", "3"), "at most two"),
        ("a.wcsp", WCSP.replace("3 0 1 2 0 1", "3 0 1 2 -1 salldiff"), "global cost functions"),
        ("a.coo", "0 0 1\n0 1 2\n", "bits or spins"),
        ("a.qubo", "p qubo 0 3 3 2\n0 0 1\n", "promises 5 terms"),
        ("a.json", '{"type": "BinaryQuadraticModel"}', "variable_labels"),
    ],
)
def test_what_cannot_be_expressed_is_refused_by_name(tmp_path, name, text, message):
    with pytest.raises(InputError, match=message):
        load_problem(written(tmp_path, name, text))


@pytest.mark.parametrize(
    "text",
    [
        "0 2 0 1\n2 0 3 0\n0 3 0 0\n1 0 0 0\n",
        "0,2,0,1\n0,0,3,0\n0,0,0,0\n0,0,0,0\n",
        ",0,1,2,3\n0,0,2,0,1\n1,2,0,3,0\n2,0,3,0,0\n3,1,0,0,0\n",
        "0;1;2;3\n0;0;2;0;1\n1;2;0;3;0\n2;0;3;0;0\n3;1;0;0;0\n",
    ],
)
def test_an_adjacency_matrix(tmp_path, text):
    graph = fockstack.read_graph(written(tmp_path, "a.csv", text))
    assert sorted(graph.edges(data="weight")) == [("0", "1", 2), ("0", "3", 1), ("1", "2", 3)]


def test_three_rows_of_three_numbers_may_be_either(tmp_path):
    with pytest.warns(FockstackWarning, match="read as an adjacency matrix"):
        assert fockstack.read_graph(CASES / "adjacency3.csv").size("weight") == 3
    assert (
        fockstack.read_graph(written(tmp_path, "a", "0 1 5\n1 2 6\n2 0 7\n")).size("weight") == 18
    )


@pytest.mark.parametrize(
    ("name", "options", "expected"),
    [
        ("tiny.lp", (), {"nodes": 2, "constraints": 1}),
        ("tiny.mps", (), {"nodes": 2, "constraints": 1, "format": "MPS"}),
        ("tiny.wcsp", (), {"nodes": 2, "edges": 1}),
        ("arcs.net", ("--add-repeats",), {"total_weight": 4}),
        ("string_like.tsv", (), {"edges": 2, "total_weight": 1.4}),
        ("size_float.json", (), {"sizes": [3]}),
    ],
)
def test_inspect(cli, name, options, expected):
    found = cli("inspect", CASES / name, *options, "--json").json
    assert {key: found[key] for key in expected} == expected


def test_opposite_arcs_can_be_added_wherever_a_problem_is_read(cli):
    options = "solve", CASES / "arcs.net", "-k", 2, "--sampler", "uniform", "--json"
    assert "--add-repeats" in cli(*options).err
    assert cli(*options, "--add-repeats").json["best_value"] == 4


def test_the_second_version_of_the_problem_file(tmp_path):
    sample = ROOT / "tests" / "formats" / "problem-2.json"
    problem = load_problem(sample)
    assert table(problem) == {(-1, "high"): 13.5, (1, "low"): 11.5}
    fockstack.save_problem(problem, tmp_path / "p.json")
    assert json.loads((tmp_path / "p.json").read_text()) == json.loads(sample.read_text())
