import math

import networkx as nx
import numpy as np
import pytest
from handmade import cells, pulse, schedule
from pulse_level import EDGE, qaoa
from reference import total_variation
from sidebands import flip, reading, sequence
from simulated import distance, qudits, random_schedule, shares, with_lifetimes

from fockstack.common.errors import InputError, TooLargeError
from fockstack.compiler.frontends.problem import compile_problem
from fockstack.compiler.sequence.sequence import Sequence
from fockstack.pulses.decoding import LEAKED
from fockstack.pulses.schedule import GateRecord
from fockstack.simulation.fast import memo
from fockstack.simulation.fast.engine import populations
from fockstack.simulation.reference import engine as qutip_engine
from fockstack.simulation.sampler import cores, trees
from fockstack.simulation.sampler.sample import sample
from fockstack.simulation.simulate import simulate

pytestmark = pytest.mark.filterwarnings("ignore:the cutoff of")


def compiled(graph, k=3, **options):
    options = {"mixer_gates": "snap", "checks": "none"} | options
    return compile_problem(graph, k, gamma=[0.7], beta=[0.3], **options).schedule


def exact(played, **options):
    kept = {variable.mode: len(variable.values) for variable in played.variables}
    return populations(played, kept, **options).probabilities


@pytest.fixture(scope="module")
def edge():
    return compiled(EDGE, target=(2, 0))


@pytest.fixture(scope="module")
def triangle():
    return compiled(nx.complete_graph(3))


@pytest.mark.parametrize("factor", [1, 0.1])
def test_one_edge_agrees_with_the_master_equation(edge, factor):
    played = with_lifetimes(edge, factor)
    samples = sample(played, 12_000, seed=1)
    assert distance(shares(samples.fock, (3, 3)), exact(played)) < 0.02
    assert 0.08 < factor * samples.jumps < 0.2


def test_trees_with_few_leaves_give_the_same_shots_within_their_noise(edge, monkeypatch):
    played = with_lifetimes(edge, 0.1)
    monkeypatch.setattr(trees, "_BYTES_A_TREE", 0)
    monkeypatch.setattr(trees, "_FEWEST_LEAVES", 8)
    memo.forget()
    samples = sample(played, 12_000, seed=1)
    memo.forget()
    assert distance(shares(samples.fock, (3, 3)), exact(played)) < 0.02


def test_trees_that_cannot_fit_are_refused_before_they_are_made(monkeypatch):
    monkeypatch.setattr("fockstack.common.machine.memory_limit", lambda: 50_000_000)
    sequence = Sequence("chicago")
    for mode in ("c0", "c1", "c2"):
        sequence.displace(mode, 0.3)
    with pytest.raises(TooLargeError, match="pulses on cells of 81,000 states needs"):
        sample(sequence.measure_parity("c0").build(), 1, cutoff=30)


@pytest.mark.parametrize(("factor", "jumps"), [(1, 0.15), (0.2, 1)])
def test_shots_that_share_a_core_are_those_that_do_not(triangle, monkeypatch, factor, jumps):
    played = with_lifetimes(triangle, factor)
    monkeypatch.setattr(cores, "_WORTH_SHARING", 0)
    shared = sample(played, 300, seed=4)
    monkeypatch.setattr(cores, "_WORTH_SHARING", math.inf)
    np.testing.assert_array_equal(sample(played, 300, seed=4).fock, shared.fock)
    assert shared.jumps > jumps


def test_both_engines_agree_with_qutip_when_most_shots_have_an_error():
    played = with_lifetimes(compiled(EDGE, k=2), 0.05)
    levels = {v.mode: 4 for v in played.variables} | dict.fromkeys(played.device.ancillas, 3)
    expected = qutip_engine.populations(played, levels, noise=True).sum(axis=(2, 3))[:2, :2]
    assert distance(exact(played, cutoff=4), expected) < 5e-4
    samples = sample(played, 10_000, seed=2, cutoff=4)
    assert samples.jumps > 1
    assert distance(shares(samples.fock, (2, 2)), expected) < 0.02


@pytest.mark.parametrize("checks", ["flag", "reset"])
def test_compiled_checks_go_gate_by_gate(checks):
    played = with_lifetimes(compiled(EDGE, k=2, checks=checks), 0.2)
    samples, expected = sample(played, 5000, cutoff=6), simulate(played, cutoff=6)
    assert samples.results.any()
    assert samples.projections > 0
    assert samples.kept.mean() == pytest.approx(expected.kept, abs=0.025)
    assert distance(shares(samples.fock[samples.kept], (2, 2)), exact(played, cutoff=6)) < 0.03


def test_a_routed_triangle_is_ideal_qaoa_without_noise(triangle):
    assert any(gate.kind == "swap" for gate in triangle.gates)
    ideal = qaoa(nx.complete_graph(3), 3, [0.7], [0.3])
    assert total_variation(simulate(triangle, noise=False).probabilities, ideal) < 0.01
    drawn = simulate(triangle, noise=False, engine="sampler", shots=30_000)
    assert total_variation(drawn.probabilities, ideal) < 0.02


@pytest.mark.slow
def test_a_noisy_routed_triangle_agrees_with_whole_state_trajectories(triangle):
    played = with_lifetimes(triangle, 0.2)
    samples = sample(played, 20_000, seed=3)
    assert samples.projections > 0.5
    assert distance(shares(samples.fock, (3, 3, 3)), exact(played)) < 0.025


def test_qudits_that_pass_through_an_empty_cell_arrive():
    graph = nx.complete_graph(5)
    played = compiled(graph, k=2, device="grid:3x2")
    drawn = simulate(played, noise=False, shots=20_000)
    found = {key: count / 20_000 for key, count in drawn.counts.items() if "x" not in key}
    assert total_variation(found, qaoa(graph, 2, [0.7], [0.3])) < 0.03


@pytest.mark.parametrize("rate_khz", [-1.4, -30])
def test_cross_kerr_between_cells_acts_on_the_shots(edge, rate_khz):
    # A gap before the mixers lets even a weak cross-Kerr gather a large phase.
    last = max(gate.stop_ns for gate in edge.gates if len(gate.modes) == 2)

    def later(item, *keys):
        gap = 100_000 * (item.start_ns >= last)
        return item.model_copy(update={key: getattr(item, key) + gap for key in keys})

    data = edge.to_data() | {"body_ns": edge.body_ns + 100_000, "readout": []}
    data["body"] = [later(play, "start_ns") for play in edge.body]
    data["gates"] = [later(gate, "start_ns", "stop_ns") for gate in edge.gates]
    without = type(edge)(**data)
    data["device"]["cross_kerr"] = [{"modes": list(edge.device.modes), "rate_khz": 1.03 * rate_khz}]
    played = type(edge)(**data)
    expected = exact(played, noise=False)
    assert distance(exact(without, noise=False), expected) > 0.05
    assert distance(shares(sample(played, 20_000, noise=False).fock, (3, 3)), expected) < 0.015


def test_leakage_by_design_still_interferes():
    angles = {"gamma": [0.7, 0.4], "beta": [0.5, -0.5]}
    played = compile_problem(EDGE, 3, mixer_gates="displacement", checks="none", **angles).schedule
    samples = sample(played, 20_000, noise=False)
    assert distance(shares(samples.fock, (3, 3)), exact(played, noise=False)) < 0.015


def test_a_schedule_without_gate_records_is_sampled_whole():
    played = random_schedule(4, cross_kerr_khz=-20)
    samples = sample(played, 20_000, cutoff=5)
    assert samples.projections == 0
    assert distance(shares(samples.fock, (2, 2)), exact(played, cutoff=5)) < 0.012
    assert (samples.levels == np.where(samples.fock < 2, samples.fock, LEAKED)).all()


def test_a_play_outside_every_gate_is_not_lost(edge):
    play, waveform = pulse(edge.variables[0].mode, edge.body_ns, [2, 2])
    changes = {"body": (*edge.body, play), "body_ns": edge.body_ns + 32, "readout": ()}
    played = edge.model_copy(
        update=changes | {"waveforms": {**edge.waveforms, play.waveform: waveform}}
    )
    expected = exact(played, noise=False)
    assert distance(expected, exact(edge, noise=False)) > 0.1
    assert distance(shares(sample(played, 10_000, noise=False).fock, (3, 3)), expected) < 0.02


def test_the_damping_delay_pulls_every_shot_toward_the_target():
    played = compiled(EDGE, target=(2, 0), loss=0.8)
    samples = sample(played, 10_000)
    assert distance(shares(samples.fock, (3, 3)), exact(played)) < 0.02
    assert shares(samples.values, (3, 3))[2, 0] > 0.55


class TestReadout:
    def test_names_the_true_level_without_noise(self, edge):
        samples = sample(edge, 3000, noise=False)
        assert (samples.levels == samples.fock).mean() > 0.998

    @staticmethod
    def first_change(body, t1_us, error, duration_ns):
        """A reading, and another after a π pulse on each level of a qutrit in turn."""
        device = cells(mode={"t1_us": 1e9}, ancilla={"t1_us": t1_us, "readout": {"error": error}})
        readout = [reading(None, 32, duration_ns, variable=0)]
        for level in range(3):
            start, line_mhz = 32 + duration_ns + level * (4000 + duration_ns), -2.2 * level
            readout.append(
                flip(start, duration_ns=4000, detuning_mhz=line_mhz - 0.022 * (level > 1))
            )
            readout.append(reading(None, start + 4000, duration_ns, variable=0, level=level))
        return sequence(device, body, readout, variables=qudits("c0"))

    def test_misses_as_often_as_the_acquisitions_err(self):
        played = self.first_change([pulse("c0", 0, 5.0, 32)], 1e9, 0.1, 1000)
        samples = sample(played, 20_000)
        for level in range(3):
            # Right when the acquisitions up to this level's all err, or none does.
            right = 0.9 ** (level + 2) + 0.1 ** (level + 2)
            read = samples.levels[samples.fock == level]
            assert (read == level).mean() == pytest.approx(right, abs=0.012)

    def test_loses_an_ancilla_that_decays_before_it_is_read(self):
        samples = sample(self.first_change([], 170, 0.0, 100_000), 10_000)
        assert not samples.fock.any()
        assert (samples.levels == 0).mean() == pytest.approx(math.exp(-52 / 170), abs=0.015)


@pytest.mark.parametrize("gates", [True, False])
def test_shots_depend_on_their_number_and_the_seed_alone(edge, gates):
    played = with_lifetimes(edge if gates else edge.model_copy(update={"gates": ()}), 0.2)
    whole = sample(played, 90, seed=7, threads=1)
    assert (sample(played, 90, seed=7, threads=3).levels == whole.levels).all()
    assert (sample(played, range(31, 50), seed=7).levels == whole.levels[31:50]).all()
    assert (sample(played, 90, seed=8).levels != whole.levels).any()


def test_small_batches_change_no_shot(edge, monkeypatch):
    played = with_lifetimes(edge, 0.2)
    whole = sample(played, 200, seed=7, threads=1)
    monkeypatch.setattr(cores, "_BATCH_BYTES", 6000)  # Four shots.
    batched = sample(played, 200, seed=7, threads=2)
    assert (batched.levels == whole.levels).all()
    assert batched.jumps == pytest.approx(whole.jumps)


def chain_of_swaps(count, rounds):
    """Qutrits in a line, with layers of swaps that are recorded as general gates."""
    device, frames = cells(count), [[0.0] * 3] * 2
    swap = np.eye(9).reshape(3, 3, 9).swapaxes(0, 1).ravel().tolist()
    pulses, gates, matrix = [], [], {"real": swap, "imag": [0.0] * 81}
    for layer in range(rounds):
        for n in range(layer % 2, count - 1, 2):
            pulses.append(pulse(f"b{n}", 100 * layer, 2.5, 100))
            times = {"start_ns": 100 * layer, "stop_ns": 100 * layer + 100}
            sizes = {"modes": (f"c{n}", f"c{n + 1}"), "levels_in": (3, 3), "frames": frames}
            gates.append(GateRecord(label="swap", kind="unitary", **times, **sizes, **matrix))
    return schedule(device, pulses, gates=gates, variables=qudits(*device.modes))


def test_a_long_shallow_circuit_needs_only_its_width():
    assert not sample(chain_of_swaps(60, 3), 5).levels.any()


@pytest.mark.parametrize("gates", [True, False])
def test_a_wide_circuit_is_refused_with_its_memory_and_a_remedy(gates):
    played = chain_of_swaps(40, 80)
    with pytest.raises(TooLargeError, match=r"40 qudits needs \S+ bytes of memory.*verify"):
        sample(played if gates else played.model_copy(update={"gates": ()}), 1)


@pytest.mark.parametrize("shots", [0, range(0, 10, 2), range(-1, 3)])
def test_bad_shots_are_named(edge, shots):
    with pytest.raises(InputError, match="shots is"):
        sample(edge, shots)
