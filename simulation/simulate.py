"""What a schedule does on its device: probabilities at the end of the body, and shots."""

import itertools
import math
from collections.abc import Mapping
from dataclasses import asdict, dataclass, replace
from typing import Any

import numpy as np

from fockstack.common import limits
from fockstack.common.arrays import Array
from fockstack.common.display import Displayed
from fockstack.common.errors import InputError, TooLargeError
from fockstack.common.models import suggestion
from fockstack.common.options import checks_options
from fockstack.pulses.decoding import LEAKED
from fockstack.pulses.schedule import Schedule, ScheduleLike, as_schedule
from fockstack.simulation.fast import engine as fast
from fockstack.simulation.model.cutoff import levels_kept, with_enough_levels
from fockstack.simulation.model.round_trips import with_round_trips
from fockstack.simulation.model.space import System
from fockstack.simulation.sampler.sample import Samples, sample
from fockstack.simulation.sampler.trajectories import noiseless_truncation, tolerance_for

ENGINES = ("auto", "fast", "qutip", "sampler")
MOST_VARIABLES = 4
"""Beyond this many, only shots are drawn."""
DEFAULT_SHOTS = 1000


@dataclass(frozen=True)
class Simulation(Displayed):
    """What `simulate` found. Keys are the variables' values joined by commas.

    Attributes:
        engine: The engine that ran: `fast`, `qutip` or `sampler`.
        method: What it followed: a state vector, a density matrix or trajectories.
        cutoff: The Fock levels kept of each driven mode.
        population_at_cutoff: The peak population of the highest of them.
        probabilities: Of each assignment at `body_ns`, before any readout; up to four variables.
        leakage: The probability at `body_ns` that some mode is outside its qudit's levels.
        standard_error: The largest of any one probability, where they come from trajectories.
        shots: How many shots were drawn.
        counts: The shots as read out, errors included. `x` stands for a leaked qudit.
        level_counts: The same by Fock level.
        jumps_per_shot: The mean number of quantum jumps, up to each cell's last pulse.
        projections_per_shot: The mean number of gates after which the sampler projected a cell
            onto levels outside its qudit.
    """

    engine: str
    method: str
    cutoff: int
    population_at_cutoff: float
    probabilities: Mapping[str, float] | None = None
    leakage: float | None = None
    standard_error: float | None = None
    shots: int | None = None
    counts: Mapping[str, int] | None = None
    level_counts: Mapping[str, int] | None = None
    jumps_per_shot: float | None = None
    projections_per_shot: float | None = None

    def to_data(self) -> dict[str, Any]:
        """The result as `fockstack simulate --json` prints it.

        Returns:
            The attributes that are not None, by name.
        """
        return {key: value for key, value in asdict(self).items() if value is not None}


@checks_options
def simulate(
    schedule: ScheduleLike,
    *,
    noise: bool = True,
    engine: str = "auto",
    shots: int | None = None,
    seed: int = 0,
    cutoff: int | None = None,
) -> Simulation:
    """Play a schedule's samples on a model of its device.

    Args:
        schedule: A Schedule, a Compilation or the path of a schedule file.
        noise: Whether there are loss, heating, dephasing and misreads.
        engine: `fast` and `qutip` give the probabilities of up to four variables, and `sampler`
            estimates them from shots. `auto` takes `fast` where it applies.
        shots: How many shots to read out, always by the sampler. By default 1000 with that
            engine, and otherwise none.
        seed: Fixes every random choice.
        cutoff: Fock levels of each mode. By default they are added until the highest stays empty.

    Returns:
        The probabilities at the end of the body, and the counts of any shots.

    Raises:
        InputError: An option is out of range, or the schedule cannot be read.
        TooLargeError: The engine cannot hold this schedule on this machine.

    Example:
        >>> edge = fockstack.compile_problem("examples/edge.col", k=2)
        >>> fockstack.simulate(edge, noise=False).leakage < 0.01
        True
    """
    schedule = as_schedule(schedule)
    count = len(schedule.variables)
    if engine not in ENGINES:
        hint = suggestion(engine, ENGINES)
        raise InputError(f"engine is {engine!r}, but must be one of {', '.join(ENGINES)}{hint}")
    if not count:
        raise InputError("the schedule has no variables, so there is nothing to report")
    limits.check_seed(seed)
    if shots is not None:
        limits.SHOTS.check(shots, "shots")
    if engine == "sampler" or (engine == "auto" and count > MOST_VARIABLES):
        samples = sample(schedule, shots or DEFAULT_SHOTS, seed, noise=noise, cutoff=cutoff)
        result = Simulation("sampler", "trajectories", samples.cutoff, samples.truncation)
        if count <= MOST_VARIABLES:
            result = _with_probabilities(result, schedule, *_estimate(schedule, samples.fock))
        return _with_counts(result, samples)
    if count > MOST_VARIABLES:
        raise TooLargeError(
            f"The {engine} engine gives the probabilities of up to {MOST_VARIABLES} variables, but "
            f"the schedule has {count}. Use the sampler, which draws shots."
        )
    kept = {variable.mode: len(variable.values) for variable in schedule.variables}
    if engine == "qutip":
        found = with_enough_levels(schedule, cutoff, lambda n: _by_qutip(schedule, kept, noise, n))
    else:
        engine = "fast"
        found = fast.populations(schedule, kept, noise=noise, cutoff=cutoff, seed=seed)
    result = Simulation(engine, found.method, found.cutoff, found.truncation)
    result = _with_probabilities(result, schedule, found.probabilities, found.standard_error)
    if shots is None:
        return result
    return _with_counts(result, sample(schedule, shots, seed, noise=noise, cutoff=cutoff))


def _by_qutip(
    schedule: Schedule, kept: Mapping[str, int], noise: bool, cutoff: int
) -> fast.Populations:
    from fockstack.simulation.reference import engine as qutip_engine

    schedule, levels = with_round_trips(schedule), levels_kept(schedule, cutoff)
    whole = qutip_engine.populations(schedule, levels, noise)
    names = list(levels)
    top = max(whole.take(-1, names.index(m)).sum() for m in names if m in schedule.device.modes)
    # The end of the body does not show how high the pulses reached on the way; one ket does.
    system = System(schedule.device, levels, noise)
    top = max(float(top), noiseless_truncation(schedule, system))
    held = np.einsum(whole, list(range(len(names))), [names.index(mode) for mode in kept])
    method = "density matrix" if noise else "state vector"
    held = held[tuple(map(slice, kept.values()))]
    return fast.Populations(held, method, cutoff, top, tolerance_for(schedule, system, top))


def _estimate(schedule: Schedule, fock: Array) -> tuple[Array, float]:
    """The share of the shots in each qudit state, and the largest standard error of one."""
    sizes = [len(variable.values) for variable in schedule.variables]
    inside = np.ravel_multi_index(tuple(fock[(fock < sizes).all(axis=1)].T), sizes)
    shares = np.bincount(inside, minlength=math.prod(sizes)) / len(fock)
    return shares, math.sqrt((shares * (1 - shares)).max() / len(fock))


def _with_probabilities(
    base: Simulation, schedule: Schedule, found: Array, error: float
) -> Simulation:
    assignments = itertools.product(*(variable.values for variable in schedule.variables))
    pairs = sorted(zip(assignments, found.ravel().tolist(), strict=True))
    return replace(
        base,
        probabilities={",".join(map(str, values)): share for values, share in pairs},
        leakage=max(1 - float(found.sum()), 0.0),
        standard_error=float(error) or None,
    )


def _with_counts(result: Simulation, samples: Samples) -> Simulation:
    return replace(
        result,
        shots=len(samples.levels),
        counts=_count(samples.values),
        level_counts=_count(samples.levels),
        jumps_per_shot=samples.jumps,
        projections_per_shot=samples.projections,
    )


def _count(rows: Array) -> dict[str, int]:
    distinct, counts = np.unique(rows, axis=0, return_counts=True)
    keys = (",".join("x" if n == LEAKED else str(n) for n in row) for row in distinct.tolist())
    return dict(zip(keys, counts.tolist(), strict=True))
