"""A schedule played on another device, and its sensitivity to each value."""

import json

import numpy as np
import pytest
from handmade import amplitude_mhz, cells, pulse, schedule

from fockstack.common.errors import InputError
from fockstack.devices.loading import save_device
from fockstack.devices.values import replace_values
from fockstack.pulses.schedule import GateRecord
from fockstack.simulation.model.retarget import retarget
from fockstack.simulation.reference.engine import populations
from fockstack.verification.sensitivity import sensitivities
from fockstack.verification.verify import verify

DEVICE = cells(2)


def late_swap():
    """Two qubits rest for 10 µs, and then swap."""
    common = {"modes": ["c0", "c1"], "levels_in": [2, 2]}
    rest = {"start_ns": 0, "stop_ns": 0, "frames": [[0.0] * 2] * 2, "phases": [0.0] * 4}
    swap = {"start_ns": 9900, "stop_ns": 10_000, "frames": [[0.0, -np.pi / 2]] * 2}
    gates = [
        GateRecord(label="rest", kind="phase", **common, **rest),
        GateRecord(label="swap", kind="swap", **common, **swap),
    ]
    return schedule(DEVICE, [pulse("b0", 9900, amplitude_mhz(np.pi / 2, 100), 100)], gates=gates)


@pytest.mark.parametrize("detuning_mhz", [0, 1.5])
def test_a_frequency_is_a_detuning_and_a_full_scale_is_a_gain(detuning_mhz):
    other = replace_values(
        DEVICE, {"ancillas.q0.frequency_ghz": 5.6015, "ancillas.q0.full_scale_mhz": 55}
    )
    played = retarget(schedule(DEVICE, [pulse("q0", 0, 1.0, 200, detuning_mhz)]), other)
    beat = np.hypot(2.2, 1.5 - detuning_mhz)
    expected = (2.2 / beat * np.sin(np.pi * beat * 0.2)) ** 2
    assert populations(played, {"q0": 2}, noise=False)[1] == pytest.approx(expected, abs=1e-6)


def test_a_moved_mode_gathers_phase_while_it_waits():
    assert verify(late_swap(), device=DEVICE).passed
    result = verify(
        late_swap(), device=replace_values(DEVICE, {"modes.c0.frequency_ghz": 4.500005})
    )
    expected = np.sin(np.pi * 5e-6 * 9950) ** 2
    assert not result.passed
    assert result.gates[1].coherent_infidelity == pytest.approx(expected, rel=1e-3)


def test_sensitivities_have_their_closed_forms_and_the_worst_comes_first():
    rows = {row.path: row for row in sensitivities(late_swap())}
    assert rows["modes.c0.frequency_ghz"].tolerance == pytest.approx(
        1e-3**0.5 / (np.pi * 9950), rel=0.01
    )
    # The variance of a†b + ab† over the four inputs is (0 + 1 + 1 + 4) / 4.
    assert rows["couplers.b0.full_scale_mhz"].infidelity == pytest.approx(
        1.5 * (0.005 * np.pi) ** 2, rel=0.01
    )
    assert rows["modes.c0.full_scale_mhz"].tolerance is None
    assert not any(path.startswith("ancillas") for path in rows)
    assert next(iter(rows)).endswith("frequency_ghz")


def test_the_command_blames_the_value_that_differs(cli, tmp_path):
    late_swap().save(tmp_path / "swap.json")
    save_device(replace_values(DEVICE, {"couplers.b0.full_scale_mhz": 5.2}), tmp_path / "b.toml")
    arguments = ("verify", tmp_path / "swap.json", "--device", tmp_path / "b.toml", "--sensitivity")
    outcome = cli(*arguments, "--json")
    result = json.loads(outcome.out)
    worst = result["sensitivity"][0]
    assert (outcome.code, worst["path"], worst["basis"]) == (
        1,
        "couplers.b0.full_scale_mhz",
        "difference",
    )
    assert worst["infidelity"] == pytest.approx(result["gates"][1]["coherent_infidelity"], rel=0.01)
    assert cli(*arguments).out.splitlines()[1].startswith("couplers.b0.full_scale_mhz")


def test_a_device_that_is_wired_otherwise_is_refused():
    with pytest.raises(InputError, match="uses the mode c1, but handmade has none"):
        verify(late_swap(), device=cells(1))
    with pytest.raises(InputError, match="plays on b0"):
        verify(late_swap(), device=DEVICE.model_copy(update={"couplers": {}}))
