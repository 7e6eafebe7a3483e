"""Keys as physicists type them: in another unit, under a usual other name, or as Tφ for T2."""

from collections.abc import Iterator, Mapping
from typing import Any, NamedTuple

from fockstack.common.errors import InputError
from fockstack.common.models import Model
from fockstack.devices import model

_UNITS: tuple[Mapping[str, float], ...] = (
    {"hz": 1, "khz": 1e3, "mhz": 1e6, "ghz": 1e9},
    {"ns": 1, "us": 1e3, "µs": 1e3, "μs": 1e3, "ms": 1e6, "s": 1e9},
)
_PURE_DEPHASING = ("tphi", "t_phi")
_OTHER_NAMES = {
    **dict.fromkeys(("nbar", "n_bar", "n_th", "nth"), "thermal_population"),
    **dict.fromkeys((*_PURE_DEPHASING, "t2_ramsey", "t2_star", "t2star"), "t2"),
    **dict.fromkeys(("t2e", "t2echo"), "t2_echo"),
    "freq": "frequency",
    "self_kerr": "kerr",
    "chi_prime": "chi2",
}
_TABLES: Mapping[str, type[Model]] = {
    "modes": model.Mode,
    "ancillas": model.Ancilla,
    "readout": model.Readout,
    "dispersive": model.Dispersive,
    "couplers": model.Coupler,
    "sidebands": model.Sideband,
    "cross_kerr": model.CrossKerr,
    "timing": model.Timing,
}
_KEYS = {key for part in _TABLES.values() for key in part.model_fields}


class Respelling(NamedTuple):
    """The line `typed` = `value` of the table at `place` was read as `key` = `converted`."""

    place: str
    typed: str
    value: object
    key: str
    converted: object

    def __str__(self) -> str:
        old, new = f"{self.typed} = {self.value!r}", f"{self.key} = {self.converted!r}"
        return f"{self.place}.{old} is read as {new}"


def respell(data: dict[str, Any], source: str) -> list[Respelling]:
    """Put the standard keys into a device file's data, in place, and list what was changed."""
    done = []
    for place, table, part in _tables(data):
        typed_as = {key: key for key in table}
        # T2 follows from Tφ and T1, so T1 is converted first.
        for typed in sorted(table, key=_is_pure_dephasing):
            key, factor = _standard(typed)
            if key == typed or key not in part.model_fields:
                continue
            if (other := typed_as.setdefault(key, typed)) != typed:
                both = f"{place} has both {other} and {typed}"
                raise InputError(f"{both}, but they give the same value: keep one ({source})")
            value = table.pop(typed)
            table[key] = _converted(typed, value, factor, table.get("t1_us"))
            done.append(Respelling(place, typed, value, key, table[key]))
    if isinstance(marks := data.get("provenance"), dict):
        data["provenance"] = dict(_standard_mark(path, mark) for path, mark in marks.items())
    return done


def as_spelt(typed_table: Mapping[str, Any], wanted: Mapping[str, Any]) -> dict[str, Any]:
    """`wanted` under the keys and in the units of a file's table, wherever those can hold it.

    A Tφ stays only while it still gives the wanted T2.
    """
    spelt = dict(wanted)
    for typed, old in typed_table.items():
        key, factor = _standard(typed)
        if key != typed and typed not in wanted and _is_number(wanted.get(key)):
            for value in (old, _rounded(wanted[key] / factor)):
                if _converted(typed, value, factor, wanted.get("t1_us")) == wanted[key]:
                    spelt[typed] = value
                    del spelt[key]
                    break
    return spelt


def _tables(data: Mapping[str, Any]) -> Iterator[tuple[str, dict[str, Any], type[Model]]]:
    """Whatever has another shape is left for the model to refuse."""
    for name, part in _TABLES.items():
        found = data.get(name)
        if name in ("timing", "readout"):
            tables = {name: found}
        elif isinstance(found, dict | list):
            items = found.items() if isinstance(found, dict) else enumerate(found)
            tables = {f"{name}.{index}": table for index, table in items}
        else:
            continue
        for place, table in tables.items():
            if isinstance(table, dict):
                yield place, table, part
                if isinstance(readout := table.get("readout"), dict):
                    yield f"{place}.readout", readout, model.Readout


def _standard(typed: str) -> tuple[str, float]:
    """The standard key, or else the typed one, and the factor that takes a value to its unit."""
    stem, _, unit = typed.rpartition("_")
    for scale in _UNITS:
        for standard in scale if unit in scale else ():
            if (key := f"{_OTHER_NAMES.get(stem, stem)}_{standard}") in _KEYS:
                return key, scale[unit] / scale[standard]
    return (name if (name := _OTHER_NAMES.get(typed)) in _KEYS and name else typed), 1


def _standard_mark(path: str, mark: object) -> tuple[str, object]:
    owner, dot, typed = path.rpartition(".")
    key, factor = _standard(typed)
    if key != typed and isinstance(mark, dict) and _is_number(mark.get("uncertainty")):
        error = mark["uncertainty"]
        # The uncertainty of Tφ is not that of T2, and nothing is computed from either.
        mark = {
            **mark,
            "uncertainty": None if _is_pure_dephasing(typed) else _rounded(factor * error),
        }
    return owner + dot + key, mark


def _converted(typed: str, value: Any, factor: float, t1_us: Any) -> Any:
    if not _is_number(value):
        return value
    if _is_pure_dephasing(typed) and _is_number(t1_us) and min(value, t1_us) > 0:
        return min(_rounded(1 / (1 / (factor * value) + 1 / (2 * t1_us))), 2 * t1_us)
    return _rounded(factor * value)


def _rounded(value: float) -> float:
    """Without the last digits that a change of unit leaves, and whole where it can be."""
    value = float(f"{value:.12g}")
    return int(value) if value.is_integer() and abs(value) < 1e15 else value


def _is_number(value: Any) -> bool:
    return isinstance(value, float) or (
        isinstance(value, int) and not isinstance(value, bool) and abs(value) < 1e300
    )


def _is_pure_dephasing(typed: str) -> bool:
    return typed.rpartition("_")[0] in _PURE_DEPHASING
