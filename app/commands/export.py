"""`fockstack export`, `wiring` and `counts`."""

from pathlib import Path
from typing import Annotated

import typer

from fockstack.commands._console import print_json, print_table, printable
from fockstack.commands._options import (
    Board,
    DeviceName,
    Force,
    Json,
    ScheduleFile,
    refuse_to_replace,
)

To = Annotated[str, typer.Option("--to", help="qua, laboneq, qblox, qick or openpulse.")]
Folder = Annotated[Path, typer.Option("-o", "--output", help="The folder to write.")]
File = Annotated[Path, typer.Option("-o", "--output", help="The file to write.")]
WiringFile = Annotated[Path | None, typer.Option("--wiring", help="A wiring file.")]
Shots = Annotated[int, typer.Option("--shots", help="Repetitions of the schedule.")]
Reset = Annotated[
    float | None, typer.Option("--reset-us", help="The wait after a shot.  [default: 5·T1]")
]
NoCheck = Annotated[bool, typer.Option("--no-check", help="Do without the vendor's package.")]
Exported = Annotated[Path, typer.Argument(metavar="FOLDER", help="The folder of an export.")]
Raw = Annotated[
    Path | None,
    typer.Argument(metavar="[ACQUISITIONS]", help="By default acquisitions.json in the folder."),
]


def register(app: typer.Typer) -> None:
    for command in (export, wiring, counts):
        app.command()(command)


def export(
    schedule: ScheduleFile,
    to: To,
    output: Folder,
    wiring: WiringFile = None,
    board: Board = None,
    shots: Shots = 1000,
    reset_us: Reset = None,
    no_check: NoCheck = False,
    as_json: Json = False,
) -> None:
    """Write a schedule as a program for a control system."""
    from fockstack.export.exporting import export_schedule
    from fockstack.export.folder import MANIFEST

    made = export_schedule(
        schedule,
        to,
        output,
        wiring=wiring,
        board=board,
        shots=shots,
        reset_us=reset_us,
        check=not no_check,
    )
    files = [str(output / name) for name in (*made.files, MANIFEST)]
    if as_json:
        print_json({**made.to_data(), "files": files, "usage": [u._asdict() for u in made.usage]})
        return
    fullest = {u.what: u for u in sorted(made.usage, key=lambda u: u.need / (u.limit or 1))}
    rows = [(u.what, u.where, f"{u.need:.7g}", f"{u.limit:.7g}") for u in fullest.values()]
    print_table(("limit", "fullest on", "used", "of"), rows)
    print(f"\nwrote {len(files)} files to {printable(output)}:", end=" ")
    print(f"{shots} shots, one every {made.period_ns / 1e6:.4g} ms")
    if made.shift_ns:
        print(f"pulses were moved by up to {made.shift_ns:.2g} ns to reach the grid")
    if wiring is None:
        print("the ports are placeholders: edit wiring.toml there, and export again with --wiring")


def wiring(
    to: To,
    output: File,
    device: DeviceName = "grid",
    board: Board = None,
    force: Force = False,
    as_json: Json = False,
) -> None:
    """Write a wiring file for a device and a control system, to edit."""
    from fockstack.export.exporting import default_wiring

    refuse_to_replace(output, force)
    default_wiring(device, to, board=board).save(output)
    if as_json:
        print_json({"files": [str(output)]})
    else:
        print(f"wrote {printable(output)}")


def counts(
    folder: Exported,
    output: File,
    acquisitions: Raw = None,
    wiring: WiringFile = None,
    as_json: Json = False,
) -> None:
    """Turn the acquisitions of an exported program into counts of Fock levels."""
    from fockstack.export.acquisitions import read_counts

    found = read_counts(folder, acquisitions, wiring=wiring)
    found.save(output)
    if as_json:
        print_json(found.to_data())
    else:
        print(f"wrote {printable(output)}: {found.shots} shots, {len(found.level_counts)} outcomes")
