"""The wiring file: which port of which instrument serves each channel and each readout."""

from typing import Annotated, Literal, Self

import tomlkit
from pydantic import Field, model_validator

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

WIRING_VERSION = 1
Delay = Annotated[float, Field(strict=True, ge=0, le=10_000)]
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
    """An output. With `lo_ghz` = 0 it makes the frequency itself, with no mixer."""

    instrument: Name
    port: Count
    lo_ghz: Annotated[float, Field(strict=True, ge=0, le=100)] = 0.0
    sideband: Literal[1, -1] = 1
    delay_ns: Delay = 0.0


class ChannelWire(Wire):
    """`full_scale_mhz` replaces the device's, and `phase_rad` is added to the carrier."""

    full_scale_mhz: Positive | None = None
    phase_rad: Number = 0.0


class ReadoutWire(Wire):
    """A result z counts as 1 if Re(z·exp(−i·angle)) is above `threshold`."""

    input: Count
    time_of_flight_ns: Delay = 200.0
    threshold: Number | None = None
    angle_rad: Number = 0.0


class Wiring(Model):
    """Which port of which instrument serves each channel and each readout.

    Attributes:
        version: The version of the file format.
        target: The control system.
        instruments: The boxes and modules, by names of your choice.
        channels: The output of each mode, ancilla and coupler.
        readouts: The output and input that read each ancilla.
    """

    version: Literal[1]
    target: Name
    instruments: Table[Instrument]
    channels: Table[ChannelWire] = Field(default_factory=dict)
    readouts: Table[ReadoutWire] = Field(default_factory=dict)

    @model_validator(mode="after")
    def _wires_lead_to_distinct_instruments(self) -> Self:
        for table in ("channels", "readouts"):
            for name, wire in getattr(self, table).items():
                if wire.instrument not in self.instruments:
                    hint = suggestion(wire.instrument, self.instruments)
                    problem = f"is {wire.instrument!r}, which is not in instruments{hint}"
                    raise FieldError(f"{table}.{name}.instrument", problem)
        places: dict[tuple[str, int | None], str] = {}
        for name, box in self.instruments.items():
            if (first := places.setdefault((box.address, box.slot), name)) != name:
                raise FieldError(f"instruments.{name}", f"has the address and slot of {first}")
        return self

    @classmethod
    def load(cls, path: PathLike) -> Self:
        """Read a wiring file."""
        data = read_toml(path, "wiring")
        check_version(data, WIRING_VERSION, str(path))
        return cls.from_data(data, str(path))

    def to_toml(self) -> str:
        """The text of the wiring file."""
        return _HEADER + tomlkit.dumps({key: part for key, part in self.to_data().items() if part})

    def save(self, path: PathLike) -> None:
        """Write the wiring file."""
        write_atomically(path, self.to_toml())
