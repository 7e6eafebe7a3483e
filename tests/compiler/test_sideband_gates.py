"""Sideband gates on a device of their own, replayed in plain QuTiP with four ancilla levels."""

import json

import numpy as np
import pytest
from pulse_level import EDGE, qaoa
from reference import total_variation
from replay import replay

import fockstack as fs
from fockstack.common.errors import CompileError
from fockstack.compiler.compilation import conclude
from fockstack.compiler.decompositions import raman, sideband
from fockstack.compiler.decompositions.base import Setting
from fockstack.compiler.decompositions.selection import Selector
from fockstack.compiler.ir.circuit import Circuit, Phase, Qudit
from fockstack.compiler.passes.frames import retrack_frames
from fockstack.compiler.passes.lowering import lower
from fockstack.devices.model import Device

pytestmark = pytest.mark.filterwarnings("ignore::fockstack.common.errors.FockstackWarning")


def two_modes():
    modes = {"a": (5.5, -300, 1.1, -12), "b": (6.1, -420, 0.9, -8)}
    data = {
        "version": 1,
        "name": "two-sidebands",
        "modes": {
            name: {"frequency_ghz": row[0], "kerr_khz": -0.3, "t1_us": 1500, "full_scale_mhz": 40}
            for name, row in modes.items()
        },
        "ancillas": {
            "q": {
                "frequency_ghz": 4.4,
                "anharmonicity_mhz": -160,
                "t1_us": 90,
                "t2_us": 120,
                "full_scale_mhz": 30,
            }
        },
        "dispersive": [{"ancilla": "q", "mode": m, "chi_khz": row[1]} for m, row in modes.items()],
        "sidebands": {
            f"q_{m}": {"ancilla": "q", "mode": m, "full_scale_mhz": row[2], "stark_mhz": row[3]}
            for m, row in modes.items()
        },
    }
    return Device.from_data(data, "a test")


def replayed(compiled, **options):
    return replay(json.loads(compiled.schedule.model_dump_json(exclude_none=True)), **options)


@pytest.mark.slow
@pytest.mark.parametrize(("k", "cutoff"), [(2, 10), (3, 14)])
def test_an_edge_with_sideband_mixers_is_qaoa(k, cutoff):
    options = {"mixer_gates": "sideband", "entangler": "sideband", "checks": "none"}
    compiled = fs.compile_problem(EDGE, k, device=two_modes(), gamma=1.13, beta=0.21, **options)
    assert {play.channel for play in compiled.schedule.plays} == {"a", "b", "q_a", "q_b"}
    found = replayed(compiled, cutoff=cutoff, ancilla_levels=4)["probabilities"]
    assert total_variation(found, qaoa(EDGE, k, [1.13], [0.21])) < 0.02


@pytest.mark.slow
def test_a_state_has_the_errors_that_the_master_equation_gives():
    state = np.array([1, 1j, -1]) / np.sqrt(3)
    compiled = fs.synthesize(state, device=two_modes(), mixer_gates="sideband", checks="flag")
    (gate,) = fs.verify(compiled).gates
    assert gate.coherent_infidelity < 2e-4
    assert 1 - gate.fidelity == pytest.approx(1 - compiled.estimated_fidelity, rel=0.1)
    discarded = 1 - replayed(compiled, noise=True, cutoff=11)["kept"]
    assert 1 - compiled.kept / 0.99 == pytest.approx(discarded, rel=0.1)


@pytest.mark.slow
@pytest.mark.parametrize("entangler", ["sideband", "beamsplitter"])
def test_a_diagonal_gate_on_unequal_qudits_is_right_for_every_input(entangler):
    phases = np.random.default_rng(3).uniform(-1, 1, (2, 3))
    gates = (Phase(("a", "b"), phases),)
    qudits = tuple(Qudit(m, m, tuple(range(d))) for m, d in (("a", 2), ("b", 3)))
    selector = Selector(two_modes(), entangler)
    lowered = lower(Circuit(qudits, gates, measured=False), selector)
    compiled = conclude({"frames": retrack_frames(lowered)}, {}, None)
    assert compiled.gate_counts["beamsplitter"] == (5 if entangler == "beamsplitter" else 0)
    assert fs.verify(compiled, effort=0).gates[0].coherent_infidelity < 3e-4


def test_a_raman_pulse_swaps_a_photon_with_f_hardly_filled():
    found = raman.swap(Setting(fs.load_device("sqms"), {"c0": 2}), ("c0", "c1"))
    first, second = found.fragment.pulses
    assert first.detuning_mhz == second.detuning_mhz
    rate = 0.98 * 0.4167  # A swap takes a quarter period of ε²/Δ, and one ramp more.
    assert found.fragment.duration_ns == pytest.approx(1e3 * 12 / (4 * rate), rel=0.12)
    assert found.coherent_error < 3e-3


def test_the_fock_ladder_reaches_its_state():
    compiled = fs.synthesize("fock:3", device="sqms", checks="none")
    assert compiled.gate_counts["sideband"] == 3
    assert not compiled.schedule.readings
    assert replayed(compiled, cutoff=5, ancilla_levels=4)["probabilities"]["3"] > 0.998


def test_feed_forward_repairs_the_ladder():
    plain, checked = (fs.synthesize("fock:3", device="sqms", checks=c) for c in ("none", "auto"))
    before, after = fs.simulate(plain).probabilities["3"], fs.simulate(checked)
    assert 1 - after.unselected_probabilities["3"] < (1 - before) / 2
    assert after.probabilities["3"] == pytest.approx(checked.postselected_fidelity, abs=3e-3)
    assert after.kept == pytest.approx(checked.kept, abs=5e-3)


def test_a_search_that_is_too_large_is_refused_with_its_size():
    setting = Setting(two_modes(), {"a": 20})
    with pytest.raises(CompileError, match=r"about 220 sidebands.*the limit is"):
        sideband.QUDIT.lower(setting, "a", np.fft.fft(np.eye(20), norm="ortho"), True)


def test_a_device_without_sidebands_says_so():
    with pytest.raises(CompileError, match="c0 has no sideband"):
        fs.synthesize("fourier", device="yale-snap", mixer_gates="sideband")
