"""The device file as frozen models. Frequencies are ordinary (no 2π) and signed."""

from collections.abc import Collection, Mapping
from functools import cached_property
from typing import Annotated, Literal, Self

import numpy as np
from pydantic import Field, model_validator

from fockstack.common import limits
from fockstack.common.arrays import Array
from fockstack.common.display import Displayed
from fockstack.common.models import (
    FieldError,
    Model,
    Name,
    Number,
    Positive,
    Table,
    WholeIfPossible,
    suggestion,
)
from fockstack.devices.channels import Channel, CouplerChannel, SidebandChannel

DEVICE_VERSION = 1
Probability = Annotated[float, Field(strict=True, ge=0, lt=0.5)]
Nanoseconds = Annotated[int, Field(strict=True, gt=0, le=limits.OPERATION_NS.most)]
Delay = Annotated[Number, Field(ge=0, le=limits.OPERATION_NS.most), WholeIfPossible]
DEFAULT_RINGDOWN_NS = 2000
DEFAULT_LATENCY_NS = 500
LEAST_ECHO_SHARE = 0.9
"""Where there is no slow noise, a measured echo time may fall this far below the Ramsey time."""


def _require_within_lifetime(field: str, t2_us: float | None, t1_us: float, t1: str = "T1") -> None:
    if t2_us is not None and t2_us > 2 * t1_us:
        raise FieldError(field, f"is {t2_us:g}, but T2 cannot exceed 2·{t1} = {2 * t1_us:g}")


class Element(Model):
    """What modes and ancillas have in common. `t2_us` is the Ramsey time."""

    frequency_ghz: Positive
    t1_us: Positive
    t2_us: Positive | None = None
    t2_echo_us: Positive | None = None
    thermal_population: Probability = 0.0

    @model_validator(mode="after")
    def _coherence_is_physical(self) -> Self:
        _require_within_lifetime("t2_us", self.t2_us, self.t1_us)
        _require_within_lifetime("t2_echo_us", self.t2_echo_us, self.t1_us)
        if self.t2_us and self.t2_echo_us and self.t2_echo_us < LEAST_ECHO_SHARE * self.t2_us:
            limit = f"an echo cannot decay faster than the Ramsey fringe, t2_us = {self.t2_us:g}"
            raise FieldError("t2_echo_us", f"is {self.t2_echo_us:g}, but {limit}")
        return self


class Mode(Element):
    """A cavity mode. Without `full_scale_mhz` it has no drive line of its own."""

    kerr_khz: Number = 0.0
    full_scale_mhz: Positive | None = None
    bandwidth_mhz: Positive | None = None


class Readout(Model):
    """An ancilla's readout.

    `error` is the chance that one acquisition names the wrong state, unless `error_g`, `error_e` or
    `error_f` gives it for that state. From the end of an acquisition, `ringdown_ns` passes before
    the next pulse on the ancilla or its modes, and `latency_ns` before a play can use the result.
    """

    frequency_ghz: Positive = 7.5
    duration_ns: Nanoseconds = 1024
    amplitude: Annotated[float, Field(strict=True, gt=0, le=1)] = 0.1
    error: Probability = 0.01
    error_g: Probability | None = None
    error_e: Probability | None = None
    error_f: Probability | None = None
    ringdown_ns: Delay | None = None
    latency_ns: Delay | None = None

    @property
    def gap_ns(self) -> float:
        """What to leave for the resonator to empty."""
        return DEFAULT_RINGDOWN_NS if self.ringdown_ns is None else self.ringdown_ns

    @property
    def feedback_ns(self) -> float:
        """What to leave before a play on this ancilla or its modes that depends on the result."""
        return max(self.gap_ns, DEFAULT_LATENCY_NS if self.latency_ns is None else self.latency_ns)

    def confusion(self, states: int = 2, levels: int = 3) -> Array:
        """The probability of each result, of shape (states, levels of the ancilla).

        A misread names a neighbouring result. With three results, e is taken for f as often as g is
        for e. With two, f is misread as e is. Levels above f read as f.
        """
        g = self.error if self.error_g is None else self.error_g
        e = self.error if self.error_e is None else self.error_e
        f = e if self.error_f is None else self.error_f
        if states == 2:
            table = [[1 - g, e, e], [g, 1 - e, 1 - e]]
        else:
            table = [[1 - g, e, 0], [g, 1 - e - g, f], [0, g, 1 - f]]
        return np.array(table, dtype=float)[:, np.minimum(np.arange(levels), 2)]


class Ancilla(Element):
    """A transmon. `t1_f_us` is the decay from f to e, and `t2_gf_us` the coherence of g with f."""

    anharmonicity_mhz: Number
    full_scale_mhz: Positive
    bandwidth_mhz: Positive | None = None
    t1_f_us: Positive | None = None
    t2_gf_us: Positive | None = None
    readout: Readout = Readout()

    @model_validator(mode="after")
    def _f_coherence_is_physical(self) -> Self:
        t1_f_us = self.t1_f_us or self.t1_us / 2
        _require_within_lifetime("t2_gf_us", self.t2_gf_us, t1_f_us, "T1 of f")
        return self


class Dispersive(Model):
    """One photon shifts e by `chi_khz`, and f by `chi_f_khz`, which is 2·chi if it is not given."""

    ancilla: Name
    mode: Name
    chi_khz: Number
    chi2_khz: Number = 0.0
    chi_f_khz: Number | None = None


class Coupler(Model):
    """A parametric beamsplitter, whose drive multiplies a₁†a₂ in the order of `modes`."""

    modes: tuple[Name, Name]
    full_scale_mhz: Positive
    bandwidth_mhz: Positive | None = None


class Sideband(Model):
    """A drive of |g, n+1⟩ ↔ |f, n⟩, whose resonance moves by `stark_mhz` at full scale.

    `ramp_ns` is the shortest rise or fall of a pulse.
    """

    ancilla: Name
    mode: Name
    full_scale_mhz: Positive
    bandwidth_mhz: Positive | None = None
    stark_mhz: Number = 0.0
    ramp_ns: Delay = 12


class CrossKerr(Model):
    modes: tuple[Name, Name]
    rate_khz: Number


class Timing(Model):
    """`step_ns` is how long a sample is held, and the grid on which pulses start."""

    step_ns: Annotated[Positive, WholeIfPossible] = 16
    displacement_ns: Nanoseconds = 32


class Provenance(Model):
    """Where a value comes from. `uncertainty` is one standard error, in the value's unit."""

    kind: Literal["published", "second-hand", "derived", "assumed", "measured"]
    source: str | None = None
    date: str | None = None
    uncertainty: Annotated[float, Field(strict=True, ge=0)] | None = None


class Device(Model, Displayed):
    """Cavity modes, their ancillas and the couplings between them, as a device file gives them.

    A device is immutable: `replace_values` makes a changed copy.

    Attributes:
        version: The version of the file format.
        name: What reports and errors call the device.
        description: Free text.
        modes: The cavity modes, by name.
        ancillas: The transmons, by name.
        dispersive: The shift of each ancilla by each of its modes.
        couplers: The parametric beamsplitters, by name.
        sidebands: The drives of |g, n+1⟩ ↔ |f, n⟩, by name.
        cross_kerr: The always-on couplings between modes.
        timing: The grid on which pulses are sampled.
        provenance: Where each value comes from, by its path.
    """

    version: Literal[1]
    name: Name
    description: str | None = None
    modes: Annotated[Table[Mode], Field(min_length=1)]
    ancillas: Table[Ancilla] = Field(default_factory=dict)
    dispersive: tuple[Dispersive, ...] = ()
    couplers: Table[Coupler] = Field(default_factory=dict)
    # Left out when empty, so that a device without any keeps the digest that records hold of it.
    sidebands: Table[Sideband] = Field(default_factory=dict, exclude_if=lambda table: not table)
    cross_kerr: tuple[CrossKerr, ...] = ()
    timing: Timing = Timing()
    provenance: Table[Provenance] = Field(default_factory=dict)

    @model_validator(mode="after")
    def _channels_have_one_name_each(self) -> Self:
        taken = set(self.modes)
        for table in ("ancillas", "couplers", "sidebands"):
            names = getattr(self, table)
            for name in taken.intersection(names):
                raise FieldError(f"{table}.{name}", "reuses the name of another channel")
            taken.update(names)
        return self

    @model_validator(mode="after")
    def _links_join_known_elements_once(self) -> Self:
        pairs: list[tuple[str, tuple[str, str]]] = []
        links: dict[str, Dispersive | Sideband] = {
            **{f"dispersive.{index}": link for index, link in enumerate(self.dispersive)},
            **{f"sidebands.{name}": link for name, link in self.sidebands.items()},
        }
        for field, link in links.items():
            _require_known(f"{field}.ancilla", link.ancilla, self.ancillas, "ancilla")
            _require_known(f"{field}.mode", link.mode, self.modes, "mode")
            pairs.append((field, (link.ancilla, link.mode)))
        between_modes = [(f"couplers.{name}", c.modes) for name, c in self.couplers.items()]
        between_modes += [(f"cross_kerr.{i}", c.modes) for i, c in enumerate(self.cross_kerr)]
        for field, modes in between_modes:
            for mode in modes:
                _require_known(f"{field}.modes", mode, self.modes, "mode")
            if modes[0] == modes[1]:
                raise FieldError(f"{field}.modes", f"names {modes[0]!r} twice, but needs two modes")
        seen: dict[tuple[str, frozenset[str]], str] = {}
        for field, pair in pairs + between_modes:
            first = seen.setdefault((field.partition(".")[0], frozenset(pair)), field)
            if first != field:
                raise FieldError(field, f"joins {pair[0]} and {pair[1]}, as {first} already does")
        return self

    def element(self, name: str) -> Mode | Ancilla:
        """Look up a mode or an ancilla.

        Args:
            name: Its name in the device file.

        Returns:
            Its frequency, lifetimes and other values.
        """
        return self.modes[name] if name in self.modes else self.ancillas[name]

    def driven_by(self, channel: str) -> tuple[str, ...]:
        """Find the elements that a channel acts on.

        Args:
            channel: The channel's name.

        Returns:
            Their names, as in `channels[channel].elements`.
        """
        return self.channels[channel].elements if channel in self.channels else (channel,)

    def full_scale_mhz(self, channel: str) -> float | None:
        """Find the limit of a channel.

        Args:
            channel: The channel's name.

        Returns:
            The largest |ε|, or None if there is no such drive line.
        """
        return self.channels[channel].full_scale_mhz if channel in self.channels else None

    def links(self, element: str) -> tuple[Dispersive, ...]:
        """List the dispersive couplings of a mode or an ancilla.

        Args:
            element: Its name.

        Returns:
            The couplings, with the strongest first.
        """
        return self._links.get(element, ())

    def coupler_between(self, first: str, second: str) -> str | None:
        """Find the beamsplitter that joins two modes.

        Args:
            first: One mode's name.
            second: The other's, in either order.

        Returns:
            The coupler's name, or None if there is none.
        """
        return self._couplers.get(frozenset((first, second)))

    def sideband_between(self, ancilla: str, mode: str) -> str | None:
        """Find the sideband that joins an ancilla and a mode.

        Args:
            ancilla: The ancilla's name.
            mode: The mode's name.

        Returns:
            The sideband's name, or None if there is none.
        """
        return self._sidebands.get((ancilla, mode))

    @cached_property
    def channels(self) -> Mapping[str, Channel]:
        """Every drive line by its name, each with its operator, carrier and limit."""
        found: dict[str, Channel] = {}
        for name in (*self.modes, *self.ancillas):
            element = self.element(name)
            carrier_hz = round(1e9 * element.frequency_ghz)
            found[name] = Channel(
                name, (name,), carrier_hz, element.full_scale_mhz, element.bandwidth_mhz
            )
        for name, coupler in self.couplers.items():
            first, second = (found[mode].carrier_hz for mode in coupler.modes)
            found[name] = CouplerChannel(
                name, coupler.modes, first - second, coupler.full_scale_mhz, coupler.bandwidth_mhz
            )
        for name, sideband in self.sidebands.items():
            offset_mhz = self.ancillas[sideband.ancilla].anharmonicity_mhz
            f_hz = 2 * found[sideband.ancilla].carrier_hz + round(1e6 * offset_mhz)
            found[name] = SidebandChannel(
                name,
                (sideband.ancilla, sideband.mode),
                f_hz - found[sideband.mode].carrier_hz,
                sideband.full_scale_mhz,
                sideband.bandwidth_mhz,
                offset_mhz,
                sideband.stark_mhz,
            )
        return found

    @cached_property
    def _sidebands(self) -> dict[tuple[str, str], str]:
        return {(link.ancilla, link.mode): name for name, link in self.sidebands.items()}

    @cached_property
    def _links(self) -> dict[str, tuple[Dispersive, ...]]:
        found: dict[str, tuple[Dispersive, ...]] = {}
        for link in sorted(self.dispersive, key=lambda link: -abs(link.chi_khz)):
            for name in (link.mode, link.ancilla):
                found[name] = (*found.get(name, ()), link)
        return found

    @cached_property
    def _couplers(self) -> dict[frozenset[str], str]:
        return {frozenset(coupler.modes): name for name, coupler in self.couplers.items()}


def _require_known(field: str, name: str, known: Collection[str], kind: str) -> None:
    if name not in known:
        raise FieldError(
            field, f"is {name!r}, but there is no such {kind}{suggestion(name, known)}"
        )
