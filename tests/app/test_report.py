import shutil

import matplotlib as mpl
import networkx as nx
import numpy as np
import pytest
from handmade import cells, pulse, schedule
from pages import Browser, Read
from reference import ROOT

from fockstack import (
    Forbid,
    InputError,
    Problem,
    Provenance,
    Run,
    replace_values,
    solve,
    write_report,
)
from fockstack.pulses.schedule import Variable
from fockstack.report.device_section import device_section
from fockstack.report.run_sections import reading, run_sections

NAMES = ["<script>", "=1+1", "$x^$"]
ANGLES = {"gamma": 0.9, "beta": 0.4}


def read(path):
    return Read(path.read_text(encoding="utf-8"))


@pytest.fixture(scope="module")
def run(tmp_path_factory):
    folder = tmp_path_factory.mktemp("run")
    found = solve(nx.cycle_graph(NAMES), 2, folder=folder, shots=20, iterations=2, **ANGLES)
    write_report(found)
    return found


@pytest.fixture(scope="module")
def page(run):
    return read(run.folder / "report.html")


def test_the_answer_comes_first_and_is_called_simulated(run, page):
    assert page.texts["h1"] == ["2 colours cut 2 of 3 edges"]
    assert page.texts["strong"] == ["Simulated."]
    assert page.texts["h2"] == [
        "Answer",
        "Rounds and controls",
        "Cost distribution",
        "Schedule of round 2",
        "Placement",
        "Native circuit",
        "Pulse timeline",
        "Error budget",
        "Readout",
        "Device values",
    ]
    assert page.texts["bdi"] == sorted(NAMES, key=run.assignment.get)
    assert {"2 cut edges", "1 uncut edge"} <= {*page.figures["The best assignment, on the graph"]}
    assert "NDAR with no circuit" in page.figures["The best value after each round"]


def test_the_error_budget_adds_up_to_the_estimated_fidelity(run, page):
    labels = page.figures["Errors by gate"]
    assert {"3 × edge", "3 × mixer", "3 × prepare", "idling"} <= {*labels}
    total = sum(float(label.split()[0]) for label in labels if label.endswith("%)"))
    assert total == pytest.approx(sum(run.schedule.info["error_budget"].values()), rel=0.01)


def test_names_stay_text_in_tables_and_figures(page):
    assert "script" not in page.texts
    assert {*NAMES} <= {*page.texts["td"]}
    for figure in ("The best assignment, on the graph", "The variables on the device"):
        assert {*NAMES} <= {*page.figures[figure]}


def test_chromium_shows_it_with_no_errors_and_no_requests(run, page, tmp_path):
    broken = tmp_path / "broken.html"
    broken.write_text('<img src="absent.png"><script>throw 1</script>')
    with Browser(tmp_path / "profile") as browser:
        assert browser.open(run.folder / "report.html") == ([], [])
        widths = browser.evaluate("[...document.images].map(image => image.naturalWidth)")
        assert len(widths) == len(page.figures) and min(widths) > 400
        assert browser.evaluate("document.documentElement.scrollWidth <= innerWidth")
        text = browser.evaluate("document.body.innerText")
        assert all(name in text for name in NAMES)
        requests, errors = browser.open(broken)
        assert requests == [(tmp_path / "absent.png").as_uri()]
        assert any("exceptionDetails" in error for error in errors)


def test_solve_writes_the_page_that_report_writes_whatever_the_users_style(cli, tmp_path):
    options = "-k", 3, "--sampler", "uniform", "--iterations", 2
    assert cli("solve", ROOT / "examples/radios.csv", *options, "-o", tmp_path).code == 0
    again = tmp_path / "again.html"
    with mpl.rc_context({"axes.facecolor": "black", "text.usetex": True}):
        assert cli("report", tmp_path, "-o", again, "--json").json == {"files": [str(again)]}
        assert mpl.rcParams["text.usetex"]
    assert again.read_bytes() == (tmp_path / "report.html").read_bytes()
    page = read(again)
    assert page.texts["h1"] == ["3 colours cut a weight of 17 out of 18"]
    assert "no circuit or device" in page.text and "Pulse timeline" not in page.text


def test_a_schedule_file_gets_a_page_beside_it_with_its_verification(cli, tmp_path):
    path = tmp_path / "one.json"
    lone = tmp_path / "lone.col"
    lone.write_text("p edge 1 0\n")
    assert cli("compile", lone, "-k", 2, "--gamma", 0.9, "--beta", 0.4, "-o", path).code == 0
    assert cli("report", path, "--verify").code == 0
    page = read(tmp_path / "one.html")
    assert page.texts["h1"][0].startswith("1 qudit on grid:1x1")
    assert "Verification passed" in page.text
    assert "ancilla dephasing" in page.figures["Infidelity by source"]
    assert "Wigner function" in page.figures["Populations and Wigner function"]


def test_a_schedule_from_elsewhere_needs_no_gates_and_may_hold_any_info(tmp_path):
    device = cells().model_copy(update={"name": "<b>\x1b", "description": "<i>"})
    variables = [Variable(name="a\u202e", mode="c0", values=(0, 1))]
    info = {"estimated_fidelity": "high", "gate_counts": [1], "error_budget": 3}
    bare = schedule(device, [pulse("c0", 0, [0])], 4e6, variables=variables, info=info)
    page = read(write_report(bare, tmp_path / "page.html"))
    assert page.texts["h1"] == [r"1 qudit on <b>\x1b, 4 ms a shot"]
    assert page.texts["h2"] == ["Schedule", "Placement", "Pulse timeline", "Device values"]
    assert r"a\u202e" in page.texts["td"] and not {"b", "i"} & page.texts.keys()


def test_counts_from_a_lab_are_not_called_simulated(tmp_path):
    lab = Run.start(nx.path_graph(2), 2, folder=tmp_path, **ANGLES)
    assert run_sections(lab)[0].aside[0].rows["Stopped"] == "not yet"
    lab.tell({"level_counts": {"0,1": 3, "1,1": 1}}, round=1)
    page = read(write_report(tmp_path / "run.json"))
    assert page.texts["h1"] == ["2 colours cut 1 of 1 edge"]
    assert page.texts["strong"] == ["Shots from outside."]
    assert "Nothing here ran on hardware" not in page.text
    assert page.facts["Run"].startswith("4 shots in 1 round")


def test_a_run_with_no_valid_shot_says_so(tmp_path):
    never = Forbid((0, 1), np.ones((2, 2), bool))
    problem = Problem("ab", (2, 2), constraints=(never,))
    failed = solve(problem, sampler="uniform", invalid="discard", iterations=1, shots=5)
    page = read(write_report(failed, tmp_path / "page.html"))
    assert page.texts["h1"] == ["The problem is infeasible"] and "Discarded" in page.texts["th"]
    assert "figcaption" not in page.texts and "Best value" not in page.facts


def test_assumed_values_stand_apart_from_measured_ones():
    mark = Provenance(kind="measured", source="a decay curve", date="2026-01-05")
    path = "modes.c0.t1_us"
    device = replace_values(cells(3), {path: 1234, "modes.c1.t1_us": 1500}, {path: mark})
    _, absent, assumed, others = device_section(device).parts
    assert ["modes.*.t1_us", "2 of 3", "1500 to 2000"] in [list(row[:3]) for row in assumed.rows]
    assert others.rows == [(path, "1", "1234", "measured", "a decay curve, 2026-01-05")]
    assert "cavity dephasing" in absent
    with_t2 = replace_values(device, {"modes.*.t2_us": 1000})
    assert "cavity dephasing" not in device_section(with_t2).parts[1]


@pytest.mark.parametrize(
    ("sign", "interval", "verdict"),
    [(1, (5, 6), "better"), (1, (1, 2), "worse"), (-1, (1, 2), "better"), (1, (2, 3.5), "no gain")],
)
def test_a_gain_over_the_control_is_claimed_only_if_the_intervals_part(
    run, sign, interval, verdict
):
    arm = run.controls.uniform.model_copy(update={"mean_interval": (3, 4)})
    arms = {"uniform": arm, "ndar": arm.model_copy(update={"mean_interval": interval})}
    assert verdict in reading(run.controls.model_copy(update=arms), sign)


def test_bad_requests_name_their_cause_and_replace_nothing(cli, tmp_path):
    saved = tmp_path / "schedule.html"
    shutil.copy(ROOT / "tests/formats/schedule-1.json", saved)
    before = saved.read_bytes()
    solve(nx.path_graph(2), 2, sampler="uniform", iterations=1, folder=tmp_path / "run")
    for arguments, cause in [
        ([tmp_path], "not a run folder"),
        ([tmp_path / "absent.json"], "cannot read"),
        ([ROOT / "examples/shifts.json"], "not a schedule"),
        ([saved], "would replace the schedule"),
        ([tmp_path / "run", "-o", tmp_path / "run/run.json"], "must end in .html"),
        ([tmp_path / "run", "--verify"], "nothing to verify"),
    ]:
        outcome = cli("report", *arguments)
        assert outcome.code == 2 and cause in outcome.err
    assert saved.read_bytes() == before
    with pytest.raises(InputError, match="path is missing"):
        write_report(schedule(cells(), [], 0))
    with pytest.raises(InputError, match="the schedule is a Device"):
        write_report(cells())
