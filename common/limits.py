"""Stated limits, well above real use. Beyond one, work is refused before it starts."""

from dataclasses import dataclass
from numbers import Integral

from fockstack.common.errors import InputError


@dataclass(frozen=True)
class Limit:
    least: int
    most: int

    def check(self, value: float, what: str, source: object = None) -> None:
        """`what` names the field or option, and `source` the file that it came from."""
        if not self.least <= value <= self.most:
            raise InputError(
                f"{what} is {value}, but must be from {self.least} to {self.most}"
                + (f" ({source})" if source else "")
            )

    def check_whole(self, value: int, what: str) -> None:
        """For a count that a caller in Python may give as anything."""
        if not isinstance(value, Integral):
            raise InputError(f"{what} is {value!r}, but must be a whole number")
        self.check(value, what)


def check_seed(seed: int) -> None:
    if not isinstance(seed, Integral) or seed < 0:
        raise InputError(f"seed is {seed!r}, but must be a whole number, at least 0")


FILE_BYTES = Limit(0, 1_000_000_000)
PROBLEM_BYTES = Limit(0, 250_000_000)
NODES = Limit(1, 100_000)
EDGES = Limit(0, 1_000_000)
COLOURS = Limit(2, 32)
LAYERS = Limit(1, 100)
SHOTS = Limit(1, 10_000_000)
ITERATIONS = Limit(1, 10_000)
SCHEDULE_NS = Limit(0, 100_000_000_000)
SCHEDULE_INSTRUCTIONS = Limit(0, 5_000_000)
PULSE_SAMPLES = Limit(0, 10_000_000)
OPERATION_NS = Limit(1, 100_000_000)
