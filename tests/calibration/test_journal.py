"""The file from which a calibration resumes."""

from pathlib import Path

import pytest

from fockstack.calibration.journal import Journal
from fockstack.calibration.run import calibrate
from fockstack.common.errors import FockstackWarning, InputError


def test_a_saved_journal_opens_and_says_that_its_results_are_old():
    journal = Journal.open(Path(__file__).parents[1] / "formats/calibration-journal-1.json")
    with pytest.warns(FockstackWarning, match="taken from the run of 2026-01-05"):
        assert journal.find("0f3c").tolist() == [0.97, 0.5, 0.02]
        assert journal.find("9a1b").tolist() == [1 + 0.5j, 4 - 2j]
    assert journal.find("other") is None


def test_another_file_is_refused_before_anything_is_played_and_stays_whole(tmp_path):
    (path := tmp_path / "notes.json").write_text('{"mine": 1}')
    with pytest.raises(InputError, match=r"notes\.json"):
        calibrate("yale-snap", pytest.fail, resume=path)
    assert path.read_text() == '{"mine": 1}'
