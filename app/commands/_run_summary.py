"""A run as text: its rounds, its controls and its answer."""

from typing import TYPE_CHECKING

import typer

from fockstack.commands._console import print_json, print_table, printable

if TYPE_CHECKING:
    from fockstack.ndar.analysis.controls import Comparison
    from fockstack.ndar.run import Run

_MOST_ROUNDS, _MOST_VARIABLES = 30, 200
_METHODS = {
    "ndar": "NDAR, as above",
    "qaoa": "plain QAOA, no added loss",
    "uniform": "NDAR on uniform shots, no circuit",
    "annealing": "simulated annealing",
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
        if run.controls:
            _show_controls(run.controls)
        if run.stopped:
            _show_answer(run, summary["shots"])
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
        for name in ("leaked", "infeasible", "corrected", "discarded")
        if any(getattr(found, name) for found in run.history)
    ]
    rows = [
        [r.round, f"{r.loss:g}", r.spent, _number(r.best), _number(r.mean, 5)]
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
            _number(arm.mean, 5) + _interval(arm.mean_interval, ".5g"),
            f"{arm.reached:.0%}" + _interval(arm.reached_interval, ".0%"),
        )
        for name, arm in controls.arms.items()
    ]
    goal = "a valid shot" if controls.reference is None else _number(controls.reference)
    header = f"at {controls.samples} samples", "seeds", "mean best (95%)", f"{goal} or better (95%)"
    print_table(header, rows)
    if controls.ndar:
        proved = controls.optimum is not None
        print(
            f"optimum: {_number(controls.optimum) if proved else 'not proved in the time allowed'}"
        )
    print()


def _show_answer(run: "Run", shots: int) -> None:
    if (assignment := run.assignment) is None:
        print(f"none of the {shots} shots was valid; try more shots, or --invalid correct")
        return
    if len(assignment) <= _MOST_VARIABLES:
        print_table(("node", "value"), assignment.items())
    else:
        print(f"--json lists the values of all {len(assignment)} nodes")
    stop = _STOPS[str(run.stopped)]
    print(f"\nbest value: {_number(run.best_value)}")
    print(f"{shots} shots {_source(run)}; stopped at {stop}")


def _source(run: "Run") -> str:
    sampler = run.settings.sampler
    if sampler == "device":
        return f"simulated on {printable(run.device.name) if run.device else 'Aer'}"
    return "given as counts" if sampler == "lab" else f"from the {sampler} sampler"


def _number(value: float | None, digits: int = 10) -> str:
    return "none" if value is None else f"{value:.{digits}g}"


def _interval(ends: tuple[float, float] | None, form: str) -> str:
    return f" ({ends[0]:{form}} to {ends[1]:{form}})" if ends else ""
