"""The best readout of one qudit: each scheme's best plan, compared by its expected error."""

from collections.abc import Hashable
from functools import cache
from typing import NamedTuple

import numpy as np
from scipy.special import comb

from fockstack.common.arrays import Array
from fockstack.common.errors import CompileError
from fockstack.devices.drift import drifts
from fockstack.pulses.decoding import LEAKED
from fockstack.pulses.fragment import Fragment
from fockstack.pulses.readout_model import LEAKED_WEIGHTS, ReadoutModel
from fockstack.pulses.readout_plan import (
    Acquisition,
    Menu,
    Stakes,
    best_plan,
    decoding_table,
    follow,
)
from fockstack.pulses.readout_schemes import SCHEMES, Step

_LEFT_COSTS = {"sideband": (0, 0.3, 0.3)}
_LEFT_COSTS_OF_FLIPS = (0, 0.01, 0.3)
"""For the next qudit on the ancilla: a sideband needs g, and a flip needs g or e."""
_LEFT_COSTS_BEFORE_SWAP = (0, 0.4, 0.4)
_COHERENT_COST = 0.1
"""Of two schemes that are as good with noise, take the one that is right without it."""
_MOST_REMEMBERED = 500

Joint = tuple[tuple[float, ...], ...]


class Situation(NamedTuple):
    """What a qudit's readout follows, and what follows it.

    Attributes:
        ancilla: The probability of the ancilla's last result, if it had one (a row), and of its
            level now (a column).
        ideal_ancilla: The same without noise.
        unknown: Whether the ancilla may be in e without any noise, and so has to be read first.
        lost: The probability that a photon was lost between the body's end and now.
        waiting_rate: The error in 1/ns of the qudits that wait for this ancilla.
        invalid_cost: What a result that names no level costs, beside 1 for a wrong one.
        swap_follows: Whether the next qudit comes by a swap, which an excited ancilla detunes.
    """

    ancilla: Joint
    ideal_ancilla: Joint
    unknown: bool
    lost: float
    waiting_rate: float
    invalid_cost: float
    swap_follows: bool


class QuditReadout(NamedTuple):
    """The pulses and the decoding for one qudit.

    Attributes:
        steps: The pulses before each acquisition.
        closing: Pulses after the last, which bring the ancilla back for the next qudit.
        table: The level for each row of results.
        confusion: Row n has the probability of each level and of no level, from Fock level n.
        coherent_error: The largest probability that a level is not named, without noise.
        ancilla: As in a `Situation`, for the next qudit.
        ideal_ancilla: Likewise.
        cost: What the schemes are compared by.
    """

    scheme: str
    steps: tuple[Fragment, ...]
    closing: Fragment
    table: Array
    confusion: Array
    coherent_error: float
    ancilla: Joint
    ideal_ancilla: Joint
    cost: float


_remembered: dict[Hashable, tuple[tuple[str, str | None], QuditReadout]] = {}


def best_readout(
    model: ReadoutModel, situation: Situation, schemes: tuple[str, ...]
) -> QuditReadout:
    """Of these schemes; if none works, says why of each. Equal cells share one search."""
    key, names = (_values(model), situation, schemes), (model.ancilla, model.sideband)
    if key not in _remembered:
        if len(_remembered) >= _MOST_REMEMBERED:
            _remembered.clear()
        _remembered[key] = names, _search(model, situation, schemes)
    old, found = _remembered[key]
    renaming = {a: b for a, b in zip(old, names, strict=True) if a and b}
    *steps, closing = (part.renamed(renaming) for part in (*found.steps, found.closing))
    return found._replace(steps=tuple(steps), closing=closing)


def _values(model: ReadoutModel) -> Hashable:
    """All that a readout depends on, without names or frequencies."""
    device, sideband = model.device, model.sideband
    ancilla = device.ancillas[model.ancilla]
    parts = [ancilla, ancilla.readout, device.modes[model.mode], device.timing]
    parts += [device.modes[mode] for mode in model.spectators]
    parts += [device.sidebands[sideband]] if sideband else []
    left_out = ("frequency_ghz", "readout", "ancilla", "mode")
    values = tuple(value for p in parts for key, value in vars(p).items() if key not in left_out)
    channels = [model.ancilla, model.mode, *model.spectators, *filter(None, [sideband])]
    stated = any(entry.uncertainty is not None for entry in device.provenance.values())
    moves = tuple(drift.change for drift in drifts(device, channels)) if stated else ()
    return values, moves, model.size, tuple(model.spectators.values()), model.energies.tobytes()


def _search(model: ReadoutModel, situation: Situation, schemes: tuple[str, ...]) -> QuditReadout:
    best, reasons = None, []
    for scheme in schemes:
        try:
            found = _planned(model, situation, scheme, best.cost if best else np.inf)
        except CompileError as error:
            reasons.append(f"{scheme}: {error}")
            continue
        if found and (best is None or found.cost < best.cost):
            best = found
    if best is None:
        raise CompileError(f"{model.mode} cannot be read out ({'; '.join(reasons)})")
    return best


def _planned(
    model: ReadoutModel, situation: Situation, scheme: str, to_beat: float
) -> QuditReadout | None:
    size, readout = model.size, model.device.ancillas[model.ancilla].readout
    steps = [Step(Fragment), *SCHEMES[scheme](model)]

    @cache
    def made(index: int) -> tuple[Fragment, Array, Array]:
        fragment = steps[index].make()
        return fragment, *model.step(fragment)

    guesses = [s.guess or (made(i)[1], made(i)[0].duration_ns) for i, s in enumerate(steps)]
    matrices, lengths_ns = map(np.array, zip(*guesses, strict=True))
    rate, half_ns = situation.waiting_rate, readout.duration_ns / 2
    left_costs = (rate > 0) * np.array(_LEFT_COSTS.get(scheme, _LEFT_COSTS_OF_FLIPS))
    if situation.swap_follows:
        left_costs = np.array(_LEFT_COSTS_BEFORE_SWAP)
    menu = Menu(matrices, rate * lengths_ns, rate * (2 * half_ns + readout.gap_ns), left_costs)
    results = np.tile(readout.confusion(), model.levels)
    noisy = Acquisition(model.idle(half_ns), results, model.idle(half_ns + readout.gap_ns))
    same = np.eye(3 * model.levels)
    ideal = Acquisition(same, np.tile([[1, 0, 0], [0, 1, 1]], model.levels), same)
    weights = np.append(np.ones(size), LEAKED_WEIGHTS) / (size + sum(LEAKED_WEIGHTS))
    start = _start(model, situation.ancilla, situation.lost)
    stakes = Stakes(weights, size, situation.invalid_cost)
    plan = best_plan(menu, noisy, start, stakes, situation.unknown)
    if plan.cost >= to_beat:
        return None
    chosen, closing = [made(index) for index in plan.steps], made(plan.closing)
    ends = follow(noisy, start, [step[1] for step in chosen]) @ closing[1].T
    ideal_start = _start(model, situation.ideal_ancilla, 0)
    ideal_ends = follow(ideal, ideal_start, [step[2] for step in chosen]) @ closing[2].T
    table, cost = decoding_table(ends.sum(axis=2), ideal_ends.sum(axis=2), stakes)
    named = table[:, None] == np.append(np.arange(size), LEAKED)
    ancilla, ideal_ancilla = _left(ends, weights), _left(ideal_ends[:size], np.full(size, 1 / size))
    length_ns = sum(step[0].duration_ns for step in (*chosen, closing))
    cost += rate * length_ns + menu.acquisition_cost * len(chosen)
    coherent_error = float(1 - np.diagonal(ideal_ends.sum(axis=2)[:size] @ named).min())
    cost += _COHERENT_COST * coherent_error
    return QuditReadout(
        scheme,
        tuple(step[0] for step in chosen),
        closing[0],
        table,
        (ends.sum(axis=2) @ named)[: size + 1],
        coherent_error,
        ancilla,
        ideal_ancilla,
        cost + float(np.sum(ancilla, axis=0) @ left_costs),
    )


def _start(model: ReadoutModel, ancilla: Joint, lost: float) -> Array:
    """Fock levels at the body's end × the ancilla's last result × states now."""
    levels = np.arange(model.levels)
    gone = (levels[:, None] - levels).clip(0)
    kept = comb(levels[:, None], levels) * (1 - lost) ** levels * lost**gone
    return np.asarray(np.einsum("kn,rq->krnq", kept, ancilla)).reshape(
        model.levels, len(ancilla), -1
    )


def _left(ends: Array, weights: Array) -> Joint:
    joint = np.einsum("k,kprnq->rq", weights, ends.reshape(len(ends), -1, 2, ends.shape[2] // 3, 3))
    return tuple(map(tuple, joint.round(6).tolist()))
