"""The active reset: its pulses, what they leave, and its export."""

import exports
import numpy as np
import pytest
import qutip

from fockstack.common.errors import InputError
from fockstack.devices.model import Device
from fockstack.export.reset import with_active_reset
from fockstack.pulses.schedule import Acquire, Variable
from fockstack.simulation.reset import simulate_reset

pytestmark = pytest.mark.filterwarnings(*exports.EXPECTED, "ignore:.*(pump's phase|placeholder)")


def device(error=0.01, t1_us=100, sideband=True, dump_us=None):
    """A buffer `b` on a transmon, and a store `s` behind a coupler."""
    ancilla = {
        "frequency_ghz": 4.6,
        "anharmonicity_mhz": -200,
        "t1_us": t1_us,
        "full_scale_mhz": 30,
    }
    data = {
        "version": 1,
        "name": "test",
        "modes": {
            "b": {"frequency_ghz": 5.7, "t1_us": dump_us or 1000, "full_scale_mhz": 20},
            "s": {"frequency_ghz": 6.0, "t1_us": 2000},
        },
        "ancillas": {"q": ancilla | {"readout": {"error": error}}},
        "dispersive": [{"ancilla": "q", "mode": "b", "chi_khz": -200}],
        "couplers": {"bs": {"modes": ["b", "s"], "full_scale_mhz": 1.0}},
        "timing": {"step_ns": 4},
    }
    line = {"ancilla": "q", "mode": "b", "full_scale_mhz": 1.2, "stark_mhz": -20}
    return Device.from_data(data | {"sidebands": {"qb": line} if sideband else {}}, "test")


def shot(channel="b", levels=3, **options):
    last = Acquire(acquire="q", start_ns=16, duration_ns=1024)
    one = exports.pulses((channel, 0, 16, [0.5]), device=device(**options), readout=(last,))
    return one.model_copy(
        update={"variables": (Variable(name="a", mode="b", values=tuple(range(levels))),)}
    )


def test_without_errors_the_reset_empties_a_store_its_buffer_and_the_ancilla():
    found = simulate_reset(shot("bs", levels=2, error=0.0, t1_us=1e7))
    assert set(found.active) == {"b", "s", "q"} and max(found.active.values()) < 2e-3
    assert found.passive["s"] < 1e-9 < found.active_us < 200


def test_a_wait_leaves_what_five_lifetimes_do_and_the_reset_is_limited_by_misreads():
    found, survives = simulate_reset(shot()), np.exp(-5)
    assert found.passive["b"] == pytest.approx((survives + 1 - (1 - survives) ** 2) / 3, rel=1e-6)
    assert found.passive_us == pytest.approx(5001, abs=1) and found.active_us < 60
    assert 0.005 < found.active["q"] < 0.04 and 0.002 < found.active["b"] < 0.04
    assert simulate_reset(shot(error=0.05)).active["b"] > 2 * found.active["b"]


def test_the_ancillas_residue_agrees_with_a_chain_of_ideal_flips_and_decays():
    one, error = shot("q", sideband=False, error=0.03), 0.03
    steps = with_active_reset(one).schedule
    decay = qutip.liouvillian(0 * qutip.num(3), [qutip.destroy(3) / np.sqrt(100e3)])
    rows, now = {0: np.ones(3) / 3}, 0
    for step in steps.readout[1:]:
        time = (step.start_ns + steps.stop_ns(step)) / 2
        wait = (
            (decay * (time - (now or with_active_reset(one).start_ns))).expm().full()[::4, ::4].real
        )
        rows, now = {result: wait @ p for result, p in rows.items()}, time
        if isinstance(step, Acquire):
            ones = np.array([error, 1 - error, 1 - error])
            rows = {0: sum(rows.values()) * (1 - ones), 1: sum(rows.values()) * ones}
        else:
            order = [1, 0, 2] if step.when else [0, 2, 1]
            rows = {r: p[order] if r or not step.when else p for r, p in rows.items()}
    left = sum(rows.values())[1:].sum() * np.exp(-1 / 100)
    assert simulate_reset(one).active["q"] == pytest.approx(left, rel=0.02)


def test_a_mode_with_no_way_out_keeps_its_wait_and_a_lossy_neighbour_is_one():
    stuck = simulate_reset(shot("bs", sideband=False))
    assert stuck.active_us > stuck.passive_us and stuck.active["s"] < stuck.passive["s"]
    drained = simulate_reset(shot("bs", sideband=False, dump_us=2))
    assert drained.active_us < 60 and max(drained.active[name] for name in "bs") < 0.01


@pytest.mark.parametrize("system", exports.TARGETS)
def test_a_reset_exports_and_plays_its_branches(system, tmp_path):
    results = {f"reset{n}": n % 3 % 2 for n in range(12)}
    options = {"active_reset": True, "reset_us": None, "check": True}
    played = exports.play(shot("bs", levels=2), system, tmp_path, results, **options)
    assert played.error() < 1e-3 and played.export.period_ns < 60e3
    assert sum(bool(getattr(step, "when", None)) for step in played.schedule.readout) == 12


def test_the_command_says_what_the_reset_leaves(cli, tmp_path):
    shot(levels=2).save(tmp_path / "s.json")
    command = "export", tmp_path / "s.json", "--to", "qua", "-o", tmp_path / "out", "--no-check"
    found = cli(*command, "--active-reset", "--json").json
    assert found["reset"]["active_us"] == pytest.approx(found["period_ns"] / 1e3, abs=1)
    assert "waiting instead" in cli(*command, "--active-reset").out
    assert "no active reset" in cli(*command, "--reset-photons", 2).err
    with pytest.raises(InputError, match="photons to reset"):
        simulate_reset(shot(), reset_photons=0)
