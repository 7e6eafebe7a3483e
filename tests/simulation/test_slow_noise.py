import itertools
import math

import numpy as np
import pytest
from handmade import amplitude_mhz, cells, pulse, schedule
from simulated import qudits

from fockstack import sample, simulate
from fockstack.common.errors import FockstackWarning
from fockstack.devices.hamiltonian import MHZ, slow_noise
from fockstack.simulation.model.slow_noise import offset_nodes

TIMES = {"t1_us": 80, "t2_us": 20, "t2_echo_us": 65}


def contrast(wait_ns, echo, **options):
    device, half = cells(ancilla=TIMES | {"anharmonicity_mhz": -1e5}), amplitude_mhz(math.pi / 4, 4)
    pulses = [pulse("q0", 0, half, 4), pulse("q0", wait_ns, -half, 4)]
    pulses += [pulse("q0", wait_ns / 2, 1j * half, 8)] * echo
    played = schedule(device, pulses)
    if options.get("engine") != "sampler":
        return 2 * simulate(played, **options).ancilla_populations["q0"][0] - 1
    read = {"acquire": "q0", "start_ns": played.body_ns, "duration_ns": 4}
    samples = sample(type(played)(**played.to_data() | {"readout": [read]}), 20_000)
    return (1 - 2 * samples.readout_results.mean()) / (1 - 2 * device.ancillas["q0"].readout.error)


@pytest.mark.parametrize(("engine", "tolerance"), [("fast", 2e-3), ("sampler", 0.025)])
@pytest.mark.parametrize(("echo", "time_us"), [(False, 20), (True, 65)])
def test_ramsey_and_echo_give_back_the_files_times(engine, tolerance, echo, time_us):
    assert contrast(1e3 * time_us, echo, engine=engine) == pytest.approx(1 / math.e, abs=tolerance)


@pytest.mark.parametrize(("wait_us", "engine"), [(5, "qutip"), (40, "fast"), (300, "fast")])
def test_the_ramsey_fringe_is_gaussian_on_top_of_the_echos_decay(wait_us, engine):
    expected = math.exp(-wait_us / 65 - (1 - 20 / 65) * (wait_us / 20) ** 2)
    assert contrast(1e3 * wait_us, False, engine=engine) == pytest.approx(expected, abs=1e-3)


def test_without_noise_there_is_no_offset():
    assert contrast(20_000, False, noise=False) == pytest.approx(1, abs=1e-4)


def test_the_state_of_a_mode_dephases_after_its_last_pulse():
    played = schedule(cells(mode=TIMES), [pulse("c0", 0, amplitude_mhz(0.2, 16))], body_ns=20_008)
    field = simulate(played, state_of="c0").state.full()[1, 0]
    assert field == pytest.approx(-0.2j * math.exp(-0.04) / math.e, abs=1.5e-3)


@pytest.mark.parametrize(("count", "wait_ns", "tolerance"), [(3, 1000, 1e-3), (4, 9000, 0.02)])
def test_several_elements_have_independent_offsets(count, wait_ns, tolerance):
    device = cells(count, mode=TIMES)
    pulses = [pulse(mode, start, 0.1) for mode in device.modes for start in (0, wait_ns)]
    nodes = offset_nodes(schedule(device, pulses, variables=qudits(*device.modes)))
    weights = np.array([weight for weight, _ in nodes])
    phases = MHZ * wait_ns * np.array([list(offsets.values()) for _, offsets in nodes])
    assert len(nodes) <= 16
    variance = (slow_noise(device, "c0") * wait_ns) ** 2
    for first, second in itertools.combinations(phases.T, 2):
        for sign in (1, -1):
            mean = weights @ np.exp(1j * (first + sign * second))
            assert mean == pytest.approx(math.exp(-variance), abs=tolerance)


def test_a_shots_offsets_depend_on_its_number_alone():
    pulses = [pulse("c0", 0, 8.0), pulse("c0", 20_000, -8.0)]
    played = schedule(cells(mode=TIMES), pulses, variables=qudits("c0"))
    whole = sample(played, 60, seed=2).fock
    assert whole.any()
    assert (sample(played, range(40, 60), seed=2).fock == whole[40:]).all()


def test_too_few_sets_for_many_noisy_elements_are_warned_of():
    device = cells(8, mode=TIMES)
    pulses = [pulse(mode, start, 0.1) for mode in device.modes for start in (0, 11_000)]
    with pytest.warns(FockstackWarning, match="slow noise on 8 elements is a mean over 16 sets"):
        offset_nodes(schedule(device, pulses, variables=qudits(*device.modes)))
