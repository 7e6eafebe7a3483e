"""A run as text: its rounds, its controls and its answer."""

import math
from collections.abc import Callable
from typing import TYPE_CHECKING, Any

import typer

from fockstack.commands._console import print_json, print_table, printable

if TYPE_CHECKING:
    from fockstack.ndar.analysis.controls import Arm, Comparison
    from fockstack.ndar.run import Run

_MOST_ROUNDS, _MOST_VARIABLES = 30, 200
_METHODS = {
    "ndar": "NDAR, as above",
    "qaoa": "plain QAOA, no added loss",
    "twin": "classical twin of the warm start",
    "uniform": "NDAR on uniform shots, no circuit",
    "annealing": "simulated annealing",
    "classical": "strong classical solver",
}
_STOPS = {
    "iterations": "the limit on rounds",
    "patience": "no further gain",
    "target_value": "the target value",
}


def show_run(run: "Run", as_json: bool, report: bool = True) -> None:
    """A run that has stopped gets a report in its folder, and exits with 1 if nothing was valid."""
    summary = run.summary()
    if report and run.stopped and run.folder:
        from fockstack.report.write import write_report

        summary["report"] = str(write_report(run))
    if as_json:
        print_json(summary)
    else:
        _show_rounds(run)
        if run.controls and not run.controls.infeasible:
            _show_controls(run.controls)
        if run.stopped:
            _show_answer(run, summary)
        elif run.settings.sampler != "lab":
            print("not finished: the same solve command resumes it")
        else:
            waiting = summary["next"]
            print(f"next: {waiting['shots']} shots of {printable(waiting['schedule'])}")
            print(f"tag of its counts: {waiting['tag']}")
        if "report" in summary:
            print(f"report: {printable(summary['report'])}")
    if run.stopped and run.best_value is None:
        raise typer.Exit(1)


def _show_rounds(run: "Run") -> None:
    if not run.history:
        return
    seen = [
        name
        for name in ("rejected", "leaked", "infeasible", "corrected", "discarded")
        if any(getattr(found, name) for found in run.history)
    ]
    rows = [
        [r.round, f"{r.loss:g}", r.spent, _number(r.best), _mean(r.mean)]
        + [getattr(r, name) for name in seen]
        for r in run.history
    ]
    if len(rows) > _MOST_ROUNDS:
        rows[_MOST_ROUNDS // 2 : -_MOST_ROUNDS // 2] = [["..."] * len(rows[0])]
    print_table(["round", "loss", "shots", "best", "mean", *seen], rows)
    print()


def _show_controls(controls: "Comparison") -> None:
    rows = [
        (
            _METHODS[name],
            len(arm.bests),
            _budget(arm),
            _mean(arm.mean) + _interval(arm.mean_interval, _mean),
            f"{arm.reached:.0%}" + _interval(arm.reached_interval, "{:.0%}".format),
        )
        for name, arm in controls.arms.items()
    ]
    goal = "a valid shot" if controls.reference is None else _number(controls.reference)
    header = f"at {controls.samples} samples", "seeds", "evaluations", "mean best (95%)"
    print_table((*header, f"{goal} or better (95%)"), rows)
    if controls.ndar:
        proved = controls.optimum is not None
        print(f"optimum: {_number(controls.optimum) if proved else 'not proved'}")
    print()


def _show_answer(run: "Run", summary: dict[str, Any]) -> None:
    shots = summary["shots"]
    if (assignment := run.assignment) is None:
        advice = "try more shots" + ", or --invalid correct" * (run.settings.invalid != "correct")
        if summary["infeasible"]:
            advice = "the problem is infeasible: no assignment meets all of its constraints"
        print(f"none of the {shots} shots was valid; {advice}")
        return
    if len(assignment) <= _MOST_VARIABLES:
        print_table(("node", "value"), assignment.items())
    else:
        print(f"--json lists the values of all {len(assignment)} nodes")
    stop = _STOPS[str(run.stopped)]
    print(f"\nbest value: {_number(run.best_value)}")
    print(f"{shots} shots {_source(run)}; stopped at {stop}")
    if summary["kept"] < 1:
        print(f"the schedules' checks kept {summary['kept']:.1%} of them")
    print(f"{summary['evaluations']} evaluations of the cost, for the shots and the gauges")


def _source(run: "Run") -> str:
    sampler = run.settings.sampler
    if sampler == "device":
        return f"simulated on {printable(run.device.name) if run.device else 'Aer'}"
    return "given as counts" if sampler == "lab" else f"from the {sampler} sampler"


def _number(value: float | None) -> str:
    return "none" if value is None else f"{value:.15g}"


def _mean(value: float | None) -> str:
    """Five digits, or as many more as show the tenths of a large value."""
    digits = int(math.log10(abs(value))) + 2 if value else 0
    return "none" if value is None else f"{value:.{min(max(digits, 5), 15)}g}"


def _budget(arm: "Arm") -> str:
    if arm.seconds is not None:
        return f"for {arm.seconds:.2g} s"
    return "-" if arm.evaluations is None else f"{arm.evaluations:.0f}"


def _interval(ends: tuple[float, float] | None, shown: Callable[[float], str]) -> str:
    return f" ({shown(ends[0])} to {shown(ends[1])})" if ends else ""
