"""What the compiler decided, read back from a schedule: its figures, placement and errors."""

from collections import Counter, defaultdict
from collections.abc import Mapping

import numpy as np
from matplotlib.figure import FigureBase
from matplotlib.lines import Line2D

from fockstack.common.display import View
from fockstack.compiler.compilation import Compilation
from fockstack.plots.circuits import native_circuit, native_name, role, wires
from fockstack.plots.devices import ANCILLA, element_places
from fockstack.plots.drawing import (
    BLUE,
    GREY,
    ORANGE,
    PALE,
    WIDTH,
    Drawing,
    bars,
    key,
    legend_below,
)
from fockstack.plots.network import Map
from fockstack.plots.schedules import timing
from fockstack.pulses.schedule import Schedule


def compilation_view(compilation: Compilation) -> View:
    schedule = compilation.schedule
    title = f"Compiled for {schedule.device.name}"
    return View(title, compiled_facts(schedule), native_circuit(schedule))


def compiled_facts(schedule: Schedule) -> dict[str, str]:
    """`info` is free-form, so whatever is missing from it, or is no number, is left out."""
    figures, counts = numbers(schedule.info), numbers(schedule.info.get("gate_counts"))
    logical = Counter(map(role, schedule.gates))
    facts = {
        "Logical gates": ", ".join(f"{count:,} {name}" for name, count in logical.items()),
        "Native gates": ", ".join(f"{n:,.0f} {native_name(k)}" for k, n in counts.items() if n),
        **timing(schedule),
    }
    if (fidelity := figures.get("estimated_fidelity")) is not None:
        meaning = "of the state after the last gate to the ideal one"
        facts["Estimated fidelity"] = f"{fidelity:.3g}, {meaning}"
    if (mean := figures.get("ideal_mean")) is not None:
        facts["Mean value without noise"] = f"{mean:.5g}"
    return {name: fact for name, fact in facts.items() if fact}


def numbers(table: object) -> dict[str, float]:
    items = table.items() if isinstance(table, Mapping) else ()
    return {name: value for name, value in items if isinstance(value, int | float)}


def starting_modes(schedule: Schedule) -> dict[str, str]:
    """The mode in which each variable is prepared, found by undoing the swaps."""
    held = {variable.mode: variable.name for variable in schedule.variables}
    prepared = {}
    for gate in reversed(schedule.gates):
        if gate.kind == "swap":
            pairs = zip(gate.modes, gate.modes[::-1], strict=True)
            held |= {other: held.pop(mode) for mode, other in pairs if mode in held}
        elif gate.kind == "prepare" and gate.modes[0] in held:
            prepared[held.pop(gate.modes[0])] = gate.modes[0]
    return prepared | {name: mode for mode, name in held.items()}


def placement(schedule: Schedule, colours: Mapping[str, str]) -> Drawing:
    """Where the variables start and end. `colours` may give some of them their own."""
    device, first = schedule.device, starting_modes(schedule)
    last = {variable.name: variable.mode for variable in schedule.variables}
    moments = {"As prepared": first, "After the last gate": last}
    if first == last or len(set(first.values())) < len(first):  # All are made in one buffer.
        moments = {"After the last gate": last}
    places = element_places(device)
    shared = [q for q in device.ancillas if len(device.links(q)) > 1]
    margin = 0.45 if len(device.modes) <= 20 else 0.2
    chart = Map({name: places[name] for name in (*device.modes, *shared)}, WIDTH / 2, 4.8, margin)
    uses = Counter(frozenset(wires(gate)) for gate in schedule.gates if len(wires(gate)) == 2)
    busiest = max(uses.values(), default=1)

    def draw(figure: FigureBase) -> None:
        every = figure.subplots(1, len(moments), squeeze=False)[0]
        for axes, (title, modes) in zip(every, moments.items(), strict=True):
            chart.frame(axes)
            axes.set_title(title, loc="center", pad=10)
            chart.tags(axes, device.modes)
            chart.links(axes, (c.modes for c in device.couplers.values()), color=PALE)
            links = [(q, link.mode) for q in shared for link in device.links(q)]
            chart.links(axes, links, color=ANCILLA, linewidth=0.6)
            widths = 0.5 + np.array(list(uses.values())) / busiest * chart.disc / 6
            chart.links(axes, map(sorted, uses), color=GREY, linewidth=widths)
            chart.nodes(axes, dict.fromkeys(shared, ANCILLA), {q: q for q in shared}, "s", 0.75)
            filled = {mode: colours.get(name, BLUE) for name, mode in modes.items()}
            names = {mode: name for name, mode in modes.items()}
            chart.nodes(axes, dict.fromkeys(device.modes, PALE) | filled, names)
        label = f"two-qudit gates and swaps; the widest line has {busiest}"
        handles = [Line2D([], [], color=GREY, linewidth=3, label=label)] * bool(uses)
        handles += [key("empty mode", PALE, "o")] * (len(device.modes) > len(last))
        legend_below(figure, handles + [key("shared ancilla", ANCILLA)] * bool(shared))

    return Drawing(WIDTH, chart.height + 0.65, draw)


def estimated_errors(schedule: Schedule) -> dict[str, tuple[float, float]]:
    """Infidelity from noise and without it: by kind of gate, if the records go that far."""
    budget = numbers(schedule.info.get("error_budget"))
    rows: dict[str, tuple[float, float]] = {}
    if schedule.gates and all(gate.noise_error is not None for gate in schedule.gates):
        errors = defaultdict(list)
        for gate in schedule.gates:
            errors[role(gate)].append((gate.noise_error or 0.0, gate.coherent_error or 0.0))
        rows = {f"{len(e):,} × {name}": tuple(np.sum(e, axis=0)) for name, e in errors.items()}
    elif "gates" in budget:
        rows["all gates"] = budget["gates"], budget.get("coherent", 0.0)
    if idling := budget.get("idling"):
        rows["idling"] = idling, 0.0
    if cross_kerr := budget.get("cross_kerr"):
        rows["cross-Kerr"] = 0.0, cross_kerr
    return rows


def error_budget(errors: Mapping[str, tuple[float, float]]) -> Drawing:
    noise, coherent = np.sum(list(errors.values()), axis=0)
    parts = {f"decoherence: {noise:.3g}": BLUE, f"coherent error: {coherent:.2g}": ORANGE}
    return bars(errors, parts, "first-order infidelity, summed over the circuit")
