"""Both engines in the displaced frame, beside the plain frame at amplitudes that it can hold."""

import numpy as np
import pytest
import qutip as qt
from conditional import gate_schedule
from handmade import amplitude_mhz, cells, pulse, schedule
from simulated import qudits

from fockstack.devices.loading import load_device
from fockstack.devices.values import replace_values
from fockstack.pulses import excursion
from fockstack.simulation.fast import engine as fast
from fockstack.simulation.reference import engine as qutip_engine
from fockstack.simulation.reference.evolution import Evolution
from fockstack.simulation.reference.timeline import drives_of
from fockstack.simulation.sampler.sample import sample
from fockstack.simulation.simulate import simulate
from fockstack.verification.budget import ErrorTally

KEPT = {"c0": 4, "q0": 2}
LOSSY = {"t1_us": 8, "kerr_khz": -20, "thermal_population": 0.1}


def out_and_back(detuning_mhz=0.0, **mode):
    """Interference between two trips to |α| ≈ 2, with the ancilla in a superposition."""
    device = cells(mode=LOSSY | mode, ancilla={"t1_us": 3, "t2_us": 3}, chi_khz=-400)
    trip = np.array([10, 10, 0, 0, 1j, -9, -10])
    plays = [
        pulse("q0", 0, [1.25, 1.25], 50),
        pulse("c0", 100, trip, detuning_mhz=detuning_mhz, phase_rad=0.4),
        pulse("c0", 220, -trip, detuning_mhz=detuning_mhz),
        pulse("q0", 340, [1.25, 1.25], 50, phase_rad=1),
    ]
    return schedule(device, plays, variables=qudits("c0", d=4))


@pytest.fixture
def plain(monkeypatch):
    """QuTiP's populations with the displaced frame turned off."""

    def run(plays, noise):
        with monkeypatch.context() as patch:
            patch.setattr(excursion, "_LEAST_FAR_ALPHA", np.inf)
            return qutip_engine.populations(plays, {"c0": 24, "q0": 3}, noise)[:4, :2]

    return run


@pytest.mark.parametrize(("noise", "detuning_mhz"), [(False, 0.0), (False, -0.3), (True, 0.0)])
def test_both_engines_match_the_plain_frame(plain, noise, detuning_mhz):
    plays = out_and_back(detuning_mhz)
    wanted = plain(plays, noise)
    # Ten levels could not hold |α| = 2 in the plain frame.
    by_qutip = qutip_engine.populations(plays, {"c0": 10, "q0": 3}, noise)[:4, :2]
    found = fast.populations(plays, KEPT, noise=noise, cutoff=10)
    assert found.method == ("density matrix" if noise else "state vector")
    assert abs(by_qutip - wanted).max() < 1e-5
    assert abs(found.probabilities - wanted).max() < (4e-4 if noise else 3e-5)


def test_dephasing_of_a_displaced_mode(plain):
    plays = out_and_back(t2_us=2)
    wanted = plain(plays, True)
    assert abs(wanted - fast.populations(out_and_back(), KEPT).probabilities).max() > 0.1
    by_qutip = qutip_engine.populations(plays, {"c0": 14, "q0": 3}, True)[:4, :2]
    assert abs(by_qutip - wanted).max() < 1e-4
    found = fast.populations(plays, KEPT, cutoff=14)
    assert found.method == "trajectories"
    assert abs(found.probabilities - wanted).max() < 4 * found.standard_error
    levels = sample(plays, 20_000, cutoff=14).fock[:, 0]
    assert abs(np.bincount(levels)[:4] / 20_000 - wanted.sum(axis=1)).max() < 0.012


def test_the_budget_and_the_way_back_match_the_plain_frame(monkeypatch):
    plays = out_and_back(t2_us=2)
    drives = drives_of(plays, plays.body)

    def run(levels):
        evolution = Evolution(plays.device, {"c0": levels, "q0": 3}, drives, plays.body_ns, False)
        tally = ErrorTally(plays.device, evolution.levels)
        start = np.eye(3 * levels, 6).reshape(levels, 3, 6)
        forwards = evolution.apply(start, watch=tally)[:1, :2]
        backwards = evolution.apply(start, keep={"c0": np.arange(1), "q0": np.arange(2)})
        assert np.allclose(forwards, backwards, atol=1e-6)
        return tally.errors

    displaced = run(14)
    monkeypatch.setattr(excursion, "_LEAST_FAR_ALPHA", np.inf)
    assert displaced == pytest.approx(run(32), rel=1e-3)


@pytest.mark.parametrize("kind", ["ecd", "cnod"])
def test_nine_hundred_photons_need_fourteen_levels(kind):
    plays, _ = gate_schedule(load_device("yale-ecd"), kind, 2, variables=qudits("c0", d=4))
    found = fast.populations(plays, KEPT, noise=False)
    assert found.cutoff == 14
    assert np.allclose(
        found.probabilities[:, 1], abs(qt.coherent(20, 1).full()[:4, 0]) ** 2, atol=2e-3
    )
    noisy = qutip_engine.populations(plays, {"c0": 10, "q0": 3}, True)[:4, :2]
    assert abs(fast.populations(plays, KEPT).probabilities - noisy).max() < 1e-4
    assert noisy[:, 0].sum() == pytest.approx(plays.body_ns / 2 / 50e3, rel=0.15)


@pytest.mark.parametrize("engine", ["fast", "qutip", "sampler"])
def test_a_trip_written_as_separate_displacements(engine):
    """With the ancilla in |e⟩ the mode turns by χ·t about the origin, and misses it by α·χ·t."""
    device = replace_values(
        cells(mode={"full_scale_mhz": 300}, chi_khz=-30), {"dispersive.*.chi2_khz": 0}
    )
    push = [amplitude_mhz(30, 32)] * 2
    plays = [
        pulse("q0", 0, [amplitude_mhz(np.pi / 2, 400)], 400),
        pulse("c0", 400, push, phase_rad=1),
        pulse("c0", 560, push, phase_rad=1 + np.pi),
    ]
    trip = schedule(device, plays, variables=qudits("c0", d=4))
    found = simulate(trip, noise=False, engine=engine, shots=2000 if engine == "sampler" else None)
    wanted = abs(qt.coherent(20, 30 * 2e-6 * np.pi * 30 * 160).full()[:4, 0]) ** 2
    assert found.cutoff == 14
    assert list(found.probabilities.values()) == pytest.approx(
        wanted, abs=4 * (found.standard_error or 5e-5)
    )
