import math

import handmade
import networkx as nx
import numpy as np
import pytest
import qutip as qt
from ideal import ideal_probabilities
from pulse_level import EDGE, distance_from_qaoa, qaoa
from reference import ROOT, replay, total_variation

from fockstack import (
    CompileError,
    Compiler,
    Device,
    FockstackWarning,
    Phase,
    Problem,
    compile_problem,
    explain,
    load_device,
    load_problem,
    replace_values,
    simulate,
    verify,
)
from fockstack.compiler.synthesis.beamsplitter_snap import interaction
from fockstack.compiler.synthesis.waits import synthesize_waits

BY_SNAPS = {"mixer_gates": "snap", "entangler": "beamsplitter", "checks": "none"}
ANGLES = {"gamma": 0.9, "beta": 0.4}
CROSS_KERR = ROOT / "examples/cross-kerr.toml"


def one_ancilla(*chis_khz):
    data = handmade.cells(len(chis_khz)).to_data()
    links = [{"ancilla": "q0", "mode": f"c{n}", "chi_khz": chi} for n, chi in enumerate(chis_khz)]
    data |= {"ancillas": {"q0": data["ancillas"]["q0"]}, "dispersive": links, "couplers": {}}
    return Device.from_data(data, "one ancilla")


@pytest.mark.slow
@pytest.mark.parametrize(
    ("entangler", "device", "counts"),
    [("cross-kerr", CROSS_KERR, {"cross_kerr": 3}), ("csum", "grid", {"beamsplitter": 6})],
)
def test_an_edge_by_another_entangler_is_ideal_qaoa(entangler, device, counts):
    compiled = compile_problem(EDGE, 3, device=device, entangler=entangler, **ANGLES)
    assert counts.items() <= compiled.gate_counts.items()
    assert distance_from_qaoa(compiled.schedule, EDGE, 3) < 0.02


@pytest.mark.slow
def test_joint_snap_on_a_shared_ancilla_is_ideal_qaoa():
    compiled = compile_problem(
        EDGE, 3, device=one_ancilla(-2400, -1800), mixer_gates="snap", **ANGLES
    )
    assert ("entangler", "joint-snap") in compiled.routes
    mixers = [gate for gate in compiled.schedule.gates if gate.kind == "unitary"]
    assert [len(gate.modes) for gate in mixers] == [2, 2]  # Each has the other as a spectator.
    assert distance_from_qaoa(compiled.schedule, EDGE, 3) < 0.02
    assert verify(compiled.schedule, effort=0).passed


def test_lines_that_collide_are_named():
    with pytest.raises(CompileError, match=r"\|0,1⟩ and \|1,0⟩ collide on q0"):
        compile_problem(EDGE, 3, device=one_ancilla(-2000, -2000), entangler="joint-snap")


@pytest.mark.parametrize("rate_khz", [-0.5, 0.5])
def test_a_bilinear_cost_takes_one_wait_and_no_other_gate(rate_khz):
    device = replace_values(load_device(CROSS_KERR), {"cross_kerr.c0.c1.rate_khz": rate_khz})
    problem = Problem(("a", "b"), (3, 3), {}, {(0, 1): np.outer(range(3), range(3))})
    compiler = Compiler(problem, device=device, **ANGLES)
    schedule = compiler.compile().schedule
    (edge,) = (gate for gate in schedule.gates if gate.kind == "phase")
    assert [native[0] for native in edge.native] == ["cross_kerr"]
    ideal = ideal_probabilities(problem, compiler.angles)
    wanted = {f"{a},{b}": p for (a, b), p in np.ndenumerate(ideal)}
    assert total_variation(simulate(schedule, noise=False).probabilities, wanted) < 0.02


@pytest.mark.parametrize("shape", [(2, 3), (3, 3), (4, 4), (5, 3)])
def test_waits_between_permutations_make_any_table(shape):
    phases = np.random.default_rng(shape).uniform(-3, 3, shape)
    waits = synthesize_waits(phases)
    made = sum(angle * np.outer(first, second) for first, second, angle in zip(*waits, strict=True))
    assert abs(interaction(made - phases)).max() < 1e-7
    assert (waits.angles > 0).all() and len(waits.angles) <= (shape[0] - 1) * (shape[1] - 1)


def test_a_qutrit_edge_is_three_waits_of_total_angle_gamma():
    assert synthesize_waits(0.7 * np.eye(3)).angles == pytest.approx([0.7 / 3] * 3)


def test_always_on_cross_kerr_is_in_the_estimate():
    compiled = compile_problem(
        EDGE, 2, device=handmade.cells(2, cross_kerr_khz=-20), **BY_SNAPS, **ANGLES
    )
    whole = verify(compiled.schedule, effort=3).whole.coherent_infidelity
    budget = compiled.error_budget
    assert budget["cross_kerr"] > 0.003
    assert 0.4 < (budget["cross_kerr"] + budget["coherent"]) / whole < 2.5


def test_qudits_reach_the_ancilla_through_stanfords_buffer():
    compiled = compile_problem(nx.path_graph(3), 2, device="stanford", **BY_SNAPS, **ANGLES)
    schedule = compiled.schedule
    assert {play.channel[:3] for play in schedule.body} == {"B1", "B1_", "q0"}
    assert any(
        item.channel.startswith("B1_") for item in schedule.readout if hasattr(item, "channel")
    )
    assert distance_from_qaoa(schedule, nx.path_graph(3), 2) < 0.06  # Always-on cross-Kerr.


def test_a_schedule_that_will_give_noise_says_so():
    short = replace_values(load_device("grid", 2), {"modes.*.t1_us": 1.0})
    with pytest.warns(FockstackWarning, match="expected to give noise"):
        compile_problem(EDGE, 3, device=short, mixer_gates="snap", **ANGLES)


def test_the_estimate_is_the_master_equations_fidelity():
    compiled = compile_problem(EDGE, 2, **BY_SNAPS, **ANGLES)
    simulated = verify(compiled.schedule, effort=60).whole.fidelity
    assert 1 - compiled.estimated_fidelity == pytest.approx(1 - simulated, rel=0.15)


def displaced(d, beta):
    return qt.displace(40, -1j * beta).full()[:d, :d]


@pytest.mark.parametrize("layers", [1, 2])
def test_the_displacement_mixer_is_its_own_ansatz(layers):
    angles = {"gamma": [0.9, 0.5][:layers], "beta": [0.15, 0.1][:layers]}
    compiled = compile_problem(EDGE, 3, mixer_gates="displacement", **angles)
    first = next(gate for gate in compiled.schedule.gates if gate.kind == "unitary")
    assert [native[0] for native in first.native] == ["displacement"]
    # From the second layer on, what has leaked can come back.
    assert distance_from_qaoa(compiled.schedule, EDGE, 3, displaced) < [0.003, 0.08][layers - 1]


def test_the_displacement_ansatz_has_its_own_angles_mean_and_leakage():
    def mean_and_leakage(gamma, beta):
        state = np.exp(-1j * gamma * (1 - np.eye(3))) / 3
        shift = qt.displace(40, -1j * beta).full()[:, :3]
        chances = abs(shift @ state @ shift.T) ** 2
        inside = chances[:3, :3]
        return inside.sum() - inside.trace() + (1 - inside.sum()) * 2 / 3, chances[3:].sum()

    info = compile_problem(EDGE, 3, mixer_gates="displacement").schedule.info
    best = np.array([*info["gamma"], *info["beta"]])
    assert (info["ideal_mean"], info["mixer_leakage"]) == pytest.approx(mean_and_leakage(*best))
    for step in 0.03 * np.vstack([np.eye(2), -np.eye(2)]):
        assert mean_and_leakage(*best + step)[0] < info["ideal_mean"]


@pytest.mark.slow
def test_optimal_control_makes_the_mixer_with_less_time_and_noise():
    def mixer_of(route):
        schedule = compile_problem(EDGE, 3, mixer_gates=route, gamma=0.74, beta=0.256).schedule
        return schedule, schedule.gates[-1]

    (schedule, pulse), (_, snaps) = mixer_of("optimal-control"), mixer_of("snap")
    assert pulse.stop_ns - pulse.start_ns < 0.7 * (snaps.stop_ns - snaps.start_ns)
    assert pulse.noise_error < 0.6 * snaps.noise_error
    assert max(gate.coherent_infidelity for gate in verify(schedule, effort=0).gates) < 1e-3
    found = replay(schedule, cutoff=11)["probabilities"]
    assert total_variation(found, qaoa(EDGE, 3, [0.74], [0.256])) < 0.01


def test_explain_gives_figures_or_a_reason_for_every_route(cli):
    reports = {(r.option, r.route): r for r in explain(EDGE, 2, **ANGLES)}
    assert len(reports) == 12
    assert {key for key, r in reports.items() if r.chosen} == {
        ("entangler", "beamsplitter"),
        ("mixer_gates", "optimal-control"),
    }
    assert "do not share an ancilla" in reports["entangler", "joint-snap"].note
    assert (
        reports["entangler", "csum"].estimated_fidelity
        < reports["entangler", "beamsplitter"].estimated_fidelity
    )
    outcome = cli(
        "compile", ROOT / "examples/edge.col", "-k", 2, "--gamma", 0.9, "--beta", 0.4, "--explain"
    )
    assert "--entangler beamsplitter (taken)" in outcome.out and "no cross-Kerr term" in outcome.out


def test_a_route_that_cannot_work_is_refused_with_the_cause(cli):
    outcome = cli("compile", ROOT / "examples/edge.col", "-k", 3, "--entangler", "cross-kerr")
    assert outcome.code == 2 and "have no cross-Kerr term" in outcome.err


def test_a_gates_error_grows_with_its_beamsplitters():
    compiler = Compiler(load_problem(EDGE, 3), **ANGLES)
    same, shifted = (
        compiler.gate_error(Phase(("0", "1"), 0.9 * np.roll(np.eye(3), by, 0))) for by in (0, 1)
    )
    assert math.isclose(shifted / same, 6 / 4, rel_tol=0.3)
