"""Builds a gate's pulses step by step, and follows what they do to every qudit state.

The states give each SNAP the lines that it must serve. At the end they give the frames that the
pulses leave behind, and their errors. Only modes are followed: between steps, ancillas are in |g⟩.
"""

import math
from collections.abc import Mapping, Sequence
from dataclasses import replace
from functools import reduce

import numpy as np

from fockstack.common.arrays import Array
from fockstack.compiler.decompositions.base import Realisation, Setting
from fockstack.compiler.decompositions.noise import error_rate
from fockstack.compiler.decompositions.states import QuditStates
from fockstack.compiler.ir.native import Beamsplitter, Displacement, NativeGate, Snap
from fockstack.devices.hamiltonian import MHZ, energies, rates
from fockstack.pulses.fragment import Fragment, Pulse, in_turn, together
from fockstack.pulses.linear import beamsplitter_pulse, displacement_pulse
from fockstack.pulses.selective import Lines, SelectivePulse, lines_of, snap_pulse


class Playback:
    """`cutoffs` has the Fock levels to follow on each of the gate's modes.

    Spectators are followed too, unless the gate leaves the ancillas alone.
    """

    def __init__(
        self, setting: Setting, cutoffs: Mapping[str, int], *, uses_ancillas: bool = True
    ) -> None:
        self.setting, self.device = setting, setting.device
        self._ancillas = setting.ancillas(cutoffs) if uses_ancillas else ()
        levels = dict(cutoffs) | (setting.spectators(tuple(cutoffs)) if uses_ancillas else {})
        self.states = QuditStates({m: setting.occupied.get(m, 1) for m in levels}, levels)
        self._energies = energies(self.device, levels)
        self._gates: list[NativeGate] = []
        self._fragments: list[Fragment] = []
        self._noise = self._drift = 0.0

    def displace(self, alphas: Mapping[str, complex]) -> None:
        """Displace modes at the same time."""
        self._gates += [Displacement((mode,), alpha) for mode, alpha in alphas.items()]
        self._drive(together(displacement_pulse(self.device, *item) for item in alphas.items()))

    def beamsplit(self, modes: tuple[str, ...], theta: float, phi: float = 0.0) -> None:
        self._gates.append(Beamsplitter(modes, theta, phi))
        pulse = beamsplitter_pulse(self.device, modes, theta)
        self._drive(pulse.rotated(self.device, {modes[0]: phi}))

    def wait(self, duration_ns: float, gate: NativeGate) -> None:
        """Let the always-on terms make `gate`."""
        self._gates.append(gate)
        self._rest(duration_ns)
        self._fragments.append(Fragment((), duration_ns))

    def snap(self, gates: Sequence[Snap], margin_ns: float = 0) -> None:
        """Play SNAPs at the same time, one pulse for each ancilla.

        They also undo the always-on terms, for their own time and `margin_ns` of the pulses around.
        """
        self._gates += gates
        by_ancilla: dict[str, list[Snap]] = {}
        for gate in gates:
            by_ancilla.setdefault(self.setting.ancilla(gate.modes[0]), []).append(gate)
        found = {q: self._snap_pulse(q, own, margin_ns, 0) for q, own in by_ancilla.items()}
        slots = {q: pulse.fragment.duration_ns for q, (_, _, pulse) in found.items()}
        while min(slots.values()) < (slot_ns := max(slots.values())):
            ancilla = min(slots, key=slots.__getitem__)
            found[ancilla] = self._snap_pulse(ancilla, by_ancilla[ancilla], margin_ns, slot_ns)
            slots[ancilla] = max(slot_ns, found[ancilla][2].fragment.duration_ns)
        for ancilla, (modes, lines, pulse) in found.items():
            factors = np.zeros([self.states.cutoffs[m] for m in modes], dtype=complex)
            factors[tuple(lines.fock.T)] = pulse.states[-1, :, 0]
            self.states.scale(modes, factors)
            self._noise += self._ancilla_noise(ancilla, lines, pulse)
            self._drift += pulse.drift_error
        self._fragments.append(together(pulse.fragment for _, _, pulse in found.values()))
        self._rest(self._fragments[-1].duration_ns)

    def finish(self) -> Realisation:
        frames, error = self.states.fit()
        fragment = in_turn(self._fragments)
        heating = sum(rates(self.device, q).heating for q in self._ancillas)
        noise = self._noise + heating * fragment.duration_ns
        found = Realisation(tuple(self._gates), fragment, self._ancillas, frames, error, noise)
        return replace(found, drift_error=self._drift or None)

    def _snap_pulse(
        self, ancilla: str, gates: Sequence[Snap], margin_ns: float, slot_ns: float
    ) -> tuple[tuple[str, ...], Lines, SelectivePulse]:
        linked = {link.mode for link in self.device.links(ancilla)}
        modes = tuple(mode for mode in self.states.cutoffs if mode in linked)
        lines = lines_of(self.device, ancilla, modes, self.states.populations(modes))
        phases = np.zeros(len(lines.fock))
        for gate in gates:
            room = [self.states.cutoffs[m] for m in gate.modes]
            padded = np.pad(
                gate.phases,
                [(0, max(0, r - n)) for r, n in zip(room, gate.phases.shape, strict=True)],
            )
            phases += padded[tuple(lines.fock[:, modes.index(m)] for m in gate.modes)]
        # The ancilla cannot see modes that are not its own, so it undoes their mean effect.
        idle = self.states.mean_given(modes, self._energies)[tuple(lines.fock.T)]
        phases += idle * margin_ns
        return modes, lines, snap_pulse(self.device, ancilla, lines, phases, idle, slot_ns)

    def _ancilla_noise(self, ancilla: str, lines: Lines, pulse: SelectivePulse) -> float:
        states = pulse.states
        populations = np.einsum("l,tlq->tq", lines.weights, abs(states) ** 2)
        amplitude = (states[..., 0].conj() * states[..., 1]) @ lines.weights
        rate = error_rate(self.device, ancilla, populations, amplitude)
        at_rest = rates(self.device, ancilla).heating  # Counted once, in `finish`.
        return float((rate[1:].mean() - at_rest) * pulse.fragment.duration_ns)

    def _rest(self, duration_ns: float) -> None:
        self.states.scale(tuple(self.states.cutoffs), np.exp(-1j * self._energies * duration_ns))
        for mode in self.states.cutoffs:
            populations, amplitude = self.states.populations((mode,)), self.states.amplitude(mode)
            rate = error_rate(self.device, mode, populations, amplitude)
            self._noise += duration_ns * float(rate)

    def _drive(self, fragment: Fragment) -> None:
        """Resonant drives on modes or couplers, in short slices between the always-on terms."""
        self._fragments.append(fragment)
        step_ns = self.device.timing.step_ns
        drives = [self._eigenbasis(pulse) for pulse in fragment.pulses]
        steps = round(fragment.duration_ns / step_ns)
        for indices in np.array_split(np.arange(steps), min(steps, 4 + math.ceil(steps / 8))):
            self._rest(len(indices) * step_ns / 2)
            for pulse, (modes, values, vectors) in zip(fragment.pulses, drives, strict=True):
                area = MHZ * step_ns * sum(pulse.waveform.i[indices[0] : indices[-1] + 1])
                self.states.apply(modes, vectors * np.exp(-1j * area * values) @ vectors.conj().T)
            self._rest(len(indices) * step_ns / 2)

    def _eigenbasis(self, pulse: Pulse) -> tuple[tuple[str, ...], Array, Array]:
        channel = self.device.channels[pulse.channel]
        factors = channel.factors(self.states.cutoffs)
        raising = np.exp(1j * pulse.phase_rad) * reduce(np.kron, factors)
        values, vectors = np.linalg.eigh(raising + raising.conj().T)
        return channel.elements, values, vectors
