import math
from functools import cache

import numpy as np
import pytest
import qutip as qt
from handmade import amplitude_mhz, cells, pulse, schedule
from replay import Model, evolve
from sidebands import reading, sequence
from simulated import random_schedule

from fockstack import simulate
from fockstack.common.errors import InputError
from fockstack.devices.values import replace_values
from fockstack.simulation.fast import channels

pytestmark = pytest.mark.filterwarnings("ignore:the cutoff of")


@pytest.fixture(scope="module")
def heralded_cat():
    """A parity measurement of |α = 1.5⟩ that keeps the even result."""
    device = cells(chi_khz=-100, ancilla={"anharmonicity_mhz": -1e4})
    device, half = (
        replace_values(device, {"dispersive.*.chi2_khz": 0}),
        amplitude_mhz(math.pi / 4, 4),
    )
    body = [pulse("c0", 0, 1j * amplitude_mhz(1.5, 32), 32), pulse("q0", 32, half, 4)]
    return sequence(device, [*body, pulse("q0", 5032, -half, 4), reading("parity", 5036, keep=0)])


def test_post_selected_parity_makes_a_cat(heralded_cat):
    found = simulate(heralded_cat, noise=False, state_of="c0")
    plus, minus = (qt.coherent(found.cutoff, alpha) for alpha in (1.5, -1.5))
    assert found.kept == pytest.approx((1 + math.exp(-4.5)) / 2, abs=1e-3)
    assert qt.expect(found.state, (plus + minus).unit()) > 0.999
    assert found.unselected_state.purity() == pytest.approx(0.5, abs=0.01)


def test_the_wigner_function_is_drawn_in_alpha(heralded_cat):
    found = simulate(heralded_cat, noise=False, state_of="c0")
    selected, mixed = (
        found.plot_state(post_selected=flag).axes[0].images[0] for flag in (True, False)
    )
    assert selected.get_array()[60, 60] == pytest.approx(2 / math.pi, abs=0.01)
    assert selected.get_array().min() < -0.3 < -0.05 < mixed.get_array().min()
    found = simulate(schedule(cells(), [pulse("c0", 0, -amplitude_mhz(1, 16))]), state_of="c0")
    image = found.plot_state().axes[0].images[0]
    row, column = np.unravel_index(image.get_array().argmax(), (121, 121))
    alphas = np.linspace(*image.get_extent()[:2], 121)
    assert alphas[column] + 1j * alphas[row] == pytest.approx(1j, abs=0.05)


@cache
def replayed_state(noise):
    data = random_schedule(2, cross_kerr_khz=-20).to_data()
    model = Model(data["device"], dict.fromkeys(["c1", "q0", "c0", "q1"], 3))
    return evolve(data, model, noise, 0)[0].state.ptrace([0, 1, 2])


@pytest.mark.filterwarnings("ignore:the state is a mean")
@pytest.mark.parametrize(
    "method",
    [
        "state vector",
        *(
            pytest.param(name, marks=pytest.mark.slow)
            for name in ("density matrix", "trajectories")
        ),
    ],
)
def test_a_joint_state_agrees_with_the_master_equation(method, monkeypatch):
    played, noise = random_schedule(2, cross_kerr_khz=-20), method != "state vector"
    if method == "trajectories":
        monkeypatch.setattr(channels, "MOST_STATES", 2)
    found = simulate(played, noise=noise, cutoff=3, state_of=["c1", "q0", "c0"]).state
    assert found.dims == [[3, 3, 3]] * 2
    assert (found - replayed_state(noise)).norm("max") < (0.01 if method[0] == "t" else 5e-4)


@pytest.mark.parametrize(("names", "message"), [("c9", "lacks it"), (["c0", "c0"], "twice")])
def test_bad_names_are_refused(heralded_cat, names, message):
    with pytest.raises(InputError, match=message):
        simulate(heralded_cat, state_of=names)


def test_a_plot_needs_a_state(heralded_cat):
    with pytest.raises(InputError, match="no state_of"):
        simulate(heralded_cat, noise=False).plot_state()


@pytest.mark.parametrize("suffix", ["svg", "png"])
def test_the_command_prints_saves_and_draws_the_state(cli, heralded_cat, tmp_path, suffix):
    heralded_cat.save(path := tmp_path / "cat.json")
    arguments = "simulate", path, "--no-noise", "--state-of", "c0"
    assert "parity +1.0" in cli(*arguments, "--plot", tmp_path / f"cat.{suffix}").out
    assert suffix.encode() in (tmp_path / f"cat.{suffix}").read_bytes()[:200].lower()
    data = cli(*arguments, "--json").json
    state = qt.Qobj(np.array(data["state"]["real"]) + 1j * np.array(data["state"]["imag"]))
    assert state.dims == data["state"]["dims"]
    assert qt.expect(qt.num(data["cutoff"]), state) == pytest.approx(
        2.25 * math.tanh(2.25), abs=0.01
    )
    assert data["results"]["0"] == pytest.approx(data["kept"])
