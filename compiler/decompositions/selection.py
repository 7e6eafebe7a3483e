"""Chooses a decomposition for each gate, and realises each distinct gate once."""

from collections.abc import Callable, Hashable, Iterator, Mapping
from copy import copy
from functools import partial
from itertools import combinations, product

from fockstack.common.arrays import Array
from fockstack.common.errors import CompileError, InputError
from fockstack.common.models import suggestion
from fockstack.common.parallel.threads import exclusively
from fockstack.compiler.decompositions import (
    conditional,
    cross_kerr,
    displacement,
    joint_snap,
    optimal_control,
    raman,
    sideband,
    snap,
)
from fockstack.compiler.decompositions.base import (
    PairDecomposition,
    QuditDecomposition,
    Realisation,
    Rough,
    Setting,
    best_of,
)
from fockstack.devices.model import Device

MIXER_GATES: dict[str, QuditDecomposition] = {
    "snap": snap.DECOMPOSITION,
    "ecd": conditional.ECD,
    "cnod": conditional.CNOD,
    "displacement": displacement.DECOMPOSITION,
    "optimal-control": optimal_control.DECOMPOSITION,
    "sideband": sideband.QUDIT,
}
ENTANGLERS: dict[str, PairDecomposition] = {
    "beamsplitter": raman.BEAMSPLITTER,
    "cross-kerr": cross_kerr.DECOMPOSITION,
    "joint-snap": joint_snap.DECOMPOSITION,
    "csum": raman.CSUM,
    "ecd": conditional.ENTANGLER,
    "sideband": sideband.ENTANGLER,
}
ONLY_ON_REQUEST = {
    "displacement": "it is another ansatz",
}

_Names = tuple[str, ...]


class Selector:
    """Picks among the decompositions allowed on a device: with `auto`, by least error.

    Without `whole_gates`, `auto` takes no optimal control, whose pulses have no native gates.
    """

    def __init__(self, device: Device, entangler: str = "auto", mixer_gates: str = "auto") -> None:
        self.device, self.entangler, self.mixer_gates = device, entangler, mixer_gates
        self._pair = _allowed("entangler", entangler, ENTANGLERS)
        self._qudit = self._states = _allowed("mixer gates", mixer_gates, MIXER_GATES)
        self.whole_gates = True
        self._guesses: dict[Hashable, Rough | CompileError] = {}
        self._choices: dict[Hashable, tuple[str, Rough]] = {}
        self._realised: dict[Hashable, tuple[_Names, Realisation]] = {}
        self._cross_kerr = {frozenset(link.modes): link.rate_khz for link in device.cross_kerr}

    def choose(self, setting: Setting, modes: _Names, state: bool = False) -> tuple[str, Rough]:
        """The best decomposition of a gate on one or two modes, or why each of them fails.

        A `state` is short and little moved by drift, so `alternatives` may leave its choice free.
        """
        surroundings, _ = self._surroundings(setting, modes)

        def guess(name: str) -> Rough:
            # A refusal names its modes, so it is not shared with others that have the same values.
            if (found := self._guesses.get((name, surroundings, modes))) is None:
                found = self._guesses.get((name, surroundings))
            if found is None:
                try:
                    found = self._guesses[name, surroundings] = _rough(name, setting, modes)
                except CompileError as refusal:
                    found = self._guesses[name, surroundings, modes] = refusal
            if isinstance(found, CompileError):
                raise CompileError(str(found))
            return found

        names = self._pair if len(modes) > 1 else self._states if state else self._qudit
        if (
            self.mixer_gates == "auto"
            and "optimal-control" in names
            and not (self.whole_gates and optimal_control.is_quick(setting, modes[0]))
        ):
            names = tuple(
                name for name in MIXER_GATES if name not in (*ONLY_ON_REQUEST, "optimal-control")
            )
        if (key := (names, surroundings)) not in self._choices:
            try:
                self._choices[key] = best_of({name: partial(guess, name) for name in names})
            except CompileError as error:
                where = f"{' and '.join(modes)} of {self.device.name}"
                raise CompileError(f"no gate can be made on {where} ({error})") from None
        return self._choices[key]

    def alternatives(self) -> Iterator["Selector"]:
        """Itself, and itself held to each one of its decompositions. They share all their work."""
        yield self
        for field, names in (("_qudit", self._qudit), ("_pair", self._pair)):
            for name in names if len(names) > 1 else ():
                narrowed = copy(self)
                setattr(narrowed, field, (name,))
                yield narrowed
                if field == "_qudit":
                    narrowed = copy(narrowed)
                    narrowed._states = (name,)
                    yield narrowed

    def without_entangler(self, name: str) -> "Selector":
        """One that chooses among all the other entanglers, and shares this one's work."""
        narrowed = copy(self)
        narrowed._pair = tuple(other for other in ENTANGLERS if other != name)
        return narrowed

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
        return self._once("swap", setting, modes, lambda: raman.swap(setting, modes))

    def _once(
        self, gate: Hashable, setting: Setting, modes: _Names, lower: Callable[[], Realisation]
    ) -> Realisation:
        surroundings, names = self._surroundings(setting, modes)
        key = gate, surroundings
        with exclusively((id(self._realised), key)):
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
                    link.chi_f_khz,
                )
                for link in device.links(mode)
            ]
            values.append((setting.occupied.get(mode), *links))
        channels = []
        for ancilla, mode in product(ancillas, wires):
            if (line := device.sideband_between(ancilla, mode)) is not None:
                channels.append(line)
                own = vars(device.sidebands[line])
                values.append(tuple(v for k, v in own.items() if k not in ("ancilla", "mode")))
            values.append(line is None)
        for pair in combinations(modes, 2):
            values.append(self._cross_kerr.get(frozenset(pair)))
            if (coupler := device.coupler_between(*pair)) is not None:
                channels.append(coupler)
                values.append(
                    (device.full_scale_mhz(coupler), device.couplers[coupler].bandwidth_mhz)
                )
        return tuple(values), (*modes, *ancillas, *channels)


def _rough(name: str, setting: Setting, modes: _Names) -> Rough:
    if len(modes) == 1:
        return MIXER_GATES[name].rough(setting, modes[0])
    return ENTANGLERS[name].rough(setting, modes)


def _allowed(option: str, chosen: str, offered: Mapping[str, object]) -> _Names:
    if chosen == "auto":
        return tuple(name for name in offered if name not in ONLY_ON_REQUEST)
    if chosen not in offered:
        known = ", ".join(["auto", *offered])
        raise InputError(
            f"{option} is {chosen!r}, but must be one of {known}{suggestion(chosen, offered)}"
        )
    return (chosen,)
