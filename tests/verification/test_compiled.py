"""`verify` on the compiler's own schedules: as they are, and with one thing wrong."""

import json

import networkx as nx
import numpy as np
import pytest
from reference import ROOT

from fockstack.compiler.frontends.qaoa_compiler import Compiler
from fockstack.devices.values import replace_values
from fockstack.problems.problem import max_k_colorable
from fockstack.pulses.schedule import Play, Waveform
from fockstack.verification.verify import verify


@pytest.fixture(scope="module")
def edge():
    problem = max_k_colorable(nx.path_graph(["a", "b"]), 3)
    return Compiler(problem, loss=0.5, mixer_gates="snap", checks="none").compile().schedule


def failures(schedule):
    return [gate.label for gate in verify(schedule, effort=0).gates if not gate.passed]


def with_play(schedule, section, index, **changes):
    items = list(getattr(schedule, section))
    items[index] = items[index].model_copy(update=changes)
    return schedule.model_copy(update={section: tuple(items)})


def with_wrong_sample(schedule, section, index):
    """One sample of one play is 0.6 MHz off; other plays keep the right waveform."""
    waveform = schedule.waveforms[getattr(schedule, section)[index].waveform]
    samples = waveform.samples
    samples[len(samples) // 2] -= 0.6 * np.exp(1j * np.angle(samples[len(samples) // 2]))
    waveforms = {**schedule.waveforms, "wrong": Waveform.of(samples, waveform.step_ns)}
    changed = schedule.model_copy(update={"waveforms": waveforms})
    return with_play(changed, section, index, waveform="wrong")


def plays_of(schedule, label, channel):
    gate = next(g for g in schedule.gates if g.label.startswith(label) and "c0" in g.modes)
    found = [
        index
        for index, play in enumerate(schedule.body)
        if play.channel == channel and gate.start_ns <= play.start_ns < gate.stop_ns
    ]
    return gate.label, found


def test_an_edge_passes_and_its_budget_accounts_for_the_lindblad_fidelity(edge, cli, tmp_path):
    edge.save(tmp_path / "edge.json")
    result = cli("verify", tmp_path / "edge.json", "--effort", 5, "--json").json
    assert result["passed"] and not result["problems"]
    assert len({gate["simulation"] for gate in result["gates"]}) < len(result["gates"]) == 5
    for gate in result["gates"]:
        assert gate["fidelity_of"] == "process"
        assert gate["coherent_infidelity"] < 2e-4 and gate["population_at_cutoff"] < 1e-3
        during = sum(gate["budget"].values()) - gate["budget"]["idling"]
        assert 1 - gate["fidelity"] == pytest.approx(during, rel=0.03)
        assert 0 < gate["leakage"] < gate["ancilla_excited"] < 1 - gate["fidelity"] < 0.03
    assert result["whole"]["coherent_infidelity"] < 1e-3
    assert [check["passed"] for check in result["readout"]] == [True] * 6
    estimate = edge.info["estimated_fidelity"]
    assert np.exp(-sum(result["budget"].values())) == pytest.approx(estimate, abs=0.005)


@pytest.mark.parametrize(
    ("label", "channel"), [("prepare", "c0"), ("edge", "q0"), ("edge", "c0_c1"), ("mixer", "q0")]
)
def test_one_wrong_sample_fails_its_gate_alone(edge, label, channel):
    name, plays = plays_of(edge, label, channel)
    assert failures(with_wrong_sample(edge, "body", plays[1])) == [name]


@pytest.mark.parametrize(
    ("label", "channel", "which"),
    [("prepare", "c0", 0), ("edge", "c0_c1", 0), ("edge", "c0_c1", -1), ("mixer", "c0", 1)],
)
def test_a_wrong_phase_fails_its_gate_alone(edge, label, channel, which):
    name, plays = plays_of(edge, label, channel)
    phase = edge.body[plays[which]].phase_rad + 0.3
    assert failures(with_play(edge, "body", plays[which], phase_rad=phase)) == [name]


def test_turning_all_the_drives_of_a_mixer_fails_though_it_is_the_same_experiment(edge):
    name, plays = plays_of(edge, "mixer", "c0")
    for index in plays:
        edge = with_play(edge, "body", index, phase_rad=edge.body[index].phase_rad + 0.3)
    assert failures(edge) == [name]


def test_the_phase_of_a_snap_does_not_matter(edge):
    index = plays_of(edge, "edge", "q0")[1][0]
    assert failures(with_play(edge, "body", index, phase_rad=1.0)) == []


def test_a_wrong_sample_in_the_readout_fails(edge):
    index = next(i for i, item in enumerate(edge.readout) if isinstance(item, Play))
    result = verify(with_wrong_sample(edge, "readout", index), effort=0)
    assert result.problems and all("the readout on q0" in problem for problem in result.problems)


def test_a_chi_that_has_moved_fails_with_exit_code_one(edge, cli, tmp_path):
    moved = {"dispersive.q1.c1.chi_khz": 1.05 * edge.device.dispersive[1].chi_khz}
    edge.model_copy(update={"device": replace_values(edge.device, moved)}).save(tmp_path / "s.json")
    outcome = cli("verify", tmp_path / "s.json", "--effort", 0, "--json")
    assert outcome.code == 1
    for gate in json.loads(outcome.out)["gates"]:
        assert gate["passed"] == ("c1" not in gate["modes"])
    text = cli("verify", tmp_path / "s.json", "--effort", 0)
    assert text.code == 1 and "FAILED" in text.out and "but the limit is 0.001" in text.out


@pytest.mark.slow
def test_an_edge_with_the_default_pulses_and_checks_passes():
    schedule = Compiler(max_k_colorable(nx.path_graph(["a", "b"]), 3)).compile().schedule
    assert schedule.readings and verify(schedule, effort=0).problems == ()


def test_a_routed_triangle_passes_as_a_whole():
    schedule = Compiler(max_k_colorable(nx.cycle_graph(["a", "b", "c"]), 2)).compile().schedule
    result = verify(schedule, effort=2)
    assert result.passed and result.whole.coherent_infidelity < 1e-3
    assert any(gate.label.startswith("swap") for gate in result.gates)


def test_a_schedule_from_before_the_ring_down_keeps_its_timing_and_passes():
    result = verify(ROOT / "tests/formats/schedule-1.json", effort=0)
    assert result.passed and any("0 ns to ring down" in note for note in result.notes)


def test_a_cat_that_was_optimised_on_three_levels_fails():
    """Its infidelity is 1.4e-4 on three levels, and 0.025 on four."""
    result = verify(ROOT / "tests/verification/cases/cat-on-three-levels.json", effort=0)
    assert not result.passed
    assert result.gates[0].coherent_infidelity == pytest.approx(0.025, abs=1e-3)
    assert result.gates[0].f_population == pytest.approx(0.07, abs=0.01)
