"""The frequency that each line must carry to the device."""

from fockstack.common.errors import CompileError
from fockstack.devices.model import Device


def carrier_hz(device: Device, channel: str) -> int:
    """A coupler's pump is at the difference of its modes, and negative if the first is the lower.

    Whole hertz keep that relation exact, so that free-running oscillators never drift apart.
    """
    raised, *lowered = (
        round(1e9 * device.element(n).frequency_ghz) for n in device.driven_by(channel)
    )
    if lowered == [raised]:
        raise CompileError(
            f"{channel} joins two modes at {raised / 1e9:g} GHz, so it has no pump frequency; "
            "give the modes their real frequencies in the device file"
        )
    return raised - sum(lowered)


def readout_hz(device: Device, ancilla: str) -> int:
    return round(1e9 * device.ancillas[ancilla].readout.frequency_ghz)
