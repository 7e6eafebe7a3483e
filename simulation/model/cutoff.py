"""How many Fock levels to keep: raised until the highest stays empty, or reported if it was set."""

import math
from collections.abc import Callable, Iterable
from typing import Protocol, TypeVar

from fockstack.common.errors import InputError, TooLargeError, warn
from fockstack.common.machine import format_bytes
from fockstack.devices.hamiltonian import ANCILLA_LEVELS
from fockstack.pulses.schedule import Acquire, Play, Schedule

FIRST_CUTOFF = 14
LARGEST_CUTOFF = 400
# The population that a mode's highest level may reach at any time. What errors send there has
# left the qudit anyway, so it may be more.
TOLERANCE = 1e-4
TOLERANCE_AFTER_ERRORS = 5e-3
_DEAR_BYTES = 1_000_000_000


class Truncated(Protocol):
    @property
    def truncation(self) -> float:
        """The peak population of a highest level."""

    @property
    def tolerance(self) -> float: ...


T = TypeVar("T", bound=Truncated)


def levels_kept(
    schedule: Schedule,
    cutoff: int,
    readout: Iterable[Play | Acquire] = (),
    ancilla_levels: int = ANCILLA_LEVELS,
) -> dict[str, int]:
    """The levels of each element that the body, or the given readout, uses."""
    device = schedule.device
    items = (*schedule.body, *readout)
    channels = {item.channel for item in items if isinstance(item, Play)}
    raised = {name for channel in channels for name in device.channels[channel].elements}
    used = raised | {item.acquire for item in items if isinstance(item, Acquire)}
    used |= {variable.mode for variable in schedule.variables}
    levels = {name: cutoff for name in device.modes if name in used}
    for variable in schedule.variables:
        if variable.mode not in raised and not device.modes[variable.mode].thermal_population:
            levels[variable.mode] = len(variable.values) + 1
    return levels | {name: ancilla_levels for name in device.ancillas if name in used}


def with_enough_levels(
    schedule: Schedule, cutoff: int | None, attempt: Callable[[int], T], size: Callable[[int], int]
) -> T:
    """`attempt(cutoff)`, or without a cutoff the first attempt whose highest level stays empty.

    If it is nearly empty, and the `size` in bytes of the next attempt is large, a warning says so.
    """
    sizes = [len(variable.values) for variable in schedule.variables]
    sizes += [size for gate in schedule.gates for size in gate.levels_out]
    least = max(sizes, default=1) + 1
    if cutoff is not None:
        if not least <= cutoff <= LARGEST_CUTOFF:
            limits = f"between {least} and {LARGEST_CUTOFF}"
            raise InputError(f"cutoff is {cutoff}, but for this schedule it must be {limits}")
        result = attempt(cutoff)
        report_truncation(result.truncation, cutoff, result.tolerance)
        return result
    cutoff = least + 2 if _climbs_by_sidebands(schedule) else max(FIRST_CUTOFF, 2 * least)
    while (result := attempt(cutoff)).truncation > result.tolerance:
        if cutoff >= LARGEST_CUTOFF:
            raise TooLargeError(
                f"The pulses fill more than {cutoff} Fock levels, which is the most that can be "
                f"simulated: the highest holds {result.truncation:.1e}. Use weaker displacements."
            )
        higher = more_levels(cutoff)
        if result.truncation <= TOLERANCE_AFTER_ERRORS and (needed := size(higher)) > _DEAR_BYTES:
            warn(
                f"the highest of {cutoff} Fock levels has a population of up to "
                f"{result.truncation:.1e}, above {result.tolerance:g}, and probabilities may be "
                f"wrong by a few times that; a cutoff of {higher} takes {format_bytes(needed)}, "
                "and is used only if you ask for it"
            )
            break
        cutoff = higher
    return result


def _climbs_by_sidebands(schedule: Schedule) -> bool:
    """Whether photons come one at a time, with no displacement's long tail."""
    items, device = (*schedule.body, *schedule.readout), schedule.device
    channels = {item.channel for item in items if isinstance(item, Play)}
    return channels.isdisjoint(device.modes) and not channels.isdisjoint(device.sidebands)


def more_levels(cutoff: int) -> int:
    """The cutoff to try when this one was too low."""
    return min(math.ceil(1.3 * cutoff), LARGEST_CUTOFF)


def report_truncation(truncation: float, cutoff: int, tolerance: float) -> None:
    if truncation > tolerance:
        warn(
            f"the cutoff of {cutoff} Fock levels is too low: the highest level's population "
            f"reaches {truncation:.1e}, above {tolerance:g}, so the result may be wrong"
        )
