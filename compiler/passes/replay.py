"""Pulses for any list of native gates on a block's modes."""

import cmath
import math
import re
from collections.abc import Sequence
from typing import Any

import numpy as np

from fockstack.common.errors import CompileError
from fockstack.common.machine import require_memory
from fockstack.compiler.decompositions.base import Realisation
from fockstack.compiler.decompositions.conditional_plan import shared_ancilla
from fockstack.compiler.decompositions.conditional_playback import ConditionalPlayback
from fockstack.compiler.decompositions.playback import Playback
from fockstack.compiler.decompositions.states import QuditStates
from fockstack.compiler.ir import conditional_gates, native
from fockstack.compiler.ir.blocks import Block
from fockstack.compiler.ir.circuit import Phase, Swap
from fockstack.compiler.synthesis.chain import cutoff
from fockstack.compiler.synthesis.conditional import EcdSequence, typical_depth
from fockstack.pulses.linear import beamsplitter_pulse

_DISPERSIVE = ("displacement", "snap", "beamsplitter", "cross_kerr")
_CONDITIONAL = ("rotation", "ecd", "cnod")


def play_native_gates(block: Block, gates: Sequence[Any]) -> tuple[Realisation, QuditStates]:
    """The pulses, with frames and errors against the gates' ideal product; and what they do.

    In the states that are returned, `ideal` is still the input.
    """
    kinds = {gate.kind for gate in gates}
    for kind in kinds - {*_DISPERSIVE, *_CONDITIONAL}:
        raise CompileError(f"a block with a {kind} gate has pulses that no list of gates defines")
    if isinstance(block.gate, Swap) and kinds - {"beamsplitter", "displacement", "cross_kerr"}:
        raise CompileError("a swap has no use of the ancillas, so no snap, ecd or rotation")
    sizes = dict(zip(block.gate.wires, map(len, block.frames), strict=False))
    return (_conditional if kinds & {*_CONDITIONAL} else _dispersive)(block, gates, sizes)


def _dispersive(
    block: Block, gates: Sequence[Any], sizes: dict[str, int]
) -> tuple[Realisation, QuditStates]:
    device, levels = block.setting.device, sum(sizes.values())
    if alphas := [abs(gate.alpha) for gate in gates if gate.kind == "displacement"]:
        levels = max(cutoff(max(sizes.values())), math.ceil((max(alphas) + levels**0.5 + 2) ** 2))
    require_memory(64 * levels ** (2 * len(sizes)), "playing these gates", "Displace less far.")
    uses_ancillas = bool(block.realisation.ancillas) or any(g.kind == "snap" for g in gates)
    play = Playback(block.setting, dict.fromkeys(sizes, levels), uses_ancillas=uses_ancillas)
    layers: list[list[Any]] = []  # Neighbours of one kind on different modes are played together.
    for gate in gates:
        if layers and all(
            g.kind == gate.kind and not {*g.modes} & {*gate.modes} for g in layers[-1]
        ):
            layers[-1].append(gate)
        else:
            layers.append([gate])

    def length_ns(gate: Any) -> float:
        if gate.kind == "beamsplitter":
            return beamsplitter_pulse(device, gate.modes, gate.theta).duration_ns
        return device.timing.displacement_ns if gate.kind == "displacement" else 0

    for index, layer in enumerate(layers):
        if (gate := layer[0]).kind == "displacement":
            play.displace({each.modes[0]: each.alpha for each in layer})
        elif gate.kind == "snap":
            around = layers[max(index - 1, 0) : index + 2]
            play.snap(layer, sum(length_ns(other[0]) for other in around) / 2)
        elif gate.kind == "beamsplitter":
            play.beamsplit(gate.modes, gate.theta, gate.phi)
        elif (rate := block.setting.cross_kerr(gate.modes)) and gate.angle / rate >= 0:
            play.wait(
                device.timing.step_ns * round(gate.angle / rate / device.timing.step_ns), gate
            )
        else:
            raise CompileError(f"no wait gives a cross_kerr angle of {gate.angle:g} on these modes")
    return _against_ideal(play.states, gates, play.finish)


def _conditional(
    block: Block, gates: Sequence[Any], sizes: dict[str, int]
) -> tuple[Realisation, QuditStates]:
    order = "".join(f"{gate.kind} " for gate in gates)
    if not re.fullmatch(
        r"(rotation )?(ecd|cnod) (rotation )?(\2 (rotation )?)*(displacement )*", order
    ):
        raise CompileError(
            f"the gates {', '.join(dict.fromkeys(order.split()))} cannot be played in this order: "
            "give ecd or cnod gates with at most one rotation between them, then displacements"
        )
    modes, turns, alphas = tuple(sizes), [0j], np.zeros(len(sizes), complex)
    shifts = [gate for gate in gates if gate.kind in ("ecd", "cnod")]
    for gate in gates:
        if gate.kind == "rotation":
            turns[-1] = cmath.rect(gate.theta, gate.phi)
        elif gate.kind == "displacement":
            alphas[modes.index(gate.modes[0])] += gate.alpha
        else:
            turns.append(0j)
    ancilla = shared_ancilla(block.setting, modes)
    play = ConditionalPlayback(block.setting, shifts[0].kind, ancilla, sizes)
    if not isinstance(block.gate, Phase | Swap):
        play.plan_kerr(typical_depth(*block.gate.columns.shape))
    axes, betas = zip(*((modes.index(gate.modes[0]), gate.beta) for gate in shifts), strict=True)
    play.play(EcdSequence(axes, np.array(turns), np.array(betas), alphas, 0 * alphas.real, 0.0))
    return _against_ideal(play.states, gates, lambda: play.finish(None), ancilla)


def _against_ideal(
    states: QuditStates, gates: Sequence[Any], finish: Any, ancilla: str = ""
) -> tuple[Realisation, QuditStates]:
    inputs, room = states.ideal, states.cutoffs | ({ancilla: 2} if ancilla else {})
    padding = [(0, size - held) for size, held in zip(room.values(), inputs.shape, strict=False)]
    states.ideal = np.pad(inputs, [*padding, (0, 0)])
    for gate in gates:
        on, levels = gate.modes, room[gate.modes[0]]
        if gate.kind == "snap":
            phases = np.pad(gate.phases, (0, levels))[(slice(levels),) * len(on)]
            states.expect_phases(on, phases)
            continue
        if gate.kind == "rotation":
            on, matrix = (ancilla,), conditional_gates.rotation(gate.theta, gate.phi)
        elif gate.kind in _CONDITIONAL:
            on, matrix = (ancilla, *on), conditional_gates.ecd(gate.beta, levels)
        else:
            matrix = getattr(native, gate.kind)(*list(vars(gate).values())[1:], levels)
        states.expect(on, matrix, tuple(room[name] for name in on))
    found = finish()
    states.ideal = inputs
    return found, states
