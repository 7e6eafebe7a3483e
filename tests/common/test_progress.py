import pytest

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
