import itertools
import math
from dataclasses import replace

import networkx as nx
import numpy as np
import pytest
from ideal import ideal_probabilities
from pulse_level import EDGE, distance_from_qaoa, qaoa
from reference import ROOT, replay, total_variation

from fockstack import (
    CompileError,
    Compiler,
    InputError,
    Phase,
    Problem,
    Schedule,
    Unitary,
    compile_problem,
    load_device,
    load_problem,
    replace_values,
)
from fockstack.compiler.passes.scheduling import schedule
from fockstack.simulation.simulate import simulate

ANGLES = {"gamma": 0.9, "beta": 0.4}


def test_one_edge_replays_as_ideal_qaoa_in_plain_qutip():
    compiled = compile_problem(EDGE, 3, target=(2, 1), **ANGLES).schedule
    found = replay(compiled, cutoff=11)["probabilities"]
    assert total_variation(found, qaoa(EDGE, 3, [0.9], [0.4])) < 0.005


@pytest.mark.slow
@pytest.mark.parametrize("placement", ["mixer", "tables"])
def test_every_target_gives_the_same_distribution_and_sits_at_vacuum(placement):
    gamma, beta = np.random.default_rng(len(placement)).uniform(0.1, [3, 1])
    for target in itertools.product(range(3), repeat=2):
        options = {"gauge": "shift", "gauge_placement": placement, "gamma": gamma, "beta": beta}
        compiled = compile_problem(EDGE, 3, target=target, checks="none", **options)
        assert distance_from_qaoa(compiled.schedule, EDGE, 3) < 0.005
        assert tuple(v.values[0] for v in compiled.schedule.variables) == target
        same = placement == "mixer" or target[0] == target[1]
        assert compiled.gate_counts["beamsplitter"] <= (3 if same else 4)
        assert compiled.schedule.body_ns < 7500


@pytest.mark.slow
@pytest.mark.parametrize(("k", "layers"), [(2, 1), (4, 1), (3, 2)])
def test_other_sizes_depths_and_weights(k, layers):
    graph = nx.Graph([("a", "b", {"weight": 1.7})])
    angles = {"gamma": [0.5, 0.8][:layers], "beta": [0.4, 0.2][:layers]}
    compiled = compile_problem(graph, k, target=(1, 0), **angles)
    assert distance_from_qaoa(compiled.schedule, graph, k) < 0.005


def test_a_routed_triangle_is_right_at_pulse_level():
    graph = nx.complete_graph(3)
    compiled = compile_problem(graph, 3, target=(0, 2, 1), **ANGLES)
    assert [gate.kind for gate in compiled.schedule.gates].count("swap") == 1
    assert distance_from_qaoa(compiled.schedule, graph, 3) < 0.005


def test_strong_kerr_on_unlike_cells_is_corrected_without_more_snaps():
    graph = nx.path_graph(3)
    changes = {"modes.c0.kerr_khz": -25, "modes.c2.kerr_khz": 12, "dispersive.q1.c1.chi_khz": -1700}
    compiled = compile_problem(
        graph,
        3,
        device=replace_values(load_device("grid", 3), changes),
        mixer_gates="snap",
        **ANGLES,
    )
    assert distance_from_qaoa(compiled.schedule, graph, 3) < 0.01
    assert compiled.gate_counts["snap"] == 3 * 5 + 2 * 4
    assert max(abs(frame[2] - 2 * frame[1]) for frame in compiled.schedule.gates[3].frames) > 0.1


def test_tables_with_mixed_sizes_and_fields():
    rng = np.random.default_rng(4)
    problem = Problem(
        ("a", "b"), (2, 3), {1: rng.normal(size=3)}, {(0, 1): rng.normal(size=(2, 3))}
    )
    compiler = Compiler(problem, **ANGLES)
    found = simulate(compiler.compile(((1, 0), (2, 0, 1))).schedule, noise=False).probabilities
    ideal = ideal_probabilities(problem, compiler.angles)
    assert total_variation(found, {f"{a},{b}": p for (a, b), p in np.ndenumerate(ideal)}) < 0.005


def test_a_new_gauge_changes_only_the_last_mixers():
    compiler = Compiler(load_problem(nx.cycle_graph(4), 3), checks="none", **ANGLES)
    first = compiler.compile().schedule
    second = compiler.compile(((0, 1, 2), (2, 0, 1), (0, 1, 2), (0, 1, 2))).schedule
    mode = second.variables[1].mode
    changed = [new.label for old, new in zip(first.gates, second.gates, strict=True) if old != new]
    assert changed == [f"mixer {mode}"]
    assert {play.channel for play in set(second.body) - set(first.body)} == {mode, "q" + mode[1:]}


def test_blocks_run_in_parallel_but_never_share_an_element():
    compiled = compile_problem(nx.cycle_graph(4), 3, checks="none", **ANGLES)
    blocks = compiled.stages["frames"].blocks
    for first, second in itertools.combinations(blocks, 2):
        assert not first.resources & second.resources or first.stop_ns <= second.start_ns
    assert compiled.schedule.body_ns < sum(block.duration_ns for block in blocks) / 2
    again = schedule(compiled.stages["frames"]).blocks
    assert [block.start_ns for block in again] == [block.start_ns for block in blocks]


def test_the_delay_loses_the_share_of_photons_asked_for():
    def photons(loss):
        found = simulate(compile_problem(EDGE, 2, loss=loss, **ANGLES).schedule).probabilities
        return sum(p * key.count("1") for key, p in found.items())

    assert photons(0.6) / photons(0) == pytest.approx(0.4, abs=0.015)  # Leaked photons fall in.


def test_a_users_pass_is_compiled_and_checked():
    def with_gate(gate):
        return lambda circuit: replace(circuit, gates=(*circuit.gates, gate))

    flip = Unitary(("0",), np.array([[0, 1], [1, 0]], dtype=complex))
    compiled = compile_problem(EDGE, 2, passes=[with_gate(flip)], **ANGLES)
    found = simulate(compiled.schedule, noise=False).probabilities
    assert found["0,0"] == pytest.approx(qaoa(EDGE, 2, [0.9], [0.4])["1,0"], abs=0.005)
    with pytest.raises(InputError, match="does not keep the norm"):
        compile_problem(EDGE, 2, passes=[with_gate(Unitary(("0",), np.ones((2, 2))))], **ANGLES)
    with pytest.raises(CompileError, match=r"acts on \(3,\) levels, but finds \(2,\)"):
        compile_problem(EDGE, 2, passes=[with_gate(Unitary(("0",), np.eye(3)))], **ANGLES)


def test_phases_that_nothing_sees_cost_no_pulses():
    def late(circuit):
        return replace(circuit, gates=(*circuit.gates, Phase(("0", "1"), np.eye(3))))

    plain = compile_problem(EDGE, 3, **ANGLES)
    assert compile_problem(EDGE, 3, passes=[late], **ANGLES).gate_counts == plain.gate_counts


def test_the_command_writes_a_schedule_and_prints_any_stage(cli, tmp_path):
    edge, path = ROOT / "examples/edge.col", tmp_path / "edge.json"
    common = "compile", edge, "-k", 3, "--gamma", 0.9, "--beta", 0.4, "--mixer-gates", "snap"
    result = cli(*common, "--target", "2,1", "--loss", 0.5, "-o", path, "--json").json
    assert result["gate_counts"] == {
        "snap": 14,
        "displacement": 14,
        "beamsplitter": 3,
        "ecd": 0,
        "cnod": 0,
        "cross_kerr": 0,
    }
    cut = sum(p for key, p in qaoa(EDGE, 3, [0.9], [0.4]).items() if key[0] != key[2])
    assert result["ideal_mean"] == pytest.approx(cut)
    assert result["body_ns"] == Schedule.load(path).body_ns
    assert result["body_ns"] - result["gates_ns"] == pytest.approx(2.7e6 * math.log(2), abs=16)
    assert "edge 1 2 phases=" in cli(*common, "--print-after", "gauge").out
    assert "    beamsplitter c" in cli(*common, "--print-after", "lower").out
    assert "acquire q0" in cli(*common, "--print-after", "readout").out


@pytest.mark.parametrize(
    ("options", "message"),
    [
        (["--loss", 1], "loss is 1.0, but must be at least 0 and below 1"),
        (["--target", "a,b"], "the value a, but it must be one of 0, 1"),
        (["--target", "0,3"], "3"),
        (["--target", "0,1", "--gauge", "none"], "cannot put it at vacuum"),
        (["--entangler", "beamspliter"], "did you mean beamsplitter?"),
        (["--gamma", "x"], "--gamma is 'x'"),
        (["--print-after", "nothing"], "must be one of qaoa, gauge"),
    ],
)
def test_bad_options_exit_with_2_and_write_nothing(cli, tmp_path, options, message):
    outcome = cli(
        "compile", ROOT / "examples/edge.col", "-k", 2, "-o", tmp_path / "s.json", *options
    )
    assert outcome.code == 2 and message in outcome.err
    assert not list(tmp_path.iterdir())


def test_a_wrong_placement_is_refused():
    with pytest.raises(InputError, match="must be auto, tables or mixer"):
        compile_problem(EDGE, 2, gauge_placement="table")
