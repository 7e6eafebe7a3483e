"""Run the points that a sweep still lacks, wherever there are workers."""

import tempfile
from collections.abc import Generator, Mapping, Sequence
from contextlib import closing
from functools import partial
from pathlib import Path
from typing import Any

from fockstack.common import limits
from fockstack.common.errors import InputError, warn
from fockstack.common.files.access import PathLike, write_atomically
from fockstack.common.machine import cores
from fockstack.common.parallel.workers import Outcome, attempt, cluster_workers, local_workers
from fockstack.common.progress import track
from fockstack.ndar.sweeps.grid import POINTS, Point, grid
from fockstack.ndar.sweeps.point import Figures, Finished, run_point
from fockstack.ndar.sweeps.table import Sweep
from fockstack.simulation.sampler.spread import pieces, shots_on

TABLE_NAME, PLOT_NAME = "sweep.csv", "sweep.svg"
_WORKERS = limits.Limit(1, 1024)


def sweep(
    problems: Any,
    k: int | Sequence[int] | None = None,
    *,
    device: Any = None,
    gauge: str | Sequence[str] | None = None,
    vary: Mapping[str, Sequence[Any]] | None = None,
    seeds: int = 5,
    seed: int | None = None,
    folder: PathLike | None = None,
    workers: int | None = None,
    scheduler: Any = None,
    **options: Any,
) -> Sweep:
    """Run `solve` at every combination, with `seeds` seeds from `seed` on.

    `problems` and `device` are one, a list, or a mapping from names. `vary` lists values for other
    options, or for device values by path, such as "modes.*.t1_us". A `folder` gets the table and
    the plot, and keeps each finished point. The points run in `workers` local processes, or on the
    Dask cluster of `scheduler`: an address, a cluster or a client.
    """
    if workers is not None:
        _WORKERS.check(workers, "workers")
        if scheduler is not None:
            raise InputError(f"workers is {workers}, but a scheduler brings its own")
    POINTS.check(seeds, "seeds")
    axes: dict[str, Any] = {"k": k, "device": device, "gauge": gauge}
    for name, values in (vary or {}).items():
        if name in ("problem", "device", "seed"):
            raise InputError(f"vary has {name}, but a sweep lists its {name}s in another option")
        if {**axes, **options}.get(name) is not None:
            raise InputError(f"{name} is both given and varied, but must be one or the other")
        axes[name] = values
    first = seed or 0
    points = grid(problems, axes, range(first, first + seeds), {**options, "seed": first})
    distinct = {point.key: point for point in points}
    kept = None if folder is None else _writable(Path(folder))
    finished = {key: found for key in distinct if kept and (found := Finished.find(kept, key))}
    left = [point for key, point in distinct.items() if key not in finished]
    reused, errors = len(finished), {}

    with closing(_outcomes(left, workers or cores(), scheduler)) as outcomes:
        for index, outcome in track(outcomes, "points", len(left)):
            key = left[index].key
            if outcome.value is None:
                errors[key] = str(outcome.error)
                continue
            finished[key] = Finished(key=key, figures=outcome.value, warnings=outcome.warnings)
            if kept:
                finished[key].save(kept)
    said = (text for key in distinct if key in finished for text in finished[key].warnings)
    for message in dict.fromkeys(said):
        warn(message)

    rows = []
    for point in points:
        figures = dict.fromkeys(Figures.model_fields)
        figures.update(finished[point.key].figures if point.key in finished else ())
        rows.append({**point.labels, **figures, "error": errors.get(point.key)})
    result = Sweep(tuple(rows), tuple(points[0].labels), len(left), reused)
    if kept:
        write_atomically(kept / TABLE_NAME, result.to_csv().encode(errors="backslashreplace"))
        write_atomically(kept / PLOT_NAME, result._view().drawing.svg())
    return result


def _outcomes(
    points: Sequence[Point], processes: int, scheduler: Any
) -> Generator[tuple[int, Outcome[Figures]], None, None]:
    tasks = [partial(run_point, point) for point in points]
    if not points or (scheduler is None and min(processes, len(points)) == 1):
        yield from enumerate(map(attempt, tasks))
    elif scheduler is None:
        with local_workers(min(processes, len(points))) as workers:
            yield from workers.run(tasks)
    else:
        with cluster_workers(scheduler) as workers:
            if len(points) < min(workers.count, *map(_pieces, points)):
                with shots_on(workers):  # Too few points to fill the cluster, but enough shots.
                    yield from enumerate(map(attempt, tasks))
            else:
                yield from workers.run(tasks)


def _pieces(point: Point) -> int:
    return len(pieces(range(point.settings.shots))) if point.settings.on_device else 1


def _writable(folder: Path) -> Path:
    try:
        folder.mkdir(parents=True, exist_ok=True)
        tempfile.TemporaryFile(dir=folder).close()
    except OSError as error:
        raise InputError(f"cannot write to {folder}: {error.strerror}") from None
    return folder
