"""What a schedule does on its device: probabilities and states at the body's end, and shots."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import partial
from typing import TYPE_CHECKING, Any

import numpy as np

from fockstack.common import limits
from fockstack.common.arrays import Array
from fockstack.common.display import Displayed
from fockstack.common.errors import InputError, TooLargeError, warn
from fockstack.common.models import suggestion
from fockstack.common.options import checks_options
from fockstack.devices.hamiltonian import ANCILLA_LEVELS
from fockstack.pulses.bandwidth import as_received
from fockstack.pulses.decoding import acquisitions
from fockstack.pulses.schedule import Schedule, ScheduleLike, as_schedule
from fockstack.simulation import tables
from fockstack.simulation.fast import engine as fast
from fockstack.simulation.model.cutoff import levels_kept
from fockstack.simulation.model.options import ModelOptions
from fockstack.simulation.model.readings import Ensemble, is_kept
from fockstack.simulation.sampler.sample import sample
from fockstack.simulation.sampler.trajectories import noiseless_truncation

if TYPE_CHECKING:
    from matplotlib.figure import Figure
    from qutip import Qobj

ENGINES = ("auto", "fast", "qutip", "sampler")
MOST_VARIABLES = 4
"""Beyond this many, only shots are drawn."""
DEFAULT_SHOTS = 1000


@dataclass(frozen=True)
class Simulation(Displayed):
    """What `simulate` found. Keys are the variables' values, or results, joined by commas.

    Where readings have a `keep`, probabilities, counts and the state are of the shots that are
    kept, and the attributes whose names start with `unselected` are of all shots.

    Attributes:
        engine: The engine that ran: `fast`, `qutip` or `sampler`.
        method: What it followed: a state vector, a density matrix or trajectories.
        cutoff: The Fock levels kept of each driven mode.
        population_at_cutoff: The peak population of the highest of them.
        probabilities: Of each assignment at `body_ns`, before any readout; up to four variables.
        leakage: The probability at `body_ns` that some mode is outside its qudit's levels.
        standard_error: The largest of any one probability, where they come from trajectories.
        shots: How many shots were drawn, discarded ones included.
        counts: The shots as read out, errors included. `x` stands for a leaked qudit.
        level_counts: The same by Fock level.
        jumps_per_shot: The mean number of quantum jumps, up to each cell's last pulse.
        projections_per_shot: The mean number of gates after which the sampler projected a cell
            onto levels outside its qudit.
        kept: The share of the shots that the body's readings do not discard.
        results: The probability of each row of the body's results, before any are discarded.
        unlisted_results: The probability of the rows that were too rare to be listed.
        unselected_probabilities: `probabilities` without post-selection.
        unselected_leakage: `leakage` without post-selection.
        unselected_counts: `counts` without post-selection.
        discarded: How many of the shots were discarded, in the body or in the readout section.
        counted: The readings whose results `counts` has, if the schedule reads out no variable.
        readout_counts: The rows of the readout section's results, if they name no Fock level.
        ancilla_populations: Each ancilla's populations at `body_ns`, if no variable is read out.
        slow_noise_points: How many sets of frequency offsets the probabilities are a mean over.
        state_of: The elements that `state` is of, in the order of its tensor factors.
        state: Their density matrix at `body_ns` in QuTiP, each in the frame of its own frequency.
        unselected_state: `state` without post-selection.
        reordering_error: The infidelity that the sampler's tensor networks add to a shot, where
            the circuit is so wide that it uses them.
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
    kept: float = 1.0
    results: Mapping[str, float] = field(default_factory=dict)
    unlisted_results: float | None = None
    unselected_probabilities: Mapping[str, float] | None = None
    unselected_leakage: float | None = None
    unselected_counts: Mapping[str, int] | None = None
    discarded: int | None = None
    counted: tuple[str, ...] | None = None
    readout_counts: Mapping[str, int] | None = None
    ancilla_populations: Mapping[str, Sequence[float]] | None = None
    slow_noise_points: int | None = None
    state_of: tuple[str, ...] | None = None
    state: "Qobj | None" = None
    unselected_state: "Qobj | None" = None
    reordering_error: float | None = None

    def to_data(self) -> dict[str, Any]:
        """The result as `fockstack simulate --json` prints it.

        Returns:
            The attributes that are not None, by name. A state has `dims`, `real` and `imag`.
        """
        data = {key: value for key, value in vars(self).items() if value is not None}
        for key, value in data.items():
            if key in ("state", "unselected_state"):
                real, imag = value.full().real.tolist(), value.full().imag.tolist()
                data[key] = {"dims": value.dims, "real": real, "imag": imag}
            elif isinstance(value, Mapping | tuple):
                data[key] = dict(value) if isinstance(value, Mapping) else list(value)
        return data

    @checks_options
    def plot_state(self, *, post_selected: bool = True) -> "Figure":
        """Draw the Wigner function and the Fock populations of each element of `state_of`.

        Args:
            post_selected: Whether to draw the state of the kept shots, or that of all shots.

        Returns:
            A new Matplotlib figure.

        Raises:
            InputError: There is no state: `simulate` had no `state_of`, or no shot is kept.
        """
        return self._view("state" if post_selected else "unselected_state").drawing.plot()


@checks_options
def simulate(
    schedule: ScheduleLike,
    *,
    noise: bool = True,
    engine: str = "auto",
    shots: int | None = None,
    seed: int = 0,
    cutoff: int | None = None,
    initial: str = "vacuum",
    ancilla_levels: int = ANCILLA_LEVELS,
    state_of: str | Sequence[str] = (),
) -> Simulation:
    """Play a schedule's samples on a model of its device.

    Args:
        schedule: A Schedule, a Compilation or the path of a schedule file.
        noise: Whether there are loss, heating, dephasing, slow frequency noise and misreads.
        engine: `fast` and `qutip` give the probabilities of up to four variables, and `sampler`
            estimates them from shots. `auto` takes `fast` where it applies.
        shots: How many shots to read out, always by the sampler. By default 1000 with that
            engine, and otherwise none.
        seed: Fixes every random choice.
        cutoff: Fock levels of each mode. By default they are added until the highest stays empty.
        initial: `vacuum`, or `thermal` for the device's `thermal_population` in each element.
        ancilla_levels: How many levels each ancilla keeps: 3 for g, e and f, or more.
        state_of: Modes or ancillas whose joint state at `body_ns` is wanted. It always comes from
            the fast engine.

    Returns:
        The probabilities at the end of the body, the counts of any shots, and any state.

    Raises:
        InputError: An option is out of range, or the schedule cannot be read.
        TooLargeError: The engine cannot hold this schedule on this machine.

    Examples:
        >>> edge = fockstack.compile_problem("examples/edge.col", k=2)
        >>> fockstack.simulate(edge, noise=False).leakage < 0.01
        True
    """
    schedule = as_received(as_schedule(schedule))
    options = ModelOptions.checked(noise, initial, ancilla_levels)
    names = (state_of,) if isinstance(state_of, str) else tuple(state_of)
    count = len(schedule.variables)
    if engine not in ENGINES:
        hint = suggestion(engine, ENGINES)
        raise InputError(f"engine is {engine!r}, but must be one of {', '.join(ENGINES)}{hint}")
    if not (count or schedule.body or acquisitions(schedule) or names):
        raise InputError("the schedule has no variables, plays or readings, so nothing to report")
    limits.check_seed(seed)
    if shots is not None:
        limits.SHOTS.check(shots, "shots")
    if engine == "auto":
        engine = "sampler" if count > MOST_VARIABLES else "fast"
    if engine != "sampler" and count > MOST_VARIABLES:
        raise TooLargeError(
            f"The {engine} engine gives the probabilities of up to {MOST_VARIABLES} variables, but "
            f"the schedule has {count}. Use the sampler, which draws shots."
        )
    found = _states(schedule, names, options, cutoff, seed) if names else {}
    model: dict[str, Any] = {"noise": noise, "initial": initial, "ancilla_levels": ancilla_levels}
    if engine == "sampler" or shots:
        samples = sample(schedule, shots or DEFAULT_SHOTS, seed, cutoff=cutoff, **model)
        found |= tables.count_tables(schedule, samples)
    if engine == "sampler":
        result = Simulation(engine, "trajectories", samples.cutoff, samples.truncation)
        found |= tables.estimated_tables(schedule, samples, MOST_VARIABLES)
    else:
        observed = _observed(schedule, ancilla_levels)
        if engine == "fast":
            body = fast.populations(schedule, observed, cutoff=cutoff, seed=seed, **model)
        else:
            solve = partial(_by_qutip, observed)
            body = fast.over_slow_noise(schedule, options, cutoff, solve, [*observed])
        result = Simulation(engine, body.method, body.cutoff, body.truncation)
        found |= tables.probability_tables(schedule, body.ensemble, [*observed][count:])
        found["slow_noise_points"] = body.slow_noise_points if body.slow_noise_points > 1 else None
    if found["kept"] <= tables.NOTHING_KEPT:
        warn("no shot passes every keep, so there are only the figures without post-selection")
    return replace(result, **found)


def _observed(schedule: Schedule, ancilla_levels: int) -> dict[str, int]:
    """The levels to report of each variable's mode, and of the ancillas if they are the outcome."""
    qudits = {variable.mode: len(variable.values) for variable in schedule.variables}
    if qudits and not tables.reads_only_ancillas(schedule):
        return qudits
    used = levels_kept(schedule, 1, acquisitions(schedule))
    ancillas = [name for name in schedule.device.ancillas if name in used]
    # All of each mode's levels, so that the ancillas' populations include the shots that leak.
    return dict.fromkeys(qudits, 0) | dict.fromkeys(ancillas, ancilla_levels)


def _by_qutip(observed: Mapping[str, int], run: fast.OffsetRun) -> tuple[str, Ensemble]:
    from fockstack.simulation.reference.engine import outcomes

    schedule, system = run.schedule, run.system
    rows = outcomes(schedule, system.levels, system.noise, system.thermal)
    names, parts = list(system.levels), np.array(list(rows.values()))
    passed = is_kept(schedule.readings, np.array(list(rows), int).reshape(len(rows), -1))
    overall, selected = parts.sum(axis=0), parts[passed].sum(axis=0)
    # The end of the body does not show how high the pulses reached on the way; one ket does.
    top = noiseless_truncation(schedule, system)
    for mode in schedule.device.modes.keys() & names:
        top = max(top, float(overall.take(-1, names.index(mode)).sum()))

    def held(whole: Array) -> Array:
        part = tables.marginal(whole, [names.index(name) for name in observed])
        return part[(..., *(slice(count or None) for count in observed.values()))]

    results = {row: float(part.sum()) for row, part in rows.items()}
    found = Ensemble(held(overall), held(selected), float(selected.sum()), results, top)
    return "density matrix" if system.noise else "state vector", found


def _states(
    schedule: Schedule, names: tuple[str, ...], options: ModelOptions, cutoff: int | None, seed: int
) -> dict[str, Any]:
    from qutip import Qobj

    body = fast.state(schedule, names, options, cutoff, seed)
    levels, ensemble = [body.system.levels[name] for name in names], body.ensemble
    found: dict[str, Any] = {"state_of": names}
    if ensemble.kept > tables.NOTHING_KEPT:
        found["state"] = (
            Qobj(ensemble.selected, dims=[levels, levels]) / ensemble.selected.trace().real
        )
    if any(reading.keep is not None for reading in schedule.readings):
        found["unselected_state"] = (
            Qobj(ensemble.overall, dims=[levels, levels]) / ensemble.overall.trace().real
        )
    if error := ensemble.standard_error:
        warn(
            f"the state is a mean of trajectories: an entry has a standard error up to {error:.0e}"
        )
    return found
