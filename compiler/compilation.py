"""What the compiler gives back."""

import math
from collections import Counter
from collections.abc import Mapping
from dataclasses import dataclass, field

from pydantic import JsonValue

from fockstack.common.display import Displayed
from fockstack.common.errors import InputError, warn
from fockstack.compiler.estimate import estimate
from fockstack.compiler.ir.blocks import NativeCircuit
from fockstack.compiler.ir.circuit import Circuit, Swap
from fockstack.compiler.ir.listing import listing
from fockstack.compiler.passes.checks import selection
from fockstack.compiler.passes.emit import emit
from fockstack.pulses.schedule import Schedule

Stages = dict[str, Circuit | NativeCircuit]
_ALWAYS_COUNTED = ("snap", "displacement", "beamsplitter", "ecd", "cnod", "cross_kerr")
_MOSTLY_NOISE = 0.05
_POOR_READOUT = _FAILED_GATE = 0.1


@dataclass(frozen=True, eq=False)
class Compilation(Displayed):
    """A schedule with the compiler's figures for it, which `schedule.info` repeats.

    Attributes:
        schedule: The pulses, from vacuum to the readout.
        routes: The decompositions that were used, each as an option and its value.
        gate_counts: The number of native gates of each kind.
        estimated_fidelity: Of the state after the last gate to the ideal one, from the first-order
            errors in `error_budget`, over all shots, without the damping delay and the readout.
        error_budget: Infidelity by source: `coherent`, `gates`, `idling`, `cross_kerr` and
            `slow_noise`.
        ideal_mean: The problem's mean value without noise; None if it is out of reach, or if
            there is no problem.
        stages: The circuit after each pass, by the pass's name.
        postselected_fidelity: The estimated fidelity over the shots that the ancilla checks keep.
        kept: The share of shots that they are expected to keep.

    Examples:
        >>> compiled = fockstack.compile_problem("examples/edge.col", 2)
        >>> compiled.listing("route")[-1]
        'measure c...: 2 = [0, 1][n]'
    """

    schedule: Schedule = field(repr=False)
    routes: tuple[tuple[str, str], ...]
    gate_counts: Mapping[str, int]
    estimated_fidelity: float
    error_budget: Mapping[str, float]
    ideal_mean: float | None
    stages: Mapping[str, Circuit | NativeCircuit] = field(repr=False)
    postselected_fidelity: float | None = None
    kept: float = 1.0

    def listing(self, after: str = "readout") -> list[str]:
        """The circuit after a pass, as text.

        Args:
            after: The name of the pass, a key of `stages`.

        Returns:
            One line for each gate.

        Raises:
            InputError: No pass has that name.
        """
        if after not in self.stages:
            raise InputError(f"the pass is {after!r}, but must be one of {', '.join(self.stages)}")
        return listing(self.stages[after])


def conclude(
    stages: Stages, info: Mapping[str, JsonValue], ideal_mean: float | None
) -> Compilation:
    """Count, estimate and write down the last stage."""
    *_, circuit = stages.values()
    assert isinstance(circuit, NativeCircuit)
    counts = dict.fromkeys(_ALWAYS_COUNTED, 0)
    counts |= Counter(gate.kind for block in circuit.blocks for gate in block.native_gates)
    routes = dict.fromkeys(
        ("mixer_gates" if len(block.gate.wires) == 1 else "entangler", block.decomposition)
        for block in circuit.blocks
        if block.duration_ns and not isinstance(block.gate, Swap)
    )
    budget, (caught, kept) = estimate(circuit), selection(circuit)
    postselected = math.exp(caught - sum(budget))
    figures: dict[str, JsonValue] = {
        "routes": list(dict.fromkeys(name for _, name in routes)),
        "gate_counts": dict(counts),
        "gates_ns": circuit.gates_ns,
        "estimated_fidelity": budget.fidelity,
        "postselected_fidelity": postselected,
        "kept": kept,
        "error_budget": budget._asdict(),
        "ideal_mean": ideal_mean,
    }
    schedule = emit(circuit, {**info, **figures})
    return Compilation(
        schedule,
        tuple(routes),
        counts,
        budget.fidelity,
        budget._asdict(),
        ideal_mean,
        stages,
        postselected,
        kept,
    )


def warn_of_noise(compilation: Compilation) -> None:
    """Say plainly when a schedule is not worth the fridge time."""
    *_, circuit = compilation.stages.values()
    assert isinstance(circuit, NativeCircuit)
    device = circuit.device
    if compilation.estimated_fidelity < _MOSTLY_NOISE:
        warn(
            f"this schedule is expected to give noise: its estimated fidelity on {device.name} is "
            f"{compilation.estimated_fidelity:.2g}"
        )
    failed = max(circuit.blocks, key=lambda block: block.realisation.coherent_error, default=None)
    if failed and failed.realisation.coherent_error > _FAILED_GATE:
        warn(
            f"no good {failed.decomposition} pulses were found for the gate {failed.gate.label} on "
            f"{' and '.join(failed.gate.wires)}: they miss it by "
            f"{failed.realisation.coherent_error:.2g} without noise"
        )
    worst = max(compilation.schedule.decoding, key=lambda entry: entry.wrong, default=None)
    if worst and worst.wrong > _POOR_READOUT:
        name = compilation.schedule.variables[worst.variable].name
        warn(
            f"the readout is expected to be poor: it names {name} wrongly in {worst.wrong:.0%} of "
            "the valid shots"
        )
