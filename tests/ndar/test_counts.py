import json

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from reference import ROOT
from saved import SAVED_AS, seeded

from fockstack.common.errors import FockstackWarning, InputError
from fockstack.pulses.counts import Counts

NAMES = "1", "Zürich"
EXPECTED = {(0, 2): 3, (1, -1): 1}


def load(tmp_path, text, names=NAMES, save=str.encode):
    (tmp_path / "counts").write_bytes(save(text))
    return Counts.load(tmp_path / "counts", names)


@pytest.mark.parametrize(
    "text",
    [
        "1,Zürich,count\n0,2,3\n1,x,1\n",
        "Counts;ZÜRICH;1\n3;2;0\n1;-1;1\n",
        "shot,1,Zürich\n1,0,2\n2,0,2\n3,1,X\n4,0,2\n",
        'levels,count\n"0,2",2\n1 x,1\n0 2,1.0\n',
        '{"level_counts": {"0,2": 3, "1, x": 1}, "engine": "other"}',
    ],
)
def test_every_layout_gives_the_same_counts(tmp_path, text):
    counts = load(tmp_path, text)
    assert counts.level_counts == EXPECTED
    assert counts.digest == Counts.of([[1, -1], [0, 2], [0, 2], [0, 2]], "other").digest


@pytest.mark.filterwarnings("ignore::fockstack.common.errors.FockstackWarning")
@pytest.mark.parametrize("save", SAVED_AS.values(), ids=list(SAVED_AS))
def test_however_the_file_was_saved(tmp_path, save):
    counts = load(tmp_path, "1,Zürich,count,tag,round\n0,2,3,t,4\n1,x,1,,4\n", save=save)
    assert counts == Counts(EXPECTED, "t", 4)


def test_variables_may_share_a_name_with_a_heading_and_remarks_are_skipped(tmp_path):
    with pytest.warns(FockstackWarning, match="'note' is not a variable"):
        counts = load(tmp_path, "count,a,A,count,note\n1,2,0,7,fine\n", ("A", "a", "count"))
    assert counts.level_counts == {(0, 2, 1): 7}


@seeded
@given(st.lists(st.tuples(st.integers(-1, 40), st.integers(-1, 3)), min_size=1))
def test_counts_survive_json(rows):
    counts = Counts.from_data(json.loads(json.dumps(Counts.of(np.array(rows), "t").to_data())))
    assert (counts.levels(2).tolist(), counts.tag) == (sorted(map(list, rows)), "t")


def test_the_saved_sample_opens():
    counts = Counts.load(ROOT / "tests" / "formats" / "counts-1.json", NAMES)
    assert counts.level_counts == EXPECTED


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("", "empty"),
        ("0,2,3\n", "no column is headed '1'"),
        ("1,Zürich,cuont\n0,2,3\n", "did you mean count"),
        ("1,Zürich,count\n0,2.5,3\n", "line 2: Zürich is '2.5'"),
        ("1,Zürich,count\n0,2,0.5\n", "whole number"),
        ("1,Zürich,count\n0,2,-1\n", "whole number"),
        ("1,Zürich,count\n0,2,0\n", "number of shots is 0"),
        ("1,Zürich,tag\n0,2,a\n0,2,b\n", "counts of one schedule"),
        ("levels,count\n0 2 1,3\n", "has 3 levels, but there are 2"),
        ("levels,count\n0 two,3\n", "Fock level"),
        ('{"counts": {"0,2": 3}}', "level_counts is missing"),
        ('{"level_counts": {"0,b": 3}}', "key '0,b'"),
        ('{"level_counts": {"0,1": 0.5}}', "multiple of 1"),
        ('{"level_counts": {"0,1": 1e30}}', "number of shots"),
        ('{"version": 2}', "newer version"),
    ],
)
def test_bad_counts_are_refused(tmp_path, text, message):
    with pytest.raises(InputError, match=message):
        load(tmp_path, text).levels(2)
