"""Find the axes and the signal among a file's arrays, and lay them out as points."""

import re
from collections.abc import Mapping, Sequence

import numpy as np

from fockstack.calibration.files.arrays import LabArray
from fockstack.calibration.files.units import factor, require_factor
from fockstack.calibration.measurement import Measurement
from fockstack.common.arrays import Array
from fockstack.common.errors import InputError

_AXIS_WORDS = {
    "time": r"times?|delays?|waits?|taus?|t|durations?|lengths?",
    "frequency": r"freq(uenc(y|ies)|s)?|detunings?|f",
    "amplitude": r"amp(litude)?s?|gains?|disp(lacement)?s?|alphas?|betas?|re|im|x|y",
}
_POPULATION = r"populations?|pop|prob(abilit(y|ies))?|p[01eg]?|signal|data|parity|wigner"
_I, _Q, _MAGNITUDE, _PHASE = r"i|real", r"q|imag(inary)?", r"mag(n|nitude)?|abs", r"phase|angle"
_BOOKKEEPING = r"err(or)?s?|std(err|ev)?|sigma|uncertainty|index|shots?|id|unnamed|timestamp"
# Without a unit, only these sizes leave no doubt.
_SECONDS_BELOW, _HERTZ_ABOVE = 0.05, 2e5


class Selection:
    """`axes` and `signal` name arrays by key, or by any other name that only one of them has.

    `square` is set if the signal is a square array, and the file does not say which way round.
    """

    def __init__(self, columns: Sequence[LabArray], source: str) -> None:
        self._columns, self._source = columns, source
        self._notes: list[str] = []
        self.square = False

    def measurement(
        self,
        kinds: Sequence[str],
        axes: Sequence[str],
        signal: Sequence[str],
        units: Mapping[str, str | None],
        paired: bool,
    ) -> Measurement:
        """With `paired`, a further dimension of two holds a signal and its opposite."""
        if len(axes) not in (0, len(kinds)) or len(signal) > 2:
            wanted = f"its axes ({', '.join(kinds)}) and one signal, or I and Q"
            raise InputError(
                f"{len(axes)} axes and {len(signal)} signals are named, but this fit takes {wanted}"
            )
        parts = [self._named(name) for name in signal]
        chosen = [self._named(name) for name in axes] or self._guess_axes(kinds, parts)
        parts = parts or self._guess_signal(chosen)
        for column in (*chosen, *parts):
            if column.error:
                raise column.error
        names = (" and ".join(column.key for column in group) for group in (parts, chosen))
        self._notes.append("fitted {} against {}".format(*names))
        scaled = [
            self._scaled(c, kind, units.get(kind)) for c, kind in zip(chosen, kinds, strict=True)
        ]
        points, values = self._laid_out(chosen, scaled, parts, paired)
        finite = np.isfinite([*points, values]).all(axis=0)
        if not finite.all():
            self._notes.append(f"left out {np.count_nonzero(~finite)} points that are not numbers")
        kept = tuple(axis[finite] for axis in points)
        return Measurement(kept, values[finite], unit=chosen[0].unit, notes=tuple(self._notes))

    def _named(self, name: str) -> LabArray:
        found = [column for column in self._columns if column.key == name]
        found = found or [c for c in self._columns if name.lower() in map(str.lower, c.names)]
        if len(found) != 1:
            raise self._error(f"{len(found) or 'no'} arrays are called {name!r}")
        return found[0]

    def _guess_axes(self, kinds: Sequence[str], signal: Sequence[LabArray]) -> list[LabArray]:
        """By the name, then by the unit, and else the first arrays that are not called signals."""
        pool = [c for c in self._near(signal) if not _called(c, _BOOKKEEPING)]
        chosen: list[LabArray] = []
        for kind in kinds:
            named = [c for c in pool if _called(c, _AXIS_WORDS[kind])]
            measured = [c for c in pool if factor(c.unit, kind)]
            words = "|".join([_POPULATION, _I, _Q, _MAGNITUDE, _PHASE])
            plain = [c for c in pool if c.values.ndim == 1 and not _called(c, words)]
            both = [c for c in named if factor(c.unit, kind)]
            found = [c for c in both or named or measured or plain if np.ptp(c.values) or c.error]
            if not (found := found or named or measured):
                raise self._error(f"no array looks like the {kind} axis; name it with --axes")
            chosen.append(found[0])
            pool = [column for column in pool if column is not found[0]]
        return chosen

    def _guess_signal(self, axes: Sequence[LabArray]) -> list[LabArray]:
        size = max(axis.values.size for axis in axes)
        pool = [
            c for c in self._near(axes) if c.values.size >= size and not _called(c, _BOOKKEEPING)
        ]
        # A phase drifts more readily than a magnitude, so it is used only when it is named.
        for wanted in ([_POPULATION], [_I, _Q], [_MAGNITUDE]):
            found = [[column for column in pool if _called(column, words)] for words in wanted]
            if all(len(matches) == 1 for matches in found):
                return [matches[0] for matches in found]
        pool = [column for column in pool if not _called(column, _PHASE)] or pool
        if len(pool) != 1:
            count = len(pool) or "no"
            raise self._error(
                f"{count} arrays could be the signal; name it, or I and Q, with --signal"
            )
        return pool

    def _near(self, taken: Sequence[LabArray]) -> list[LabArray]:
        """The other arrays; of those, the ones in the same group if there are any."""
        rest = [column for column in self._columns if all(column is not c for c in taken)]
        if taken:
            return [column for column in rest if _group(column) == _group(taken[0])] or rest
        grouped = [column.names[0] for column in rest if _group(column)]
        if len(set(grouped)) < len(grouped):
            raise self._error("the file holds several sweeps; name one's signal with --signal")
        return rest

    def _scaled(self, column: LabArray, kind: str, option: str | None) -> Array:
        values: Array = column.values.real
        if kind == "amplitude":
            return values
        if option:
            return values * require_factor(option, kind, f"--{kind}-unit")
        if column.unit:
            return values * require_factor(
                column.unit, kind, f"the unit of {column.key} in {self._source}"
            )
        largest = np.nanmax(abs(values), initial=0)
        if not (largest < _SECONDS_BELOW if kind == "time" else largest > _HERTZ_ABOVE):
            raise InputError(
                f"{column.key} has no unit, and its values up to {largest:g} could be in several; "
                f"give it with --{kind}-unit ({self._source})"
            )
        unit = "s" if kind == "time" else "Hz"
        self._notes.append(f"{column.key} has no unit; from its size, it is taken to be in {unit}")
        return values * require_factor(unit, kind, "the unit")

    def _laid_out(
        self,
        axes: Sequence[LabArray],
        scaled: Sequence[Array],
        parts: Sequence[LabArray],
        paired: bool,
    ) -> tuple[list[Array], Array]:
        signal = self._combined(parts)
        if all(axis.shape == signal.shape for axis in scaled):
            return [axis.ravel() for axis in scaled], signal.ravel()
        places: list[int] = []
        for axis in axes:
            fitting = [i for i, size in enumerate(signal.shape) if (size,) == axis.values.shape]
            stated = [i for i, key in enumerate(parts[0].dimensions) if key == axis.key]
            free = [i for i in stated + fitting if i in fitting and i not in places]
            if not free:
                shapes = f"has the shape {axis.values.shape}, but {parts[0].key} has {signal.shape}"
                raise InputError(f"{axis.key} {shapes} ({self._source})")
            self.square |= len(axes) == len(fitting) == 2 and not stated
            places.append(free[0])
        grids = np.meshgrid(*scaled, indexing="ij")
        signal = np.moveaxis(signal, places, range(len(places))).reshape(grids[0].size, -1)
        if paired and signal.shape[1] == 2:
            self._notes.append("took the difference of the two values at each point")
            signal = signal[:, :1] - signal[:, 1:]
        elif signal.shape[1] > 1:
            self._notes.append(f"averaged {signal.shape[1]} values at each point")
        return [grid.ravel() for grid in grids], signal.mean(axis=1)

    def _combined(self, parts: Sequence[LabArray]) -> Array:
        """A real signal, or a complex one from I and Q or from a magnitude and a phase."""
        if len(parts) == 1:
            return parts[0].values
        first, second = parts
        if first.values.shape != second.values.shape:
            raise self._error(f"{first.key} and {second.key} differ in shape")
        if not _called(second, _PHASE):
            return np.asarray(first.values + 1j * second.values)
        unit = second.unit.lower()
        degrees = unit.startswith(("deg", "°")) or (not unit and np.nanmax(abs(second.values)) > 7)
        size = 10 ** (first.values / 20) if first.unit.lower().startswith("db") else first.values
        return np.asarray(size * np.exp(1j * second.values * (np.pi / 180 if degrees else 1)))

    def _error(self, problem: str) -> InputError:
        keys = ", ".join(column.key for column in self._columns[:20]) or "no numbers"
        return InputError(f"{problem}. The file has: {keys} ({self._source})")


def _called(column: LabArray, words: str) -> bool:
    found = re.split(r"[\W_]+", " ".join(column.names).lower())
    return any(re.fullmatch(words, word) for word in found)


def _group(column: LabArray) -> str:
    """A slash before a unit, as in "delay/us", makes no group."""
    group, _, last = column.key.rpartition("/")
    return group if last.startswith(column.names[0]) else ""
