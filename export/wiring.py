"""The wiring file: which port of which instrument serves each channel and each readout."""

from typing import Annotated, Any, Literal, Self

import tomlkit
from pydantic import Field, SerializerFunctionWrapHandler, model_serializer, model_validator

from fockstack.common.files.access import PathLike, write_atomically
from fockstack.common.models import (
    Count,
    FieldError,
    Model,
    Name,
    Number,
    Positive,
    Table,
    check_version,
    suggestion,
)
from fockstack.devices.loading import read_toml
from fockstack.pulses.schedule import Waveform

WIRING_VERSION = 1
Delay = Annotated[float, Field(strict=True, ge=0, le=10_000)]
Offsets = Annotated[tuple[Number, ...], Field(min_length=1, max_length=2)]
PLACE_KEYS = ("instrument", "port", "lo_ghz", "input", "time_of_flight_ns")
"""What a QUA config says of each of its elements."""
_HEADER = """\
# Ports, oscillators and levels are placeholders until you have checked them against your rack.
# A readout also takes `threshold` and `angle_rad`, which turn its acquisitions into bits.
"""


class Instrument(Model):
    """A box or module. Modules with one `address` share a chassis, and differ in `slot`."""

    type: Name
    address: Annotated[str, Field(pattern=r"^[A-Za-z][A-Za-z0-9_]{0,39}$")]
    slot: Count | None = None
    options: str | None = None


class Wire(Model):
    """An output. With `lo_ghz` = 0 it makes the frequency itself, with no mixer.

    With `element`, the lab's QUA config says where the line is. The keys that default to None
    hold what the lab has calibrated, and each type of instrument takes some of them.
    """

    instrument: str = ""
    port: Count = 0
    lo_ghz: Annotated[float, Field(strict=True, ge=0, le=100)] = 0.0
    sideband: Literal[1, -1] = 1
    delay_ns: Delay = 0.0
    element: Name | None = None
    signal: Name | None = None
    q_port: Count | None = None
    sequencer: Count | None = None
    offsets_v: Offsets | None = None
    correction: Annotated[tuple[Number, ...], Field(min_length=4, max_length=4)] | None = None
    mixer_gain_ratio: Number | None = None
    mixer_phase_deg: Number | None = None
    power_dbm: Number | None = None
    attenuation_db: Number | None = None
    nyquist_zone: Count | None = None
    marker: Count | None = None
    marker_margin_ns: Delay | None = None
    marker_delay_ns: Delay | None = None

    @model_serializer(mode="wrap")
    def _without_an_elements_place(self, write: SerializerFunctionWrapHandler) -> dict[str, Any]:
        hidden = PLACE_KEYS if self.element is not None else ()
        return {key: value for key, value in write(self).items() if key not in hidden}


class ChannelWire(Wire):
    """`full_scale_mhz` replaces the device's, and `phase_rad` is added to the carrier."""

    full_scale_mhz: Positive | None = None
    phase_rad: Number = 0.0


class ReadoutWire(Wire):
    """A result z is not g if Re(z·exp(−i·angle)) is above `threshold`.

    It is then f if the same holds for `angle_f_rad` and `threshold_f`. The samples of `envelope`
    are shares of full scale, and z integrates the signal times the conjugate of `weights`.
    """

    input: Count = 0
    time_of_flight_ns: Delay = 200.0
    threshold: Number | None = None
    angle_rad: Number = 0.0
    threshold_f: Number | None = None
    angle_f_rad: Number | None = None
    latency_ns: Delay | None = None
    envelope: Waveform | None = None
    weights: Waveform | None = None
    operation: Name | None = None
    weight_names: Annotated[tuple[Name, ...], Field(min_length=2, max_length=3)] | None = None
    input_signal: Name | None = None
    input_offsets_v: Offsets | None = None
    input_gain_db: Number | None = None
    input_range_dbm: Number | None = None

    @model_validator(mode="after")
    def _shapes_are_within_full_scale(self) -> Self:
        for key, shape in (("envelope", self.envelope), ("weights", self.weights)):
            if shape and not 0 < (peak := abs(shape.samples).max()) <= 1:
                raise FieldError(key, f"reaches {peak:g}, but its peak must be above 0, up to 1")
        return self

    def boundaries(self, states: int) -> list[tuple[float, float]]:
        """The angle and threshold that part g from the rest, then f. A missing threshold is 0."""
        angle_f = self.angle_rad if self.angle_f_rad is None else self.angle_f_rad
        both = [(self.angle_rad, self.threshold or 0.0), (angle_f, self.threshold_f or 0.0)]
        return both[: states - 1]

    def missing_threshold(self, states: int) -> str | None:
        """The first key that a reading of this many states needs and the wiring lacks."""
        keys = ("threshold", "threshold_f")[: states - 1]
        return next((key for key in keys if getattr(self, key) is None), None)


class Wiring(Model):
    """Which port of which instrument serves each channel and each readout.

    Attributes:
        version: The version of the file format.
        target: The control system.
        instruments: The boxes and modules, by names of your choice.
        channels: The output of each mode, ancilla, coupler and sideband. A sideband with no
            entry is played on its ancilla's line.
        readouts: The output and input that read each ancilla.
    """

    version: Literal[1]
    target: Name
    instruments: Table[Instrument] = Field(default_factory=dict)
    channels: Table[ChannelWire] = Field(default_factory=dict)
    readouts: Table[ReadoutWire] = Field(default_factory=dict)

    @model_validator(mode="after")
    def _wires_lead_to_distinct_instruments(self) -> Self:
        for field, wire in wires_by_field(self).items():
            given = wire.model_fields_set
            if wire.element is not None:
                for key in (key for key in PLACE_KEYS if key in given):
                    raise FieldError(f"{field}.{key}", "is given, but the element's own is used")
                continue
            for key in ("instrument", "port", "input"):
                if key in type(wire).model_fields and key not in given:
                    raise FieldError(f"{field}.{key}", "is missing")
            if wire.instrument not in self.instruments:
                hint = suggestion(wire.instrument, self.instruments)
                problem = f"is {wire.instrument!r}, which is not in instruments{hint}"
                raise FieldError(f"{field}.instrument", problem)
        places: dict[tuple[str, int | None], str] = {}
        for name, box in self.instruments.items():
            if (first := places.setdefault((box.address, box.slot), name)) != name:
                raise FieldError(f"instruments.{name}", f"has the address and slot of {first}")
        return self

    @classmethod
    def load(cls, path: PathLike) -> Self:
        """Read a wiring file.

        Args:
            path: The TOML file.

        Returns:
            The wiring.

        Raises:
            InputError: If the file cannot be read, or a key is wrong.
        """
        data = read_toml(path, "wiring")
        check_version(data, WIRING_VERSION, str(path))
        return cls.from_data(data, str(path))

    def to_toml(self) -> str:
        """Write the wiring as text.

        Returns:
            The content of a wiring file.
        """
        return _HEADER + tomlkit.dumps({key: part for key, part in self.to_data().items() if part})

    def save(self, path: PathLike) -> None:
        """Write a wiring file.

        Args:
            path: The TOML file, which is replaced if it exists.
        """
        write_atomically(path, self.to_toml())


def wires_by_field(wiring: Wiring) -> dict[str, Wire]:
    """Every wire, under its path in the file."""
    wires: dict[str, Wire] = {f"channels.{name}": wire for name, wire in wiring.channels.items()}
    return wires | {f"readouts.{name}": wire for name, wire in wiring.readouts.items()}
