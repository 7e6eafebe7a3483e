"""What a decomposition is given, and what it gives back."""

from collections.abc import Callable, Iterable, Mapping
from dataclasses import dataclass, replace
from typing import NamedTuple

from fockstack.common.arrays import Array
from fockstack.common.errors import CompileError
from fockstack.compiler.ir.native import NativeGate
from fockstack.devices.hamiltonian import energies
from fockstack.devices.model import Device
from fockstack.pulses.fragment import Fragment, Pulse
from fockstack.pulses.schedule import Acquire


@dataclass(frozen=True)
class Setting:
    """Where a gate runs. `occupied` has the number of levels of each mode that holds a qudit."""

    device: Device
    occupied: Mapping[str, int]
    tolerance: float = 1e-4
    seed: int = 0

    def ancilla(self, mode: str) -> str:
        """The ancilla that controls a mode: the one most strongly coupled to it."""
        links = self.device.links(mode)
        if not links:
            raise CompileError(f"{mode} has no ancilla")
        return links[0].ancilla

    def ancillas(self, modes: Iterable[str]) -> tuple[str, ...]:
        """The ancillas of those of the modes that have one."""
        return tuple(dict.fromkeys(self.ancilla(m) for m in modes if self.device.links(m)))

    def cross_kerr(self, modes: tuple[str, ...]) -> float:
        """The always-on rate of n₁n₂ in rad/ns."""
        both = energies(self.device, dict.fromkeys(modes, 2))
        return float(both[1, 1])

    def spectators(self, modes: tuple[str, ...]) -> dict[str, int]:
        """The other occupied modes that shift these modes' ancillas, with their levels."""
        linked = (link.mode for q in self.ancillas(modes) for link in self.device.links(q))
        return {m: self.occupied[m] for m in linked if m in self.occupied and m not in modes}


class Feedback(NamedTuple):
    """Readings inside a gate, and pulses that are played only if the named one gives that result.

    They flag the part `caught` of the gate's noise, and keep the share `passed` of the good shots.
    """

    readings: tuple[Acquire, ...]
    conditional: tuple[tuple[Pulse, str, int], ...]
    caught: float
    passed: float


@dataclass(frozen=True, eq=False)
class Realisation:
    """Pulses that make a gate, followed by exp(i·frames[mode][n]) on each mode that they touch.

    `frames` lists the gate's own modes first, then the spectators. The errors are process
    infidelities on the qudit levels: without noise, and from noise to first order in its rates.

    Of the noise, `flagged_error` leaves an ancilla outside |g⟩ at the end. If the gate leaves |e⟩
    alone, `parked_error` is the part of that which ends there. `drift_error` is the most infidelity
    that one value's drift adds. `response_ns` is the standard deviation of ∫q dt over the inputs,
    which an offset of the ancilla's frequency multiplies. None means that it is not known.
    """

    gates: tuple[NativeGate, ...]
    fragment: Fragment
    ancillas: tuple[str, ...]
    frames: Mapping[str, Array]
    coherent_error: float
    noise_error: float
    flagged_error: float | None = None
    parked_error: float | None = None
    drift_error: float | None = None
    response_ns: float | None = None
    feedback: Feedback | None = None

    def renamed(self, names: Mapping[str, str]) -> "Realisation":
        """The same pulses on other elements that have the same values."""
        pulses = tuple(replace(p, channel=names[p.channel]) for p in self.fragment.pulses)
        return replace(
            self,
            gates=tuple(replace(g, modes=tuple(names[m] for m in g.modes)) for g in self.gates),
            fragment=Fragment(pulses, self.fragment.duration_ns),
            ancillas=tuple(names[q] for q in self.ancillas),
            frames={names[mode]: frame for mode, frame in self.frames.items()},
        )


class Rough(NamedTuple):
    """A closed-form guess at a typical gate, good enough to rank decompositions and places."""

    error: float
    duration_ns: float


def best_of(guesses: Mapping[str, Callable[[], Rough]]) -> tuple[str, Rough]:
    """The decomposition with the least error; if none works, says why of each."""
    found, reasons = {}, []
    for name, guess in guesses.items():
        try:
            found[name] = guess()
        except CompileError as error:
            reasons.append(f"{name}: {error}")
    if not found:
        raise CompileError("; ".join(reasons))
    return min(found.items(), key=lambda item: item[1].error)


class QuditDecomposition(NamedTuple):
    """A way to make states and unitaries of one qudit. Each part may refuse with a CompileError.

    `rough(setting, mode)` guesses at a mixer. `lower(setting, mode, target, exact)` takes the
    lowest Fock levels to the columns of `target`; one column is a state made from vacuum. Unless
    `exact`, each level may end with any phase.
    """

    rough: Callable[[Setting, str], Rough]
    lower: Callable[[Setting, str, Array, bool], Realisation]


class PairDecomposition(NamedTuple):
    """A way to make diagonal gates on two qudits, up to a diagonal on each alone.

    `rough(setting, modes)` guesses at a colouring edge. `lower(setting, modes, phases)` makes
    exp(i·phases).
    """

    rough: Callable[[Setting, tuple[str, ...]], Rough]
    lower: Callable[[Setting, tuple[str, ...], Array], Realisation]
