"""Single shots in the IQ plane, each with the state that was prepared."""

import re
from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from fockstack.calibration.files import names
from fockstack.calibration.files.arrays import LabArray
from fockstack.calibration.files.labels import Label, refusal
from fockstack.calibration.files.points import labelled_points
from fockstack.calibration.files.selection import SignalRequest, select_arrays
from fockstack.calibration.measurement import Measurement

_PREPARED = r"prep\w*|states?|label"
_LEVELS = (r"g|0(\.0)?|ground|off", r"e|1(\.0)?|excited|on")
_OF_A_STATE = re.compile(r"(i|q|iq|z|s21|shots|)[_ ]?(g|e|ground|excited|0|1)", re.IGNORECASE)


def read_shots(arrays: Sequence[LabArray], request: SignalRequest) -> Measurement:
    """The state is a column, a dimension, or the end of the arrays' names, as in Ig and Qe."""
    arrays = [
        array._replace(role="axis") if names.called(array.names, _PREPARED) else array
        for array in _stacked(arrays)
    ]
    selection = select_arrays(arrays, replace(request, kinds=(), axes=()))
    points = labelled_points(selection)[0]
    points.pick(selection.request)
    labels = [label for label in points.labels if 2 <= len(label.present) <= len(points.signal) / 8]
    states = [x for x in labels if set(request.axes) & set(x.names)]
    states = states or [x for x in labels if names.called(x.names, r"prep\w*")]
    states = states or [x for x in labels if names.called(x.names, _PREPARED)]
    states = states or [x for x in labels if x.origin == "unnamed" and len(x.present) == 2]
    if len(states) != 1:
        raise request.error("no one array says which state was prepared; name it with --axes")
    for label in labels:
        apart = label.origin == "declared" or names.called(label.names, names.ELEMENT)
        repeats = names.is_repetition(label.names) or set(request.average) & set(label.names)
        if apart and not (repeats or label is states[0] or names.called(label.names, _PREPARED)):
            raise refusal(label, "", request)
    levels = _levels(states[0], request)[states[0].codes]
    shots = Measurement((levels,), points.signal, notes=tuple(points.notes))
    return shots.only(levels >= 0)


def _levels(label: Label, request: SignalRequest) -> np.ndarray:
    """0 for |g⟩, 1 for |e⟩, and −1 for any other state."""
    levels = np.full(len(label.values), -1)
    for level, words in enumerate(_LEVELS):
        levels[[bool(re.fullmatch(words, str(v).strip("|>⟩").lower())) for v in label.values]] = (
            level
        )
    if not {0, 1} <= set(levels):
        found = names.listed(label.values.tolist())
        raise request.error(f"{label.names[0]} is {found}, but must be g and e, or 0 and 1")
    return levels


def _stacked(arrays: Sequence[LabArray]) -> list[LabArray]:
    """Join each pair such as Ig and Ie along a new first dimension, if there are any."""
    pairs: dict[tuple[object, str], dict[bool, LabArray]] = {}
    for array in arrays:
        if match := _OF_A_STATE.fullmatch(array.names[0]):
            excited = bool(re.fullmatch(_LEVELS[1], match[2].lower()))
            if match[1] or not match[2].isdigit():
                pairs.setdefault((array.part, match[1] or "signal"), {})[excited] = array
    joined = []
    for (_, name), pair in pairs.items():
        if len(pair) == 2 and pair[False].values.shape == pair[True].values.shape:
            first, values = pair[False], np.array([pair[False].values, pair[True].values])
            dimensions = ("prepared", *(first.dimensions or ("",) * first.values.ndim))
            joined.append(
                first._replace(key=name, names=(name,), values=values, dimensions=dimensions)
            )
    labels = [array for array in arrays if array.role == "axis" or array.is_text]
    return [*joined, *labels] if joined else list(arrays)
