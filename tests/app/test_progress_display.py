import time

from fockstack.commands import _progress
from fockstack.commands._console import print_table
from fockstack.common.progress import track


def wait_for_a_line(capsys):
    for _ in range(2000):
        out, err = capsys.readouterr()
        if err:
            return out, err
        time.sleep(0.01)
    raise AssertionError("nothing was reported")


def test_a_log_gets_lines_even_while_one_step_lasts(monkeypatch, capsys):
    monkeypatch.setattr(_progress, "LOG_SECONDS", 0.02)
    with _progress.progress_display():
        assert wait_for_a_line(capsys)[1].startswith("working (")
        for _ in track(range(1), "shots"):
            reports = [wait_for_a_line(capsys) for _ in range(3)]
    assert reports[-1][0] == ""
    assert "shots 0/1 (" in reports[-1][1]


def test_a_table_aligns_wide_characters_and_reads_no_markup(capsys):
    print_table(["node", "value"], [["東京都", 1], ["[b]a", 2]])
    assert capsys.readouterr().out.splitlines() == ["node    value", "東京都  1", "[b]a    2"]
