"""Keep apart what a file labels apart, and average only what repeats."""

import re
import shlex
from collections.abc import Sequence
from typing import Literal, NamedTuple

import numpy as np

from fockstack.calibration.files import names
from fockstack.calibration.files.names import called, listed
from fockstack.calibration.files.selection import SignalRequest
from fockstack.calibration.fits.residuals import is_white
from fockstack.calibration.measurement import principal_direction
from fockstack.common.arrays import Array
from fockstack.common.errors import InputError
from fockstack.common.models import suggestion

_QUADRATURE_DIMENSION = r"re_?im|real_?imag\w*|i_?q|ri|complex|quadratures?"
_LEAST_POINTS_A_LABEL = 3


class Label(NamedTuple):
    """Something else that differs between the points: `values[codes]` is its value at each.

    `origin` is "declared" for a dimension or coordinate, "column" for another array that may only
    be a second signal, and "unnamed" for a position along a dimension that the file leaves bare.
    """

    names: tuple[str, ...]
    values: Array
    codes: Array
    origin: Literal["declared", "column", "unnamed"]

    @property
    def present(self) -> Array:
        return np.flatnonzero(np.bincount(self.codes))

    @property
    def is_element(self) -> bool:
        return self.values.dtype.kind == "U" or called(self.names, names.ELEMENT)


class LabelledPoints:
    """Every value of a signal in a row, with its place on each axis and its labels.

    `places` numbers the settings of the sweep. It tells apart calibration points that repeat a
    value of the axis.
    """

    def __init__(
        self, signal: Array, axes: Sequence[Array], places: Array, labels: Sequence[Label]
    ) -> None:
        self.signal, self.axes, self.places, self.labels = signal, [*axes], places, [*labels]
        self.notes: list[str] = []

    def pick(self, request: SignalRequest) -> None:
        """Keep the labels that were asked for, join I with Q, and leave out what is no number."""
        for dimension, wanted in request.select.items():
            label = self._label(dimension, request)
            self._keep(label.codes == _code(label, wanted, request))
        for names_of_pair in [label.names for label in self.labels if _is_quadrature(label)]:
            self._merge_pair(self._label(names_of_pair[0], request), 1j)
        finite = np.asarray(np.isfinite([*self.axes, self.signal]).all(axis=0))
        if not finite.all():
            self.notes.append(f"left out {np.count_nonzero(~finite)} points that are not numbers")
            self._keep(finite)

    def reduce(self, request: SignalRequest, paired: bool) -> None:
        """Leave only repetitions of one signal. With `paired`, a pair is a signal's two signs."""
        self._number_repeats()
        self.pick(request)
        averaged = {self._label(dimension, request).names for dimension in request.average}
        if not len(self.signal):
            return
        while label := self._next_apart(averaged):
            is_pair = len(label.present) == 2 and not label.is_element
            signs = label.origin == "unnamed" or called(label.names, r"signs?|parity|phases?")
            if paired and is_pair and signs and self._merge_pair(label, -1):
                self.notes.append("took the difference of the two values at each point")
            elif label.origin != "unnamed":
                raise refusal(label, "", request)
            elif self._agree(label):
                averaged.add(label.names)
            elif is_pair and on_one_line(self._table(label)) and self._merge_pair(label, 1j):
                self.notes.append(f"took the two values along {label.names[0]} as I and Q")
            else:
                raise refusal(label, ", and they differ by more than their noise", request)

    def _number_repeats(self) -> None:
        """A table may hold one sweep after another with nothing to mark them."""
        order = np.argsort(self.places, kind="stable")
        ordered, ranks = self.places[order], np.empty(len(order), int)
        ranks[order] = np.arange(len(order)) - np.searchsorted(ordered, ordered)
        if not any("repeat" in label.names for label in self.labels):
            self.labels.append(Label(("repeat",), np.arange(ranks.max() + 1), ranks, "unnamed"))

    def _next_apart(self, averaged: set[tuple[str, ...]]) -> Label | None:
        """A label that still divides the points into several sweeps: named ones first."""
        repeats = [x for x in self.labels if x.names in averaged]
        repeats += [
            x for x in self.labels if x.origin != "unnamed" and names.is_repetition(x.names)
        ]
        found = [x for x in self.labels if all(x is not other for other in repeats)]
        joint = self.places
        for label in repeats:
            joint = np.unique(joint * len(label.values) + label.codes, return_inverse=True)[1]
        if len(np.unique(joint)) > 0.8 * len(joint):  # Nothing is left to repeat.
            found = [label for label in found if label.origin != "unnamed"]
        # A time stamp on each repetition is only another name for it.
        found = [x for x in found if x.is_element or not any(_same(x, r) for r in repeats)]
        found = [label for label in found if self._divides(label)]
        return min(
            found,
            key=lambda x: (x.origin == "unnamed", x.names == ("repeat",), len(x.present)),
            default=None,
        )

    def _divides(self, label: Label) -> bool:
        count = len(label.present)
        if count < 2 or _LEAST_POINTS_A_LABEL * count > len(self.signal):
            return False
        for axis in self.axes:
            if (
                _pairs(np.unique(axis, return_inverse=True)[1], label)
                < _LEAST_POINTS_A_LABEL * count
            ):
                return False
        if label.origin != "column":
            return True
        if called(label.names, names.ELEMENT):
            return True
        if called(label.names, f"{names.BOOKKEEPING}|{names.MEASURED}") and not label.is_element:
            return False
        places, pairs = len(np.unique(self.places)), _pairs(self.places, label)
        if label.is_element:
            return pairs >= 1.5 * places or not called(label.names, names.BOOKKEEPING)
        return pairs >= 0.75 * count * places

    def _table(self, label: Label) -> Array:
        """The mean for each of the label's values and each place, in the order of the axes."""
        _, first, place = np.unique(self.places, return_index=True, return_inverse=True)
        rows = np.searchsorted(label.present, label.codes)
        sums = np.zeros((rows.max() + 1, len(first)), self.signal.dtype)
        counts = np.zeros(sums.shape)
        np.add.at(sums, (rows, place), self.signal)
        np.add.at(counts, (rows, place), 1)
        with np.errstate(invalid="ignore"):
            return np.asarray((sums / counts)[:, np.lexsort([axis[first] for axis in self.axes])])

    def _agree(self, label: Label) -> bool:
        table = self._table(label)
        mean = np.nanmean(table, axis=0)
        deviations = np.nan_to_num(((table - mean) / principal_direction(mean)).real)
        return abs(deviations).max() <= 1e-9 * abs(mean).max() or is_white(deviations)

    def _merge_pair(self, label: Label, weight: complex) -> bool:
        """The first of the label's two values, plus `weight` times the second."""
        if len(label.present) != 2:
            return False
        first, second = (label.codes == code for code in label.present)
        if label.values.dtype.kind == "U" and called(
            [label.values[label.present[0]]], names.QUADRATURE
        ):
            first, second = second, first
        if not np.array_equal(self.places[first], self.places[second]):
            return False
        merged = self.signal[first] + weight * self.signal[second]
        self._keep(first)
        self.signal = merged
        return True

    def _keep(self, rows: Array) -> None:
        self.signal, self.places = self.signal[rows], self.places[rows]
        self.axes = [axis[rows] for axis in self.axes]
        self.labels = [label._replace(codes=label.codes[rows]) for label in self.labels]

    def _label(self, dimension: str, request: SignalRequest) -> Label:
        """By its name, or by a beginning that no other name has."""
        wanted = dimension.lower()
        found = [x for x in self.labels if dimension in x.names]
        found = found or [x for x in self.labels if wanted in map(str.lower, x.names)]
        begun = [x for x in self.labels if x.names[0].lower().startswith(wanted)]
        if found or len(begun) == 1:
            return (found or begun)[0]
        known = [x.names[0] for x in self.labels if x.origin == "declared" or self._divides(x)]
        hint = suggestion(dimension, known) or f"; it has {listed(known) or 'only its axes'}"
        raise request.error(f"the signal has no dimension {dimension!r} to pick along{hint}")


def on_one_line(pair: Array) -> bool:
    """Whether two real traces are one signal seen twice, as its I and Q are."""
    both = (pair[0] + 1j * pair[1])[np.isfinite(pair).all(axis=0)]
    across = ((both - both.mean()) / principal_direction(both)).imag
    return not np.iscomplexobj(pair) and is_white(across[None])


def _is_quadrature(label: Label) -> bool:
    if len(label.values) != 2:
        return False
    if label.values.dtype.kind != "U":
        return label.origin == "declared" and any(
            re.fullmatch(_QUADRATURE_DIMENSION, name.lower()) for name in label.names
        )
    parts = (names.IN_PHASE, names.QUADRATURE)
    return all(any(re.fullmatch(part, str(v).lower()) for v in label.values) for part in parts)


def _code(label: Label, wanted: str, request: SignalRequest) -> int:
    present = label.present
    values = label.values[present]
    if values.dtype.kind == "U":
        matches = values == wanted
        matches = matches if matches.any() else np.char.lower(values) == wanted.lower()
    else:
        try:
            distances = np.nan_to_num(abs(values - float(wanted)), nan=np.inf)
        except ValueError:
            distances = np.full(len(values), np.inf)
        # Near enough for a value that was typed with fewer digits than it was saved with.
        step = np.nanmin(np.diff(values.astype(float)), initial=np.inf)
        reach = min(0.02 * step, 1e-3 * np.nanmax(abs(values)))
        matches = distances <= min(distances.min(), reach)
    if matches.sum() != 1:
        known = listed(values.tolist())
        raise request.error(f"there is no {label.names[0]} {wanted!r}; the file has {known}")
    return int(present[matches][0])


def refusal(label: Label, remark: str, request: SignalRequest) -> InputError:
    name, values = label.names[0], label.values[label.present].tolist()
    pick = shlex.quote(f"{name}={listed(values[:1])}")
    if not label.is_element:
        pick += f", or give --average {shlex.quote(name)} if they are repetitions"
    sweeps = f"the file holds a sweep for each {name}: {listed(values)}{remark}"
    return request.error(f"{sweeps}; pick one with --select {pick}")


def _pairs(codes: Array, label: Label) -> int:
    return len(np.unique(codes * len(label.values) + label.codes))


def _same(first: Label, second: Label) -> bool:
    count = len(first.present)
    return count == len(second.present) and count == _pairs(first.codes, second)
