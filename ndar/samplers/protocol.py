"""What the loop asks of a sampler, and what it gets back."""

from dataclasses import dataclass
from typing import Protocol

from fockstack.common.arrays import Array
from fockstack.qaoa.ansatz import Angles
from fockstack.qaoa.gauges import Gauge


@dataclass(frozen=True)
class Request:
    """Run QAOA at `angles` in `gauge`, lose each photon with probability `loss`, and measure.

    In `gauge` the attractor stands for `target`, which is None while there is nothing to aim at.
    """

    round: int
    target: tuple[int, ...] | None
    gauge: Gauge
    angles: Angles
    loss: float
    shots: int
    seed: int


@dataclass(frozen=True, eq=False)
class Shots:
    """Shots × variables, in the problem's own values, with `LEAKED` where there was no valid one.

    `corrected` is the same with the sampler's own guess in each of those places, if it has one.
    `rejected` counts further shots, which a `keep` in the schedule threw away.
    """

    values: Array
    corrected: Array | None = None
    rejected: int = 0


class Sampler(Protocol):
    def sample(self, request: Request) -> Shots:
        """The same request must give the same shots."""
