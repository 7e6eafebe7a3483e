"""The passes in order, from any front end's circuit to a schedule."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from functools import cached_property

from pydantic import JsonValue

from fockstack.common.machine import single_threaded_blas
from fockstack.compiler.choice import arranged, best_survey
from fockstack.compiler.compilation import Compilation, Stages, conclude, warn_of_noise
from fockstack.compiler.decompositions import raman
from fockstack.compiler.decompositions.base import Setting
from fockstack.compiler.decompositions.selection import Selector
from fockstack.compiler.decompositions.survey import Survey
from fockstack.compiler.ir.blocks import NativeCircuit
from fockstack.compiler.ir.checks import checked_circuit
from fockstack.compiler.ir.circuit import Circuit, JointPrepare, Pass, Prepare, Swap, Unitary
from fockstack.compiler.passes.checks import add_checks, check_checks
from fockstack.compiler.passes.closing import close_frames
from fockstack.compiler.passes.decompose import Decomposer
from fockstack.compiler.passes.emit import add_readout
from fockstack.compiler.passes.frames import track_frames
from fockstack.compiler.passes.lowering import lower, naming, whole_decomposition
from fockstack.compiler.passes.merge import merge_diagonals
from fockstack.compiler.passes.native import NativePass, apply_native_pass
from fockstack.compiler.passes.scheduling import add_damping, schedule
from fockstack.pulses.readout import schemes_for


@dataclass
class Pipeline:
    """Compiles circuits for one device, and keeps every block that it has made for later ones.

    `levels` is the size of the largest qudit, for which the device's modes and links are ranked.
    `simplify` lets neighbouring gates be fused.
    """

    selector: Selector
    levels: int
    passes: Sequence[Pass] = ()
    native_passes: Sequence[NativePass] = ()
    tolerance: float = 1e-4
    seed: int = 0
    readout: str = "auto"
    simplify: bool = False
    checks: str = "auto"
    _surveys: dict[object, Survey] = field(default_factory=dict)
    _warned: bool = False

    def __post_init__(self) -> None:
        schemes_for(self.readout)
        check_checks(self.checks)
        self.selector.whole_gates = not self.native_passes

    @cached_property
    def survey(self) -> Survey:
        return Survey(self.selector, self.levels)

    def compile(
        self,
        front: Mapping[str, Circuit],
        info: Mapping[str, JsonValue],
        *,
        placed: bool = False,
        loss: float = 0.0,
        ideal_mean: float | None = None,
    ) -> Compilation:
        """Compile the last of the front end's named circuits. If `placed`, its wires are modes."""
        stages: Stages = dict(front)
        *_, circuit = front.values()
        for number, own in enumerate(self.passes, 1):
            circuit = checked_circuit(own(circuit), f"pass {number}'s result", set(circuit.gates))
            stages[f"user-{number}"] = circuit
        circuit = stages["decompose"] = self.decomposed(circuit, placed)
        circuit = stages["merge"] = merge_diagonals(circuit)
        stages |= self.native_stages(circuit, placed)
        *_, native = stages.values()
        assert isinstance(native, NativeCircuit)
        with single_threaded_blas():
            for number, edit in enumerate(self.native_passes, 1):
                native = stages[f"native-{number}"] = apply_native_pass(native, edit, number)
            native = stages["delay"] = add_damping(native, loss)
            # The readout needs its ancilla in the ground state.
            excited = any(isinstance(gate, JointPrepare) for gate in circuit.gates)
            stages["readout"] = native if excited else add_readout(native, self.readout)
        compilation = conclude(stages, info, ideal_mean)
        if not self._warned:
            warn_of_noise(compilation)
            self._warned = True
        return compilation

    def decomposed(self, circuit: Circuit, placed: bool) -> Circuit:
        """With two-qudit gates in parts, unless a lone gate on given modes is better made whole."""
        device, (first, *others) = self.selector.device, circuit.gates or (None,)
        if placed and not others and not circuit.measured and isinstance(first, Prepare | Unitary):
            setting = Setting(device, circuit.inputs, self.tolerance, self.seed)
            whole = len(first.wires) == 1 or isinstance(first, JointPrepare)
            if whole or whole_decomposition(first, setting, self.selector):
                return circuit
        sign = -1 if sum(link.rate_khz for link in device.cross_kerr) > 0 else 1

        def can_swap(wires: tuple[str, ...]) -> bool:
            return not placed or bool(device.coupler_between(*wires)) or raman.swaps(device, wires)

        return Decomposer(sign, can_swap, self.simplify, self.seed)(circuit)

    def native_stages(self, circuit: Circuit, placed: bool) -> Stages:
        """From merged logical gates to timed blocks of pulses with their frames."""
        if placed:
            return self._lowered(circuit, self.selector)
        gates = [gate for gate in reversed(circuit.gates) if not isinstance(gate, Swap)]
        for qudits, gate in {len(gate.wires): gate for gate in gates}.items():
            with naming(gate):
                self.survey.best_place(qudits)  # If there is none, this says why.

        def build(survey: Survey) -> NativeCircuit:
            routed = arranged(circuit, survey, self.seed)
            *_, native = self._lowered(routed, survey.selector).values()
            assert isinstance(native, NativeCircuit)
            return native

        # Every gauge of a problem has the same shape, and so shares one choice.
        if (shape := tuple((type(g), g.wires) for g in circuit.gates)) not in self._surveys:
            self._surveys[shape] = best_survey(circuit, self.survey, self.seed, build)
        survey = self._surveys[shape]
        routed = arranged(circuit, survey, self.seed)
        return {"route": routed, **self._lowered(routed, survey.selector)}

    def _lowered(self, circuit: Circuit, selector: Selector) -> Stages:
        with single_threaded_blas():
            lowered = lower(circuit, selector, self.tolerance, self.seed)
            timed = schedule(add_checks(lowered, self.checks, circuit.measured))
            native = track_frames(timed, selector)
            if not circuit.measured:
                native = close_frames(native, selector, circuit.inputs)
        return {"lower": lowered, "schedule": timed, "frames": native}
