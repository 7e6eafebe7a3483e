"""The QuTiP model against closed forms and against `mesolve` on the whole space."""

import itertools

import numpy as np
import pytest
import qutip as qt
from handmade import amplitude_mhz, cells, pulse, schedule
from scipy.stats import poisson

from fockstack.common.errors import InputError, TooLargeError
from fockstack.simulation.reference.engine import populations

LOSSY = {
    "mode": {"t1_us": 3, "t2_us": 2, "thermal_population": 0.05, "kerr_khz": -300},
    "ancilla": {"t1_us": 2, "t2_us": 1, "thermal_population": 0.1, "anharmonicity_mhz": -60},
}


def plain_qutip(played, levels, noise):
    """The conventions written out once more, on the whole space and with no shortcut."""
    device, dims, two_pi = played.device, list(levels.values()), 2e-3 * np.pi
    a = {e: qt.expand_operator(qt.destroy(levels[e]), dims, i) for i, e in enumerate(levels)}
    n = {e: op.dag() * op for e, op in a.items()}
    static, jumps = 0, []
    for name in levels:
        e = device.element(name)
        curve = e.kerr_khz / 1e3 if name in device.modes else e.anharmonicity_mhz
        static += curve / 2 * n[name] * (n[name] - 1)
        t1, t2, hot = 1e3 * e.t1_us, 1e3 * e.t2_us, e.thermal_population
        jumps += [np.sqrt((1 + hot) / t1) * a[name], np.sqrt(hot / t1) * a[name].dag()]
        jumps.append(np.sqrt(2 / t2 - 1 / t1) * n[name])
    for link in device.dispersive:
        if link.ancilla in levels:
            m = n[link.mode]
            static += (link.chi_khz * m + link.chi2_khz / 2 * m * (m - 1)) * n[link.ancilla] / 1e3
    for cross in device.cross_kerr:
        static += cross.rate_khz / 1e3 * n[cross.modes[0]] * n[cross.modes[1]]
    state = qt.basis(dims, [0] * len(dims))
    waves = [played.waveforms[play.waveform] for play in played.body]
    edges = {0, played.body_ns}
    for play, wave in zip(played.body, waves, strict=True):
        edges.update(play.start_ns + wave.step_ns * np.arange(len(wave.i) + 1))
    for start, stop in itertools.pairwise(sorted(edges)):
        terms = [two_pi * static]
        for play, wave in zip(played.body, waves, strict=True):
            if play.start_ns <= start < play.start_ns + wave.duration_ns:
                first, *second = device.driven_by(play.channel)
                up = a[first].dag() * (a[second[0]] if second else 1)
                held = two_pi * wave.samples[int((start - play.start_ns) // wave.step_ns)]
                turn = qt.coefficient(
                    lambda t, w, phase: np.exp(1j * (phase - w * t)),
                    args={"w": two_pi * play.detuning_mhz, "phase": play.phase_rad},
                )
                terms += [[held * up, turn], [(held * up).dag(), turn.conj()]]
        options = {"atol": 1e-10, "rtol": 1e-8, "nsteps": 10**7}
        result = qt.mesolve(terms, state, [start, stop], jumps * noise, options=options)
        state = result.final_state
    return (state.diag().real if noise else abs(state.full()) ** 2).reshape(dims)


def random_pulses(rng, channels, count):
    """Overlapping plays with their own steps, detunings and phases, and gaps between some."""
    pulses = []
    for index in range(count):
        channel, steps = channels[index % len(channels)], rng.integers(1, 4)
        samples = {"c": 1.2, "q": 5, "b": 1.5}[channel[0]] * (rng.normal(size=(steps, 2)) @ [1, 1j])
        start, step = 22 * index + int(rng.integers(12)), int(rng.choice([7, 16]))
        pulses.append(pulse(channel, start, samples, step, *rng.uniform(-4, 4, 2)))
    return pulses


@pytest.mark.parametrize("noise", [False, True])
@pytest.mark.parametrize(
    ("levels", "channels", "cross_kerr_khz"),
    [
        ({"c0": 5, "q0": 3}, ["c0", "q0", "q0"], None),
        ({"q1": 2, "c0": 3, "c1": 3, "q0": 3}, ["c0", "q1", "b0", "q0", "c1"], None),
        ({"c0": 3, "c1": 3, "q0": 2}, ["c0", "b0", "q0", "c1"], -900),
        ({"c0": 3, "c1": 2, "c2": 3, "q2": 2}, ["c0", "b0", "b1", "q2", "c2"], None),
    ],
)
def test_random_pulses_agree_with_mesolve(levels, channels, cross_kerr_khz, noise):
    device = cells(sum(e[0] == "c" for e in levels), cross_kerr_khz=cross_kerr_khz, **LOSSY)
    pulses = random_pulses(np.random.default_rng(len(channels)), channels, 10)
    played = schedule(device, pulses, body_ns=330)
    expected = plain_qutip(played, levels, noise)
    assert populations(played, levels, noise) == pytest.approx(expected, abs=3e-6)


def test_a_lossy_cavity_keeps_a_poisson_distribution_through_a_long_idle():
    drive = pulse("c0", 0, amplitude_mhz(1.2, 16))
    found = populations(schedule(cells(), [drive], body_ns=3e6), {"c0": 14}, noise=True)
    assert found == pytest.approx(poisson.pmf(range(14), 1.2**2 * np.exp(-1.5)), abs=1e-5)


def test_an_idle_ends_in_the_thermal_state():
    device = cells(ancilla={"thermal_population": 0.1})
    found = populations(schedule(device, [], body_ns=1e8), {"c0": 2, "q0": 3}, noise=True)
    boltzmann = (0.1 / 1.1) ** np.arange(3)
    assert found[0] == pytest.approx(boltzmann / boltzmann.sum(), abs=1e-7)


@pytest.mark.parametrize("noise", [False, True])
@pytest.mark.parametrize("channel", ["c0", "q0"])
def test_a_short_pulse_after_ten_milliseconds_is_not_skipped(channel, noise):
    late = pulse(channel, 1e7, amplitude_mhz(0.5, 4), step_ns=4)
    levels = {"c0": 8, "q0": 2}
    found = populations(schedule(cells(), [late], body_ns=1e7 + 20), levels, noise)
    assert found[0, 0] == pytest.approx(
        {"c0": np.exp(-0.25), "q0": np.cos(0.5) ** 2}[channel], 1e-3
    )


def test_work_beyond_the_machine_is_refused_with_its_size():
    played = schedule(cells(6), [pulse(f"b{n}", 16 * n, 1.0) for n in range(5)])
    levels = {f"{kind}{n}": size for n in range(6) for kind, size in (("c", 10), ("q", 3))}
    with pytest.raises(TooLargeError, match=r"729,000,000 basis states.*bytes of memory"):
        populations(played, levels, noise=True)


def test_work_of_hours_is_refused_with_its_time():
    long = pulse("c0", 0, [1.0] * 50, step_ns=1e5)
    with pytest.raises(TooLargeError, match=r"would take about [\d,]+ minutes"):
        populations(schedule(cells(), [long]), {"c0": 60, "q0": 3}, noise=True)


def test_a_driven_element_cannot_be_left_out():
    with pytest.raises(InputError, match="q0 is driven"):
        populations(schedule(cells(), [pulse("q0", 0, 1.0)]), {"c0": 3}, noise=False)
