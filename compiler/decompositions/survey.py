"""Where on a device the allowed decompositions work, and at what error: the input of placement."""

import math
from collections import defaultdict
from collections.abc import Iterable
from functools import cached_property
from itertools import combinations

from networkx.utils import UnionFind

from fockstack.common.errors import CompileError
from fockstack.compiler.decompositions.base import Rough, Setting
from fockstack.compiler.decompositions.noise import idle_rate, rough_wait
from fockstack.compiler.decompositions.selection import Selector
from fockstack.compiler.layout.topology import Topology
from fockstack.pulses.linear import beamsplitter_pulse

_Modes = tuple[str, ...]
_WORST_LINK = 3.0


class Survey:
    """Rough errors of gates on qudits with this many levels.

    With a `crowd`, all of its modes are taken to be occupied, and no other with an ancilla is used.
    """

    def __init__(self, selector: Selector, levels: int, crowd: _Modes = ()) -> None:
        self.selector, self.levels, self.crowd = selector, levels, crowd
        device = self._device = selector.device
        self._modes = [m for m in device.modes if not crowd or m in crowd or not device.links(m)]
        self._refusals: dict[int, CompileError] = {}
        self._singles = self._guess((mode,) for mode in self._modes)
        self._pairs = self._guess(self._joined())

    def setting(self, modes: _Modes) -> Setting:
        return Setting(self._device, dict.fromkeys((*modes, *self.crowd), self.levels))

    def best_place(self, qudits: int) -> _Modes:
        """The mode or the pair where a gate costs least; if there is none, says why."""
        found = self._singles if qudits == 1 else self._pairs
        if not found:
            raise self._refusals.get(qudits) or CompileError(
                f"no two modes of {self._device.name} are joined by a coupler, a cross-Kerr term "
                "or an ancilla, so no two-qudit gate can be made"
            )
        return min(found, key=lambda modes: found[modes].error)

    def least_error(self, qudits: int) -> float:
        """Of the gate alone, at its best place."""
        modes = self.best_place(qudits)
        return float(self.selector.choose(self.setting(modes), modes)[1].error)

    @cached_property
    def topology(self) -> Topology:
        device = self._device
        typical_ns = self._pairs[self.best_place(2)].duration_ns if self._pairs else 1e3
        return Topology(
            modes=tuple(self._modes),
            rest=tuple(typical_ns * idle_rate(device, mode, self.levels) for mode in self._modes),
            controlled=tuple(mode for (mode,) in self._singles),
            swaps=tuple((*c.modes, self.swap_error(c.modes)) for c in device.couplers.values()),
            entanglers=tuple((a, b, found.error) for (a, b), found in self._worthwhile().items()),
            name=device.name,
        )

    def _guess(self, places: Iterable[_Modes]) -> dict[_Modes, Rough]:
        found = {}
        for modes in places:
            setting = self.setting(modes)
            try:
                error, duration_ns = self.selector.choose(setting, modes)[1]
                # Modes that share an ancilla are each other's spectators in one-qudit gates too.
                for mode in modes:
                    if not self.crowd and setting.spectators((mode,)):
                        error += self.selector.choose(setting, (mode,))[1].error
                found[modes] = Rough(error, duration_ns)
            except CompileError as refusal:
                self._refusals.setdefault(len(modes), refusal)
        return found

    def _worthwhile(self) -> dict[_Modes, Rough]:
        """Routing uses any link it is offered, so omit poor ones that swaps can bypass."""
        groups = UnionFind()
        for coupler in self._device.couplers.values():
            groups.union(*coupler.modes)
        places = {(a, b): frozenset((groups[a], groups[b])) for a, b in self._pairs}
        best: dict[frozenset[str], float] = defaultdict(lambda: math.inf)
        for modes, place in places.items():
            best[place] = min(best[place], self._pairs[modes].error)
        return {
            modes: self._pairs[modes]
            for modes, place in places.items()
            if self._pairs[modes].error <= _WORST_LINK * best[place]
        }

    def swap_error(self, modes: _Modes) -> float:
        duration_ns = beamsplitter_pulse(self._device, modes, math.pi).duration_ns
        return rough_wait(self.setting(modes), modes, duration_ns).error

    def _joined(self) -> list[_Modes]:
        """Every two modes that a coupler, a cross-Kerr term or an ancilla joins."""
        device = self._device
        joined: list[_Modes] = [coupler.modes for coupler in device.couplers.values()]
        joined += [link.modes for link in device.cross_kerr]
        for ancilla in device.ancillas:
            joined += combinations((link.mode for link in device.links(ancilla)), 2)
        usable = set(self._modes)
        return list({frozenset(m): m for m in joined if usable.issuperset(m)}.values())
