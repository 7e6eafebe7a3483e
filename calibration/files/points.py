"""Lay a file's signal out as points: one value for each setting of its axes, in µs and MHz."""

import re
from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np

from fockstack.calibration.files import names
from fockstack.calibration.files.arrays import LabArray
from fockstack.calibration.files.labels import Label, LabelledPoints, on_one_line
from fockstack.calibration.files.names import called
from fockstack.calibration.files.selection import WEIGHT, Selection, SignalRequest
from fockstack.calibration.files.units import factor, require_factor
from fockstack.calibration.measurement import Measurement, averaged
from fockstack.common.arrays import Array

# Without a unit, only these sizes leave no doubt.
_SECONDS_BELOW, _HERTZ_ABOVE = 0.05, 2e5
_BARE_DIMENSION = r"(phony_)?dim_?\d*|(multi_|acq_)?index(_\w+)?|entry|"


class LaidOut(NamedTuple):
    """`square` says that the file leaves open which way round the two axes run."""

    measurement: Measurement
    square: bool


def lay_out(selection: Selection, paired: bool) -> LaidOut:
    """The points in the file's order. With `paired`, a pair of values is a signal's two signs."""
    points, unit, square = labelled_points(selection)
    points.reduce(selection.request, paired)
    every = Measurement(tuple(points.axes), points.signal, unit=unit, notes=tuple(points.notes))
    return LaidOut(averaged(every, points.places), square)


def labelled_points(selection: Selection) -> tuple[LabelledPoints, str, bool]:
    """Every value with its labels, the unit of an amplitude axis, and whether it is square."""
    request, signal = selection.request, selection.signal[0]
    groups = filter(None, (selection.signal, selection.axes))
    notes = ["fitted " + " against ".join(" and ".join(a.key for a in group) for group in groups)]
    values = _combined(selection.signal, request)
    grid = _Grid(signal, values, request)
    axes, places, unit = [], np.zeros(values.size, int), "".join(a.unit for a in selection.axes[:1])
    for axis, kind in zip(selection.axes, request.kinds, strict=True):
        if kind == "amplitude" and len(request.kinds) == 1 and request.units.get("time"):
            kind, unit = "time", "us"
        scaled, along = _scaled(axis, kind, request, notes), grid.place_axis(axis)
        axes.append(grid.spread(scaled, along))
        distinct, codes = np.unique(scaled, return_inverse=True)
        # Calibration points may repeat a value of the axis, and must not be averaged with it.
        if scaled.ndim == 1 and len(distinct) > 0.8 * len(scaled):
            codes = np.arange(len(scaled))
        places = places * scaled.size + grid.spread(codes.reshape(scaled.shape), along)
    places = np.unique(places, return_inverse=True)[1]
    points = LabelledPoints(values.ravel(), axes, places, list(grid.labels(selection.others)))
    points.notes += notes
    return points, unit, grid.square


class _Grid:
    """Which of the signal's dimensions each other array runs along."""

    def __init__(self, signal: LabArray, values: Array, request: SignalRequest) -> None:
        self._signal, self._values, self._request = signal, values, request
        declared = signal.dimensions or ("",) * values.ndim
        self._names = [name or f"dim_{index}" for index, name in enumerate(declared)]
        self._taken: set[int] = set()
        self.square = False

    def place_axis(self, axis: LabArray) -> tuple[int, ...]:
        options = self._options(axis)
        picked = {*self._request.select, *self._request.average}
        options = [o for o in options if not picked & {self._names[i] for i in o}] or options
        options = [o for o in options if not self._taken & set(o)] or options
        if not options:
            shapes = (
                f"has the shape {axis.values.shape}, but {self._signal.key} {self._values.shape}"
            )
            raise self._request.error(f"{axis.key} {shapes}")
        if len(options) > 1 and len(self._request.kinds) == 1:
            options = [self._where_it_varies(axis, options)]
        self.square |= len(options) > 1
        self._taken |= set(options[0])
        return options[0]

    def spread(self, values: Array, along: Sequence[int]) -> Array:
        """The array's value at each of the signal's."""
        shape = [size if index in along else 1 for index, size in enumerate(self._values.shape)]
        ordered = values.transpose(np.argsort(along)).reshape(shape)
        return np.broadcast_to(ordered, self._values.shape).ravel()

    def labels(self, others: Sequence[LabArray]) -> Iterator[Label]:
        picked = {name.lower() for name in (*self._request.select, *self._request.average)}
        for array in others:
            is_picked = not picked.isdisjoint(map(str.lower, (array.key, *array.names)))
            is_signal = array.role != "axis" and array.values.ndim > 1
            is_signal = is_signal and called(array.names, names.MEASURED)
            if not is_picked and (is_signal or not array.values.ndim):
                continue
            options = self._options(array)
            if array.error or np.iscomplexobj(array.values) or not options:
                continue
            along = next((o for o in options if not self._taken & set(o)), options[0])
            # A list as long as a dimension that no axis takes is what was swept along it.
            declared = array.role == "axis" or (len(along) == 1 and along[0] not in self._taken)
            values, codes = np.unique(array.values, return_inverse=True)
            codes = self.spread(codes.reshape(array.values.shape), along)
            yield Label(
                (*array.names, array.key), values, codes, "declared" if declared else "column"
            )
        for index, (key, size) in enumerate(zip(self._names, self._values.shape, strict=True)):
            name = key.rpartition("/")[2]
            if self._values.ndim > 1 and all(array.key != key for array in others):
                bare = re.fullmatch(_BARE_DIMENSION, name)
                positions = np.arange(size)
                codes = self.spread(positions, (index,))
                yield Label((name, key), positions, codes, "unnamed" if bare else "declared")

    def _options(self, array: LabArray) -> list[tuple[int, ...]]:
        shape, whole = array.values.shape, self._values.shape
        if array.dimensions and set(array.dimensions) <= set(self._signal.dimensions) - {""}:
            options = [tuple(map(self._signal.dimensions.index, array.dimensions))]
        elif len(shape) == 1 and not self._signal.axes:
            options = [(index,) for index in range(len(whole))]
        else:  # In plottr's files, the leading dimensions are the shared ones.
            starts = (0,) if self._signal.axes else sorted({0, len(whole) - len(shape)})
            options = [tuple(range(start, start + len(shape))) for start in starts if start >= 0]
        fitting = [o for o in options if max(o, default=0) < len(whole)]
        return [option for option in fitting if tuple(whole[i] for i in option) == shape]

    def _where_it_varies(self, axis: LabArray, options: list[tuple[int, ...]]) -> tuple[int, ...]:
        """Of two equally long dimensions, that of repetitions has a nearly constant mean."""
        every = set(range(self._values.ndim))
        spreads = [np.nanvar(np.nanmean(self._values, tuple(every - set(o)))) for o in options]
        if max(spreads) < 10 * sorted(spreads)[-2]:
            raise self._request.error(
                f"{self._signal.key} has the shape {self._values.shape}, and the file does not say "
                f"which way {axis.key} runs; name the other dimension, as in --select dim_0=3 or "
                "--average dim_0"
            )
        return options[int(np.argmax(spreads))]


def _scaled(axis: LabArray, kind: str, request: SignalRequest, notes: list[str]) -> Array:
    values: Array = axis.values.real
    if kind == "amplitude":
        return values
    if option := request.units.get(kind):
        return values * require_factor(option, kind, f"--{kind}-unit")
    if axis.unit:
        if not factor(axis.unit, kind):
            remedy = f"give it with --{kind}-unit, or name another axis with --axes"
            raise request.error(f"{axis.key} is in {axis.unit!r}, no unit of {kind}; {remedy}")
        return values * require_factor(axis.unit, kind, "the unit")
    largest = np.nanmax(abs(values), initial=0)
    if not (largest < _SECONDS_BELOW if kind == "time" else largest > _HERTZ_ABOVE):
        raise request.error(
            f"{axis.key} has no unit, and its values up to {largest:g} could be in several; "
            f"give it with --{kind}-unit"
        )
    unit = "s" if kind == "time" else "Hz"
    notes.append(f"{axis.key} has no unit; from its size, it is taken to be in {unit}")
    return values * require_factor(unit, kind, "the unit")


def _combined(parts: Sequence[LabArray], request: SignalRequest) -> Array:
    """A real signal, or a complex one from I and Q or from a magnitude and a phase."""
    if len(parts) == 1:
        return parts[0].values
    first, second = parts
    both = f"{first.key} and {second.key}"
    if (first.values.shape, first.dimensions) != (second.values.shape, second.dimensions):
        raise request.error(f"{both} differ in shape, so they are not one signal")
    if not called(second.names, names.PHASE):
        guessed = not request.signal and called(second.names, WEIGHT)
        if guessed and not on_one_line(np.array([first.values.ravel(), second.values.ravel()])):
            raise request.error(f"{both} are not the I and Q of one signal; name one with --signal")
        return np.asarray(first.values + 1j * second.values)
    unit = second.unit.lower()
    degrees = unit.startswith(("deg", "°")) or (not unit and np.nanmax(abs(second.values)) > 7)
    size = 10 ** (first.values / 20) if first.unit.lower().startswith("db") else first.values
    return np.asarray(size * np.exp(1j * second.values * (np.pi / 180 if degrees else 1)))
