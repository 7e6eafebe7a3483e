import numpy as np
import pytest
from pulse_level import EDGE, distance_from_qaoa
from reference import replay, total_variation

from fockstack.common.errors import CompileError
from fockstack.compiler.decompositions import conditional
from fockstack.compiler.decompositions.base import Setting
from fockstack.compiler.decompositions.selection import Selector
from fockstack.compiler.frontends.qaoa_compiler import Compiler
from fockstack.compiler.frontends.synthesize import synthesize
from fockstack.devices.loading import load_device
from fockstack.devices.values import replace_values
from fockstack.ndar.solve import solve
from fockstack.problems.problem import max_k_colorable
from fockstack.simulation.simulate import simulate
from fockstack.verification.verify import verify

pytestmark = pytest.mark.filterwarnings("ignore:the (readout is expected|gate leaves the phases)")


def in_qutip(schedule):
    return verify(schedule, effort=0).gates


@pytest.mark.parametrize("kind", ["ecd", "cnod"])
def test_the_qutrit_mixer_as_pulses_on_yale_ecd(kind):
    made = synthesize("mixer:0.3", device="yale-ecd", mixer_gates=kind)
    assert 10 < made.gate_counts[kind] <= 17
    assert made.gate_counts["snap"] == 0
    (check,) = in_qutip(made.schedule)
    assert check.coherent_infidelity < 0.002
    assert check.coherent_infidelity == pytest.approx(made.error_budget["coherent"], rel=0.05)
    assert check.fidelity == pytest.approx(made.estimated_fidelity, abs=0.003)


@pytest.mark.slow
def test_cnods_entangle_two_modes_of_sqms():
    made = synthesize("bell", levels=2, device="sqms", mixer_gates="cnod")
    assert made.gate_counts["cnod"] > 0
    (check,) = in_qutip(made.schedule)
    assert not np.any(made.schedule.gates[0].frames)
    assert check.coherent_infidelity < 0.002
    found = simulate(made.schedule, noise=False).probabilities
    assert total_variation(found, {"0,0": 0.5, "1,1": 0.5}) < 0.02


@pytest.mark.slow
def test_the_estimate_is_near_the_master_equation():
    made = synthesize("uniform", device="rutgers", modes=["c1"], mixer_gates="ecd")
    report = verify(made.schedule)
    assert report.gates[0].fidelity_of == "process"
    assert report.budget["cavity_dephasing"] > 1e-3
    assert 1 - report.gates[0].fidelity == pytest.approx(1 - made.estimated_fidelity, rel=0.15)


@pytest.mark.slow
def test_an_edge_from_ecds_alone_on_a_coarse_grid_with_spectators():
    compiler = Compiler(max_k_colorable(EDGE, 2), device="rutgers", entangler="ecd")
    made = compiler.compile()
    assert made.gate_counts["snap"] == made.gate_counts["beamsplitter"] == 0
    assert made.error_budget["coherent"] < 0.006
    assert distance_from_qaoa(made.schedule, EDGE, 2) < 0.02


@pytest.mark.slow
def test_solve_samples_an_ecd_schedule():
    run = solve(max_k_colorable(EDGE, 2), device="rutgers", entangler="ecd", shots=20, iterations=1)
    assert run.best_value == 1


def test_a_strongly_coupled_cell_has_its_kerr_planned_for():
    made = synthesize("uniform", device="yale-snap", mixer_gates="ecd", tolerance=1e-3)
    (check,) = in_qutip(made.schedule)
    assert check.coherent_infidelity < 0.01
    assert check.coherent_infidelity == pytest.approx(made.error_budget["coherent"], rel=0.05)


@pytest.mark.parametrize("kind", ["ecd", "cnod"])
def test_replay_agrees_where_a_weak_drive_keeps_the_amplitude_small(kind):
    changes = {"modes.c0.full_scale_mhz": 4, "dispersive.*.chi_khz": -250, "timing.step_ns": 16}
    device = replace_values(load_device("yale-ecd"), changes)
    schedule = synthesize("uniform", device=device, mixer_gates=kind).schedule
    plain = replay(schedule, cutoff=40)["probabilities"]
    assert total_variation(plain, simulate(schedule, noise=False).probabilities) < 1e-4
    assert total_variation(plain, dict.fromkeys("012", 1 / 3)) < 0.01


@pytest.mark.parametrize(
    ("device", "occupied", "best"),
    [
        ("grid", ["c0"], "optimal-control"),
        ("yale-ecd", ["c0"], "ecd"),
        ("sqms", ["c0", "c1"], "ecd"),
        ("rutgers", ["c1", "c2"], "ecd"),
    ],
)
def test_auto_takes_ecd_where_the_coupling_is_weak(device, occupied, best):
    setting = Setting(load_device(device, 2), dict.fromkeys(occupied, 3))
    assert Selector(setting.device).choose(setting, (occupied[0],))[0] == best


def test_what_cannot_work_says_why():
    with pytest.raises(CompileError, match="do not share an ancilla"):
        Compiler(max_k_colorable(EDGE, 2), entangler="ecd").compile()
    rutgers = load_device("rutgers")
    with pytest.raises(CompileError, match="19683 states, but the limit is 2000"):
        conditional.ECD.rough(Setting(rutgers, dict.fromkeys(rutgers.modes, 3)), "c1")
    uncoupled = replace_values(load_device("yale-ecd"), {"dispersive.*.chi_khz": 0})
    with pytest.raises(CompileError, match="chi_khz of c0 is 0"):
        conditional.CNOD.rough(Setting(uncoupled, {"c0": 3}), "c0")
