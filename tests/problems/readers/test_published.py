"""Other people's files, against the counts that were recorded for them."""

import csv

import pytest
from reference import shared


def test_inspect_gives_the_recorded_counts(cli):
    index = shared("data/graphs/INDEX.tsv")
    rows = list(csv.DictReader(index.read_text(encoding="utf-8").splitlines(), delimiter="\t"))
    assert rows
    for row in rows:
        choice = "#1" if "graphs in one file" in row["quirks"] else ""
        shown = cli("inspect", f"{index.parent / row['file']}{choice}", "--json").json
        for key in ("nodes", "edges", "total_weight"):
            assert shown[key] == pytest.approx(float(row[key]), abs=1e-7), row["file"]


def test_a_file_of_many_graphs_says_how_to_pick_one(cli):
    outcome = cli("inspect", shared("data/graphs/graphs7.g6"))
    assert outcome.code == 2
    assert "156 graphs" in outcome.err
    assert "graphs7.g6#1" in outcome.err
