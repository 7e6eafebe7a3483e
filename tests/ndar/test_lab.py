import networkx as nx
import pytest
from reference import ROOT

from fockstack.common.errors import InputError
from fockstack.ndar.run import Run
from fockstack.ndar.solve import solve
from fockstack.pulses.counts import Counts
from fockstack.pulses.schedule import Schedule

EDGE = ROOT / "examples" / "edge.col"


def contents(folder):
    return {path.name: path.read_bytes() for path in folder.iterdir()}


@pytest.fixture
def myciel3(tmp_path):
    """The Grötzsch graph, whose best 3-cut has 19 of its 20 edges."""
    lines = [f"e {u + 1} {v + 1}\n" for u, v in nx.mycielski_graph(4).edges]
    (tmp_path / "myciel3.col").write_text("p edge 11 20\n" + "".join(lines))
    return tmp_path / "myciel3.col"


def cut(assignment):
    return sum(
        assignment[str(u + 1)] != assignment[str(v + 1)] for u, v in nx.mycielski_graph(4).edges
    )


def test_solve_cuts_19_edges_of_myciel3_through_pulses(cli, myciel3):
    result = cli("solve", myciel3, "-k", 3, "--patience", 2, "--json").json
    assert result["best_value"] == cut(result["assignment"]) == 19
    first, *_, last = result["history"]
    assert 14.3 < first["mean"] < 16.3  # Uniform shots give 13.3, and ideal QAOA 16.8.
    assert last["mean"] > first["mean"]
    assert first["leaked"] > 0


def test_start_and_step_fed_by_simulate_solve_myciel3(cli, myciel3, tmp_path):
    folder, counts = tmp_path / "run", tmp_path / "counts.json"
    options = "-k", 3, "-o", folder, "--shots", 40, "--patience", 2, "--json"
    state = cli("ndar", "start", myciel3, *options).json
    while waiting := state["next"]:
        played = waiting["schedule"], "--shots", waiting["shots"], "--seed", waiting["round"]
        assert cli("simulate", *played, "-o", counts).code == 0
        state = cli("ndar", "step", folder, counts, "--json").json
    assert state["best_value"] == cut(state["assignment"]) == 19
    assert len(state["history"]) >= 3
    assert state["report"] == str(folder / "report.html")
    assert "best value: 19" in cli("ndar", "status", folder).out
    assert "takes no more counts" in cli("ndar", "step", folder, counts).err


def test_counts_are_read_in_the_gauge_of_their_schedule():
    run = Run.start(EDGE, 3, invalid="discard")
    run.tell(Counts.of([[2, 1], [1, 1], [3, 0]], run.ask().info["tag"]))
    schedule = run.ask()
    assert [variable.values[0] for variable in schedule.variables] == [2, 1]
    assert schedule.body_ns > 4e6
    run.tell({"tag": schedule.info["tag"], "level_counts": {"0,0": 4}})
    figures = [(r.assignment, r.mean, r.leaked) for r in run.history]
    assert figures == [((2, 1), 0.5, 1), ((2, 1), 1, 0)]


def test_loss_in_software_needs_no_delay():
    run = Run.start(EDGE, 3, target=[2, 1], loss=0.999999, loss_in="software")
    assert run.ask().body_ns < 1e4
    run.tell(Counts.of([[2, 2], [1, 0]]), round=1)
    assert (run.history[0].assignment, run.history[0].mean) == ((2, 1), 1)


def test_wrong_or_repeated_counts_change_nothing(cli, tmp_path):
    folder, file = tmp_path / "run", tmp_path / "counts.csv"
    first = cli("ndar", "start", EDGE, "-k", 3, "-o", folder, "--json").json["next"]["tag"]
    file.write_text("1,2,count\n0,1,5\n")
    assert "round-002.json" in cli("ndar", "step", folder, file, "--round", 1).out
    before, tag = contents(folder), Schedule.load(folder / "round-002.json").info["tag"]
    stranger = Run.start(EDGE, 3, seed=1)
    stranger.tell(Counts.of([[0, 1]]), round=1)
    for text, more, message in [
        ("1,2,count\n0,1,5\n", ["--round", 1], "said to be of round 1"),
        ("2,1,count\n1,0,5\n", ["--round", 2], "same counts were given already"),
        ("1,2,count\n0,2,5\n", [], "--round 2"),
        ("1,2,round\n0,2,3\n", [], "said to be of round 3"),
        (f"1,2,tag\n0,2,{first}\n", ["--round", 2], "given already"),
        (f"1,2,tag\n0,2,{stranger.ask().info['tag']}\n", [], "have the tag"),
        (f"levels,tag\n0 2 1,{tag}\n", [], "has 3 levels"),
    ]:
        file.write_text(text)
        outcome = cli("ndar", "step", folder, file, *more)
        assert (outcome.code, contents(folder)) == (2, before)
        assert message in outcome.err
        assert "counts.csv" in outcome.err
    assert cli("ndar", "start", EDGE, "-k", 3, "-o", folder, "--json").json["next"]["tag"] == tag
    assert contents(folder) == before
    file.write_text(f"1,2,count,tag\n0,1,5,{tag}\n")
    assert len(cli("ndar", "step", folder, file, "--json").json["history"]) == 2


def test_a_stale_run_cannot_overwrite_a_newer_record(tmp_path):
    stale = Run.start(EDGE, 3, folder=tmp_path)
    Run.load(tmp_path).tell(Counts.of([[0, 1]]), round=1)
    before = contents(tmp_path)
    with pytest.raises(InputError, match="load it again"):
        stale.tell(Counts.of([[0, 2]]), round=1)
    assert (contents(tmp_path), stale.history) == (before, ())


def test_measured_and_simulated_shots_never_share_a_record(tmp_path):
    Run.start(EDGE, 3, folder=tmp_path / "lab")
    with pytest.raises(InputError, match="sampler 'lab', not 'device'"):
        solve(EDGE, 3, folder=tmp_path / "lab")
    with pytest.raises(InputError, match="from the ideal sampler"):
        solve(EDGE, 3, sampler="ideal").tell(Counts.of([[0, 1]]), round=1)


def test_trials_of_angles_are_told_one_by_one_and_need_their_tags():
    run = Run.start(EDGE, 3, tune_shots=10, tune_steps=1)
    with pytest.raises(InputError, match="several schedules"):
        run.tell(Counts.of([[0, 1]]), round=1)
    asked = []
    while not run.history:
        asked.append(run.summary()["next"])
        run.tell(Counts.of([[0, 1]], asked[-1]["tag"]))
    assert [(a["round"], a["shots"]) for a in asked] == [(1, 5), (1, 5), (1, 100)]


def test_a_rule_of_ones_own_must_be_passed_again(tmp_path):
    def rule(problem, target):
        return [[t, (t + 1) % 3, (t + 2) % 3] for t in target]

    Run.start(EDGE, 3, folder=tmp_path, gauge=rule)
    with pytest.raises(InputError, match="rule of its own"):
        Run.load(tmp_path).tell(Counts.of([[0, 1]]), round=1)
    Run.load(tmp_path, gauge=rule).tell(Counts.of([[0, 1]]), round=1)
    assert Run.load(tmp_path).ask().variables[1].values == (1, 2, 0)


def test_a_constrained_minimisation_runs_through_pulses():
    run = solve(ROOT / "examples" / "shifts.json", iterations=2, shots=40)
    assert run.best_value == 2
    assert run.problem.violations(list(run.assignment.values())) == 0
