"""What the programs play, beside the schedule and in QuTiP."""

import functools

import exports
import networkx as nx
import numpy as np
import pytest

from fockstack.common.errors import FockstackWarning
from fockstack.compiler.frontends.problem import compile_problem
from fockstack.devices.loading import load_device
from fockstack.devices.values import replace_values
from fockstack.export.exporting import default_wiring, device_for
from fockstack.export.wiring import Wiring
from fockstack.pulses.schedule import Acquire

pytestmark = pytest.mark.filterwarnings(*exports.EXPECTED)


@functools.cache
def compiled(nodes, k=3, **options):
    return compile_problem(
        nx.complete_graph(nodes), k, gamma=(0.8,), beta=(0.4,), **options
    ).schedule


def check_playback(played):
    """Samples, shot length and readout. QICK may move a pulse by half a cycle, and says so."""
    made, schedule = played.export, played.schedule
    assert made.shift_ns < 1.2
    assert played.error() < 1e-3
    for trace in played.traces.values():
        if trace.period_ns or made.target != "laboneq":
            assert trace.period_ns == pytest.approx(made.period_ns, abs=1e-3)
    for name in made.readouts.values():
        trace, wire = played.traces[f"readout {name}"], played.wiring.readouts[name]
        items = (*schedule.body, *schedule.readout)
        reads = [r for r in items if isinstance(r, Acquire) and r.acquire == name]
        sent = np.array([made.origin_ns + read.start_ns - wire.delay_ns for read in reads])
        flight_ns = wire.time_of_flight_ns * (made.target != "laboneq")  # Not in its simulator.
        wanted = [
            (start + flight_ns, read.duration_ns) for start, read in zip(sent, reads, strict=True)
        ]
        np.testing.assert_allclose(trace.windows, wanted, atol=16)
        size = sum(step_ns * abs(values).sum() for _, step_ns, values in trace.runs)
        tone = schedule.device.ancillas[name].readout
        assert size == pytest.approx(len(reads) * tone.amplitude * tone.duration_ns, rel=0.02)
        assert trace.runs[0][0] == pytest.approx(sent[0], abs=8)


@pytest.mark.parametrize("system", exports.ALL)
def test_a_triangle_passes_the_vendor_and_plays_as_scheduled(system, tmp_path):
    played = exports.play(compiled(3), system, tmp_path, check=True)
    check_playback(played)
    assert played.flipped().error() > 0.05


@pytest.mark.parametrize("system", exports.TARGETS)
def test_phases_survive_a_5_ms_delay(system, tmp_path):
    schedule = compiled(1, device="yale-snap", loss=1 - np.exp(-5 / 2.7))
    assert schedule.body_ns == pytest.approx(5e6, rel=0.01)
    played = exports.play(schedule, system, tmp_path, check=True, shots=1)
    check_playback(played)
    assert played.drives["q0"][-1][0][0] > 4.9e6


@pytest.mark.parametrize("system", exports.TARGETS)
def test_an_ecd_schedule_passes_the_vendor_and_plays_as_scheduled(system, tmp_path):
    schedule = compiled(1, k=2, device="yale-ecd", mixer_gates="ecd")
    assert schedule.info["gate_counts"]["ecd"] > 0
    check_playback(exports.play(schedule, system, tmp_path, check=True))


@pytest.mark.parametrize("system", exports.TARGETS)
def test_the_played_samples_give_the_same_result_in_qutip(system, tmp_path):
    played = exports.play(compiled(2, mixer_gates="snap", checks="none"), system, tmp_path)
    right, flipped = (
        exports.edge_distance(found.as_schedule(), played.schedule)
        for found in (played, played.flipped())
    )
    assert right < 0.005 < 0.2 < flipped


@pytest.mark.parametrize("system", exports.TARGETS)
def test_a_lab_wiring_is_followed(system, tmp_path):
    """Crossed mixers, cables, phases, levels, and a coupler whose first mode is the higher."""
    device = replace_values(load_device("grid:2x1"), {"modes.c0.frequency_ghz": 4.7})
    ramp = np.linspace(0.2, 1, 5) * np.exp(1j * np.arange(5))
    plays = [(name, 48, 16, ramp, 1.5, 0.7) for name in ("c0", "c1", "q0", "c0_c1")]
    read = Acquire(acquire="q0", start_ns=128, duration_ns=1024)
    schedule = exports.pulses(*plays, device=device, readout=(read,))
    target, board = exports.options_for(system, tmp_path)
    data = default_wiring(device, target, **board).to_data()
    data["channels"]["c0"] |= {"sideband": -1, "delay_ns": 13, "phase_rad": 1.0}
    data["channels"]["q0"] |= {"sideband": -1, "full_scale_mhz": 7.0}
    data["channels"]["c0_c1"] |= {"delay_ns": 42, "phase_rad": -2.0}
    data["readouts"]["q0"] |= {"delay_ns": 80, "time_of_flight_ns": 304}
    check_playback(exports.play(schedule, system, tmp_path, wiring=Wiring.from_data(data, "test")))


def test_qua_serves_an_opx1000(tmp_path):
    def wire(instrument, port, lo_ghz):
        return {"instrument": instrument, "port": port, "lo_ghz": lo_ghz}

    modules = {"mw": ("MW-FEM", 1), "lf": ("LF-FEM", 2)}
    data = {
        "version": 1,
        "target": "qua",
        "instruments": {
            n: {"type": t, "address": "con1", "slot": s} for n, (t, s) in modules.items()
        },
        "channels": {"c0": wire("mw", 2, 4.3), "c1": wire("mw", 2, 4.3), "c0_c1": wire("lf", 1, 0)}
        | {"q0": wire("mw", 4, 5.5), "q1": wire("mw", 5, 5.7)},
        "readouts": {name: wire("mw", 1, 7.4) | {"input": 1} for name in ("q0", "q1")},
    }
    wiring = Wiring.from_data(data, "test")
    check_playback(exports.play(compiled(2), "qua", tmp_path, wiring=wiring, check=True))


@pytest.mark.parametrize("system", exports.ALL)
@pytest.mark.parametrize("seed", range(2))
def test_random_overlapping_plays_add_up(system, seed, tmp_path):
    rng, plays = np.random.default_rng(seed), []
    for _ in range(12):
        step_ns, start_ns = int(rng.choice([8, 12, 20, 300])), int(rng.integers(0, 6000))
        samples = rng.uniform(-3, 3, (int(rng.integers(1, 4)), 2)) @ [1, 1j]
        plays.append(("q0", start_ns, step_ns, samples, rng.uniform(-2, 2), rng.uniform(-9, 9)))
    check_playback(exports.play(exports.pulses(*plays), system, tmp_path))


@pytest.mark.parametrize("system", ("qua", "laboneq", "qblox", "openpulse"))
def test_a_device_for_a_target_keeps_to_its_clock(system):
    odd = replace_values(load_device("grid"), {"timing.step_ns": 10, "timing.displacement_ns": 30})
    assert device_for(odd, system).timing.step_ns == (16 if system == "laboneq" else 12)
    assert device_for(load_device("grid"), system) == load_device("grid")


def test_pulses_compiled_for_qick_need_no_resampling(tmp_path):
    schedule = compiled(2, k=2, for_target="qick")
    played = exports.play(schedule, "qick-v2-slow", tmp_path)
    assert played.export.shift_ns < 1e-3
    assert played.error(slack_ns=-2.3) < 1e-3  # No leeway in time.
    with pytest.warns(FockstackWarning, match="compile with --for qick"):
        exports.export(compiled(2), "qick-v2-slow", tmp_path)
