"""The passes in order, from a problem to a schedule."""

import math
from collections.abc import Sequence
from dataclasses import replace
from functools import cached_property

import numpy as np
from pydantic import JsonValue

from fockstack.common import limits
from fockstack.common.errors import InputError
from fockstack.common.files.access import PathLike
from fockstack.common.machine import single_threaded_blas
from fockstack.compiler.compilation import Compilation, conclude, warn_of_noise
from fockstack.compiler.decompositions.base import Setting
from fockstack.compiler.decompositions.selection import Selector
from fockstack.compiler.decompositions.survey import Survey
from fockstack.compiler.frontends.displacement_ansatz import (
    mean_and_leakage,
    own_angles,
    with_displacements,
)
from fockstack.compiler.frontends.qaoa import qaoa_circuit
from fockstack.compiler.ir.blocks import NativeCircuit
from fockstack.compiler.ir.circuit import Circuit, Pass, Phase, Prepare, Unitary
from fockstack.compiler.passes.emit import add_readout
from fockstack.compiler.passes.frames import track_frames
from fockstack.compiler.passes.gauge import PLACEMENTS, apply_gauge
from fockstack.compiler.passes.lowering import lower, lower_gate, one_qudit_target
from fockstack.compiler.passes.merge import merge_diagonals
from fockstack.compiler.passes.routing import route
from fockstack.compiler.passes.scheduling import add_damping, check_loss, schedule
from fockstack.devices.hamiltonian import rates
from fockstack.devices.loading import load_device
from fockstack.devices.model import Device
from fockstack.problems.problem import Problem
from fockstack.qaoa.angles import choose_angles, ideal_mean
from fockstack.qaoa.gauges import Gauge, check_gauge

_LOSS_WORTH_USING = 0.01


def _checked(circuit: Circuit, given: Circuit, number: int) -> Circuit:
    """The result of a user's pass, if the gates that it added can be made."""
    if not isinstance(circuit, Circuit):
        kind = type(circuit).__name__
        raise InputError(f"pass {number} returned a {kind}, but must return a Circuit")
    for gate in set(circuit.gates) - set(given.gates):
        if isinstance(gate, Prepare | Unitary):
            columns = one_qudit_target(gate)
            if not np.allclose(columns.conj().T @ columns, np.eye(columns.shape[1]), atol=1e-6):
                raise InputError(
                    f"pass {number} added {gate.label!r}, which does not keep the norm"
                )
    return circuit


class Compiler:
    """QAOA for one problem on one device, in any gauge.

    It keeps every block that it has realised, so a later gauge costs only the gates that differ.
    `passes` are a user's own, from circuit to circuit; they run after the gauge, before routing.
    `for_target` names an export target on whose clock the pulses are optimised.
    """

    def __init__(
        self,
        problem: Problem,
        *,
        device: str | PathLike | Device = "grid",
        layers: int | None = None,
        gamma: Sequence[float] | float | None = None,
        beta: Sequence[float] | float | None = None,
        loss: float = 0.0,
        entangler: str = "auto",
        mixer_gates: str = "auto",
        gauge_placement: str = "auto",
        passes: Sequence[Pass] = (),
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
        self._selector = Selector(self.device, entangler, mixer_gates)
        self._survey = Survey(self._selector, max(2, *map(len, problem.domains)))
        self._displaced = mixer_gates == "displacement"
        self.angles = (own_angles if self._displaced else choose_angles)(
            problem, layers, gamma, beta
        )
        self.gauge_placement = self._place_gauge(gauge_placement)
        self._loss, self._passes, self._seed = loss, tuple(passes), seed
        self._warned = False

    def compile(self, gauge: Gauge | None = None, *, loss: float | None = None) -> Compilation:
        """`gauge[i][n]` is the value of variable i that Fock level n stands for at the end."""
        gauge = self.problem.domains if gauge is None else check_gauge(self.problem, gauge)
        loss = self._loss if loss is None else loss
        stages: dict[str, Circuit | NativeCircuit] = {"qaoa": self._qaoa}
        circuit = apply_gauge(self._qaoa, gauge, self.gauge_placement)
        if self._displaced:
            circuit = with_displacements(circuit, self.angles.beta)
        stages["gauge"] = circuit
        for number, own in enumerate(self._passes, 1):
            circuit = stages[f"user-{number}"] = _checked(own(circuit), circuit, number)
        circuit = stages["merge"] = merge_diagonals(circuit)
        for qudits in {len(gate.wires) for gate in circuit.gates}:
            self._survey.best_place(qudits)
        circuit = stages["route"] = route(circuit, self._survey.topology, self._seed)
        with single_threaded_blas():
            native = stages["lower"] = lower(circuit, self._selector, seed=self._seed)
            native = stages["schedule"] = schedule(native)
            native = stages["frames"] = track_frames(native, self._selector)
            native = stages["delay"] = add_damping(native, loss)
            stages["readout"] = add_readout(native)
        info: dict[str, JsonValue] = {
            "gamma": list(self.angles.gamma),
            "beta": list(self.angles.beta),
            "loss": loss,
            "gauge_placement": self.gauge_placement,
        }
        if self._displaced:
            mean, info["mixer_leakage"] = mean_and_leakage(self.problem, gauge, self.angles)
        else:
            mean = self._ideal_mean
        compilation = conclude(stages, info, mean)
        if not self._warned:
            warn_of_noise(compilation)
            self._warned = True
        return compilation

    def gate_error(self, gate: Prepare | Phase | Unitary) -> float:
        """The error of one logical gate when compiled alone, on the modes that suit it best."""
        modes = self._survey.best_place(len(gate.wires))
        sizes = gate.phases.shape if isinstance(gate, Phase) else one_qudit_target(gate).shape[1:]
        occupied = {mode: size for mode, size in zip(modes, sizes, strict=True) if size > 1}
        setting = Setting(self.device, occupied, seed=self._seed)
        with single_threaded_blas():
            found = lower_gate(replace(gate, wires=modes), setting, self._selector).realisation
        return found.coherent_error + found.noise_error

    def _place_gauge(self, chosen: str) -> str:
        """In the tables if photon loss during an edge outweighs the gates that this adds."""
        if self._displaced:
            if chosen == "mixer":
                raise InputError("a displacement cannot carry the gauge; place it in the tables")
            return "tables"
        if chosen != "auto":
            return chosen
        if not self._survey.topology.entanglers:
            return "mixer"
        modes = self._survey.best_place(2)
        name, edge = self._selector.choose(self._survey.setting(modes), modes)
        loss = sum(edge.duration_ns * rates(self.device, mode).loss for mode in modes)
        added = {"joint-snap": 0, "csum": math.inf}.get(name, edge.error / 2)
        return "tables" if loss > max(added, _LOSS_WORTH_USING) else "mixer"

    @cached_property
    def _qaoa(self) -> Circuit:
        return qaoa_circuit(self.problem, self.angles)

    @cached_property
    def _ideal_mean(self) -> float | None:
        return ideal_mean(self.problem, self.angles)
