"""The QuTiP engine with sidebands, f's own values and readings, against plain QuTiP."""

import json

import numpy as np
import pytest
import reference
from handmade import amplitude_mhz, cells, pulse, schedule

from fockstack import Schedule, load_device, simulate
from fockstack.devices.model import Device
from fockstack.pulses.schedule import Acquire, Variable
from fockstack.simulation.reference.engine import outcomes
from fockstack.simulation.reference.evolution import Evolution
from fockstack.simulation.reference.timeline import drives_of

MODE = {"frequency_ghz": 6, "t1_us": 6, "t2_us": 5, "kerr_khz": -90, "full_scale_mhz": 50}
ANCILLA = {"frequency_ghz": 4.6, "anharmonicity_mhz": -60, "full_scale_mhz": 50, "t1_us": 2}
ANCILLA |= {"t2_us": 1.5, "t1_f_us": 0.7, "t2_gf_us": 0.9, "thermal_population": 0.05}


def shared_ancilla(modes, **readout):
    names = [f"c{n}" for n in range(modes)]
    return Device(
        version=1,
        name="shared",
        modes=dict.fromkeys(names, MODE),
        ancillas={"q": {**ANCILLA, "readout": {"error": 0.0, **readout}}},
        dispersive=[
            {"ancilla": "q", "mode": mode, "chi_khz": -900 - 300 * n, "chi_f_khz": -1500}
            for n, mode in enumerate(names)
        ],
        sidebands={
            f"s{n}": {"ancilla": "q", "mode": mode, "full_scale_mhz": 6, "stark_mhz": -9}
            for n, mode in enumerate(names)
        },
    )


def random_schedule(seed, modes):
    """Overlapping plays on every channel, two readings, and plays that depend on them."""
    rng, device = np.random.default_rng(seed), shared_ancilla(modes)
    sidebands = list(device.sidebands)
    channels = ["c0", "q", "q", *sidebands, "s0", "q", sidebands[-1], "q", "s0"]
    pulses = []
    for index, channel in enumerate(channels):
        size = {"c": 3, "q": 9, "s": 5}[channel[0]]
        samples = size * rng.uniform(0.5, 1, 2) * np.exp(1j * rng.uniform(0, 2, 2))
        start = 25 * index + int(rng.integers(10)) + 30 * (index >= len(channels) - 3)
        detuning = rng.uniform(-4, 4) - 60 * (index == 2)
        pulses.append(pulse(channel, start, np.repeat(samples, 2), 7, detuning, rng.uniform(0, 6)))
    for index, when in ((-3, {"a": 2}), (-2, {"a": 0})):
        pulses[index] = pulses[index][0].model_copy(update={"when": when}), pulses[index][1]
    first = Acquire(
        acquire="q", name="a", start_ns=25 * len(channels) - 60, duration_ns=10, states=3
    )
    last = Acquire(acquire="q", name="b", start_ns=25 * len(channels), duration_ns=40, keep=0)
    variables = [Variable(name=mode, mode=mode, values=[0, 1, 2]) for mode in device.modes]
    return schedule(device, pulses, last.start_ns + 70, [last, first], variables=variables)


@pytest.mark.parametrize(
    ("seed", "modes", "ancilla_levels", "noise"),
    [(0, 1, 3, True), (1, 1, 4, False), (2, 2, 4, False), (3, 1, 4, True), (4, 2, 3, True)],
)
def test_random_schedules_agree_with_the_replay(seed, modes, ancilla_levels, noise):
    played, cutoff = random_schedule(seed, modes), 5 if modes == 1 else 3
    wanted = reference.replay(played, noise=noise, cutoff=cutoff, ancilla_levels=ancilla_levels)
    levels = dict.fromkeys(played.device.modes, cutoff) | {"q": ancilla_levels}
    found = outcomes(played, levels, noise)
    results = {",".join(map(str, row)): states.sum() for row, states in found.items()}
    assert results == pytest.approx(dict(wanted["results"]), abs=1e-5)
    assert min(results.values()) > 1e-4 and len(results) >= 5
    kept = sum(states for row, states in found.items() if row[0] == 0).sum(axis=-1)
    inside = kept[(slice(3),) * modes].ravel() / kept.sum()
    assert inside == pytest.approx(list(wanted["probabilities"].values()), abs=1e-5)


def test_a_misread_fires_a_reset_that_was_not_needed():
    device = cells(ancilla={"t1_us": 1e9, "readout": {"error_g": 0.02, "error_e": 0.1}})
    flip, waveform = pulse("q0", 300, amplitude_mhz(np.pi / 2, 100), 100)
    plays = [pulse("q0", 0, amplitude_mhz(np.pi / 6, 100), 100)]
    played = schedule(device, [*plays, (flip, waveform)])
    reading = Acquire(acquire="q0", name="m", start_ns=100, duration_ns=100)
    body = played.body[0], reading, flip.model_copy(update={"when": {"m": 1}})
    found = outcomes(played.model_copy(update={"body": body}), {"q0": 2}, noise=True)
    assert found[0,] == pytest.approx([0.75 * 0.98, 0.25 * 0.1], abs=1e-7)
    assert found[1,] == pytest.approx([0.25 * 0.9, 0.75 * 0.02], abs=1e-7)


@pytest.mark.parametrize("noise", [False, True])
def test_a_displaced_thermal_start_has_its_closed_form(noise):
    device = cells(mode={"thermal_population": 0.2}, ancilla={"thermal_population": 0.1}, chi_khz=0)
    played = schedule(device, [pulse("c0", 0, amplitude_mhz(0.7, 16))])
    (found,) = outcomes(played, {"c0": 14, "q0": 2}, noise, thermal=True).values()
    assert found[0].sum() == pytest.approx(np.exp(-0.49 / 1.2) / 1.2, abs=1e-5)
    assert found[:, 1].sum() == pytest.approx(1 / 12, abs=1e-5)


@pytest.mark.parametrize("noise", [False, True])
def test_the_heisenberg_picture_gives_the_same_expectation(noise):
    played, rng = random_schedule(5, 1), np.random.default_rng(0)
    drives = drives_of(played, played.plays)
    run = Evolution(played.device, {"c0": 4, "q": 3}, drives, 200, noise, offsets={"q": 0.01})
    state, weights = rng.normal(size=(2, *run.shape.values(), 1))
    forwards = np.sum(weights * run.apply(state))
    assert np.sum(run.pull_back(weights) * state) == pytest.approx(forwards, abs=1e-4)


@pytest.mark.parametrize(("echo", "time_us"), [(False, 20), (True, 65)])
def test_ramsey_and_echo_give_back_the_files_times(echo, time_us):
    times = {"t1_us": 80, "t2_us": 20, "t2_echo_us": 65, "readout": {"error": 0.0}}
    device, wait_ns = cells(ancilla={**times, "anharmonicity_mhz": -900}), 1e3 * time_us
    half = amplitude_mhz(np.pi / 4, 16)
    plays = [pulse("q0", 0, half), pulse("q0", wait_ns, -half)]
    plays += [pulse("q0", wait_ns / 2, 2j * half)] * echo
    reading = Acquire(acquire="q0", name="m", start_ns=wait_ns + 16, duration_ns=2)
    found = simulate(schedule(device, plays, wait_ns + 18, [reading]), engine="qutip").results
    assert found["0"] - found["1"] == pytest.approx(1 / np.e, abs=2e-3)


def test_the_saved_sample_with_readings_opens_whole_and_prepares_a_photon(tmp_path):
    path = reference.ROOT / "tests/formats/schedule-1-readings.json"
    saved = Schedule.load(path)
    saved.save(tmp_path / "again.json")
    assert json.loads((tmp_path / "again.json").read_text()) == json.loads(path.read_text())
    assert saved.device == load_device(path.with_name("device-1-sidebands.toml"))
    found, wanted = simulate(saved, noise=False, engine="qutip"), reference.replay(saved, cutoff=4)
    assert found.probabilities == pytest.approx(wanted["probabilities"], abs=1e-5)
    assert found.kept == pytest.approx(wanted["kept"], abs=1e-5) and found.probabilities["1"] > 0.97
