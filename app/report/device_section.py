"""The section on a device: which of its values are assumed, and where the others come from."""

from collections import Counter, defaultdict

from fockstack.common.wording import span
from fockstack.devices.model import Device
from fockstack.devices.values import list_values
from fockstack.report.page import Grid, Part, Section

_MOST_ROWS_UNFOLDED = 24


def device_section(device: Device) -> Section:
    values = list_values(device)
    groups: dict[tuple[str, str, str], dict[str, float]] = defaultdict(dict)
    for path, value, mark, default in values:
        source = "a default" if default else ", ".join(filter(None, (mark.source, mark.date)))
        groups[mark.kind, _pattern(path), source][path] = value
    alike = Counter(_pattern(value.path) for value in values)
    assumed, others = [], []
    for (kind, pattern, source), found in groups.items():
        name = pattern if len(found) > 1 else next(iter(found))
        share = f"{len(found):,}" + f" of {alike[pattern]:,}" * (1 < len(found) < alike[pattern])
        row = name, share, span(list(found.values()))
        if kind == "assumed":
            assumed.append((*row, source))
        else:
            others.append((*row, kind, source))
    count = sum(value.provenance.kind == "assumed" for value in values)
    description = f"{device.name}: {device.description.rstrip('.')}. " if device.description else ""
    parts: list[Part] = [
        f"{description}Of its {len(values):,} values, {count:,} are assumed: no measurement or "
        "publication is given for them."
        if count
        else f"{description}Each of its {len(values):,} values has a stated origin."
    ]
    parts.append(f"Left out of the model: {', '.join(_absent(device))}.")
    if assumed:
        header = ("Assumed", "Count", "Value", "Note")[: 3 + any(row[3] for row in assumed)]
        parts.append(Grid(header, [row[: len(header)] for row in assumed], (1, 2)))
    if others:
        summary = "The other values" * (len(others) > _MOST_ROWS_UNFOLDED)
        parts.append(
            Grid(("Not assumed", "Count", "Value", "Origin", "Source"), others, (1, 2), summary)
        )
    return Section("Device values", parts)


def _pattern(path: str) -> str:
    """The path with a star for the names of elements, which may hold dots themselves."""
    table, *middle, field = path.split(".")
    readout = table == "ancillas" and middle[1:][-1:] == ["readout"]
    return f"{table}.*.{'readout.' * readout}{field}" if middle else path


def _absent(device: Device) -> list[str]:
    """What a file leaves out is an assumption too, and an optimistic one."""
    modes, ancillas = device.modes.values(), device.ancillas.values()
    present = {
        "cavity dephasing": any(mode.t2_us for mode in modes),
        "ancilla dephasing": not ancillas or any(ancilla.t2_us for ancilla in ancillas),
        "thermal population": any(e.thermal_population for e in (*modes, *ancillas)),
        "cross-Kerr": len(modes) < 2 or any(cross.rate_khz for cross in device.cross_kerr),
        "crosstalk between drive lines": False,
    }
    return [name for name, there in present.items() if not there]
