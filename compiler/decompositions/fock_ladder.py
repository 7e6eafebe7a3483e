"""Fock states by climbing: the ancilla is raised to f, and a sideband turns that into a photon."""

import math
from dataclasses import replace
from typing import Literal

import numpy as np

from fockstack.common.arrays import Array
from fockstack.common.progress import track
from fockstack.compiler.decompositions.base import Feedback, Realisation, Setting
from fockstack.compiler.decompositions.noise import error_rate
from fockstack.compiler.decompositions.sideband_playback import SidebandPlayback
from fockstack.compiler.ir.conditional_gates import Rotation
from fockstack.compiler.ir.native import NativeGate
from fockstack.compiler.ir.sideband_gates import SidebandRotation, UpperRotation
from fockstack.devices.hamiltonian import MHZ, energies, rates
from fockstack.pulses.fragment import Fragment, Pulse, in_turn
from fockstack.pulses.schedule import Acquire
from fockstack.pulses.sideband import sideband_of, sideband_pulse, transition_pulse

_LOSS_WORTH_FILTERING = 0.01
_MOST_FALSE_ALARMS = 0.15


def photons_to_climb(setting: Setting, mode: str, target: Array) -> int:
    """n, if the target is the Fock state n and the mode can climb to it; otherwise 0."""
    device, filled = setting.device, np.flatnonzero(abs(target.ravel()) > 1e-9)
    if target.shape[1] > 1 or len(filled) > 1 or not device.links(mode):
        return 0
    alone = not setting.spectators((mode,))
    return int(filled[0]) if alone and device.sideband_between(setting.ancilla(mode), mode) else 0


def climb(setting: Setting, mode: str, photons: int, checked: bool = False) -> Realisation:
    """If `checked`, with feed-forward where it pays and a closing check of ancilla and parity."""
    ladder = _Ladder(setting, mode, photons)
    for rung in track(range(photons), "climbing the Fock ladder"):
        ladder.step(rung, checked)
    if checked:
        ladder.close()
    return ladder.realisation()


class _Ladder:
    def __init__(self, setting: Setting, mode: str, photons: int) -> None:
        self._setting, self._device = replace(setting, occupied={}), setting.device
        self._mode, self._ancilla, self._photons = mode, setting.ancilla(mode), photons
        self._readout = self._device.ancillas[self._ancilla].readout
        self._levels_mhz = energies(self._device, {self._ancilla: 3, mode: photons + 1}) / MHZ
        self._levels_mhz[2] -= self._levels_mhz[2, 0]
        self._parts: list[Fragment] = []
        self._gates: list[NativeGate] = []
        self._readings: list[Acquire] = []
        self._conditional: list[tuple[Pulse, str, int]] = []
        self._amplitude = self._excited = self._unseen = self._caught = 0.0
        self._passed = 1.0

    def step(self, rung: int, checked: bool) -> None:
        """Dephasing leaves the ancilla in f, which no misread of g can mimic: then try again."""
        device, mode, (g, e, f) = self._device, self._mode, self._levels_mhz
        up = [
            transition_pulse(device, self._ancilla, lower, shift_mhz=round(shift, 6))
            for lower, shift in enumerate([e[rung] - g[rung], f[rung] - e[rung]])
        ]
        detuning_mhz = float(f[rung] - g[rung + 1])
        across = sideband_pulse(device, sideband_of(device, mode), math.pi, rung, detuning_mhz)
        self._parts.append(in_turn([*up, across]))
        self._gates += [Rotation((mode,), math.pi, 0.0), UpperRotation((mode,), math.pi)]
        self._gates.append(SidebandRotation((mode,), math.pi / math.sqrt(rung + 1), detuning_mhz))
        states = np.eye(rung + 2)
        play = SidebandPlayback(self._setting, {mode: rung + 2}, states[:, -2:-1], self._parts[-1])
        found = play.realisation((), states[:, -1:], None)
        flagged, in_e = found.flagged_error or 0.0, found.parked_error or 0.0
        self._amplitude = math.hypot(self._amplitude, math.sqrt(found.coherent_error))
        self._excited, self._unseen = (
            self._excited + flagged,
            self._unseen + found.noise_error - flagged,
        )
        wait_ns = self._readout.duration_ns + self._readout.feedback_ns + across.duration_ns
        if checked and flagged - in_e > rates(device, mode).loss * (rung + 1) * wait_ns:
            name = self._read(rung + 1, 3, None, self._readout.feedback_ns)
            self._conditional.append((across.pulses[0].delayed(self._now_ns), name, 2))
            # From e the next step would go down the ladder unseen. From f it stays excited.
            self._conditional.append((up[1].pulses[0].delayed(self._now_ns), name, 1))
            self._wait(rung + 1, max(across.duration_ns, up[1].duration_ns))
            self._excited -= (flagged - in_e) * self._readout.confusion(3)[2, 2]

    def close(self) -> None:
        """A failed step leaves the ancilla excited to the end; a lost photon flips the parity."""
        device, n, confusion = self._device, self._photons, self._readout.confusion()
        self._read(n, 2, 0, self._readout.gap_ns)
        self._caught, self._passed = self._excited * confusion[1, 1], confusion[0, 0]
        shifts_mhz = self._levels_mhz[1] - self._levels_mhz[0]
        wait_ns = self._on_grid(500 / max(abs(shifts_mhz[n] - shifts_mhz[n - 1]), 1e-9))
        alarms = wait_ns * float(error_rate(device, self._ancilla, np.array([0.5, 0.5]), 0.5))
        half = transition_pulse(device, self._ancilla, 0, math.pi / 2, 0, round(shifts_mhz[n], 6))
        if (
            self._unseen < _LOSS_WORTH_FILTERING
            or alarms > _MOST_FALSE_ALARMS
            or wait_ns < half.duration_ns
        ):
            return
        back = half.rotated(device, {self._ancilla: math.pi - MHZ * shifts_mhz[n] * wait_ns})
        self._parts.append(in_turn([Fragment(half.pulses, wait_ns), back]))
        self._gates += [Rotation((self._mode,), math.pi / 2, phi) for phi in (0.0, math.pi)]
        during = rates(device, self._mode).loss * n * wait_ns
        self._caught += (self._unseen + during / 2) * (confusion[1, 1] - alarms) + alarms
        self._excited, self._unseen = self._excited + alarms, self._unseen + during
        self._passed *= confusion[0, 0]
        self._read(n, 2, 0, self._readout.gap_ns)

    def realisation(self) -> Realisation:
        readings, conditional = tuple(self._readings), tuple(self._conditional)
        feedback = Feedback(readings, conditional, float(self._caught), float(self._passed))
        whole, states = in_turn(self._parts), np.eye(self._photons + 1)
        coherent = self._amplitude**2
        if not conditional:  # With no reading between them, the steps' errors interfere.
            cutoffs, steps = {self._mode: self._photons + 2}, in_turn(self._parts[: self._photons])
            play = SidebandPlayback(self._setting, cutoffs, states[:1, :1], steps)
            coherent = play.realisation((), states[:, -1:], None).coherent_error
        return Realisation(
            tuple(self._gates),
            whole,
            (self._ancilla,),
            {self._mode: np.zeros(self._photons + 1)},
            coherent,
            float(self._excited + self._unseen),
            flagged_error=0.0 if readings else self._excited,
            feedback=feedback if readings else None,
        )

    @property
    def _now_ns(self) -> float:
        return sum(part.duration_ns for part in self._parts)

    def _read(self, photons: int, states: Literal[2, 3], keep: int | None, gap_ns: float) -> str:
        name, duration_ns = f"m{len(self._readings)}", self._readout.duration_ns
        self._readings.append(
            Acquire(
                acquire=self._ancilla,
                name=name,
                start_ns=self._now_ns,
                duration_ns=duration_ns,
                states=states,
                keep=keep,
            )
        )
        self._wait(photons, self._on_grid(duration_ns + gap_ns))
        return name

    def _wait(self, photons: int, duration_ns: float) -> None:
        self._parts.append(Fragment((), duration_ns))
        self._unseen += rates(self._device, self._mode).loss * photons * duration_ns

    def _on_grid(self, duration_ns: float) -> float:
        return self._device.timing.step_ns * math.ceil(duration_ns / self._device.timing.step_ns)
