"""From a problem to its best assignment."""

from collections.abc import Sequence
from typing import TYPE_CHECKING

from fockstack.common import limits
from fockstack.common.errors import InputError
from fockstack.common.files.access import PathLike
from fockstack.common.machine import single_threaded_blas
from fockstack.common.options import checks_options
from fockstack.devices.model import Device
from fockstack.ndar.run import Run
from fockstack.ndar.samplers.qudits import make_sampler
from fockstack.ndar.settings import options_in
from fockstack.ndar.setup import Setup
from fockstack.problems.readers.load import ProblemLike
from fockstack.qaoa.angles import LayerAngles
from fockstack.qaoa.gauges import GaugeRule

if TYPE_CHECKING:
    from qiskit.primitives import BaseSamplerV2

_SEEDS = limits.Limit(2, 10_000)


@checks_options
def solve(
    problem: ProblemLike,
    k: int | None = None,
    *,
    folder: PathLike | None = None,
    compare: bool = False,
    seeds: int = 10,
    device: PathLike | Device | None = None,
    sampler: "str | BaseSamplerV2 | None" = None,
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
    gauge: str | GaugeRule | None = None,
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
    seed: int | None = None,
    minimise: bool | None = None,
    enforce: str | None = None,
    penalty: float | None = None,
) -> Run:
    """Solve a problem by QAOA with noise-directed adaptive remapping (NDAR).

    Each round samples the circuit, takes the best shot as the target, and relabels the levels so
    that photon loss pulls towards that target. An option left at None has the default in brackets.

    Args:
        problem: A graph or problem file, a networkx graph, a dimod model or a `Problem`.
        k: The number of colours, for a graph.
        folder: Where to keep the record of the run. A run that is already there is resumed.
        compare: Add plain QAOA, annealing, a strong classical solver and the optimum.
        seeds: The number of runs of each method in that comparison.
        device: A built-in device, a device file or a `Device` ("grid").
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
        gauge: "none", "shift", "swap", "ladder", "cheapest", or a function from the problem and
            the target to each variable's order of values ("ladder").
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
        seed: The seed of every random choice (0).
        minimise: Whether smaller values are better (as the problem says).
        enforce: Keep to constraints by "penalty" or "mixer" (as the problem says).
        penalty: The cost of a broken constraint (as the problem says).

    Returns:
        The finished run, with its `best_value`, `assignment`, `history` and `controls`.

    Raises:
        InputError: The problem or an option is not valid, or `folder` holds another run.
        CompileError: The device cannot play the circuit.
        TooLargeError: The simulation would not fit in memory.

    Examples:
        >>> fockstack.solve("examples/triangle.col", 3, sampler="ideal", iterations=2).best_value
        3.0
    """
    options = options_in(locals())
    _SEEDS.check(seeds, "seeds")
    if sampler == "lab":
        raise InputError("sampler is 'lab', but a run on measured counts begins with `ndar start`")
    with single_threaded_blas():
        setup = Setup.of(problem, k, **options)
        source = make_sampler(setup)
        run = Run._open(setup, folder)
        source = source if run._setup is setup else make_sampler(run._setup)  # It was resumed.
        run._finish(source, seeds if compare else None)
    return run
