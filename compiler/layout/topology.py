"""What placement and routing need to know of a device."""

from dataclasses import dataclass

Link = tuple[str, str, float]
"""Two modes, in either order, and the error of one gate between them."""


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
