"""`fockstack devices`."""

from collections import Counter
from pathlib import Path
from typing import Annotated

import typer

from fockstack.commands._console import print_json, print_table, printable
from fockstack.commands._options import Force, Json, refuse_to_replace
from fockstack.common.errors import InputError

Source = Annotated[
    str | None, typer.Argument(metavar="[DEVICE]", help="A built-in device, or a device file.")
]
Output = Annotated[Path | None, typer.Option("-o", "--output", help="Write the device file here.")]


def register(app: typer.Typer) -> None:
    @app.command()
    def devices(
        device: Source = None, output: Output = None, force: Force = False, as_json: Json = False
    ) -> None:
        """List the built-in devices, show one with its sources, or write one out to edit."""
        if device is None and output is None:
            _list(as_json)
        elif device is None:
            raise InputError(f"name the device to write, as in: fockstack devices grid -o {output}")
        elif output is None:
            _show(device, as_json)
        else:
            _write(device, output, force, as_json)


def _list(as_json: bool) -> None:
    from fockstack.devices.loading import built_in_devices, load_device

    rows = []
    for name in built_in_devices():
        device = load_device(name)
        sizes = len(device.modes), len(device.ancillas), len(device.couplers), len(device.sidebands)
        any_size = (None if as_json else "any",) * 3 + (0,)
        rows.append((name, *(any_size if name == "grid" else sizes), device.description))
    header = ("name", "modes", "ancillas", "couplers", "sidebands", "description")
    if as_json:
        print_json({"devices": [dict(zip(header, row, strict=True)) for row in rows]})
    else:
        print_table(header, rows)


def _show(source: str, as_json: bool) -> None:
    from fockstack.devices.loading import load_device
    from fockstack.devices.values import list_values

    device = load_device(source)
    values = list_values(device)
    if as_json:
        marked = {v.path: {"value": v.value, **v.provenance.to_data()} for v in values}
        print_json({"device": device.to_data(), "values": marked})
        return
    sources = dict.fromkeys(v.provenance.source for v in values if v.provenance.source)
    notes = {text: f"[{number}]" for number, text in enumerate(sources, 1)}
    rows = []
    for path, value, mark, default in values:
        spread = f" ± {mark.uncertainty:.2g}" if mark.uncertainty else ""
        details = [mark.kind, "(default)" * default, notes.get(mark.source or ""), mark.date]
        rows.append((path, f"{value:.10g}{spread}", " ".join(filter(None, details))))
    print(printable(": ".join(filter(None, (device.name, device.description)))), end="\n\n")
    print_table(("path", "value", "provenance"), rows)
    kinds = Counter(value.provenance.kind for value in values).most_common()
    print("\n" + ", ".join(f"{count} {kind}" for kind, count in kinds))
    for text, note in notes.items():
        print(note, printable(text))


def _write(source: str, output: Path, force: bool, as_json: bool) -> None:
    from fockstack.devices.loading import load_device, save_device

    refuse_to_replace(output, force)
    save_device(load_device(source), output)
    if as_json:
        print_json({"files": [str(output)]})
    else:
        print(f"wrote {printable(output)}")
