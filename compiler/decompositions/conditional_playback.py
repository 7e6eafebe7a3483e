"""Turns a sequence of conditional displacements into pulses, and follows what they really do.

The pulses leave a phase on the ancilla and a turn on each mode. Both are known from the classical
paths, and later pulses take them up in their own phases. The quantum states, with the ancilla's
higher levels and every spectator, give the errors.
"""

import cmath
from collections.abc import Mapping

import numpy as np

from fockstack.common.arrays import Array, wrapped
from fockstack.common.progress import track
from fockstack.compiler.decompositions.base import Realisation, Setting
from fockstack.compiler.decompositions.conditional_plan import (
    cavity_of,
    flip_of,
    transmon_of,
    typical_gate,
)
from fockstack.compiler.decompositions.noise import error_rate
from fockstack.compiler.decompositions.states import QuditStates
from fockstack.compiler.ir.conditional_gates import Cnod, Ecd, Rotation
from fockstack.compiler.ir.native import Displacement, NativeGate
from fockstack.compiler.synthesis.chain import cutoff
from fockstack.compiler.synthesis.conditional import EcdSequence
from fockstack.devices.hamiltonian import MHZ, energies, rates
from fockstack.pulses import excursion, rotation
from fockstack.pulses.conditional import Kind, conditional_pulse
from fockstack.pulses.fragment import Fragment, Pulse
from fockstack.pulses.linear import displacement_pulse
from fockstack.pulses.schedule import Waveform

_GUARD_LEVELS = 4
_ANCILLA_LEVELS_WITH_GUARD = 4
"""Short rotations fill f on their way, so their errors depend on the level above."""
_NOTICEABLE_KERR = 0.01


class ConditionalPlayback:
    """`levels` has the size of the qudit in each of the gate's modes, which share `ancilla`."""

    def __init__(
        self, setting: Setting, kind: Kind, ancilla: str, levels: Mapping[str, int]
    ) -> None:
        self._setting, self._kind, self._ancilla = setting, kind, ancilla
        self._device, self._modes = setting.device, tuple(levels)
        self._spectators = setting.spectators(self._modes)
        cutoffs = {m: cutoff(n) + _GUARD_LEVELS for m, n in levels.items()} | self._spectators
        cutoffs = {ancilla: _ANCILLA_LEVELS_WITH_GUARD} | cutoffs
        inputs = {m: setting.occupied.get(m, 1) if m in levels else 1 for m in cutoffs}
        self.states = QuditStates(inputs, cutoffs)
        # Nothing moves a spectator's photons, so one superposition stands for all its levels.
        for mode, size in self._spectators.items():
            fourier = np.fft.fft(np.eye(size), norm="ortho")
            self.states.apply((mode,), fourier)
            self.states.expect((mode,), fourier[:, :1], (size,))
        self._energies = energies(self._device, cutoffs)
        self._transmon = transmon_of(setting, ancilla, levels)
        self._flip = flip_of(self._device, ancilla, self._transmon)
        self._flip_matrices = self._matrices(self._flip)
        self._pulse_ns = len(self._flip) * self._transmon.step_ns
        self._cavities = {m: cavity_of(self._device, ancilla, m, self._pulse_ns) for m in levels}
        self._turns, self._phase = dict.fromkeys(levels, 0.0), 0.0
        self._gates: list[NativeGate] = []
        self._pulses: list[Pulse] = []
        self._clock_ns = self._noise = 0.0
        self._kerr_is_planned = False

    def plan_kerr(self, depth: int) -> float:
        """The Kerr phase of a typical gate, which the sequence then has to allow for; or zero."""
        cavity = self._cavities[self._modes[0]]
        kerr = sum(cavity.kerrs) / 2 * typical_gate(self._kind, cavity)[0]
        self._kerr_is_planned = len(self._modes) == 1 and abs(kerr) * depth > _NOTICEABLE_KERR
        return round(kerr, 4) if self._kerr_is_planned else 0.0

    def play(self, sequence: EcdSequence) -> None:
        for index, axis in enumerate(track(sequence.axes, f"shaping {self._kind.upper()} pulses")):
            self._rotate(sequence.turns[index])
            self._displace_conditionally(self._modes[axis], sequence.betas[index])
        if sequence.axes or abs(sequence.turns[-1]) > 1e-2:
            self._rotate(sequence.turns[-1])
            self._drift(self._pulse_ns / 2, excited=0)
        for mode, alpha in zip(self._modes, sequence.alphas, strict=True):
            if abs(alpha) > 1e-4:
                self._displace(mode, alpha)

    def finish(self, slopes: Array | None) -> Realisation:
        """With `slopes`, the gate's own modes may end only with those turns and the pulses'."""
        fragment = Fragment(tuple(self._pulses), self._clock_ns)
        frames, error = self.states.fit()
        if slopes is not None:
            turns = {m: self._turns[m] + s for m, s in zip(self._modes, slopes, strict=True)}
            linear = {mode: turn * np.arange(len(frames[mode])) for mode, turn in turns.items()}
            frames, error = self._fit_spectators(linear)
            # Turning vacuum does nothing, so there the drives can be turned back instead.
            empty = {m: -t for m, t in turns.items() if self._setting.occupied.get(m, 1) == 1}
            fragment = fragment.rotated(self._device, empty)
            frames |= {mode: 0 * frames[mode] for mode in empty}
        del frames[self._ancilla]
        gates, ancillas = tuple(self._gates), (self._ancilla,)
        return Realisation(gates, fragment, ancillas, frames, error, self._noise)

    def _fit_spectators(self, own: Mapping[str, Array]) -> tuple[dict[str, Array], float]:
        for mode, frame in own.items():
            self.states.expect_phases((mode,), frame)
        frames = self.states.fit()[0] | {mode: wrapped(frame) for mode, frame in own.items()}
        for mode in self._spectators:
            self.states.expect_phases((mode,), frames[mode])
        overlap = self.states.overlaps().sum() / self.states.actual.shape[-1]
        return frames, max(0.0, 1 - float(abs(overlap)) ** 2)

    def _rotate(self, turn: complex) -> None:
        self._gates.append(Rotation(self._modes, abs(turn), cmath.phase(turn)))
        samples = rotation.rotation_samples(self._transmon, round(abs(turn), 9), self._flip)
        phase = cmath.phase(turn) + self._phase
        self._record(self._ancilla, samples, phase, self._matrices(samples * cmath.exp(1j * phase)))

    def _displace_conditionally(self, mode: str, beta: complex) -> None:
        self._gates.append((Ecd if self._kind == "ecd" else Cnod)((mode,), beta))
        shift, cavity = self._mean_fields()[mode], self._cavities[mode]
        cavity = cavity._replace(detunings=(shift, shift + cavity.detunings[1]))
        pulse = conditional_pulse(self._kind, cavity, abs(beta))
        turn = self._turns[mode] - pulse.angle
        self._drift(2 * (self._pulse_ns + len(pulse.halves[0]) * cavity.step_ns), excited=0.5)
        self._turns[mode], self._phase = turn, pulse.phase - self._phase
        self._drive_mode(mode, pulse.halves[0], cmath.phase(beta) + turn)
        self._record(self._ancilla, self._flip, 0, self._flip_matrices)
        self._drive_mode(mode, pulse.halves[1], cmath.phase(beta) + turn)

    def _displace(self, mode: str, alpha: complex) -> None:
        self._gates.append(Displacement((mode,), alpha))
        (pulse,) = displacement_pulse(self._device, mode, alpha).pulses
        self._drive_mode(mode, MHZ * pulse.waveform.samples, pulse.phase_rad + self._turns[mode])
        self._drift(pulse.waveform.duration_ns, excited=0)

    def _mean_fields(self) -> dict[str, float]:
        """How far Kerr and cross-Kerr move each own mode's line, for the photons there are now."""
        populations = {name: self.states.populations((name,)) for name in self.states.cutoffs}
        means = {name: float(p @ np.arange(len(p))) for name, p in populations.items()}
        shifts = {}
        for mode, cavity in self._cavities.items():
            shifts[mode] = sum(
                self._cross_kerr(mode, other) * means[other]
                for other in (*self._modes, *self._spectators)
            )
            if not self._kerr_is_planned:
                n = np.arange(len(populations[mode]))
                slope = np.polyfit(n, n * (n - 1) / 2, 1, w=np.sqrt(populations[mode] + 1e-9))[0]
                shifts[mode] += float(slope) * sum(cavity.kerrs) / 2
        return shifts

    def _cross_kerr(self, mode: str, other: str) -> float:
        return float(energies(self._device, {mode: 2, other: 2})[1, 1]) if mode != other else 0.0

    def _drift(self, duration_ns: float, excited: float) -> None:
        """The own modes' turns in a time of which the ancilla spends the share `excited` in |e⟩."""
        for mode, shift in self._mean_fields().items():
            self._turns[mode] -= duration_ns * (shift + excited * self._cavities[mode].detunings[1])

    def _matrices(self, samples: Array) -> Array:
        return rotation.evolve(samples, self._transmon.step_ns, np.moveaxis(self._energies, 0, -1))

    def _drive_mode(self, mode: str, samples: Array, phase: float) -> None:
        drive = samples * cmath.exp(1j * phase)
        lengths = np.full(len(drive), float(self._device.timing.step_ns))
        branches = np.moveaxis(self._energies, list(self.states.cutoffs).index(mode), -1)
        matrices = excursion.propagators(drive, lengths, branches.reshape(-1, branches.shape[-1]))
        photons, square = excursion.mean_squares(excursion.frame_path(drive, lengths), lengths)
        for other in self._modes:
            self._turns[other] -= self._cross_kerr(mode, other) * photons * lengths.sum()
        before = self._dephasing(mode, photons, square)
        self._record(mode, samples, phase, matrices.reshape(*branches.shape, -1))
        self._noise += float(lengths.sum()) * (before + self._dephasing(mode, photons, square)) / 2

    def _record(self, channel: str, samples: Array, phase: float, matrices: Array) -> None:
        """Add a pulse, whose `matrices` act on its own element, one for each branch."""
        waveform = Waveform.of(samples / MHZ, self._device.timing.step_ns)
        self._pulses.append(Pulse(channel, waveform, self._clock_ns, phase_rad=phase))
        self._clock_ns += waveform.duration_ns
        axis, before = list(self.states.cutoffs).index(channel), self._error_rate()
        moved = matrices @ np.moveaxis(self.states.actual, axis, -2)
        self.states.actual = np.ascontiguousarray(np.moveaxis(moved, -2, axis))
        self._noise += waveform.duration_ns * (before + self._error_rate()) / 2

    def _error_rate(self) -> float:
        rate = 0.0
        for name in self.states.cutoffs:
            amplitude = 0 if name in self._spectators else self.states.amplitude(name)
            rate += float(
                error_rate(self._device, name, self.states.populations((name,)), amplitude)
            )
        return rate

    def _dephasing(self, mode: str, photons: float, square: complex) -> float:
        """What being displaced adds: the jump n then holds αa† + α*a, with this variance."""
        if not (rate := rates(self._device, mode).dephasing):
            return 0.0
        state = np.moveaxis(self.states.actual, list(self.states.cutoffs).index(mode), -1)
        n = np.arange(state.shape[-1])
        pair = np.vdot(state[..., :-2], state[..., 2:] * np.sqrt(n[2:] * n[1:-1]))
        field = self.states.amplitude(mode)
        spread = 2 * (self.states.populations((mode,)) @ n - abs(field) ** 2) + 1
        stretch = pair / self.states.actual.shape[-1] - field**2
        return rate * float(photons * spread + 2 * (square.conjugate() * stretch).real)
