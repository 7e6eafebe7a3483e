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
from fockstack.compiler.layout.topology import Link, Topology
from fockstack.pulses.linear import beamsplitter_pulse

_Modes = tuple[str, ...]
_WORST_LINK = 3.0


class Survey:
    """Rough errors of gates on qudits with this many levels."""

    def __init__(self, selector: Selector, levels: int) -> None:
        self._selector, self._device, self._levels = selector, selector.device, levels
        self._refusals: dict[int, CompileError] = {}
        self._singles = self._guess((mode,) for mode in self._device.modes)
        self._pairs = self._guess(self._joined())

    def setting(self, modes: _Modes) -> Setting:
        return Setting(self._device, dict.fromkeys(modes, self._levels))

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
        return float(self._selector.choose(self.setting(modes), modes)[1].error)

    @cached_property
    def topology(self) -> Topology:
        device = self._device
        typical_ns = self._pairs[self.best_place(2)].duration_ns if self._pairs else 1e3
        return Topology(
            modes=tuple(device.modes),
            rest=tuple(typical_ns * idle_rate(device, mode, self._levels) for mode in device.modes),
            controlled=tuple(mode for (mode,) in self._singles),
            swaps=tuple(self._swap(coupler.modes) for coupler in device.couplers.values()),
            entanglers=tuple((a, b, found.error) for (a, b), found in self._worthwhile().items()),
            name=device.name,
        )

    def _guess(self, places: Iterable[_Modes]) -> dict[_Modes, Rough]:
        found = {}
        for modes in places:
            setting = self.setting(modes)
            try:
                error, duration_ns = self._selector.choose(setting, modes)[1]
                # Modes that share an ancilla are each other's spectators in one-qudit gates too.
                for mode in modes:
                    if setting.spectators((mode,)):
                        error += self._selector.choose(setting, (mode,))[1].error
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

    def _swap(self, modes: tuple[str, str]) -> Link:
        duration_ns = beamsplitter_pulse(self._device, modes, math.pi).duration_ns
        return *modes, rough_wait(self.setting(modes), modes, duration_ns).error

    def _joined(self) -> list[_Modes]:
        """Every two modes that a coupler, a cross-Kerr term or an ancilla joins."""
        device = self._device
        joined: list[_Modes] = [coupler.modes for coupler in device.couplers.values()]
        joined += [link.modes for link in device.cross_kerr]
        for ancilla in device.ancillas:
            joined += combinations((link.mode for link in device.links(ancilla)), 2)
        return list({frozenset(modes): modes for modes in joined}.values())
