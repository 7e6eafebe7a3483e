"""dimod's binary, integer and discrete quadratic models, as objects and in their files."""

import io
import math
from typing import Any

import numpy as np

from fockstack.common import limits
from fockstack.common.errors import InputError
from fockstack.problems.problem import Problem
from fockstack.problems.readers.listing import Listing
from fockstack.problems.readers.quadratic import QuadraticForm

FILE_KINDS = {
    b"DIMODBQM": "BinaryQuadraticModel",
    b"DIMODQM": "QuadraticModel",
    b"DIMODCQM": "ConstrainedQuadraticModel",
    b"DIMODDQM": "DiscreteQuadraticModel",
}
_KINDS = {"BINARY": "integer", "INTEGER": "integer", "SPIN": "spin", "REAL": "continuous"}


def is_dimod_model(source: object) -> bool:
    bases = type(source).__mro__
    return any(
        c.__module__.startswith("dimod.") and c.__name__ in FILE_KINDS.values() for c in bases
    )


def from_dimod(model: Any, source: str = "the dimod model") -> Problem:
    """dimod's energies are minimised."""
    if hasattr(model, "num_cases"):
        return _discrete(model, source)
    form, index = QuadraticForm(source), {}
    for name in model.variables:
        if not callable(model.vartype) or not hasattr(model, "lower_bound"):
            index[name] = form.add_variable(name, _KINDS[model.vartype.name])
        else:
            bounds = model.lower_bound(name), model.upper_bound(name)
            index[name] = form.add_variable(name, _KINDS[model.vartype(name).name], *bounds)
    objective = getattr(model, "objective", model)
    form.offset = float(objective.offset)
    form.terms = [((index[v],), float(bias)) for v, bias in objective.linear.items() if bias]
    form.terms += [((index[u], index[v]), float(b)) for (u, v), b in objective.quadratic.items()]
    for label, rule in getattr(model, "constraints", {}).items():
        if (soft := rule.lhs.is_soft()) or any(rule.lhs.quadratic.values()):
            kind, limit = "soft" if soft else "quadratic", "only hard, linear ones can be expressed"
            raise InputError(f"the constraint {label!r} is {kind}, but {limit} ({source})")
        end, sense = float(rule.rhs - rule.lhs.offset), rule.sense.value
        row = {index[v]: float(bias) for v, bias in rule.lhs.linear.items()}
        form.rows.append(
            (row, -math.inf if sense == "<=" else end, math.inf if sense == ">=" else end)
        )
    return form.to_problem()


def read_dimod_file(data: bytes, listing: Listing) -> Problem:
    """What a model's `to_file` writes."""
    try:
        import dimod
    except ImportError:
        raise listing.error(
            "the file is a dimod model, and reading it needs the dimod extra"
        ) from None
    name = next(name for mark, name in FILE_KINDS.items() if data.startswith(mark))
    try:
        model = getattr(dimod, name).from_file(io.BytesIO(data))
    except Exception as error:  # dimod lets through whatever NumPy, zipfile or json raise.
        raise listing.error(f"the dimod file is cut short or damaged: {error!s:.80}") from None
    return from_dimod(model, listing.source)


def read_dimod_json(data: dict[str, Any], listing: Listing) -> Problem:
    """What a binary model's `to_serializable` gives. dimod itself is not needed."""
    form = QuadraticForm(listing.source)
    try:
        for name, bias in zip(data["variable_labels"], data["linear_biases"], strict=True):
            label = tuple(name) if isinstance(name, list) else name
            i = form.add_variable(label, _KINDS[data["variable_type"]])
            form.terms.append(((i,), listing.weight(bias)))
        parts = (data[f"quadratic_{part}"] for part in ("head", "tail", "biases"))
        for i, j, bias in zip(*parts, strict=True):
            if not all(type(end) is int and 0 <= end < len(form.names) for end in (i, j)):
                raise listing.error(
                    f"a quadratic term joins {i!r:.20} and {j!r:.20}, which are not both variables"
                )
            form.terms.append(((i, j), listing.weight(bias)))
        form.offset = listing.weight(data.get("offset", 0))
    except InputError:
        raise
    except (KeyError, TypeError, ValueError) as error:
        fault = (
            f"{error} is missing or not known"
            if isinstance(error, KeyError)
            else "its lists do not match"
        )
        raise listing.error(f"the JSON is not a whole dimod model: {fault}") from None
    return form.to_problem()


def _discrete(model: Any, source: str) -> Problem:
    names = list(model.variables)
    index, sizes = {name: i for i, name in enumerate(names)}, [model.num_cases(v) for v in names]
    for name, size in zip(names, sizes, strict=True):
        limits.Limit(1, limits.COLOURS.most).check(size, f"the number of cases of {name!r}", source)
    labelled = hasattr(model, "get_cases") and hasattr(model, "get_linear_case")
    cases = [
        list(model.get_cases(v)) if labelled else list(range(d))
        for v, d in zip(names, sizes, strict=True)
    ]
    # The base class speaks of cases by number, whatever their labels.
    plain: Any = next(c for c in type(model).__mro__ if c.__name__ == "DiscreteQuadraticModel")
    binary = {
        (index[u], index[v]): plain.get_quadratic(model, u, v, array=True)
        for u in names
        for v in model.adj[u]
        if index[u] < index[v]
    }
    return Problem(
        tuple(map(str, names)),
        tuple(sizes),
        {i: np.array(plain.get_linear(model, v)) for i, v in enumerate(names)},
        binary,
        minimise=True,
        offset=float(getattr(model, "offset", 0.0)),
        labels={
            i: tuple(case if isinstance(case, int) else str(case) for case in own)
            for i, own in enumerate(cases)
            if own != list(range(len(own)))
        },
    )
