"""Carry states through one stretch: by exact steps where carriers allow, or by QuTiP's solver."""

import cmath
import math
from collections.abc import Callable, Mapping
from typing import Any, NamedTuple

import numpy as np
import qutip as qt
from scipy import sparse

from fockstack.common.arrays import Array
from fockstack.devices.hamiltonian import KHZ, MHZ, energies
from fockstack.devices.model import Device
from fockstack.simulation.reference.displaced import Frame, frame_of
from fockstack.simulation.reference.held import StepObserver, exponential_seconds, series_seconds
from fockstack.simulation.reference.model import Equation, Term
from fockstack.simulation.reference.timeline import Stretch

Observer = Callable[[float, Array, Mapping[str, Array]], None]
"""Called for each step with its duration, the kets at an odd number of even times in it, and the
α at those times of any mode whose frame is displaced."""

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
    displace: bool = True,
) -> Array:
    """Multiply the columns of `states`, flattened tensors, by the propagator or its transpose.

    With `wanted`, only those entries of the result need be right. Without `displace`, a mode stays
    in its plain frame however far it goes.
    """
    labels = equation.sectors(stretch.channels)
    member = sparse.csr_array((np.ones(len(labels), bool), (labels, np.arange(len(labels)))))
    present = member @ (states != 0)[equation.positions]
    if wanted is not None:
        present &= (member @ np.isin(equation.positions, wanted))[:, None]
    entries = np.flatnonzero(present.any(axis=1)[labels])
    entries = entries[np.lexsort((labels[entries], np.bincount(labels)[labels[entries]]))]
    if not len(entries):
        return np.zeros_like(states)
    # Sectors do not mix, so columns that lie in different ones can travel as a single column.
    columns = np.argsort(~present, axis=1, kind="stable")[:, : present.sum(axis=1).max()]
    packing = equation.positions[entries, None], columns[labels[entries]]

    def unpack(packed: Array) -> Array:
        full = np.zeros((*packed.shape[:-2], *states.shape), complex)
        full[..., packing[0], packing[1]] = packed
        return full

    displaced = frame_of(equation.device, stretch) if displace else None
    # Nothing drives a lone entry, and QuTiP's solver does not take one.
    carriers = {} if len(entries) == 1 else None if displaced else stretch.carriers
    frame = np.zeros(len(equation.positions))
    if carriers is None:
        frame = _anharmonic_frame(equation, stretch)
    for name, frequency in (carriers or {}).items():
        frame += equation.frequencies(name, frequency * np.arange(equation.levels[name]))
    frame = frame[entries]

    def in_frame(step: int, path: Array) -> None:
        if observe:
            times = np.linspace(stretch.edges[step], stretch.edges[step + 1], len(path))
            path = path * np.exp(-1j * np.outer(times, frame))[:, :, None]
            kets = unpack(path).reshape(len(path), *equation.levels.values(), -1)
            frames = [displaced] if displaced else []
            alphas = {mode: np.interp(times, stretch.edges, alpha) for mode, alpha in frames}
            observe(times[-1] - times[0], kets, alphas)

    part = _Part(equation, stretch, entries, frame, transposed, in_frame if observe else None)
    moved = (
        part.integrate(states[packing], displaced)
        if carriers is None
        else part.hold(states[packing])
    )
    return unpack(moved)


class _Part(NamedTuple):
    """A stretch on the `entries` of some whole sectors, solved for exp(i·frame·t) · state."""

    equation: Equation
    stretch: Stretch
    entries: Array
    frame: Array
    transposed: bool
    observe: StepObserver | None

    def hold(self, states: Array) -> Array:
        amplitudes = np.array([term.amplitudes for term in self.equation.terms(self.stretch)]).T
        edges = self.stretch.edges
        if not self.observe:  # A flat top is one step.
            changed = np.append(True, np.diff(amplitudes, axis=0).any(axis=1))
            amplitudes, edges = amplitudes[changed], edges[np.append(changed, True)]
        order = slice(None, None, -1 if self.transposed else 1)
        moved = self.equation.held(self.stretch, self.entries, self.transposed).apply(
            amplitudes[order],
            self.frame,
            np.diff(edges)[order],
            states * self._turn() if self.transposed else states,
            unitary=not self.equation.noise,
            parts=self._parts(edges),
            observe=self.observe,
        )
        return moved if self.transposed else np.asarray(moved * self._turn())

    def integrate(self, states: Array, displaced: Frame | None) -> Array:
        terms, edges = self.equation.terms(self.stretch), self.stretch.edges
        if displaced:
            terms += self.equation.frame_terms(self.stretch, displaced)
        terms = [term._replace(matrix=term.matrix[self.entries][:, self.entries]) for term in terms]
        if self.transposed:
            terms, edges = [_transposed(t, edges[-1]) for t in terms], edges[-1] - edges[::-1]
        tolerances = _DENSITY_TOLERANCES if self.equation.noise else _KET_TOLERANCES
        terms, parts = _rotated(terms, self.frame), self._parts(edges)
        moved = _integrate(tolerances, terms, edges, parts, states, self.observe)
        return np.asarray(moved * self._turn())

    def _turn(self) -> Array:
        return np.asarray(np.exp(-1j * self.frame * self.stretch.duration_ns)[:, None])

    def _parts(self, edges: Array) -> Array:
        """Into how many parts each step is cut: an even number, for an observer's Simpson rule."""
        pairs = np.ceil(np.diff(edges) / (2 * _OBSERVE_EVERY_NS)).astype(int)
        return np.minimum(2 * pairs, _MOST_OBSERVATIONS) if self.observe else np.ones_like(pairs)


def seconds(
    device: Device,
    levels: Mapping[str, int],
    stretch: Stretch,
    columns: int,
    *,
    noise: bool,
    displace: bool,
) -> float:
    """Rough CPU time of a stretch, from sizes alone."""
    lines = {channel.name for channel in stretch.channels}
    displaced = frame_of(device, stretch) if displace else None
    fastest = 0.0
    for name in levels.keys() & device.ancillas.keys():
        shifts = sum(abs(link.chi_khz) * levels.get(link.mode, 0) for link in device.links(name))
        top = (levels[name] - 1) * (levels[name] - 2) / 2 * (name in lines)
        fastest += MHZ * (top * abs(device.ancillas[name].anharmonicity_mhz) + 1e-3 * shifts)
    for drive, amplitudes in zip(stretch.drives, stretch.amplitudes, strict=True):
        if displaced and drive.channel.name == displaced.mode:
            chi = sum(abs(link.chi_khz) for link in device.links(displaced.mode))
            fastest += 4 * KHZ * chi * float(np.mean(abs(displaced.path) ** 2))
            continue
        fastest += 4 * abs(amplitudes).max() * math.prod(levels[e] for e in drive.elements) ** 0.5
    radians, steps = fastest * stretch.duration_ns, len(stretch.edges) - 1
    entries = columns * math.prod(float(n) ** (1 + noise) for n in levels.values())
    if noise and not lines & device.modes.keys():
        # The cap on photons and the packing of sectors each save a factor of about 3.
        entries /= 3 ** ((len(levels.keys() & device.modes.keys()) > 1) + (columns > 3))
    if displaced or stretch.carriers is None:
        return (30 * steps + 6 * radians) * (2e-5 + 3e-8 * entries) * (2 if displaced else 1)
    steps = 1 + int(np.diff(stretch.amplitudes, axis=1).any(axis=0).sum())
    series = series_seconds(radians, steps, (10 if noise else 6) * entries)
    return 1e-3 + min(series, steps * _exponential_seconds(levels, stretch, noise))


def _exponential_seconds(levels: Mapping[str, int], stretch: Stretch, noise: bool) -> float:
    """A drive on one element mixes all its levels, and one on two elements a line through them."""
    states = math.prod(map(float, levels.values()))
    lengths = (
        min(math.ceil(levels[e] / abs(step)) for e, step in zip(c.elements, c.steps, strict=True))
        for c in stretch.channels
    )
    size = min(math.prod(map(float, lengths)), states)
    if noise:  # Loss also joins the levels of each element that keeps its number of quanta.
        size = size * states / 2 ** (len(levels) - len(stretch.channels))
    return float(states ** (1 + noise) / size * exponential_seconds(size, not noise))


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


def _integrate(
    tolerances: Mapping[str, float],
    terms: list[Term],
    edges: Array,
    parts: Array,
    states: Array,
    observe: StepObserver | None,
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
    pairs = [[qt.Qobj(1j * term.matrix), coefficient(index)] for index, term in enumerate(terms)]
    options = {"method": "vern7", "nsteps": 10**9, "normalize_output": False, **tolerances}
    solver = qt.SESolver(qt.QobjEvo(pairs, compress=False), options=options)
    for step, count in enumerate(parts):
        times = np.linspace(edges[step], edges[step + 1], count + 1)
        held[:] = [term.amplitudes[step].tolist() for term in terms]
        middle = float(times[0] + times[-1]) / 2
        solver.start(qt.Qobj(np.asfortranarray(states)), times[0])
        path = [states, *(solver.step(time).full() for time in times[1:])]
        states = path[-1]
        if observe:
            observe(step, np.array(path))
    return states
