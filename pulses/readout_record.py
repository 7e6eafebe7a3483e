"""How a schedule's readout names each variable's level, as the schedule file holds it."""

from typing import Annotated, Self

from pydantic import Field, model_validator

from fockstack.common.models import Count, FieldError, Model, Name, Number

Share = Annotated[Number, Field(ge=0, le=1.001)]


class Decoding(Model):
    """A table from the results of some acquisitions to one variable's Fock level.

    Attributes:
        variable: An index into `Schedule.variables`.
        results: The names of acquisitions in the readout. Read as a binary number, with the first
            as the most significant digit and 0 for g, their results index `levels`.
        levels: The Fock level for each row of results, or −1 if it leaked or is in doubt.
        scheme: How the level is written onto the ancilla: `parity`, `sideband` or `selective`.
        confusion: What the compiler expects with noise. Row n is for Fock level n at `body_ns`, and
            the last row for the first level above the qudit. Each has the probability of reading
            each level, and then of reading none.
        coherent_error: The largest probability, without noise, that a level is not named.
    """

    variable: Count
    results: Annotated[tuple[Name, ...], Field(max_length=24)]
    levels: tuple[Annotated[int, Field(strict=True, ge=-1)], ...]
    scheme: str | None = None
    confusion: tuple[tuple[Share, ...], ...] = ()
    coherent_error: Share | None = None

    @model_validator(mode="after")
    def _tables_are_whole(self) -> Self:
        if len(self.levels) != (rows := 2 ** len(self.results)):
            problem = f"has {len(self.levels)} entries, but {len(self.results)} results need {rows}"
            raise FieldError("levels", problem)
        if any(len(row) != len(self.confusion) for row in self.confusion):
            raise FieldError("confusion", f"has {len(self.confusion)} rows, but must be square")
        return self

    @property
    def invalid(self) -> float:
        """The probability of reading no level, averaged over the qudit's levels."""
        rows = self.confusion[:-1]
        return sum(row[-1] for row in rows) / max(len(rows), 1)

    @property
    def wrong(self) -> float:
        """The share of valid results that name a wrong level, with all levels equally likely."""
        rows = self.confusion[:-1]
        valid = sum(sum(row[:-1]) for row in rows)
        return 1 - sum(row[n] for n, row in enumerate(rows)) / valid if valid else 0.0

    def summary(self, name: str) -> dict[str, object]:
        """What to report of the readout of the variable of this name."""
        figures = {"wrong": round(self.wrong, 5), "invalid": round(self.invalid, 5)}
        return {"variable": name, "scheme": self.scheme, **figures, "confusion": self.confusion}
