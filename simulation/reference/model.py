"""The Schrödinger or Lindblad equation of a few elements, built from QuTiP's operators."""

from collections.abc import Hashable, Iterator, Mapping
from typing import Any, NamedTuple

import numpy as np
import qutip as qt
from scipy.sparse.csgraph import connected_components

from fockstack.common.arrays import Array
from fockstack.devices.channels import Channel
from fockstack.devices.hamiltonian import MHZ, energies, jump_elements, rates
from fockstack.devices.model import Device
from fockstack.simulation.reference.displaced import (
    Frame,
    Polynomial,
    displaced_dissipator,
    displaced_hamiltonian,
    monomial,
)
from fockstack.simulation.reference.held import HeldGenerator
from fockstack.simulation.reference.timeline import Stretch

Sparse = Any
_MOST_HELD_ENTRIES = 300_000


class Term(NamedTuple):
    """In step k, d(state)/dt holds `amplitudes[k]` · exp(i·`frequency`·t) · `matrix` · state.

    In a displaced frame, `amplitudes[k]` may be a polynomial in the time from the step's middle.
    """

    matrix: Sparse
    frequency: float
    amplitudes: Array


class Equation:
    """The generator of kets, or with `noise` of density matrices, as sparse matrices.

    A state is a tensor with one axis an element. An axis of a ket counts the element's levels, and
    one of a density matrix their pairs, as row · levels + column. Entry i of the vector that the
    matrices act on is entry `positions[i]` of the flattened tensor. With `photons`, only states
    with at most that many in all the modes together take part. `offsets` move the frequencies of
    elements from those of their frames, in rad/ns.
    """

    def __init__(
        self,
        device: Device,
        levels: Mapping[str, int],
        noise: bool,
        photons: int | None,
        offsets: Mapping[str, float],
    ) -> None:
        self.device, self.levels, self.noise, self._offsets = device, levels, noise, offsets
        totals = photon_numbers(device, levels)
        self._basis = np.flatnonzero(totals <= (totals.max() if photons is None else photons))
        shape = tuple(levels.values())
        self._numbers = dict(zip(levels, np.unravel_index(self._basis, shape), strict=True))
        self.positions = tensor_positions(shape, self._basis) if noise else self._basis
        # QuTiP has no superoperators on a single state, where nothing can happen anyway.
        self._open = noise and len(self._basis) > 1
        moved = sum(offsets.get(name, 0.0) * number for name, number in self._numbers.items())
        self._static = self._diagonal(energies(device, levels).ravel()[self._basis] + moved)
        for jump in jump_operators(device, levels) if self._open else ():
            self._static = self._static + _matrix(qt.lindblad_dissipator(self._restricted(jump)))
        self._drives: dict[Channel, tuple[Sparse, Sparse]] = {}
        self._sectors: dict[frozenset[Channel], Array] = {}
        self._starks: dict[str, Sparse] = {}
        self._held: dict[Hashable, HeldGenerator] = {}
        self._displaced: dict[str, Polynomial] = {}

    def terms(self, stretch: Stretch) -> list[Term]:
        found = [Term(self._static, 0.0, np.ones(len(stretch.edges) - 1))]
        for drive, amplitudes in zip(stretch.drives, stretch.amplitudes, strict=True):
            up, down = self._drive(drive.channel)
            found.append(Term(up, -drive.detuning, amplitudes))
            found.append(Term(down, drive.detuning, amplitudes.conj()))
            if drive.channel.stark_mhz:
                shifts = MHZ * drive.channel.stark_shift_mhz(amplitudes / MHZ)
                found.append(Term(self._stark(drive.elements[0]), 0.0, shifts))
        return found

    def held(self, stretch: Stretch, entries: Array, transposed: bool) -> HeldGenerator:
        """The matrices of `terms` on some whole sectors, kept since gates repeat their pulses."""
        key = tuple(drive.channel for drive in stretch.drives), entries.tobytes(), transposed
        if key not in self._held:
            if len(self._held) * len(entries) > _MOST_HELD_ENTRIES:
                self._held.clear()
            matrices = [t.matrix.T if transposed else t.matrix for t in self.terms(stretch)]
            labels = self.sectors(stretch.channels)[entries]
            self._held[key] = HeldGenerator(matrices, entries, labels)
        return self._held[key]

    def frame_terms(self, stretch: Stretch, frame: Frame) -> list[Term]:
        """What a displaced frame adds: it takes up most of the drive, and shifts the mode's a."""
        up, down = self._drive(self.device.channels[frame.mode])
        taken = -1j * np.diff(frame.path) / np.diff(stretch.edges)
        found = [Term(up, 0.0, taken), Term(down, 0.0, taken.conj())]
        for powers, matrix in self._shifted(frame.mode).items():
            found.append(Term(matrix, 0.0, monomial(frame, stretch.edges, powers)))
        return found

    def sectors(self, channels: frozenset[Channel]) -> Array:
        """A label for each entry; entries with different labels do not mix under these drives."""
        if channels not in self._sectors:
            links = sum((abs(self._drive(c)[0]) for c in channels), abs(self._static))
            self._sectors[channels] = connected_components(links, directed=False)[1]
        return self._sectors[channels]

    def frequencies(self, name: str, level_energies: Array) -> Array:
        """How fast each entry turns if the levels of one element have these energies."""
        values = level_energies[self._numbers[name]]
        return np.asarray((values - values[:, None]).ravel() if self.noise else values)

    def _shifted(self, mode: str) -> Polynomial:
        """The static generator's terms in α, for a + α in place of this mode's a."""
        if mode not in self._displaced:
            axis = list(self.levels).index(mode)
            lower = self._restricted(drive_operator(self.device.channels[mode], self.levels).dag())
            ladder, shape = energies(self.device, {**self.levels, mode: 3}), self.levels.values()
            steps = (np.diff(ladder, order, axis).take([0], axis) for order in (1, 2))
            detuning, kerr = (
                qt.qdiags(np.broadcast_to(step, tuple(shape)).ravel()[self._basis], 0, dtype="csr")
                for step in steps
            )
            detuning += self._offsets.get(mode, 0.0)
            hamiltonian = displaced_hamiltonian(lower, detuning, kerr)
            total = {powers: self._generator(term) for powers, term in hamiltonian.items()}
            if self._open:
                for powers, term in displaced_dissipator(lower, rates(self.device, mode)).items():
                    total[powers] = total[powers] + _matrix(term)
            self._displaced[mode] = {p: m for p, m in total.items() if any(p) and m.count_nonzero()}
        return self._displaced[mode]

    def _diagonal(self, level_energies: Array) -> Sparse:
        return self._generator(qt.qdiags(level_energies, 0, dtype="csr"))

    def _stark(self, ancilla: str) -> Sparse:
        if ancilla not in self._starks:
            self._starks[ancilla] = self._diagonal(self._numbers[ancilla] / 2)
        return self._starks[ancilla]

    def _restricted(self, operator: Any) -> Any:
        return qt.Qobj(_matrix(operator)[self._basis][:, self._basis])

    def _generator(self, operator: Any) -> Sparse:
        if self._open:
            operator = qt.spre(operator) - qt.spost(operator)
        return -1j * _matrix(operator)

    def _drive(self, channel: Channel) -> tuple[Sparse, Sparse]:
        if channel not in self._drives:
            raising = self._restricted(drive_operator(channel, self.levels))
            self._drives[channel] = self._generator(raising), self._generator(raising.dag())
        return self._drives[channel]


def drive_operator(channel: Channel, levels: Mapping[str, int]) -> Any:
    """The channel's R as a `qutip.Qobj` on the elements of `levels`."""
    return on_elements(dict(zip(channel.elements, channel.factors(levels), strict=True)), levels)


def jump_operators(device: Device, levels: Mapping[str, int]) -> Iterator[Any]:
    """Loss, heating and dephasing of each element in 1/√ns, without those whose rate is zero."""
    for name, size in levels.items():
        matrices = jump_elements(device, name, size).matrices()
        yield from (on_elements({name: matrix}, levels) for matrix in matrices if matrix.any())


def on_elements(factors: Mapping[str, Array], levels: Mapping[str, int]) -> Any:
    """The product of matrices on some elements, as a `qutip.Qobj` on all of `levels`."""
    return qt.tensor([qt.Qobj(factors.get(e, np.eye(n))).to("csr") for e, n in levels.items()])


def photon_numbers(device: Device, levels: Mapping[str, int]) -> Array:
    """The photons in all the modes together, for each basis state."""
    numbers = np.indices(tuple(levels.values())).reshape(len(levels), -1)
    return np.asarray(numbers[[name in device.modes for name in levels]].sum(axis=0))


def tensor_offsets(shape: tuple[int, ...], states: Array) -> tuple[Array, Array]:
    """|i⟩⟨j| lies at `rows[i] + columns[j]` in the flattened tensor of a density matrix."""
    digits, squares = np.unravel_index(states, shape), [size**2 for size in shape]
    rows = np.ravel_multi_index([n * size for n, size in zip(digits, shape, strict=True)], squares)
    return np.asarray(rows), np.asarray(np.ravel_multi_index(digits, squares))


def tensor_positions(shape: tuple[int, ...], states: Array) -> Array:
    """Where the entries of a column-stacked matrix on these basis states lie in the tensor."""
    rows, columns = tensor_offsets(shape, states)
    return np.asarray((rows + columns[:, None]).ravel())


def _matrix(operator: Any) -> Sparse:
    return operator.to("csr").data_as("csr_matrix")
