"""Sidebands, the f level, readings and conditions in the fast engine and the sampler."""

import math

import networkx as nx
import numpy as np
import pytest
from handmade import amplitude_mhz, cells, pulse
from reference import replay, total_variation
from sidebands import flip, one_ancilla, only_if, random_readings, reading, sequence
from simulated import SHORT_LIVED, qudits, with_lifetimes

from fockstack import compile_problem, sample, simulate
from fockstack.common.errors import FockstackWarning, InputError
from fockstack.devices.values import replace_values
from fockstack.simulation.fast import branches, channels
from fockstack.simulation.model.options import ModelOptions
from fockstack.simulation.sampler.blocks import gate_blocks

pytestmark = pytest.mark.filterwarnings("ignore:the cutoff of")
ENGINES = pytest.mark.parametrize("engine", ["fast", "sampler"])
LONG_LIVED = {"t1_us": 1e9, "t2_us": None, "t1_f_us": None, "t2_gf_us": None}
SHOTS = 10_000


def run(played, engine, **options):
    """The result, and how far a probability in it may be from the true one."""
    found = simulate(played, engine=engine, shots=SHOTS if engine == "sampler" else None, **options)
    return found, 4 * (found.standard_error or 0) + 3e-4


def assert_agree(found, expected, tolerance):
    for table in ("probabilities", "results"):
        ours, theirs = getattr(found, table), expected[table]
        assert max(abs(ours.get(k, 0) - theirs.get(k, 0)) for k in {*ours, *theirs}) < tolerance
    assert found.kept == pytest.approx(expected["kept"], abs=tolerance)


def to_f(start_ns, anharmonicity_mhz=-110):
    """Two π pulses, from g to f."""
    return [flip(start_ns), flip(start_ns + 100, 1 / math.sqrt(2), detuning_mhz=anharmonicity_mhz)]


@pytest.mark.parametrize(
    ("seed", "modes", "noise", "levels"),
    [
        (0, 1, True, 3),
        (1, 1, False, 4),
        (2, 2, False, 3),
        pytest.param(3, 1, True, 4, marks=pytest.mark.slow),
        pytest.param(4, 2, True, 3, marks=pytest.mark.slow),
    ],
)
def test_random_schedules_agree_with_the_independent_replay(seed, modes, noise, levels):
    played = random_readings(seed, modes, displace=seed == 1)
    expected = replay(played, noise=noise, cutoff=4, ancilla_levels=levels)
    for engine in ("fast", "sampler", "qutip")[: 2 + (seed == 0)]:
        options = {"noise": noise, "cutoff": 4, "ancilla_levels": levels, "seed": seed}
        found, tolerance = run(played, engine, **options)
        assert_agree(found, expected, tolerance)


def test_trajectories_take_over_with_readings_too(monkeypatch):
    played = random_readings(5, modes=2)
    exact = simulate(played)
    monkeypatch.setattr(channels, "MOST_STATES", 2)
    found = simulate(played)
    assert (exact.method, found.method) == ("density matrix", "trajectories")
    assert_agree(found, exact.to_data(), 4 * found.standard_error)
    assert total_variation(found.unselected_probabilities, exact.unselected_probabilities) < 0.03


@ENGINES
def test_a_sideband_is_resonant_at_its_stark_shift(engine):
    def photon(detuning_mhz):
        body = [*to_f(0), pulse("s0", 200, 2.0, 125, detuning_mhz)]
        played = sequence(one_ancilla(), body, variables=qudits("c0"))
        return run(played, engine, noise=False)[0].probabilities["1"]

    shift_mhz = -9 * (2 / 4) ** 2
    assert photon(shift_mhz) == pytest.approx(1, abs=0.01)
    rabi_mhz = math.hypot(4, shift_mhz)
    expected = (4 / rabi_mhz * math.sin(math.pi * rabi_mhz * 0.125)) ** 2
    assert photon(0) == pytest.approx(expected, abs=0.02)


@pytest.mark.parametrize("read_in_body", [False, True])
def test_f_decays_at_its_own_rate(read_in_body):
    device = one_ancilla(ancilla={"t1_us": 900, "t1_f_us": 200, "t2_us": None, "t2_gf_us": None})
    body = [*to_f(0), *[reading("m", 100_200, states=3)] * read_in_body]
    found = simulate(sequence(device, body, wait_ns=100_000 * (not read_in_body)))
    assert found.ancilla_populations["q0"][2] == pytest.approx(math.exp(-0.51), abs=0.01)


@pytest.mark.parametrize("section", ["body", "readout"])
@pytest.mark.parametrize(
    ("pulses", "states", "expected"),
    [(0, 2, [0.98, 0.02]), (1, 2, [0.1, 0.9]), (1, 3, [0.1, 0.88, 0.02]), (2, 3, [0, 0.2, 0.8])],
)
def test_each_level_is_misread_in_its_own_way(section, pulses, states, expected):
    errors = {"error_g": 0.02, "error_e": 0.1, "error_f": 0.2}
    device = one_ancilla(ancilla=LONG_LIVED | {"anharmonicity_mhz": -2000}, readout=errors)
    read, parts = reading("m", 200, states=states), [to_f(0, -2000)[:pulses], []]
    parts[section == "readout"].append(read)
    found = simulate(sequence(device, *parts), shots=SHOTS)
    assert found.counted == ("m",)
    shares = [found.counts.get(str(result), 0) / SHOTS for result in range(states)]
    assert shares == pytest.approx(expected, abs=0.015)
    if section == "body":
        exact = [found.results.get(str(result), 0) for result in range(states)]
        assert exact == pytest.approx(expected, abs=1e-4)
    clean = simulate(sequence(device, *parts), noise=False, shots=200)
    assert clean.counts[str(pulses)] >= 197


@pytest.mark.parametrize("section", ["body", "readout"])
def test_a_reset_fails_as_often_as_its_reading_errs(section):
    device = one_ancilla(ancilla=LONG_LIVED, readout={"error_g": 0.0, "error_e": 0.2})
    items = [
        flip(0, 0.5),
        reading("m", 100),
        only_if(flip(200), m=1),
        reading("check", 300, keep=0),
    ]
    played = sequence(device, items) if section == "body" else sequence(device, [], items)
    samples = sample(played, SHOTS)
    assert samples.kept.mean() == pytest.approx(1 - 0.5 * 0.2 * 0.8, abs=0.01)
    found = simulate(played, shots=SHOTS)
    assert found.discarded == (~samples.kept).sum() == SHOTS - sum(found.counts.values())
    assert sum(found.unselected_counts.values()) == SHOTS
    if section == "body":
        assert found.results["0,1"] == pytest.approx(0.08, abs=0.002)
        assert found.ancilla_populations["q0"][1] == pytest.approx(0.02 / 0.92, abs=0.002)


def two_cells_with_feed_forward():
    """A result on one cell steers the other, before and after a coupler joins them."""
    body = [pulse("c0", 0, 3.0, 32), flip(0, 0.4), flip(0, 0.6, "q1"), reading("a", 100)]
    body += [reading("b", 100, ancilla="q1", keep=1), only_if(pulse("c1", 150, 2.0, 32), a=1)]
    body += [flip(200, 0.5), reading("c", 300), only_if(pulse("b0", 350, 2.0, 64), b=1, c=0)]
    body += [flip(420, 0.3, "q1"), reading("d", 520, ancilla="q1"), pulse("c1", 600, 1.0, 32)]
    device = replace_values(cells(2, **SHORT_LIVED), {"ancillas.*.readout.error": 0.0})
    return sequence(device, body, variables=qudits("c0", "c1", d=2))


@ENGINES
def test_results_steer_other_cells(engine):
    played = two_cells_with_feed_forward()
    found, tolerance = run(played, engine, noise=False, cutoff=4)
    assert_agree(found, replay(played, cutoff=4), tolerance)


def test_merging_rare_histories_changes_no_probability(monkeypatch):
    played = two_cells_with_feed_forward()
    apart = simulate(played, cutoff=3)
    monkeypatch.setattr(branches, "_SPARE_SPANS", 0)
    monkeypatch.setattr(branches, "_LIKELY_ROWS", 2)
    merged = simulate(played, cutoff=3)
    assert (len(apart.results), apart.unlisted_results, len(merged.results)) == (16, None, 2)
    assert merged.unlisted_results == pytest.approx(1 - sum(merged.results.values()))
    assert merged.results == pytest.approx({k: apart.results[k] for k in merged.results}, abs=1e-4)
    assert merged.kept == pytest.approx(apart.kept, abs=1e-4)
    assert merged.probabilities == pytest.approx(apart.probabilities, abs=1e-4)
    assert merged.unselected_probabilities == pytest.approx(
        apart.unselected_probabilities, abs=1e-4
    )


def with_checks(played, keep):
    """A gap after the entangler, in which each ancilla is read, and reset if it is excited."""
    last = max(gate.stop_ns for gate in played.gates if len(gate.modes) == 2)

    def later(item, *keys):
        gap = 400 * (item.start_ns >= last)
        return item.model_copy(update={key: getattr(item, key) + gap for key in keys})

    body, waveforms = [later(item, "start_ns") for item in played.body], dict(played.waveforms)
    for name in played.device.ancillas:
        play, waveform = only_if(flip(last + 200, 1, name, 40), **{f"check {name}": 1})
        body += [reading(f"check {name}", last, ancilla=name, keep=keep), play]
        waveforms[play.waveform] = waveform
    data = played.to_data() | {
        "body": body,
        "waveforms": waveforms,
        "body_ns": played.body_ns + 400,
    }
    data["gates"] = [later(gate, "start_ns", "stop_ns") for gate in played.gates]
    data["readout"] = [later(item, "start_ns") for item in played.readout]
    return type(played)(**data)


@pytest.mark.parametrize(("keep", "initial"), [(0, "vacuum"), (None, "thermal")])
def test_checks_between_gates_are_sampled_gate_by_gate(keep, initial):
    played = with_lifetimes(
        compile_problem(nx.path_graph(2), 2, mixer_gates="snap", checks="none").schedule, 0.1
    )
    warm = {"ancillas.*.thermal_population": 0.1, "ancillas.*.readout.error": 0.05}
    played = played.model_copy(update={"device": replace_values(played.device, warm)})
    played = with_checks(played, keep)
    assert gate_blocks(played, ModelOptions().system(played, 6))
    exact = simulate(played, cutoff=6, initial=initial)
    found, tolerance = run(played, "sampler", cutoff=6, initial=initial)
    assert found.projections_per_shot > 0.05
    assert_agree(found, exact.to_data(), tolerance)
    part = sample(played, range(20, 50), cutoff=6, initial=initial)
    assert (part.results == sample(played, 50, cutoff=6, initial=initial).results[20:]).all()


@pytest.mark.parametrize("engine", ["fast", "sampler", "qutip"])
def test_a_thermal_start_is_geometric_and_can_be_heralded_away(engine):
    device = one_ancilla(ancilla={"thermal_population": 0.25}, mode={"thermal_population": 0.1})
    played = sequence(device, [reading("m", 0, keep=0)], variables=qudits("c0"))
    found, tolerance = run(played, engine, noise=False, initial="thermal")
    assert found.kept == pytest.approx(1 / (1 + 0.2 + 0.2**2), abs=tolerance)
    expected = (0.1 / 1.1) ** np.arange(3) / 1.1
    assert list(found.probabilities.values()) == pytest.approx(expected, abs=tolerance)
    assert run(played, engine, noise=False)[0].kept == 1


@pytest.mark.parametrize("variable", [None, 0])
def test_a_parity_measurement_gives_the_ancillas_result(variable):
    device, half = cells(chi_khz=-50), amplitude_mhz(math.pi / 4, 32)
    body = [
        pulse("c0", 0, amplitude_mhz(0.7, 32), 32),
        pulse("q0", 32, half, 32),
        pulse("q0", 10_032, half, 32),
    ]
    variables = qudits("c0", d=2) if variable == 0 else ()
    played = sequence(device, body, [reading(None, 10_064, variable=variable)], variables=variables)
    found, even = simulate(played, noise=False, shots=SHOTS), (1 + math.exp(-2 * 0.7**2)) / 2
    assert found.ancilla_populations["q0"][1] == pytest.approx(even, abs=0.005)
    assert found.counts["1"] / SHOTS == pytest.approx(even, abs=0.02)
    assert found.counts == found.readout_counts


@ENGINES
def test_a_keep_that_no_shot_passes_is_reported(engine):
    played = sequence(one_ancilla(), [reading("m", 0, keep=1)], variables=qudits("c0"))
    with pytest.warns(FockstackWarning, match="no shot passes every keep"):
        found = simulate(played, noise=False, engine=engine, shots=10)
    assert (found.kept, found.probabilities, found.counts) == (0, None, {})
    assert found.unselected_probabilities["0"] == 1


@ENGINES
def test_the_cutoff_grows_on_a_path_that_reads_1(engine):
    body = [flip(0), reading("m", 100), only_if(pulse("c0", 200, amplitude_mhz(3, 32), 32), m=1)]
    played = sequence(one_ancilla(), body, variables=qudits("c0"))
    assert simulate(played, noise=False, engine=engine).cutoff > 20


def test_a_displacement_in_the_readout_section_is_warned_of():
    played = sequence(one_ancilla(), [flip(0)], [pulse("c0", 100, 1.0), reading("m", 200)])
    with pytest.warns(FockstackWarning, match="put the displacement in the body"):
        sample(played, 5)


@pytest.mark.parametrize(
    ("options", "message"),
    [({"initial": "termal"}, "did you mean thermal"), ({"ancilla_levels": 2}, "from 3 to 8")],
)
def test_bad_options_are_named(options, message):
    with pytest.raises(InputError, match=message):
        simulate(random_readings(0), **options)


def test_an_ancilla_that_is_only_read_out_warms_up_during_the_body():
    device = one_ancilla(ancilla={"thermal_population": 0.25})
    found = simulate(sequence(device, [], [reading("m", 100_000)], wait_ns=100_000), shots=SHOTS)
    ground = 1 / (1 + 0.2 + 0.2**2)
    assert found.ancilla_populations["q0"][0] == pytest.approx(ground, abs=1e-4)
    assert found.counts["0"] / SHOTS == pytest.approx(ground, abs=0.015)
