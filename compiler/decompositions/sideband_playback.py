"""Plays a sideband gate's samples on its modes, its ancilla and every state of its spectators.

This shares no model with the search, so it finds what the pulses really miss. It also gives the
noise to first order, the part of it that the ancilla shows at the end, and the response to drift.
"""

import math
from collections import defaultdict
from collections.abc import Iterator, Mapping, Sequence
from functools import reduce
from itertools import groupby

import numpy as np

from fockstack.common.arrays import Array
from fockstack.common.progress import track
from fockstack.compiler.decompositions.base import Realisation, Setting
from fockstack.compiler.decompositions.noise import error_rate
from fockstack.compiler.decompositions.states import QuditStates
from fockstack.compiler.ir.native import NativeGate
from fockstack.devices.drift import chi_drift_share, frequency_drift_mhz, gain_drift_share
from fockstack.devices.hamiltonian import MHZ, energies, jump_elements
from fockstack.pulses.fragment import Fragment, Pulse

_LARGEST_TURN = 0.6
"""In radians, of the drive between two points at which noise and drift are counted."""


class SidebandPlayback:
    """`cutoffs` has the Fock levels to follow on the gate's modes, and `most_photons` their sum.

    `inputs` has an axis for each of those modes and a last one over the input states. Pulses may
    overlap only if they start together and share a detuning.
    """

    def __init__(
        self,
        setting: Setting,
        cutoffs: Mapping[str, int],
        inputs: Array,
        fragment: Fragment,
        most_photons: float = math.inf,
    ) -> None:
        ancilla = setting.ancilla(next(iter(cutoffs)))
        self._device, self._ancilla, self._fragment = setting.device, ancilla, fragment
        self._modes, self._spectators = tuple(cutoffs), setting.spectators(tuple(cutoffs))
        driven = any(pulse.channel == ancilla for pulse in fragment.pulses)
        self._levels = {ancilla: 4 if driven else 3, **cutoffs}
        numbers = np.indices(tuple(self._levels.values())).reshape(len(self._levels), -1)
        self._rows = np.flatnonzero(numbers[1:].sum(axis=0) <= most_photons)
        self._numbers = dict(zip(self._levels, numbers[:, self._rows], strict=True))
        self._energies = self._by_branch(energies(self._device, self._levels | self._spectators))
        branches, size = self._energies.shape
        self._inputs = self._embedded(inputs) / math.sqrt(branches * inputs.shape[-1])
        self._total = np.tile(np.eye(size, dtype=complex), (branches, 1, 1))
        self._jumps = [
            self._operator({name: matrix})
            for name, levels in self._levels.items()
            for matrix in jump_elements(self._device, name, levels).matrices()
            if matrix.any()
        ]
        self._jumped = np.zeros_like(self._total)
        self._responses: dict[str, Array] = defaultdict(lambda: np.zeros(()))
        self._noise = 0.0
        self._shifts = self._drifting_energies()
        together = groupby(fragment.pulses, key=lambda pulse: pulse.start_ns)
        for _, pulses in track([(t, list(group)) for t, group in together], "checking pulses"):
            self._play(pulses)

    def realisation(
        self, gates: Sequence[NativeGate], outputs: Array, own_frames: Sequence[Array] | None
    ) -> Realisation:
        """`outputs` is shaped like the inputs. Unless `own_frames` are given, they are fitted."""
        frames, error = self._fit(outputs, own_frames)
        duration_ns, level = self._fragment.duration_ns, self._numbers[self._ancilla]
        ends = np.einsum("bij,bij->i", self._total @ self._jumped, self._total.conj()).real
        spectators = sum(
            float(error_rate(self._device, mode, np.full(size, 1 / size)))
            for mode, size in self._spectators.items()
        )
        variances = {
            name: max(float(np.vdot(r, r).real - abs(np.sum(self._inputs.conj() * r)) ** 2), 0.0)
            for name, r in self._responses.items()
        }
        response_ns = math.sqrt(variances.pop("level", 0.0))
        detuned = (MHZ * frequency_drift_mhz(self._device, self._ancilla) * response_ns) ** 2
        noise = float(self._noise) + spectators * duration_ns
        return Realisation(
            tuple(gates),
            self._fragment,
            (self._ancilla,),
            frames,
            error,
            noise,
            flagged_error=min(float(ends[level > 0].sum()), noise),
            parked_error=min(float(ends[level == 1].sum()), noise),
            drift_error=max([detuned, *variances.values()]),
            response_ns=response_ns,
        )

    def _fit(
        self, outputs: Array, own_frames: Sequence[Array] | None
    ) -> tuple[dict[str, Array], float]:
        final = self._total @ self._inputs
        full = np.zeros((len(final), math.prod(self._levels.values()), final.shape[-1]), complex)
        full[:, self._rows] = final
        ground = full.reshape(len(final), *self._levels.values(), -1)[:, 0]
        reached = ground[(slice(None), *map(slice, outputs.shape))]
        overlaps = np.moveaxis((reached * outputs.conj()).sum(axis=-1), 0, -1)
        overlaps /= math.sqrt(len(final) * outputs.shape[-1])
        sizes = dict(zip(self._modes, outputs.shape, strict=False))
        known = {}
        if own_frames is not None:
            known = dict(zip(self._modes, own_frames, strict=True))
            phases = np.exp(-1j * reduce(np.add.outer, own_frames))
            overlaps, sizes = np.tensordot(phases, overlaps, phases.ndim), dict.fromkeys(sizes, 1)
        sizes |= self._spectators
        states = QuditStates(dict.fromkeys(sizes, 1), sizes)
        states.actual = overlaps.reshape(states.actual.shape) * overlaps.size
        states.ideal = np.ones_like(states.actual)
        frames, error = states.fit()
        return frames | known, error

    def _play(self, pulses: Sequence[Pulse]) -> None:
        """In the frame of the tone, where each held sample has a constant Hamiltonian."""
        first, channels = pulses[0], [self._device.channels[pulse.channel] for pulse in pulses]
        level, channel = self._numbers[self._ancilla], channels[0]
        carrier = MHZ * (first.detuning_mhz + channel.offset_mhz)
        frame = carrier * self._numbers[channel.elements[0]] / channel.steps[0]
        raising = [
            MHZ
            * np.exp(1j * pulse.phase_rad)
            * self._operator(dict(zip(c.elements, c.factors(self._levels), strict=True)))
            for pulse, c in zip(pulses, channels, strict=True)
        ]
        gains = [gain_drift_share(self._device, pulse.channel) for pulse in pulses]
        self._total *= np.exp(1j * frame * first.start_ns)[:, None]
        solved = {}
        for samples, duration_ns in _runs(pulses):
            drives = [s * up + (s * up).conj().T for s, up in zip(samples, raising, strict=True)]
            starks = [
                np.diag(MHZ * c.stark_shift_mhz(s) * level / 2)
                for c, s in zip(channels, samples, strict=True)
            ]
            if samples not in solved:
                static = (self._energies - frame)[:, :, None] * np.eye(len(level))
                solved[samples] = np.linalg.eigh(static + sum(drives) + sum(starks))
            values, vectors = solved[samples]
            turn = duration_ns * float(abs(np.asarray(sum(drives))).max())
            count = 1 if channel.name in self._modes else max(math.ceil(turn / _LARGEST_TURN), 1)
            phases = np.exp(-0.5j * values * duration_ns / count)
            half = vectors * phases[:, None] @ vectors.conj().swapaxes(1, 2)
            slopes = {
                pulse.channel: gain * (drive + 2 * stark)
                for pulse, gain, drive, stark in zip(pulses, gains, drives, starks, strict=True)
            }
            for _ in range(count):
                self._total = half @ self._total
                self._count(duration_ns / count, slopes)
                self._total = half @ self._total
        stop_ns = first.start_ns + first.waveform.duration_ns
        self._total *= np.exp(-1j * frame * stop_ns)[:, None]

    def _count(self, duration_ns: float, slopes: Mapping[str, Array]) -> None:
        """Noise and drift of a span of time, carried back to the start of the gate."""
        state, back = self._total @ self._inputs, self._total.conj().swapaxes(1, 2)
        jumped = [jump @ state for jump in self._jumps]
        for after in jumped:
            self._noise += duration_ns * (
                np.vdot(after, after).real - abs(np.vdot(state, after)) ** 2
            )
        carried = back @ np.concatenate(jumped, axis=-1)
        self._jumped += duration_ns * carried @ carried.conj().swapaxes(1, 2)
        pushed = {name: shift[:, :, None] * state for name, shift in self._shifts.items()}
        for name, change in (pushed | {n: slope @ state for n, slope in slopes.items()}).items():
            self._responses[name] = self._responses[name] + duration_ns * (back @ change)

    def _drifting_energies(self) -> dict[str, Array]:
        """The ancilla's level, and what a drift of each chi adds to the energies."""
        levels, ancilla = self._levels | self._spectators, self._ancilla
        shifts = {"level": self._numbers[ancilla] + 0 * self._energies}
        for mode in levels.keys() - {ancilla}:
            if share := chi_drift_share(self._device, ancilla, mode):
                pair = energies(self._device, {ancilla: levels[ancilla], mode: levels[mode]})
                coupling = pair - pair[:1] - pair[:, :1]
                grid = np.indices(tuple(levels.values()))
                shift = share * coupling[grid[0], grid[list(levels).index(mode)]]
                shifts[f"chi {mode}"] = self._by_branch(shift)
        return shifts

    def _by_branch(self, values: Array) -> Array:
        return values.reshape(math.prod(self._levels.values()), -1)[self._rows].T

    def _operator(self, factors: Mapping[str, Array]) -> Array:
        matrices = (factors.get(name, np.eye(size)) for name, size in self._levels.items())
        return np.asarray(reduce(np.kron, matrices)[np.ix_(self._rows, self._rows)])

    def _embedded(self, states: Array) -> Array:
        full = np.zeros((*self._levels.values(), states.shape[-1]), complex)
        full[0][tuple(slice(size) for size in states.shape)] = states
        return full.reshape(-1, states.shape[-1])[self._rows]


def _runs(pulses: Sequence[Pulse]) -> Iterator[tuple[tuple[complex, ...], float]]:
    """Each stretch of equal samples, with its length."""
    for samples, run in groupby(zip(*(pulse.waveform.samples for pulse in pulses), strict=True)):
        yield samples, len(list(run)) * pulses[0].waveform.step_ns
