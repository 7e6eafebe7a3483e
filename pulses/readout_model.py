"""What the steps of a readout do to the populations of one mode and its ancilla.

A state is a Fock level n and an ancilla level q, at index 3n + q. Matrices hold the probability of
going from the state of their column to that of their row. Other occupied modes on the ancilla shift
its lines; each step is averaged over their levels on its own.
"""

import math
from collections.abc import Mapping
from functools import cached_property
from itertools import pairwise

import numpy as np
from scipy.linalg import expm

from fockstack.common.arrays import Array
from fockstack.devices.hamiltonian import MHZ, energies, jump_elements, slow_noise
from fockstack.devices.model import Device
from fockstack.pulses.evolution import propagators
from fockstack.pulses.fragment import Fragment, Pulse

LEAKED_WEIGHTS = (3e-2, 1e-2, 3e-3, 3e-3)
"""How likely the first levels above a qudit are taken to be, beside 1 for each of its own."""
_MOST_SPECTATOR_STATES = 27
_SLICES = 8


class ReadoutModel:
    """A qudit of `size` levels in `mode`, beside `spectators` with their numbers of levels.

    Attributes:
        levels: The Fock levels that are followed.
        energies: In rad/ns, of shape (spectator states, levels + 1, 3). Many spectator states are
            merged into equally likely groups.
    """

    def __init__(self, device: Device, mode: str, size: int, spectators: Mapping[str, int]) -> None:
        self.device, self.mode, self.size, self.spectators = device, mode, size, dict(spectators)
        self.ancilla = device.links(mode)[0].ancilla
        self.sideband = device.sideband_between(self.ancilla, mode)
        self.levels = size + len(LEAKED_WEIGHTS)
        own = {mode: self.levels + 1, self.ancilla: 3}
        self.energies: Array = (alone := energies(device, own))[None]
        for other, count in spectators.items():
            added = energies(device, {other: count} | own) - alone
            joint = (self.energies[:, None] + added - added[:, :1, :1]).reshape(-1, *alone.shape)
            groups = min(len(joint), _MOST_SPECTATOR_STATES)
            parts = np.array_split(joint[np.argsort(joint[:, 0, 1])], groups)
            self.energies = np.array([part.mean(axis=0) for part in parts])

    @cached_property
    def _rates(self) -> Array:
        """Of the jumps between populations, with one more Fock level than is reported."""
        parts = []
        for name, count in ((self.mode, self.levels + 1), (self.ancilla, 3)):
            loss, heating, _ = jump_elements(self.device, name, count).matrices()
            jumps = loss**2 + heating**2
            parts.append(jumps - np.diag(jumps.sum(axis=0)))
        return np.kron(parts[0], np.eye(3)) + np.kron(np.eye(self.levels + 1), parts[1])

    def idle(self, duration_ns: float) -> Array:
        return self._folded(expm(self._rates * duration_ns))

    def step(self, fragment: Fragment) -> tuple[Array, Array]:
        """The matrices with noise and without, for pulses in turn on the ancilla or the sideband.

        Either drive joins the states in threes, whose density matrices are followed.
        """
        if not fragment.pulses:
            return self.idle(fragment.duration_ns), np.eye(3 * self.levels)
        on_sideband = fragment.pulses[0].channel == self.sideband
        states = np.arange(3 * self.levels + 3).reshape(-1, 3)
        if on_sideband:  # |f, n − 1⟩ joins |g, n⟩; the top one is left over, and joins |g, 0⟩.
            states[:, 2] = np.roll(states[:, 2], 1)
        ladder = self.energies
        if spread := slow_noise(self.device, self.ancilla):
            ladder = np.concatenate([ladder + sign * spread * np.arange(3) for sign in (-1, 1)])
        ladder = ladder.reshape(len(ladder), -1)[:, states]
        ladder[..., 2] -= on_sideband * MHZ * self.device.ancillas[self.ancilla].anharmonicity_mhz
        slices, clock_ns = [], 0.0
        for pulse in fragment.pulses:
            if (wait_ns := pulse.start_ns - clock_ns) > 0:
                turn = np.exp(-1j * ladder * wait_ns / _SLICES)[..., None] * np.eye(3)
                slices += [(turn, wait_ns / _SLICES)] * _SLICES
            slices += self._slices(pulse, ladder, on_sideband)
            clock_ns = pulse.start_ns + pulse.waveform.duration_ns
        return self._follow(slices, states, True), self._follow(slices, states, False)

    def _slices(self, pulse: Pulse, ladder: Array, on_sideband: bool) -> list[tuple[Array, float]]:
        raising, quanta = np.zeros((ladder.shape[1], 3, 3)), np.arange(3) // (1 + on_sideband)
        if on_sideband:
            raising[:, 2, 0] = np.sqrt(np.arange(len(raising)))
        else:
            raising[:, 1, 0], raising[:, 2, 1] = 1, math.sqrt(2)
        samples, step_ns = pulse.waveform.samples, pulse.waveform.step_ns
        stark = self.device.channels[pulse.channel].stark_shift_mhz(samples)
        moved = MHZ * (stark[:, None] * np.arange(3) / 2 - pulse.detuning_mhz * quanta)
        drive = MHZ * np.exp(1j * pulse.phase_rad) * samples[:, None, None, None, None] * raising
        values, vectors = np.linalg.eigh(
            drive + (ladder + moved[:, None, None])[..., None] * np.eye(3)
        )
        found = []
        edges = np.unique(np.linspace(0, len(samples), _SLICES + 1).astype(int))
        for first, last in pairwise(edges):
            total = propagators(values[first:last], vectors[first:last], step_ns)[-1]
            times = pulse.start_ns + step_ns * np.array([first, last])
            before, after = np.exp(-1j * MHZ * pulse.detuning_mhz * np.outer(times, quanta))
            found.append((after[:, None] * total * before.conj(), step_ns * (last - first)))
        return found

    def _follow(self, slices: list[tuple[Array, float]], states: Array, noise: bool) -> Array:
        count, each = states.size, np.arange(3)
        density = np.zeros((*slices[0][0].shape[:2], count, 3, 3), complex)
        density[..., each, each] = np.eye(count)[:, states].swapaxes(0, 1)
        leaving = -np.diag(self._rates)[states]
        fading = (leaving[:, :, None] + leaving[:, None]) / 2
        for name, level in ((self.mode, states // 3), (self.ancilla, states % 3)):
            dephasing = jump_elements(self.device, name, int(level.max()) + 1).dephasing[level]
            fading += (dephasing[:, :, None] - dephasing[:, None]) ** 2 / 2
        rates = self._rates[np.ix_(states.ravel(), states.ravel())]
        lengths = np.pad([length for _, length in slices], 1)
        for index, length_ns in enumerate((lengths[1:] + lengths[:-1]) / 2):
            if noise:
                populations = density[..., each, each].real.swapaxes(1, 2)
                decayed = populations.reshape(-1, count) @ expm(rates * length_ns).T
                density *= np.exp(-fading * length_ns)[:, None]
                density[..., each, each] = decayed.reshape(populations.shape).swapaxes(1, 2)
            if index < len(slices):
                turn = slices[index][0]
                both = turn[..., :, None, :, None] * turn.conj()[..., None, :, None, :]
                flat = density.reshape(*density.shape[:3], 9)
                density = flat @ both.reshape(*turn.shape[:2], 9, 9).swapaxes(2, 3)
                density = density.reshape(*flat.shape[:3], 3, 3)
        matrix = np.zeros((count, count))
        matrix[states] = density[..., each, each].real.mean(axis=0).swapaxes(1, 2)
        return self._folded(matrix.clip(0))

    def _folded(self, matrix: Array) -> Array:
        """The one extra Fock level counts as the one below it."""
        folded = matrix[:-3, :-3].copy()
        folded[-3:] += matrix[-3:, :-3]
        return folded
