import pytest

from fockstack.commands._console import ProgressDisplay
from fockstack.common.progress import showing, track


@pytest.fixture
def reports():
    seen = []
    with showing(lambda label, done, total: seen.append((done, total))):
        yield seen


def test_without_a_display_nothing_is_printed(capsys):
    assert list(track("abc", "letters")) == ["a", "b", "c"]
    assert capsys.readouterr() == ("", "")


def test_each_step_is_reported(reports):
    assert list(track("ab", "letters")) == ["a", "b"]
    assert reports == [(0, 2), (1, 2), (2, 2)]


def test_work_of_unknown_length_ends_with_its_total(reports):
    list(track(iter("ab"), "letters"))
    assert reports == [(0, None), (1, None), (2, None), (2, 2)]


def test_work_that_stops_early_is_closed(reports):
    for _ in track(range(9), "rounds"):
        break
    assert reports[-1] == (1, 1)


def test_a_log_gets_a_line_now_and_then_on_standard_error(monkeypatch, capsys):
    now = [0.0]
    monkeypatch.setattr("time.monotonic", lambda: now[0])
    with showing(ProgressDisplay()):
        for _ in track(range(100), "shots"):
            now[0] += 0.125
    out, err = capsys.readouterr()
    assert out == ""
    assert err.splitlines() == ["shots 8/100", "shots 48/100", "shots 88/100"]
