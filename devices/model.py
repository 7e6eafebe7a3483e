"""The device file as frozen models. Frequencies are ordinary (no 2π) and signed."""

from collections.abc import Collection, Mapping
from functools import cached_property
from typing import Annotated, Literal, Self

from pydantic import Field, model_validator

from fockstack.common import limits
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
from fockstack.devices.channels import Channel, CouplerChannel

DEVICE_VERSION = 1
Probability = Annotated[float, Field(strict=True, ge=0, lt=0.5)]
Nanoseconds = Annotated[int, Field(strict=True, gt=0, le=limits.OPERATION_NS.most)]


class Element(Model):
    """What modes and ancillas have in common."""

    frequency_ghz: Positive
    t1_us: Positive
    t2_us: Positive | None = None
    thermal_population: Probability = 0.0

    @model_validator(mode="after")
    def _coherence_is_physical(self) -> Self:
        if self.t2_us is not None and self.t2_us > 2 * self.t1_us:
            limit = 2 * self.t1_us
            raise FieldError("t2_us", f"is {self.t2_us:g}, but T2 cannot exceed 2·T1 = {limit:g}")
        return self


class Mode(Element):
    """A cavity mode. Without `full_scale_mhz` it has no drive line of its own."""

    kerr_khz: Number = 0.0
    full_scale_mhz: Positive | None = None


class Readout(Model):
    """An ancilla's readout: `error` is the chance that one acquisition names the wrong state."""

    frequency_ghz: Positive = 7.5
    duration_ns: Nanoseconds = 1024
    amplitude: Annotated[float, Field(strict=True, gt=0, le=1)] = 0.1
    error: Probability = 0.01


class Ancilla(Element):
    """A transmon."""

    anharmonicity_mhz: Number
    full_scale_mhz: Positive
    readout: Readout = Readout()


class Dispersive(Model):
    ancilla: Name
    mode: Name
    chi_khz: Number
    chi2_khz: Number = 0.0


class Coupler(Model):
    """A parametric beamsplitter, whose drive multiplies a₁†a₂ in the order of `modes`."""

    modes: tuple[Name, Name]
    full_scale_mhz: Positive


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
    cross_kerr: tuple[CrossKerr, ...] = ()
    timing: Timing = Timing()
    provenance: Table[Provenance] = Field(default_factory=dict)

    @model_validator(mode="after")
    def _channels_have_one_name_each(self) -> Self:
        taken = set(self.modes)
        for table, names in (("ancillas", self.ancillas), ("couplers", self.couplers)):
            for name in taken.intersection(names):
                raise FieldError(f"{table}.{name}", "reuses the name of another channel")
            taken.update(names)
        return self

    @model_validator(mode="after")
    def _links_join_known_elements_once(self) -> Self:
        pairs: list[tuple[str, tuple[str, str]]] = []
        for index, link in enumerate(self.dispersive):
            _require_known(f"dispersive.{index}.ancilla", link.ancilla, self.ancillas, "ancilla")
            _require_known(f"dispersive.{index}.mode", link.mode, self.modes, "mode")
            pairs.append((f"dispersive.{index}", (link.ancilla, link.mode)))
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

    @cached_property
    def channels(self) -> Mapping[str, Channel]:
        """Every drive line by its name, each with its operator, carrier and limit."""
        found: dict[str, Channel] = {}
        for name in (*self.modes, *self.ancillas):
            element = self.element(name)
            carrier_hz = round(1e9 * element.frequency_ghz)
            found[name] = Channel(name, (name,), carrier_hz, element.full_scale_mhz)
        for name, coupler in self.couplers.items():
            first, second = (found[mode].carrier_hz for mode in coupler.modes)
            found[name] = CouplerChannel(
                name, coupler.modes, first - second, coupler.full_scale_mhz
            )
        return found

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
