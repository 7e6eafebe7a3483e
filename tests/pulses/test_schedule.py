import json

import numpy as np
import pytest
from pulse_level import EDGE, distance_from_qaoa
from reference import ROOT

from fockstack import InputError, Schedule
from fockstack.pulses.decoding import LEAKED, levels_from_bits, values_from_levels

SAVED = ROOT / "tests/formats/schedule-1.json"


def test_the_saved_version_1_opens_whole_and_still_plays(tmp_path):
    schedule = Schedule.load(SAVED)
    schedule.save(tmp_path / "again.json")
    assert json.loads((tmp_path / "again.json").read_text()) == json.loads(SAVED.read_text())
    assert distance_from_qaoa(schedule, EDGE, 2) < 0.005


def test_a_file_with_only_the_fixed_keys_opens(tmp_path):
    data = json.loads(SAVED.read_text())
    del data["gates"], data["info"]
    (tmp_path / "bare.json").write_text(json.dumps({**data, "readout": []}))
    assert Schedule.load(tmp_path / "bare.json").body == Schedule.load(SAVED).body


@pytest.mark.parametrize(
    ("path", "value", "message"),
    [
        (["version"], 2, "newer version"),
        (["device", "version"], 2, "newer version"),
        (["format"], "other", "not a schedule"),
        (["body", 0, "channel"], "q9", "body.0.channel is 'q9', but the device has no such"),
        (["body", 0, "waveform"], "none", "body.0.waveform is 'none'"),
        (["body", 0, "start_ns"], -1, "body.0.start_ns is -1"),
        (["body", 0, "phase_rad"], "0.5", "body.0.phase_rad is '0.5'"),
        (["body_ns"], 16, "but body_ns is 16"),
        (["readout", 0, "start_ns"], 0, "but the body runs until"),
        (["readout", 0, "duration_ns"], -5, "^readout.0.duration_ns is -5, but [^\n]*$"),
        (["device", "ancillas", "q0", "full_scale_mhz"], 0.1, "but full scale on q0 is 0.1 MHz"),
        (["variables", 0, "values"], [1, 1], "no value may appear twice"),
        (["variables", 0, "mode"], "q0", "which is not a mode"),
        (["gates", 0, "real"], [1], "gates.0.real has 1 entries, but this gate needs 2"),
    ],
)
def test_a_wrong_field_is_named_with_its_file(tmp_path, path, value, message):
    data = place = json.loads(SAVED.read_text())
    for key in path[:-1]:
        place = place[key]
    place[path[-1]] = value
    (tmp_path / "bad.json").write_text(json.dumps(data))
    with pytest.raises(InputError, match=message) as caught:
        Schedule.load(tmp_path / "bad.json")
    assert "bad.json" in str(caught.value)


def test_the_first_change_of_result_names_the_level():
    schedule = Schedule.load(SAVED)
    own = [[0, 1, 1], [1, 0, 0], [0, 0, 1], [1, 1, 0], [0, 0, 0], [0, 1, 0]]
    bits = np.repeat(own, 2, axis=1)  # The two variables are read side by side.
    levels = levels_from_bits(schedule, bits)
    assert levels.T.tolist() == [[0, 0, 1, 1, LEAKED, 0]] * 2
    assert values_from_levels(schedule, levels)[[0, 2, 4]].tolist() == [
        [1, 0],
        [0, 1],
        [LEAKED] * 2,
    ]
