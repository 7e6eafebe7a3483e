"""Carry states through one stretch: by QuTiP's integrator, or by exact exponentials.

The exponentials serve where no mode is driven and the generator is constant through each step. It
then falls into small sectors, and a step of 10 ms costs no more than one of 10 ns.
"""

import cmath
import math
from collections.abc import Callable, Iterator, Mapping
from functools import partial
from typing import Any

import numpy as np
import qutip as qt
from scipy import sparse
from scipy.linalg import expm

from fockstack.common.arrays import Array
from fockstack.devices.hamiltonian import KHZ, MHZ, energies
from fockstack.devices.model import Device
from fockstack.simulation.reference.displaced import frame_of
from fockstack.simulation.reference.model import Equation, Term
from fockstack.simulation.reference.timeline import Stretch

Observer = Callable[[float, Array, Mapping[str, Array]], None]
"""Called for each step with its duration, the kets at an odd number of even times in it, and the
α at those times of any mode whose frame is displaced."""
_StepObserver = Callable[[Array, Array], None]

_KET_TOLERANCES = {"atol": 1e-10, "rtol": 1e-8}
_DENSITY_TOLERANCES = {"atol": 1e-9, "rtol": 1e-6}
_OBSERVE_EVERY_NS = 4
_MOST_OBSERVATIONS = 16


def advance(
    equation: Equation,
    stretch: Stretch,
    states: Array,
    *,
    transposed: bool = False,
    wanted: Array | None = None,
    observe: Observer | None = None,
) -> Array:
    """Multiply the columns of `states`, flattened tensors, by the propagator or its transpose.

    With `wanted`, only those entries of the result need be right.
    """
    labels = equation.sectors(stretch.channels)
    member = sparse.csr_array((np.ones(len(labels), bool), (labels, np.arange(len(labels)))))
    present = member @ (states != 0)[equation.positions]
    if wanted is not None:
        present &= (member @ np.isin(equation.positions, wanted))[:, None]
    entries = np.flatnonzero(present.any(axis=1)[labels])
    if not len(entries):
        return np.zeros_like(states)
    # Sectors do not mix, so columns that lie in different ones can travel as a single column.
    columns = np.argsort(~present, axis=1, kind="stable")[:, : present.sum(axis=1).max()]
    packing = equation.positions[entries, None], columns[labels[entries]]

    def unpack(packed: Array) -> Array:
        full = np.zeros((*packed.shape[:-2], *states.shape), complex)
        full[..., packing[0], packing[1]] = packed
        return full

    exact, stepped = seconds(equation.device, equation.levels, equation.noise, stretch)
    terms = equation.terms(stretch)
    if displaced := frame_of(equation.device, stretch):
        terms += equation.frame_terms(stretch, displaced)
    if len(entries) < len(labels):
        terms = [term._replace(matrix=term.matrix[entries][:, entries]) for term in terms]
    if exact < stepped * columns.shape[1] or len(entries) == 1:
        frame = _carrier_frame(equation, stretch)[entries]
        solve = partial(_exponentiate, labels[entries])
    else:
        frame = _anharmonic_frame(equation, stretch)[entries]
        solve = partial(_integrate, _DENSITY_TOLERANCES if equation.noise else _KET_TOLERANCES)
    edges = stretch.edges
    if transposed:
        terms = [_transposed(term, stretch.duration_ns) for term in terms]
        edges = stretch.duration_ns - edges[::-1]

    def in_frame(times: Array, path: Array) -> None:
        if observe:
            turn = np.exp(-1j * np.outer(times, frame))
            alphas = {displaced.mode: np.interp(times, edges, displaced.path)} if displaced else {}
            kets = unpack(path * turn[:, :, None]).reshape(len(path), *equation.levels.values(), -1)
            observe(times[-1] - times[0], kets, alphas)

    moved = solve(_rotated(terms, frame), edges, states[packing], in_frame if observe else None)
    return unpack(moved * np.exp(-1j * frame * stretch.duration_ns)[:, None])


def seconds(
    device: Device, levels: Mapping[str, int], noise: bool, stretch: Stretch
) -> tuple[float, float]:
    """Rough CPU time of a stretch: by exponentials, and by the integrator for each column."""
    driven = {name for channel in stretch.channels for name in channel.elements}
    fastest = 0.0
    for name in levels.keys() & device.ancillas.keys():
        shifts = sum(abs(link.chi_khz) * levels.get(link.mode, 0) for link in device.links(name))
        anharmonicity = abs(device.ancillas[name].anharmonicity_mhz) * (name in driven)
        fastest += MHZ * (anharmonicity + 1e-3 * shifts)
    displaced = frame_of(device, stretch)
    for drive, amplitudes in zip(stretch.drives, stretch.amplitudes, strict=True):
        if displaced and drive.channel.name == displaced.mode:
            chi = sum(abs(link.chi_khz) for link in device.links(displaced.mode))
            fastest += 4 * KHZ * chi * float(np.mean(abs(displaced.path) ** 2))
            continue
        fastest += 4 * abs(amplitudes).max() * math.prod(levels[e] for e in drive.elements) ** 0.5
    steps = len(stretch.edges) - 1
    calls = 30 * steps + 6 * fastest * stretch.duration_ns
    size = math.prod(float(n) ** (1 + noise) for n in levels.values())
    stepped = calls * (1e-5 + 3e-8 * size) * (2 if displaced else 1)
    tones = {(drive.channel, drive.detuning) for drive in stretch.drives}
    if driven - device.ancillas.keys() or len(tones) > len(driven):
        return math.inf, stepped
    # The sum of the cubes of the sectors' sizes.
    cubes = math.prod(
        n ** (6.0 if noise else 3.0) if name in driven else (n**4 + n**2) / 2 if noise else n
        for name, n in levels.items()
    )
    return steps * (5e-4 + 6e-9 * cubes), stepped


def _carrier_frame(equation: Equation, stretch: Stretch) -> Array:
    """The frame that turns with each ancilla's drive, in which a held sample stands still."""
    frame = np.zeros(len(equation.positions))
    for name, detuning in {d.elements[0]: d.detuning for d in stretch.drives}.items():
        frame += equation.frequencies(name, detuning * np.arange(equation.levels[name]))
    return frame


def _anharmonic_frame(equation: Equation, stretch: Stretch) -> Array:
    """The interaction picture of undriven ancillas, whose third level would set the step size."""
    frame = np.zeros(len(equation.positions))
    for name, size in equation.levels.items():
        if name in equation.device.ancillas.keys() - {c.name for c in stretch.channels}:
            frame += equation.frequencies(name, energies(equation.device, {name: size}))
    return frame


def _transposed(term: Term, duration_ns: float) -> Term:
    turn = cmath.exp(1j * term.frequency * duration_ns)
    signs = (-1) ** np.arange(term.amplitudes[0].size)
    return Term(term.matrix.T.tocsr(), -term.frequency, term.amplitudes[::-1] * signs * turn)


def _rotated(terms: list[Term], frame: Array) -> list[Term]:
    """The equation of exp(i·frame·t) · state. The first term is the static one."""
    if not frame.any():
        return terms
    static = terms[0]._replace(matrix=terms[0].matrix + sparse.diags(1j * frame))
    rotated = []
    for term in (static, *terms[1:]):
        matrix = term.matrix.tocoo()
        gaps = np.round(frame[matrix.row] - frame[matrix.col], 11)
        for gap in np.unique(gaps):
            chosen = gaps == gap
            where = matrix.row[chosen], matrix.col[chosen]
            part = sparse.csr_matrix((matrix.data[chosen], where), shape=matrix.shape)
            rotated.append(Term(part, term.frequency + gap, term.amplitudes))
    return rotated or [static]


def _steps(edges: Array, observed: bool) -> Iterator[tuple[int, Array]]:
    for step, duration in enumerate(np.diff(edges)):
        parts = min(2 * math.ceil(duration / (2 * _OBSERVE_EVERY_NS)), _MOST_OBSERVATIONS)
        yield step, np.linspace(edges[step], edges[step + 1], parts + 1 if observed else 2)


def _exponentiate(
    labels: Array, terms: list[Term], edges: Array, states: Array, observe: _StepObserver | None
) -> Array:
    order, sizes = np.argsort(labels, kind="stable"), np.bincount(labels)[labels]
    groups = [order[sizes[order] == size].reshape(-1, size) for size in np.unique(sizes)]
    blocks = [np.stack([_blocks(term, group) for term in terms], axis=-1) for group in groups]
    amplitudes = np.array([term.amplitudes for term in terms], complex)
    # For many columns it is cheaper to multiply the steps together first.
    gather = not observe and states.shape[1] > sizes.max()
    parts = [np.eye(group.shape[1]) if gather else states[group] for group in groups]
    for step, times in _steps(edges, bool(observe)):
        path = np.empty((len(times) if observe else 0, *states.shape), complex)
        for index, (group, block) in enumerate(zip(groups, blocks, strict=True)):
            propagator = expm(block @ amplitudes[:, step] * (times[1] - times[0]))
            history = [parts[index]]
            for _ in times[1:]:
                history.append(propagator @ history[-1])
            parts[index] = history[-1]
            if observe:
                path[:, group] = history
        if observe:
            observe(times, path)
    moved = np.empty_like(states)
    for group, part in zip(groups, parts, strict=True):
        moved[group] = part @ states[group] if gather else part
    return moved


def _blocks(term: Term, group: Array) -> Array:
    """The dense matrix of each of some sectors of one size."""
    count, size = group.shape
    inside = term.matrix[group.ravel()][:, group.ravel()].tocoo()
    blocks = np.zeros((count, size, size), complex)
    blocks[inside.row // size, inside.row % size, inside.col % size] = inside.data
    return blocks


def _integrate(
    tolerances: Mapping[str, float],
    terms: list[Term],
    edges: Array,
    states: Array,
    observe: _StepObserver | None,
) -> Array:
    held: list[Any] = [term.amplitudes[0].tolist() for term in terms]
    middle = 0.0

    def coefficient(index: int) -> Callable[[float], complex]:
        rate = 1j * terms[index].frequency

        def polynomial(t: float) -> complex:
            value, offset = 0j, t - middle
            for factor in reversed(held[index]):
                value = value * offset + factor
            return value * cmath.exp(rate * t)

        if terms[index].amplitudes.ndim > 1:
            return polynomial
        return lambda t: held[index] * cmath.exp(rate * t)

    # QuTiP's solver of dψ/dt = −iHψ takes any matrix and many columns, so it serves both equations.
    parts = [[qt.Qobj(1j * term.matrix), coefficient(index)] for index, term in enumerate(terms)]
    options = {"method": "vern7", "nsteps": 10**9, "normalize_output": False, **tolerances}
    solver = qt.SESolver(qt.QobjEvo(parts, compress=False), options=options)
    for step, times in _steps(edges, bool(observe)):
        held[:] = [term.amplitudes[step].tolist() for term in terms]
        middle = float(times[0] + times[-1]) / 2
        solver.start(qt.Qobj(np.asfortranarray(states)), times[0])
        path = [states, *(solver.step(time).full() for time in times[1:])]
        states = path[-1]
        if observe:
            observe(times, np.array(path))
    return states
