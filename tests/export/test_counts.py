"""From each target's own results back to counts."""

import json
import shutil
from types import SimpleNamespace
from unittest import mock

import exports
import numpy as np
import players
import pytest
import reference

from fockstack.common.errors import FockstackWarning, InputError
from fockstack.export.acquisitions import read_acquisitions, read_counts
from fockstack.pulses.counts import Counts
from fockstack.pulses.schedule import Acquire, Variable

pytestmark = pytest.mark.filterwarnings(*exports.EXPECTED)
LEVELS = np.array([(0, 1), (1, 1), (1, 0), (0, 1), (-1, 0), (0, 0)] * 5)


@pytest.fixture
def schedule():
    """The first variable is read through q1 and the second through q0."""
    reads = [
        Acquire(acquire=name, start_ns=32 + 1200 * n, duration_ns=1024, variable=index, level=level)
        for index, name in enumerate(("q1", "q0"))
        for n, level in enumerate((None, 0, 1))
    ]
    variables = tuple(Variable(name=name, mode=name, values=(1, 0)) for name in ("c1", "c0"))
    changes = {"variables": variables, "readout": tuple(reads), "info": {"tag": "round-3"}}
    return exports.pulses(("q0", 0, 16, [1.0, 1j])).model_copy(update=changes)


def clouds(gap=3 + 4j):
    """For each label, shots × 3 results: the ancilla flips at the pulse on the level it holds."""
    rng = np.random.default_rng(0)
    bits = (LEVELS[..., None] >= 0) & (np.arange(3) > LEVELS[..., None])
    results = 7 - 2j + gap * bits + 0.2 * rng.normal(size=(*bits.shape, 2)) @ [1, 1j]
    return {"r0_q0": results[:, 1], "r1_q1": results[:, 0]}


def pairs(results):
    return np.stack([results.real, results.imag], axis=-1)


def run_qua(program, found):
    manager = mock.Mock()
    handles = manager.open_qm().execute().result_handles
    handles.get = lambda name: SimpleNamespace(fetch_all=lambda flat_struct: pairs(found[name]))
    program.run(manager)


def run_laboneq(program, found):
    results = SimpleNamespace(get_data=lambda handle: found[handle[:-2]][:, int(handle[-1])])
    program.run(
        SimpleNamespace(device_setup=program.make_setup(program.load()), run=lambda _: results)
    )


def run_qblox(program, found):
    data = program.load()
    with players.qblox_simulator(data, 0) as cluster:
        for label, results in found.items():
            line = data["sequencers"][label]
            sequencer = cluster.modules[line["slot"] - 1].sequencers[line["sequencer"]]
            sequencer.set_acquisition_mock_data([results.ravel()], name="results")
        program.run({"cluster1": cluster})


def run_qick(program, found):
    """QICK's own `acquire`, against a board that only hands over these results."""
    import qick

    soc, raw = mock.Mock(), [(100 * pairs(r)).astype(int).reshape(-1, 2) for r in found.values()]
    soc.poll_data.return_value = [(len(LEVELS), (raw, None))]
    board = program.load()[0]
    program.run(soc, qick.QickConfig(board))
    board["gens"][0]["fs"] = 1.0
    with pytest.raises(ValueError, match="--board"):
        program.run(soc, qick.QickConfig(board))


@pytest.mark.parametrize("system", exports.TARGETS)
def test_results_of_a_run_become_counts(system, schedule, tmp_path, cli):
    target, out = system.partition("-")[0], tmp_path / "out"
    players.require(target)
    exports.export(schedule, system, tmp_path, shots=len(LEVELS))
    if target == "openpulse":
        outputs = {f"{label}_results": pairs(found).tolist() for label, found in clouds().items()}
        assert all(f" {name};" in (out / "program.qasm").read_text() for name in outputs)
        (out / "acquisitions.json").write_text(json.dumps(outputs))
    else:
        globals()[f"run_{target}"](players.driver(out), clouds())
    outcome = cli("counts", out, "-o", tmp_path / "counts.json")
    assert outcome.code == 0 and "the data chose threshold" in outcome.err
    assert Counts.load(tmp_path / "counts.json", ["c1", "c0"]) == Counts.of(LEVELS, "round-3")


@pytest.fixture
def folder(schedule, tmp_path):
    exports.export(schedule, "qua", tmp_path, shots=len(LEVELS))
    return tmp_path / "out"


def test_the_thresholds_of_the_wiring_are_used(folder):
    wiring, angle = folder / "wiring.toml", np.angle(3 + 4j)
    middle = ((8.5 + 0j) * np.exp(-1j * angle)).real
    text = wiring.read_text().replace("angle_rad = 0.0", f"angle_rad = {angle}\nthreshold = {{}}")
    for threshold, levels in ((middle, LEVELS), (99, 0 * LEVELS - 1)):
        wiring.write_text(text.format(threshold, threshold))
        assert read_counts(folder, clouds()) == Counts.of(levels, "round-3")


def test_results_that_are_already_bits_need_no_threshold(folder):
    bits = {label: (found.real > 8.5).astype(int).tolist() for label, found in clouds().items()}
    assert read_counts(folder, bits) == Counts.of(LEVELS, "round-3")


@pytest.mark.parametrize(
    ("change", "message"),
    [
        (lambda raw: clouds(gap=0), "do not form two clouds"),
        (lambda raw: {"export": "another", "readouts": raw}, "from export 'another'"),
        (lambda raw: {"version": 2, "readouts": raw}, "newer version"),
        (lambda raw: {"r0_q0": raw["r0_q0"]}, "r1_q1, the readout of q1, is missing"),
        (lambda raw: raw | {"r0_q0": raw["r0_q0"][:7]}, r"shape \(7, 3\), .* 30 shots of 3"),
        (lambda raw: raw | {"r0_q0": raw["r0_q0"] * np.nan}, "not finite"),
        (lambda raw: raw | {"r0_q0": [[1, 2, 3], [1]]}, "cut short"),
        (lambda raw: raw | {"r0_q0": "text"}, "not finite numbers"),
        (lambda raw: {"readouts": []}, "not acquisitions"),
    ],
)
def test_doubtful_results_are_refused(folder, change, message):
    with pytest.raises(InputError, match=message):
        read_counts(folder, change(clouds()))


def test_a_calibration_schedule_gives_results_but_no_counts(tmp_path):
    reads = [Acquire(acquire=n, start_ns=t, duration_ns=1024) for n, t in (("q0", 99), ("q1", 0))]
    exports.export(exports.pulses(readout=reads), "qblox", tmp_path, shots=1)
    raw = {"r0_q0": [[[1, 2]]], "r1_q1": [[[3, 4]]]}
    assert read_acquisitions(tmp_path / "out", raw).tolist() == [[3 + 4j, 1 + 2j]]
    with pytest.raises(InputError, match="no variables"):
        read_counts(tmp_path / "out", raw)


def test_the_saved_sample_of_an_export_opens(tmp_path):
    shutil.copytree(reference.ROOT / "tests/formats/export-1", tmp_path / "old")
    with pytest.warns(FockstackWarning):
        assert read_counts(tmp_path / "old") == Counts.of(LEVELS[:6], "round-3")
