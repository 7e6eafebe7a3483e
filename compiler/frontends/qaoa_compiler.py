"""The front end for QAOA: from a problem and a gauge to a circuit for the pipeline."""

import math
from collections.abc import Sequence
from dataclasses import replace
from functools import cached_property

from pydantic import JsonValue

from fockstack.common import limits
from fockstack.common.errors import InputError
from fockstack.common.files.access import PathLike
from fockstack.common.machine import single_threaded_blas
from fockstack.common.options import checks_options
from fockstack.compiler.compilation import Compilation
from fockstack.compiler.decompositions.base import Setting
from fockstack.compiler.decompositions.selection import Selector
from fockstack.compiler.frontends.displacement_ansatz import (
    mean_and_leakage,
    own_angles,
    with_displacements,
)
from fockstack.compiler.frontends.qaoa import qaoa_circuit
from fockstack.compiler.ir.circuit import Circuit, Pass, Phase, Prepare, Unitary
from fockstack.compiler.passes.gauge import PLACEMENTS, apply_gauge
from fockstack.compiler.passes.lowering import lower_gate
from fockstack.compiler.passes.native import NativePass
from fockstack.compiler.passes.scheduling import check_loss
from fockstack.compiler.pipeline import Pipeline
from fockstack.devices.hamiltonian import rates
from fockstack.devices.loading import load_device
from fockstack.devices.model import Device
from fockstack.problems.problem import Problem
from fockstack.qaoa.angles import choose_angles, ideal_mean
from fockstack.qaoa.gauges import Gauge, check_gauge
from fockstack.qaoa.warm_start import WarmStart, choose_warm_start, warm_mean_and_leakage

_LOSS_WORTH_USING = 0.01


class Compiler:
    """QAOA for one problem on one device, in any gauge.

    It keeps every block that it has made, so a later gauge costs only the gates that differ.

    Args:
        problem: The problem, as `load_problem` gives it.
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

    Attributes:
        problem: The problem.
        device: The device, on the export target's clock if one was named.
        angles: The angles `gamma` and `beta` of each layer.
        gauge_placement: `tables` or `mixer`, as given or as chosen.

    Examples:
        >>> compiler = fockstack.Compiler(fockstack.load_problem("examples/edge.col", 2))
        >>> compiler.compile(((1, 0), (0, 1))).schedule.variables[0].values
        (1, 0)
    """

    @checks_options
    def __init__(
        self,
        problem: Problem,
        *,
        device: str | PathLike | Device = "grid",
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
    ) -> None:
        check_loss(loss)
        limits.check_seed(seed)
        if gauge_placement not in ("auto", *PLACEMENTS):
            raise InputError(
                f"gauge placement is {gauge_placement!r}, but must be auto, tables or mixer"
            )
        self.problem = problem
        self.device = load_device(device, len(problem.names))
        if for_target is not None:
            from fockstack.export.exporting import device_for

            self.device = device_for(self.device, for_target, board=board)
        elif board is not None:
            raise InputError("a board description is given, but no target; add --for qick")
        selector = Selector(self.device, entangler, mixer_gates)
        levels = max(2, *map(len, problem.domains))
        self._pipeline = Pipeline(
            selector,
            levels,
            tuple(passes),
            tuple(native_passes),
            seed=seed,
            readout=readout,
            checks=checks,
        )
        self._displaced = mixer_gates == "displacement" and warm_start == "none"
        self._warm: WarmStart | None = None
        if warm_start != "none":
            if warm_start == "qudit" and mixer_gates == "displacement":
                raise InputError("a displacement cannot mix a qudit start; use the coherent one")
            self._warm = choose_warm_start(problem, warm_start, warm_strength, layers, gamma, beta)
            self.angles = self._warm.angles
        elif warm_strength is not None:
            raise InputError(f"warm_strength is {warm_strength!r}, but there is no warm start")
        else:
            choose = own_angles if self._displaced else choose_angles
            self.angles = choose(problem, layers, gamma, beta)
        self.gauge_placement = self._place_gauge(gauge_placement)
        self._loss = loss

    def compile(self, gauge: Gauge | None = None, *, loss: float | None = None) -> Compilation:
        """Compile the problem in a gauge.

        Args:
            gauge: `gauge[i][n]` is the value of variable i that Fock level n stands for at the
                end. By default the values are in their own order.
            loss: Replaces the compiler's own `loss` for this schedule.

        Returns:
            The schedule with the compiler's figures.

        Raises:
            CompileError: The device cannot make some gate, or cannot hold the problem.
        """
        gauge = self.problem.domains if gauge is None else check_gauge(self.problem, gauge)
        loss = self._loss if loss is None else loss
        warm = self._warm
        qaoa = qaoa_circuit(self.problem, self.angles, warm.start, gauge) if warm else self._qaoa
        circuit = apply_gauge(qaoa, gauge, self.gauge_placement)
        if self._displaced:
            circuit = with_displacements(circuit, self.angles.beta)
        info: dict[str, JsonValue] = {
            "gamma": list(self.angles.gamma),
            "beta": list(self.angles.beta),
            "loss": loss,
            "gauge_placement": self.gauge_placement,
        }
        mean: float | None
        if warm:
            mean, info["mixer_leakage"] = warm_mean_and_leakage(self.problem, gauge, warm)
            info |= {"warm_start": warm.start.kind, "warm_strength": warm.start.strength}
            info["start_leakage"] = round(max(map(warm.start.leakage, map(len, gauge))), 12)
        elif self._displaced:
            mean, info["mixer_leakage"] = mean_and_leakage(self.problem, gauge, self.angles)
        else:
            mean = self._ideal_mean
        front = {"qaoa": qaoa, "gauge": circuit}
        return self._pipeline.compile(front, info, loss=loss, ideal_mean=mean)

    def gate_error(self, gate: Prepare | Phase | Unitary) -> float:
        """Compile one logical gate alone, on the modes that suit it best.

        Args:
            gate: The gate. The names of its wires do not matter.

        Returns:
            Its process infidelity, coherent and from noise together.
        """
        modes = self._pipeline.survey.best_place(len(gate.wires))
        sizes = gate.phases.shape if isinstance(gate, Phase) else gate.columns.shape[1:]
        occupied = {mode: size for mode, size in zip(modes, sizes, strict=True) if size > 1}
        setting = Setting(self.device, occupied, seed=self._pipeline.seed)
        with single_threaded_blas():
            block = lower_gate(replace(gate, wires=modes), setting, self._pipeline.selector)
        return block.realisation.coherent_error + block.realisation.noise_error

    def _place_gauge(self, chosen: str) -> str:
        """In the tables if photon loss during an edge outweighs the gates that this adds."""
        if self._displaced or (self._warm and self._warm.start.kind == "coherent"):
            if chosen == "mixer":
                raise InputError("a displacement cannot carry the gauge; place it in the tables")
            return "tables"
        if chosen != "auto":
            return chosen
        if self._warm:  # Then the qudits stay near vacuum throughout.
            return "tables"
        if not (survey := self._pipeline.survey).topology.entanglers:
            return "mixer"
        modes = survey.best_place(2)
        name, edge = self._pipeline.selector.choose(survey.setting(modes), modes)
        if name == "sideband":  # It makes any table alike, and a mixer near the identity is quick.
            return "tables"
        loss = sum(edge.duration_ns * rates(self.device, mode).loss for mode in modes)
        added = {"joint-snap": 0, "csum": math.inf}.get(name, edge.error / 2)
        return "tables" if loss > max(added, _LOSS_WORTH_USING) else "mixer"

    @cached_property
    def _qaoa(self) -> Circuit:
        return qaoa_circuit(self.problem, self.angles)

    @cached_property
    def _ideal_mean(self) -> float | None:
        return ideal_mean(self.problem, self.angles)
