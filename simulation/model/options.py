"""What a simulation includes, whichever engine runs it."""

from collections.abc import Iterable
from dataclasses import dataclass
from typing import Self

from fockstack.common.errors import InputError
from fockstack.common.limits import Limit
from fockstack.common.models import suggestion
from fockstack.devices.hamiltonian import ANCILLA_LEVELS
from fockstack.pulses.schedule import Acquire, Play, Schedule
from fockstack.simulation.model.cutoff import levels_kept
from fockstack.simulation.model.space import System

INITIAL_STATES = ("vacuum", "thermal")
_ANCILLA_LEVELS = Limit(ANCILLA_LEVELS, 8)


@dataclass(frozen=True)
class ModelOptions:
    """`noise` covers jumps, slow frequency noise and misreads. A `thermal` start needs none."""

    noise: bool = True
    thermal: bool = False
    ancilla_levels: int = ANCILLA_LEVELS

    @classmethod
    def checked(cls, noise: bool, initial: str, ancilla_levels: int) -> Self:
        if initial not in INITIAL_STATES:
            hint = suggestion(str(initial), INITIAL_STATES)
            raise InputError(f"initial is {initial!r}, but must be vacuum or thermal{hint}")
        _ANCILLA_LEVELS.check_whole(ancilla_levels, "ancilla_levels")
        return cls(noise, initial == "thermal", ancilla_levels)

    def system(
        self,
        schedule: Schedule,
        cutoff: int,
        readout: Iterable[Play | Acquire] = (),
        observed: Iterable[str] = (),
    ) -> System:
        """The elements that the body or the given readout uses, and those that are `observed`."""
        levels = levels_kept(schedule, cutoff, readout, self.ancilla_levels)
        for name in observed:
            is_mode = name in schedule.device.modes
            levels.setdefault(name, cutoff if is_mode else self.ancilla_levels)
        return System(schedule.device, levels, self.noise, self.thermal)
