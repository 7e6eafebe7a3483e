"""Chooses a route for each gate, and realises each distinct gate once."""

from collections.abc import Callable, Hashable, Iterator, Mapping
from itertools import combinations
from typing import TypeVar

from fockstack.common.arrays import Array
from fockstack.common.errors import CompileError, InputError
from fockstack.common.models import suggestion
from fockstack.compiler.routes import beamsplitter, snap
from fockstack.compiler.routes.base import PairRoute, QuditRoute, Realisation, Rough, Setting
from fockstack.compiler.routes.noise import idle_rate, rough_wait
from fockstack.compiler.topology import Link, Topology
from fockstack.devices.model import Device
from fockstack.pulses.linear import beamsplitter_pulse

MIXER_GATES: dict[str, QuditRoute] = {"snap": snap.ROUTE}
ENTANGLERS: dict[str, PairRoute] = {"beamsplitter": beamsplitter.ROUTE}

T = TypeVar("T")
_Names = tuple[str, ...]


class Routes:
    """The routes allowed on a device. With `auto`, each gate takes the one with the least error."""

    def __init__(self, device: Device, entangler: str = "auto", mixer_gates: str = "auto") -> None:
        self.device = device
        self._pair = _allowed("entangler", entangler, ENTANGLERS)
        self._qudit = _allowed("mixer gates", mixer_gates, MIXER_GATES)
        self._choices: dict[Hashable, tuple[str, Rough]] = {}
        self._realised: dict[Hashable, tuple[_Names, Realisation]] = {}
        self._cross_kerr = {frozenset(link.modes): link.rate_khz for link in device.cross_kerr}

    def choose(self, setting: Setting, modes: _Names) -> tuple[str, Rough]:
        """The best route for a gate on one or two modes; if none works, says why of each."""
        key, _ = self._surroundings(setting, modes)
        if key not in self._choices:
            found, reasons = {}, []
            for name in self._qudit if len(modes) == 1 else self._pair:
                try:
                    found[name] = rough(name, setting, modes)
                except CompileError as error:
                    reasons.append(f"{name} cannot work on {self.device.name}: {error}")
            if not found:
                raise CompileError("\n".join(reasons))
            self._choices[key] = min(found.items(), key=lambda item: item[1].error)
        return self._choices[key]

    def one_qudit(
        self, name: str, setting: Setting, mode: str, target: Array, exact: bool
    ) -> Realisation:
        gate = name, exact, target.shape, target.tobytes()
        return self._once(
            gate, setting, (mode,), lambda: MIXER_GATES[name].lower(setting, mode, target, exact)
        )

    def two_qudits(self, name: str, setting: Setting, modes: _Names, phases: Array) -> Realisation:
        gate = name, phases.tobytes()
        return self._once(
            gate, setting, modes, lambda: ENTANGLERS[name].lower(setting, modes, phases)
        )

    def swap(self, setting: Setting, modes: _Names) -> Realisation:
        return self._once("swap", setting, modes, lambda: beamsplitter.swap(setting, modes))

    def topology(self, levels: int) -> Topology:
        """Where the allowed routes work for qudits of this many levels, and at what error."""
        device = self.device
        errors: dict[_Names, Rough] = {}
        reasons: dict[int, CompileError] = {}
        for modes in [*((mode,) for mode in device.modes), *self._pairs()]:
            try:
                errors[modes] = self.choose(Setting(device, dict.fromkeys(modes, levels)), modes)[1]
            except CompileError as error:
                reasons.setdefault(len(modes), error)
        controlled = tuple(mode for mode in device.modes if (mode,) in errors)
        if not controlled:
            raise reasons[1]
        pairs = {modes: found for modes, found in errors.items() if len(modes) == 2}
        typical_ns = min((found.duration_ns for found in pairs.values()), default=1e3)
        return Topology(
            modes=tuple(device.modes),
            rest=tuple(typical_ns * idle_rate(device, mode, levels) for mode in device.modes),
            controlled=controlled,
            swaps=tuple(self._swap_link(c.modes, levels) for c in device.couplers.values()),
            entanglers=tuple((a, b, found.error) for (a, b), found in pairs.items()),
            name=device.name,
        )

    def _swap_link(self, modes: tuple[str, str], levels: int) -> Link:
        duration_ns = beamsplitter_pulse(self.device, modes, 3.14).duration_ns
        setting = Setting(self.device, dict.fromkeys(modes, levels))
        return *modes, rough_wait(setting, modes, duration_ns).error

    def _pairs(self) -> Iterator[_Names]:
        """Every two modes that a coupler, a cross-Kerr term or an ancilla joins."""
        device = self.device
        joined: list[_Names] = [coupler.modes for coupler in device.couplers.values()]
        joined += [link.modes for link in device.cross_kerr]
        for ancilla in device.ancillas:
            joined += combinations((link.mode for link in device.links(ancilla)), 2)
        return iter({frozenset(modes): modes for modes in reversed(joined)}.values())

    def _once(
        self, gate: Hashable, setting: Setting, modes: _Names, lower: Callable[[], Realisation]
    ) -> Realisation:
        surroundings, names = self._surroundings(setting, modes)
        key = gate, surroundings
        if key not in self._realised:
            self._realised[key] = names, lower()
        first_names, realisation = self._realised[key]
        if first_names == names:
            return realisation
        return realisation.renamed(dict(zip(first_names, names, strict=True)))

    def _surroundings(self, setting: Setting, wires: _Names) -> tuple[Hashable, _Names]:
        """All that pulses on these modes depend on, without names or frequencies; and the names."""
        device = self.device
        modes, ancillas = (*wires, *setting.spectators(wires)), setting.ancillas(wires)
        values: list[Hashable] = [len(wires), setting.tolerance, setting.seed]
        for name in (*modes, *ancillas):
            own = vars(device.element(name))
            values.append(tuple(v for k, v in own.items() if k not in ("frequency_ghz", "readout")))
        for mode in modes:
            links = [
                (
                    link.ancilla in ancillas and ancillas.index(link.ancilla) + 1,
                    link.chi_khz,
                    link.chi2_khz,
                )
                for link in device.links(mode)
            ]
            values.append((setting.occupied.get(mode), *links))
        couplers = []
        for pair in combinations(modes, 2):
            values.append(self._cross_kerr.get(frozenset(pair)))
            if (coupler := device.coupler_between(*pair)) is not None:
                couplers.append(coupler)
                values.append((device.full_scale_mhz(coupler),))
        return tuple(values), (*modes, *ancillas, *couplers)


def rough(name: str, setting: Setting, modes: _Names) -> Rough:
    if len(modes) == 1:
        return MIXER_GATES[name].rough(setting, modes[0])
    return ENTANGLERS[name].rough(setting, modes)


def _allowed(option: str, chosen: str, routes: Mapping[str, T]) -> _Names:
    if chosen == "auto":
        return tuple(routes)
    if chosen not in routes:
        known = ", ".join(["auto", *routes])
        raise InputError(
            f"{option} is {chosen!r}, but must be one of {known}{suggestion(chosen, routes)}"
        )
    return (chosen,)
