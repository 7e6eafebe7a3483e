"""The sections on a run: the answer, the rounds and controls, and the values of the shots."""

from collections import defaultdict

from fockstack.common.wording import counted, numeral, span
from fockstack.ndar.analysis.controls import Comparison
from fockstack.ndar.run import Run
from fockstack.plots import runs as plots
from fockstack.plots.assignments import edge_weights, value_colours
from fockstack.plots.drawing import WIDTH
from fockstack.report.page import Facts, Grid, Groups, Part, Picture, Section

_STOPS = {
    "iterations": "at the limit on rounds",
    "patience": "for lack of further gain",
    "target_value": "at the target value",
    None: "not yet",
}
_FLAWS = ("rejected", "leaked", "infeasible", "corrected", "discarded")


def run_sections(run: Run) -> list[Section]:
    if run.best_value is None:
        return [_answer(run)] + [Section("Rounds", [_round_table(run)])] * bool(run.history)
    return [_answer(run), _rounds(run), _distributions(run)]


def origin(run: Run) -> tuple[str, str]:
    shots = f"The shots were {plots.shots_from(run)}."
    if run.settings.sampler in ("lab", "qiskit"):
        return "Shots from outside.", f"{shots} The controls and error estimates are computed."
    return "Simulated.", f"Nothing here ran on hardware. {shots}"


def _answer(run: Run) -> Section:
    problem, colouring = run.problem, edge_weights(run.problem) is not None
    caption = "Red edges join nodes of the same colour."
    if not colouring:
        caption = "A line is a term on two variables; it is red where that term could be better."
    if len({float(table.max() - table.min()) for table in problem.binary.values()}) > 1:
        caption += " Wider lines weigh more."
    caption = caption if run.assignment and problem.binary else ""
    picture = Picture(plots.answer(run, 5.9), "The best assignment, on the graph", caption)
    groups, palette = defaultdict(list), value_colours(problem)
    for name, value in plots.positions(run).items():
        groups[value, str((run.assignment or {})[name])].append(name)
    noun = "Colour" if colouring else "Value"
    rows = [(f"{noun} {label}", palette[n], groups[n, label]) for n, label in sorted(groups)]
    aside: list[Part] = [Groups(rows)] if rows else []
    return Section("Answer", [picture], [*aside, Facts(_facts(run, colouring))])


def _facts(run: Run, colouring: bool) -> dict[str, str]:
    problem, controls, history = run.problem, run.controls, run.history
    nouns = ("node", "edge") if colouring else ("variable", "pair term")
    sizes = [*map(counted, (len(problem.names), len(problem.binary)), nouns)]
    sizes += [counted(len(problem.constraints), "constraint")] * bool(problem.constraints)
    facts = {"Problem": ", ".join(sizes)}
    if (best := run.best_value) is not None:
        first = next(found.round for found in history if found.best == best)
        facts["Best value"] = f"{numeral(best)}, first in round {first}"
        optimum = controls.optimum if controls else None
        facts["Optimum"] = "not proved" if optimum is None else f"{numeral(optimum)}, proved"
    if controls and controls.reference is not None:
        seeds, goal = counted(len(controls.uniform.bests), "seed"), numeral(controls.reference)
        facts["With no circuit"] = f"{controls.uniform.reached:.0%} of {seeds} reach {goal}"
    shots = counted(sum(found.spent for found in history), "shot")
    facts["Run"] = f"{shots} in {counted(len(history), 'round')}, seed {run.settings.seed}"
    return facts | {"Stopped": _STOPS[run.stopped]} | _method(run)


def _method(run: Run) -> dict[str, str]:
    settings, facts = run.settings, {"Gauge": str(run.settings.gauge)}
    if settings.encoding != "qudit":
        facts["Encoding"] = settings.encoding
    if settings.warm_start != "none":
        facts["Warm start"] = settings.warm_start
    if losses := [found.loss for found in run.history if found.loss]:
        place = "in a delay" if run.device and settings.loss_in == "delay" else "in software"
        facts["Added loss"] = f"{span(losses, 3)}, {place}"
    if run.history and settings.sampler != "uniform":
        last = run.history[-1]
        gamma, beta = (", ".join(numeral(a, 3) for a in each) for each in (last.gamma, last.beta))
        facts["QAOA angles"] = f"γ = {gamma}; β = {beta}"
    return facts


def _rounds(run: Run) -> Section:
    caption = "The band about the mean shot is one standard error."
    parts: list[Part] = ["The controls are computed once the run has stopped."]
    if controls := run.controls:
        caption = (
            f"The run took {controls.samples:,} samples. The line of each control is a mean over "
            f"seeds, set slightly aside, and the bar at its end a 95% interval. {caption}"
        )
        parts = [_control_table(controls), reading(controls, run.problem.sign)]
        if run.settings.sampler == "uniform":
            parts[1] = (
                "This run has no circuit either, so that control repeats it with other seeds."
            )
    picture = Picture(plots.rounds(run, WIDTH), "The best value after each round", caption)
    return Section("Rounds and controls", [picture, *parts, _round_table(run)])


def reading(controls: Comparison, sign: int) -> str:
    """What the comparison can and cannot show."""
    text = (
        "NDAR with no circuit applies the same remapping and loss to random shots, so only a gain "
        "over it is due to the quantum circuit. "
    )
    if controls.twin:
        text = (
            "The classical twin draws each variable alone from the circuit's marginals, so only a "
            "gain over it is due to the correlations that the quantum circuit makes. "
        )
    control = controls.twin or controls.uniform
    ours, theirs = controls.ndar and controls.ndar.mean_interval, control.mean_interval
    if not ours or not theirs:
        return text + "One run cannot show such a gain; solve --compare repeats it over seeds."
    if ours[0] <= theirs[1] and theirs[0] <= ours[1]:
        return text + "Here the intervals with and without it overlap, so no gain is shown."
    side = "better" if sign * (ours[0] - theirs[0]) > 0 else "worse"
    return f"{text}Here NDAR does {side} with the circuit, and the intervals do not overlap."


def _control_table(controls: Comparison) -> Grid:
    rows = []
    for name, arm in controls.arms.items():
        interval = span(arm.mean_interval, 4) if arm.mean_interval else ""
        shares = "{:.0%} to {:.0%}".format(*arm.reached_interval)
        figures = str(len(arm.bests)), numeral(arm.mean, 4), interval, f"{arm.reached:.0%}", shares
        spent = (
            f"for {arm.seconds:.2g} s"
            if arm.seconds
            else f"{arm.evaluations or controls.samples:,.0f}"
        )
        rows.append((plots.METHODS[name][0], *figures, spent))
    goal = f"Reach {numeral(controls.reference)}"
    header = "Control", "Seeds", "Mean best", "95% interval", goal, "95% interval", "Evaluations"
    return Grid(header, rows, range(1, 7))


def _round_table(run: Run) -> Grid:
    flaws = [name for name in _FLAWS if any(getattr(found, name) for found in run.history)]
    rows = [
        [str(r.round), numeral(r.loss, 4), f"{r.spent:,}", numeral(r.best), numeral(r.mean, 5)]
        + [f"{getattr(r, name):,}" for name in flaws]
        for r in run.history
    ]
    header = ["Round", "Loss", "Shots", "Best", "Mean", *map(str.capitalize, flaws)]
    return Grid(header, rows, range(len(header)), "Each round in numbers")


def _distributions(run: Run) -> Section:
    caption = "A bar's width is its share of the round's valid shots."
    if run.settings.gauge != "none":
        caption += (
            " Each round relabels the levels so that the attractor stands for a good earlier shot;"
            " loss then pulls the new shots toward it."
        )
    picture = Picture(plots.distributions(run, WIDTH), "A histogram for each round", caption)
    return Section("Cost distribution", [picture])
