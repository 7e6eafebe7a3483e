"""Find the signal and its axes among a file's arrays."""

import math
import re
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import NamedTuple

import numpy as np

from fockstack.calibration.files import names
from fockstack.calibration.files.arrays import FilePart, LabArray
from fockstack.calibration.files.names import called, is_swept, listed
from fockstack.calibration.files.units import factor
from fockstack.common.errors import InputError

_NUMBER = r"[-+]?(?:\d+\.?\d*|\.\d+)(?:[eE][-+]?\d+)?"
_RANGE = re.compile(rf"({_NUMBER}):({_NUMBER})(?::([^:]*))?(?::(\d{{1,9}}))?")
_COLUMN = re.compile(r"(.*:)?(\d{1,9})")
_MOST_COLUMNS = 64
_LEAST_POINTS = 5
WEIGHT = r"w\d+"
"""PycQED names a signal by its integration weight. Two may be I and Q, or two qubits."""


@dataclass(frozen=True)
class SignalRequest:
    """What the user says of a file, as in `fit_file`, and the `kinds` of axes of the fit."""

    source: str
    kinds: Sequence[str]
    axes: Sequence[str] = ()
    signal: Sequence[str] = ()
    select: Mapping[str, str] = field(default_factory=dict)
    average: Sequence[str] = ()
    units: Mapping[str, str | None] = field(default_factory=dict)

    def error(self, problem: str) -> InputError:
        return InputError(f"{problem} ({self.source})")


class Selection(NamedTuple):
    """`others` may label the points, and `request` keeps the labels that are still to be picked."""

    signal: list[LabArray]
    axes: list[LabArray]
    others: list[LabArray]
    request: SignalRequest


class _NothingToFitError(InputError):
    """These arrays hold no such sweep, though another part of the file may."""


def select_arrays(arrays: Sequence[LabArray], request: SignalRequest) -> Selection:
    """Of a file with several sheets, groups or qubits, only one may hold such a sweep."""
    if len(request.axes) not in (0, len(request.kinds)) or len(request.signal) > 2:
        wanted = f"its axes ({', '.join(request.kinds)}) and one signal, or I and Q"
        named = f"{len(request.axes)} axes and {len(request.signal)} signals are named"
        raise InputError(f"{named}, but this fit takes {wanted}")
    arrays, request = _with_columns(arrays, request)
    parts = list(dict.fromkeys(array.part for array in arrays))
    for dimension, label in dict(request.select).items():
        picked = [p for p in parts if label in (p.label, p.label.rpartition("/")[2])]
        own = [part.label for part in parts if part.dimension == dimension]
        if _is_known(dimension, arrays) or not (picked or own):
            continue
        if not picked:
            raise request.error(f"there is no {dimension} {label!r}; the file has {listed(own)}")
        arrays = [
            a for a in arrays if any(_within(p, a.part) or _within(a.part, p) for p in picked)
        ]
        parts = [part for part in parts if any(_within(part, outer) for outer in picked)]
        request = _without(request, dimension)
    found: dict[FilePart, Selection | InputError] = {}
    for part in parts if len(parts) > 1 else ():
        try:
            selection = _Search([a for a in arrays if _within(part, a.part)], request).run()
            if selection.signal[0].part == part:
                found[part] = selection
        except _NothingToFitError:
            continue
        except InputError as error:
            found[part] = error
    if len(found) > 1:
        dimension = next(part.dimension for part in found if part.dimension)
        labels = listed([part.label or "/" for part in found])
        raise request.error(
            f"the file holds a sweep for each {dimension}: {labels}"
            f"; pick one with --select {dimension}=LABEL, or name its signal with --signal"
        )
    (only,) = found.values() or [_Search(arrays, request).run()]
    if isinstance(only, InputError):
        raise only
    return only


def runs_along(array: LabArray, signal: LabArray) -> bool:
    """Whether the array can give a value for each of the signal's."""
    if signal.axes and array.role == "axis" and array.values.ndim:
        return array.key in signal.axes
    if array.dimensions and signal.dimensions and all((*array.dimensions, *signal.dimensions)):
        return set(array.dimensions) <= set(signal.dimensions)
    shape, whole = array.values.shape, signal.values.shape
    if len(shape) == 1:
        return shape[0] in whole
    return shape in (whole[: len(shape)], whole[-len(shape) :])


class _Search:
    """Arrays are named by key, or by any other name that only one of them has."""

    def __init__(self, arrays: Sequence[LabArray], request: SignalRequest) -> None:
        self._arrays, self._request = arrays, request
        self._numbers = [a for a in arrays if a.values.size > 1 and not a.is_text]

    def run(self) -> Selection:
        request = self._request
        signal = [self._named(name, self._arrays) for name in request.signal] or self._signal()
        beside = [a for a in self._arrays if _other(a, signal) and runs_along(a, signal[0])]
        axes: list[LabArray] = []
        for index, kind in enumerate(request.kinds):
            if not request.axes:
                axes.append(self._axis(kind, [a for a in beside if _other(a, axes)], signal[0]))
            elif match := _RANGE.fullmatch(request.axes[index]):
                axes.append(self._range(match, index, signal[0], beside))
            else:
                axes.append(self._named_axis(request.axes[index], beside, signal[0]))
        for array in (*axes, *signal):
            if array.error:
                raise array.error
            if array.is_text:
                raise self._error(f"{array.key} holds text, such as {array.values.flat[0]!s:.40}")
        return Selection(signal, axes, [a for a in beside if _other(a, axes)], self._request)

    def _named(self, name: str, pool: Sequence[LabArray]) -> LabArray:
        found = _matching(name, pool)
        if len(found) != 1:
            raise self._error(f"{len(found) or 'no'} arrays are called {name!r}", fatal=bool(found))
        return found[0]

    def _named_axis(self, name: str, beside: Sequence[LabArray], signal: LabArray) -> LabArray:
        if _matching(name, beside):
            return self._named(name, beside)
        axis = self._named(name, self._arrays)
        shapes = [a.dimensions or a.values.shape for a in (axis, signal)]
        raise self._error(f"{axis.key} runs along {shapes[0]}, but {signal.key} along {shapes[1]}")

    def _range(
        self, match: re.Match[str], index: int, signal: LabArray, beside: Sequence[LabArray]
    ) -> LabArray:
        """An axis that the file lacks, given as START:STOP:UNIT, and :POINTS where in doubt."""
        start, stop, shape = float(match[1]), float(match[2]), signal.values.shape
        if not math.isfinite(stop - start) or start == stop:
            raise InputError(f"the axis {match[0]} must run between two different, finite numbers")
        taken = {a.values.size for a in beside if a.is_text or names.is_repetition(a.names)}
        sizes = [size for size in shape if size >= _LEAST_POINTS and size not in taken] or [*shape]
        if match[4]:
            sizes = [size for size in shape if size == int(match[4])][:1]
        elif len(sizes) == len(self._request.kinds):
            sizes = [sizes[index]]
        if len(set(sizes)) != 1:
            raise self._request.error(
                f"{signal.key} has the shape {shape}; give the number of points along the axis "
                f"too, as in {match[1]}:{match[2]}:{match[3] or ''}:{shape[-1]}"
            )
        return LabArray(match[0], ("",), match[3] or "", np.linspace(start, stop, sizes[0]))

    def _candidates(self, kind: str, arrays: Sequence[LabArray]) -> list[LabArray]:
        """The likeliest axes: by name and unit, by name, by unit, and else any that is swept."""
        pool = [a for a in arrays if a.values.size > 1 and not a.is_text and a.role != "signal"]
        pool = [a for a in pool if not names.is_repetition(a.names)]
        pool = [a for a in pool if a.role == "axis" or not called(a.names, names.BOOKKEEPING)]
        swept = [a for a in pool if a.role == "axis" and np.ptp(a.values) != 0]
        swept += [a for a in pool if not a.role and (a.error or is_swept(a))]
        ranks = list(_ranks(kind, swept))
        if kind == "amplitude" and len(self._request.kinds) == 1:  # A Rabi may sweep a length.
            timed = list(_ranks("time", swept))
            ranks = timed + ranks if self._request.units.get("time") else ranks + timed
        ranks.append([a for a in swept if a.role == "axis"])
        ranks.append([a for a in swept if not called(a.names, names.MEASURED)][:1])
        return next(filter(None, [*ranks, *_ranks(kind, pool)]), [])

    def _axis(self, kind: str, beside: Sequence[LabArray], signal: LabArray) -> LabArray:
        found = self._candidates(kind, beside)
        if not found:
            raise self._no_axis(kind)
        found = [a for a in found if a.part == signal.part] or found
        found = [a for a in found if a.key in signal.dimensions] or found
        # Of freq_q1 and freq_q2, the signal q2 belongs with the second.
        numbered = {word for word in names.words(signal.names) if re.search(r"\d", word)}
        found = [a for a in found if numbered & set(names.words(a.names))] or found
        stems = [re.sub(r"\d+|(?<=_)[a-z]$", "", a.names[0].lower()) for a in found]
        rivals = [a for a, stem in zip(found, stems, strict=True) if stem == stems[0]]
        differ = any(a.unit == found[0].unit and not _same(a, found[0]) for a in rivals)
        if differ and self._request.kinds.count(kind) == 1:
            keys = listed([array.key for array in rivals])
            raise self._error(f"any of {keys} could be the {kind} axis; name it with --axes", True)
        return found[0]

    def _signal(self) -> list[LabArray]:
        pool = [a for a in self._numbers if a.role != "axis" and not names.is_repetition(a.names)]
        pool = [a for a in pool if not called(a.names, names.BOOKKEEPING)] or pool
        if len(pool) == 1 and pool[0].error:
            raise pool[0].error
        taken: list[LabArray] = []
        for index, kind in enumerate(self._request.kinds):
            name = self._request.axes[index] if self._request.axes else ""
            if _RANGE.fullmatch(name):
                continue
            axes = _matching(name, self._arrays) if name else self._candidates(kind, self._numbers)
            if not name and not axes:
                raise self._no_axis(kind)
            taken += axes or [self._named(name, self._arrays)]
            pool = [a for a in pool if _other(a, taken) and any(runs_along(x, a) for x in axes)]
        pool = self._picked_by_name(pool)
        pool = [a for a in pool if a.axes or a.role] or pool
        pool = [a for a in pool if not called(a.names, r"prep\w*")] or pool
        largest = max((array.values.size for array in pool), default=0)
        pool = [array for array in pool if 2 * array.values.size > largest]
        # A phase drifts more readily than a magnitude, so it is used only when it is named.
        quadratures = [names.IN_PHASE, names.QUADRATURE]
        for wanted in ([names.POPULATION], [names.SIGNAL], quadratures, [r"i\d+", r"q\d+"]):
            found = [[array for array in pool if called(array.names, words)] for words in wanted]
            if all(len(matches) == 1 for matches in found):
                both = [matches[0] for matches in found]
                if len(both) == 1 or both[0] is not both[1]:
                    return both
        pool = [a for a in pool if np.iscomplexobj(a.values)] or pool
        pool = [a for a in pool if called(a.names, names.MAGNITUDE)] or pool
        pool = [a for a in pool if not called(a.names, names.PHASE)] or pool
        pool = [a for a in pool if not _is_setting(a)] or pool
        if len(pool) == 1 or (len(pool) == 2 and all(called(a.names, WEIGHT) for a in pool)):
            return pool
        problem = f"{len(pool) or 'no'} arrays could be the signal"
        raise self._error(f"{problem}; name it, or I and Q, with --signal", fatal=bool(pool))

    def _picked_by_name(self, pool: list[LabArray]) -> list[LabArray]:
        """`--select qubit=q2` also picks I_q2 and Q_q2, where no array is called qubit."""
        for dimension, label in dict(self._request.select).items():
            wanted = set(names.words([label]))
            picked = [array for array in pool if wanted and wanted <= set(names.words(array.names))]
            if picked and not _is_known(dimension, self._arrays):
                pool, self._request = picked, _without(self._request, dimension)
        return pool

    def _no_axis(self, kind: str) -> InputError:
        remedy = "name it with --axes, or give it as --axes START:STOP:UNIT"
        return self._error(f"no array looks like the {kind} axis; {remedy}")

    def _error(self, problem: str, fatal: bool = False) -> InputError:
        keys = listed([array.key for array in self._arrays if array.values.size > 1])
        message = f"{problem}. The file has: {keys} ({self._request.source})"
        return InputError(message) if fatal else _NothingToFitError(message)


def _ranks(kind: str, pool: Sequence[LabArray]) -> Iterator[list[LabArray]]:
    named = [[a for a in pool if called(a.names, words)] for words in names.AXIS_WORDS[kind]]
    for arrays in named:
        yield [array for array in arrays if factor(array.unit, kind)]
        yield [array for array in arrays if array.role == "axis"]
        yield arrays
    yield [array for array in pool if factor(array.unit, kind)]


def _with_columns(
    arrays: Sequence[LabArray], request: SignalRequest
) -> tuple[list[LabArray], SignalRequest]:
    """Split plain matrices into columns, if they are asked for or the file has no other axis.

    Columns count from 1, as a table's do, unless a column 0 is named.
    """
    asked = [_COLUMN.fullmatch(name) for name in (*request.axes, *request.signal)]
    numbers = [int(m[2]) for m in asked if m and not _RANGE.fullmatch(m[0])]
    words = "|".join(pattern for kind in request.kinds for pattern in names.AXIS_WORDS[kind])
    has_axis = any(
        a.role == "axis" or ((a.values.ndim == 1 or called(a.names, words)) and is_swept(a))
        for a in arrays
    )
    if not numbers and (has_axis or request.axes or not request.kinds):
        return list(arrays), request
    matrices = [a for a in arrays if a.values.ndim == 2 and not (a.is_text or a.dimensions)]
    matrices = [a for a in matrices if min(a.values.shape) <= _MOST_COLUMNS]
    columns = [array for array in arrays if _other(array, matrices)]
    for matrix in matrices:
        values = matrix.values.T if len(matrix.values) >= matrix.values.shape[1] else matrix.values
        part = matrix.part if len(matrices) == 1 else FilePart("matrix", matrix.key)
        for number, column in enumerate(values, int(0 not in numbers)):
            key, column = f"{matrix.key}:{number}", np.real_if_close(column)
            columns.append(LabArray(key, (str(number),), "", column, part=part))
    return columns, request


def _matching(name: str, pool: Sequence[LabArray]) -> list[LabArray]:
    found = [array for array in pool if array.key == name]
    found = found or [a for a in pool if a.key.rpartition("/")[2] == name]
    return found or [a for a in pool if name.lower() in map(str.lower, a.names)]


def _is_known(dimension: str, arrays: Sequence[LabArray]) -> bool:
    return any(dimension in (a.key, *a.names, *a.dimensions) for a in arrays) or bool(
        re.fullmatch(r"dim_\d+|repeat", dimension)
    )


def _is_setting(array: LabArray) -> bool:
    """Constant, or a few values that each come equally often, as a second sweep's do."""
    counts = np.unique(array.values, return_counts=True)[1]
    return not array.error and counts.min() > 2 and counts.max() <= 1.2 * counts.min()


def _within(part: FilePart, outer: FilePart) -> bool:
    return not outer.label or part == outer or part.label.startswith(f"{outer.label}/")


def _without(request: SignalRequest, dimension: str) -> SignalRequest:
    return replace(request, select={k: v for k, v in request.select.items() if k != dimension})


def _other(array: LabArray, taken: Sequence[LabArray]) -> bool:
    return all(array is not other for other in taken)


def _same(first: LabArray, second: LabArray) -> bool:
    return np.array_equal(first.values, second.values, equal_nan=True)
