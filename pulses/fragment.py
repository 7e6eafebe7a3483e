"""Pieces of a schedule, timed from their own start."""

from collections.abc import Iterable, Mapping
from dataclasses import dataclass, replace

from fockstack.common.arrays import wrapped
from fockstack.devices.hamiltonian import MHZ
from fockstack.devices.model import Device
from fockstack.pulses.schedule import Play, Waveform


@dataclass(frozen=True)
class Pulse:
    """A waveform on a channel. Its start and its carrier count from the fragment's start."""

    channel: str
    waveform: Waveform
    start_ns: float = 0
    detuning_mhz: float = 0.0
    phase_rad: float = 0.0

    def delayed(self, delay_ns: float) -> "Pulse":
        """The same drive later on; the phase undoes what the carrier turns meanwhile."""
        phase = self.phase_rad + MHZ * self.detuning_mhz * delay_ns
        return replace(self, start_ns=self.start_ns + delay_ns, phase_rad=phase)

    def play(self) -> Play:
        return Play(
            channel=self.channel,
            waveform=self.waveform.digest,
            start_ns=self.start_ns,
            detuning_mhz=self.detuning_mhz,
            phase_rad=round(float(wrapped(self.phase_rad)), 10) + 0.0,
        )


@dataclass(frozen=True)
class Fragment:
    """Pulses that do the same whenever they are played."""

    pulses: tuple[Pulse, ...] = ()
    duration_ns: float = 0

    @classmethod
    def of(cls, pulse: Pulse) -> "Fragment":
        return cls((pulse,), pulse.start_ns + pulse.waveform.duration_ns)

    def renamed(self, names: Mapping[str, str]) -> "Fragment":
        """The same pulses on other channels."""
        pulses = tuple(replace(pulse, channel=names[pulse.channel]) for pulse in self.pulses)
        return Fragment(pulses, self.duration_ns)

    def rotated(self, device: Device, angles: dict[str, float]) -> "Fragment":
        """R·U·R† for R = exp(i·Σ angle·n): a change of the drives' phases, which costs nothing."""

        def turn(pulse: Pulse) -> Pulse:
            angle = device.channels[pulse.channel].shift(angles)
            return replace(pulse, phase_rad=pulse.phase_rad + angle)

        return Fragment(tuple(map(turn, self.pulses)), self.duration_ns)


def in_turn(fragments: Iterable[Fragment]) -> Fragment:
    pulses: list[Pulse] = []
    time = 0.0
    for fragment in fragments:
        pulses += [pulse.delayed(time) for pulse in fragment.pulses]
        time += fragment.duration_ns
    return Fragment(tuple(pulses), time)


def together(fragments: Iterable[Fragment]) -> Fragment:
    parts = list(fragments)
    pulses = tuple(pulse for part in parts for pulse in part.pulses)
    return Fragment(pulses, max((part.duration_ns for part in parts), default=0))
