"""The sections on a schedule: placement, circuit, pulses, errors and, if asked, verification."""

from collections.abc import Mapping

from fockstack.common.wording import counted, duration
from fockstack.plots import compilations as plots
from fockstack.plots.circuits import fits_whole, gate_chart, native_circuit, wires
from fockstack.plots.schedules import gate_timeline, timeline
from fockstack.plots.spectra import spectra
from fockstack.pulses.schedule import Schedule
from fockstack.report.page import Facts, Grid, Part, Picture, Section

_NOISE_BELOW = 0.05


def headline(schedule: Schedule) -> str:
    held = counted(len(schedule.variables), "qudit") if schedule.variables else "A schedule"
    return f"{held} on {schedule.device.name}, {duration(schedule.duration_ns)} a shot"


def schedule_sections(schedule: Schedule, colours: Mapping[str, str]) -> list[Section]:
    """`colours` has the colour of each variable in the answer, if there is one."""
    found = [
        _summary(schedule),
        _placement(schedule, colours),
        _circuit(schedule),
        _pulses(schedule),
        _budget(schedule),
        _readout(schedule),
    ]
    return [section for section in found if section]


def verification_section(schedule: Schedule) -> Section:
    from fockstack.plots.verifications import gate_view, verification_view
    from fockstack.verification.verify import verify  # QuTiP takes a second to import.

    result = verify(schedule)
    title, facts, budget = verification_view(result)
    parts: list[Part] = [
        f"{title}: each distinct gate's pulses were simulated in QuTiP, on the device file.",
        Facts(facts),
        Picture(budget, "Infidelity by source"),
    ]
    if result.gates:
        worst = min(result.gates, key=lambda gate: gate.fidelity)
        caption = "The gate of lowest fidelity, on an equal superposition of its input levels."
        parts.append(Picture(gate_view(worst).drawing, "Populations and Wigner function", caption))
    return Section("Verification", parts)


def _summary(schedule: Schedule) -> Section:
    figures = plots.numbers(schedule.info)
    parts: list[Part] = [Facts(plots.compiled_facts(schedule))]
    if figures.get("estimated_fidelity", 1) < _NOISE_BELOW:
        parts.append("At this fidelity the circuit is expected to give noise.")
    return Section(
        f"Schedule of round {figures['round']}" if "round" in figures else "Schedule", parts
    )


def _placement(schedule: Schedule, colours: Mapping[str, str]) -> Section | None:
    if not schedule.variables:
        return None
    first = plots.starting_modes(schedule)
    rows = [
        (v.name, first[v.name], v.mode, ", ".join(map(str, v.values))) for v in schedule.variables
    ]
    header = "Variable", "Prepared in", "Ends in", "Values of Fock levels 0, 1, …"
    caption = "Each disc is a cavity mode, named after the variable that it holds"
    caption += " and coloured as in the answer." if colours else "."
    parts: list[Part] = [
        Picture(plots.placement(schedule, colours), "The variables on the device", caption),
        Grid(header, rows, summary="Each variable's modes and gauge"),
    ]
    return Section("Placement", parts)


def _circuit(schedule: Schedule) -> Section | None:
    if not schedule.gates:
        return None
    caption = "A row is a mode, and a band one logical gate. Steps are in order, not to scale."
    parts = [Picture(native_circuit(schedule), "The native gates", caption)]
    if not fits_whole(schedule):
        caption = "The whole circuit is too large to draw gate by gate. A row is a mode."
        parts.insert(0, Picture(gate_chart(schedule), "The logical gates in time", caption))
    return Section("Native circuit", parts)


def _pulses(schedule: Schedule) -> Section:
    caption = "A row is a channel. Where there is room, a pulse's height is the size of its drive."
    parts = [Picture(timeline(schedule), "The pulses of one shot", caption)]
    lasting = [gate for gate in schedule.gates if gate.stop_ns > gate.start_ns]
    if len(lasting) > 1:
        gate = max(lasting, key=lambda gate: (gate.kind == "phase", len(wires(gate))))
        caption = f"One gate, {gate.label}, sample by sample and before any detuning."
        parts.append(Picture(gate_timeline(schedule, gate), "The pulses of one gate", caption))
    caption = "Each distinct pulse as it is sent, with the images of its held samples."
    parts.append(Picture(spectra(schedule), "The spectra of the pulses", caption))
    return Section("Pulse timeline", parts)


def _budget(schedule: Schedule) -> Section | None:
    if not (errors := plots.estimated_errors(schedule)):
        return None
    caption = (
        "The compiler's estimate from the pulses and the device file; the estimated fidelity is "
        f"exp(−{sum(map(sum, errors.values())):.3g}). The damping delay and readout are not in it."
    )
    return Section("Error budget", [Picture(plots.error_budget(errors), "Errors by gate", caption)])


def _readout(schedule: Schedule) -> Section | None:
    alike: dict[tuple[str | None, tuple[tuple[float, ...], ...]], list[str]] = {}
    for entry in schedule.decoding:
        if entry.confusion:
            name = schedule.variables[entry.variable].name
            alike.setdefault((entry.scheme, entry.confusion), []).append(name)
    parts: list[Part] = ["The compiler's estimate of how each Fock level is read, in per cent."]
    for (scheme, confusion), names in alike.items():
        levels = [str(level) for level in range(len(confusion) - 1)]
        rows = [
            (level, *(f"{100 * share:.2f}" for share in row))
            for level, row in zip([*levels, "leaked"], confusion, strict=True)
        ]
        header = "True level", *(f"Read as {level}" for level in levels), "Invalid"
        whose = names[0] if len(names) == 1 else counted(len(names), "variable")
        parts.append(Grid(header, rows, summary=f"Confusion matrix of {whose} ({scheme} readout)"))
    return Section("Readout", parts) if alike else None
