"""`fockstack calibrate`: fit a lab's data, write out experiments, or rehearse in a virtual lab."""

import re
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from fockstack.commands._console import print_json, print_table, printable
from fockstack.commands._options import Json, Seed
from fockstack.common.errors import InputError

if TYPE_CHECKING:
    from fockstack.calibration.measurement import Fit
    from fockstack.calibration.run import Calibration
    from fockstack.calibration.updating import FileUpdate
    from fockstack.devices.model import Device

Source = Annotated[str, typer.Argument(metavar="DEVICE", help="A built-in device, or a file.")]
Only = Annotated[str | None, typer.Option(help="Routines, joined by commas.  [default: all]")]
_KINDS = (
    "spectroscopy, rabi, ramsey, echo, t1, number-splitting, displacement, "
    "conditional-displacement, wigner, cavity-t1, chevron or readout."
)


def register(app: typer.Typer) -> None:
    group = typer.Typer(no_args_is_help=True, rich_markup_mode=None)
    for command in (fit, schedules, run):
        group.command()(command)
    app.add_typer(group, name="calibrate", help="From measurements to a device file.")


def fit(
    kind: Annotated[str, typer.Argument(metavar="KIND", help=_KINDS)],
    path: Annotated[
        Path,
        typer.Argument(
            metavar="FILE",
            help="A table, Excel, NumPy, MATLAB, HDF5, netCDF or QCoDeS.",
        ),
    ],
    axes: Annotated[
        str | None,
        typer.Option(help="The swept arrays, column numbers or START:STOP:UNIT, joined by commas."),
    ] = None,
    signal: Annotated[str | None, typer.Option(help="The measured array, or I,Q.")] = None,
    select: Annotated[
        list[str] | None,
        typer.Option(metavar="DIMENSION=LABEL", help="Pick along another dimension. Repeatable."),
    ] = None,
    average: Annotated[
        list[str] | None,
        typer.Option(metavar="DIMENSION", help="A dimension that holds repetitions. Repeatable."),
    ] = None,
    time_unit: Annotated[str | None, typer.Option(help="Such as us, or 4ns.")] = None,
    frequency_unit: Annotated[str | None, typer.Option(help="Such as MHz.")] = None,
    calibration_points: Annotated[
        bool | None, typer.Option(help="The last points are |g> and |e>.  [default: detect]")
    ] = None,
    detuning_mhz: Annotated[
        float | None, typer.Option(help="ramsey: the drive minus the device file's frequency.")
    ] = None,
    level: Annotated[int | None, typer.Option(help="wigner, displacement: the Fock level.")] = None,
    positive_chi: Annotated[
        bool, typer.Option("--positive-chi", help="number-splitting: photons raise the line.")
    ] = False,
    plot: Annotated[Path | None, typer.Option(help="Write a .png, .svg or .pdf here.")] = None,
    update: Annotated[Path | None, typer.Option(help="Put the result in this device file.")] = None,
    element: Annotated[str | None, typer.Option(help="With --update: what was measured.")] = None,
    pulse_ns: Annotated[
        float | None, typer.Option(help="rabi: the length of a square pulse of equal area.")
    ] = None,
    amplitude: Annotated[
        float | None, typer.Option(help="chevron: the drive as a share of full scale.")
    ] = None,
    as_json: Json = False,
) -> None:
    """Fit a measurement. Exits with 1 if the data is flat, aliased, too short or fits poorly."""
    from fockstack.calibration.filefit import fit_file, update_device

    if (update is None) != (element is None):
        raise InputError(
            "--update and --element go together: the file, and what in it was measured"
        )
    result = fit_file(
        kind,
        path,
        axes=_names(axes) or (),
        signal=_names(signal) or (),
        select=_labels(select or []),
        average=average or (),
        time_unit=time_unit,
        frequency_unit=frequency_unit,
        calibration_points=calibration_points,
        detuning_mhz=detuning_mhz,
        level=level,
        positive_chi=positive_chi,
    )
    if plot:
        from fockstack.plots.fits import save_plot

        save_plot(result, plot)
    written = None
    if update and element is not None and result.status == "ok":
        source = f"{kind} fit of {printable(path.name)}"
        written = update_device(
            update, result, element, pulse_ns=pulse_ns, amplitude=amplitude, source=source
        )
    if as_json:
        print_json(result.to_data() | {"update": written and written.to_data()})
    else:
        _print_fit(result)
        _print_update(written, with_difference=True)
    if result.status != "ok":
        raise typer.Exit(1)


def schedules(
    device: Source,
    output: Annotated[Path, typer.Option("-o", "--output", help="The folder to write to.")],
    only: Only = None,
    as_json: Json = False,
) -> None:
    """Write the experiments as schedule files, which `export` takes like any other."""
    from fockstack.calibration.writing import write_experiments

    tables = write_experiments(device, output, only=_names(only))
    if as_json:
        print_json({"files": [str(table) for table in tables]})
    else:
        print("\n".join(map(printable, tables)))


def run(
    device: Source,
    output: Annotated[Path, typer.Option("-o", "--output", help="The device file to write.")],
    truth: Annotated[
        str | None, typer.Option(help="The hidden device.  [default: DEVICE, drifted by the seed]")
    ] = None,
    save_truth: Annotated[Path | None, typer.Option(help="Write the hidden device here.")] = None,
    only: Only = None,
    shots: Annotated[int, typer.Option(help="Shots for each point.")] = 2000,
    seed: Seed = 0,
    resume: Annotated[
        Path | None, typer.Option(help="Keep results in this file, and go on from those in it.")
    ] = None,
    as_json: Json = False,
) -> None:
    """Run the routines on a simulated lab. Exits with 1 if one of them fails."""
    from fockstack.calibration.lab import VirtualLab, drifted
    from fockstack.calibration.run import calibrate
    from fockstack.calibration.updating import save_update
    from fockstack.devices.loading import load_device

    rough = load_device(device)
    hidden = drifted(rough, seed) if truth is None else load_device(truth, len(rough.modes))
    result = calibrate(
        rough, VirtualLab(hidden, seed), shots=shots, only=_names(only), resume=resume
    )
    written = save_update(device, result.device, output)
    if save_truth:
        save_update(hidden, hidden, save_truth)
    if as_json:
        print_json(result.to_data() | {"update": written.to_data()})
    else:
        _print_run(result, rough, hidden)
        _print_update(written, with_difference=False)
    if not result.passed:
        raise typer.Exit(1)


def _names(text: str | None) -> list[str] | None:
    return None if text is None else [name.strip() for name in text.split(",")]


def _labels(options: list[str]) -> dict[str, str]:
    labels: dict[str, str] = {}
    for pair in (pair for option in options for pair in re.split(r",(?=[^,=]+=)", option)):
        dimension, _, label = (part.strip() for part in pair.partition("="))
        if not (dimension and label):
            raise InputError(f"--select is {pair!r}, but must be DIMENSION=LABEL, such as qubit=q2")
        if labels.setdefault(dimension, label) != label:
            raise InputError(f"--select picks {dimension} twice, but a fit takes one label of each")
    return labels


def _print_fit(result: "Fit") -> None:
    for note in result.measurement.notes:
        print(printable(note))
    if result.status != "ok":
        print(f"{result.status}: {result.reason}")
        return
    rows = ([name, *found.rounded()] for name, found in result.parameters.items())
    print_table(["parameter", "value", "standard error"], rows)
    if result.r_squared is not None:
        print(f"R² = {result.r_squared:.4f} over {len(result.measurement.signal)} points")


def _print_run(result: "Calibration", rough: "Device", hidden: "Device") -> None:
    from fockstack.devices.values import list_values

    columns = [
        {value.path: f"{value.value:.11g}" for value in list_values(device)}
        for device in (rough, result.device, hidden)
    ]
    print_table(
        ["value", "before", "measured", "hidden truth", "standard error"],
        (
            [path, *(column.get(path, "none") for column in columns), f"{found.stderr:.2g}"]
            for path, found in sorted(result.values.items())
        ),
    )
    for step in result.steps:
        if step.fit and "threshold" in step.fit.parameters:
            line = (
                f"{k} = {step.fit.parameters[k].rounded().value}"
                for k in ("threshold", "angle_rad")
            )
            print(printable(f"For the wiring of {step.target[0]}'s readout: {', '.join(line)}"))
        if step.problem:
            print(printable(f"{step.routine} of {', '.join(step.target)}: {step.problem}"))
    if result.unmeasured:
        print(printable(f"Not measured: {', '.join(result.unmeasured)}"))


def _print_update(written: "FileUpdate | None", with_difference: bool) -> None:
    if written is None:
        return
    if with_difference:
        print("\n".join(map(printable, written.difference.splitlines())))
    kept = f"; the old file is {written.backup}" if written.backup else ""
    print(printable(f"Wrote {written.path}{kept}"))
