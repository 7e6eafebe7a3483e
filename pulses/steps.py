"""Records of what each step of a hand-written sequence is meant to do."""

import math
from typing import Annotated, Literal, Self

from pydantic import Field, model_validator

from fockstack.common.models import Count, FieldError, Model, Name, Number, Table

_LEAST_VALUES = {"displacement": 2, "beamsplitter": 2, "rotation": 3, "ecd": 4, "sideband": 3}
_LEAST_ELEMENTS = {"beamsplitter": 2, "ecd": 2, "sideband": 2, "parity": 2}


class Operation(Model):
    """An ideal operator, with the frames folded in, between two times.

    It stands for the always-on terms among its `elements` too; with equal times it is an instant.
    An ancilla comes first among the elements. By kind, `values` holds:

    - displacement: α, real and imaginary. beamsplitter: θ and φ.
    - rotation: θ, φ and the lower level of the transition. Any further elements are modes, and it
      acts only where they are in the Fock `levels`.
    - ecd: β, real and imaginary; then the phase a level that each element is left with.
    - sideband: the angle on the lowest rung, the phase, and the length of a square pulse that is
      on resonance for the rung in `levels`.
    - parity: nothing; it flips the ancilla on the mode's odd levels.
    - phases, matrix: a diagonal's phases, or the real and then the imaginary entries of a matrix,
      whose result has the `levels` of each mode.
    """

    kind: Literal[
        "displacement", "beamsplitter", "rotation", "ecd", "sideband", "parity", "phases", "matrix"
    ]
    elements: Annotated[tuple[Name, ...], Field(min_length=1)]
    start_ns: Number
    stop_ns: Number
    values: tuple[Number, ...] = ()
    levels: tuple[Count, ...] = ()
    levels_in: tuple[Count, ...] = ()

    @model_validator(mode="after")
    def _sizes_agree(self) -> Self:
        needed = {"elements": _LEAST_ELEMENTS.get(self.kind, 1)}
        needed["values"] = _LEAST_VALUES.get(self.kind, 0)
        if self.kind in ("phases", "matrix"):
            needed["levels"], size = len(self.elements), math.prod(self.levels)
            needed["values"] = size
        if self.kind == "matrix":
            needed["levels_in"] = len(self.elements)
            needed["values"] = 2 * size * math.prod(self.levels_in)
        for field, least in needed.items():
            if (found := len(getattr(self, field))) < least:
                raise FieldError(field, f"has {found} entries, but a {self.kind} needs {least}")
        return self


class StepRecord(Model):
    """The plays and readings between two times, with what they should do.

    Without `operations`, a step is followed but not judged. `populations_only` says that its phases
    are not promised, and `coherent_error` is the infidelity without noise that is expected of it.
    `when` is that of its plays.
    """

    label: str
    start_ns: Number
    stop_ns: Number
    operations: tuple[Operation, ...] = ()
    populations_only: bool = False
    coherent_error: Annotated[Number, Field(ge=0, le=1)] = 0.0
    when: Table[Count] | None = None
