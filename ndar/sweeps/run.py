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
from fockstack.common.options import checks_options
from fockstack.common.parallel.workers import Outcome, attempt, cluster_workers, local_workers
from fockstack.common.progress import track
from fockstack.ndar.settings import options_in
from fockstack.ndar.sweeps.grid import POINTS, Point, grid
from fockstack.ndar.sweeps.point import Figures, Finished, run_point
from fockstack.ndar.sweeps.table import Sweep
from fockstack.qaoa.angles import LayerAngles
from fockstack.simulation.sampler.spread import pieces, shots_on

TABLE_NAME, PLOT_NAME = "sweep.csv", "sweep.svg"
_WORKERS = limits.Limit(1, 1024)


@checks_options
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
    sampler: str | None = None,
    layers: int | None = None,
    gamma: LayerAngles | None = None,
    beta: LayerAngles | None = None,
    entangler: str | None = None,
    mixer_gates: str | None = None,
    checks: str | None = None,
    readout: str | None = None,
    warm_start: str | None = None,
    warm_strength: float | None = None,
    encoding: str | None = None,
    xy_mixer: str | None = None,
    gate_damping: float | None = None,
    gauge_placement: str | None = None,
    target: Sequence[int | str] | None = None,
    attractor: Sequence[int] | int | None = None,
    greedy: str | None = None,
    ties: str | None = None,
    invalid: str | None = None,
    loss: float | None = None,
    first_loss: float | None = None,
    loss_in: str | None = None,
    thermal: float | None = None,
    rates: Sequence[Sequence[float]] | None = None,
    dephasing: float | None = None,
    fidelity: float | None = None,
    shots: int | None = None,
    iterations: int | None = None,
    patience: int | None = None,
    target_value: float | None = None,
    tune_shots: int | None = None,
    tune_steps: int | None = None,
    minimise: bool | None = None,
    enforce: str | None = None,
    penalty: float | None = None,
) -> Sweep:
    """Run `solve` at every combination of problems, devices, options and seeds.

    The options of `solve` hold for all points. One left at None has the default in brackets.

    Args:
        problems: One problem, a list of them, or a mapping from names to them.
        k: One or several numbers of colours, for graphs.
        device: One device, a list of them, or a mapping from names to them.
        gauge: One or several gauge rules, by name.
        vary: Values for other options, or for device values by path, such as "modes.*.t1_us".
        seeds: The number of seeds at each combination.
        seed: The first of them; by default 0.
        folder: Where to write the table and the plot. It keeps each finished point for a rerun.
        workers: The number of local processes; by default one for each core.
        scheduler: A Dask cluster to run on instead: an address, a cluster or a client.
        sampler: "device" simulates the pulses with their noise, "ideal" the noiseless circuit,
            "twin" each qudit alone from that circuit's marginals, and "uniform" no circuit. A qubit
            encoding also takes a Qiskit `SamplerV2` ("device").
        layers: The number of QAOA layers (1, or as many as there are angles).
        gamma: The cost angle of each layer (optimised).
        beta: The mixer angle of each layer (optimised).
        entangler: The decomposition of two-qudit gates, as in `compile_problem` ("auto").
        mixer_gates: The decomposition of one-qudit gates, likewise ("auto").
        checks: Ancilla checks in the circuit: "auto", "none", "flag" or "reset". Shots that they
            discard count as spent ("auto").
        readout: The scheme of the readout: "auto", "parity", "sideband" or "selective" ("auto").
        warm_start: Once there is a target, start near it and mix about that start: "qudit",
            "coherent" or "none" ("none").
        warm_strength: The probability that a warm qudit starts off the target (optimised).
        encoding: "qudit", or on qubits "binary", "gray", "one-hot", "01-hot" or "domain-wall"
            ("qudit").
        xy_mixer: The pairs of values that one-hot and 01-hot mix: "ring" or "complete" ("ring").
        gate_damping: The probability that each qubit decays after a CX, in Aer (0).
        gauge_placement: "tables" conjugates every gate, and "mixer" only the last ("auto").
        target: An assignment for the first round to aim at (none).
        attractor: The level that noise pulls to, or one for each variable (0).
        greedy: Aim at the best shot of the last "round", or the "best" so far ("round").
        ties: Among equal shots, "move" off the old target, or take "any" ("move").
        invalid: "correct" or "discard" shots that leaked or are infeasible ("correct").
        loss: The probability of losing each photon before readout (0.8 to 0.975 by the problem's
            size, once there is a target).
        first_loss: The loss of the first round, if it differs.
        loss_in: Lose photons in a "delay" on the device, or in "software" ("delay").
        thermal: The bath's mean photon number, in modelled loss (0).
        rates: In modelled loss, the rate from each level to each level, in place of the ladder's
            and in units of its rate from 1 to 0 (none).
        dephasing: The probability that the ideal sampler dephases a qudit or qubit before each
            mixer (0).
        fidelity: The share of the ideal sampler's shots that are not replaced by uniform ones (1).
        shots: Shots in each round (100).
        iterations: The most rounds (20).
        patience: The most rounds in a row without a better value (5).
        target_value: Stop at a value as good as this (none).
        tune_shots: Further shots in each round, spent on re-optimising the angles (0).
        tune_steps: The steps that share those shots, with two trials each (2).
        minimise: Whether smaller values are better (as the problem says).
        enforce: Keep to constraints by "penalty" or "mixer" (as the problem says).
        penalty: The cost of a broken constraint (as the problem says).

    Returns:
        A row for each point. A point that failed has its `error` there.

    Raises:
        InputError: A file or an option is not valid. All are checked before any point runs.

    Examples:
        >>> options = {"sampler": "uniform", "iterations": 1, "seeds": 1, "workers": 1}
        >>> study = fockstack.sweep("examples/triangle.col", [2, 3], **options)
        >>> [row["best_value"] for row in study.rows]
        [2.0, 3.0]
    """
    options = options_in({**locals(), "device": None, "gauge": None})  # These two are axes.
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
