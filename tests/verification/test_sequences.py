import math

import pytest
from reference import ROOT

import fockstack
from fockstack import Sequence, verify


def snaps():
    return Sequence("yale-snap").displace("c0", 1.1).snap("c0", [math.pi, 1]).displace("c0", -0.6j)


def echoes():
    sequence = Sequence("yale-ecd").rotate("q0", math.pi / 2, 0.3).ecd("c0", 1.2j)
    return sequence.rotate("q0", 1.0, 1.0).ecd("c0", 0.7)


def sidebands():
    sequence = Sequence("rutgers").rotate("q0", 2.0).rotate("q0", transition="ef").sideband("c3")
    return sequence.rotate("q0", photons={"c3": 1}).reset("q0").measure_parity("c3", keep=1)


def pair():
    sequence = Sequence("grid:2x1")
    with sequence.together():
        sequence.gate("uniform", "c0", levels=2).displace("c1", 0.4)
    return sequence.shift_phase("c1", 1).beamsplitter("c1", "c0", 1, 0.4).play("c0", [1j])


@pytest.mark.parametrize(("make", "judged"), [(snaps, 3), (echoes, 4), (sidebands, 6), (pair, 2)])
def test_a_sequence_passes_step_by_step(make, judged):
    found = verify(make())
    assert found.problems == ()
    assert len(found.gates) == judged
    assert all(0.7 < step.fidelity <= 1 - step.coherent_infidelity for step in found.gates)


@pytest.mark.parametrize(("make", "play"), [(snaps, 2), (echoes, 1), (pair, -2)])
def test_a_wrong_phase_fails_its_own_step(make, play):
    data = make().build().to_data()
    wrong = data["body"][play]
    wrong["phase_rad"] += 0.4
    found = verify(fockstack.Schedule.from_data(data, "wrong"))
    (failed,) = [step for step in found.gates if not step.passed][:1]
    assert failed.start_ns <= wrong["start_ns"] < failed.stop_ns


def test_the_command_says_what_it_could_not_judge(cli, tmp_path):
    Sequence("yale-snap").rotate("q0").play("q0", [1]).build("q0").save(tmp_path / "s.json")
    outcome = cli("verify", tmp_path / "s.json")
    assert outcome.code == 0
    assert "not judged: play q0" in outcome.out


def test_a_saved_sequence_with_its_decoding_still_verifies_and_reads_out():
    path = ROOT / "tests/formats/schedule-1-sequence.json"
    assert [step.label for step in verify(path).gates if step.passed] == ["displace c0"]
    counts = fockstack.simulate(path, shots=2000, noise=False).counts
    assert counts["0"] / 2000 == pytest.approx(math.exp(-0.25), abs=0.03)
