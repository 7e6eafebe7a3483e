"""The frequency that each line must carry to the device."""

from fockstack.common.errors import CompileError
from fockstack.devices.model import Device


def carrier_hz(device: Device, channel: str) -> int:
    """A coupler's pump is at the difference of its modes, negative if the first is the lower."""
    line = device.channels[channel]
    if not line.carrier_hz:
        shared_ghz = device.element(line.elements[0]).frequency_ghz
        raise CompileError(
            f"{channel} joins two modes at {shared_ghz:g} GHz, so it has no pump frequency; "
            "give the modes their real frequencies in the device file"
        )
    return line.carrier_hz


def readout_hz(device: Device, ancilla: str) -> int:
    return round(1e9 * device.ancillas[ancilla].readout.frequency_ghz)
