"""What placement and routing need to know of a device."""

from dataclasses import dataclass
from typing import Self

from fockstack.devices.model import Device

Link = tuple[str, str, float]
"""Two modes, in either order, and the error of one gate between them."""

_ENTANGLE_US = 1.7


@dataclass(frozen=True)
class Topology:
    """Where qudits may sit and what may be done to them there. Costs are error probabilities.

    `modes` may hold a qudit, and `rest` is the cost of keeping one in each of them for as long as a
    two-qudit gate takes. One-qudit gates run only on the `controlled` modes.
    """

    modes: tuple[str, ...]
    rest: tuple[float, ...]
    controlled: tuple[str, ...]
    swaps: tuple[Link, ...]
    entanglers: tuple[Link, ...]
    name: str = "the device"

    @classmethod
    def of(cls, device: Device) -> Self:
        """Swaps along every coupler, and two-qudit gates along those with a controlled end."""
        controlled = [m for m in device.modes if device.full_scale_mhz(m) and device.links(m)]
        gate_error = {
            mode: _ENTANGLE_US * _decay_per_us(device, device.links(mode)[0].ancilla) / 2
            for mode in controlled
        }
        swaps, entanglers = [], []
        for coupler in device.couplers.values():
            decay = sum(_decay_per_us(device, mode) for mode in coupler.modes)
            swap_error = decay / (4 * coupler.full_scale_mhz)
            swaps.append((*coupler.modes, swap_error))
            if ends := [gate_error[mode] for mode in coupler.modes if mode in gate_error]:
                error = 2 * sum(ends) / len(ends) + 2 * swap_error + _ENTANGLE_US * decay
                entanglers.append((*coupler.modes, error))
        return cls(
            modes=tuple(device.modes),
            rest=tuple(_ENTANGLE_US * _decay_per_us(device, mode) for mode in device.modes),
            controlled=tuple(controlled),
            swaps=tuple(swaps),
            entanglers=tuple(entanglers),
            name=device.name,
        )


def _decay_per_us(device: Device, name: str) -> float:
    """Roughly how fast a superposition in the element is spoilt."""
    element = device.element(name)
    return 1 / (element.t2_us or 2 * element.t1_us) + 1 / (2 * element.t1_us)
