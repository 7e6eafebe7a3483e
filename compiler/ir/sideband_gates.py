"""The native gates that a sideband drive makes."""

from dataclasses import dataclass

from fockstack.compiler.ir.native import NativeGate


@dataclass(frozen=True, eq=False)
class SidebandRotation(NativeGate):
    """A flat top on |g, n+1⟩ ↔ |f, n⟩. On resonance it turns rung n by |area|·√(n+1).

    The argument of `area` is minus the pulse's phase. The detuning counts from the line with no
    other photons, Stark shift included.
    """

    area: complex
    detuning_mhz: float
    kind, mode_counts, amplitude = "sideband", (1,), "area"


@dataclass(frozen=True, eq=False)
class UpperRotation(NativeGate):
    """A rotation of the e and f levels of the mode's ancilla."""

    theta: float
    kind, mode_counts = "rotation", (1,)


@dataclass(frozen=True, eq=False)
class RamanBeamsplitter(NativeGate):
    """Both modes' sidebands, detuned alike: nearly BS(θ, φ), with f hardly populated."""

    theta: float
    phi: float = 0.0
    kind, mode_counts = "beamsplitter", (2,)
