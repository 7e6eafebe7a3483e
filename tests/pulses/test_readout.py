"""The compiled readout, beside the sampler, the QuTiP engine and closed forms."""

import json
from itertools import pairwise

import handmade
import numpy as np
import pytest

from fockstack import (
    CompileError,
    InputError,
    Schedule,
    load_device,
    replace_values,
    sample,
    synthesize,
)
from fockstack.pulses.decoding import LEAKED, acquisitions, levels_from_bits
from fockstack.pulses.fragment import Fragment
from fockstack.pulses.linear import displacement_pulse
from fockstack.pulses.readout import fock_readout
from fockstack.pulses.readout_model import ReadoutModel
from fockstack.pulses.schedule import Play, Variable
from fockstack.verification.readout import ReadoutWalk

CELL = load_device("yale-snap")


def read_out(device, modes, size=3, scheme="auto", alpha=0.0):
    """Coherent states in these modes, and then their readout."""
    variables = [Variable(name=mode, mode=mode, values=tuple(range(size))) for mode in modes]
    body = [displacement_pulse(device, mode, alpha).pulses[0] for mode in modes if alpha]
    found = fock_readout(device, variables, 64, scheme)
    items = [*(pulse.play() for pulse in found.pulses), *found.acquisitions]
    return Schedule(
        device=device,
        waveforms={pulse.waveform.digest: pulse.waveform for pulse in (*body, *found.pulses)},
        body=[pulse.play() for pulse in body],
        body_ns=64,
        readout=sorted(items, key=lambda item: item.start_ns),
        variables=variables,
        decoding=found.decoding,
    )


@pytest.mark.parametrize(("stated", "gap_ns"), [(None, 2000), (700, 700), (0, 0)])
def test_nothing_follows_an_acquisition_until_the_resonator_is_empty(stated, gap_ns):
    values = {} if stated is None else {"ancillas.q0.readout.ringdown_ns": stated}
    schedule = read_out(replace_values(CELL, values), ["c0"], 2)
    gaps = [
        following.start_ns - schedule.stop_ns(item)
        for item, following in pairwise(schedule.readout)
        if not isinstance(item, Play)
    ]
    assert gaps and all(gap_ns <= gap < gap_ns + 16 for gap in gaps)


@pytest.mark.parametrize(
    ("device", "modes", "scheme"),
    [
        ("yale-snap", ["c0"], "selective"),
        ("yale-ecd", ["c0"], "parity"),
        pytest.param("rutgers", ["c2", "c3"], "sideband", marks=pytest.mark.slow),
        pytest.param("chicago", ["c0", "c1"], "selective", marks=pytest.mark.slow),
    ],
)
def test_auto_suits_the_device_and_names_every_level_in_qutip(device, modes, scheme):
    schedule = read_out(load_device(device), modes)
    assert {entry.scheme for entry in schedule.decoding} == {scheme}
    walk = ReadoutWalk(schedule, 1e-3)
    assert not walk.problems and len(walk.checks) == 3 * len(modes)
    assert max(check.error for check in walk.checks) < 0.01


@pytest.mark.slow
def test_storage_modes_are_read_through_swaps():
    schedule = read_out(load_device("stanford"), ["S2", "B1", "S3"])
    walk = ReadoutWalk(schedule, 1e-3)
    assert not walk.problems
    assert [check.channel for check in walk.checks if check.level is None] == ["B1_S3", "B1_S2"]


@pytest.mark.slow
def test_a_swap_meets_the_ancilla_in_its_ground_state():
    device = load_device("stanford")
    schedule = read_out(
        replace_values(device, {"modes.S2.full_scale_mhz": 50}), ["S2", "B1"], alpha=1
    )
    shots = sample(schedule, 1500, seed=2)
    valid = (shots.levels >= 0).all(axis=1) & (shots.fock < 3).all(axis=1)
    assert np.mean(shots.levels[valid, 0] != shots.fock[valid, 0]) < 0.05


@pytest.mark.parametrize(
    ("device", "modes", "scheme"),
    [
        ("yale-snap", ["c0"], "selective"),
        ("yale-snap", ["c0"], "parity"),
        pytest.param("rutgers", ["c2"], "sideband", marks=pytest.mark.slow),
    ],
)
def test_the_confusion_matrix_is_what_the_sampler_reads(device, modes, scheme):
    schedule = read_out(load_device(device), modes, scheme=scheme, alpha=1.3)
    shots = sample(schedule, 6000, seed=2)
    for level, expected in enumerate(schedule.decoding[0].confusion):
        read = shots.levels[shots.fock[:, 0] == level, 0]
        found = [np.mean(read == result) for result in (0, 1, 2, LEAKED)]
        # The compiler allows for an ancilla that gates have left excited, and here none have.
        slack = 0.035 if scheme == "sideband" else 0.003
        noise = 4 * np.sqrt(np.multiply(expected, np.subtract(1, expected)) / len(read))
        assert (abs(np.subtract(found, expected)) < noise + slack).all()


def test_repeats_beat_a_single_misread_and_leakage_is_seen():
    (entry,) = read_out(CELL, ["c0"]).decoding
    assert entry.wrong < CELL.ancillas["q0"].readout.error / 2
    assert entry.invalid < 0.04 and entry.confusion[3][-1] > 0.95
    perfect = replace_values(CELL, {"ancillas.q0.readout.error": 0})
    assert len(read_out(perfect, ["c0"]).decoding[0].results) < len(entry.results)


def test_an_idle_step_loses_photons_binomially():
    model = ReadoutModel(handmade.cells(), "c0", 3, {})
    noisy, ideal = model.step(Fragment((), 1e6))
    kept = np.exp(-0.5)
    assert noisy[[0, 3, 6], 6] == pytest.approx([(1 - kept) ** 2, 2 * kept * (1 - kept), kept**2])
    assert (ideal == np.eye(len(ideal))).all()


def test_verify_notices_a_wrong_table():
    schedule = read_out(CELL, ["c0"])
    (entry,) = schedule.decoding
    swapped = tuple({0: 1, 1: 0}.get(level, level) for level in entry.levels)
    wrong = schedule.model_copy(
        update={"decoding": (entry.model_copy(update={"levels": swapped}),)}
    )
    assert [check.passed for check in ReadoutWalk(wrong, 1e-3).checks] == [False, False, True]


def test_the_table_is_saved_and_indexed_by_the_results_in_order(tmp_path):
    read_out(CELL, ["c0"]).save(tmp_path / "s.json")
    (entry,) = json.loads((tmp_path / "s.json").read_text())["decoding"]
    schedule = Schedule.load(tmp_path / "s.json")
    assert entry["results"] == [item.name for item in acquisitions(schedule)]
    bits = np.random.default_rng(0).integers(2, size=(50, len(entry["results"])))
    expected = [entry["levels"][int("".join(map(str, row)), 2)] for row in bits]
    assert levels_from_bits(schedule, bits)[:, 0].tolist() == expected


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"variable": 1}, "decoding.0.variable is 1, but there are 1 variables"),
        ({"levels": [0, 1, 2]}, "decoding.0.levels has 3 entries, but"),
        ({"results": ["m"], "levels": [0, 1]}, "names 'm', but no acquisition of the readout"),
        ({"results": ["read0_0"], "levels": [0, 3]}, "holds 3, but the variable has 3 levels"),
        ({"confusion": [[1, 0]]}, "must be square"),
    ],
)
def test_a_table_that_does_not_fit_is_refused(change, message):
    data = json.loads(read_out(CELL, ["c0"]).model_dump_json(exclude_none=True))
    data["decoding"][0] |= change
    with pytest.raises(InputError, match=message):
        Schedule.from_data(data, "s.json")


def test_a_scheme_that_cannot_work_says_why():
    with pytest.raises(CompileError, match=r"c0 cannot be read out .sideband: c0 has no sideband"):
        read_out(CELL, ["c0"], scheme="sideband")
    with pytest.raises(CompileError, match=r"parity cannot tell the photons of c. from those of c"):
        read_out(load_device("sqms"), ["c0", "c1"], scheme="parity")
    with pytest.raises(InputError, match=r"readout is 'party'.*did you mean parity"):
        synthesize("fock:1", readout="party")


def test_the_command_reports_the_scheme_and_its_confusion_matrix(cli):
    outcome = cli("synthesize", "clock", "--device", "yale-snap", "--readout", "parity", "--json")
    (entry,) = json.loads(outcome.out)["readout"]
    assert entry["scheme"] == "parity"
    assert np.sum(entry["confusion"], axis=1) == pytest.approx(np.ones(4), abs=1e-4)
