"""From a run or a schedule to its page."""

import os
from pathlib import Path

from fockstack.common.errors import InputError
from fockstack.common.files.access import PathLike, write_atomically
from fockstack.common.options import checks_options
from fockstack.ndar.record import RECORD_NAME
from fockstack.ndar.run import Run
from fockstack.plots import runs as plots
from fockstack.plots.assignments import value_colours
from fockstack.plots.runs import positions
from fockstack.pulses.schedule import Schedule, ScheduleLike, as_schedule
from fockstack.report.device_section import device_section
from fockstack.report.page import Page, Section
from fockstack.report.run_sections import origin, run_sections
from fockstack.report.schedule_sections import headline, schedule_sections, verification_section

_COMPUTED = "Simulated.", "Every figure here is computed from the schedule and its device file."


@checks_options
def write_report(
    source: Run | ScheduleLike, path: PathLike | None = None, *, verify: bool = False
) -> Path:
    """Write a run or a schedule as one HTML page that needs nothing else.

    Args:
        source: A run, a schedule or a Compilation, or the folder or file of one.
        path: The page. By default it is `report.html` in the run's folder, or the schedule file's
            name with `.html`.
        verify: Whether to add a check of the pulses in QuTiP, which takes as long as `verify`.

    Returns:
        The path of the page.
    """
    subject, default = _load(source)
    if (target := default if path is None else Path(path)) is None:
        raise InputError("path is missing, but is needed for what has no folder or file of its own")
    if target.suffix.lower() not in (".html", ".htm"):
        raise InputError(f"the report's path is {target}, but must end in .html")
    if isinstance(source, str | os.PathLike) and target.resolve() == Path(source).resolve():
        raise InputError(f"the report would replace the schedule {source}; choose another path")
    if isinstance(subject, Run):
        page = _run_page(subject, verify)
    else:
        page = Page("pulse schedule", headline(subject), _COMPUTED, _hardware(subject, {}, verify))
    write_atomically(target, page.html())
    return target


def _load(source: Run | ScheduleLike) -> tuple[Run | Schedule, Path | None]:
    """What is reported, and where its page belongs."""
    if isinstance(source, Run):
        return source, source.folder and source.folder / "report.html"
    if not isinstance(source, str | os.PathLike):
        return as_schedule(source), None
    path = Path(source)
    if path.is_dir() or path.name == RECORD_NAME:
        return _load(Run.load(path if path.is_dir() else path.parent))
    return Schedule.load(path), path.with_suffix(".html")


def _run_page(run: Run, verify: bool) -> Page:
    sections = run_sections(run)
    if schedule := run.schedule:
        palette = value_colours(run.problem)
        colours = {name: palette[value] for name, value in positions(run).items()}
        sections += _hardware(schedule, colours, verify)
    elif verify:
        raise InputError("this run compiled no pulses, so there is nothing to verify")
    return Page("noise-directed adaptive remapping", plots.headline(run), origin(run), sections)


def _hardware(schedule: Schedule, colours: dict[str, str], verify: bool) -> list[Section]:
    checked = [verification_section(schedule)] if verify else []
    return [*schedule_sections(schedule, colours), *checked, device_section(schedule.device)]
