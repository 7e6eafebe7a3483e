"""What `auto` chooses among: modes and decompositions, judged by the whole schedule's error.

A gate's error depends on which other modes of its ancilla are occupied, so the modes are chosen as
a set. Each choice is routed and priced by closed-form guesses. The best is compiled, and so is any
other that may still beat it once its guesses have been replaced by what is then known.
"""

import math
from collections import defaultdict
from collections.abc import Callable, Iterator
from contextlib import suppress
from itertools import combinations
from typing import NamedTuple

from fockstack.common.errors import CompileError
from fockstack.compiler.decompositions.base import Setting
from fockstack.compiler.decompositions.selection import Selector
from fockstack.compiler.decompositions.survey import Survey
from fockstack.compiler.estimate import drift_error, estimate
from fockstack.compiler.ir.blocks import NativeCircuit
from fockstack.compiler.ir.circuit import Circuit, Phase, Prepare, Swap
from fockstack.compiler.passes.checks import selection
from fockstack.compiler.passes.ordering import prepare_late
from fockstack.compiler.passes.routing import route
from fockstack.pulses.readout import rough_readout_error

_FEW_QUDITS = 4
_MOST_COMPILED = 5
_BEAM = 3
_HOPE = 0.6
"""A gate of a kind not yet made may turn out to have this share of the error that was guessed."""
_WORTH_TRYING = 0.02
_PREPARATION = 0.35
"""A preparation's error, as a share of a unitary's."""
_FIDELITY_TO_SPARE = 0.97

_GateKey = tuple[str, str, tuple[str, ...], frozenset[str]]
_Known = dict[_GateKey, tuple[float, float]]
"""The error that each gate has turned out to have, and the guess at it."""


class _Option(NamedTuple):
    """A survey with its selector, each gate's guessed error there, and two further errors."""

    survey: Survey
    gates: tuple[tuple[_GateKey, float], ...]
    readout: float
    cross_kerr: float

    def error(self, known: _Known, hope: float = 1.0) -> float:
        """A guess is scaled as those of its kind have turned out, or else by `hope`."""
        total = self.readout + hope * self.cross_kerr
        for key, guess in self.gates:
            alike = [pair for other, pair in known.items() if other[:2] == key[:2]]
            share = sum(real for real, _ in alike) / sum(g for _, g in alike) if alike else hope
            total += known[key][0] if key in known else share * guess
        return total


class _Built(NamedTuple):
    cost: float
    fidelity: float
    survey: Survey


def best_survey(
    circuit: Circuit, default: Survey, seed: int, build: Callable[[Survey], NativeCircuit]
) -> Survey:
    """The modes and the selector with which `build` makes the best schedule of this circuit."""
    few = len(circuit.qudits) <= _FEW_QUDITS
    if not few and not _shared_modes(default):
        return default
    options = sorted(_options(circuit, default, seed), key=lambda option: option.error({}))
    if len(options) < 2 or not few:
        return options[0].survey if options else default
    known: _Known = {}
    built: list[_Built] = []
    least, first = math.inf, options[0]
    while options and len(built) < _MOST_COMPILED:
        option = min(options, key=lambda option: option.error(known, _HOPE))
        options = [other for other in options if other is not option]
        if option.error(known, _HOPE) > least - _WORTH_TRYING:
            continue
        with suppress(CompileError):
            native, guesses = build(option.survey), dict(option.gates)
            for block in native.blocks:
                key = _key(block.gate.label, block.decomposition, block.gate.wires, block.setting)
                if guess := guesses.get(key):
                    made = block.realisation
                    known[key] = made.coherent_error + made.noise_error, guess
            budget, drift = estimate(native), drift_error(native)
            found = option._replace(cross_kerr=budget.cross_kerr)
            least = min(least, found.error(known) + min(drift / 2, 1 - _FIDELITY_TO_SPARE))
            # A flagged error costs a shot, which is less than a wrong answer.
            cost = sum(budget) - selection(native).caught / 2 + option.readout
            built.append(_Built(cost + drift, budget.fidelity, option.survey))
    if not built:
        return first.survey
    best = max(each.fidelity for each in built)
    good = [each for each in built if each.fidelity >= _FIDELITY_TO_SPARE * best]
    return min(good, key=lambda each: each.cost).survey


def arranged(circuit: Circuit, survey: Survey, seed: int) -> Circuit:
    """On the survey's modes, and in the order that suits them."""
    routed = route(circuit, survey.topology, seed)
    return prepare_late(routed) if survey.crowd else routed


def _options(circuit: Circuit, default: Survey, seed: int) -> Iterator[_Option]:
    seen = set()
    for selector in default.selector.alternatives():
        for crowd in _crowds(circuit, selector, default):
            survey = Survey(selector, default.levels, crowd)
            with suppress(CompileError):
                option = _priced(arranged(circuit, survey, seed), survey)
                if (gates := tuple(key for key, _ in option.gates)) not in seen:
                    seen.add(gates)
                    yield option


def _priced(routed: Circuit, survey: Survey) -> _Option:
    device, occupied, gates = survey.selector.device, set(routed.inputs), []
    angles: dict[tuple[str, ...], float] = defaultdict(float)
    for gate in routed.gates:
        wires = gate.wires
        setting = Setting(device, dict.fromkeys(occupied | set(wires), survey.levels))
        if isinstance(gate, Swap):
            if len(occupied.intersection(wires)) == 1:
                occupied ^= set(wires)
            name, error = "beamsplitter", survey.swap_error(gate.wires)
        elif isinstance(gate, Phase) and len(wires) == 1:
            continue
        else:
            occupied |= set(wires)
            name, guess = survey.selector.choose(setting, wires, isinstance(gate, Prepare))
            error = guess.error * (_PREPARATION if isinstance(gate, Prepare) else 1)
            if name == "cross-kerr":  # So long a wait entangles the other pairs too.
                for pair in combinations(sorted(occupied.intersection(survey.crowd)), 2):
                    angles[pair] += (
                        (set(pair) != set(wires)) * setting.cross_kerr(pair) * guess.duration_ns
                    )
        gates.append((_key(gate.label, name, wires, setting), error))
    levels = {qudit.wire: len(qudit.values) for qudit in routed.qudits}
    spread = (survey.levels**2 - 1) / 12
    cross_kerr = sum(math.log1p((spread * angle) ** 2) for angle in angles.values())
    return _Option(survey, tuple(gates), rough_readout_error(device, levels), cross_kerr)


def _key(label: str, name: str, wires: tuple[str, ...], setting: Setting) -> _GateKey:
    return label, name, wires, frozenset(() if label == "swap" else setting.spectators(wires))


def _shared_modes(survey: Survey) -> list[str]:
    """The modes of the device's one ancilla, if it has several."""
    device = survey.selector.device
    linked = [mode for mode in device.modes if device.links(mode)]
    return linked if len(device.ancillas) == 1 and len(linked) > 1 else []


def _crowds(circuit: Circuit, selector: Selector, default: Survey) -> list[tuple[str, ...]]:
    """The most promising sets of those modes, grown one mode at a time."""
    shared, device, qudits = _shared_modes(default), selector.device, len(circuit.qudits)
    if not shared:
        return [()]
    pairs = [frozenset(gate.wires) for gate in circuit.gates if len(gate.wires) == 2]
    per_qudit = (len(circuit.gates) - len(pairs)) / max(qudits, 1) - 1 + _PREPARATION

    def gate_error(modes: tuple[str, ...], crowd: tuple[str, ...]) -> float:
        try:
            return selector.choose(default.setting(crowd), modes)[1].error
        except CompileError:
            return math.inf

    def error(crowd: tuple[str, ...]) -> float:
        total = per_qudit * sum(gate_error((mode,), crowd) for mode in crowd)
        if math.isinf(total):
            return total
        edges = sorted(gate_error(pair, crowd) for pair in combinations(crowd, 2) if pairs)
        used = edges[: len(set(pairs))]
        total += len(pairs) * sum(used) / max(len(used), 1)
        return total + rough_readout_error(device, dict.fromkeys(crowd, default.levels))

    found: list[tuple[str, ...]] = []
    beam: list[tuple[str, ...]] = [()]
    for size in range(1, min(qudits, len(shared)) + 1):
        grown = {
            tuple(m for m in shared if m in (*crowd, new)): None
            for crowd in beam
            for new in shared
            if new not in crowd
        }
        errors = {crowd: cost for crowd in grown if (cost := error(crowd)) < math.inf}
        # A mode that is best alone may have no good partner, so every pair is tried.
        beam = sorted(errors, key=errors.__getitem__)[: _BEAM if size > 1 else None]
        if size + len(device.modes) - len(shared) >= qudits:
            found += beam[: 1 if size == qudits else 2]
    return found
