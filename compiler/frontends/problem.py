"""One call from a graph or a problem to its schedule."""

from collections.abc import Sequence

import networkx as nx

from fockstack.common.errors import InputError
from fockstack.common.files.access import PathLike
from fockstack.common.options import checks_options
from fockstack.compiler.compilation import Compilation
from fockstack.compiler.frontends.cheapest import cheapest_gauge
from fockstack.compiler.frontends.qaoa_compiler import Compiler
from fockstack.compiler.ir.circuit import Pass
from fockstack.compiler.passes.native import NativePass
from fockstack.devices.model import Device
from fockstack.problems.problem import Problem, from_labels
from fockstack.problems.readers.load import load_problem
from fockstack.qaoa.gauges import GaugeRule, choose_gauge


@checks_options
def compile_problem(
    problem: PathLike | nx.Graph | Problem,
    k: int | None = None,
    *,
    target: Sequence[int | str] | None = None,
    gauge: str | GaugeRule = "ladder",
    device: PathLike | Device = "grid",
    layers: int | None = None,
    gamma: Sequence[float] | float | None = None,
    beta: Sequence[float] | float | None = None,
    warm_start: str = "none",
    warm_strength: float | None = None,
    loss: float = 0.0,
    entangler: str = "auto",
    mixer_gates: str = "auto",
    gauge_placement: str = "auto",
    readout: str = "auto",
    checks: str = "auto",
    passes: Sequence[Pass] = (),
    native_passes: Sequence[NativePass] = (),
    for_target: str | None = None,
    board: PathLike | None = None,
    seed: int = 0,
) -> Compilation:
    """Compile QAOA for a problem to a pulse schedule.

    Args:
        problem: A graph or problem file, a networkx graph or a Problem.
        k: The number of colours, for a graph.
        target: The assignment that vacuum stands for.
        gauge: The rule that orders the other levels: `none`, `shift`, `swap`, `ladder`, `cheapest`,
            or your own function of the problem and the target.
        device: A built-in device's name, a device file or a Device.
        layers: The number of QAOA layers; by default as many as there are angles, or one.
        gamma: The cost angle of each layer; optimised if left out.
        beta: The mixer angle of each layer; optimised if left out.
        warm_start: Start near vacuum and mix about that start: `qudit`, `coherent` or `none`.
        warm_strength: The probability that a warm qudit starts outside vacuum; optimised if left
            out.
        loss: The probability that the damping delay takes each photon.
        entangler: How two-qudit gates are made, or `auto` for the way of least error.
        mixer_gates: How one-qudit gates are made, or `auto` for the way of least error.
        gauge_placement: Whether the gauge goes in the cost `tables` or the last `mixer`, or `auto`.
        readout: `parity`, `sideband` or `selective`, or `auto` for the scheme of least error.
        checks: `flag` discards shots whose ancilla is found excited, and `reset` resets it
            between gates. `auto` does either where it pays, and `none` neither.
        passes: Your own functions from Circuit to Circuit. They run after the gauge.
        native_passes: Your own functions from a block to its native gates. A block whose gates
            change is played again from them.
        for_target: An export target on whose clock the pulses are optimised.
        board: For QICK, the board's description.
        seed: The seed of every random choice.

    Returns:
        The schedule, with its gate counts, its estimated fidelity and the circuit after each pass.

    Raises:
        InputError: The problem, the device or an option is wrong.
        CompileError: The device cannot make some gate, or cannot hold the problem.

    Examples:
        >>> compiled = fockstack.compile_problem("examples/edge.col", 2, target=(1, 0))
        >>> [variable.values[0] for variable in compiled.schedule.variables]
        [1, 0]
    """
    options = {n: v for n, v in locals().items() if n not in ("problem", "k", "target", "gauge")}
    compiler = Compiler(load_problem(problem, k), **options)
    if target is not None and gauge == "none":
        raise InputError("a target was given, but the gauge 'none' cannot put it at vacuum")
    aim = None if target is None else from_labels(compiler.problem, target, "the target")
    if gauge != "cheapest":
        return compiler.compile(choose_gauge(compiler.problem, aim, gauge))
    if warm_start != "none":
        raise InputError("gauge is 'cheapest', but a warm start needs shift, swap or ladder")
    return compiler.compile(cheapest_gauge(compiler, aim))
